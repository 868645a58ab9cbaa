"""How many fixed dipoles a window needs. A bad channel is no reason for one more."""

import numpy as np

from .fit import Fit
from .selection import SourceSelection
from .window_fit import WindowFit, WindowFitter

_LOUD = 2.5  # times the typical channel's residual
_MOST_MUTED = 0.2  # of the channels


class WindowSelection(SourceSelection):
    _fitter: WindowFitter

    def _added(self, fit: Fit) -> Fit:
        """Add a dipole, but first mute each channel whose loss gains more than that dipole would.

        Both free one number at each instant, so the two gains are comparable.
        """
        responses, noise = self._fitter.responses, self._noise
        while True:
            larger, channel = super()._added(fit), self._loudest(fit)
            if channel is None:
                return larger
            fitter = self._fitter.without(channel)
            quiet = fitter.best(fit.positions)
            unknowns = fit.unknowns + self._freedom_of_one(fit)
            is_clear = noise.needs(quiet.misfit, unknowns, fit.misfit, fit.unknowns)
            if not (is_clear and quiet.misfit < larger.misfit):
                return larger
            responses.muted.append(channel)
            self._fitter, fit = fitter, quiet

    def _loudest(self, fit: Fit) -> int | None:
        """Return the channel whose residuals stand out most, if any does and may be muted."""
        window, muted = self._fitter.responses.window, self._fitter.responses.muted
        counts = np.count_nonzero(window.weights, axis=0)
        squares = np.square(fit.residual).reshape(window.weights.shape).sum(axis=0) / counts.clip(1)
        free = squares * [not window.sensors.keeps(name) for name in window.names]
        has_room = len(muted) + np.count_nonzero(counts == 0) + 1 <= _MOST_MUTED * len(counts)
        return (
            int(free.argmax()) if has_room and free.max() > _LOUD**2 * np.median(squares) else None
        )

    def _outliers(self, fit: Fit) -> list[int]:
        return []

    def _unknowns_beside(self, fit: Fit, smaller: Fit) -> int:
        return smaller.unknowns + self._freedom_of_one(fit) * (len(fit) - len(smaller))

    def _freedom_of_one(self, fit: Fit) -> int:
        """Return what a further dipole gains from noise alone, in its best place and direction.

        That is about the largest eigenvalue of a Wishart matrix, for its instants and its freedom.
        """
        instants, dim = self._fitter.responses.window.acts.sum(), fit.positions.shape[1]
        return int((np.sqrt(instants) + np.sqrt(2 * dim)) ** 2)

    def _losses(self, fit: Fit) -> np.ndarray:
        assert isinstance(fit, WindowFit)
        return (fit.histories**2 / np.where(fit.variances > 0, fit.variances, np.inf)).sum(axis=0)

    def _gains(self, fit: Fit) -> np.ndarray:
        """Return how much of the residual the best dipole at each place explains."""
        responses, leads = self._fitter.responses, self._scan[1]
        weights = responses.window.weights
        typical, residual = weights.mean(axis=0), fit.residual.reshape(weights.shape)
        known = np.einsum("scn,sc->sn", responses.at(fit.positions)[:, 0], fit.strengths)
        known = np.vstack([known, np.ones((responses.floats, len(typical)))])
        mixing = responses.window.mixed(np.diag(typical)[None], typical[None])[0]
        known, leads = known @ mixing.T, leads @ mixing.T
        rest = leads - leads @ np.linalg.pinv(known) @ known
        # Right beside another dipole, what is left is only the error of the mesh.
        floor = 1e-4 * np.square(leads).sum(axis=(1, 2))[:, None, None] + 1e-300
        roots = np.linalg.cholesky(rest @ rest.mT + floor * np.eye(rest.shape[1]))
        axes, residual = np.linalg.solve(roots, rest), residual[responses.window.acts]
        return np.linalg.eigvalsh(axes @ (residual.T @ residual) @ axes.mT)[:, -1]
