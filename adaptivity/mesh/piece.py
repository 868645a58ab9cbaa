"""One rank's cells as arrays, and the way from there to a distributed Firedrake mesh."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from firedrake import Mesh, MeshGeometry
from firedrake.petsc import PETSc
from mpi4py import MPI

from ..parallel import joined, offset
from . import labels
from .internals import cell_vertices, vertex_numbers, vertex_positions

IMBALANCE = 1.1  # the most cells on a rank over the mean, before cells are moved
_FEW_CELLS = 10  # on each rank; with fewer, ParMETIS may leave a rank without any


@dataclass(frozen=True)
class MeshArrays:
    """A mesh as plain arrays. A cell or facet with several tags is listed once for each."""

    points: np.ndarray
    cells: np.ndarray  # rows of vertex numbers
    cell_tags: np.ndarray  # rows of (cell, tag)
    facet_tags: np.ndarray  # rows of (vertex numbers..., tag)

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    def oriented(self, left_handed: bool = False) -> np.ndarray:
        """Return the cells, all with their corners in the same sense."""
        cells = self.cells.astype(PETSc.IntType)
        mirrored = (signed_volumes(self.points, cells) < 0) != left_handed
        cells[mirrored, :2] = cells[mirrored, 1::-1]
        return cells

    def inherited_tags(self, parents: np.ndarray) -> np.ndarray:
        """Return the cell tags of a finer mesh, whose cells have these parents here."""
        rows = [self.cell_tags[:0]]
        for tag in np.unique(self.cell_tags[:, 1]):
            cells = np.flatnonzero(np.isin(parents, self.cell_tags[self.cell_tags[:, 1] == tag, 0]))
            rows.append(np.column_stack([cells, np.full(len(cells), tag)]))
        return np.concatenate(rows)

    def on_root(self, comm: MPI.Comm) -> "Piece":
        """Return rank 0's arrays as its piece, and empty pieces for the other ranks."""
        mine = slice(None if comm.rank == 0 else 0)
        arrays = MeshArrays(*(rows[mine] for rows in vars(self).values()))
        count = len(arrays.points)
        return Piece(arrays, np.arange(count), np.zeros(count, dtype=bool), comm)

    def distribute(self, comm: MPI.Comm) -> MeshGeometry:
        """Return the Firedrake mesh of rank 0's arrays."""
        return self.on_root(comm).mesh()


