"""The listing of a file in any of meshio's formats, with its named parts."""

import os
import pickle
import re
import subprocess
import sys
from collections.abc import Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from ..errors import DomainError
from . import meshio_process
from .content import MAX_MESH_BYTES, read_content, text_of
from .listing import Block, Kind, Listing

MAX_NODES = 2_000_000
MEMORY, MEMORY_PER_BYTE = 500 * 10**6, 40  # that a file may take to unpack
SECONDS, SECONDS_PER_MB = 15, 5
SURFACE_SUFFIXES = ".stl", ".off", ".obj", ".ply"
_WITH_OTHER_FILES = ".xdmf", ".xmf", ".xml", ".ele", ".node"
_EXODUS = ".e", ".exo", ".ex2"
_CORNERS = {
    "vertex": 1, "line": 2, "curve": 2, "tri": 3, "quad": 4, "tetra": 4, "pyramid": 5, "wedge": 6,
    "hexa": 8,
}  # fmt: skip
_MATERIALS = re.compile(r"physical|region|material|mat_?id|subdomain")
_TAGS = re.compile(rf"{_MATERIALS.pattern}|ref$|tag|marker|domain|entity|group|zone|part|index")
_OF_RANKS = re.compile(r"partition|rank|proc(ess|id|_)|ghost|original")  # these name no material
_MOST_GROUPS = 1_000

Part = tuple[str, list[np.ndarray]]  # a name, and its elements' numbers in each block


def read_listing(path: Path) -> Listing:
    mesh = _read(path)
    if np.any(mesh.point_data.get("nastran:ref", 0)):
        raise _local_system(path)
    if max(len(mesh.points), sum(map(len, mesh.cells)) / 6) > MAX_NODES:
        limit = f"{MAX_NODES:,} nodes or {6 * MAX_NODES:,} cells"
        raise DomainError(f"{path} has more than the limit of {limit}; export a coarser mesh")
    points = np.asarray(mesh.points, dtype=float)
    if points.ndim != 2 or not np.isfinite(points).all():
        raise DomainError(f"{path} has no nodes, or one that is not finite; export it again")
    points = np.pad(points[:, :3], ((0, 0), (0, max(3 - points.shape[1], 0))))
    kinds = [_kind(block, path) for block in mesh.cells]
    cells = [np.asarray(block.data, dtype=int) for block in mesh.cells]
    if any(((x < 0) | (x >= len(points))).any() for x in cells):
        raise DomainError(f"{path} has a cell with a node that it does not list; export it again")
    blocks = [Block(k, x, np.zeros(len(x), dtype=int)) for k, x in zip(kinds, cells, strict=True)]
    names = []
    for tag, (name, members) in enumerate(_parts(mesh, path), start=1):
        for kind, nodes, rows in zip(kinds, cells, members, strict=False):
            if len(rows := rows[(rows >= 0) & (rows < len(nodes))]):
                blocks.append(Block(kind, nodes[rows], np.full(len(rows), tag)))
                names.append((kind.dim, tag, name))
    node_sets = tuple((str(name), np.asarray(x, dtype=int)) for name, x in mesh.point_sets.items())
    blocks = [block for block in blocks if len(block.nodes)]
    return Listing(points, blocks, list(dict.fromkeys(names)), node_sets)


def _read(path: Path) -> Any:
    import meshio  # slow to import

    content, suffix = read_content(path, MAX_MESH_BYTES), path.suffix.lower()
    if not path.name.lower().endswith((*meshio.extension_to_filetypes, ".vtp")):
        raise DomainError(
            f"{path} is of no kind that we know; give a site plan (.geojson, .shp, .gpkg), a "
            "surface (.stl, .off, .ply, .obj), STEP geometry, or a mesh (.msh, .vtu, .inp, ...)"
        )
    if re.search(rb"(?m)^GRDSET(,[^,\n]*, *| {10,17})[1-9]", content):
        raise _local_system(path)
    size = _size_with_others(path)
    memory = MEMORY + MEMORY_PER_BYTE * size
    seconds = SECONDS + SECONDS_PER_MB * size / 10**6

    def damaged(said: bytes = b"") -> DomainError:
        """Return the error for a damaged file, with what meshio's reader said of it."""
        found = " ".join(said.decode(errors="replace").split())[:100]
        fault = f"is damaged or incomplete, or is no {suffix} mesh" + f" ({found})" * bool(found)
        return DomainError(f"{path} {fault}; export it again")

    with TemporaryDirectory() as folder:
        source, result = path, Path(folder, "result")
        if suffix == ".ply":  # the format allows two spellings, and meshio knows one
            content = re.sub(rb"vertex_index\b", b"vertex_indices", content, count=1)
            (source := Path(folder, path.name)).write_bytes(content)
        if suffix not in _WITH_OTHER_FILES and (text := text_of(content)) is not None:
            source = Path(folder, f"{path.stem}.obj" if suffix == ".off" else path.name)
            try:
                source.write_text(_plain(text, suffix), encoding="utf-8")
            except (ValueError, IndexError):
                raise damaged() from None
        command = [
            sys.executable,
            "-P",
            meshio_process.__file__,
            *map(str, (source, result, memory)),
        ]
        # h5py would else join the caller's MPI job.
        environment = os.environ | {"PYTHONUTF8": "1", "MPI4PY_RC_INITIALIZE": "0"}
        try:
            done = subprocess.run(command, capture_output=True, env=environment, timeout=seconds)
        except subprocess.TimeoutExpired:
            raise damaged() from None
        if done.returncode == meshio_process.OUT_OF_MEMORY:
            raise DomainError(
                f"{path} unpacks to more than the limit of {memory // 10**6:,} MB; "
                "export a coarser mesh, or the same without compression"
            )
        if done.returncode:
            raise damaged(done.stdout)
        return pickle.loads(result.read_bytes())


