"""A fit on one mesh, with its covariance and with what the mesh lacks for it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from ..printing import counted
from .fit import Fit
from .noise import Noise
from .responses import Responses

# Limits on the mesh's error. It is also corrected for, which leaves far less.
_SHIFT = {1: 0.25, 2: 0.25, 3: 1.0}  # standard deviations, in any direction of the parameters
_CHANGE = 0.3  # of the noise level
_VAGUE = 0.1  # of the domain: over so large a deviation, a fit is far from linear


class Error(Protocol):
    """What the mesh gets wrong of a fit's data, as `MeshError` describes it."""

    change: np.ndarray
    doubt: np.ndarray

    @property
    def energies(self) -> np.ndarray: ...

    def indicators(self, direction: np.ndarray) -> np.ndarray: ...


@dataclass(frozen=True, eq=False)
class Located:
    """The sources on one mesh, fitted to the data less the mesh's `error`."""

    responses: Responses
    noise: Noise
    fit: Fit
    error: Error
    tolerance: float | None  # of the cost, if the user gives one

    @property
    def deviation(self) -> float:
        return self.noise.deviation(self.fit.misfit, self.fit.unknowns)

    @property
    def resolution(self) -> float:
        """The deviation of the data along a direction of the parameters."""
        return self.deviation

    @property
    def explains(self) -> bool:
        return self.noise.explains(self.fit.misfit, self.fit.unknowns)

    @cached_property
    def covariance(self) -> np.ndarray:
        """The covariance sigma² (JᵀJ)⁻¹ of the parameters."""
        return self.deviation**2 * self.fit.inverse()

    @cached_property
    def shift(self) -> float:
        """By how many standard deviations the mesh may move the parameters."""
        return self.responses.norm(self._followed) / self.resolution

    @property
    def shortfall(self) -> float:
        return max(self._shortfalls)

    @property
    def note(self) -> str | None:
        """A warning to the user about what the deviations alone do not make plain, if
        one is due.
        """
        fit, dim = self.fit, self.fit.positions.shape[1]
        if not len(fit):
            return None
        variances = self.covariance.diagonal().reshape(len(fit), -1)[:, :dim].max(axis=1)
        limit = _VAGUE * self.responses.discrete.grid.domain.extent
        if vague := int((variances > limit**2).sum()):
            return (
                f"the data do not fix the place of {counted(vague, 'source')}, so the deviations "
                "are only a hint; fit fewer sources, or give more readings"
            )
        if self.noise.size > self.noise.floor or not self.explains:
            return None
        share = self.noise.floor / self.responses.norm(self.responses.data)
        return (
            f"the noise is taken as {100 * share:.2g}% of the data, the least that the fit resolves"
        )

    def indicators(self) -> np.ndarray:
        """Return cell indicators for the part of the doubt that moves the sources, and for
        all of it.
        """
        parts = self._followed, self.error.doubt
        sizes = [self.responses.norm(x) or 1.0 for x in parts]
        weights = np.square(self._shortfalls) / sizes
        return self.error.indicators(weights[0] * parts[0] + weights[1] * parts[1])

    @cached_property
    def _followed(self) -> np.ndarray:
        """The part of the doubt that other parameters would cause too."""
        fit = self.fit
        pull = self.responses.products(fit.jacobian, self.error.doubt[None])[:, 0]
        return fit.inverse() @ pull @ fit.jacobian

    @property
    def _shortfalls(self) -> tuple[float, float]:
        norm, misfit = self.responses.norm, max(self.fit.misfit, self.noise.floor)
        whole = norm(self.error.doubt) / (_CHANGE * max(self.noise.size, misfit))
        if self.tolerance is not None:  # the interval's relative width is 4 change / misfit
            whole = max(whole, 4 * norm(self.error.change) / misfit / self.tolerance)
        return self.shift / _SHIFT[self.responses.discrete.grid.dim], whole
