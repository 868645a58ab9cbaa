"""Images and maps as text, npy or TIFF, with their place on the Earth if they tell it."""

import re
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ...errors import InputError, listed, warn
from ...statement.settings import MAX_PIXELS
from .matrices import read_matrix, too_large
from .no_data import coded, suspect
from .numbers import readings
from .tables import MAX_BYTES
from .text import read_text, start_of

_TIFF, _NPY = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), b"\x93NUMPY"
_PICTURES = b"\x89PNG", b"\xff\xd8\xff", b"GIF8"
_NO_VALUES = "holds colours, not values; export the values as a TIFF of one band, or as CSV"


@dataclass(frozen=True, eq=False)
class Raster:
    values: np.ndarray  # rows from the top, with NaN for missing ones
    extent: np.ndarray | None = None  # its lowest and its highest corner
    crs: str | None = None


def is_raster(path: Path) -> bool:
    """Whether it is surely no table."""
    start = start_of(path, MAX_BYTES)
    esri = re.search(rb"(?im)^\W*n(cols|rows)\W", start.replace(b"\0", b""))
    return bool(esri) or start.startswith((*_TIFF, _NPY, *_PICTURES))


def read_raster(
    path: Path, decimal: str | None = None, missing: Sequence[str | float] | None = None
) -> Raster:
    """`missing` replaces the usual codes for no data."""
    start = start_of(path, MAX_BYTES)
    if start.startswith(_PICTURES):
        raise InputError(f"{path} {_NO_VALUES}")
    if start.startswith((*_TIFF, _NPY)):
        raster = _npy(path) if start.startswith(_NPY) else _tiff(path)
    else:
        raster = _text(path, decimal, [x for x in missing or () if isinstance(x, str)])
    values = np.where(np.isinf(raster.values), np.nan, raster.values)
    codes = None if missing is None else [x for x in missing if not isinstance(x, str)]
    marked = coded(values.ravel(), codes).reshape(values.shape)
    if marked.any():
        found = listed((f"{code:.10g}" for code in np.unique(values[marked])), 5)
        cure = "; if it is a reading, set data.missing = []" * (codes is None)
        warn(f"{_pixels(path, marked)}: {found} stands for no data{cure}")
    values[marked] = np.nan
    if np.isnan(values).all():
        raise InputError(f"{path} has no pixel with a value")
    if codes is None and (doubtful := _far(values)).any():
        warn(
            f"{_pixels(path, doubtful)}: {values[doubtful][0]:.10g} lies far from all other "
            "values, but counts as a reading; if it marks a dead pixel, name it in data.missing"
        )
    return replace(raster, values=values)


def _far(values: np.ndarray) -> np.ndarray:
    """Cameras also write 0 for a dead pixel."""
    others = values[np.nan_to_num(values) != 0]
    alone = (
        len(others) > 0.9 * np.isfinite(values).sum() and others.min() > 0.5 * np.ptp(others) > 0
    )
    return suspect(values.ravel()).reshape(values.shape) | (alone & (values == 0))


def _pixels(path: Path, mask: np.ndarray) -> str:
    (row, column), more = np.unravel_index(mask.argmax(), mask.shape), mask.sum() - 1
    return (
        f"{path}, the pixel in row {row + 1}, column {column + 1}"
        + f" and {more:,} more" * bool(more)
    )


def _npy(path: Path) -> Raster:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception:  # numpy has an exception for each way to be damaged
        raise InputError(
            f"{path} is damaged, or holds no array of numbers; save it again"
        ) from None
    if array.size > MAX_PIXELS:
        raise too_large(path)
    array = array.squeeze() if array.ndim > 2 else array
    if array.ndim != 2 or not array.size or array.dtype.kind not in "fiub":
        found = f"{array.dtype} of the shape {array.shape}"
        raise InputError(f"{path} holds {found}; save one matrix of real numbers")
    return Raster(np.array(array, dtype=float))


def _tiff(path: Path) -> Raster:
    import rasterio  # slow to import

    try:
        with (
            warnings.catch_warnings(action="ignore"),
            rasterio.open(path.resolve(), driver="GTiff") as file,
        ):
            sizes = [file.shape, *file.block_shapes]
            if max(rows * columns for rows, columns in sizes) > MAX_PIXELS:
                raise too_large(path)
            kinds = [kind.name for kind in file.colorinterp[:5]]
            bands = [band for band, kind in enumerate(kinds, start=1) if kind != "alpha"]
            values = file.read(bands[0], masked=True).astype(float)
            if "palette" in kinds or any((file.read(x) != values).any() for x in bands[1:]):
                if {"palette", "red"} & set(kinds):
                    raise InputError(f"{path} {_NO_VALUES}")
                raise InputError(f"{path} has {file.count} bands; export the one that is meant")
            values = values.filled(np.nan) * file.scales[0] + file.offsets[0]
            step, crs, frames = file.transform, file.crs, len(file.subdatasets)
    except rasterio.errors.RasterioError:
        raise InputError(f"{path} is damaged or incomplete; export it again") from None
    if frames > 1:
        warn(f"{path} has {frames:,} frames; the first is read")
    if step.is_identity:
        return Raster(values)
    if max(abs(step.b), abs(step.d)) > 1e-9 * abs(step.a):
        raise InputError(f"{path} is turned against its map; export it with north up")
    extent = np.sort(
        np.outer([0, 1], values.shape[::-1]) * [step.a, step.e] + [step.c, step.f], axis=0
    )
    values = values[:: -1 if step.e > 0 else 1, :: -1 if step.a < 0 else 1]
    return Raster(values, extent, _system(crs.to_wkt()) if crs else None)


def _text(path: Path, decimal: str | None, blanks: list[str]) -> Raster:
    """An ESRI grid tells its place in the lines above its values."""
    values, lines = read_matrix(path, decimal, blanks)
    if lines and {"x", "y"} <= set(re.findall(r"\w+", lines[-1].lower())) and values.shape[1] < 6:
        raise InputError(f"{path} is a table of positions; give it as data.grid or data.sensors")
    pairs = (re.fullmatch(r'\W*(\w+)["\s;,=]+([-+.,\w]*\w)\W*', line) for line in lines)
    header = {x[1].lower(): next(iter(readings(x[2]).values()), np.nan) for x in pairs if x}
    corner = [header.get(f"{x}llcorner", header.get(f"{x}llcenter", np.nan)) for x in "xy"]
    steps = np.array([header.get("cellsize", header.get(f"d{x}", np.nan)) for x in "xy"])
    if not np.isfinite([*corner, *steps]).all():
        return Raster(values)
    if (shape := (header.get("nrows"), header.get("ncols"))) != values.shape:
        found = " by ".join(map(str, values.shape))
        raise InputError(f"{path} has {found} values, but its header says {shape}; export it again")
    low = corner - steps / 2 * ("xllcenter" in header)
    values = np.where(values == header.get("nodata_value"), np.nan, values)
    system = path.with_suffix(".prj")
    crs = _system(read_text(system, 10**6)) if system.is_file() else None
    return Raster(values, np.array([low, low + steps * values.shape[::-1]]), crs)


def _system(text: str) -> str | None:
    """None unless it is one on the Earth."""
    import pyproj  # slow to import

    try:
        crs = pyproj.CRS(text)
    except pyproj.exceptions.CRSError:
        return None
    return crs.to_2d().to_string() if crs.is_geographic or crs.is_projected else None
