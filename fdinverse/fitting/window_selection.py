"""How many fixed dipoles a window needs. A bad channel is no reason for one more."""

import numpy as np

from .fit import Fit
from .selection import SourceSelection
from .window_fit import WindowFit, WindowFitter

_LOUD = 4.0  # times the typical channel's residual, and the noise


def loud_channels(fit: Fit, weights: np.ndarray, sigma: float) -> list[int]:
    """Return the channels whose residuals stand out, the loudest first."""
    counts = np.count_nonzero(weights, axis=0)
    sizes = np.sqrt(np.square(fit.residual).reshape(weights.shape).sum(axis=0) / counts.clip(1))
    order = np.argsort(-sizes, kind="stable")
    return order[sizes[order] > _LOUD * max(float(np.median(sizes[counts > 0])), sigma)].tolist()


class WindowSelection(SourceSelection):
    _fitter: WindowFitter

    def _outliers(self, fit: Fit) -> list[int]:
        sigma = self._noise.size / np.sqrt(self._noise.count)
        return loud_channels(fit, self._fitter.responses.window.weights, sigma) if len(fit) else []

    def _trimmed(self, fit: Fit) -> float:
        loud = self._outliers(fit)
        return self._fitter.without(loud).best(fit.positions).misfit if loud else fit.misfit

    def _unknowns_beside(self, fit: Fit, smaller: Fit) -> int:
        """Count a further dipole as the most that it gains from noise, in its best place.

        That is about the largest eigenvalue of a Wishart matrix, for its instants and its freedom.
        """
        instants, dim = self._fitter.responses.window.acts.sum(), fit.positions.shape[1]
        each = (np.sqrt(instants) + np.sqrt(2 * dim)) ** 2
        return smaller.unknowns + int(each * (len(fit) - len(smaller)))

    def _losses(self, fit: Fit) -> np.ndarray:
        assert isinstance(fit, WindowFit)
        return (fit.histories**2 / np.where(fit.variances > 0, fit.variances, np.inf)).sum(axis=0)

    def _gains(self, fit: Fit) -> np.ndarray:
        """Return how much of the residual a dipole at each place explains, in its best direction."""
        responses, leads = self._fitter.responses, self._scan[1]
        weights = responses.window.weights
        typical, residual = weights.mean(axis=0), fit.residual.reshape(weights.shape)
        known = np.einsum("scn,sc->sn", responses.at(fit.positions)[:, 0], fit.strengths)
        known = typical * np.vstack([known, np.ones((responses.floats, len(typical)))])
        leads = typical * leads
        rest = leads - leads @ np.linalg.pinv(known) @ known
        # Right beside another dipole, what is left is only the error of the mesh.
        floor = 1e-4 * np.square(leads).sum(axis=(1, 2))[:, None, None] + 1e-300
        roots = np.linalg.cholesky(rest @ rest.mT + floor * np.eye(rest.shape[1]))
        axes, residual = np.linalg.solve(roots, rest), residual[responses.window.acts]
        return np.linalg.eigvalsh(axes @ (residual.T @ residual) @ axes.mT)[:, -1]
