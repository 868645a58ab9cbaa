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
from .sample import Sample, effective_size, log_prior_of_parameters, normalised

AIM = 500  # the effective size at which it ends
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


def sample_by_mixture(laplace: Laplace, poll: Callable[[], None]) -> Sample:
    """Return the sample. The kernels live where the linearised posterior is white noise."""
    joint, random, sample = laplace.joint, np.random.default_rng(0), Sample()

    def log_density(point: np.ndarray) -> float:
        poll()
        try:
            residual = joint.residual_at(point) if joint.allows(point) else None
        except NotConverged:  # the true parameters have a solution
            residual = None
        if residual is None or not np.isfinite(square := joint.inner(residual, residual)):
            return -np.inf
        return log_prior_of_parameters(joint, point) - square / (2 * laplace.noise**2)

    def points_of(noise: np.ndarray) -> np.ndarray:
        return joint.point + laplace.root(noise.T).T

    origin, unit = np.zeros(laplace.size), np.eye(laplace.size)
    latest = [Kernel(origin, x * unit) for x in np.geomspace(0.2, 3, _KERNELS)]
    kernels, drawn, densities = [], np.empty((0, laplace.size)), np.empty(0)
    for _ in range(_MOST_ROUNDS):
        fresh = np.vstack([x.draws(random) for x in latest])
        kernels, drawn = [*kernels, *latest], np.vstack([drawn, fresh])
        densities = np.append(densities, [*map(log_density, points_of(fresh))])
        log_weights = densities - logsumexp([x.log_density(drawn) for x in kernels], axis=0)
        counts = np.isfinite(densities)
        sample.points, sample.log_weights = list(points_of(drawn[counts])), log_weights[counts]
        sample.log_progress(AIM)
        if sample.effective_size >= AIM:
            break
        if counts.sum() > 4 * laplace.size:
            latest = _adapted(drawn[counts], sample.log_weights, random)
    return sample


def _adapted(drawn: np.ndarray, log_weights: np.ndarray, random: np.random.Generator) -> list[Kernel]:
    """Return one kernel for the whole posterior, and others for the parts around heavy draws."""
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
    # A draw with a large weight shows where the mixture is too thin.
    for index in random.choice(len(drawn), _KERNELS - 1, p=normalised(1.5 * log_weights)):
        order = np.argsort(np.linalg.norm(white - white[index], axis=1))
        count = np.searchsorted(evened[order].cumsum(), wanted * evened.max()) + 1
        near = fitted(evened * (np.argsort(order) < count))
        kernels.append(near._replace(centre=drawn[index]))
    return kernels
