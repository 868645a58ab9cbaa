"""Tables and images for other programs."""

import csv
import warnings
from pathlib import Path

import numpy as np

from ...geometry.patches import Tiling, parts_for
from ...run.snapshot import DIRACS, Snapshot

_FORMULA_STARTS = "=", "+", "-", "@", "\t", "\r"


def write_table(path: Path, points: np.ndarray, **columns: np.ndarray) -> None:
    header = ",".join([*"xyz"[: points.shape[1]], *columns])
    rows = np.column_stack([points, *columns.values()]).tolist()
    path.write_text("\n".join([header, *(",".join(map(repr, row)) for row in rows), ""]))


def write_fit(path: Path, snapshot: Snapshot) -> None:
    """An apostrophe keeps a spreadsheet from taking a label for a formula."""
    labels, places = snapshot.sensor_names, snapshot.sensor_places
    values, fitted = snapshot.data[:, 0], snapshot.fit[:, 0]
    numbers = np.column_stack([places, values, fitted, values - fitted]).tolist()
    with open(path, "w", newline="", encoding="utf-8", errors="replace") as file:
        table = csv.writer(file, lineterminator="\n")
        table.writerow(["label", *"xyz"[: places.shape[1]], "value", "fitted", "residual"])
        for label, row in zip(labels, numbers, strict=True):
            table.writerow(["'" * label.lstrip(" ").startswith(_FORMULA_STARTS) + label, *row])


def write_matrix(path: Path, values: np.ndarray, missing: str = "") -> None:
    rows = (",".join(map(repr, row)).replace("nan", missing) for row in values.tolist())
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


def write_vtu(path: Path, snapshot: Snapshot) -> None:
    """Higher degrees become smaller linear cells, which every program that reads VTU knows."""
    import meshio  # slow to import

    mesh, dim, degree = (
        snapshot.mesh,
        snapshot.mesh.dim,
        max(snapshot.degree, snapshot.source_degree),
    )
    tiling = Tiling(mesh, parts_for(dim, degree, len(mesh.cells)))
    regions = np.zeros(len(mesh.cells), dtype=np.int32)
    regions[mesh.cell_tags[:, 0]] = mesh.cell_tags[:, 1]
    at_points = {"state": tiling.at_points(snapshot.state)}
    in_cells: dict[str, list[np.ndarray]] = {"region": [regions.repeat(tiling.parts**dim)]}
    if snapshot.source_degree == DIRACS:
        at_points["source"] = tiling.at_vertices(snapshot.source)
    else:
        in_cells["source"] = [tiling.means(snapshot.source, snapshot.support)]
    blocks = [(("line", "triangle", "tetra")[dim - 1], tiling.cells)]
    points = np.pad(snapshot.to_user(tiling.points), ((0, 0), (0, 3 - dim)))
    grid = meshio.Mesh(points, blocks, at_points, in_cells)
    meshio.vtu.write(path, grid, compression=None)
