"""Readings that the others contradict."""

import numpy as np

from adaptivity.parallel import summed

from ..fem.load import Load
from ..fitting.outliers import MOST_SUSPECTS, OUTLYING, outlying, spread
from ..penalties.problem import Solution
from ..quadrature.density import Density
from ..statement.survey import Survey

_BEYOND_NOISE = 4.0  # standard deviations
_FEWEST = 8
_RATIOS = 10 ** np.arange(-12, 2.1, 0.25)  # of noise to signal, in squares


def suspects(solution: Solution, noise: float | None) -> list[int]:
    """Their indices, the worst first. `noise` is the norm that all errors should have."""
    discrete, residual = solution.discrete, solution.residual
    sigma = (noise or 0.0) / np.sqrt(len(residual))
    # Among many readings, none pulls the fit to itself.
    if discrete.readings is None or discrete.problem.unknown is not None:
        found = outlying(residual, max(sigma, np.sqrt(discrete.negligible_cost)))
        if isinstance(survey := discrete.problem.data, Survey):
            return np.flatnonzero(survey.doubted)[:MOST_SUSPECTS].tolist() + found
        return found
    observed, found = discrete.observed, []
    data, gram = observed.values - observed.of(discrete.system.background), _gram(solution)
    level = observed.ones[:, None][:, : discrete.nullspace.dimension]
    kept = np.arange(len(data))
    while len(kept) >= max(_FEWEST, 0.8 * len(data)) and len(found) < MOST_SUSPECTS:
        worst_one = _worst(gram[np.ix_(kept, kept)], data[kept], level[kept], sigma)
        if worst_one is None:
            break
        found, kept = [*found, int(kept[worst_one])], np.delete(kept, worst_one)
    return found


def _gram(solution: Solution) -> np.ndarray:
    """K K* in L2. It says how smooth a state must be, whatever the penalty."""
    discrete, support = solution.discrete, solution.discrete.support
    assert discrete.readings is not None
    system, fields = discrete.system, discrete.readings.fields
    loads = (Load((Density.exact(support, support.trace(system.function(x))),)) for x in fields.T)
    return summed(discrete.comm, np.array([x.tested(system.space) @ fields for x in loads]))


def _worst(gram: np.ndarray, data: np.ndarray, level: np.ndarray, sigma: float) -> int | None:
    """By the residuals of the fits that leave one out, c_i / H_ii, with H = (K K* + alpha)⁻¹.

    Times the root of H_ii they share one scale. Alpha is the likeliest for a random source.
    """
    free = np.linalg.qr(np.hstack([level, gram]), mode="complete")[0][:, level.shape[1] :]
    values, vectors = np.linalg.eigh(free.T @ gram @ free)
    vectors, shares = free @ vectors, vectors.T @ free.T @ data
    if not values[-1] > 0 or np.linalg.norm(shares) <= 1e-9 * np.linalg.norm(data):
        return None
    variances = np.maximum(values / values[-1], 0) + _RATIOS[:, None]
    surprises = np.log((shares**2 / variances).mean(axis=1)) + np.log(variances).mean(axis=1)
    inverse = vectors / variances[surprises.argmin()] @ vectors.T
    pulls = np.abs(inverse @ data)
    scaled = pulls / np.sqrt(np.maximum(np.diag(inverse), 1e-300))
    worst = int(scaled.argmax())
    # What the others' errors then come to guards against a spread that is small by chance.
    others = np.sqrt(max(data @ inverse @ data - scaled[worst] ** 2, 0) / (len(values) - 1))
    stands_out = scaled[worst] > max(OUTLYING * spread(scaled), _BEYOND_NOISE * others)
    beyond = pulls[worst] > _BEYOND_NOISE * sigma * np.linalg.norm(inverse[worst])
    return worst if stands_out and beyond else None
