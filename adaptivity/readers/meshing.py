"""First meshes of shapes and STEP files, by netgen."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from shutil import copyfile
from tempfile import TemporaryDirectory

import netgen.meshing as netgen
import netgen.occ as occ
import numpy as np
from mpi4py import MPI

from ..errors import DomainError, warn
from ..mesh.domain import Domain, Names
from ..mesh.geometry import NetgenGeometry, fitted
from ..mesh.piece import MeshArrays
from ..parallel import on_root
from .crossings import require_apart
from .layers import SPHERE_POINTS, has_thin_layer, mesh_layers, nested_balls, offering
from .nested import fill
from .shapes import Annulus, Frame, Round, Shape, arrays_of, bodies_of, sides_of
from .step import MILLIMETRES, step_unit
from .surfaces import Surface

Regions = Mapping[str, Shape]

MAX_FIRST_VERTICES = 2_000_000
_CELLS_ACROSS = {1: 16, 2: 10, 3: 5}
_VERTICES_PER_CUBE = {1: 1.0, 2: 1.15, 3: 0.7}  # of side mesh_size; netgen makes no fewer
_LIKELY_SIZES = 0.01, 3.0  # of a region, relative to the domain


def mesh_shape(
    shape: Shape,
    regions: Regions | None = None,
    mesh_size: float | None = None,
    *,
    max_vertices: int = MAX_FIRST_VERTICES,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """Return a first mesh of a shape, which follows the outlines of its regions.

    Parameters
    ----------
    shape
        A `Box`, `Round`, `Annulus`, `Polygon` or `Surface`.
    regions
        A mapping from names to shapes. A later one cuts into earlier ones, but among closed
        surfaces or nested balls the inner one cuts into the others.
    mesh_size
        The length of an edge; by default a 16th, 10th or 5th of the extent in 1D, 2D or 3D.
    max_vertices
        A mesh that would be larger is refused.
    comm
        The ranks over which the mesh is spread.

    Examples
    --------
    >>> lens = {"clay": adaptivity.Round((1, 0.5), 0.3)}
    >>> site = adaptivity.mesh_shape(adaptivity.Box((0, 0), (2, 1)), lens, mesh_size=0.2)
    >>> "clay" in site.regions and "left" in site.boundaries
    True
    """
    frame, regions = Frame.around(shape.bounds), regions or {}
    if len(frame.centre) == 1:
        return _mesh_interval(shape.bounds[:, 0], regions, mesh_size, max_vertices, comm)
    require_dimension(regions, len(frame.centre))
    regions = _in_cutting_order(regions)
    _check_units(regions, frame)
    if surfaces := [x for x in (shape, *regions.values()) if isinstance(x, Surface)]:
        if not all(x.is_drawn for x in surfaces):
            return _mesh_between(shape, regions, mesh_size, max_vertices, comm)
        require_apart(surfaces)
    layers = None
    if balls := nested_balls(shape, *regions.values()):
        size = _relative_size(mesh_size, frame.size, np.pi / 6, 3, max_vertices)
        points = min(max(SPHERE_POINTS, np.pi / size**2), max(max_vertices / (len(balls) + 2), 50))
        layers = partial(mesh_layers, balls, list(regions), int(points), comm)
        if has_thin_layer(balls):
            return offering(layers(), layers)
    source, arrays = generate(shape.model(frame), frame, regions, mesh_size, max_vertices)
    # Rounding must not move a vertex to where a formula such as sqrt(x) fails.
    arrays = replace(arrays, points=arrays.points.clip(*shape.bounds))
    curved = any(isinstance(x, Round | Annulus) for x in (shape, *regions.values()))
    domain = with_geometry(source, arrays, frame, comm, curved)
    return domain if layers is None else offering(domain, layers)


def mesh_step(
    path: str | Path,
    regions: Regions | None = None,
    mesh_size: float | None = None,
    *,
    unit: str | None = None,
    max_vertices: int = MAX_FIRST_VERTICES,
    comm: MPI.Comm = MPI.COMM_WORLD,
) -> Domain:
    """Return a first mesh of STEP geometry. Parts without a name count from 1.

    Parameters
    ----------
    path
        The file.
    regions, mesh_size, max_vertices, comm
        As for `mesh_shape`.
    unit
        The unit of the mesh's lengths, such as ``"mm"`` or ``"m"``; by default the file's own.

    Examples
    --------
    >>> part = adaptivity.mesh_step("part.step", unit="m")  # doctest: +SKIP
    """
    if unit is not None and unit not in MILLIMETRES:
        raise DomainError(f"the unit must be one of {', '.join(MILLIMETRES)}, not {unit!r}")
    try:
        with TemporaryDirectory() as folder:  # netgen goes by the name's ending, in lower case
            model = occ.OCCGeometry(str(copyfile(path, Path(folder, "part.step")))).shape
    except (netgen.NgException, RuntimeError, OSError):
        raise DomainError(f"{path} is not a readable STEP file") from None
    dim = 3 if len(model.solids) else 2
    bounds = np.array([tuple(corner) for corner in model.bounding_box])
    frame = Frame.around(bounds[:, :dim])
    if not len(model.faces) or (dim == 2 and np.abs(bounds[:, 2]).max() > 1e-6 * frame.size):
        raise DomainError(f"{path} holds neither a solid nor a face in the plane z = 0")
    for parts in (bodies_of(model, dim), sides_of(model, dim)):
        for number, part in enumerate(dict.fromkeys(parts), start=1):
            part.name = part.name or str(number)
    shift = np.pad(-frame.centre, (0, 3 - dim))
    model = model.Move(occ.Vec(*shift)).Scale(occ.Pnt(0, 0, 0), 1 / frame.size)
    # OpenCascade has converted the file to millimetres.
    name, millimetres = step_unit(Path(path)) if unit is None else (unit, MILLIMETRES[unit])
    if unit is None and millimetres != 1:
        warn(f'{path} is in {name}, and so is the domain; unit = "mm" gives millimetres')
    frame = Frame(frame.centre / millimetres, frame.size / millimetres)
    source, arrays = generate(model, frame, regions or {}, mesh_size, max_vertices)
    return with_geometry(source, arrays, frame, comm)


def generate(
    model: occ.TopoDS_Shape,
    frame: Frame,
    regions: Regions,
    mesh_size: float | None,
    max_vertices: int,
) -> tuple[netgen.Mesh, MeshArrays]:
    dim = len(frame.centre)
    volume = sum(body.mass for body in bodies_of(model, dim))
    size = _relative_size(mesh_size, frame.size, volume, dim, max_vertices)
    require_dimension(regions, dim)
    model = cut_by(model, frame, regions)
    return meshed(model, frame, regions, netgen.MeshingParameters(maxh=size))


def cut_by(model: occ.TopoDS_Shape, frame: Frame, regions: Regions) -> occ.TopoDS_Shape:
    """Return the model in pieces, of which those in a region have its name."""
    dim = len(frame.centre)
    pieces = list(bodies_of(model, dim))
    for name, region in regions.items():
        tool = region.model(frame)
        sides_of(tool, dim).name = None
        inside = [body for piece in pieces for body in bodies_of(piece * tool, dim)]
        pieces = [body for piece in pieces for body in bodies_of(piece - tool, dim)] + inside
        for body in inside:
            body.name = name
    return occ.Glue(pieces) if len(pieces) > 1 else pieces[0]


def meshed(
    model: occ.TopoDS_Shape, frame: Frame, regions: Regions, parameters: netgen.MeshingParameters
) -> tuple[netgen.Mesh, MeshArrays]:
    dim = len(frame.centre)
    try:  # netgen's threads would fight the other ranks for their cores
        mesh = occ.OCCGeometry(model, dim=dim).GenerateMesh(parameters, parallel_meshing=False)
    except netgen.NgException as error:
        raise DomainError(f"netgen cannot mesh this geometry ({error})") from None
    _require_regions(regions, _named(mesh.GetRegionNames(dim=dim)))
    return mesh, arrays_of(mesh, frame)


def with_geometry(
    source: netgen.Mesh, arrays: MeshArrays, frame: Frame, comm: MPI.Comm, curved: bool = True
) -> Domain:
    """Return the domain with netgen's names, and with its geometry if that may be curved."""
    mesh, dim = arrays.distribute(comm), arrays.dim
    geometry = NetgenGeometry(source, frame.size * np.eye(dim), frame.centre)
    names = (_named(source.GetRegionNames(dim=x)) for x in (dim, dim - 1))
    curves = fitted(geometry, mesh) if curved else None
    return Domain(mesh, next(names), next(names), curves, is_from_netgen=True)


