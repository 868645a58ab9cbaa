"""A sparse symmetric factorisation for matrices whose diagonal blocks are safe pivots.

It never searches for a pivot, which on the small fronts of a 2D mesh takes MUMPS most of its time.
"""

import ctypes
from copy import copy
from functools import cache, lru_cache
from pathlib import Path
from typing import Any, Self

import numpy as np
import scipy.linalg
import scipy.sparse
from firedrake.petsc import PETSc
from mpi4py import MPI
from scipy.linalg import cython_blas
from scipy.sparse import csr_array

from adaptivity.parallel import anywhere, joined, offset, summed

from ..geometry.internals import compiled

_Index = np.int32
_MOST_SHARED = 2_000  # nodes between the ranks, whose dense system each rank solves
_LOADS = 16  # that are solved for at once, if there are several


def separator(pattern: csr_array, comm: MPI.Comm) -> np.ndarray | None:
    """Return the nodes through which all ranks are coupled, or None if they are too many."""
    low, count = offset(comm, pattern.shape[0]), pattern.shape[0]

    def coupled(entries: np.ndarray) -> np.ndarray:
        rows = np.searchsorted(pattern.indptr, np.flatnonzero(entries), "right") - 1
        return joined(comm, low + np.unique(rows))

    # The side that owns the facets between two ranks has a far thinner layer.
    shared = min(coupled(pattern.indices < low), coupled(pattern.indices >= low + count), key=len)
    return shared if len(shared) <= _MOST_SHARED else None


def definite(rows: csr_array, comm: MPI.Comm) -> "Factor | None":
    """Factorise a definite matrix. Return None if it is not, or if the ranks share too much."""
    if (shared := separator(rows, comm)) is None:
        return None
    factor = Factor(rows, shared, 1, comm)
    return factor if factor.factorise(rows.data) else None


class Factor:
    """The factor of a matrix of blocks of size 1 or 2. `pattern` holds this rank's rows.

    Each rank eliminates its own nodes. All then solve the dense system on the `shared` ones.
    To `dissect` the graph takes longer than an order by minimum degree, and gives less fill in 3D.
    """

    def __init__(
        self,
        pattern: csr_array,
        shared: np.ndarray,
        block: int,
        comm: MPI.Comm,
        dissect: bool = False,
    ) -> None:
        self._comm, self._block, low = comm, block, offset(comm, pattern.shape[0])
        own = low + np.arange(pattern.shape[0])
        nodes = np.append(np.setdiff1d(own, shared, assume_unique=True), shared)
        self._inner = inner = len(nodes) - len(shared)
        numbers = np.full(pattern.shape[1], -1, dtype=_Index)
        numbers[nodes] = np.arange(len(nodes))

        # The rows of shared nodes may reach other ranks' inner ones, and are left to those.
        links = np.ones(pattern.nnz, dtype=bool), numbers[pattern.indices].clip(0), pattern.indptr
        graph = csr_array(links, (len(own), len(nodes)))
        if len(shared):
            graph = graph[nodes[:inner] - low].sorted_indices()
            graph.resize(len(nodes), len(nodes))
        graph = graph + graph.T  # also since a sum may leave out a 0 on one side of the diagonal
        key = (x.astype(_Index).tobytes() for x in (graph.indptr, graph.indices))
        self._fronts = _analysed(*key, inner, block, dissect).with_room()
        nodes = nodes[self._fronts.order]
        numbers[nodes] = np.arange(len(nodes))
        self._order, self._own = (nodes[:inner] - low).astype(_Index), numbers[own]
        self._starts, self._columns = pattern.indptr.astype(_Index), numbers[pattern.indices]

    def factorise(self, values: np.ndarray) -> bool:
        """Factorise, and return whether the pivots start positive, as a definite matrix's do."""
        fronts = self._fronts
        fronts.call("factorise", fronts.table, self._order, self._starts, self._columns, values)
        if len(fronts.last_update):
            self._factorise_shared(fronts.last_update, values)
        return not anywhere(self._comm, fronts.call("count_nonpositive", fronts.table) > 0)

    def _factorise_shared(self, update: np.ndarray, values: np.ndarray) -> None:
        block, count = self._block, len(update) // self._block
        rows, columns = self._own.repeat(np.diff(self._starts)), self._columns
        among, schur = (rows >= self._inner) & (columns >= self._inner), np.triu(update)
        schur += np.triu(update, 1).T
        places = rows[among] - self._inner, slice(None), columns[among] - self._inner
        schur.reshape(count, block, count, block)[places] += values[among].reshape(-1, block, block)
        schur = summed(self._comm, schur)
        self._scales = np.abs(schur).max(axis=1) ** -0.5  # since pivoting compares entries
        schur *= self._scales * self._scales[:, None]
        self._dense = scipy.linalg.lu_factor(schur.T, overwrite_a=True, check_finite=False)

    def __call__(self, loads: np.ndarray) -> np.ndarray:
        """Solve for a vector of loads, or for each column of a matrix."""
        if loads.ndim == 1:
            return self._solved(loads[:, None], 1)[:, 0]
        solutions = np.empty(loads.shape)
        for some in (slice(i, i + _LOADS) for i in range(0, loads.shape[1], _LOADS)):
            solutions[:, some] = self._solved(loads[:, some], _LOADS)
        return solutions

    def _solved(self, loads: np.ndarray, room: int) -> np.ndarray:
        fronts, count = self._fronts, loads.shape[1]
        x = np.zeros((len(fronts.order), self._block, room))
        x[self._own, :, :count] = loads.reshape(-1, self._block, count)
        arguments = fronts.table, x, np.empty((fronts.widest, room))
        fronts.call("forward", *arguments, loads=room)
        if len(shared := x[self._inner :].reshape(-1, room)):
            rest = self._scales[:, None] * summed(self._comm, shared)
            rest = scipy.linalg.lu_solve(self._dense, rest, check_finite=False)
            shared[:] = self._scales[:, None] * rest
        fronts.call("backward", *arguments, loads=room)
        return x.take(self._own, axis=0)[:, :, :count].reshape(-1, count)


