"""The interval of a cost in time, with its parts by cell and by step. Nothing is proved."""

from typing import Any

import numpy as np

from adaptivity.parallel import anywhere, total

from ..errors import InputError
from ..fem.bound import Bound
from ..proofs.applicability import NOT_CONVEX
from ..results.certificate import Assessment, Certificate
from .comparison import Comparison
from .dual_weighted import curved_shares
from .gains import gains_of

ESTIMATED = "the errors of the mesh and of the steps are estimated, by higher degrees in both"

_FELT = 1e-6  # of the readings: the most that a plane's rim may add to them


def assess_in_time(solution: Any) -> Assessment:
    discrete = solution.discrete
    found = Comparison(discrete, solution.at)
    _require_far_rim(found)
    gains, model = gains_of(found, solution), _curved_sides(found)
    (of_mesh, across), (of_steps, along) = (
        _effect(found, x) for x in (found.of_mesh, found.of_steps)
    )
    by_cell = Bound.sum(discrete.comm, found.by_cell(found.adjoints(across)))
    by_step = found.by_step(found.adjoints(along))
    by_step = gains.steps + by_step * (2 * of_steps + gains.of_steps) / by_step.sum()
    terms = {
        "state": by_cell.scaled_to(2 * of_mesh + gains.of_mesh),
        "model": model * 2,
        "dual": gains.cells,
    }

    # The finer run's own error is taken as at most what it has changed.
    change, margin = found.of_mesh + found.of_steps, of_mesh + of_steps + model.value
    corrected = solution.cost - float(found.residual @ change)
    gap = gains.cells.value + gains.steps.sum() + gains.of_mesh + gains.of_steps + solution.decrease
    distance = np.linalg.norm(found.of_mesh) + np.linalg.norm(found.of_steps)
    is_convex = discrete.is_linear and not discrete.stated.parameters
    certificate = Certificate(
        lower=max(float(corrected - margin - gap), 0.0),
        upper=float(corrected + change @ change / 2 + margin),
        state_error=float(
            np.hypot(distance, solution.misfit * (gap / (solution.cost or 1.0)) ** 0.5)
        ),
        assumptions=(*[NOT_CONVEX] * (not is_convex), ESTIMATED, *discrete.assumptions),
    )
    return Assessment(
        certificate,
        np.sum([x.cells for x in terms.values()], axis=0),
        {name: x.value for name, x in terms.items()} | {"time": float(by_step.sum())},
        solution.cost,
        change=change if discrete.observer.has_instruments else None,
        step_indicators=by_step,
    )


def _effect(found: Comparison, change: np.ndarray) -> tuple[float, np.ndarray]:
    """Return how far a change of the readings may move the cost, and the data that measure that.

    With noisy readings, its product with the residual is a matter of chance. That product counts
    as at least its usual size, so that a lucky one hides no error.
    """
    residual, size = found.residual, float(np.linalg.norm(change))
    product, chance = float(residual @ change), 0.0
    if found.discrete.observer.has_instruments:
        chance = float(np.sqrt(np.mean(residual**2)))
    direction = np.sign(product) * residual + (0.5 + 3 * chance / (size or 1.0)) * change
    return size**2 / 2 + max(abs(product), chance * size), direction


def _curved_sides(found: Comparison) -> Bound:
    """Return what the slivers between the mesh and its curved sides may change."""
    grid = found.discrete.grid
    if not anywhere(grid.comm, shares := curved_shares(grid)):
        return Bound.zero(grid.size)
    energies = found.energies(found.fine.trajectory, found.adjoints(found.residual).fine)
    return Bound.sum(grid.comm, shares * np.abs(energies))


def _require_far_rim(found: Comparison) -> None:
    """Refuse a plane whose outermost cells have a part in the readings."""
    grid, run = found.discrete.grid, found.fine
    if grid.domain.core is None:
        return
    readings = run.simulation.read(run.trajectory)
    energies = found.energies(run.trajectory, run.simulation.adjoint(readings))
    if total(grid.comm, np.abs(energies[grid.exterior.any(axis=1)])) > _FELT * readings @ readings:
        raise InputError(
            f"the readings feel the plane's rim, {np.ptp(grid.domain.bounds[:, 0]) / 2:.3g} away, "
            "so they say more of a boundary than of the site; check the units, or give the domain "
            "a shape"
        )
