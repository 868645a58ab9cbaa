"""The paper's three figures on the ring, and the other figures of docs/method.md."""

from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from firedrake import SpatialCoordinate, assemble, dx, ln, max_value, pi, sqrt
from matplotlib.figure import Figure

import fdinverse as fdi
from fdinverse.estimators.paper import assess_residuals
from fdinverse.estimators.residual import Residuals
from fdinverse.functions.coefficients import Coefficient
from fdinverse.inversions.source import SourceProblem
from fdinverse.problems import exact

NOISE_LEVELS = 0.01 * 2 ** np.arange(6)
STATE_NORM = 0.1267  # of the ring's exact state


def refinement(kind: str, **settings: Any) -> list[dict[str, float]]:
    problem, rows = fdi.load("ring"), []

    def record(result: fdi.Result) -> None:
        discrete = SourceProblem(problem, problem.domain_of(result.mesh))
        solution = discrete.solution(result.source, result.alpha)
        residuals, (x, y) = Residuals(solution), SpatialCoordinate(result.mesh)
        state = -ln(max_value(sqrt(x**2 + y**2), 0.5)) / (2 * pi)
        rows.append(
            {
                "vertices": result.vertices,
                "|J − J_h|": abs(result.cost - exact.ring().cost),
                "our width": result.certificate.width,
                "‖y − y_h‖²": assemble((result.state - state) ** 2 * dx(degree=6)),
                "paper: η_y": residuals.state_l2.value,
                "paper: η_w in L∞": residuals.adjoint_maximum.value,
                "paper: J_h − J": assess_residuals(solution).terms["below"],
            }
        )

    fdi.solve(problem, refinement=kind, prove="every-step", degree=1, callback=record, **settings)
    return rows


def noise() -> list[dict[str, float]]:
    """One seeded pattern on one grid, scaled to each level."""
    ring, rows = fdi.load("ring", "data.expression=state"), []
    axis = np.linspace(-1.01, 1.01, 41)
    pattern = fdi.Grid([axis, axis], np.random.default_rng(0).standard_normal((41, 41)))
    alone = SourceProblem(fdi.Problem(ring.domain, data=fdi.Field(pattern), penalty=ring.penalty))
    unit = STATE_NORM / alone.at_rest().misfit
    for level in NOISE_LEVELS:
        data = Coefficient(lambda x, size=level * unit: ring.data.values(x) + size * pattern(x))
        problem = fdi.Problem(ring.domain, data=fdi.Field(data), penalty=ring.penalty)
        result = fdi.solve(problem, noise=level * STATE_NORM, tau=(1.5, 2), degree=1)
        defect = abs(1 - result.source_norm)
        rows.append(
            {"δ": level, "α": result.alpha, "misfit": result.misfit, "defect in mass": defect}
        )
    return rows


def two_diracs(points: np.ndarray) -> np.ndarray:
    """Green's functions of the unit square, by images in y of those of the strip 0 < x < 1."""
    (x, y), state = points.T, 0.0
    for a, b, weight in ((0.3, 0.62, 1.0), (0.7, 0.35, 0.6)):
        for shift, sign in product(range(-6, 7, 2), (1, -1)):
            height = np.cosh(np.pi * (y - sign * b - shift))
            far, near = (height - np.cos(np.pi * (x + side * a)) for side in (1, -1))
            state += sign * weight * np.log(far / np.maximum(near, 1e-15)) / (4 * np.pi)
    return state


def spread(step: fdi.Step) -> float:
    """The width that ends a run: that of the interval together with the cost."""
    return max(step.upper, step.cost) - min(step.lower, step.cost)


def against_uniform(label: str, problem: fdi.Problem, optimum: float | None) -> None:
    """Vertices for the width of the finest uniform mesh, and uniform widths over the true error."""
    settings = {"prove": "every-step", "max_vertices": 60_000, "degree": 1}
    steps = fdi.solve(problem, refinement="uniform", tolerance=1e-8, **settings).history
    width = spread(steps[-1])
    adaptive = fdi.solve(problem, tolerance=width / steps[-1].upper, **settings).history
    widths, counts = np.log([(spread(step), step.vertices) for step in adaptive[::-1]]).T
    share = np.exp(np.interp(np.log(width), widths, counts)) / steps[-1].vertices
    print(f"{label}: adaptive needs {share:.2f} of {steps[-1].vertices:,} uniform vertices", end="")
    if optimum is not None:
        ratios = [(s.upper - s.lower) / abs(s.cost - optimum) for s in steps if s.vertices >= 1000]
        print(f"; width / error {np.round(ratios, 1)}, median {np.median(ratios):.1f}", end="")
    print(flush=True)


def shown(axes: Any, title: str, rows: list[dict[str, float]], power: float, rate: str) -> None:
    (across, x), *columns = ((key, np.array([row[key] for row in rows])) for key in rows[0])
    print(f"\n{title}\n" + "".join(f"{key:>18}" for key in rows[0]))
    print(*("".join(f"{value:18.5g}" for value in row.values()) for row in rows), sep="\n")
    print(
        f"{'slope':>18}"
        + "".join(f"{np.polyfit(np.log(x), np.log(y), 1)[0]:18.2f}" for _, y in columns),
        flush=True,
    )
    for name, y in columns:
        axes.loglog(x, y, "--" if name.startswith("paper") else "o-", label=name)
    axes.loglog(x, columns[0][1][0] / 3 * (x / x[0]) ** power, "k:", label=rate)
    axes.set(title=title, xlabel=across)
    axes.legend(fontsize=8)


if __name__ == "__main__":
    figure = Figure(figsize=(14, 5), layout="constrained")
    first, second, third = figure.subplots(1, 3)
    shown(first, "uniform", refinement("uniform", tolerance=1e-8, max_vertices=30_000), -1, "h²")
    shown(second, "adaptive", refinement("adaptive"), -1, "1 / vertices")
    shown(third, "δ → 0", noise(), 1, "δ")
    figure.savefig(Path(__file__).resolve().parents[2] / "docs" / "paper.png", dpi=90)

    for name in ("mother", "bang-bang", "two-rings", "ring"):
        against_uniform(name, fdi.load(name), getattr(exact, name.replace("-", "_"))().cost)
    wells = fdi.load("mother", ["source.penalty=measure", "source.alpha=3e-4", "data.expression=0"])
    wells = fdi.Problem(
        wells.domain, data=fdi.Field(two_diracs), penalty=wells.penalty, settings=wells.settings
    )
    against_uniform("two Diracs without noise", wells, None)
