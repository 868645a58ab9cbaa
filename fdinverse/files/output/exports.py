"""Tables and images for other programs."""

import re
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np

from ...geometry.patches import Tiling, parts_for
from ...results.findings import Found
from ...results.series import FRAMES
from ...results.snapshot import Snapshot

_FORMULA_STARTS = "=", "+", "-", "@", "\t", "\r"
_COLLECTION = """<?xml version="1.0"?>
<VTKFile type="Collection" version="0.1">
  <Collection>
{}  </Collection>
</VTKFile>
"""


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


def vtu_writers(found: Found, snapshot: Snapshot) -> dict[str, Callable[[Path], object]]:
    """Return the writers of solution.vtu, of each snapshot in time, and of their list."""
    mesh = snapshot.mesh
    degree = max(snapshot.degree, snapshot.source_degree)
    timeline = snapshot.timeline
    parts = parts_for(mesh.dim, degree, len(mesh.cells))
    writers = {"solution.vtu": partial(_write_vtu, found, snapshot, partial(Tiling, mesh, parts))}
    times = {"solution.vtu": 0.0}
    if timeline is not None:
        tiling = cache(partial(Tiling, mesh, max(degree, 1)))
        times = dict(zip(FRAMES, timeline.times.tolist(), strict=True))
        for index, name in enumerate(FRAMES):
            source = timeline.sources[index] if len(timeline.sources) else snapshot.source
            instant = replace(snapshot, state=timeline.states[index], source=source)
            if "states" in (own := snapshot.components):
                instant = replace(instant, components={"state": own["states"][index]})
            writers[name] = partial(_write_vtu, found, instant, tiling)
    rows = "".join(
        f'    <DataSet timestep="{time!r}" file="{name}"/>\n' for name, time in times.items()
    )
    return {**writers, "solution.pvd": lambda path: path.write_text(_COLLECTION.format(rows))}


def _tuples(on_tiles: Callable[[np.ndarray], np.ndarray], components: np.ndarray) -> np.ndarray:
    """Return a column for each component. A vector in the plane gets a third, as VTK wants it."""
    columns = np.transpose([*map(on_tiles, components.swapaxes(0, 1))])
    return np.pad(columns, ((0, 0), (0, int(columns.shape[1] == 2))))


def _write_vtu(found: Found, snapshot: Snapshot, tiled: Callable[[], Tiling], path: Path) -> None:
    """Write a VTU file. Higher degrees become smaller linear cells, which every reader knows."""
    import meshio  # slow to import

    mesh, tiling = snapshot.mesh, tiled()
    regions = np.zeros(len(mesh.cells), dtype=np.int32)
    regions[mesh.cell_tags[:, 0]] = mesh.cell_tags[:, 1]
    at_points, in_cells = found.on_tiles(snapshot, tiling)
    at_points = {"state": tiling.at_points(snapshot.state)} | at_points
    in_cells = {"region": regions.repeat(tiling.parts**mesh.dim)} | in_cells
    in_cells |= {name: tiling.means(values) for name, values in snapshot.maps.items()}
    if "state" in (own := snapshot.components):
        at_points |= {
            "observed": at_points["state"],
            "state": _tuples(tiling.at_points, own["state"]),
        }
    if snapshot.has_vector_source:
        in_cells["source"] = _tuples(partial(tiling.means, mask=snapshot.support), own["source"])
    blocks = [(("line", "triangle", "tetra")[mesh.dim - 1], tiling.cells)]
    points = np.pad(snapshot.to_user(tiling.points), ((0, 0), (0, 3 - mesh.dim)))
    grid = meshio.Mesh(points, blocks, at_points, {name: [x] for name, x in in_cells.items()})
    meshio.vtu.write(path, grid, compression=None)
