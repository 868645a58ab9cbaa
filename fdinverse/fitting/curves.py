"""Judge a fit in time by whole curves, since a model's error runs through all of one's readings."""

import numpy as np

from ..inversions.base import Optimum, Solution

_DEPENDENT = 0.5  # the correlation of neighbouring residuals from which they are not independent
_FLAT = 0.1  # the slope of log misfit over log alpha, below which the misfit hardly falls
_UNCONFIRMED = 2.0  # times the misfit: the error with which the other curves predict each one
_FEWEST_PIECES, _MOST_PIECES = 8, 40
_KNOTS = 7  # of each kind, even and geometric, between which a piece's change is straight


def serial_correlation(solution: Solution) -> float | None:
    """Return the correlation of successive residuals, if that is clearly more than chance."""
    residual, curves = solution.residual, solution.discrete.curves
    if not curves:
        return None
    products = sum(residual[rows[1:]] @ residual[rows[:-1]] for rows in curves)
    share = float(products / (residual @ residual or 1.0))
    return share if share > max(_DEPENDENT, 4 / np.sqrt(len(residual))) else None


def is_bent(optimum: Optimum) -> bool:
    """Return whether a fit with correlated residuals bends to the model's error.

    The misfit then hardly falls with alpha, and the fit of each curve rests on that curve alone.
    """
    solution, square = optimum.solution, optimum.solution.misfit**2
    slope = optimum.influence([solution.residual])[0] / square  # of log misfit over log alpha
    return bool(slope < _FLAT and _prediction_error(optimum) > _UNCONFIRMED**2 * square)


def _prediction_error(optimum: Optimum) -> float:
    """Return the sum of squares with which the other curves predict each one, to first order.

    Few curves are cut into pieces, and of very many only some are tried.
    """
    residual, curves, error = optimum.solution.residual, optimum.solution.discrete.curves, 0.0
    cuts = -(-_FEWEST_PIECES // len(curves))
    pieces = [x for rows in curves for x in np.array_split(rows, min(cuts, len(rows)))]
    for rows in pieces[:: -(-len(pieces) // _MOST_PIECES)]:
        axes = _smooth_axes(len(rows))
        changes = np.zeros((axes.shape[1], len(residual)))
        changes[:, rows] = axes.T
        shares, modes = np.linalg.eigh(optimum.followed(changes))
        own = modes.T @ axes.T @ residual[rows]
        left_out = own / np.maximum(1 - shares, 1e-9)
        error += residual[rows] @ residual[rows] - own @ own + left_out @ left_out
    return float(error)


def _smooth_axes(count: int) -> np.ndarray:
    """Return orthonormal columns that span the smooth changes of so many successive readings."""
    knots = np.union1d(
        np.linspace(1, count, _KNOTS).round(), np.geomspace(1, count, _KNOTS).round()
    )
    hats = [np.interp(np.arange(1, count + 1), knots, x) for x in np.eye(len(knots))]
    return np.linalg.qr(np.transpose(hats))[0]