@dataclass(frozen=True)
class Piece:
    """The cells that one rank owns. `numbers` names their vertices across ranks."""

    arrays: MeshArrays
    numbers: np.ndarray
    shared: np.ndarray  # true at least for each vertex that another rank has too
    comm: MPI.Comm

    @classmethod
    def of(cls, mesh: MeshGeometry) -> "Piece":
        """Return the owned cells at their present coordinates, which the user may have changed."""
        dim, (numbers, owned) = mesh.topological_dimension, vertex_numbers(mesh)
        used, cells = np.unique(cell_vertices(mesh), return_inverse=True)
        cells = cells.reshape(-1, dim + 1)
        cell_tags, facet_tags = [np.empty((0, 2), dtype=int)], [np.empty((0, dim + 1), dtype=int)]
        for tag in labels.tags(mesh, labels.CELL_LABEL):
            rows = np.flatnonzero(labels.tagged_cells(mesh, [tag]))
            cell_tags.append(np.column_stack([rows, np.full(len(rows), tag)]))
        for tag in labels.tags(mesh, labels.FACET_LABEL):
            facets = np.sort(labels.on_facets(cells, labels.tagged_facets(mesh, [tag])), axis=1)
            facet_tags.append(np.column_stack([facets, np.full(len(facets), tag)]))
        tags = np.concatenate(cell_tags), np.unique(np.concatenate(facet_tags), axis=0)
        arrays = MeshArrays(vertex_positions(mesh)[used], cells, *tags)
        ghosts = joined(mesh.comm, numbers[used[used >= owned]])
        return cls(arrays, numbers[used], np.isin(numbers[used], ghosts), mesh.comm)

    def vertex_count(self) -> int:
        shared = np.unique(joined(self.comm, self.numbers[self.shared]))
        return self.comm.allreduce(int(np.count_nonzero(~self.shared))) + len(shared)

    def collected(self, root: int | None = None) -> MeshArrays:
        """Return the whole mesh, its cells ordered by rank. With a root, the others get none."""
        comm, arrays = self.comm, self.arrays
        tags = arrays.cell_tags + np.array([offset(comm, len(arrays.cells)), 0])
        gathered = partial(joined, comm, root=root)
        numbers, first = np.unique(gathered(self.numbers), return_index=True)
        cells, facets = (
            np.searchsorted(numbers, gathered(self.numbers[rows]))
            for rows in (arrays.cells, arrays.facet_tags[:, :-1])
        )
        facet_tags = np.column_stack([np.sort(facets, axis=1), gathered(arrays.facet_tags[:, -1])])
        points = gathered(arrays.points)[first]
        return MeshArrays(points, cells, gathered(tags), np.unique(facet_tags, axis=0))

    def mesh(self) -> MeshGeometry:
        """Build the Firedrake mesh. Cells move between ranks if they are spread unevenly."""
        plex, dim = self._plex(), self.arrays.dim
        cell_tags, facet_tags = self.arrays.cell_tags, self.arrays.facet_tags
        corners = (facet_tags[:, :-1] + plex.getDepthStratum(0)[0]).tolist()
        facets = np.array([row[0] if dim == 1 else plex.getFullJoin(row)[0] for row in corners])
        for label, points, tags in (
            (labels.CELL_LABEL, cell_tags[:, 0], cell_tags[:, 1]),
            (labels.FACET_LABEL, facets, facet_tags[:, -1]),
        ):
            plex.createLabel(label)
            for tag in np.unique(tags):
                labels.set_stratum(plex, label, tag, points[tags == tag])
        counts = self.comm.allgather(len(self.arrays.cells))
        uneven = bool(max(counts) > IMBALANCE * np.mean(counts))
        partitioner = "simple" if np.mean(counts) < _FEW_CELLS else None
        spread = {"partition": uneven, "partitioner_type": partitioner}
        return Mesh(plex, comm=self.comm, distribution_parameters=spread)

    def _plex(self) -> PETSc.DMPlex:
        points, dim = self.arrays.points, self.arrays.dim
        cells = self.arrays.oriented(left_handed=dim == 3)  # as PETSc wants them
        if self.comm.size == 1:
            return PETSc.DMPlex().createFromCellList(dim, cells, points, comm=self.comm)

        # createFromCellList reads rank 0 alone, so each rank's cones are set one by one.
        plex, count = PETSc.DMPlex().create(self.comm), len(cells)
        plex.setDimension(dim)
        plex.setChart(0, count + len(points))
        for cell in range(count):
            plex.setConeSize(cell, dim + 1)
        plex.setUp()
        for cell, cone in enumerate(cells + count):
            plex.setCone(cell, cone)
        plex.symmetrize()
        plex.stratify()
        plex.setPointSF(self._star_forest())
        plex.setCoordinateDim(dim)
        section = plex.getCoordinateSection()
        section.setNumFields(1)
        section.setFieldComponents(0, dim)
        section.setChart(count, count + len(points))
        for vertex in range(count, count + len(points)):
            section.setDof(vertex, dim)
            section.setFieldDof(vertex, 0, dim)
        section.setUp()
        coordinates = PETSc.Vec().createSeq(points.size, bsize=dim, comm=PETSc.COMM_SELF)
        coordinates.array[:] = points.ravel()
        plex.setCoordinatesLocal(coordinates)
        plex.interpolate()
        return plex

    def _star_forest(self) -> PETSc.SF:
        """Tell PETSc that each shared vertex belongs to the first rank that has it."""
        comm, count = self.comm, len(self.arrays.cells)
        local, numbers = np.flatnonzero(self.shared) + count, self.numbers[self.shared]
        table = joined(comm, np.column_stack([numbers, np.full(len(local), comm.rank), local]))
        known, first = np.unique(table[:, 0], return_index=True)
        owners = table[first[np.searchsorted(known, numbers)], 1:].astype(PETSc.IntType)
        ghost = owners[:, 0] != comm.rank
        forest = PETSc.SF().create(comm)
        leaves = local[ghost].astype(PETSc.IntType)
        forest.setGraph(count + len(self.numbers), leaves, owners[ghost].ravel())
        return forest


def signed_volumes(points: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """Return the signed volume of each cell, times dim!."""
    return np.linalg.det(points[cells[:, 1:]] - points[cells[:, :1]])