def _in_cutting_order(regions: Regions) -> Regions:
    """Order closed surfaces and nested balls from the outside in.

    Other regions keep their order.
    """
    inwards = dict(sorted(regions.items(), key=lambda x: -np.ptp(x[1].bounds, axis=0).prod()))
    are_surfaces = all(isinstance(x, Surface) for x in regions.values())
    return inwards if are_surfaces or nested_balls(*inwards.values()) else regions


def _check_units(regions: Regions, frame: Frame) -> None:
    """Refuse or warn of a surface whose size suggests another unit, since its file states none."""
    for name, region in regions.items():
        ratio = Frame.around(region.bounds).size / frame.size
        size = f"the region {name!r} is {ratio:.3g} times as large as the domain"
        if isinstance(region, Surface) and ratio >= _LIKELY_SIZES[1]:
            raise DomainError(f"{size}; give both the same unit, or crop the region")
        if isinstance(region, Surface) and ratio <= _LIKELY_SIZES[0]:
            warn(f"{size}; check that both have the same unit")


def _mesh_between(
    shape: Shape, regions: Regions, mesh_size: float | None, max_vertices: int, comm: MPI.Comm
) -> Domain:
    frame, surfaces = Frame.around(shape.bounds), [shape, *regions.values()]
    if (count := sum(len(x.points) for x in surfaces if isinstance(x, Surface))) > max_vertices:
        raise DomainError(
            f"the surfaces have {count:,} vertices, more than max_vertices = {max_vertices:,}; "
            "decimate them, or raise that"
        )
    volume = (np.ptp(shape.bounds, axis=0) / frame.size).prod() / 2
    size = _relative_size(mesh_size, frame.size, volume, 3, max_vertices)
    arrays, names, boundaries, geometry = on_root(comm, lambda: fill(shape, regions, frame, size))
    _require_regions(regions, names)
    return Domain(arrays.distribute(comm), names, boundaries, geometry, is_from_netgen=True)


