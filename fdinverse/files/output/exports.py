"""Tables and images for other programs."""

import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ...geometry.patches import Tiling, parts_for
from ...results.findings import Found
from ...results.snapshot import Snapshot

_FORMULA_STARTS = "=", "+", "-", "@", "\t", "\r"


def write_columns(path: Path, columns: dict[str, Any]) -> None:
    rows = [columns, *zip(*(np.asarray(x).tolist() for x in columns.values()), strict=True)]
    text = "".join(",".join(map(_cell, row)) + "\n" for row in rows)
    path.write_text(text, encoding="utf-8", errors="replace", newline="")


def _cell(value: Any) -> str:
    """Spell a cell. An apostrophe keeps a spreadsheet from taking a name for a formula.

    A spreadsheet may split a line at a semicolon or a tab too, for which `csv` would not quote.
    """
    if not isinstance(value, str):
        return str(value)
    text = "'" * value.lstrip(" ").startswith(_FORMULA_STARTS) + value
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[,;"\t\r\n]', text) else text


def write_matrix(path: Path, values: np.ndarray, missing: str = "", form: str = "{!r}") -> None:
    rows = (",".join(map(form.format, row)).replace("nan", missing) for row in values.tolist())
    path.write_text("".join(f"{row}\n" for row in rows))


def write_tiff(path: Path, values: np.ndarray, extent: np.ndarray, crs: str | None) -> None:
    import rasterio  # slow to import

    (rows, columns), ((left, bottom), (right, top)) = values.shape, extent
    step = rasterio.Affine((right - left) / columns, 0, left, 0, (bottom - top) / rows, top)
    layout = {"height": rows, "width": columns, "count": 1, "dtype": "float64", "nodata": np.nan}
    # In memory, since GDAL would only log a full disk.
    with warnings.catch_warnings(action="ignore"), rasterio.MemoryFile() as memory:
        with memory.open(driver="GTiff", crs=crs, transform=step, **layout) as file:
            file.write(values, 1)
        path.write_bytes(memory.read())


def write_vtu(path: Path, found: Found, snapshot: Snapshot) -> None:
    """Write a VTU file. Higher degrees become smaller linear cells, which every reader knows."""
    import meshio  # slow to import

    mesh, degree = snapshot.mesh, max(snapshot.degree, snapshot.source_degree)
    tiling = Tiling(mesh, parts_for(mesh.dim, degree, len(mesh.cells)))
    regions = np.zeros(len(mesh.cells), dtype=np.int32)
    regions[mesh.cell_tags[:, 0]] = mesh.cell_tags[:, 1]
    at_points, in_cells = found.on_tiles(snapshot, tiling)
    at_points = {"state": tiling.at_points(snapshot.state)} | at_points
    in_cells = {"region": regions.repeat(tiling.parts**mesh.dim)} | in_cells
    in_cells |= {name: tiling.means(values) for name, values in snapshot.maps.items()}
    blocks = [(("line", "triangle", "tetra")[mesh.dim - 1], tiling.cells)]
    points = np.pad(snapshot.to_user(tiling.points), ((0, 0), (0, 3 - mesh.dim)))
    grid = meshio.Mesh(points, blocks, at_points, {name: [x] for name, x in in_cells.items()})
    meshio.vtu.write(path, grid, compression=None)
