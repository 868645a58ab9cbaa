"""Gmsh files, version 2.2 or 4.1, text or binary, through PETSc's reader."""

import codecs
import re
import tempfile
from pathlib import Path

import numpy as np
import petsctools
from firedrake.petsc import PETSc
from mpi4py import MPI

from . import labels
from .domain import Domain, DomainError, Names
from .parallel import on_root
from .piece import MeshArrays

_NAMES = re.compile(rb"\$PhysicalNames\s(.*?)\$EndPhysicalNames\r?\n", re.DOTALL)
_OPTIONS = {
    "dm_plex_gmsh_spacedim": 3,
    "dm_plex_gmsh_highorder": False,
    "dm_plex_gmsh_periodic": False,
    "dm_plex_gmsh_mark_vertices_strict": True,
}


def read_gmsh(path: str | Path, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Domain:
    """The mesh with its physical groups, each under its name and its tag."""
    arrays, regions, boundaries = on_root(comm, lambda: _read(Path(path)))
    return Domain(arrays.distribute(comm), regions, boundaries)


def _read(path: Path) -> tuple[MeshArrays, Names, Names]:
    content = _normalised(path)
    section = _NAMES.search(content)
    groups = re.findall(rb'(\d+)\s+(\d+)\s+"(.*)"', section[1]) if section else []
    # In format 2.2 an element's second tag is no physical group.
    options = _OPTIONS | {"dm_plex_gmsh_multiple_tags": content.split(maxsplit=2)[1] == b"4.1"}
    # PETSc limits the length of names, and we keep them ourselves.
    with tempfile.NamedTemporaryFile(suffix=".msh") as copy:
        copy.write(_NAMES.sub(b"", content, count=1))
        copy.flush()
        try:
            with petsctools.inserted_options(parameters=options, options_prefix=""):
                plex = PETSc.DMPlex().createFromFile(copy.name, comm=PETSc.COMM_SELF)
        except PETSc.Error:
            raise DomainError(f"{path} is damaged or incomplete; save it again from Gmsh") from None
    arrays = _arrays(plex, path)
    dim = arrays.points.shape[1]

    def names(tags: np.ndarray, group_dim: int) -> Names:
        found: dict[str, tuple[int, ...]] = {}
        for its_dim, tag, name in groups:
            if int(its_dim) == group_dim and int(tag) in tags:
                found[_decoded(name)] = (*found.get(_decoded(name), ()), int(tag))
        return {str(tag): (tag,) for tag in np.unique(tags).tolist()} | found

    return arrays, names(arrays.cell_tags[:, 1], dim), names(arrays.facet_tags[:, -1], dim - 1)


def _normalised(path: Path) -> bytes:
    try:
        content = path.read_bytes()
    except OSError as error:
        raise DomainError(f"cannot read {path}: {error.strerror}") from None
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        content = content.decode("utf-16", errors="replace").encode()
    header = re.search(rb"\$MeshFormat\s+(\S+)\s+(\d)", content[:10_000])
    if header is None:
        raise DomainError(f"{path} is not a Gmsh mesh: it has no $MeshFormat")
    if header[1] not in (b"2", b"2.0", b"2.1", b"2.2", b"4.1"):
        raise DomainError(f"{path} has Gmsh format {_decoded(header[1])}; save it as 2.2 or 4.1")
    if b"$EndElements" not in content:
        raise DomainError(f"{path} is incomplete: it has no $EndElements")
    content = content[header.start() :]
    return re.sub(rb"\s*[\r\n]", b"\n", content + b"\n") if header[2] == b"0" else content


def _decoded(name: bytes) -> str:
    try:
        return name.decode()
    except UnicodeDecodeError:
        return name.decode("cp1252", errors="replace")


def _arrays(plex: PETSc.DMPlex, path: Path) -> MeshArrays:
    dim = plex.getDimension()
    first, last = plex.getDepthStratum(0)
    if dim < 1:
        raise DomainError(f"{path} has no cells")

    def vertices(point: int) -> list[int]:
        closure = plex.getTransitiveClosure(point)[0].tolist()
        return [other - first for other in closure if first <= other < last]

    listed = [vertices(cell) for cell in range(*plex.getHeightStratum(0))]
    if others := sum(len(cell) != dim + 1 for cell in listed):
        kind = "quadrilaterals" if dim == 2 else "hexahedra, prisms or pyramids"
        raise DomainError(
            f"{path} has {others} {kind}; mesh it with {'triangles' if dim == 2 else 'tetrahedra'} "
            "alone (in Gmsh, without Recombine)"
        )
    # Format 2.2 repeats a cell for each physical group that it is in.
    cells, cell_number = np.unique(np.sort(listed, axis=1), axis=0, return_inverse=True)
    used = np.unique(cells)
    points = plex.getCoordinatesLocal().array_r.reshape(last - first, -1)[used]
    if np.ptp(points[:, dim:], axis=0).max(initial=0) > 1e-9 * np.ptp(points, axis=0).max():
        raise DomainError(
            f"{path} holds only a curve or surface in space; mesh the whole domain, "
            "and put it into a physical group"
        )
    points, cells = points[:, :dim], np.searchsorted(used, cells)
    edges = points[cells[:, 1:]] - points[cells[:, :1]]
    flat = np.abs(np.linalg.det(edges)) <= 1e-13 * np.abs(edges).max(axis=(1, 2)) ** dim
    if flat.any():
        raise DomainError(f"{path} has a cell without volume at {points[cells[flat.argmax(), 0]]}")

    def tagged(label: str, height: int) -> list[tuple[int, int]]:
        start, end = plex.getHeightStratum(height)
        return [
            (point, tag)
            for tag in labels.local_tags(plex, label)
            for point in labels.stratum(plex, label, tag).tolist()
            if tag > 0 and start <= point < end
        ]

    cell_tags = [(cell_number[cell], tag) for cell, tag in tagged(labels.CELL_LABEL, 0)]
    facet_tags = [
        (*np.searchsorted(used, vertices(facet)), tag)
        for facet, tag in tagged(labels.FACET_LABEL if dim > 1 else "Vertex Sets", 1)
    ]
    return MeshArrays(
        points,
        cells,
        np.array(cell_tags, dtype=int).reshape(-1, 2),
        np.array(facet_tags, dtype=int).reshape(-1, dim + 1),
    )
