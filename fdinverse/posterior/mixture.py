"""Sample a few parameters by importance, from a mixture that adapts to the draws so far.

Each draw is weighed against the proposals of all rounds together (Cornuet, Marin, Mira and Robert,
2012). The posterior may be skewed, bent or cut off by bounds.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp

from ..errors import NotConverged
from .laplace import Laplace
from .sample import Sample, effective_size, normalised

AIM = 500  # the effective size at which it ends, ...
_OF_VARIANCES = 250  # ... if each variance too rests on so many draws
_KERNELS, _EACH, _MOST_ROUNDS = 12, 10, 30  # kernels in a round, and draws from each
_FREEDOM = 4  # of Student's distribution, whose tails reach beyond what is known so far
_WIDENING = 1.4


class Kernel(NamedTuple):
    centre: np.ndarray
    root: np.ndarray

    def draws(self, random: np.random.Generator) -> np.ndarray:
        normal = random.standard_normal((_EACH, len(self.centre))) @ self.root.T
        return self.centre + normal / np.sqrt(random.chisquare(_FREEDOM, (_EACH, 1)) / _FREEDOM)

    def log_density(self, points: np.ndarray) -> np.ndarray:
        squares = np.square(np.linalg.solve(self.root, (points - self.centre).T)).sum(axis=0)
        power = (_FREEDOM + len(self.centre)) / 2
        return -power * np.log1p(squares / _FREEDOM) - np.log(self.root.diagonal()).sum()


class _Chart:
    """Coordinates in which the prior is flat, and the linearised posterior about white noise."""

    def __init__(self, laplace: Laplace) -> None:
        joint, own = laplace.joint, laplace.joint.coordinates
        self._own, self._by_value = own, own.are_bounded & own.are_logs
        values = np.array([*own.values(joint.point).values()])
        self._origin = np.where(self._by_value, values, joint.point)
        root = np.where(self._by_value, values, 1.0)[:, None] * laplace.root(np.eye(laplace.size))
        widths = np.array([x.upper - x.lower for x in joint.problem.parameters])
        # Where the data say less than the bounds do, those set the scale.
        _, reaches, axes = np.linalg.svd(3 * root / widths[:, None])
        self._root = root @ axes.T / np.hypot(1, reaches)

    def point(self, noise: np.ndarray) -> np.ndarray:
        """Return the parameters' coordinates, which are not finite beyond a sign."""
        flat = self._origin + self._root @ noise
        with np.errstate(all="ignore"):
            return np.where(self._by_value, np.log(flat / self._own.starts), flat)


def sample_by_mixture(laplace: Laplace, poll: Callable[[], None]) -> Sample:
    joint, chart = laplace.joint, _Chart(laplace)
    random, sample = np.random.default_rng(0), Sample()

    def log_density(point: np.ndarray) -> float:
        poll()
        try:
            residual = joint.residual_at(point) if joint.allows(point) else None
        except NotConverged:  # the true parameters have a solution
            residual = None
        if residual is None or not np.isfinite(square := joint.inner(residual, residual)):
            return -np.inf
        return -square / (2 * laplace.noise**2)

    origin, unit = np.zeros(laplace.size), np.eye(laplace.size)
    latest = [Kernel(origin, x * unit) for x in np.geomspace(0.3, 5, _KERNELS)]
    kernels: list[Kernel] = []
    drawn, densities = np.empty((0, laplace.size)), np.empty(0)
    for _ in range(_MOST_ROUNDS):
        fresh = np.vstack([x.draws(random) for x in latest])
        found = np.array([log_density(chart.point(x)) for x in fresh])
        counts, kernels = np.isfinite(found), [*kernels, *latest]
        drawn, densities = np.vstack([drawn, fresh[counts]]), np.append(densities, found[counts])
        sample.points = [*map(chart.point, drawn)]
        sample.log_weights = densities - logsumexp([x.log_density(drawn) for x in kernels], axis=0)
        sample.log_progress(AIM)
        if len(drawn) <= 4 * laplace.size:
            continue
        values = np.array([[*joint.coordinates.values(x).values()] for x in sample.points])
        mean, deviations = sample.moments(values)
        squares = 1 + np.square((values - mean) / deviations.clip(1e-300))
        sizes = [effective_size(sample.log_weights + np.log(x)) for x in squares.T]
        if sample.effective_size >= AIM and min(sizes) >= _OF_VARIANCES:
            break
        latest = _adapted(drawn, sample.log_weights + np.log(squares.mean(axis=1)), random)
    return sample


def _adapted(
    drawn: np.ndarray, log_weights: np.ndarray, random: np.random.Generator
) -> list[Kernel]:
    """Return one kernel for all that has weight, and others for the parts around heavy draws."""
    dim = drawn.shape[1]
    while effective_size(log_weights) < min(8 * dim, len(drawn) / 3):
        log_weights = 0.7 * log_weights  # too few draws would else decide the shapes
    weights = normalised(log_weights)

    def fitted(shares: np.ndarray) -> Kernel:
        shares = shares / shares.sum()
        arms = drawn - (centre := shares @ drawn)
        covariance = arms.T * shares @ arms
        covariance += 1e-8 * np.diag(covariance.diagonal()) + 1e-12 * np.eye(dim)
        return Kernel(centre, _WIDENING * np.linalg.cholesky(covariance))

    kernels = [whole := fitted(weights)]
    white, evened = np.linalg.solve(whole.root, drawn.T).T, weights.clip(0, weights @ weights)
    wanted = max(3 * dim, effective_size(log_weights) / _KERNELS)
    # A draw with a large weight shows where the mixture is too thin, and one far out where it ends.
    heavy = random.choice(len(drawn), _KERNELS - 3, p=normalised(1.5 * log_weights))
    reach = normalised(0.5 * log_weights + np.log1p(np.square(white - weights @ white).sum(axis=1)))
    for index in (*heavy, *random.choice(len(drawn), 2, p=reach)):
        order = np.argsort(np.linalg.norm(white - white[index], axis=1))
        count = np.searchsorted(evened[order].cumsum(), wanted * evened.max()) + 1
        near = fitted(evened * (np.argsort(order) < count))
        kernels.append(near._replace(centre=drawn[index]))
    return kernels
