"""A domain from the simplices that a mesh file lists."""

from dataclasses import replace
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ..errors import DomainError, format_point, warn
from ..mesh.domain import Domain, Names
from ..mesh.geometry import Geometry
from ..mesh.labels import facet_corners
from ..mesh.piece import MeshArrays
from ..mesh.soundness import are_outer, contact, facet_numbers, row_numbers, welded
from ..parallel import on_root
from .curved import Edges, curved_facets
from .listing import Block, Kind, Listing


def domain_of(file: Listing, path: Path, comm: MPI.Comm) -> Domain:
    arrays, regions, boundaries, geometry, notes = on_root(comm, lambda: _checked(file, path))
    for note in notes:
        warn(f"{path} {note}")
    return Domain(arrays.distribute(comm), regions, boundaries, geometry)


def _checked(
    file: Listing, path: Path
) -> tuple[MeshArrays, Names, Names, Geometry | None, list[str]]:
    dim, notes = file.dim, list[str]()
    listed, groups = file.simplices(dim)
    if dim < 1 or not len(listed):
        raise DomainError(f"{path} has no cells")
    points = _flattened(file.points, np.unique(listed), dim, path, notes)
    _require_volumes(points[listed], path)
    numbers = welded(points, _distinct(listed)[0])
    if doubled := np.count_nonzero(numbers != np.arange(len(points))):
        notes.append(f"has {doubled:,} nodes twice; they are merged, so that its parts are joined")
    blocks = [block._replace(nodes=numbers[block.nodes]) for block in file.blocks]
    cells, rows = _distinct(numbers[listed])
    cell_tags = _distinct(np.column_stack([rows, groups])[groups > 0], sort=False)[0]

    sides = facet_numbers(cells)
    try:
        touch = contact(points[cells], sides, are_outer(sides), MPI.COMM_SELF)
    except DomainError as error:
        raise DomainError(f"{path}: {error}") from None
    if touch is not None:
        raise DomainError(
            f"{path}: two parts touch near {format_point(touch)}, but their meshes do not match; "
            "join them (in Gmsh, with Coherence or BooleanFragments)"
        )
    facets = np.zeros((sides.max() + 1, dim), dtype=int)
    facets[sides] = cells[:, facet_corners(dim)]
    outer = np.bincount(sides.ravel()) == 1
    file = _with_node_sets(replace(file, blocks=blocks), facets[outer], numbers)
    facet_tags, tagged = _facet_tags(facets, *file.simplices(dim - 1), notes)
    regions = _names(file, cell_tags[:, 1], dim)
    boundaries = _names(file, facet_tags[:, -1], dim - 1)

    # Only the boundary and the interfaces shape the problem.
    shaping = tagged | _interfaces(sides, cell_tags) | outer
    edges = Edges(points, [block for block in blocks if block.kind.dim == dim])
    first_tag = facet_tags[:, -1].max(initial=0) + 1
    curved, geometry = curved_facets(points, facets[shaping], edges, first_tag)
    facet_tags, used = np.vstack([facet_tags, curved]), np.unique(cells)
    facet_tags[:, :-1] = np.searchsorted(used, facet_tags[:, :-1])
    arrays = MeshArrays(points[used], np.searchsorted(used, cells), cell_tags, facet_tags)
    return arrays, regions, boundaries, geometry, notes


def _with_node_sets(file: Listing, outer: np.ndarray, numbers: np.ndarray) -> Listing:
    """Return the listing with a group for the outer facets that each set of nodes spans."""
    blocks, names, dim = list(file.blocks), list(file.names), outer.shape[1] - 1
    first = max((tag for _, tag, _ in names), default=0) + 1
    for tag, (name, nodes) in enumerate(file.node_sets, start=first):
        spanned = outer[np.isin(outer, numbers[nodes[nodes < len(numbers)]]).all(axis=1)]
        blocks.append(Block(Kind.simplex(dim), spanned, np.full(len(spanned), tag)))
        names.append((dim, tag, name))
    return replace(file, blocks=blocks, names=names)


def _distinct(rows: np.ndarray, sort: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct rows, and the place of each given row among them."""
    rows = np.sort(rows, axis=1) if sort else rows
    numbers = row_numbers(rows)
    return rows[np.unique(numbers, return_index=True)[1]], numbers


def _flattened(
    points: np.ndarray, used: np.ndarray, dim: int, path: Path, notes: list[str]
) -> np.ndarray:
    """Return the points without the coordinates that are the same on all cells."""
    widths = np.ptp(points[used], axis=0)
    axes = np.flatnonzero(widths > 1e-9 * widths.max())
    if len(axes) > dim:
        raise DomainError(
            f"{path} holds only a curve or surface in space; mesh the whole domain and put it "
            "into a physical group, or turn a flat one into the plane z = 0"
        )
    if len(axes) < dim or axes[-1] == dim - 1:
        return points[:, :dim]
    theirs, ours = (" and ".join("xyz"[axis] for axis in x) for x in (axes, range(dim)))
    notes.append(f"extends only along {theirs}, which the case must call {ours}")
    return points[:, axes]


def _require_volumes(corners: np.ndarray, path: Path) -> None:
    edges = corners[:, 1:] - corners[:, :1]
    flat = np.abs(np.linalg.det(edges)) <= 1e-13 * np.abs(edges).max(axis=(1, 2)) ** edges.shape[1]
    if flat.any():
        place = format_point(corners[flat.argmax(), 0])
        raise DomainError(f"{path} has a cell without volume at {place}")


def _facet_tags(
    facets: np.ndarray, listed: np.ndarray, groups: np.ndarray, notes: list[str]
) -> tuple[np.ndarray, np.ndarray]:
    """Return rows of (vertices..., tag), and whether each of the mesh's facets has a tag."""
    rows = np.column_stack([np.sort(listed, axis=1), groups])[groups > 0]
    rows = _distinct(rows, sort=False)[0]
    ours, theirs = np.split(row_numbers(np.vstack([facets, rows[:, :-1]])), [len(facets)])
    known = np.isin(theirs, ours)
    if stray := np.unique(rows[~known, -1]).tolist():
        notes.append(
            f"has elements in the physical group {', '.join(map(str, stray))} that are no cell's "
            "side; they are left out (in Gmsh, embed them in the domain)"
        )
    return rows[known], np.isin(ours, theirs)


def _interfaces(sides: np.ndarray, cell_tags: np.ndarray) -> np.ndarray:
    """Return whether each facet has a cell with some tag on just one of its sides."""
    found = np.zeros(sides.max() + 1, dtype=bool)
    for tag in np.unique(cell_tags[:, 1]):
        cells = cell_tags[cell_tags[:, 1] == tag, 0]
        found |= np.bincount(sides[cells].ravel(), minlength=len(found)) == 1
    return found


def _names(file: Listing, tags: np.ndarray, dim: int) -> Names:
    found: dict[str, tuple[int, ...]] = {}
    in_use = np.unique(tags).tolist()
    for its_dim, tag, name in file.names:
        if its_dim == dim and tag in in_use:
            found[name] = (*found.get(name, ()), tag)
    return found
