"""Images and maps as a matrix of text, as npy or in GDAL's formats, with their place."""

import re
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ...errors import InputError, warn
from ...printing import listed
from ...statement.settings import MAX_PIXELS
from .matrices import read_matrix, too_large
from .no_data import coded
from .tables import MAX_BYTES
from .text import quoted, read_text, start_of

_NPY, _PICTURES = b"\x93NUMPY", (b"\x89PNG", b"\xff\xd8\xff", b"GIF8")
_NO_VALUES = "holds colours, not values; export the values as a TIFF of one band, or as CSV"
# GDAL's other formats can name further files or hosts, which it would then open.
_DRIVERS = [
    "GTiff", "AAIGrid", "GRASSASCIIGrid", "GSAG", "GSBG", "GS7BG", "ZMap", "GXF", "USGSDEM", "HFA",
    "netCDF", "EHdr", "ENVI", "SAGA", "RST", "GPKG", "PCRaster",
]  # fmt: skip
_IN_DOUBLES = {"AAIGRID_DATATYPE": "Float64", "GRASSASCIIGRID_DATATYPE": "Float64"}
_GRID_HEADER = re.compile(r"(?im)\A\W*(n(cols|rows)\W|(north|south|east|west):\s*[-\d]|DSAA\b)")


@dataclass(frozen=True, eq=False)
class Raster:
    values: np.ndarray  # rows from the top, with NaN for missing ones
    extent: np.ndarray | None = None  # its lowest and its highest corner
    crs: str | None = None


def read_raster(
    path: Path,
    decimal: str | None = None,
    missing: Sequence[str | float] | None = None,
    encoding: str | None = None,
) -> Raster:
    """Read an image or a map. `missing` replaces the usual codes for no data."""
    blanks = [x for x in missing or () if isinstance(x, str)]
    raster = formatted_raster(path) or _matrix(path, decimal, blanks, encoding)
    return without_codes(path, raster, missing)


def read_stack(path: Path, missing: Sequence[str | float] | None = None) -> Raster:
    """Read the frames of an npy file, or the pages or bands of a TIFF."""
    if start_of(path, MAX_BYTES).startswith(_NPY):
        stack = _npy(path, axes=3)
    else:
        import rasterio  # slow to import

        try:
            with warnings.catch_warnings(action="ignore"):
                stack = _tiff_stack(path, partial(rasterio.io.DatasetReader, driver="GTiff"))
        except rasterio.errors.RasterioError:
            raise InputError(f"{path} is no stack of images; save one as npy or TIFF") from None
    rows = without_codes(path, Raster(np.vstack([*stack.values])), missing).values
    return replace(stack, values=rows.reshape(stack.values.shape))


def _tiff_stack(path: Path, opened: Callable[[Any], Any]) -> Raster:
    with opened(path.resolve()) as file:
        pages = file.subdatasets or [path.resolve()]
        if len(pages) * file.count * file.width * file.height > MAX_PIXELS:
            raise too_large(path)
        if len(pages) == 1 and not {"palette", "red"} & {x.name for x in file.colorinterp}:
            values = file.read(masked=True).astype(float).filled(np.nan)
            rasters = [
                _placed(path, file, x * y + z)
                for x, y, z in zip(values, file.scales, file.offsets, strict=True)
            ]
            pages = []
        else:
            rasters = []
    for page in pages:
        with opened(page) as file:
            rasters.append(_placed(path, file, _band(path, file)))
    if len({x.values.shape for x in rasters}) > 1:
        raise InputError(f"{path} has frames of different sizes; export them alike")
    return replace(rasters[0], values=np.array([x.values for x in rasters]))


def formatted_raster(path: Path) -> Raster | None:
    """Read a file that states its format. The result is None for a plain table or matrix."""
    if (start := start_of(path, MAX_BYTES)).startswith(_PICTURES):
        raise InputError(f"{path} {_NO_VALUES}")
    if start.startswith(_NPY):
        return _npy(path)
    is_text_grid = bool(_GRID_HEADER.match(start.replace(b"\0", b"").decode("ascii", "ignore")))
    if path.suffix.lower() == ".csv" and not is_text_grid:
        return None
    import rasterio  # slow to import

    with warnings.catch_warnings(action="ignore"), rasterio.Env(**_IN_DOUBLES):
        try:
            with (
                _plain_copy(path) if is_text_grid else nullcontext(path.resolve()) as source,
                rasterio.io.DatasetReader(source, _DRIVERS) as file,
            ):
                return _placed(path, file, _band(path, file))
        except rasterio.errors.RasterioError:
            if is_text_grid or start.startswith((b"II*", b"MM\0", b"II+")):
                raise InputError(f"{path} is damaged or incomplete; export it again") from None
    return None


def without_codes(path: Path, raster: Raster, missing: Sequence[str | float] | None) -> Raster:
    """Turn the codes for no data into NaN."""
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
    return replace(raster, values=values)


