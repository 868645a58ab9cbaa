"""Fixed dipoles in a window: each has one position and one direction, and a free history.

Given the positions, the directions follow by a small Gauss-Newton iteration, and the histories
from a linear fit at each instant. That is variable projection, with Kaufman's Jacobian.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .fit import Fit, Fitter, along, restricted_inverse
from .noise import Noise
from .region import Region
from .window import WindowResponses

_MOST_TURNS = 12
_SETTLED = 1e-2  # standard deviations, that a further turn of the directions would promise
_SINGULAR = 1e-12


@dataclass(frozen=True, eq=False)
class WindowFit(Fit):
    """A fit whose strengths are the moments at their peaks, where each of `histories` is 1."""

    histories: np.ndarray = field(kw_only=True)  # by instant and dipole
    variances: np.ndarray = field(kw_only=True)  # of those, for errors of the deviation 1
    peak_changes: np.ndarray = field(kw_only=True)  # each peak's relative change, by parameter
    samples: int = field(kw_only=True)  # of all histories, and of the muted channels

    @property
    def unknowns(self) -> int:
        return super().unknowns + self.samples


class _Instants(NamedTuple):
    """The linear fit of all instants, for given leads of the dipoles."""

    columns: np.ndarray  # by instant, channel and dipole, and then the level's
    inverses: np.ndarray  # of each instant's Gram matrix
    factors: np.ndarray  # by instant and column
    residual: np.ndarray  # by instant and channel

    def projected(self, tables: np.ndarray) -> np.ndarray:
        """Return tables, by instant, channel and number, without what the histories can fit."""
        return tables - self.columns @ (self.inverses @ (self.columns.mT @ tables))


class WindowFitter(Fitter):
    """The fit of a window, without the channels that are muted."""

    responses: WindowResponses

    def __init__(
        self,
        responses: WindowResponses,
        region: Region,
        noise: Noise,
        data: np.ndarray,
        *muted: int,
    ) -> None:
        super().__init__(responses, region, noise, data)
        window, self._weights = responses.window, responses.window.weights.copy()
        self._weights[:, [*responses.muted, *muted]] = 0
        plain = window.mixed(data.reshape(self._weights.shape), window.weights, 0.5)
        self._table = window.mixed(plain * (self._weights > 0), self._weights)

    def without(self, channel: int) -> "WindowFitter":
        return WindowFitter(self.responses, self.region, self.noise, self._data, channel)

    def _at(self, positions: np.ndarray) -> WindowFit:
        (count, dim), jets = positions.shape, self.responses.at(positions)
        directions, found = self._turned(jets[:, 0])
        peaks = np.abs(found.factors[:, :count]).argmax(axis=0)
        sizes = found.factors[peaks, np.arange(count)]
        sizes = np.where(sizes != 0, sizes, 1.0)
        moments, histories = directions * sizes[:, None], found.factors[:, :count] / sizes
        moves = np.einsum("sacn,sc->san", jets[:, 1:], moments)
        changes = np.hstack([moves, jets[:, 0]])
        jacobian = self._jacobian(changes, histories, found)
        at_peaks = np.einsum("kn,ks,spn->knsp", self._weights[peaks], histories[peaks], changes)
        if count:
            at_peaks = self.responses.window.mixed(at_peaks, self._weights[peaks])
        taken = (found.inverses[peaks] @ found.columns[peaks].mT)[
            np.arange(count), np.arange(count)
        ]
        # A moment's length belongs to its history, so only its direction is a parameter here.
        ties = np.roll(along(moments, dim), dim, axis=1)
        residual, window = found.residual.ravel(), self.responses.window
        return WindowFit(
            positions,
            moments,
            residual,
            float(np.sqrt(residual @ residual + window.scatter)),
            jacobian,
            jacobian @ jacobian.T,
            ties,
            histories=histories,
            variances=np.einsum("tss->ts", found.inverses)[:, :count] / sizes**2,
            peak_changes=-np.einsum("kn,knsp->ksp", taken, at_peaks).reshape(count, 2 * dim * count)
            / sizes[:, None],
            samples=count * int(window.acts.sum())
            + np.count_nonzero(window.weights != self._weights),
        )

    def _turned(self, leads: np.ndarray) -> tuple[np.ndarray, _Instants]:
        """Return the best directions with their fit, starting from dipoles that may turn."""
        count, dim, channels = leads.shape
        free = self._fitted(leads.reshape(count * dim, channels)).factors[:, : count * dim]
        moments = free.reshape(len(free), count, dim).swapaxes(0, 1)
        # The main direction is that of the signals, since noise fills the one that is seen least.
        roots = np.linalg.cholesky(
            leads @ leads.mT
            + _SINGULAR * np.square(leads).sum() * np.eye(dim)
            + 1e-300 * np.eye(dim)
        )
        main = np.linalg.eigh((moments @ roots).mT @ (moments @ roots))[1][:, :, -1:]
        directions = _unit(np.linalg.solve(roots.mT, main)[:, :, 0])
        found = self._fitted(np.einsum("scn,sc->sn", leads, directions))
        for _ in range(_MOST_TURNS if count else 0):
            jacobian = self._jacobian(leads, found.factors[:, :count], found)
            gram, pull = jacobian @ jacobian.T, jacobian @ found.residual.ravel()
            step = restricted_inverse(gram, np.diag(gram), along(directions, 0)) @ pull
            if step @ pull < _SETTLED**2 * np.mean(found.residual**2):
                break
            turned = _unit(directions + step.reshape(count, dim))
            trial = self._fitted(np.einsum("scn,sc->sn", leads, turned))
            if not np.square(trial.residual).sum() < np.square(found.residual).sum():
                break
            directions, found = turned, trial
        return directions, found

    def _fitted(self, leads: np.ndarray) -> _Instants:
        weights, acts = self._weights[:, :, None], self.responses.window.acts[:, None, None]
        columns = np.dstack([weights * acts * leads.T, weights[:, :, : self.responses.floats]])
        columns, table = self.responses.window.mixed(columns, self._weights), self._table
        scales = np.linalg.norm(columns, axis=1, keepdims=True)
        scales = np.where(scales > 0, scales, 1.0)
        inverses = np.linalg.pinv((columns / scales).mT @ (columns / scales), _SINGULAR, True)
        inverses = inverses / scales / scales.mT
        factors = inverses @ (columns.mT @ table[:, :, None])
        return _Instants(columns, inverses, factors[:, :, 0], table - (columns @ factors)[:, :, 0])

    def _jacobian(self, changes: np.ndarray, histories: np.ndarray, found: _Instants) -> np.ndarray:
        """Return a row for each change of each dipole's lead."""
        tables = np.einsum("tn,ts,spn->tnsp", self._weights, histories, changes)
        count = changes.shape[0] * changes.shape[1]
        tables = self.responses.window.mixed(tables, self._weights)
        rest = found.projected(tables.reshape(*self._weights.shape, count))
        return rest.reshape(self._weights.size, count).T


def _unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
