"""The best positions and strengths of a given number of sources, by Gauss-Newton."""

from dataclasses import dataclass, replace

import numpy as np

from ..optimisers.gauss_newton import Proposal, gauss_newton
from .noise import Noise
from .region import Region
from .responses import Responses

_LEAST_DAMPING = 1e-6
# In standard deviations: the least that a step must promise, and gain for another to follow.
_SETTLED, _CRAWLING = 0.02, 0.1
_SINGULAR = 1e-14  # of the largest eigenvalue


@dataclass(frozen=True, eq=False)
class Fit:
    """Sources with their fit. The parameters are each source's position and then its strength."""

    positions: np.ndarray
    strengths: np.ndarray  # by source: a weight, or a moment's components
    residual: np.ndarray  # the data less what the sources cause
    misfit: float
    jacobian: np.ndarray  # a row for each parameter
    gram: np.ndarray  # of those rows
    ties: np.ndarray  # rows t such that t · change = 0 for each allowed change of the parameters
    iterations: int = 0

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def unknowns(self) -> int:
        return len(self.gram) - len(self.ties)

    def inverse(self, damping: float = 0.0, ties: np.ndarray | None = None) -> np.ndarray:
        """Return the inverse of JᵀJ on the allowed changes.

        Times sigma², it is their covariance.
        """
        if not len(self):
            return np.empty((0, 0))
        # All axes share a scale, so that damping prefers none.
        parts = np.split(np.diag(self.gram).reshape(len(self), -1), [self.positions.shape[1]], 1)
        squares = np.hstack([np.broadcast_to(x.mean(axis=1)[:, None], x.shape) for x in parts])
        damped = self.gram + damping * np.diag(squares.ravel())
        return restricted_inverse(damped, squares.ravel(), self.ties if ties is None else ties)


class Fitter:
    """A fit of positions, from which the strengths follow linearly. All ranks compute alike."""

    def __init__(
        self, responses: Responses, region: Region, noise: Noise, data: np.ndarray
    ) -> None:
        self.responses, self.region, self.noise, self._data = responses, region, noise, data
        discrete = responses.discrete
        self._nonnegative = discrete.problem.penalty.nonnegative
        self._unresolved = discrete.unresolved
        # Dipoles add nothing to the total, so they need no balance.
        self._balances = bool(discrete.nullspace.dimension) and not responses.loads.are_dipoles
        self._demand = discrete.nullspace.demand if self._balances else 0.0
        self.fewest = int(self._demand != 0)

    def best(self, positions: np.ndarray) -> Fit:
        """Return the local minimum from these positions, without the sources of a
        forbidden sign.
        """
        fit = self._at(self.region.nearest(positions))
        if len(fit):
            outcome = gauss_newton(fit, lambda x: x.misfit**2, self._propose)
            fit = replace(outcome.point, iterations=outcome.steps)
        if self._nonnegative and fit.strengths.min(initial=0) < 0:
            return self.best(np.delete(fit.positions, fit.strengths.argmin(), axis=0))
        return fit

    def _at(self, positions: np.ndarray) -> Fit:
        responses, (count, dim) = self.responses, positions.shape
        jets, each = responses.at(positions), responses.loads.components
        columns = jets[:, 0].reshape(count * each, len(self._data))
        strengths = np.full(count * each, self._demand / max(count, 1))
        gram = responses.products(columns, columns)
        balance = np.ones((int(self._balances and count > 0), count * each))
        pull = responses.products(columns, (self._data - strengths @ columns)[None])[:, 0]
        strengths = strengths + restricted_inverse(gram, np.diag(gram), balance) @ pull
        residual, strengths = self._data - strengths @ columns, strengths.reshape(count, each)
        moves = np.einsum("sacn,sc->san", jets[:, 1:], strengths)
        jacobian = np.hstack([moves, jets[:, 0]]).reshape(count * (dim + each), len(residual))
        sums = np.tile(np.repeat([0.0, 1.0], [dim, each]), (len(balance), count))
        ties = np.vstack([sums, along(self.region.normals(positions), each)])
        misfit = float(np.sqrt(responses.norm(residual) ** 2 + self._unresolved))
        gram = responses.products(jacobian, jacobian)
        return Fit(positions, strengths, residual, misfit, jacobian, gram, ties)

    def _propose(self, fit: Fit, gain: float) -> Proposal[Fit]:
        """Propose a step. A shorter one is more damped, as in the method of Levenberg and
        Marquardt.
        """

        def trial(share: float) -> tuple[Fit, float]:
            positions, promise = self._step(fit, _LEAST_DAMPING / share**3)
            return self._at(positions), promise

        deviation = self.noise.deviation(fit.misfit, fit.unknowns)
        promise = self._step(fit, _LEAST_DAMPING)[1]
        is_settled = (
            0 <= promise < (_SETTLED * deviation) ** 2 or gain < (_CRAWLING * deviation) ** 2
        )
        return Proposal(promise, is_settled, trial)

    def _step(self, fit: Fit, damping: float) -> tuple[np.ndarray, float]:
        """Return the next positions, and by how much the squared misfit should fall there."""
        (count, dim), each = fit.positions.shape, fit.strengths.shape[1]
        pull = self.responses.products(fit.jacobian, fit.residual[None])[:, 0]
        step = fit.inverse(damping) @ pull
        aims = fit.positions + step.reshape(count, -1)[:, :dim]
        positions = self.region.nearest(aims)
        beyond = (aims - positions) * (not self.responses.discrete.support.are_facets)
        if beyond.any():  # a source that meets the rim slides along it
            walls = along(beyond, each)
            ways = np.pad(positions - fit.positions, ((0, 0), (0, each))).ravel()
            step = walls.T @ (walls @ ways)
            step += fit.inverse(damping, np.vstack([fit.ties, walls])) @ (pull - fit.gram @ step)
            positions = self.region.nearest(fit.positions + step.reshape(count, -1)[:, :dim])
        return positions, float(step @ (2 * pull - fit.gram @ step))


def along(directions: np.ndarray, components: int) -> np.ndarray:
    """Return, for each source whose direction is not 0, the row that measures its move along it."""
    (count, dim), lengths = directions.shape, np.linalg.norm(directions, axis=1)
    (sources,) = np.nonzero(lengths)
    rows = np.zeros((len(sources), count, dim + components))
    rows[np.arange(len(sources)), sources, :dim] = directions[sources] / lengths[sources, None]
    return rows.reshape(len(sources), count * (dim + components))


def restricted_inverse(gram: np.ndarray, squares: np.ndarray, ties: np.ndarray) -> np.ndarray:
    """Invert a Gram matrix on the null space of the ties. `squares` give each unknown's scale."""
    scales = 1 / np.sqrt(np.where(squares > 0, squares, 1.0))
    free = scales[:, None] * np.linalg.qr((ties * scales).T, mode="complete")[0][:, len(ties) :]
    values, vectors = np.linalg.eigh(free.T @ gram @ free)
    vectors = free @ vectors
    return vectors / np.maximum(values, _SINGULAR * values.max(initial=1.0)) @ vectors.T
