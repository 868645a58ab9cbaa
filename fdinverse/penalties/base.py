"""What every penalty provides on one mesh. Equations are docs/certificate.md's."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import ufl
from firedrake import Function
from pyadjoint import ReducedFunctional

from adaptivity.parallel import anywhere

from ..discrete.discretisation import Discretisation
from ..discrete.forward import ForwardMap
from ..discrete.observations.base import Observed
from ..discrete.sources.densities import DensitySpace
from ..enclosures.bound import Bound
from ..enclosures.enclosure import Enclosure
from ..errors import InputError
from ..fem.load import Load
from ..geometry.ranges import maximum_bound
from ..optimisers.newton import NewtonSteps
from ..optimisers.program import Program

NO_DUAL_BOUND = "the lower end is estimated: this penalty has no dual bound"


@dataclass(frozen=True, eq=False)
class Adjoint:
    """What is known of the exact adjoint ŵ on the source's support, for one source u."""

    polynomials: np.ndarray  # of the cubic adjoint w̃
    enclosure: Enclosure  # bounds ŵ - w̃
    weight: np.ndarray
    source: Load
    norm: float  # of u, with that weight
    pairing: float  # <u, w̃>
    pairing_error: Bound  # at least <u, ŵ - w̃>
    depth: int  # how often polynomials may be subdivided


@dataclass(frozen=True, eq=False)
class Conjugate:
    """R*(κ ŵ) <= κ linear + κ² quadratic / 2 for 0 <= κ <= limit.

    `gap` shows where R(u) + R*(ŵ) - <u, ŵ> arises, and `error` what ŵ - w̃ adds to it.
    """

    gap: Bound
    error: Bound
    linear: float = 0.0
    quadratic: float = 0.0
    limit: float = np.inf


class DiscretePenalty(ABC):
    may_cost_nothing: ClassVar[bool] = False  # whether R can be 0 at an exact fit
    optimal_share: ClassVar[float] = 0.0  # R(u) / <u, w>, where u is optimal for w

    def __init__(self, discretisation: Discretisation) -> None:
        self.stated: Any = discretisation.problem.penalty
        self.comm, self.support = discretisation.comm, discretisation.support
        self.system, self._weight = discretisation.system, discretisation.weight

    @cached_property
    def sources(self) -> Any:
        """Its SourceSpace. Bounds at the nodes hold between them only up to degree 1."""
        bounded = np.isfinite(self.limits(1.0)).any()
        return DensitySpace(self.support, self.system, 1 if bounded else self.system.degree)

    @property
    def has_exact_weight(self) -> bool:
        """Whether the bounds hold for the weight itself, and not just for its interpolant."""
        return self._weight.is_constant

    @property
    def weight(self) -> Function:
        return self._weight.on(self.system)

    @abstractmethod
    def norm(self, source: Load, weight: Function) -> float:
        """The penalty's own norm of a source, or an upper bound on it."""

    @abstractmethod
    def value(self, norm: float, alpha: float) -> float:
        """R of a source with this norm."""

    def form(self, source: Function, alpha: float) -> ufl.Form | None:
        """The smooth part of R, which the ReducedFunctional adds to the misfit."""
        return None

    def limits(self, alpha: float) -> tuple[float, float]:
        """The least and the largest value that a density may have."""
        return 0.0 if self.stated.nonnegative else -np.inf, np.inf

    def constant_limits(self, alpha: float) -> tuple[float, float]:
        """The same for a density that is constant."""
        return self.limits(alpha)

    @abstractmethod
    def program(self, functional: ReducedFunctional, steps: NewtonSteps, alpha: float) -> Program:
        """The functional with its bounds, and with what the Newton steps need to know of R."""

    @abstractmethod
    def natural_alpha(self, forward: ForwardMap) -> float:
        """An alpha at which the source starts to explain the data."""

    def conjugate(self, adjoint: Adjoint, alpha: float) -> Conjugate:
        """A bound on R* for eq. (1). A penalty that has none gets the estimate (13)."""
        peaks = np.abs(adjoint.enclosure.beyond_state).max(axis=1)
        gap = Bound.sum(self.comm, adjoint.source.variation(self.support.grid) * peaks)
        error = adjoint.pairing_error.assuming(NO_DUAL_BOUND)
        linear = adjoint.pairing + error.value + gap.value - self.value(adjoint.norm, alpha)
        return Conjugate(gap, error, linear=linear, limit=1.0)

    def source_error(self, width: float, alpha: float) -> float | None:
        """A bound on the distance to the exact minimiser, in the penalty's norm."""
        return None

    def review(self, observed: Observed) -> None:
        """Refuse, or warn of, data that do not suit this penalty."""
        return None

    def require_feasible(self, source: Load, alpha: float) -> None:
        if not self.stated.nonnegative:
            return
        negative = source.diracs is not None and anywhere(self.comm, source.diracs.weights < 0)
        for density in source.densities:
            peak = maximum_bound(self.support, density.polynomials, signed=True)
            negative |= maximum_bound(self.support, -density.polynomials) > 1e-12 * peak
        if negative:
            raise InputError("the source must be nonnegative")