@lru_cache(1)
def _analysed(starts: bytes, links: bytes, inner: int, block: int, dissect: bool) -> "_Fronts":
    """Return a graph's analysis. Each trial of a coefficient has the same, so the last is kept."""
    pointers, indices = (np.frombuffer(x, _Index) for x in (starts, links))
    arrays, size = (np.ones(len(indices), dtype=bool), indices, pointers), len(pointers) - 1
    return _Fronts(csr_array(arrays, (size, size), copy=True), inner, block, dissect)


class _Fronts:
    """The analysis of a graph. `table` is frontal.c's `Fronts`."""

    table: np.ndarray
    last_update: np.ndarray

    def __init__(self, graph: csr_array, inner: int, block: int, dissect: bool) -> None:
        size, self._block = graph.shape[0], block

        def zeros(count: int = size + 1) -> np.ndarray:
            return np.zeros(count, dtype=_Index)

        def tree(order: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
            rows, parent = graph[order], zeros()
            links = rows.indptr.astype(_Index), np.argsort(order).astype(_Index)[rows.indices]
            self.call("find_parents", inner, *links, parent, zeros())
            return *links, parent

        self.order, numbers = np.arange(size), zeros(inner)
        self.order[:inner] = _ordered(graph, inner, dissect)
        self.call("postorder", inner, tree(self.order)[2], numbers, zeros())
        self.order[numbers] = self.order[:inner].copy()
        (*links, parent), counts, opens = tree(self.order), zeros(), zeros(inner + 1) + 1
        self.call("count_columns", inner, size, *links, parent, counts, zeros())
        self.call("find_fronts", inner, parent, counts, opens)

        first = np.append(np.flatnonzero(opens), inner).astype(_Index)
        count, last = len(first) - 1, first[1:-1] - 1
        above = (opens.cumsum() - 1)[parent[last]].astype(_Index)
        own, rest = np.diff(first).astype(np.int64), np.append(counts[last], size - inner)
        child, sibling, updates = zeros(count) - 1, zeros(count) - 1, np.zeros(count, np.int64)
        squares = (block * rest.astype(np.int64)) ** 2
        room = self.call(
            "place_updates", count, above, squares, child, sibling, zeros(count), updates
        )

        row_starts, panels = (
            np.append(0, x.cumsum()) for x in (own + rest, block**2 * own * (own + rest))
        )
        rows = zeros(row_starts[-1])
        rows[row_starts[-2] :] = np.arange(inner, size)
        self.widest, self._shared = block * int(rest.max()), block * int(rest[-1])
        self._sizes = panels[-1], room, max(np.diff(panels).max(), self.widest)
        self._arrays = [first, child, sibling, row_starts, rows, panels, updates]
        first_room = self.with_room()
        self.call("list_rows", first_room.table, *links, zeros())

    def with_room(self) -> Self:
        """Return the same analysis, with room of its own for one factor."""
        other, (factor, stack, work) = copy(self), map(np.empty, self._sizes)
        other.last_update = stack[: self._shared**2].reshape(self._shared, self._shared)
        other._arrays = [*self._arrays, factor, stack, work, np.zeros(len(self.order) + 1, _Index)]
        count, addresses = len(self._arrays[0]) - 1, (x.ctypes.data for x in other._arrays)
        other.table = np.array([count, *addresses, _blas("dgemm")], dtype=np.uintp)
        return other

    def call(self, name: str, *arguments: Any, loads: int = 1) -> int:
        function = getattr(_library(self._block, loads), name)
        function.restype = ctypes.c_int64
        return function(*(getattr(x, "ctypes", None) or ctypes.c_int64(x) for x in arguments))


def _ordered(graph: csr_array, inner: int, dissect: bool) -> np.ndarray:
    """Order the first `inner` nodes by minimum degree, or by dissection if there are no others.

    The other nodes count in their degrees. A clique among those keeps them until the end.
    """
    if not inner:
        return np.empty(0, dtype=int)
    if others := graph.shape[0] - inner:
        clique = csr_array((inner, inner), dtype=bool), csr_array(np.ones((others, others), bool))
        graph = graph + scipy.sparse.block_diag(clique, format="csr")
    pattern = *(x.astype(PETSc.IntType) for x in (graph.indptr, graph.indices)), np.empty(graph.nnz)
    matrix = PETSc.Mat().createAIJWithArrays(graph.shape, pattern, comm=PETSc.COMM_SELF)
    dissect &= not others and PETSc.Sys.hasExternalPackage("metis")
    order = matrix.getOrdering("metisnd" if dissect else "amd")[0].indices
    return order[order < inner]


@cache
def _library(block: int, loads: int) -> Any:
    code = Path(__file__).with_suffix(".c").read_text()
    return compiled(f"#define B {block}\n#define M {loads}\n{code}")


@cache
def _blas(name: str) -> int:
    """Return the address of one of scipy's BLAS routines, so that frontal.c links to no library."""
    capsule, api = ctypes.py_object(cython_blas.__pyx_capi__[name]), ctypes.pythonapi
    signature = ctypes.PYFUNCTYPE(ctypes.c_char_p)(("PyCapsule_GetName", api))
    address = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyCapsule_GetPointer", api))
    return address(capsule, signature(capsule))
