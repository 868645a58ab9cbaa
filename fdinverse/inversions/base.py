"""What the studies need of a discrete inverse problem, whatever its unknown."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Self

import numpy as np
from firedrake import Cofunction, Function
from pyadjoint import ReducedFunctional

from adaptivity.parallel import summed, total

from ..discrete.discretisation import Discretisation
from ..discrete.review import review_model
from ..errors import InputError
from ..fem.load import Load
from ..forward.base import LeastSquares, Misfit
from ..optimisers.gauss_newton import Descent
from ..optimisers.goal import Goal, Minimum
from ..optimisers.normal_solvers import NormalSolvers
from ..optimisers.reduced import Differentiable
from ..penalties.base import DiscretePenalty
from ..results.findings import Found
from ..results.result import Result
from ..results.snapshot import Functions
from ..statement.settings import Settings


@dataclass(frozen=True, eq=False)
class Solution:
    """An unknown with its discrete state and cost.

    `alpha` is None where the unknown is held at rest, as a very large alpha would hold it.
    """

    discrete: "DiscreteProblem"
    penalty: DiscretePenalty
    alpha: float | None
    source: Function | Cofunction  # the unknown, less its prior
    load: Load  # the same as a measure
    state: Function
    residual: np.ndarray  # the data's projection less C state
    misfit: float
    status: Descent = Descent.CONVERGED
    failure: str | None = None  # tells the user why Gauss-Newton is stuck
    departure: float = 0.0  # what the equation's residual costs, if the model has an error

    @property
    def equation_state(self) -> Function:
        """The state that solves the equation for this source."""
        return self.state

    @cached_property
    def source_norm(self) -> float:
        return self.penalty.norm(self.load, self.penalty.weight)

    @property
    def cost(self) -> float:
        penalty = 0.0 if self.alpha is None else self.penalty.value(self.source_norm, self.alpha)
        return self.misfit**2 / 2 + self.departure + penalty

    @property
    def is_converged(self) -> bool:
        return self.status is Descent.CONVERGED


class Optimum(NamedTuple):
    """A solution, with the last convex problem that led to it. That one holds factorisations."""

    solution: Solution
    minimum: Minimum
    model: LeastSquares

    def influence(self, changes: Iterable[np.ndarray]) -> np.ndarray:
        """Return, for each small change of the data, its product with the change of the fit."""
        solve, model = self.minimum.inverse_hessian(), self.model

        def product(change: np.ndarray) -> float:
            load = model.adjoint(change)
            return total(model.comm, load * solve(load)) + model.absorbed(change)

        return np.array([*map(product, changes)])

    def followed(self, changes: Iterable[np.ndarray]) -> np.ndarray:
        """Return the product of each change of the data with the fit's response to each."""
        solve, loads = self.minimum.inverse_hessian(), np.array([*map(self.model.adjoint, changes)])
        return summed(self.model.comm, loads @ np.transpose([*map(solve, loads)]))


