"""Linearised misfits with J = C A⁻¹ B, in the two forms that have fast Newton steps."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.sparse import eye_array

from adaptivity.parallel import joined, offset, summed, total

from ..fem import matrices
from ..fem.matrices import Matrix
from ..observations.base import ScalarObservation
from ..physics.nullspace import NullSpace
from ..physics.system import System
from .base import LeastSquares, Linearisation


class Coupling:
    """The sparse matrix B, which turns the unknown into a load on the state's free unknowns."""

    def __init__(self, transposed: Matrix, free: np.ndarray | float = 1.0) -> None:
        self.transposed, self.comm = transposed, transposed.comm.tompi4py()
        matrices.scale(transposed, 1.0, free)
        self.matrix = transposed.transpose(PETSc.Mat())

    @classmethod
    def identity(cls, count: int, comm: MPI.Comm) -> "Coupling":
        rows = eye_array(count, comm.allreduce(count), k=offset(comm, count)).tocsr()
        return cls(matrices.from_rows(rows, count, comm))

    def load(self, values: np.ndarray) -> np.ndarray:
        """Return B values."""
        return matrices.multiply(self.matrix, values)

    def adjoint(self, field: np.ndarray) -> np.ndarray:
        """Return B* field."""
        return matrices.multiply(self.transposed, field)

    def spread(self, blocks: np.ndarray, earlier: Matrix | None = None) -> Matrix:
        """Return B D B* for a block diagonal D. Overwriting an `earlier` result is faster."""
        if earlier is None:
            self._blocks = matrices.block_diagonal(blocks, self.comm)
        else:
            new = matrices.block_diagonal(blocks, self._blocks.comm.tompi4py())
            new.copy(self._blocks, PETSc.Mat.Structure.SAME)
            new.destroy()
        return self.matrix.matMatMult(self._blocks, self.transposed, earlier)


class SparseLeastSquares(LeastSquares):
    """A linearised misfit whose products with J or J* each take a solve.

    This suits a field, or very many readings.
    """

    def __init__(
        self,
        at: Linearisation,
        system: System,
        observed: ScalarObservation,
        coupling: Coupling,
        balance: NullSpace,
    ) -> None:
        super().__init__(at)
        self.system = system
        self._observed = observed
        self.coupling = coupling
        self.balance = balance
        # If the equation floats but every load is balanced, nothing fixes the adjoint's level.
        # A spring at one unknown of the state then does.
        self.anchor: np.ndarray | None = None
        if system.nullspace.dimension > balance.dimension:
            self.anchor = np.zeros(len(system.free))
            self.anchor[system.nullspace.anchor(self.space.support.touched(system.space))] = 1

    @property
    def state_size(self) -> int:
        return self.system.space.dim()

    @cached_property
    def gram(self) -> Matrix:
        """The matrix of C* C."""
        return self._observed.gram(self.system.space)

    def adjoint(self, vector: np.ndarray) -> np.ndarray:
        vector = self.system.nullspace.without_level(self._observed, vector)
        return self._pulled_back(self._observed.adjoint(vector, self.system.space))

    def normal(self, direction: np.ndarray) -> np.ndarray:
        state = self.system.solve(self.coupling.load(direction))
        state = self.system.nullspace.centred(state, self._level_weights)
        return self._pulled_back(matrices.multiply(self.gram, state))

    def normals(self, directions: np.ndarray) -> np.ndarray:
        states = self.system.responses(matrices.times_columns(self.coupling.matrix, directions))
        states = self.system.nullspace.centred(states, self._level_weights)
        adjoints = self.system.adjoints(matrices.times_columns(self.gram, states))
        return matrices.times_columns(self.coupling.transposed, adjoints)

    def spread(self, blocks: np.ndarray, earlier: Matrix | None = None) -> Matrix:
        """Return B D B* for a block diagonal D, with the anchor's spring."""
        spread = self.coupling.spread(blocks, earlier)
        if self.anchor is not None:
            matrices.add_to_diagonal(spread, spread.getDiagonal().array * self.anchor)
        return spread

    def _pulled_back(self, load: np.ndarray) -> np.ndarray:
        """Return B* A⁻* load."""
        return self.coupling.adjoint(self.system.solve(load, adjoint=True))

    @cached_property
    def _level_weights(self) -> np.ndarray:
        """The functional that gives the level at which the data see a state."""
        weights = matrices.multiply(self.gram, np.ones(len(self.system.free)))
        return weights / total(self.comm, weights)