def _pixels(path: Path, mask: np.ndarray) -> str:
    (row, column), more = np.unravel_index(mask.argmax(), mask.shape), mask.sum() - 1
    return (
        f"{path}, the pixel in row {row + 1}, column {column + 1}"
        + f" and {more:,} more" * bool(more)
    )


def read_array(path: Path) -> np.ndarray:
    """Return the matrix in an npy file, as it is."""
    return _npy(path).values


def _npy(path: Path, axes: int = 2) -> Raster:
    try:
        array = np.load(path, mmap_mode="r", allow_pickle=False)
    except Exception:  # numpy has an exception for each way to be damaged
        raise InputError(
            f"{path} is damaged, or holds no array of numbers; save it again"
        ) from None
    if array.size > MAX_PIXELS:
        raise too_large(path)
    array = array.squeeze() if array.ndim > axes else array
    if array.ndim != axes or not array.size or array.dtype.kind not in "fiub":
        found = f"{array.dtype} of the shape {array.shape}"
        wanted = "one matrix" if axes == 2 else "an array by frame, row and column,"
        raise InputError(f"{path} holds {found}; save {wanted} of real numbers")
    return Raster(np.array(array, dtype=float))


@contextmanager
def _plain_copy(path: Path) -> Iterator[Path]:
    """Yield a grid of text as GDAL needs it: in ASCII, and without words, which it reads as 0."""
    text = re.sub(r"(?i)(?<!\S)(\*|#?n/?a|null|-nan)(?!\S)", "nan", read_text(path, MAX_BYTES))
    header = re.match(r"(?i)(\s*(?!nan)[a-z]\w*[:\s].*\n|DSAA\n)*", text.lstrip())
    body = text.lstrip()[header.end() if header else 0 :]
    if word := re.search(r"(?i)(?<!\S)(?!(nan|[-+]?\d*[.,]?\d*(e[-+]?\d+)?)(?!\S))\S+", body):
        raise InputError(f"{path}: the pixel {quoted(word[0])} is not a number")
    with TemporaryDirectory() as folder:
        for beside in (path.with_suffix(".prj"), Path(f"{path}.aux.xml")):
            if beside.is_file():
                Path(folder, beside.name).write_text(read_text(beside, 10**6), "utf-8")
        Path(folder, path.name).write_text(text.lstrip(), "utf-8")
        yield Path(folder, path.name)


def _band(path: Path, file: Any) -> np.ndarray:
    """Return the one band of values, with NaN where the file's mask or alpha band hides it."""
    if (frames := len(file.subdatasets)) > 1 or not file.count:
        raise InputError(f"{path} has {frames:,} frames or layers; export the one that is meant")
    if max(rows * columns for rows, columns in [file.shape, *file.block_shapes]) > MAX_PIXELS:
        raise too_large(path)
    kinds = [kind.name for kind in file.colorinterp[:5]]
    bands = [band for band, kind in enumerate(kinds, start=1) if kind != "alpha"]
    values = file.read(bands[0], masked=True).astype(float)
    if "palette" in kinds or any((file.read(x) != values).any() for x in bands[1:]):
        if {"palette", "red"} & set(kinds):
            raise InputError(f"{path} {_NO_VALUES}")
        raise InputError(f"{path} has {file.count} bands; export the one that is meant")
    if "alpha" in kinds:  # GDAL's mask follows only an alpha band of whole numbers
        values[file.read(kinds.index("alpha") + 1) == 0] = np.ma.masked
    return values.filled(np.nan) * file.scales[0] + file.offsets[0]


def _placed(path: Path, file: Any, values: np.ndarray) -> Raster:
    if (step := file.transform).is_identity:
        if file.gcps[0] or file.rpcs:
            raise InputError(f"{path} is placed by control points alone; warp it to north up")
        return Raster(values)
    if max(abs(step.b), abs(step.d)) > 1e-9 * abs(step.a):
        raise InputError(f"{path} is turned against its map; export it with north up")
    extent = np.sort(
        np.outer([0, 1], values.shape[::-1]) * [step.a, step.e] + [step.c, step.f], axis=0
    )
    values = values[:: -1 if step.e > 0 else 1, :: -1 if step.a < 0 else 1]
    return Raster(values, extent, _system(file.crs.to_wkt()) if file.crs else None)


def _matrix(path: Path, decimal: str | None, blanks: list[str], encoding: str | None) -> Raster:
    values, lines = read_matrix(path, decimal, blanks, encoding)
    words = set(re.findall(r"\w+", lines[-1].lower())) if lines else set()
    if {"x", "y"} <= words and values.shape[1] < 6:
        raise InputError(f"{path} is a table of positions; give it as data.grid or data.sensors")
    if re.search(r"(?i)xllc(orner|enter)", " ".join(lines)):
        raise InputError(f"{path} is an ESRI grid with other text above its header; remove that")
    return Raster(values)


def _system(text: str) -> str | None:
    """Return the coordinate system that a text names, or None unless it is one on the Earth."""
    import pyproj  # slow to import

    try:
        crs = pyproj.CRS(text)
    except pyproj.exceptions.CRSError:
        return None
    return crs.to_2d().to_string() if crs.is_geographic or crs.is_projected else None
