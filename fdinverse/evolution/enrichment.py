"""Grow a basis until it holds the response to some loads: a rational Krylov method.

Each round takes the main shapes of the residual, solves A + s M for them at a few rates s, and
keeps those new shapes that the response then uses.
"""

import numpy as np

from ..errors import SolverError
from .basis import Basis
from .evolution import Evolution
from .reduced import reduced
from .trajectories import (
    Trajectory,
    extension,
    normalised,
    principal_axes,
    random_factors,
    times_columns,
)

MOST_SHAPES = 2_000
# Of the response, that a further round may change. Since the basis also holds the adjoint, the
# error of a reading is about the square of this.
ACCURACY = 1e-4
ROUGH = 1e-3  # for an adjoint that only weighs errors, or corrects a state which is held itself
FINE = 1e-5  # for an adjoint that is a gradient in space, in which most of the readings cancel
_SKETCH, _MOST_ROUNDS = 32, 100
_WEAKEST = 1e-2  # of the residual's main shape: a weaker one waits for a later round


def enriched(
    evolution: Evolution, basis: Basis, loads: Trajectory, adjoint: bool, accuracy: float
) -> Basis:
    """Return a basis that holds the state, or the `adjoint`; this very one if it does already."""
    comm = evolution.comm
    if not loads.amplitudes.any():
        return basis
    amplitudes = _response(evolution, basis, loads, adjoint)
    for _ in range(_MOST_ROUNDS):
        residuals = _residuals(evolution, Trajectory(basis.shapes, amplitudes), loads, adjoint)
        if not residuals.shape[1]:
            return basis
        turned = adjoint and not evolution.dynamics.is_symmetric
        solved = np.hstack([x.for_each(residuals, turned) for x in evolution.shifted])
        solved *= evolution.free[:, None]
        new = extension(basis.shapes, normalised(solved, comm), comm, least=1e-8)
        found = _response(evolution, basis.extended(new), loads, adjoint)
        on_new = _in_proportion(evolution, found, adjoint)[:, len(basis) :]
        flat = on_new.swapaxes(0, 1).reshape(new.shape[1], len(found) * found.shape[2])
        squares, axes = comm.bcast(np.linalg.eigh(flat @ flat.T))
        if not squares.max(initial=0) > accuracy**2:
            return basis
        axes = axes[:, squares > (accuracy / 10) ** 2]
        amplitudes = np.hstack([found[:, : len(basis)], axes.T @ found[:, len(basis) :]])
        if len(basis := basis.extended(new @ axes)) > MOST_SHAPES:
            break
    raise SolverError(
        f"the state needs more than the limit of {MOST_SHAPES:,} shapes, or of {_MOST_ROUNDS} "
        "rounds to find them; a very fast flow or very many sensors can cause that"
    )


def _response(evolution: Evolution, basis: Basis, loads: Trajectory, adjoint: bool) -> np.ndarray:
    tested = loads.tested(basis.shapes, basis.comm)
    if not len(basis):
        return tested
    system = reduced(evolution, basis)
    return system.solve_adjoint(tested) if adjoint else system.solve(tested)


def _in_proportion(evolution: Evolution, amplitudes: np.ndarray, adjoint: bool) -> np.ndarray:
    """Return amplitudes in which each step counts alike, and each experiment has the norm 1."""
    amplitudes = amplitudes / evolution.steps.weights[:, None, None] if adjoint else amplitudes
    sizes = np.linalg.norm(amplitudes, axis=(0, 1))
    return amplitudes / np.where(sizes > 0, sizes, 1.0)


def _residuals(
    evolution: Evolution, state: Trajectory, loads: Trajectory, adjoint: bool
) -> np.ndarray:
    """Return the main shapes of the residual, from random sums over the nodes and experiments."""
    weights = evolution.steps.weights[:, None, None] if adjoint else 1.0
    sizes = np.linalg.norm(state.amplitudes / weights, axis=(0, 1))
    scales = np.where(sizes > 0, sizes, sizes.max() or 1.0)[:, None] * weights
    factors = random_factors(state.amplitudes, _SKETCH) / scales
    sums = loads.combined(factors)
    for matrix, part in evolution.applied(state, adjoint) if len(sizes.nonzero()[0]) else ():
        sums -= times_columns(matrix, part.combined(factors))
    # Over the root of the diagonal, a load's entries measure about the energy that they cause.
    stiffness, capacity = evolution.means
    rate = 1 / np.median(evolution.steps.lengths)
    diagonals = [x * y.getDiagonal().array for x, y in ((1, stiffness), (rate, capacity)) if y]
    roots = np.sqrt(np.abs(diagonals).sum(axis=0))[:, None]
    return roots * principal_axes(evolution.free[:, None] * sums / roots, evolution.comm, _WEAKEST)