class DenseLeastSquares(LeastSquares):
    """A linearised misfit with J* = B* G, where the `fields` G have a column for each reading.

    No product takes a solve. `reduce` gives the coordinates of a vector of data that go with the
    columns; what it drops of the residual is a constant in the cost.
    """

    def __init__(
        self,
        at: Linearisation,
        fields: np.ndarray,
        coupling: Coupling | None = None,
        balance: NullSpace | None = None,
        reduce: Callable[[np.ndarray], np.ndarray] = np.asarray,
        constant: float = 0.0,
    ) -> None:
        super().__init__(at)
        self.fields, self.balance, self.reduce = fields, balance or NullSpace(), reduce
        self.is_jacobian = coupling is None  # whether the fields are the columns of J* themselves
        self.coupling = coupling or Coupling.identity(len(fields), self.comm)
        self._reduced, self._constant = reduce(at.residual), constant
        self.origin_value = float(self._reduced @ self._reduced) / 2 + constant

    @property
    def state_size(self) -> int:
        return self.coupling.matrix.getSize()[0]

    @property
    def jacobian(self) -> np.ndarray:
        """This rank's rows of J*, in the coordinates of the columns."""
        return matrices.times_columns(self.coupling.transposed, self.fields)

    @cached_property
    def normal_matrix(self) -> np.ndarray:
        """The whole of J* J on every rank, if the fields are the Jacobian."""
        columns = joined(self.comm, self.fields)
        return columns @ columns.T

    def read(self, direction: np.ndarray) -> np.ndarray:
        """Return J direction, in the coordinates of the columns."""
        return summed(self.comm, self.coupling.load(direction) @ self.fields)

    def adjoint(self, vector: np.ndarray) -> np.ndarray:
        return self.coupling.adjoint(self.fields @ self.reduce(vector))

    def normal(self, direction: np.ndarray) -> np.ndarray:
        return self.coupling.adjoint(self.fields @ self.read(direction))

    def _after(self, change: np.ndarray) -> tuple[float, np.ndarray]:
        """Return value and gradient from the residual, which avoids cancellation in a
        small cost.
        """
        excess = self.read(change) - self._reduced
        value = float(excess @ excess) / 2 + self._constant
        return value, self.coupling.adjoint(self.fields @ excess)


class LayeredLeastSquares(LeastSquares):
    """A linearised misfit of few readings, whose unknown has a layer for each node in time.

    On the layer n, J* is `shapes @ amplitudes[n]`. So J is at hand, though it is never whole.
    """

    def __init__(self, at: Linearisation, shapes: np.ndarray, amplitudes: np.ndarray) -> None:
        super().__init__(at)
        self.shapes, self.amplitudes = shapes, amplitudes

    def read(self, direction: np.ndarray) -> np.ndarray:
        layers = direction.reshape(len(self.amplitudes), len(self.shapes))
        return np.tensordot(summed(self.comm, layers @ self.shapes), self.amplitudes, 2)

    def adjoint(self, vector: np.ndarray) -> np.ndarray:
        return (self.amplitudes @ vector @ self.shapes.T).ravel()

    def normal(self, direction: np.ndarray) -> np.ndarray:
        return self.adjoint(self.read(direction))

    def _after(self, change: np.ndarray) -> tuple[float, np.ndarray]:
        excess = self.read(change) - self.residual
        return float(excess @ excess) / 2, self.adjoint(excess)