def _mesh_interval(
    ends: np.ndarray, regions: Regions, mesh_size: float | None, max_vertices: int, comm: MPI.Comm
) -> Domain:
    length = ends[1] - ends[0]
    size = length * _relative_size(mesh_size, length, 1.0, 1, max_vertices)
    require_dimension(regions, 1)
    cuts = np.concatenate([ends, *(region.bounds[:, 0] for region in regions.values())])
    cuts = np.unique(cuts.clip(*ends))
    cuts = cuts[np.append(np.diff(cuts) > 1e-12 * length, True)]
    counts = np.ceil(np.diff(cuts) / size * (1 - 1e-12)).astype(int)
    points = np.interp(np.arange(counts.sum() + 1), np.append(0, counts.cumsum()), cuts)
    middles, cells = (points[1:] + points[:-1]) / 2, np.arange(len(points) - 1)
    tags = np.ones(len(cells), dtype=int)
    for tag, region in enumerate(regions.values(), start=2):
        tags[(region.bounds[0] < middles) & (middles < region.bounds[1])] = tag
    names = {name: (tag,) for tag, name in enumerate(regions, start=2) if tag in tags}
    _require_regions(regions, names)
    sides = np.array([[0, 1], [len(cells), 2]])
    pairs, cell_tags = np.column_stack([cells, cells + 1]), np.column_stack([cells, tags])
    arrays = MeshArrays(points[:, None], pairs, cell_tags, sides)
    return Domain(arrays.distribute(comm), names, {"left": (1,), "right": (2,)})


def _relative_size(
    mesh_size: float | None, extent: float, volume: float, dim: int, max_vertices: int
) -> float:
    if mesh_size is None:
        return 1 / _CELLS_ACROSS[dim]
    if not mesh_size > 0:
        raise DomainError(f"mesh_size must be positive, not {mesh_size}")
    limit = min(max_vertices, MAX_FIRST_VERTICES)
    finest = extent * (_VERTICES_PER_CUBE[dim] * volume / limit) ** (1 / dim)
    if mesh_size < finest:
        raise DomainError(
            f"mesh_size = {mesh_size:g} gives a first mesh of more than {limit:,} vertices; "
            f"raise it above {finest:.2g}"
        )
    return min(mesh_size / extent, 0.5)


def _named(names: list[str]) -> Names:
    return {
        name: tuple(tag for tag, other in enumerate(names, start=1) if other == name)
        for name in names
        if name not in ("", "default")
    }


def require_dimension(regions: Regions, dim: int) -> None:
    for name, region in regions.items():
        if region.bounds.shape[1] != dim:
            raise DomainError(f"region {name!r} is {region.bounds.shape[1]}D in a {dim}D domain")


def _require_regions(regions: Regions, found: Names) -> None:
    for name in regions:
        if name not in found:
            raise DomainError(
                f"region {name!r} is empty: it lies outside the domain, or under later regions and "
                "should follow them; the regions that exist: "
                f"{', '.join(map(repr, found)) or 'none'}"
            )
