"""The first mesh of a site plan."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import shapely
from mpi4py import MPI

from ..errors import DomainError, format_point, warn
from ..mesh.chart import Chart
from ..mesh.domain import Domain, Names
from ..mesh.piece import MeshArrays
from ..mesh.soundness import row_numbers
from . import snapping
from .meshing import generate, require_dimension, with_geometry
from .plans import Area, Plan, moved
from .shapes import Box, Frame, Polygon, Round, Shape

Geometries = dict[str, shapely.Geometry]

_NOTICED = 1e-4  # of the site's size: a smaller move is no news


def mesh_plan(
    plan: Plan,
    regions: Mapping[str, Shape],
    mesh_size: float | None,
    max_vertices: int,
    comm: MPI.Comm,
) -> Domain:
    """Mesh a plan. Further `regions` are in its coordinates, and may overlap its own."""
    require_dimension(regions, 2)
    centre = plan.area(None).bounds.mean(axis=0)
    chart = Chart.around(plan.crs, centre) if plan.crs else None
    flat = chart.mesh if chart else None
    areas = {name: moved(x, plan.crs, flat) for name, x in plan.areas.items()}
    if not all(np.isfinite(x.bounds).all() for x in areas.values()):
        raise DomainError(f"{plan.title} has coordinates outside its system; correct that system")
    outline = _outline(plan, areas)
    frame = Frame.around(Area(outline).bounds)
    outline = shapely.remove_repeated_points(outline, 1e-6 * frame.size)
    discs = {}
    for name, region in regions.items():
        areas.pop(name, None)
        if isinstance(region, Round):
            centre = chart.to_mesh(region.center) if chart else region.center
            discs[name] = Round(centre, region.radius)
        else:
            areas[name] = moved(_polygons(region), getattr(region, "crs", None) or plan.crs, flat)

    lines = {name: moved(x, plan.crs, flat) for name, x in plan.lines.items()}
    outline, sides = _sides(plan.title, outline, lines, frame.size)
    pieces, areas = _pieces(plan.title, outline, areas, frame.size)
    model = Area(shapely.GeometryCollection(pieces)).model(frame)
    source, arrays = generate(model, frame, discs, mesh_size, max_vertices)

    cells = _tags_within(areas, arrays.points[arrays.cells], arrays.cell_tags[:, 1], 0.0)
    ends = arrays.points[arrays.facet_tags[:, :2]]
    facets = _tags_within(sides, ends, arrays.facet_tags[:, 2], 100 * snapping.ON * frame.size)
    if discs:
        domain = with_geometry(source, arrays, frame, comm)
        return replace(domain, regions={**cells, **domain.regions}, boundaries=facets, chart=chart)
    arrays, facets = _with_few_tags(arrays, facets)
    return Domain(arrays.distribute(comm), cells, facets, chart=chart, is_from_netgen=True)


def _polygons(shape: Shape) -> shapely.Geometry:
    if isinstance(shape, Box):
        return shapely.box(*shape.bounds.ravel())
    assert isinstance(shape, Polygon | Area)
    return shape.polygons if isinstance(shape, Area) else shapely.Polygon(shape.vertices)


def _outline(plan: Plan, areas: Geometries) -> shapely.Geometry:
    """Return the polygon that holds the others, or else what they cover together."""

    def filled(name: str) -> shapely.Geometry:
        shells = shapely.get_exterior_ring(shapely.get_parts(areas[name]))
        return shapely.union_all(shapely.polygons(shells))

    largest = max(areas, key=lambda name: filled(name).area)
    whole = filled(largest)
    beyond = [name for name, x in areas.items() if x.difference(whole).area > 0.9 * x.area]
    if not beyond:
        return areas[largest]
    union = shapely.union_all(list(areas.values()))
    parts = shapely.get_parts(union)
    for name in beyond:
        if not any(part.intersects(whole) and part.intersects(areas[name]) for part in parts):
            place = format_point(plan.areas[name].representative_point().coords[0])
            raise DomainError(
                f"{plan.title}: no polygon holds all others, since {name!r} at {place} lies "
                f"outside {largest!r}; delete it, or draw an outline around both"
            )
    warn(f"{plan.title}: no polygon holds all others, so the domain is what they cover together")
    # Rounding leaves slivers between neighbours, which are no holes.
    holes = [[x for x in part.interiors if x.convex_hull.area > 1e-6 * part.area] for part in parts]
    return shapely.MultiPolygon([(x.exterior, kept) for x, kept in zip(parts, holes, strict=True)])


def _sides(
    title: str, outline: shapely.Geometry, lines: Geometries, size: float
) -> tuple[shapely.Geometry, Geometries]:
    """Return the outline with a vertex at each end of a side, and the side that each
    line follows.
    """
    sides = {}
    for name, line in lines.items():
        parts, gap = snapping.followed(line, outline, size)
        said, reach = f"{title}: the line {name!r}", f"{snapping.LINE_REACH * size:.3g}"
        if not parts:
            warn(f"{said} is left out, since it runs nowhere within {reach} along the outline")
            continue
        sides[name] = shapely.MultiLineString(parts)
        outline = snapping.with_vertices(outline, shapely.boundary(sides[name]), size)
        if (share := sides[name].length / line.length) < 0.9:
            warn(f"{said} follows the outline for {share:.0%} of its length; the rest is left out")
        elif gap > _NOTICED * size:
            warn(f"{said} is snapped to the outline, from up to {gap:.3g} away")
    return outline, sides


def _pieces(
    title: str, outline: shapely.Geometry, areas: Geometries, size: float
) -> tuple[list[shapely.Polygon], Geometries]:
    """Return the polygons into which the regions cut the domain, and the regions as meshed."""
    known, regions = [outline], {}
    for name, area in sorted(areas.items(), key=lambda pair: -pair[1].area):
        if area.symmetric_difference(outline).area <= 1e-6 * outline.area:
            regions[name] = outline
            continue
        area, gap = snapping.snapped(shapely.remove_repeated_points(area, 1e-6 * size), known, size)
        share, said = area.intersection(outline).area / areas[name].area, f"{title}: {name!r}"
        if share < 1e-3:
            warn(f"{said} lies in a hole or outside the domain, and is left out")
            continue
        if area.difference(outline.envelope).area > 0.01 * area.area:
            warn(f"{said} reaches beyond the outline, and is cut off there")
        elif gap > _NOTICED * size:
            warn(f"{said} is snapped to the outline or its neighbours, from up to {gap:.3g} away")
        known = [snapping.with_vertices(x, area, size) for x in known] + [area]
        regions[name] = area
    faces = shapely.get_parts(shapely.polygonize([shapely.union_all(shapely.boundary(known))]))
    inside = shapely.contains(outline, shapely.point_on_surface(faces))
    inside &= shapely.area(faces) > snapping.ON * size * shapely.length(faces)
    return list(faces[inside]), {name: regions[name] for name in areas if name in regions}


def _tags_within(parts: Geometries, corners: np.ndarray, tags: np.ndarray, reach: float) -> Names:
    """Return, for each part, the tags whose first simplex lies in it."""
    known, first = np.unique(tags, return_index=True)
    centres = shapely.points(corners[first].mean(axis=1))
    shapely.prepare(list(parts.values()))
    return {
        name: tuple(known[shapely.dwithin(x, centres, reach)].tolist()) for name, x in parts.items()
    }


def _with_few_tags(arrays: MeshArrays, sides: Names) -> tuple[MeshArrays, Names]:
    """Give the facets one tag for each combination of names.

    netgen gives each edge a tag of its own, which would slow each refinement.
    """
    tags = arrays.facet_tags[:, 2]
    members = np.array([np.ones(len(tags)), *(np.isin(tags, x) for x in sides.values())], dtype=int)
    merged = row_numbers(members.T) + 1
    names = {
        x: tuple(np.unique(merged[m > 0]).tolist()) for x, m in zip(sides, members[1:], strict=True)
    }
    return replace(arrays, facet_tags=np.column_stack([arrays.facet_tags[:, :2], merged])), names
