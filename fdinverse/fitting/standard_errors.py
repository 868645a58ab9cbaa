"""The standard errors of fitted parameters, and what the data leave open."""

from collections.abc import Iterator

import numpy as np
from scipy.special import chdtri

from ..inversions.base import Solution
from ..optimisers.gauss_newton import Descent
from ..printing import printable
from ..results.parameters import FittedParameter, Parameters
from .coordinates import REACH
from .curves import serial_correlation
from .parameters import SINGULAR, ParameterFit

_UNEXPLAINED = 1e-3  # the chance that the stated noise leaves a misfit which counts as unexplained
_CONFOUNDED = 0.999  # the correlation from which two parameters cannot be told apart
_INVOLVED = 0.1  # of a direction that the data do not see


def deviation_of(solution: Solution, noise: float | None, unknowns: float) -> tuple[float, bool]:
    """Return the deviation of the errors along one direction, and whether the `noise` gave it.

    A misfit that the noise does not explain gives it instead. Without a count of the errors, all of
    them may lie along one direction.
    """
    count, misfit = solution.discrete.stated.data.independent, solution.misfit
    if not count:
        return max(noise or 0.0, misfit * (noise is None)), noise is not None
    spare = max(count - unknowns, 1)
    if noise and misfit**2 <= noise**2 / count * chdtri(spare, _UNEXPLAINED):
        return noise / np.sqrt(count), True
    return misfit / np.sqrt(spare), False


def estimates(
    fit: ParameterFit,
    solution: Solution,
    noise: float | None,
    sigma: float | None,
    change: np.ndarray | None,
) -> Parameters:
    """Return the finding. The values are corrected for the `change` that the mesh lacks.

    `sigma` is the deviation that a field's cross-validation has found.
    """
    own, everything = fit.coordinates, np.ones(len(fit.point), dtype=bool)
    deviation, is_stated = deviation_of(solution, noise, len(fit.point))
    deviation = sigma or deviation
    correction = np.zeros(len(fit.point))
    if change is not None and fit.status is Descent.CONVERGED:
        correction = fit.step(np.array([-solution.discrete.inner(x, change) for x in fit.columns]))
        correction *= np.abs(correction * own.are_logs).max() < 0.5  # else it is far from linear
    point = np.clip(fit.point + correction, own.lower, own.upper)

    squares, axes, scales = fit.spectrum(everything)
    inverse = scales[:, None] * (axes / np.maximum(squares, SINGULAR**2) @ axes.T) * scales
    spreads, slopes = np.sqrt(inverse.diagonal()), own.slopes(point)
    correlation = inverse / np.outer(spreads, spreads) * np.outer(np.sign(slopes), np.sign(slopes))
    errors = np.hypot(deviation * spreads, correction / 4)
    # What the data do not see at all stays unknown, however small the noise is.
    unseen = (np.abs(axes[:, squares <= SINGULAR]) > _INVOLVED).any(axis=1)
    errors = np.where(unseen, np.maximum(errors, REACH), errors)
    values = own.values(point)
    fitted = {
        x: FittedParameter(values[x], float(y))
        for x, y in zip(own.names, errors * np.abs(slopes), strict=True)
    }

    notes = [
        *_open(fit, unseen, errors, correlation),
        *_on_errors(solution, noise, is_stated or bool(sigma)),
    ]
    return Parameters(fitted, tuple(map(tuple, correlation.clip(-1, 1).tolist())), tuple(notes))


def _open(
    fit: ParameterFit, unseen: np.ndarray, errors: np.ndarray, correlation: np.ndarray
) -> Iterator[str]:
    own, is_beside = fit.coordinates, bool(np.any(fit.gram.diagonal() < 1e-4 * fit.sizes**2))
    names = np.array([*map(printable, own.names)])
    tied = (np.abs(correlation - np.eye(len(names))) > _CONFOUNDED).any(axis=1)
    tied |= unseen & (fit.sizes > 0) & (np.count_nonzero(unseen & (fit.sizes > 0)) > 1)
    if tied.any():
        yield (
            f"the data cannot tell {_joined(names[tied])} apart, and fix only a combination; give "
            "one of them its value, or add other data"
        )
    far = own.are_logs & (np.abs(fit.point) > 0.99 * REACH)
    if (vague := ~tied & (unseen | far | (own.are_logs & (errors > 1)))).any():
        cause = ", or cannot tell it from the unknown field" * is_beside
        yield f"the data do not fix {_joined(names[vague])} to within a factor of 3{cause}"
    if (held := fit.are_held & ~far & ~vague).any():
        yield f"the data ask for a value beyond the bounds of {_joined(names[held])}"
    if fit.status is not Descent.CONVERGED:
        yield "the fit has not settled; try other starts, or give bounds"


def _on_errors(solution: Solution, noise: float | None, is_stated: bool) -> Iterator[str]:
    if noise and not is_stated:
        yield "the fit is worse than the noise explains, so the errors come from the misfit"
    if share := serial_correlation(solution):
        yield (
            f"successive residuals correlate at {share:.2f}, so the model misses something, and "
            "the true errors are larger than these"
        )


def _joined(names: np.ndarray) -> str:
    return " and ".join(filter(None, [", ".join(names[:-1]), names[-1]]))
