"""Fitted sources with their standard deviations, in the user's coordinates."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from adaptivity import Domain

from ..fitting.fit import Fit
from ..fitting.located import Located
from ..results.diracs import Dipole, FittedSource


def point_sources_of(located: Located) -> tuple[FittedSource, ...]:
    return tuple(
        FittedSource(**place, weight=strength[0], weight_error=error[0])
        for place, strength, error in _described(located)
    )


def dipoles_of(located: Located) -> tuple[Dipole, ...]:
    return tuple(
        Dipole(**place, moment=strength, moment_error=error)
        for place, strength, error in _described(located)
    )


def strongest_first(fit: Fit) -> np.ndarray:
    return np.argsort(-np.linalg.norm(fit.strengths, axis=1), kind="stable")


def _described(located: Located) -> Iterator[tuple[dict[str, Any], Any, Any]]:
    fit, domain = located.fit, located.responses.discrete.grid.domain
    dim, size = domain.dim, domain.dim + fit.strengths.shape[1]
    for source in strongest_first(fit):
        own, position = slice(source * size, (source + 1) * size), fit.positions[source]
        block = located.covariance[own, own]
        place = place_of(position, block[:dim, :dim], domain)
        yield place, tuple(fit.strengths[source].tolist()), _roots(block.diagonal()[dim:])


def place_of(position: np.ndarray, covariance: np.ndarray, domain: Domain) -> dict[str, Any]:
    """Return a position and its errors in the user's coordinates, as a finding has them."""
    steps = 1e-4 * domain.extent * np.eye(domain.dim)
    moves = domain.to_user(position + steps) - domain.to_user(position - steps)
    chart = moves / (2 * steps.diagonal()[:, None])
    covariance = chart.T @ covariance @ chart
    return {
        "position": tuple(domain.to_user(position).tolist()),
        "position_error": _roots(covariance.diagonal()),
        "position_covariance": tuple(map(tuple, covariance.tolist())),
    }


def _roots(variances: np.ndarray) -> tuple[float, ...]:
    return tuple(np.sqrt(np.maximum(variances, 0)).tolist())
