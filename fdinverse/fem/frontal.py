"""A sparse symmetric factorisation for matrices whose 2 x 2 diagonal blocks are safe pivots.

It never searches for a pivot, which on the small fronts of a 2D mesh takes MUMPS most of its time.
"""

import ctypes
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy.linalg
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.linalg import cython_blas
from scipy.sparse import csr_array

from adaptivity.parallel import joined, summed

from ..geometry.internals import compiled

_Index = np.int32


def separator(matrix: PETSc.Mat) -> np.ndarray:
    """The pairs of all ranks that are coupled to a lower rank's."""
    comm, (low, high) = matrix.comm.tompi4py(), matrix.owner_range
    if comm.size == 1:
        return np.empty(0, dtype=int)
    starts, columns, _ = matrix.getValuesCSR()
    rows = np.arange(low, high).repeat(np.diff(starts))
    return joined(comm, np.unique(rows[columns < low] // 2))


class PairedFactor:
    """The context of a PETSc preconditioner that solves exactly.

    Each rank eliminates its own pairs. All then solve the dense system on the `shared` ones.
    """

    def __init__(self, matrix: PETSc.Mat, shared: np.ndarray) -> None:
        self._comm: MPI.Comm = matrix.comm.tompi4py()
        (low, high), (starts, columns, _) = matrix.owner_range, matrix.getValuesCSR()
        own = np.arange(low // 2, high // 2)
        nodes = np.append(np.setdiff1d(own, shared, assume_unique=True), shared)
        self._inner = inner = len(nodes) - len(shared)
        numbers = np.zeros(matrix.size[0] // 2, dtype=_Index)
        numbers[nodes] = np.arange(len(nodes))

        # The rows of shared pairs may reach other ranks' inner ones, and are left to those.
        ones = np.ones(len(columns), dtype=bool)
        rows = csr_array((ones, numbers[columns // 2], starts[::2]), (len(own), len(nodes)))
        graph = rows[nodes[:inner] - low // 2]
        graph.sum_duplicates()
        graph.resize(len(nodes), len(nodes))
        self._fronts = _Fronts(graph + graph.T, inner)
        nodes = nodes[self._fronts.order]
        numbers[nodes] = np.arange(len(nodes))

        self._order = (nodes[:inner] - low // 2).astype(_Index)
        self._starts, self._columns = starts.astype(_Index), 2 * numbers[columns // 2]
        self._columns += columns % 2
        self._unknowns = (2 * numbers[own, None] + np.arange(2)).ravel()
        self._size = 2 * len(nodes)

    def setUp(self, pc: PETSc.PC) -> None:
        values, fronts = pc.getOperators()[1].getValuesCSR()[2], self._fronts
        _call("factorise", fronts.table, self._order, self._starts, self._columns, values)
        if len(update := fronts.last_update):
            rows = self._unknowns.repeat(np.diff(self._starts)) - 2 * self._inner
            columns, schur = self._columns - 2 * self._inner, np.triu(update) + np.triu(update, 1).T
            among = (rows >= 0) & (columns >= 0)
            schur[rows[among], columns[among]] += values[among]
            schur = summed(self._comm, schur)
            self._scales = np.abs(schur).max(axis=1) ** -0.5  # since pivoting compares entries
            schur *= self._scales * self._scales[:, None]
            self._dense = scipy.linalg.lu_factor(schur.T, overwrite_a=True, check_finite=False)

    def apply(self, _: PETSc.PC, given: PETSc.Vec, result: PETSc.Vec) -> None:
        x = np.zeros(self._size)
        x[self._unknowns] = given.array_r
        _call("forward", self._fronts.table, x)
        if len(shared := x[2 * self._inner :]):
            load = self._scales * summed(self._comm, shared)
            shared[:] = self._scales * scipy.linalg.lu_solve(self._dense, load, check_finite=False)
        _call("backward", self._fronts.table, x)
        result.array[:] = x[self._unknowns]


class _Fronts:
    """The analysis of a graph, and the room for a factor. `table` is frontal.c's `Fronts`."""

    def __init__(self, graph: csr_array, inner: int) -> None:
        size = graph.shape[0]

        def zeros(count: int = size + 1) -> np.ndarray:
            return np.zeros(count, dtype=_Index)

        def tree(order: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            rows, parent = graph[order], zeros()
            links = rows.indptr.astype(_Index), np.argsort(order).astype(_Index)[rows.indices]
            _call("find_parents", inner, *links, parent, zeros())
            return *links, parent

        self.order, numbers = np.arange(size), zeros(inner)
        self.order[:inner] = _minimum_degree(graph[:inner, :inner])
        _call("postorder", inner, tree(self.order)[2], numbers, zeros())
        self.order[numbers] = self.order[:inner].copy()
        (*links, parent), counts, opens = tree(self.order), zeros(), zeros(inner + 1) + 1
        _call("count_columns", inner, size, *links, parent, counts, zeros())
        _call("find_fronts", inner, parent, counts, opens)

        first = np.append(np.flatnonzero(opens), inner).astype(_Index)
        count, last = len(first) - 1, first[1:-1] - 1
        above = (opens.cumsum() - 1)[parent[last]].astype(_Index)
        own, rest = np.diff(first).astype(np.int64), np.append(counts[last], size - inner)
        child, sibling, updates = zeros(count) - 1, zeros(count) - 1, np.zeros(count, np.int64)
        squares = 4 * rest.astype(np.int64) ** 2
        room = _call("place_updates", count, above, squares, child, sibling, zeros(count), updates)

        row_starts, panels = (
            np.append(0, x.cumsum()) for x in (own + rest, 4 * own * (own + rest))
        )
        rows, stack = zeros(row_starts[-1]), np.empty(room)
        rows[row_starts[-2] :] = np.arange(inner, size)
        self.last_update = stack[: squares[-1]].reshape(2 * rest[-1], 2 * rest[-1])
        work = np.empty(max(np.diff(panels).max(), 2 * size))
        self._arrays = first, child, sibling, row_starts, rows, panels, updates
        self._arrays += np.empty(panels[-1]), stack, work, zeros()
        addresses = (array.ctypes.data for array in self._arrays)
        self.table = np.array([count, *addresses, _blas("dgemm"), _blas("dgemv")], dtype=np.uintp)
        _call("list_rows", self.table, *links, zeros())


def _minimum_degree(graph: csr_array) -> np.ndarray:
    if not graph.shape[0]:
        return np.empty(0, dtype=int)
    pattern = graph.indptr, graph.indices, np.ones(graph.nnz)
    matrix = PETSc.Mat().createAIJ(graph.shape, csr=pattern, comm=PETSc.COMM_SELF)
    return matrix.getOrdering(PETSc.Mat.OrderingType.AMD)[0].indices


def _call(name: str, *arguments: Any) -> int:
    function = getattr(_library(), name)
    function.restype = ctypes.c_int64
    return function(*(x.ctypes if hasattr(x, "ctypes") else ctypes.c_int64(x) for x in arguments))


@cache
def _library() -> Any:
    return compiled(Path(__file__).with_suffix(".c").read_text())


@cache
def _blas(name: str) -> int:
    """The address of one of scipy's routines, so that frontal.c needs no library to link."""
    capsule, api = ctypes.py_object(cython_blas.__pyx_capi__[name]), ctypes.pythonapi
    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p)(("PyCapsule_GetName", api))
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyCapsule_GetPointer", api))
    return address(capsule, signature(capsule))
