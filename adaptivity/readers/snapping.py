"""Lines and regions that were digitised a little off the outline are moved onto it."""

import numpy as np
import shapely
from shapely import Geometry, LineString
from shapely.ops import substring

LINE_REACH, REGION_REACH = 1e-2, 1e-3  # of the site's size
ON = 1e-8  # what lies this close is on a line, up to rounding
_PARALLEL = 0.7  # the cosine of the largest angle at which a line still follows the outline


def followed(line: Geometry, outline: Geometry, size: float) -> tuple[list[LineString], float]:
    """Return the parts of the outline along which a line runs, and its largest gap from them."""
    rings = [LineString(ring) for ring in shapely.get_rings(shapely.get_parts(outline))]
    tree, reach, parts, farthest = shapely.STRtree(rings), LINE_REACH * size, [], 0.0
    near = shapely.clip_by_rect(line, *outline.envelope.buffer(2 * reach).bounds)
    for piece in shapely.get_parts(near):
        samples = shapely.get_coordinates(shapely.segmentize(piece, reach / 4))
        points, steps = shapely.points(samples), np.linalg.norm(np.diff(samples, axis=0), axis=1)
        (_, nearest), gaps = tree.query_nearest(points, return_distance=True, all_matches=False)
        for number in np.unique(nearest[gaps <= reach]):
            ring, close = rings[number], (nearest == number) & (gaps <= reach)
            feet, length = shapely.line_locate_point(ring, points), ring.length
            moves = (np.diff(feet) + length / 2) % length - length / 2
            along = close[:-1] & close[1:] & (np.abs(moves) > _PARALLEL * steps)
            along &= np.abs(moves) <= steps + 4 * reach
            if along.any():
                gap = float(np.maximum(gaps[:-1], gaps[1:])[along].max())
                starts = (feet[:-1] + np.minimum(moves, 0))[along] % length
                spans = np.column_stack([starts, starts + np.abs(moves[along])])
                parts += _stretches(ring, spans, REGION_REACH * size + 2 * gap)
                farthest = max(farthest, gap)
    return parts, farthest


def _stretches(ring: LineString, spans: np.ndarray, reach: float) -> list[LineString]:
    """Join spans of arc length into lines, with each end on a vertex if one is within reach."""
    length, steps = ring.length, np.diff(shapely.get_coordinates(ring), axis=0)
    vertices = np.append(0, np.linalg.norm(steps, axis=1).cumsum())
    spans = np.vstack([spans, spans[spans[:, 1] > length] - length]).clip(0, length)
    spans = spans[np.argsort(spans[:, 0])]
    reached = np.maximum.accumulate(spans[:, 1])
    apart = np.flatnonzero(spans[1:, 0] > reached[:-1] + reach)
    ends = np.column_stack([spans[np.append(0, apart + 1), 0], reached[np.append(apart, -1)]])
    nearest = vertices[np.abs(ends[:, :, None] - vertices).argmin(axis=2)]
    ends = np.where(np.abs(nearest - ends) <= reach, nearest, ends)
    return [substring(ring, start, end) for start, end in ends if end - start > ON * length]


def with_vertices(geometry: Geometry, others: Geometry, size: float) -> Geometry:
    """Return the geometry with a vertex wherever one of the others' vertices lies on it."""
    points, lines = shapely.points(shapely.get_coordinates(others)), geometry.boundary
    shapely.prepare(lines)
    points = points[shapely.dwithin(lines, points, ON * size)]
    return shapely.snap(geometry, shapely.multipoints(points), ON * size)


def snapped(region: Geometry, known: list[Geometry], size: float) -> tuple[Geometry, float]:
    """Snap a region's rim to the nearby rims of the known ones. Also return how far it moved."""
    reach = min(REGION_REACH * size, 0.2 * region.area / region.length)
    near = [x.boundary for x in known if shapely.dwithin(x.boundary, region.boundary, reach)]
    if not near:
        return region, 0.0
    rims = shapely.GeometryCollection(near)
    corners = shapely.extract_unique_points(rims)

    def onto_rims(coordinates: np.ndarray) -> np.ndarray:
        points, found = shapely.points(coordinates), coordinates
        for target in (rims, corners):  # a corner goes before a side
            ways = shapely.shortest_line(points, target)
            feet = shapely.get_coordinates(ways)[1::2]
            found = np.where(shapely.length(ways)[:, None] <= reach, feet, found)
        return found

    moved = shapely.snap(shapely.transform(region, onto_rims), corners, reach)
    moved = shapely.make_valid(moved, method="structure", keep_collapsed=False)
    return moved, shapely.hausdorff_distance(region.boundary, moved.boundary)
