"""The null space of a PDE's operator, such as the constant pressure of an enclosed flow."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.linalg
from firedrake import Function, TestFunction, TrialFunction, VectorSpaceBasis, dx, inner
from mpi4py import MPI

from adaptivity.parallel import anywhere, joined, largest, offset, summed

from ...errors import InputError
from ...fem import matrices
from ...fem.any_space import Assembler, flat, from_vector, is_lagrange
from ...geometry.internals import Space, writable

_ROUNDING = 1e-13  # of the largest terms of a row's sum


@dataclass(frozen=True, eq=False)
class Modes:
    """Columns that span the null spaces on the `right` and on the `left`, orthonormal in L2.

    The `weighted` ones are the same times the mass matrix. PETSc's own projections go by the nodal
    values, and so would give each mesh another equation.
    """

    comm: MPI.Comm
    right: np.ndarray
    left: np.ndarray
    weighted_right: np.ndarray
    weighted_left: np.ndarray

    @classmethod
    def of(cls, space: Space, right: list[np.ndarray], left: list[np.ndarray]) -> "Modes":
        comm, none = space.comm, np.empty((len(flat(Function(space))), 0))
        if len(right) != len(left):
            raise InputError("nullspace and transpose_nullspace need equally many vectors")
        if not right:
            return cls(comm, none, none, none, none)
        mass = Assembler(inner(TrialFunction(space), TestFunction(space)) * dx).matrix()

        def orthonormal(vectors: list[np.ndarray]) -> np.ndarray:
            columns = np.transpose(vectors)
            gram = summed(comm, columns.T @ matrices.product(mass, columns))
            return columns @ np.linalg.inv(np.linalg.cholesky(gram)).T

        both = orthonormal(right), orthonormal(left)
        return cls(comm, *both, *(matrices.product(mass, x) for x in both))

    def __len__(self) -> int:
        return self.right.shape[1]

    @property
    def transposed(self) -> "Modes":
        return Modes(self.comm, self.left, self.right, self.weighted_left, self.weighted_right)

    def drained(self, loads: np.ndarray) -> np.ndarray:
        """Return loads without the part that no state can carry, which is taken off evenly."""
        if not len(self):
            return loads
        return loads - self.weighted_left @ summed(self.comm, self.left.T @ loads)

    def centred(self, states: np.ndarray) -> np.ndarray:
        if not len(self):
            return states
        return states - self.right @ summed(self.comm, self.weighted_right.T @ states)

    def anchors(self) -> np.ndarray:
        """Return a mask of one unknown for each mode, at which springs make the matrix regular."""
        mask = np.zeros(len(self.right), dtype=bool)
        if len(self):
            pivots = scipy.linalg.qr(joined(self.comm, self.right).T, mode="r", pivoting=True)[1]
            own = pivots[: len(self)] - offset(self.comm, len(mask))
            mask[own[(own >= 0) & (own < len(mask))]] = True
        return mask


def vectors_of(basis: Any, space: Space) -> list[np.ndarray]:
    """Return the vectors of a `VectorSpaceBasis` or of a mixed one, on the whole space."""
    if isinstance(basis, VectorSpaceBasis):
        return [*map(flat, basis._vecs), *[flat(from_vector(space, 1.0))] * basis._constant]
    vectors = []
    for index, part in enumerate(basis):
        for vector in vectors_of(part, space[index]) if isinstance(part, VectorSpaceBasis) else ():
            writable((whole := Function(space)).subfunctions[index]).reshape(-1)[:] = vector
            vectors.append(flat(whole))
    return vectors


def free_constants(
    operators: list[matrices.Matrix], fixed: np.ndarray, space: Space
) -> list[np.ndarray]:
    """Return the constants of multipliers, such as a pressure, that none of the operators feels.

    Any other free constant is refused, since the user must say what fixes it.
    """
    comm, rows, found = space.comm, [matrices.rows(x)[~fixed] for x in operators], []
    for index, part in enumerate(space):
        for component in range(part.block_size * is_lagrange(part)):
            function = Function(space)
            writable(function.subfunctions[index]).reshape(-1, part.block_size)[:, component] = 1
            whole = joined(comm, constant := flat(function))
            sums = [(np.abs(x @ whole), largest(comm, abs(x) @ whole)) for x in rows]
            is_felt = any(not (x <= _ROUNDING * size).all() for x, size in sums)
            if anywhere(comm, is_felt or constant[fixed].any()):
                continue
            if len(space) == 1 or anywhere(comm, constant * operators[0].getDiagonal().array):
                raise InputError(
                    "nothing fixes the state's level; give a Dirichlet or Robin condition or a "
                    "reaction, in time an initial state, or a PDE its nullspace"
                )
            found.append(constant)
    return found
