"""The best positions of a few sources in time. Their histories follow from those, linearly.

A history is held smooth by a small H1 penalty, whose factor makes the data most likely.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.sparse import csr_array

from adaptivity.parallel import summed

from ..errors import InputError
from ..geometry.internals import ghosted
from ..inversions.transient.places import PlacesProblem
from ..optimisers.gauss_newton import Proposal, gauss_newton
from .loads import PointLoads
from .noise import Noise
from .region import Region

MOST_ENTRIES = 2e8  # of the responses: readings, times shapes, times a history's values
_SAMPLES, _STARTS = 200, 3  # places that are tried, and those of them that are fitted
_APART = 0.15  # of the region, between those
_SETTLED, _LEAST_DAMPING = 0.02, 1e-8


@dataclass(frozen=True, eq=False)
class Places:
    """Sources with their fit. `matrix` has all factors' columns, above their penalty's rows."""

    positions: np.ndarray
    factors: np.ndarray  # by source
    alpha: float
    matrix: np.ndarray
    moves: np.ndarray  # the readings' derivative by each coordinate of each source
    residual: np.ndarray  # of the data, and then of the penalty's rows
    is_free: np.ndarray  # whether each factor is off its bound

    def __len__(self) -> int:
        return len(self.positions)

    @property
    def cost(self) -> float:
        return float(self.residual @ self.residual)

    @property
    def misfit(self) -> float:
        return float(np.linalg.norm(self.residual[: len(self.moves)]))

    @cached_property
    def jacobian(self) -> np.ndarray:
        """The columns of the positions, and then of the free factors."""
        moves = np.pad(self.moves, ((0, len(self.matrix) - len(self.moves)), (0, 0)))
        return np.hstack([moves, self.matrix[:, self.is_free]])

    @cached_property
    def inverse(self) -> np.ndarray:
        """The covariance of those, for errors of the deviation 1."""
        scales = 1 / np.maximum(np.linalg.norm(self.jacobian, axis=0), 1e-150)
        values, vectors = np.linalg.eigh((self.jacobian * scales).T @ (self.jacobian * scales))
        vectors = scales[:, None] * vectors
        return vectors / np.maximum(values, 1e-14) @ vectors.T

    @property
    def unknowns(self) -> int:
        """How many independent errors the fit follows."""
        rows = self.jacobian[: len(self.moves)]
        return int(np.ceil(np.sum(rows @ self.inverse * rows) - 1e-6))


class PlaceFitter:
    """The fit on one basis. All ranks compute alike."""

    def __init__(self, discrete: PlacesProblem, noise: Noise) -> None:
        self.discrete, self.noise, self.region = discrete, noise, Region(discrete.support)
        self._loads, self._data = PointLoads(discrete), discrete.at_prior.residual
        self._is_signed, simulation = discrete.stated.penalty.nonnegative, discrete.simulation
        self._shapes = ghosted(simulation.evolution.space, simulation.basis.shapes)
        signals, count = discrete.signals(simulation.evolution), len(self._data)
        if count * len(simulation.basis) * signals.shape[1] > MOST_ENTRIES:
            raise InputError(
                f"{count:,} readings are too many to search for places in time; thin or average "
                "them"
            )
        parts = (
            np.tensordot(x.amplitudes, signals, (0, 0)) for x in simulation.adjoints_of_readings()
        )
        self._responses, self.simulation = np.concatenate([*parts], axis=1), simulation

    def best(self, positions: np.ndarray) -> Places:
        """Return the local minimum from these positions, without the sources that stay 0."""
        fit = self.at(self.region.nearest(positions), None)
        for _ in range(2 * bool(len(fit))):
            fit = gauss_newton(fit, lambda x: x.cost, self._propose).point
            fit = self.at(fit.positions, None)
        acts = fit.factors.any(axis=1)
        return fit if acts.all() else self.best(fit.positions[acts])

    def with_another(self, fit: Places) -> Places:
        """Return the best fit with one more source, which may lie anywhere in the region."""
        places = self.region.samples(_SAMPLES)
        columns = self._columns(self._loads.rough(places, self.discrete.dynamics.space))
        known = np.linalg.qr(fit.matrix[: len(self._data), fit.is_free])[0]
        rest, found = self._data - known @ (known.T @ self._data), []
        misfits = np.array(
            [self._solved(x - known @ (known.T @ x), rest, None, 1)[3] for x in columns]
        )
        for _ in range(_STARTS):
            start = places[misfits.argmin()]
            found.append(self.best(np.vstack([fit.positions, start])))
            misfits[np.linalg.norm(places - start, axis=1) <= _APART * self.region.extent] = np.inf
            if self.noise.explains(found[-1].misfit, found[-1].unknowns) or np.isinf(misfits).all():
                break
        return min(found, key=lambda x: x.misfit)

    def _columns(self, loads: csr_array) -> np.ndarray:
        """Return the readings by load, reading and factor."""
        products = summed(self.discrete.comm, loads @ self._shapes[: loads.shape[1]])
        return np.tensordot(products, self._responses, 1)

    def at(self, positions: np.ndarray, alpha: float | None) -> Places:
        """Return the best factors for these positions. Without an alpha, take the likeliest."""
        (count, dim), (_, readings, each) = positions.shape, self._responses.shape
        jets: np.ndarray = np.empty((0, readings, each))
        if count:
            jets = self._columns(self._loads.at(positions, self.discrete.dynamics.space))
        jets = jets.reshape(count, 1 + dim, readings, each)
        columns = jets[:, 0].swapaxes(0, 1).reshape(readings, count * each)
        matrix, factors, alpha, _ = self._solved(columns, self._data, alpha, count)
        moves = np.einsum("sanf,sf->nsa", jets[:, 1:], factors.reshape(count, each)).reshape(
            readings, count * dim
        )
        residual = np.pad(self._data, (0, len(matrix) - readings)) - matrix @ factors
        is_free = (factors != 0) | (not self._is_signed)
        return Places(
            positions, factors.reshape(count, each), alpha, matrix, moves, residual, is_free
        )

    def _solved(
        self, columns: np.ndarray, data: np.ndarray, alpha: float | None, count: int
    ) -> tuple[np.ndarray, np.ndarray, float, float]:
        """Return the matrix with its penalty's rows, the best factors, alpha, and the misfit."""
        from scipy.optimize import nnls  # slow to import

        if not count:
            return columns, np.empty(0), 0.0, float(np.linalg.norm(data))
        rows = np.kron(np.eye(count), self.discrete.roughness)
        if alpha is None:
            alpha = _likeliest_alpha(columns, rows, data) if len(rows) else 0.0
        matrix, padded = np.vstack([columns, np.sqrt(alpha) * rows]), np.pad(data, (0, len(rows)))
        scales = 1 / np.maximum(np.linalg.norm(matrix, axis=0), 1e-150)
        solve = (
            (lambda *x: nnls(*x, maxiter=30 * len(scales))) if self._is_signed else np.linalg.lstsq
        )
        factors = scales * solve(matrix * scales, padded)[0]
        return matrix, factors, alpha, float(np.linalg.norm(data - columns @ factors))

    def _propose(self, fit: Places, gain: float) -> Proposal[Places]:
        """Propose a step of the positions. A shorter one is more damped."""
        moves, free = np.split(fit.jacobian, [fit.moves.shape[1]], axis=1)
        axes = np.linalg.qr(free)[0]
        moves = moves - axes @ (axes.T @ moves)
        gram, pull = moves.T @ moves, moves.T @ fit.residual

        def step(damping: float) -> tuple[np.ndarray, float]:
            damped = gram + (damping * gram.diagonal().max() + 1e-300) * np.eye(len(gram))
            aims = fit.positions + np.linalg.solve(damped, pull).reshape(fit.positions.shape)
            change = ((positions := self.region.nearest(aims)) - fit.positions).ravel()
            return positions, float(change @ (2 * pull - gram @ change))

        def trial(share: float) -> tuple[Places, float]:
            positions, promise = step(_LEAST_DAMPING / share**4)
            return self.at(positions, fit.alpha), promise

        least = (_SETTLED * self.noise.deviation(fit.misfit, fit.unknowns)) ** 2
        promise = step(_LEAST_DAMPING)[1]
        return Proposal(promise, 0 <= promise < least or gain < 10 * least, trial)


def _likeliest_alpha(columns: np.ndarray, rows: np.ndarray, data: np.ndarray) -> float:
    """Return the alpha under which the data are most likely, with errors of any one size."""
    root = np.linalg.qr(rows, mode="r")
    axes, sizes, _ = np.linalg.svd(
        scipy.linalg.solve_triangular(root, columns.T, trans="T").T, full_matrices=False
    )
    parts = np.square(axes.T @ data)
    alphas = (sizes[0] ** 2 or 1.0) * np.logspace(-12, 2, 57)
    shares = alphas[:, None] / (alphas[:, None] + sizes**2)
    left = max(data @ data - parts.sum(), 0.0) + shares @ parts + 1e-300
    return float(alphas[np.argmin(len(data) * np.log(left) - np.log(shares).sum(axis=1))])