def _local_system(path: Path) -> DomainError:
    return DomainError(
        f"{path} has nodes in a local coordinate system; export them in the basic system"
    )


def _size_with_others(path: Path) -> int:
    """Return the size of a file, with the files in which XDMF and TetGen keep their arrays."""
    files = path.parent.iterdir() if path.suffix.lower() in _WITH_OTHER_FILES else [path]
    return sum(file.stat().st_size for file in files if file.stem == path.stem)


def _plain(text: str, suffix: str) -> str:
    """Return the text of a surface as meshio wants it, with nothing but vertices and faces."""
    if suffix not in SURFACE_SUFFIXES:
        return text
    text = re.sub(r"(?<=\d),(?=\d)", ".", text)  # some exporters follow the user's language
    rows = [row for line in text.lower().split("\n") if (row := line.partition("#")[0].split())]
    if suffix == ".off":
        rows = _off_as_obj(rows)
    elif suffix == ".obj":
        rows = list(_obj_rows(rows))
    elif suffix == ".ply" and ["end_header"] not in rows:
        raise ValueError
    return "".join(" ".join(row) + "\n" for row in rows)


def _obj_rows(rows: list[list[str]]) -> Iterator[list[str]]:
    """Yield the vertices and the faces. A negative corner counts back from the last vertex."""
    count = 0
    for row in rows:
        if row[0] == "v":
            count += 1
            yield row[:4]
        elif row[0] == "f":
            corners = (int(word.partition("/")[0]) for word in row[1:])
            yield ["f", *(str(x if x > 0 else count + 1 + x) for x in corners)]


def _off_as_obj(rows: list[list[str]]) -> list[list[str]]:
    """Rewrite an OFF file as OBJ, since meshio reads none with colours, comments or quads."""
    counts, *rows = [rows[0][1:], *rows[1:]] if rows[0][1:] else rows[1:]
    vertices, faces = int(counts[0]), int(counts[1])
    if len(rows) < vertices + faces:
        raise ValueError
    polygons = (row[1 : 1 + int(row[0])] for row in rows[vertices : vertices + faces])
    listed = [["f", *(str(int(corner) + 1) for corner in polygon)] for polygon in polygons]
    return [["v", *row[:3]] for row in rows[:vertices]] + listed


def _kind(block: Any, path: Path) -> Kind:
    """Return the kind of a block of cells. The nodes beyond a cell's corners are dropped."""
    name = block.type.lower()
    if name.startswith("polygon"):
        return Kind(2, block.data.shape[1], 0, block.data.shape[1])
    if (corners := next((n for word, n in _CORNERS.items() if word in name), None)) is None:
        raise DomainError(f"{path} has cells of the kind {name}; mesh it with tetrahedra")
    simplex = corners == block.dim + 1
    return Kind.simplex(block.dim) if simplex else Kind(block.dim, corners, 0, corners)


def _parts(mesh: Any, path: Path) -> Iterator[Part]:
    """Yield the named sets of cells, and the values of an array of tags by number and name."""
    for name, members in mesh.cell_sets.items():
        if not name.startswith("gmsh:"):
            yield name, [np.asarray([] if x is None else x, dtype=int).ravel() for x in members]
    if (tags := _tags(mesh, path)) is None:
        return
    for value in np.unique(np.concatenate(tags)).tolist():
        members = [np.flatnonzero(x == value) for x in tags]
        for name in (str(value), *getattr(mesh, "cell_tags", {}).get(value, ())):
            yield name, members
        for name, entry in (mesh.field_data or {}).items():
            if np.shape(entry) == (2,) and entry[0] == value:  # a tag and its dimension
                pairs = zip(members, mesh.cells, strict=True)
                yield name, [rows if block.dim == entry[1] else rows[:0] for rows, block in pairs]


def _tags(mesh: Any, path: Path) -> list[np.ndarray] | None:
    """Return an array that groups the cells, preferring one whose name suggests materials."""
    names = (name for name in mesh.cell_data if not _OF_RANKS.search(name.lower()))
    for name in sorted(names, key=lambda x: [not y.search(x.lower()) for y in (_MATERIALS, _TAGS)]):
        arrays = [np.asarray(x).ravel() for x in mesh.cell_data[name]]
        if list(map(len, arrays)) != list(map(len, mesh.cells)) or name.startswith("obj:"):
            continue
        values = np.unique(np.concatenate(arrays))
        named, counts = _TAGS.search(name.lower()), len(values) == sum(map(len, arrays))
        whole = values.dtype.kind in "iu" or (named and not (values % 1).any())
        if whole and len(values) <= _MOST_GROUPS and (named or not counts):
            return [x.astype(int) for x in arrays]
    if path.suffix.lower() in _EXODUS:  # its blocks are its regions
        return [np.full(len(block), number) for number, block in enumerate(mesh.cells, start=1)]
    return None
