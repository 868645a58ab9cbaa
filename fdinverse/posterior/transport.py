"""Sample a field's posterior by moving each Gaussian draw onto the true model.

This is "randomize, then optimize" (Bardsley, Solonen, Haario and Laine, 2014; Bardsley, Cui,
Marzouk and Wang, 2020). A draw moves along the directions that the data inform, until the true
model reads along them what the linear one did. The density of the moved draws is known, and so
their weights make the sample exact.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..errors import NotConverged
from ..forward.least_squares import DenseLeastSquares
from .laplace import Laplace
from .sample import FEWEST, Sample

AIM = 200  # the effective size at which it ends
_MOST_DRAWS, _TRIAL = 2_000, 100  # after the trial's draws, a hopeless sample ends
_INFORMED = 0.01  # the ratio of signal to noise, in variances, from which a direction counts
_ACCURACY, _MOST_STEPS = 0.1, 30  # of a move, in deviations
_MOST_LOST = 0.1  # of the draws, that may find no place


def sample_by_transport(laplace: Laplace, poll: Callable[[], None]) -> Sample:
    joint, sample, random = laplace.joint, Sample(), np.random.default_rng(0)
    if not isinstance(joint.model, DenseLeastSquares):
        return Sample(failure="so many readings are too dear to sample")
    if joint.discrete.fits_contacts:
        return Sample(failure="the contacts would have to be sampled too; give them")
    transport, lost = _Transport(laplace), 0
    for count in range(1, _MOST_DRAWS + 1):
        poll()
        try:
            point, log_weight = transport.moved(random.standard_normal(laplace.size))
            if joint.allows(point):
                sample.points.append(point)
                sample.log_weights = np.append(sample.log_weights, log_weight)
        except NotConverged:
            lost += 1
        sample.log_progress(AIM)
        if lost > _MOST_LOST * max(count, _TRIAL):
            return Sample(failure="the true model fits too few of the draws")
        is_hopeless = count >= _TRIAL and sample.effective_size / count < FEWEST / _MOST_DRAWS
        if sample.effective_size >= AIM or is_hopeless:
            break
    return sample


class _Transport:
    """The move, in the coordinates z in which the linearised posterior is white noise.

    A draw ζ goes to z = ζ + B c, where c = Yᵀ (true residual - linear residual). The columns of B
    are the informed directions, and those of Y their readings in deviations.
    """

    def __init__(self, laplace: Laplace) -> None:
        self._laplace, self._joint = laplace, joint = laplace, laplace.joint
        axes = laplace.axes[:, laplace.ratios > _INFORMED]
        of_parameters = laplace.units(np.arange(joint.size, laplace.size))
        self._basis = np.hstack(
            [np.pad(axes, ((0, laplace.size - joint.size), (0, 0))), of_parameters]
        )
        self._directions = laplace.root(self._basis)
        self._readings = np.array([joint.apply(x) for x in self._directions.T]) / laplace.noise**2
        self._slopes = np.array([*map(joint.adjoint, self._readings)])
        self._unit, self._moves = np.eye(count := self._basis.shape[1]), [np.zeros(count)]

    def moved(self, draw: np.ndarray) -> tuple[np.ndarray, float]:
        """Return the point and the logarithm of its weight. Broyden's method finds the move."""
        laplace, joint = self._laplace, self._joint
        start, jacobian = laplace.mean + laplace.root(draw), self._unit
        move = np.mean(self._moves, axis=0)
        at, defect = self._defect(start, move)
        for _ in range(_MOST_STEPS):
            if np.linalg.norm(defect) < _ACCURACY:
                break
            step = -np.linalg.solve(jacobian, defect)
            there, after = self._defect(start, move + step)
            if np.linalg.norm(after) > 0.7 * np.linalg.norm(defect):
                jacobian = self._jacobian(at, start + self._directions @ move)
                step, there, after = self._shortened(
                    start, move, -np.linalg.solve(jacobian, defect), defect
                )
            jacobian = jacobian + np.outer(after - defect - jacobian @ step, step) / (step @ step)
            move, at, defect = move + step, there, after
        else:
            raise NotConverged("a draw finds no place")
        self._moves.append(move)  # their mean is the next draw's first guess
        point, noise = start + self._directions @ move, draw + self._basis @ move
        whitened = laplace.whitened + laplace.shrunk(noise[: joint.size])
        cost = joint.inner(at.residual, at.residual) / laplace.noise**2 + whitened @ whitened
        source = draw + self._basis @ defect  # the draw that would have come exactly here
        log_volume = np.linalg.slogdet(self._jacobian(at, point))[1]
        # Between two bounds, a parameter's prior is flat in its value and not in its logarithm.
        log_prior = point[joint.size :] @ (
            joint.coordinates.are_logs & joint.coordinates.are_bounded
        )
        return point, (source @ source - cost) / 2 - log_volume + log_prior

    def _shortened(
        self, start: np.ndarray, move: np.ndarray, step: np.ndarray, defect: np.ndarray
    ) -> tuple[np.ndarray, Any, np.ndarray]:
        """Return the first share of a step that lessens the defect, and what `_defect` gives."""
        for share in 0.5 ** np.arange(6):
            at, after = self._defect(start, move + share * step)
            if np.linalg.norm(after) < np.linalg.norm(defect):
                return share * step, at, after
        raise NotConverged("a draw finds no place")

    def _defect(self, start: np.ndarray, move: np.ndarray) -> tuple[Any, np.ndarray]:
        """Return the true model after a move, and by how much that fails to be c."""
        joint, point = self._joint, start + self._directions @ move
        if (at := joint.solved(point)) is None:
            return None, np.full(len(move), 1e100)
        change = at.residual - joint.residual
        read = np.array([joint.inner(x, change) for x in self._readings])
        return at, move - read - self._slopes @ (point - joint.point)

    def _jacobian(self, at: Any, point: np.ndarray) -> np.ndarray:
        """Return the defect's derivative by the move."""
        if at is None:
            raise NotConverged("the model has no solution for a draw")
        joint, adjoint = self._joint, at.least_squares().adjoint
        of_field = joint.whole(np.transpose([*map(adjoint, self._readings)]))
        columns = joint.differences(joint.residual_at, point, self._laplace.steps)
        of_parameters = [[-joint.inner(x, y) for y in self._readings] for x in columns]
        slopes = np.vstack([of_field, *of_parameters]).T
        return self._unit + (slopes - self._slopes) @ self._directions
