"""How often the estimated interval of a random problem in time holds a far finer run's optimum."""

import argparse
import sys
from dataclasses import replace
from typing import Any

import numpy as np

TOLERANCES = {1: (3e-2, 1e-2, 3e-3, 1e-3), 2: (3e-2, 1e-2, 3e-3)}
PATIENCE = 20  # seconds
FINEST = {1: 5e-5, 2: 3e-4}


def drawn(seed: int) -> Any:
    """Five sensors, a flow, and 1% of noise. The kind of unknown goes round with the seed."""
    import firedrake as fd

    import fdinverse as fdi

    random, dim, time = np.random.default_rng(seed), 1 + (seed % 3 == 2), fdi.Time()
    mesh = fd.UnitIntervalMesh(6) if dim == 1 else fd.UnitSquareMesh(6, 6)
    centre = random.uniform(0.3, 0.7, dim)
    arms = [x - middle for x, middle in zip(fd.SpatialCoordinate(mesh), centre, strict=True)]
    bump, pulse = fd.exp(-sum(x**2 for x in arms) / 0.04), fd.exp(-((time.t - 0.4) ** 2) / 0.02)
    source, truth = [
        (fdi.Scheduled(1 + time.t), bump),
        (fdi.History(bump), pulse),
        (fdi.History(point=centre), pulse),
        (fdi.InitialState(), bump),
    ][seed % 4]
    places, times = random.uniform(0.1, 0.9, (5, dim)), np.linspace(0.05, 1, 12).repeat(5)
    data = fdi.Sensors(np.tile(places, (12, 1)), np.ones(60), times=times)
    model = fdi.Diffusion(10 ** random.uniform(-1.5, 0), velocity=random.uniform(0, 0.5, dim))
    penalty = fdi.L2(nonnegative=bool(random.integers(2)))
    problem = fdi.Problem(mesh, model=model, data=data, penalty=penalty, time=time, source=source)
    noisy = fdi.simulate(problem, truth, seed=seed)
    return replace(noisy, settings=fdi.Settings(alpha=fdi.solve(noisy).alpha / 3))


def main(count: int) -> int:
    import fdinverse as fdi

    places = []  # of the optimum in each interval, which runs from 0 to 1
    for seed in range(count):
        problem = drawn(seed)
        result = fdi.solve(problem, tolerance=FINEST[problem.domain.dim], max_seconds=PATIENCE)
        if result.status != "converged":
            print(f"{seed:4d} is skipped, since its finest run has stopped: {result.reason}")
            continue
        finest = result.certificate
        found = [
            fdi.solve(problem, tolerance=x).certificate for x in TOLERANCES[problem.domain.dim]
        ]
        own = [((finest.lower + finest.upper) / 2 - x.lower) / x.width for x in found]
        print(f"{seed:4d} {np.round(own, 2)}", flush=True)
        places += own
    beyond = np.abs(np.subtract(places, 0.5)) - 0.5
    print(
        f"{np.count_nonzero(beyond <= 0)} of {len(places)} intervals hold the optimum; the worst "
        f"misses it by {max(beyond.max(), 0):.2f} of its width."
    )
    return int(np.mean(beyond > 0) > 0.05)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--count", type=int, default=48, help="of problems; default: 48")
    arguments = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    sys.exit(main(arguments.count))
