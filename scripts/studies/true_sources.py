"""How often the ranges hold the truth, for random sources whose data come from another solver."""

import argparse
import sys
from typing import Any

import numpy as np

SIGMA, CAP, CELLS = 0.001, 12.0, 160
SITE, CLAY = [[0.2, 0.25], [0.55, 0.75]], [[0.7, 0.0], [0.85, 0.5]]
PART, WELL = [[0.2, 0.25], [0.4, 0.5]], [0.9, 0.7]
SENSORS = [
    [0.1, 0.3],
    [0.1, 0.7],
    [0.3, 0.0],
    [0.5, 0.1],
    [0.3, 1.0],
    [0.5, 0.9],
    [0.7, 0.8],
    [0.65, 0.6],
]


class Truth:
    """Plain Firedrake, with quadratic elements on a fine grid that follows the regions."""

    def __init__(self) -> None:
        import firedrake as fd

        self.fd, self.mesh = fd, fd.UnitSquareMesh(CELLS, CELLS, comm=fd.COMM_SELF)
        cells = fd.FunctionSpace(self.mesh, "DG", 0)
        self.space = fd.FunctionSpace(self.mesh, "CG", 2)
        axes = fd.SpatialCoordinate(self.mesh)
        self.centres = np.transpose([fd.Function(cells).interpolate(x).dat.data for x in axes])
        self.source = fd.Function(cells)
        self.state = fd.Function(self.space)
        diffusion = fd.Function(cells)
        diffusion.dat.data[:] = np.where(self.within(CLAY), 0.2, 1.0)
        trial, test = fd.TrialFunction(self.space), fd.TestFunction(self.space)
        form = diffusion * fd.inner(fd.grad(trial), fd.grad(test)) * fd.dx
        sides = [fd.DirichletBC(self.space, 0.1, 1), fd.DirichletBC(self.space, 0.0, 2)]
        problem = fd.LinearVariationalProblem(
            form, self.source * test * fd.dx, self.state, sides, constant_jacobian=True
        )
        self.solver = fd.LinearVariationalSolver(problem)
        self.points = fd.PointEvaluator(self.mesh, [*SENSORS, WELL])

    def within(self, box: list[list[float]]) -> np.ndarray:
        return ((self.centres > box[0]) & (self.centres < box[1])).all(axis=1)

    def drawn(
        self, random: np.random.Generator, capped: bool
    ) -> tuple[np.ndarray, dict[str, float]]:
        """The noisy readings of up to three narrow or wide blobs, and the true answers."""
        values = np.zeros(len(self.centres))
        for _ in range(random.integers(1, 4)):
            centre = random.uniform(*SITE)
            width = 10 ** random.uniform(-1.3 if capped else -2.3, -0.8)
            blob = np.exp(-np.square(self.centres - centre).sum(axis=1) / (2 * width**2))
            values += random.uniform(0.2, 0.6) * blob / blob.mean()
        values = self.within(SITE) * (np.minimum(values, CAP) if capped else values)
        self.source.dat.data[:] = values
        self.solver.solve()
        *readings, well = self.points.evaluate(self.state)
        truths = {
            "total": values.mean(),
            "part": (values * self.within(PART)).mean(),
            "north": values @ self.centres[:, 1] / values.sum(),
            "well": well,
        }
        return readings + SIGMA * random.standard_normal(len(readings)), truths


def answers(readings: np.ndarray, capped: bool) -> dict[str, Any]:
    import fdinverse as fdi
    from adaptivity import Box, mesh_shape

    sides = [fdi.Dirichlet(0.1, where="left"), fdi.Dirichlet(where="right"), fdi.Neumann()]
    problem = fdi.Problem(
        mesh_shape(Box([0, 0], [1, 1]), {"site": Box(*SITE), "clay": Box(*CLAY)}, 0.06),
        model=fdi.Diffusion({"clay": 0.2, "default": 1}, boundary=sides),
        data=fdi.Sensors(SENSORS, readings, sigma=SIGMA),
        penalty=fdi.L2(region="site", bounds=(0, CAP if capped else np.inf)),
    )
    questions = {
        "total": fdi.Integral(),
        "part": fdi.Integral(within=Box(*PART)),
        "north": fdi.Mean(lambda points: points[:, 1]),
        "well": fdi.StateAt(WELL),
    }
    return fdi.answer(problem, questions, max_vertices=3_000)


def main(first: int, count: int) -> int:
    del sys.argv[1:]  # PETSc would take them for its own
    truth, held, empty, proved = Truth(), 0, 0, 0
    for seed in range(first, first + count):
        readings, truths = truth.drawn(np.random.default_rng(seed), capped := seed % 2 == 0)
        found = answers(readings, capped)
        held += (holds := all(truths[name] in x for name, x in found.items()))
        empty += found["total"].is_empty
        proved += all(x.kind == "guaranteed" for x in found.values())
        ranges = (
            f"{truths[k]:.3f} in [{x.lower or 0:.3f}, {x.upper or 0:.3f}]" for k, x in found.items()
        )
        print(f"{seed:4d} {'holds ' if holds else 'MISSES'} {'  '.join(ranges)}", flush=True)
    print(
        f"{count} draws: all ranges hold the truth in {held}, and no source explains the data in "
        f"{empty}. All answers are guaranteed in {proved}."
    )
    return int(held < 0.95 * count)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=0, help="seed; default: 0")
    parser.add_argument("--count", type=int, default=200, help="default: 200")
    arguments = parser.parse_args()

    sys.exit(main(arguments.first, arguments.count))
