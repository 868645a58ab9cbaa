"""What the optimisers need of any forward map."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from adaptivity.parallel import anywhere, total

from ..physics.nullspace import NullSpace
from ..unknowns.base import UnknownSpace


class Forward(Protocol):
    """A map F from the unknown to a vector of data."""

    @property
    def space(self) -> UnknownSpace:
        """The space of the unknown."""

    def at(self, values: np.ndarray) -> "Linearisation":
        """Solve the equation for this value of the unknown."""


class LinearStep(NamedTuple):
    """A Gauss-Newton step: the minimiser of a linearised problem, and the way towards it."""

    target: np.ndarray
    misfit_term: float  # half the squared linearised misfit at the target
    residual: Callable[[], np.ndarray]  # gives the linearised residual there
    taken: Callable[[float], "Linearisation"]  # gives the forward map after a share of the step


class Linearisation(ABC):
    """A forward map at one value of the unknown, with its derivative J there. It is immutable.

    A subclass provides the four attributes, and `apply` and `adjoint`.
    """

    forward: Forward
    values: np.ndarray
    residual: np.ndarray  # the data less F(values)
    misfit: float  # its norm

    @property
    def value(self) -> float:
        """The cost without the penalty."""
        return self.misfit**2 / 2

    @abstractmethod
    def apply(self, direction: np.ndarray) -> np.ndarray:
        """Return J direction, the change of the predicted data."""

    @abstractmethod
    def adjoint(self, vector: np.ndarray) -> np.ndarray:
        """Return J* vector, for a vector of data."""

    def second_order(self, direction: np.ndarray) -> np.ndarray:
        """Return what the Hessian of half the squared misfit has beyond J* J, times a direction.

        That is -(residual, F''[direction, ·]), which is 0 for a linear map.
        """
        return 0 * direction

    @property
    def exact(self) -> "Linearisation":
        """This linearisation, with any reduced basis adapted to its values, however far off."""
        return self

    def least_squares(self) -> "LeastSquares":
        """Return the linearised misfit. A subclass may give one that is faster to minimise."""
        return MatrixFree(self)

    def step(self, minimise: Callable[["LeastSquares"], np.ndarray]) -> LinearStep:
        """Return the step to the unknown that `minimise` finds for the linearised misfit."""
        model = self.least_squares()
        target = minimise(model)
        change = target - self.values
        return LinearStep(
            target,
            model.value(target),
            lambda: self.residual - self.apply(change),
            lambda share: self.forward.at(self.values + share * change),
        )


class LeastSquares(ABC):
    """The quadratic f(u) = |r - J (u - m)|² / 2, for a forward map with the residual r at m."""

    balance = NullSpace()  # under which u must have a given total
    # Columns G with G Gᵀ near J* J, if a posterior has found them. They precondition its fit.
    sketched: np.ndarray | None = None

    def __init__(self, at: Linearisation) -> None:
        self.space, self.comm = at.forward.space, at.forward.space.comm
        self.origin, self.residual, self.origin_value = at.values, at.residual, at.misfit**2 / 2
        self._last: tuple[np.ndarray, tuple[float, np.ndarray]] | None = None

    @abstractmethod
    def adjoint(self, vector: np.ndarray) -> np.ndarray:
        """Return J* vector, for a vector of data."""

    @abstractmethod
    def normal(self, direction: np.ndarray) -> np.ndarray:
        """Return J* J direction."""

    def normals(self, directions: np.ndarray) -> np.ndarray:
        """Return J* J times each column."""
        return np.transpose([*map(self.normal, directions.T)])

    def absorbed(self, change: np.ndarray) -> float:
        """Return a change of the data times what the fit follows of it with the unknown held."""
        return 0.0

    def value(self, values: np.ndarray) -> float:
        return self._evaluated(values)[0]

    def gradient(self, values: np.ndarray) -> np.ndarray:
        return self._evaluated(values)[1]

    def hessian(self, values: np.ndarray, direction: np.ndarray) -> np.ndarray:
        return self.normal(direction)

    @cached_property
    def zero_cost(self) -> float:
        """The value at u = 0, which sets the scale of all tolerances."""
        return (
            self.value(0 * self.origin) if anywhere(self.comm, self.origin) else self.origin_value
        )

    @cached_property
    def zero_gradient(self) -> np.ndarray:
        return self.gradient(0 * self.origin)

    @cached_property
    def origin_gradient(self) -> np.ndarray:
        return -self.adjoint(self.residual)

    @property
    def balancing_level(self) -> float:
        """The constant density that has the total which a floating equation demands."""
        return self.balance.demand / total(self.comm, self.space.masses)

    @property
    def state_size(self) -> int:
        """The number of the state's unknowns, as a measure of how fine the mesh is."""
        return self.space.space.dim()

    def _evaluated(self, values: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient.

        Both are kept, since pyadjoint asks for them in turn.
        """
        if not anywhere(self.comm, change := values - self.origin):
            return self.origin_value, self.origin_gradient
        if self._last is None or anywhere(self.comm, values != self._last[0]):
            self._last = values, self._after(change)
        return self._last[1]

    def _after(self, change: np.ndarray) -> tuple[float, np.ndarray]:
        """Return the value and the gradient at the origin plus a change."""
        gradient, curved = self.origin_gradient, self.normal(change)
        value = self.origin_value + total(self.comm, change * (gradient + curved / 2))
        return value, gradient + curved


class MatrixFree(LeastSquares):
    """A linearised misfit of which only products with J and J* are known."""

    def __init__(self, at: Linearisation) -> None:
        super().__init__(at)
        self._at = at

    def adjoint(self, vector: np.ndarray) -> np.ndarray:
        return self._at.adjoint(vector)

    def normal(self, direction: np.ndarray) -> np.ndarray:
        return self._at.adjoint(self._at.apply(direction))


class Misfit:
    """Half the squared misfit of a forward map, as a function of the unknown.

    The value comes from the state, and the derivatives from the very least-squares problem that
    the optimisers get. A Taylor test of this function therefore checks what a run uses.
    """

    def __init__(self, forward: Forward) -> None:
        self.space, self._forward = forward.space, forward
        self._last: tuple[Linearisation, LeastSquares] | None = None

    def value(self, values: np.ndarray) -> float:
        return self._at(values)[0].value

    def gradient(self, values: np.ndarray) -> np.ndarray:
        return self._at(values)[1].gradient(values)

    def hessian(self, values: np.ndarray, direction: np.ndarray) -> np.ndarray:
        at, model = self._at(values)
        return model.normal(direction) + at.second_order(direction)

    def _at(self, values: np.ndarray) -> tuple[Linearisation, LeastSquares]:
        if self._last is None or anywhere(self.space.comm, values != self._last[0].values):
            at = self._forward.at(values)
            self._last = at, at.least_squares()
        return self._last
