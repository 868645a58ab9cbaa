"""What every penalty provides."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
from firedrake import Cofunction, Function
from pyadjoint import ReducedFunctional

from adaptivity.mesh.domain import Selection

from ..discrete.discretisation import Discretisation
from ..discrete.forward import ForwardMap
from ..discrete.sources.base import Unknowns
from ..discrete.weights import SENSITIVITY
from ..enclosures.bound import Bound
from ..enclosures.enclosure import Enclosure
from ..errors import InputError
from ..estimators.residual import Residuals
from ..fem.density import Density
from ..fem.load import Load
from ..functions.coefficients import Coefficient
from ..functions.conversion import coefficient
from ..geometry.ranges import maximum_bound
from ..geometry.simplices import Simplices
from ..geometry.triangulation import as_function, in_lagrange_elements
from ..optimisers.goal import Goal
from ..optimisers.reduced import reduced_functional
from ..statement.places import Place


@dataclass(frozen=True, eq=False)
class Adjoint:
    """What is known of the exact adjoint ŵ on the source's support, for one source u."""

    support: Simplices
    polynomials: np.ndarray  # the enriched adjoint
    enclosure: Enclosure  # bounds its error
    weight: np.ndarray
    source: Load
    norm: float  # of the source, with that weight
    pairing: Bound  # an upper bound on <u, ŵ>, less <u, enriched adjoint>
    depth: int  # how often polynomials may be subdivided


@dataclass(frozen=True, eq=False)
class Conjugate:
    """R*(κ ŵ) <= κ linear + κ² quadratic / 2 for 0 <= κ <= limit.

    `gap` shows where R(u) + R*(ŵ) - <u, ŵ> arises, and `error` what ŵ's enclosure adds to it.
    """

    gap: Bound
    error: Bound
    linear: float = 0.0
    quadratic: float = 0.0
    limit: float = np.inf


class Penalty(ABC):
    name: ClassVar[str]
    may_cost_nothing: ClassVar[bool] = False  # whether R can be 0 at an exact fit

    def __init__(
        self,
        *,
        region: Selection | None = None,
        boundary: Selection | None = None,
        nonnegative: bool = False,
        weight: Any = 1,
    ) -> None:
        self.place, self.nonnegative = Place(region, boundary), nonnegative
        if isinstance(weight, str) and weight != SENSITIVITY:
            raise InputError(f"weight must be a function or {SENSITIVITY!r}, not {weight!r}")
        self.weight: Coefficient | str = (
            weight if isinstance(weight, str) else coefficient(weight, "the weight", "positive")
        )

    @abstractmethod
    def norm(self, source: Load, weight: Function, support: Simplices) -> float:
        """The penalty's own norm of a source, or an upper bound on it."""

    @abstractmethod
    def value(self, norm: float, alpha: float) -> float:
        """R of a source with this norm."""

    @abstractmethod
    def conjugate(self, adjoint: Adjoint, alpha: float) -> Conjugate: ...

    @abstractmethod
    def unknowns(self, discretisation: Discretisation) -> Unknowns: ...

    @abstractmethod
    def minimise(
        self, discretisation: Discretisation, alpha: float, goal: Goal
    ) -> tuple[Function | Cofunction, int]:
        """The discrete minimiser, and the iterations that it took."""

    @abstractmethod
    def natural_alpha(self, discretisation: Discretisation) -> float:
        """An alpha at which the source starts to explain the data."""

    @abstractmethod
    def residual_estimate(self, residuals: Residuals, alpha: float) -> tuple[Bound, Bound]:
        """The paper's explicit estimates of J_h - J and of |C y_h - C y|², all constants 1."""

    def limits(self, alpha: float) -> tuple[float, float]:
        """The least and the largest value that a density may have."""
        return 0.0 if self.nonnegative else -np.inf, np.inf

    def check(self, discretisation: Discretisation) -> None:
        """Refuse, or warn of, a problem that does not suit this penalty."""
        forward = discretisation.forward
        if self.nonnegative and forward.floating and forward.demand <= 0:
            raise InputError(
                "with Neumann conditions all round, a nonnegative source needs a net outflow to "
                "balance it; allow both signs, or add a reaction or a Dirichlet or Robin side"
            )

    def functional(self, discretisation: Discretisation, alpha: float) -> ReducedFunctional:
        """The differentiable part of the discrete cost."""
        return reduced_functional(discretisation.forward)

    def zero(self, discretisation: Discretisation) -> Function | Cofunction:
        return as_function(discretisation.forward.unknowns.space, 0.0)

    def load(self, source: Any, support: Simplices) -> Load:
        """B source, for a Function of degree 3 or less on the support's mesh."""
        if not isinstance(source, Function) or source.ufl_shape:
            raise InputError(f"the {self.name} penalty needs its source as a scalar Function")
        if source.ufl_element().embedded_superdegree > 3:
            raise InputError("the source must have degree 3 or less; interpolate it first")
        source = in_lagrange_elements(source, "the source")
        return Load((Density.exact(support, support.trace(source)),))

    def require_feasible(self, source: Load, alpha: float) -> None:
        for density in source.densities if self.nonnegative else ():
            peak = maximum_bound(density.simplices, density.polynomials, signed=True)
            if maximum_bound(density.simplices, -density.polynomials) > 1e-12 * peak:
                raise InputError("the source must be nonnegative")

    def lagrangian(self, source: np.ndarray, adjoint: np.ndarray) -> np.ndarray:
        """The density of R(u) - u w where u is optimal for w, as a moving boundary sees it."""
        return -source * adjoint

    def source_error(self, gap: float, alpha: float) -> float | None:
        """A bound on the distance to the exact minimiser, in the penalty's norm."""
        return None

    def point_sources(self, source: Load, size: float) -> list[tuple[np.ndarray, float]] | None:
        """Positions and weights, if sources are made of them. `size` is the domain's diameter."""
        return None


def balanced_level(forward: ForwardMap) -> float:
    """The constant density that balances the flux of a floating equation; else 0."""
    return forward.demand / forward.comm.allreduce(forward.unknowns.masses.sum())
