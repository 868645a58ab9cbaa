"""The named polygons and lines in GeoJSON, Shapefiles and GeoPackages."""

import json
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

import netgen.occ as occ
import numpy as np
import shapely
import shapely.geometry

from ..errors import DomainError, format_point, warn
from ..mesh.chart import DEGREES, converted
from .content import archive_members, read_content, text_of
from .shapes import Frame, polygonal_face

MAX_BYTES, MAX_FEATURES, MAX_VERTICES = 100 * 10**6, 1_000, 20_000
_MAX_TEXT = 20 * 10**6
_MOST_DEGREES = 20  # across a plan that names no coordinate system


class Feature(NamedTuple):
    name: Any  # None if it has none
    geometry: shapely.Geometry
    crs: str | None
    file: Path


@dataclass(frozen=True, eq=False)
class Area:
    """Polygons with holes, as a shape."""

    polygons: shapely.Geometry
    crs: str | None = None

    @property
    def bounds(self) -> np.ndarray:
        return np.reshape(self.polygons.bounds, (2, 2))

    def model(self, frame: Frame) -> occ.TopoDS_Shape:
        faces = []
        for polygon in shapely.get_parts(self.polygons):
            rings = (x if x.is_ccw else x.reverse() for x in shapely.get_rings(polygon))
            corners = ((shapely.get_coordinates(x)[1:] - frame.centre) / frame.size for x in rings)
            face, *holes = map(polygonal_face, corners)
            faces += list((face - occ.Compound(holes)).faces) if holes else [face]
        return occ.Compound(faces) if faces[1:] else faces[0]


@dataclass(frozen=True, eq=False)
class Plan:
    """A site plan. Features of one name are joined, and those without one go by their number."""

    title: str
    areas: dict[str, shapely.Geometry]
    lines: dict[str, shapely.Geometry]
    crs: str | None

    def area(self, name: str | None) -> Area:
        """Return the polygon of this name, or else all of them."""
        named = [x for key, x in self.areas.items() if key.casefold() == str(name).casefold()]
        return Area(shapely.union_all(named or list(self.areas.values())), self.crs)


def read_plan(paths: Sequence[Path], guess_degrees: bool = True) -> Plan:
    features = [feature for path in paths for feature in _features(path)]
    title = str(paths[0])
    _require_few(title, len(features), sum(shapely.count_coordinates(x.geometry) for x in features))
    crs = next((x.crs for x in features if x.crs), None)
    areas, lines = dict[str, list[Any]](), dict[str, list[Any]]()
    for number, (name, geometry, own, file) in enumerate(features, start=1):
        name = _name(name) or str(number)
        if not np.isfinite(shapely.get_coordinates(geometry)).all():
            raise DomainError(f"{file}: {name!r} has a coordinate that is not finite; correct it")
        if crs and own is None and _look_like_degrees(geometry) and guess_degrees:
            own = DEGREES
        for part in shapely.get_parts(shapely.get_parts(shapely.force_2d(geometry))):
            if (dim := shapely.get_dimensions(part)) == 2:
                _require_valid(part, name, file)
            if dim > 0 and not part.is_empty:
                part = moved(part, own, crs)
                (areas if dim == 2 else lines).setdefault(name, []).append(part)
    if not areas:  # drawings have closed lines for polygons
        for name in [name for name, parts in lines.items() if all(x.is_closed for x in parts)]:
            polygons = (shapely.Polygon(x) for x in lines.pop(name))
            areas[name] = [_require_valid(x, name, paths[0]) for x in polygons]
    if not areas:
        raise DomainError(f"{title} has no polygon; draw the outline as one")
    joined = {name: shapely.union_all(parts) for name, parts in areas.items()}
    crs = crs or _guessed(title, shapely.union_all(list(joined.values())), guess_degrees)
    return Plan(title, joined, {name: shapely.MultiLineString(x) for name, x in lines.items()}, crs)


def moved(geometry: shapely.Geometry, source: str | None, target: str | None) -> shapely.Geometry:
    """Return the geometry in another coordinate system, if both systems are known."""
    if source is None or target is None:
        return geometry
    return shapely.transform(geometry, lambda points: converted(points, source, target))


def _name(given: Any) -> str:
    if isinstance(given, float | np.floating):
        return "" if np.isnan(given) else f"{given:.15g}"
    return "" if given is None else str(given).strip()


def _guessed(title: str, geometry: shapely.Geometry, guess_degrees: bool) -> str | None:
    """Guess the system of a GeoJSON file that names none.

    The standard says degrees, but people write local coordinates into such files too.
    """
    if not guess_degrees or not _look_like_degrees(geometry):
        return None
    points = shapely.get_coordinates(geometry)
    if np.array_equal(points, points.round(1)):
        warn(
            f"{title} names no coordinate system, and is read as longitude and latitude; "
            'if it holds lengths, set unit = "m"'
        )
    return DEGREES


def _look_like_degrees(geometry: shapely.Geometry) -> bool:
    low, high = bounds = np.reshape(geometry.bounds, (2, 2))
    at_origin = (low <= high - low).all() and (-high <= high - low).all()  # where there is only sea
    small = (high - low).max() <= _MOST_DEGREES
    return bool((np.abs(bounds) <= [360, 90]).all() and small and not at_origin)