class DiscreteProblem(Discretisation, ABC):
    """A discretisation with its unknown and its penalty. It serves every alpha."""

    is_linear: bool  # whether the forward map is, so that the cost is convex
    taylor_size: float = np.inf  # the largest unknown at which a Taylor test is fair
    fits_contacts: Any = False  # whether contacts of electrodes are fitted beside the unknown
    has_taylor_test: Any = True  # whether the cost has two derivatives at the prior
    _large: ClassVar[tuple[str, ...]] = "solvers", "at_prior"  # the caches that `release` frees

    @property
    def curves(self) -> list[np.ndarray]:
        """The time series in the data: each instrument's indices in the residual, earliest first.

        Steady data, fields and films have no such curves, so their list is empty.
        """
        return []

    @cached_property
    @abstractmethod
    def penalty(self) -> DiscretePenalty:
        """The penalty, with the space and the bounds of the unknown."""

    @cached_property
    @abstractmethod
    def at_prior(self) -> Any:
        """The `Linearisation` of the forward map where the unknown is its prior."""

    @abstractmethod
    def minimiser(self, alpha: float, goal: Goal) -> Optimum:
        """Solve the discrete problem for this alpha."""

    @abstractmethod
    def at_rest(self) -> Solution:
        """Return what a very large alpha gives: the prior, as far as the bounds allow."""

    @abstractmethod
    def fits_at_rest(self, misfit: float) -> bool:
        """Return whether even a very large alpha fits that well."""

    @abstractmethod
    def described(self, solution: Solution, noise: float | None) -> tuple[Found, Functions]:
        """Return what a result holds of a solution."""

    def linearisation_of(self, solution: Any) -> Any:
        """Return the forward map's `Linearisation` at a solution."""
        return solution.at

    @abstractmethod
    def solution_at(self, values: np.ndarray) -> Solution:
        """Return the state and the misfit for these unknowns, without a penalty."""

    def foreign_solution(self, source: Any, alpha: float) -> Solution:
        """Return the state and the cost of a source that another program has computed."""
        raise InputError("a coefficient's cost is not convex, and has no certificate; use `solve`")

    @cached_property
    def solvers(self) -> NormalSolvers:
        return NormalSolvers(self.at_prior.least_squares())

    @property
    def model(self) -> LeastSquares:
        """The misfit, linearised at the prior."""
        return self.solvers.model

    @cached_property
    def zero_cost(self) -> float:
        """The cost of the prior."""
        return self.at_prior.misfit**2 / 2

    def cost_floor(self, tolerance: float) -> float:
        """Return the cost below which no relative accuracy is asked, as the optimum may be 0."""
        return tolerance**self.penalty.floor_power * self.zero_cost

    def functional(self, alpha: float) -> ReducedFunctional:
        """Return the differentiable part of the cost."""
        return self.penalty.functional(self.misfit_term, alpha)

    @property
    def misfit_term(self) -> Differentiable:
        """The cost without the penalty, as a function of the unknown."""
        return Misfit(self.at_prior.forward)

    def natural_alpha(self) -> float:
        """Return an alpha at which the unknown starts to explain the data."""
        return (self.zero_cost and self.penalty.natural_alpha(self.model)) or 1.0

    def alpha_towards(self, misfit: float, alpha: float) -> float:
        """Improve a first alpha towards this misfit, if that is cheap."""
        return alpha

    @property
    def is_plain(self) -> bool:
        """Whether it is a steady source in a known model, which the proofs are about."""
        return self.is_linear and self.stated is self.problem

    @property
    def has_few_readings(self) -> bool:
        """Whether it is cheap to see how the fit follows each reading."""
        return self.readings is not None

    def culprits(self, residual: np.ndarray) -> str:
        """Return a clause that names the readings which hold most of the misfit, if a few do."""
        return self.observed.culprits(residual)

    def random_errors(self, like: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """Draw errors for a vector of data `like` this one, with the variance 1."""
        return self.observed.random_errors(random)

    def inner(self, first: np.ndarray, second: np.ndarray) -> float:
        """Return the product of two vectors of data."""
        return self.observed.inner(first, second)

    def with_values(self, values: Mapping[str, float], last: Solution | None = None) -> Self:
        """Return this problem at other values of its parameters, to go on from the `last`."""
        options = {"degree": self.degree, "effort": self.effort}
        other = type(self)(self.stated.with_values(values), self.grid.domain, **options)  # type: ignore[arg-type]
        if last is not None:
            other.start_from(last)
        return other

    @abstractmethod
    def residual_at(self, values: Mapping[str, float], solution: Solution) -> np.ndarray:
        """Return the residual of a solution's unknown at other values of the parameters."""

    def adapt_to(self, solution: Solution) -> bool:
        """Improve the forward map around a solution, and return whether it has changed."""
        return False

    def start_from(self, earlier: Solution | Result) -> None:
        """Note what a coarser mesh or an earlier run has found, before anything is solved."""

    def vertex_limit(self, settings: Settings) -> int:
        return settings.vertex_limit(self.grid.dim)

    def review(self, settings: Settings) -> None:
        """Refuse, or warn of, what was probably not meant. A run calls it on its first mesh."""
        review_model(self)
        self.penalty.review(self)

    def release(self) -> None:
        super().release()
        for name in self._large:
            vars(self).pop(name, None)
