"""A domain or a shape from a file of any kind."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from mpi4py import MPI

from ..errors import DomainError, warn
from ..mesh.domain import Domain
from ..parallel import on_root
from . import abaqus, msh
from .cells import domain_of
from .content import MAX_MESH_BYTES, read_content
from .formats import read_listing
from .listing import Listing
from .meshing import MAX_FIRST_VERTICES, Regions, mesh_shape, mesh_step
from .shapes import Shape
from .surfaces import Surface

_PLANS = ".geojson", ".json", ".shp", ".gpkg", ".zip"


def read_domain(
    path: str | Path | Sequence[str | Path],
    regions: Regions | None = None,
    mesh_size: float | None = None,
    *,
    unit: str | None = None,
    max_vertices: int = MAX_FIRST_VERTICES,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """Return the first mesh of a site plan, a closed surface, STEP geometry or a mesh file.

    Parameters
    ----------
    path
        The file; docs/files.md lists the formats. A plan may be a list of files.
    regions, mesh_size, max_vertices, comm
        As for `mesh_shape`. A mesh file brings its own regions and cells.
    unit
        For STEP geometry as in `mesh_step`. For a plan that names no coordinate system, any unit
        says that it is not in degrees.

    Examples
    --------
    >>> site = adaptivity.read_domain("site.geojson", mesh_size=50)  # doctest: +SKIP
    >>> site.regions.keys(), site.boundaries.keys()  # doctest: +SKIP
    """
    first, *others = paths = [Path(x) for x in ([path] if isinstance(path, str | Path) else path)]
    if all(x.suffix.lower() in _PLANS for x in paths):
        from .plans import read_plan  # slow to import
        from .sites import mesh_plan

        plan = read_plan(paths, unit is None)
        domain = mesh_plan(plan, regions or {}, mesh_size, max_vertices, comm)
        _check_unit(domain, unit, first)
        return domain
    if others:
        raise DomainError("only a site plan can consist of several files; give one")
    if b"ISO-10303" in read_content(first, MAX_MESH_BYTES, 200):
        return mesh_step(first, regions, mesh_size, unit=unit, max_vertices=max_vertices, comm=comm)
    if unit is not None:
        raise DomainError("domain.unit applies to STEP files and site plans alone; leave it out")
    found = on_root(comm, lambda: _mesh_or_surface(first))
    if isinstance(found, Surface):
        return mesh_shape(found, regions, mesh_size, max_vertices=max_vertices, comm=comm)
    if regions:
        raise DomainError(
            f"the mesh {first} cannot follow [regions]; name them where it is made "
            "(in Gmsh, as physical groups)"
        )
    if mesh_size is not None:
        warn(f"mesh_size has no effect on the mesh {first}")
    return domain_of(found, first, comm)


def read_shape(
    path: str | Path, name: str | None = None, *, comm: MPI.Comm = MPI.COMM_WORLD
) -> Shape:
    """Return a closed surface, or a polygon of a site plan, as a shape.

    Parameters
    ----------
    path
        The file.
    name
        The polygon to take from a plan. If none has this name, all of them are taken.
    comm
        The ranks that get the shape.

    Examples
    --------
    >>> skull = adaptivity.read_shape("skull.stl")  # doctest: +SKIP
    """
    if (path := Path(path)).suffix.lower() in _PLANS:
        from .plans import read_plan

        return read_plan([path]).area(name)
    if not isinstance(found := on_root(comm, lambda: _mesh_or_surface(path)), Surface):
        raise DomainError(f"{path} is a mesh; a region needs a closed surface or a plan's polygon")
    return found


def read_gmsh(path: str | Path, *, comm: MPI.Comm = MPI.COMM_WORLD) -> Domain:
    """Return the mesh in a Gmsh file, with each physical group under its name and its tag.

    Parameters
    ----------
    path
        A file of version 2.2 or 4.1, as text or binary.
    comm
        The ranks over which the mesh is spread.

    Examples
    --------
    >>> part = adaptivity.read_gmsh("part.msh")  # doctest: +SKIP
    """
    return domain_of(on_root(comm, lambda: msh.parse(Path(path)).split()), Path(path), comm)


def _check_unit(domain: Domain, unit: str | None, path: Path) -> None:
    """Check the unit against that of the plan's coordinate system, which may be the foot."""
    if domain.chart is None:
        return
    name = domain.chart.unit
    if unit is None and name != "metre":
        warn(f"{path} is in the unit {name!r}, and so are all lengths of the case, not in metres")
    if unit is not None and not name.endswith({"m": "metre", "ft": "foot"}.get(unit, unit)):
        raise DomainError(f"the lengths of {path} are in the unit {name!r}; leave domain.unit out")


def _mesh_or_surface(path: Path) -> Listing | Surface:
    if msh.is_ours(path):
        return msh.parse(path).split()
    listing = (abaqus.parse if path.suffix.lower() == ".inp" else read_listing)(path).split()
    triangles = listing.simplices(2)[0]
    if listing.dim != 2 or not len(triangles):
        return listing
    widths = np.ptp(listing.points[triangles], axis=(0, 1))
    if widths.min() <= 1e-9 * widths.max():
        return listing
    return Surface(listing.points, np.unique(triangles, axis=0), str(path))