def _require_valid(polygon: shapely.Polygon, name: str, file: Path) -> shapely.Polygon:
    if polygon.is_valid:
        return polygon
    reason, _, place = shapely.is_valid_reason(polygon).rstrip("]").partition("[")
    fault = "crosses itself" if "intersection" in reason else f"is not valid ({reason.lower()})"
    at = format_point(map(float, place.split()[:2]))
    raise DomainError(f"{file}: the polygon {name!r} {fault} at {at}; move its vertices there")


def _require_few(file: object, features: int, vertices: int = 0) -> None:
    if features > MAX_FEATURES or vertices > MAX_VERTICES:
        raise DomainError(
            f"{file} has more than the limit of {MAX_FEATURES:,} features or {MAX_VERTICES:,} "
            "vertices; clip it to the site, and simplify it"
        )


def _features(path: Path) -> Iterator[Feature]:
    if path.suffix.lower() == ".zip":
        names = archive_members(path, MAX_BYTES)
        with TemporaryDirectory() as folder:
            try:
                with zipfile.ZipFile(path) as archive:
                    archive.extractall(folder, [x for x in names if "__MACOSX" not in x])
            except Exception:  # zipfile has an exception for each way to be damaged
                raise DomainError(f"{path} is damaged or locked; pack it again") from None
            for file in sorted(Path(folder).rglob("*")):
                if file.suffix.lower() in (".shp", ".gpkg"):
                    yield from _layers(file, path / file.name)
                elif file.suffix.lower() == ".geojson" or _is_geojson(file):
                    yield from _geojson(file, path / file.name)
    elif path.suffix.lower() in (".shp", ".gpkg"):
        yield from _layers(path, path)
    else:
        yield from _geojson(path, path)


def _is_geojson(file: Path) -> bool:
    """Return whether a file is GeoJSON, since an archive may hold other JSON too."""
    return file.suffix.lower() == ".json" and b'"coordinates"' in read_content(file, _MAX_TEXT)


def _geojson(file: Path, path: Path) -> list[Feature]:
    """Read the features of a GeoJSON `file`. Messages name the `path`, which may be its archive."""
    text, place = text_of(read_content(file, _MAX_TEXT)), ""
    try:
        content = json.loads(text or "")
        if isinstance(crs := content.get("crs"), dict):
            given = crs["properties"]
            crs = f"EPSG:{given['code']}" if "code" in given else given.get("name") or None
        crs, features = _known(crs, path), list[Feature]()
        entries = content.get("features", [content])
        for number, entry in enumerate(entries, start=1):
            place = f", feature {number}"
            named = (x for key, x in (entry.get("properties") or {}).items() if _is_name(key))
            _require_few(path, len(features))
            if (geometry := entry.get("geometry", entry)) and "Point" not in geometry["type"]:
                shape = shapely.geometry.shape(geometry)
                features.append(Feature(next(named, None), shape, crs, path))
    except DomainError:
        raise
    except json.JSONDecodeError as error:
        place = f"line {error.lineno}, column {error.colno}"
        raise DomainError(
            f"{path}, {place}: this is not JSON ({error.msg}); export it again"
        ) from None
    except Exception as error:  # JSON of any other structure
        raise DomainError(
            f"{path}{place} is not valid GeoJSON ({error}); export it again"
        ) from None
    return features


def _layers(path: Path, shown: Path) -> list[Feature]:
    """Read the features of all layers. A feature without a name takes that of its layer."""
    import pyogrio  # slow to import

    # GDAL goes by content, and some of its formats name other files or hosts.
    if not read_content(path, MAX_BYTES, 16).startswith((b"\0\0\x27\x0a", b"SQLite format 3")):
        raise DomainError(f"{shown} is no Shapefile or GeoPackage; export it again")
    features = []
    try:
        with warnings.catch_warnings(action="ignore"):
            for layer, kind in pyogrio.list_layers(path.resolve()):
                if kind is None or "Point" in kind:
                    continue
                options = {"layer": layer, "max_features": MAX_FEATURES + 1}
                meta, _, shapes, columns = pyogrio.raw.read(path.resolve(), **options)
                _require_few(shown, len(shapes))
                named = (x for key, x in zip(meta["fields"], columns, strict=True) if _is_name(key))
                names, crs = next(named, [layer] * len(shapes)), _known(meta["crs"], shown)
                pairs = zip(names, shapely.from_wkb(shapes, on_invalid="fix"), strict=True)
                features += [Feature(name, x, crs, shown) for name, x in pairs if x is not None]
    except DomainError:
        raise
    except (RuntimeError, ValueError, shapely.errors.ShapelyError):
        cure = "keep its .shx, .dbf and .prj beside it" if path.suffix.lower() == ".shp" else ""
        raise DomainError(
            f"{shown} is damaged or incomplete; {cure or 'export it again'}"
        ) from None
    return features


def _is_name(key: str) -> bool:
    return key.strip().casefold() == "name"


def _known(crs: str | None, file: Path) -> str | None:
    """Return a coordinate system in one spelling, or None for a GeoPackage's "Undefined"."""
    if crs is None or re.match(r'\w+\["(Undefined|unknown)[^"]*SRS', crs):
        return None
    import pyproj  # slow to import

    try:
        return pyproj.CRS(crs).to_2d().to_string()
    except pyproj.exceptions.CRSError:
        cure = "export it in a system with an EPSG code"
        raise DomainError(
            f"{file} has the unknown coordinate system {crs[:60]!r}; {cure}"
        ) from None
