"""How large a misfit the true source may have, which is what the ranges of the answers rest on."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ..errors import InputError
from ..statement.problem import Problem
from ..statement.settings import DEFAULT_CONFIDENCE, Settings

GRID_NOISE = "the noise level of a grid's sigma is taken as a sure bound"
OWN_SIGMA = "the noise is estimated by cross-validation or by the evidence"


class NoiseBound(NamedTuple):
    radius: float
    confidence: float | None = None  # None for a sure bound
    assumptions: frozenset[str] = frozenset()


def noise_bound(problem: Problem, settings: Settings, estimated_sigma: float | None) -> NoiseBound:
    """Return the bound: a given noise level as it is, or for a sigma a quantile of chi²."""
    data, confidence = problem.data, settings.confidence
    own, count = data.noise(problem.domain), data.count
    if confidence is not None and not (count and (own or estimated_sigma)):
        raise InputError(
            "data.confidence needs data.sigma, for sensors or an image; a noise is a sure bound"
        )
    if settings.noise is not None and confidence is None:
        return NoiseBound(settings.noise)
    if own is None and estimated_sigma is None:
        raise InputError(
            "questions need to know the errors of the data: give data.sigma or data.noise"
        )
    if own is not None and not count:
        return NoiseBound(own, None, frozenset({GRID_NOISE}))
    sigma = estimated_sigma if own is None else own / np.sqrt(count)
    # The readings that remain have at most the sum of squares that all would have had.
    quantile = chdtri(data.whole.count, 1 - (confidence := confidence or DEFAULT_CONFIDENCE))
    assumptions = frozenset({OWN_SIGMA} if own is None else ())
    return NoiseBound(float(sigma * np.sqrt(quantile)), confidence, assumptions)
