"""What every space of unknowns provides."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from firedrake import Cofunction, Function

from ..errors import InputError
from ..fem.load import Load
from ..fem.matrices import Matrix
from ..geometry import bernstein
from ..geometry.internals import Space, in_lagrange_elements, owned, writable
from ..geometry.simplices import Simplices
from ..quadrature.density import Density


class UnknownSpace(ABC):
    """The space of a discrete unknown, which is the `live` owned values of a Function.

    The other values lie off the `support`, and stay 0.
    """

    space: Space
    live: np.ndarray
    masses: np.ndarray  # the integral of each basis function
    volumes: np.ndarray  # the share of the support that each one stands for

    def __init__(self, support: Simplices) -> None:
        self.support, self.grid, self.comm = support, support.grid, support.comm

    def coupling(self, states: Space) -> Matrix:
        """Return B*, whose rows are the loads of the basis functions on a scalar state's space."""
        raise InputError("this kind of unknown is no source in a scalar equation")

    def load(self, source: Any) -> Load:
        """Return a source as a measure. It may come from this space or from another program."""
        return density_load(source, self.support)

    @abstractmethod
    def means(self, values: np.ndarray) -> np.ndarray:
        """Return the mean density on each simplex, which can be carried to a finer mesh."""

    @abstractmethod
    def from_means(self, means: np.ndarray) -> np.ndarray:
        """Return unknowns with about these mean densities."""

    def least_above(self, at_corners: np.ndarray) -> np.ndarray:
        """Return the least unknowns that lie above a function which is linear on each simplex."""
        raise InputError("this kind of source takes no prior and no bounds")

    def function(self, values: np.ndarray | float, dual: bool = False) -> Function:
        function = Function(self.space.dual() if dual else self.space, name="source")
        writable(function)[self.live] = values
        return function

    def values(self, function: Function | Cofunction) -> np.ndarray:
        return owned(function)[self.live]

    def source(self, values: np.ndarray | float) -> Function | Cofunction:
        """Return the unknown in the form in which a result holds it."""
        return self.function(values)


def density_load(source: Any, support: Simplices) -> Load:
    """Return the part of a Function that lies on the support, as a measure."""
    if not isinstance(source, Function) or source.ufl_shape:
        raise InputError("this penalty needs its source as a scalar Function")
    if source.ufl_element().embedded_superdegree > bernstein.CUBIC:
        raise InputError("the source must have degree 3 or less; interpolate it first")
    source = in_lagrange_elements(source, "the source")
    return Load((Density.exact(support, support.trace(source)),))
