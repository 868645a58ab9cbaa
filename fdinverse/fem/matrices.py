"""Conversions between PETSc's matrices and each rank's numpy arrays."""

import numpy as np
from firedrake.petsc import PETSc
from mpi4py import MPI
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from adaptivity.parallel import offset, total

Matrix = PETSc.Mat


def multiply(matrix: PETSc.Mat, vector: np.ndarray, transpose: bool = False) -> np.ndarray:
    given, result = matrix.createVecs()[:: -1 if transpose else 1]
    given.array[:] = vector
    (matrix.multTranspose if transpose else matrix.mult)(given, result)
    values = result.array_r.copy()
    for part in (given, result):  # under MPI, PETSc keeps what the garbage collector drops
        part.destroy()
    return values


def times_columns(matrix: PETSc.Mat, columns: np.ndarray) -> np.ndarray:
    if matrix.comm.size == 1:  # by rows, which is several times as fast as PETSc's columns
        return rows(matrix) @ columns
    given = dense(columns, matrix.comm)
    return emptied(matrix.matMult(given), given)


def product(matrix: PETSc.Mat, given: np.ndarray, transpose: bool = False) -> np.ndarray:
    """Multiply a vector or each of some columns by a matrix, or by its transpose."""
    if given.ndim == 1:
        return multiply(matrix, given, transpose)
    if not transpose:
        return times_columns(matrix, given)
    if matrix.comm.size == 1:
        return rows(matrix).T @ given
    columns = dense(given, matrix.comm)
    return emptied(matrix.transposeMatMult(columns), columns)


def gram(matrix: PETSc.Mat) -> PETSc.Mat:
    return matrix.transposeMatMult(matrix)


def diagonal(values: np.ndarray, comm: MPI.Comm) -> PETSc.Mat:
    numbers = offset(comm, len(values)) + np.flatnonzero(values)
    return from_entries(numbers, numbers, values[values != 0], (len(values),) * 2, comm)


def block_diagonal(blocks: np.ndarray, comm: MPI.Comm) -> PETSc.Mat:
    count, size = blocks.shape[:2]
    numbers = offset(comm, count * size) + np.arange(count * size).reshape(count, 1, size)
    arrays = (
        blocks.ravel(),
        numbers.repeat(size, axis=1).ravel(),
        size * np.arange(numbers.size + 1),
    )
    return from_rows(
        csr_array(arrays, (numbers.size, comm.allreduce(numbers.size))), numbers.size, comm
    )


def dense(columns: np.ndarray, comm: PETSc.Comm) -> PETSc.Mat:
    sizes = (len(columns), None), (None, columns.shape[1])
    matrix = PETSc.Mat().createDense(sizes, comm=comm)
    matrix.getDenseArray()[:] = columns
    matrix.assemble()
    return matrix


def emptied(result: PETSc.Mat, given: PETSc.Mat) -> np.ndarray:
    """Return the values of the dense matrix `result`, and free both matrices, which are large."""
    values = np.array(result.getDenseArray(readonly=True), order="C")
    for matrix in (result, given):
        matrix.destroy()
    return values


def scale(matrix: PETSc.Mat, rows: np.ndarray | float, columns: np.ndarray | float) -> None:
    right, left = matrix.createVecs()
    left.array[:], right.array[:] = rows, columns
    matrix.diagonalScale(left, right)


def mean_diagonal(matrix: PETSc.Mat) -> float:
    return total(matrix.comm.tompi4py(), abs(matrix.getDiagonal().array)) / matrix.getSize()[0]


def add_to_diagonal(matrix: PETSc.Mat, values: np.ndarray) -> None:
    vector = matrix.createVecLeft()
    vector.array[:] = values
    matrix.setDiagonal(vector, PETSc.InsertMode.ADD)


def from_entries(
    rows: ArrayLike, columns: ArrayLike, values: ArrayLike, sizes: tuple[int, int], comm: MPI.Comm
) -> PETSc.Mat:
    """Sum entries at global positions, skipping negative ones. `sizes` are this rank's."""
    matrix = PETSc.Mat().create(comm)
    matrix.setSizes([(size, None) for size in sizes])
    matrix.setType(PETSc.Mat.Type.AIJ)
    rows, columns, values = (x.ravel() for x in np.broadcast_arrays(rows, columns, values))
    matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
    matrix.setValuesCOO(values.astype(float))
    return matrix


def rows(matrix: PETSc.Mat) -> csr_array:
    """Return this rank's rows, with global column numbers."""
    return csr_array(matrix.getValuesCSR()[::-1], (matrix.local_size[0], matrix.size[1]))


def from_rows(rows: csr_array, own_columns: int, comm: MPI.Comm) -> PETSc.Mat:
    rows.sum_duplicates()
    arrays = *(x.astype(PETSc.IntType, copy=False) for x in (rows.indptr, rows.indices)), rows.data
    return PETSc.Mat().createAIJ(
        ((rows.shape[0], None), (own_columns, None)), csr=arrays, comm=comm
    )


def from_cells(numbers: np.ndarray, local: np.ndarray, own: int, comm: MPI.Comm) -> PETSc.Mat:
    """Sum square matrices, each on a row of global `numbers`. This rank has `own` rows."""
    size, width, places = comm.allreduce(own), numbers.shape[1], numbers.ravel() - offset(comm, own)
    columns = numbers.repeat(width, axis=0)
    starts = np.arange(numbers.size + 1, dtype=numbers.dtype)
    stacked = csr_array((local.ravel(), columns.ravel(), width * starts), (numbers.size, size))
    mine = (places >= 0) & (places < own)
    adding = csr_array(
        (np.ones(mine.sum()), (places[mine], starts[:-1][mine])), (own, numbers.size)
    )
    matrix = from_rows(adding @ stacked, own, comm)
    if comm.size > 1:
        entries = numbers.reshape(-1, 1)[~mine], columns[~mine], local.reshape(-1, width)[~mine]
        matrix.axpy(1.0, from_entries(*entries, (own, own), comm))
    return matrix
