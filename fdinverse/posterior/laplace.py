"""The Gaussian posterior of a linearised problem. For a linear one it is exact."""

from functools import cached_property

import numpy as np

from ..fem.matern import VARIANCE_ERROR
from .information import Information
from .joint import Joint
from .prior import FieldPrior, Prior

_UNINFORMED = 1e-4  # the ratio of signal to noise, in variances, of a mode that changes nothing
_DIGITS = 30.0  # times its error, from which a variance counts as known
_PROBES = 400  # for the variance at points that the data fix closely


class Laplace:
    """The point `mean + root(white noise)`. `transposed_root` gives any gradient's covariances.

    The prior has this `deviation`, and the data have this `noise` along each direction.
    """

    def __init__(
        self, joint: Joint, information: Information, prior: Prior, deviation: float, noise: float
    ) -> None:
        self.joint, self.information, self.prior = joint, information, prior
        self.deviation, self.noise, self.size = deviation, noise, len(joint.point)
        self.modes = modes = information.modes(prior)
        ratios = (deviation / noise) ** 2 * modes.variances
        informed = ratios > _UNINFORMED
        self.ratios, self.axes = ratios[informed], modes.axes()[:, informed]
        # The white noise that gives the field's mean.
        self.whitened = self.axes @ (
            modes.values[informed] / noise * self.ratios**0.5 / (1 + self.ratios)
        )
        field = prior.mean + deviation * prior.root(self.whitened)
        self.mean = np.append(field, information.offset + information.follow @ field)

    def root(self, noise: np.ndarray) -> np.ndarray:
        """Turn white noise, or columns of it, into departures from the mean."""
        of_field, of_parameters = np.split(noise, [self.joint.size])
        field, own = self.deviation * self.prior.root(self.shrunk(of_field)), self.information
        return np.concatenate([field, own.follow @ field + self.noise * own.spread @ of_parameters])

    def transposed_root(self, gradients: np.ndarray) -> np.ndarray:
        """Return vectors whose products are the covariances of these linear functions."""
        (of_field, of_parameters), own = np.split(gradients, [self.joint.size]), self.information
        seen = self.prior.transposed_root(of_field + own.follow.T @ of_parameters)
        return np.concatenate(
            [self.deviation * self.shrunk(seen), self.noise * own.spread.T @ of_parameters]
        )

    def shrunk(self, noise: np.ndarray) -> np.ndarray:
        """Take off the prior's white noise what the data have fixed of it."""
        return noise - self.axes * (1 - (1 + self.ratios) ** -0.5) @ (self.axes.T @ noise)

    def draws(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Return so many points, as columns."""
        return self.mean[:, None] + self.root(random.standard_normal((count, self.size)).T)

    def deviations(self, gradients: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.transposed_root(gradients), axis=0)

    def units(self, indices: np.ndarray) -> np.ndarray:
        """Return the gradients of these entries of the point."""
        return 1.0 * np.equal.outer(np.arange(self.size), indices)

    def probes(self, exact: int, others: int) -> np.ndarray:
        """Return white noise as columns, whose outer products add up to about the identity.

        That is exact for the parameters and for the prior's coarsest scales, which matter most.
        """
        size = self.joint.size
        exact = size if size <= exact + others else exact
        signs = np.random.default_rng(0).choice(
            [-1.0, 1.0], (size - exact, others * (size > exact))
        )
        rest = np.pad(signs / np.sqrt(others), ((exact, self.size - size), (0, 0)))
        return np.hstack([self.units(np.r_[:exact, size : self.size]), rest])

    @cached_property
    def steps(self) -> np.ndarray:
        """A small change of each parameter's coordinate, for a difference quotient."""
        steps = 1e-2 * self.noise * np.linalg.norm(self.information.spread, axis=1)
        return np.where(self.joint.coordinates.are_logs, steps.clip(1e-6, 1e-3), steps)

    @cached_property
    def explained(self) -> np.ndarray:
        """The share of the prior's variance that the data take off at each node."""
        return self.prior.root(self.axes) ** 2 @ (self.ratios / (1 + self.ratios))

    @property
    def left(self) -> np.ndarray:
        """The share that is left. Below `least_left`, it has too few correct digits."""
        assert isinstance(self.prior, FieldPrior)
        return self.prior.variances - self.explained

    @property
    def least_left(self) -> float:
        return _DIGITS * VARIANCE_ERROR[self.joint.penalty.support.dim]

    @cached_property
    def nodal_deviations(self) -> np.ndarray:
        """The field's deviation at each node. Where little is left, probes give it better."""
        if self.left.min() > self.least_left:
            return self.deviation * np.sqrt(self.left)
        probes = self.root(self.probes(_PROBES // 4, _PROBES))[: self.joint.size] / self.deviation
        probed, error = np.square(probes).sum(axis=1), self.least_left / _DIGITS
        share = error**2 / (error**2 + 2 / _PROBES * probed**2)  # each counts by its precision
        return self.deviation * np.sqrt(share * probed + (1 - share) * self.left.clip(0))
