"""The posterior that may be reported: the linearised one if it passes its test, else a sample."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from .linearity import LIMIT, OF_PARAMETERS, linearisation_error
from .mixture import sample_by_mixture
from .outline import Outline
from .quantities import FieldIntegral, Quantities
from .sample import FEWEST, Sample
from .states import States, state_variances
from .transport import sample_by_transport

Pair = tuple[np.ndarray, np.ndarray]  # means and deviations

_DRAWS, _AT_ONCE = 1_000, 100  # for the moments of what is cheap, but not linear
_CLEAR = 4.0  # deviations by which a total must be away from 0 for a mean to divide by it


class Linearised:
    """The linearised posterior. `error` is its test's result, or None if the model is linear."""

    effective_size: float | None = None

    def __init__(self, outline: Outline, error: float | None) -> None:
        self.laplace, self.joint, self.error = outline.laplace, outline.joint, error
        self.method = "exact" if error is None else "linearised"

    def of_quantities(self, quantities: Quantities) -> Pair:
        """Return their moments. Draws add what the linearised ones lack, where that is cheap."""
        laplace, gradients, origin = self.laplace, quantities.gradients, self.joint.point
        mean = quantities.linearised(laplace.mean, origin)
        deviations = laplace.deviations(gradients)
        if not quantities.are_explicit:
            return mean, deviations
        random, parts = np.random.default_rng(0), []
        for points in (laplace.draws(_AT_ONCE, random) for _ in range(_DRAWS // _AT_ONCE)):
            parts.append([quantities.at(points).T, quantities.linearised(points.T, origin)])
        true, linear = np.hstack(parts)
        covariance = np.cov(true[:, 0], linear[:, 0])
        slope = covariance[0, 1] / (covariance[1, 1] or 1.0)
        rest = true - slope * linear
        return slope * mean + rest.mean(axis=0), np.hypot(slope * deviations, rest.std(axis=0))

    def of_field(self) -> Pair:
        return self.laplace.mean[: self.joint.size], self.laplace.nodal_deviations

    def of_states(self, states: States) -> np.ndarray:
        """Return the variances."""
        return state_variances(self.laplace, states)

    def draws(self, count: int) -> np.ndarray:
        return self.laplace.draws(count, np.random.default_rng(0))


class Sampled(Linearised):
    """A weighted sample from the true posterior."""

    def __init__(self, outline: Outline, error: float, sample: Sample) -> None:
        super().__init__(outline, error)
        self.method, self.effective_size, self._sample = "sampled", sample.effective_size, sample

    def of_quantities(self, quantities: Quantities) -> Pair:
        return self._heavy.moments(np.array([*map(quantities.at, self._heavy.points)]))

    def correlation(self, quantities: Quantities) -> tuple[tuple[float, ...], ...]:
        values = np.array([*map(quantities.at, self._sample.points)])
        covariance = np.atleast_2d(np.cov(values.T, aweights=self._sample.weights))
        sizes = np.sqrt(covariance.diagonal())
        return tuple(map(tuple, (covariance / np.outer(sizes, sizes)).clip(-1, 1).tolist()))

    def of_field(self) -> Pair:
        return self._sample.moments(np.array(self._sample.points)[:, : self.joint.size])

    def of_states(self, states: States) -> np.ndarray:
        values = np.array([states.of(self.joint.at(x)) for x in self._heavy.points])
        deviations = self._heavy.moments(values.reshape(len(values), -1))[1]
        return deviations.reshape(values.shape[1:]) ** 2

    def draws(self, count: int) -> np.ndarray:
        return self._sample.resampled(count)

    @cached_property
    def _heavy(self) -> Sample:
        """The sample without the draws that are not worth a solve."""
        sample = self._sample
        (kept,) = np.nonzero(sample.weights > 1e-6 / len(sample.points))
        return Sample([sample.points[x] for x in kept], sample.log_weights[kept])


class Refuted(Exception):
    """No deviation can be given. `error` is that of the linearisation, and the message says why."""

    def __init__(self, cause: str, error: float, effective_size: float | None) -> None:
        super().__init__(cause)
        self.error, self.effective_size = error, effective_size


def belief_of(outline: Outline, poll: Callable[[], None]) -> Linearised:
    """Return the posterior, or raise `Refuted`. `poll` may raise `Interrupted`."""
    laplace, joint = outline.laplace, outline.joint
    if joint.discrete.is_linear and not joint.problem.parameters:
        return Linearised(outline, None)
    error = np.inf
    try:
        error = linearisation_error(laplace, outline.quantities, outline.nodes, poll)
        if error <= (LIMIT if joint.penalty else OF_PARAMETERS):
            return Linearised(outline, error)
        sample = (sample_by_transport if joint.penalty else sample_by_mixture)(laplace, poll)
    except Interrupted as interruption:
        raise Refuted(str(interruption), error, None) from None
    if sample.failure or sample.effective_size < FEWEST:
        cause = f"{len(sample.points):,} draws count only as {sample.effective_size:.0f}"
        raise Refuted(sample.failure or cause, error, sample.effective_size)
    return Sampled(outline, error, sample)


class Interrupted(Exception):
    """The signal with which `poll` ends the test or the sampling."""


def has_moments(quantities: Any) -> bool:
    """Return whether they have a mean and a deviation. A ratio has none if it may divide by 0."""
    return not isinstance(quantities, FieldIntegral) or quantities.clearance > _CLEAR
