"""What the numerics need to know of the data on one mesh."""

from abc import ABC, abstractmethod
from functools import singledispatch

import numpy as np
from firedrake import Function
from mpi4py import MPI
from numpy.random import Generator

from adaptivity.parallel import anywhere

from ..errors import InputError
from ..fem import matrices
from ..fem.load import Load
from ..fem.matrices import Matrix
from ..functions.coefficients import Coefficient
from ..geometry.internals import Space, owned_count
from ..geometry.simplices import Simplices
from ..geometry.triangulation import Triangulation
from ..quadrature.density import Density
from ..quadrature.projection import Effort
from ..statement.data import Data


class Observation(ABC):
    """A linear map C from states to vectors of data, which are weighted by their noise.

    This is all that a forward map needs. The state may be a vector, or lie in any space.
    """

    values: np.ndarray  # the data g
    unresolved: np.ndarray = np.zeros(0)  # each cell's squared norm of what `values` omits of g

    @abstractmethod
    def apply(self, state: Function) -> np.ndarray:
        """Return C state."""

    @abstractmethod
    def adjoint(self, vector: np.ndarray, space: Space) -> np.ndarray:
        """Return C* vector, tested against each owned basis function of the space."""

    def inner(self, first: np.ndarray, second: np.ndarray) -> float:
        """Return the product of two vectors of data. By default each rank holds them whole."""
        return float(first @ second)

    def norm(self, vector: np.ndarray) -> float:
        return float(np.sqrt(max(self.inner(vector, vector), 0)))


class ScalarObservation(Observation):
    """An observation of a scalar state, with what the proofs and the fast solvers need of it.

    Each entry of the `plain` one's C y must be a multiple of a mean of y with nonnegative weights.
    """

    ones: np.ndarray  # C applied to the state 1
    simplices: Simplices  # the cells or facets on which C depends
    gain: float = np.inf  # |C y| <= gain |y| in L2 on those; point values have no such bound
    function: Coefficient | None = None  # g itself, if it is a field
    projection: Density | None = None  # that field's cubics, with the errors of their quadrature
    assumptions: frozenset[str] = frozenset()  # what keeps any bound from being proved
    loose_proof: str | None = None  # what is assumed instead, if a proof may be far too wide
    holders: MPI.Comm = MPI.COMM_SELF  # the ranks over which one vector of data is spread
    mixing_gain = 1.0  # |C y| is at most this times that of the `plain` one

    @property
    def plain(self) -> "ScalarObservation":
        """The observation that divides each reading by its deviation, and does not mix them."""
        return self

    @property
    def peak_gain(self) -> float:
        """A bound on |C y| for any y that lies between -1 and 1."""
        return self.mixing_gain * self.plain.norm(self.plain.ones)

    @abstractmethod
    def load(self, residual: np.ndarray, whole: bool = False) -> Load:
        """Return C* residual as a measure. The `whole` one includes what `values` omits of g."""

    def matrix(self, space: Space) -> Matrix:
        """Return the matrix of C, whose rows are the coordinates that `flat` gives."""
        raise InputError("this kind of data needs a linear Diffusion model")

    def gram(self, space: Space) -> Matrix:
        """Return the matrix of C* C."""
        return matrices.gram(self.matrix(space))

    def adjoint(self, vector: np.ndarray, space: Space) -> np.ndarray:
        return self.load(vector).tested(space)

    def level(self, vector: np.ndarray) -> float:
        """Return the constant state that fits a vector of data best."""
        return self.inner(vector, self.ones) / (self.inner(self.ones, self.ones) or 1.0)

    def flat(self, vector: np.ndarray) -> np.ndarray:
        """Return this rank's coordinates of a vector of data in an orthonormal basis."""
        return vector

    def unflat(self, coordinates: np.ndarray) -> np.ndarray:
        """Return the vector of data that has these coordinates; the inverse of `flat`."""
        return coordinates

    def has_at_most(self, count: float) -> bool:
        """Return whether the data are separate readings, and no more than so many."""
        return self.values.ndim == 1 and self.values.size <= count

    def random_errors(self, random: Generator) -> np.ndarray:
        """Draw a vector of data whose variance is 1 along each direction that a state can take."""
        return random.choice([-1.0, 1.0], len(self.values))

    def as_given(self, vector: np.ndarray) -> np.ndarray | None:
        """Return readings in the shape and the unit of the user's values; None for a field."""
        return None

    def review(self, support: Simplices, dirichlet: np.ndarray) -> None:
        """Refuse, or warn of, data that were probably not meant so.

        The unknown lies on the `support`, and `dirichlet` is a mask of the Dirichlet facets.
        """

    def sees_diracs_in(self, support: Simplices) -> bool:
        """Return whether any data lie where Diracs may be."""
        inside = support.are_facets or not self.simplices.are_facets
        return anywhere(support.comm, inside and self.simplices.holders[support.cells].any())

    def culprits(self, residual: np.ndarray) -> str:
        """Return a clause that names the readings which hold most of the misfit, if a few do."""
        return ""

    def simulated(self, state: Function, noise: float, random: Generator, points: int) -> Data:
        """Return data of this kind from a state, with errors whose norm is `noise`.

        A field is sampled on a grid with so many `points` along each axis.
        """
        raise InputError("this kind of data cannot be simulated")


@singledispatch
def observe(data: Data, grid: Triangulation, effort: Effort) -> ScalarObservation:
    """Put data on a mesh. Each kind of data registers the class that does so."""
    raise InputError(f"no observation is registered for {type(data).__name__}")


def matrix_of(
    readings: np.ndarray, unknowns: np.ndarray, entries: np.ndarray, count: int, space: Space
) -> Matrix:
    """Return the matrix C, given each rank's entries. The ranks share its `count` rows evenly."""
    comm = space.mesh().comm
    rows = count // comm.size + (comm.rank < count % comm.size)
    return matrices.from_entries(readings, unknowns, entries, (rows, owned_count(space)), comm)
