"""What every penalty provides on one mesh."""

from abc import ABC, abstractmethod
from copy import copy
from functools import singledispatch
from typing import Any, ClassVar, Self

import numpy as np
import ufl
from firedrake import Function
from pyadjoint import ReducedFunctional

from ..discrete.discretisation import Discretisation
from ..errors import InputError
from ..fem.load import Load
from ..forward.base import LeastSquares
from ..optimisers.bounds import roomy_bounds
from ..optimisers.goal import Goal, Minimum
from ..optimisers.normal_solvers import NormalSolvers
from ..optimisers.program import Values
from ..optimisers.reduced import Differentiable, cost_functional
from ..results.findings import Found, FoundDensity
from ..statement.penalties import Constraints
from ..unknowns.base import UnknownSpace
from ..unknowns.densities import DensitySpace
from ..unknowns.limits import Limits


class DiscretePenalty(ABC):
    """A penalty R on one mesh, with the bounds on the unknown.

    A subclass provides `norm`, `value`, `minimise` and `natural_alpha`, and `form` if R is smooth.
    `degree` is that of an unknown without bounds. `bounds` are the user's, less the prior, and
    include the sign; they are None if the user gives no more than a sign.
    """

    # If R can be 0 at an exact fit, a cost below tolerance^this of the zero source's counts as 0.
    floor_power: ClassVar[float] = np.inf
    selects: ClassVar[bool] = False  # whether alpha decides which unknowns are free at all
    frees_constants: ClassVar[bool] = False  # whether a constant costs nothing
    # Whether R depends on the function alone. One that depends on its nodes changes with the mesh.
    is_of_function: ClassVar[bool] = True

    def __init__(
        self, stated: Any, discrete: Discretisation, bounds: Limits | None, degree: int
    ) -> None:
        self.stated, self.support, self.comm = stated, discrete.support, discrete.comm
        self.bounds = bounds if bounds and bounds.is_bounded else None
        self.weight = discrete.penalty_weight
        self.space: Any = self.make_space(discrete, degree)

    def make_space(self, discrete: Discretisation, degree: int) -> UnknownSpace:
        """Return the space of the unknown. Bounds at nodes hold between them up to degree 1."""
        return DensitySpace(self.support, 1 if self.box(1.0).is_bounded else degree)

    def with_weight(self, weight: Function) -> Self:
        """Return this penalty with another weight. Nothing must have been computed with it yet."""
        other = copy(self)
        other.weight = weight
        return other

    @abstractmethod
    def norm(self, source: Load, weight: Function) -> float:
        """Return the size of a source of which R is a function, or an upper bound on it."""

    def norm_of(self, values: np.ndarray) -> float:
        """Return the norm of the source that has these unknowns."""
        return self.norm(self.space.load(self.space.source(values)), self.weight)

    @abstractmethod
    def value(self, norm: float, alpha: float) -> float:
        """Return R for a source with this norm."""

    def form(self, source: Function, alpha: float) -> ufl.Form | None:
        """Return the smooth part of R, which the ReducedFunctional adds to the misfit."""
        return None

    @abstractmethod
    def minimise(self, solvers: NormalSolvers, alpha: float, goal: Goal) -> Minimum:
        """Minimise R plus the linearised misfit `solvers.model`."""

    @abstractmethod
    def natural_alpha(self, model: LeastSquares) -> float:
        """Return an alpha at which the source starts to explain the data."""

    def largest_alpha(self) -> float:
        """Return the alpha above which no source is feasible."""
        return np.inf

    def functional(self, misfit: Differentiable, alpha: float) -> ReducedFunctional:
        """Return the misfit plus the smooth part of R."""
        return cost_functional(misfit, lambda source: self.form(source, alpha))

    def constant_bounds(self, alpha: float) -> tuple[float, float]:
        """Return the least and the largest density that the penalty allows, beside `bounds`."""
        return 0.0 if self.stated.nonnegative and self.bounds is None else -np.inf, np.inf

    def box(self, alpha: float) -> Limits:
        """Return all bounds together."""
        own = Limits.constant(self.support, *self.constant_bounds(alpha))
        return own if self.bounds is None else own.meet(self.bounds)

    def program_bounds(
        self, model: LeastSquares, alpha: float, size: float
    ) -> tuple[Values, Values, Values, float]:
        """Return a program's `lower`, `upper`, `centre` and `size`, which is a typical source's."""
        if self.bounds is not None:
            return *roomy_bounds(self.space, self.box(alpha), size, model.balance), size
        centre = model.balancing_level or self.stated.nonnegative * size
        return *self.constant_bounds(alpha), centre, size

    def feasible(self, values: Values, alpha: float = 1.0) -> np.ndarray:
        """Return the nearest unknowns within all bounds."""
        values = values + 0 * self.space.masses
        if self.bounds is None:
            return np.clip(values, *self.constant_bounds(alpha))
        return np.clip(values, *self.box(alpha).inner(self.space))

    def resting(self, model: LeastSquares) -> np.ndarray | None:
        """Return the unknowns that a very large alpha gives, if they are known."""
        values = 0 * self.space.masses
        if self.bounds is not None:
            values = values.clip(*self.bounds.inner(self.space))
        return None if model.balance.excess(values * self.space.masses) else values

    def finding(self, source: Load) -> Found:
        """Return what a result says of a source."""
        return FoundDensity()

    def review(self, discrete: Discretisation) -> None:  # noqa: B027 - it is optional
        """Refuse, or warn of, data that do not suit this penalty."""


@singledispatch
def discretise_penalty(
    stated: Constraints, discrete: Discretisation, bounds: Limits | None, degree: int
) -> DiscretePenalty:
    """Put a penalty on a mesh. Each kind of penalty registers the class that does so."""
    raise InputError(
        f"{stated.name} have no alpha and no convex cost; only `solve` applies to them"
    )
