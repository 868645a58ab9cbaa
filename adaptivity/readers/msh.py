"""The nodes, elements and physical groups in a Gmsh file: version 2.2 or 4.1, text or binary."""

import re
import warnings
from collections.abc import Iterator
from math import comb
from pathlib import Path

import numpy as np

from ..errors import DomainError
from .content import MAX_MESH_BYTES, read_content, text_of
from .listing import Block, Kind, Listing

_HEADER = re.compile(rb"\$MeshFormat\s+(\d+(?:\.\d*)?)\s+([01])\s+(\d+)")
_VERSIONS = 2, 2.1, 2.2, 4.1
_SIMPLICES = {
    1: (1, 8, 26, 27, 28, 62, 63, 64, 65, 66),
    2: (2, 9, 21, 23, 25, 42, 43, 44, 45, 46),
    3: (4, 11, 29, 30, 31, 71, 72, 73, 74, 75),
}  # Gmsh's numbers for the orders 1 to 10
_KINDS = {
    15: Kind(0, 1, 1),
    **{
        number: Kind(dim, comb(dim + order, dim), order)
        for dim, numbers in _SIMPLICES.items()
        for order, number in enumerate(numbers, start=1)
    },
    20: Kind(2, 9, 3), 22: Kind(2, 12, 4), 24: Kind(2, 15, 5),
    137: Kind(3, 16, 3), 32: Kind(3, 22, 4), 33: Kind(3, 28, 5),
    **{number: Kind(2, n, 0, 4) for number, n in {3: 4, 10: 9, 16: 8, 36: 16, 37: 25}.items()},
    **{number: Kind(3, n, 0, 8) for number, n in {5: 8, 12: 27, 17: 20, 92: 64}.items()},
    **{number: Kind(3, n, 0, 6) for number, n in {6: 6, 13: 18, 18: 15}.items()},
    **{number: Kind(3, n, 0, 5) for number, n in {7: 5, 14: 14, 19: 13}.items()},
}  # fmt: skip


def is_ours(path: Path) -> bool:
    """Return whether this module reads the file. Fluent's and older Gmsh files go to meshio."""
    start = read_content(path, MAX_MESH_BYTES, 10_000).replace(b"\0", b"")
    if header := _HEADER.search(start):
        return float(header[1]) in _VERSIONS or path.suffix.lower() != ".msh"
    return path.suffix.lower() == ".msh" and not start.lstrip().startswith(b"(")


def parse(path: Path) -> Listing:
    content = read_content(path, MAX_MESH_BYTES)
    if b"\0" in content[:4] or content.startswith(b"\xff\xfe"):  # UTF-16 or UTF-32
        content = (text_of(content) or "").encode()
    header = _HEADER.search(content[:10_000])
    if header is None:
        raise DomainError(f"{path} is not a Gmsh mesh: it has no $MeshFormat")
    if (version := float(header[1])) not in _VERSIONS:
        raise DomainError(f"{path} has Gmsh format {version:g}; save it as 2.2 or 4.1")
    if b"$EndElements" not in content:
        raise DomainError(f"{path} is incomplete: it has no $EndElements")
    sections = _Sections(content, header)
    try:
        numbers, points, blocks = _version_4(sections) if version > 4 else _version_2(sections)
        order = np.argsort(numbers)
        rows = [order[np.searchsorted(numbers, x.nodes, sorter=order)] for x in blocks]
        if any((numbers[r] != x.nodes).any() for r, x in zip(rows, blocks, strict=True)):
            raise IndexError
    except KeyError as error:
        raise DomainError(
            f"{path} has elements of the unknown type {error}; use triangles or tetrahedra"
        ) from None
    except (ValueError, IndexError, OverflowError, TypeError):
        raise DomainError(f"{path} is damaged or incomplete; save it again from Gmsh") from None
    if not np.isfinite(points).all():
        raise DomainError(f"{path} has a node that is not finite")
    listed = re.findall(rb'(\d+)\s+-?(\d+)\s+"([^\r\n]*)"', sections.body("PhysicalNames") or b"")
    blocks = [x._replace(nodes=r) for r, x in zip(rows, blocks, strict=True) if len(r)]
    if listed and blocks and not any(block.groups.any() for block in blocks):
        raise DomainError(
            f"{path} names physical groups, but no element is in one, as Mesh.SaveAll leaves "
            "format 2.2; save it without that option, or in format 4.1"
        )
    tags = sorted({(x.kind.dim, tag) for x in blocks for tag in np.unique(x.groups).tolist()})
    names = [(int(dim), int(tag), text_of(x) or str(int(tag))) for dim, tag, x in listed]
    named = {(dim, name) for dim, _, name in names}
    numbered = [(dim, tag, str(tag)) for dim, tag in tags if (dim, str(tag)) not in named]
    return Listing(points, blocks, numbered + names)


class _Numbers:
    """A reader of one section's numbers. The types are "i" for int, "u" for size_t, and "f"."""

    def __init__(self, body: bytes, types: dict[str, str] | None) -> None:
        self.types, self.position, self._body = types, 0, body
        if types is None:
            with warnings.catch_warnings(action="ignore"):
                self.text = np.fromstring(body, sep=" ")

    def take(self, kind: str, count: int) -> np.ndarray:
        return self.table(1, (kind, count))[0][0]

    def one(self, kind: str = "u") -> int:
        return int(self.take(kind, 1)[0])

    def left(self, position: int) -> int:
        """Return how many numbers of a text, or bytes of a binary section, follow a position."""
        return (len(self.text) if self.types is None else len(self._body)) - position

    def line(self) -> int:
        """Read a count that version 2 writes as text, even in a binary file."""
        if self.types is None:
            return self.one()
        self.position = self._body.index(b"\n") + 1
        return int(self._body[: self.position])

    def table(self, rows: int, *columns: tuple[str, int]) -> list[np.ndarray]:
        """Read rows that consist of these runs of numbers, and return an array for each run."""
        widths = [width for _, width in columns]
        if min(rows, *widths) < 0:
            raise ValueError
        if self.types is None:
            start, self.position = self.position, self.position + rows * sum(widths)
            table = self.text[start : self.position].reshape(rows, sum(widths))
            runs = np.split(table, np.cumsum(widths)[:-1], axis=1)
        else:
            layout = np.dtype([("", self.types[kind], (width,)) for kind, width in columns])
            records = np.ndarray(rows, layout, self._body, self.position)
            self.position += rows * layout.itemsize
            runs = [records[name] for name in layout.names or ()]
        pairs = zip(runs, columns, strict=True)
        with np.errstate(invalid="ignore"):
            return [run.astype(float if kind == "f" else np.int64) for run, (kind, _) in pairs]


class _Sections:
    def __init__(self, content: bytes, header: re.Match[bytes]) -> None:
        self._content, self._types = content, None
        if header[2] == b"1":  # the number 1 follows, and shows the order of bytes
            order = "<" if content[header.end() :][:8].lstrip(b" \r\n")[:1] == b"\1" else ">"
            self._types = {"i": f"{order}i4", "u": f"{order}u{int(header[3])}", "f": f"{order}f8"}

    def body(self, name: str) -> bytes | None:
        start = re.search(rb"\$%b[ \t]*(\r\n|\r|\n)" % name.encode(), self._content)
        if start is None:
            return None
        return self._content[start.end() : self._content.find(b"$End" + name.encode(), start.end())]

    def numbers(self, name: str) -> _Numbers:
        if (body := self.body(name)) is None:
            raise ValueError
        return _Numbers(body, self._types)


def _version_4(sections: _Sections) -> tuple[np.ndarray, np.ndarray, list[Block]]:
    groups: dict[tuple[int, int], np.ndarray] = {}
    for name in ("Entities", "PartitionedEntities"):
        if sections.body(name) is not None:
            groups |= _entities(sections.numbers(name), name != "Entities")

    nodes, numbers, points = sections.numbers("Nodes"), [], []
    for _ in range(nodes.take("u", 4)[0]):
        (dim, _, parametric), count = nodes.take("i", 3), nodes.one()
        numbers.append(nodes.take("u", count))
        points.append(nodes.table(count, ("f", 3 + dim * parametric))[0][:, :3])

    elements, blocks = sections.numbers("Elements"), []
    for _ in range(elements.take("u", 4)[0]):
        (dim, entity, number), count = elements.take("i", 3).tolist(), elements.one()
        kind = _KINDS[number]
        rows = elements.table(count, ("u", 1 + kind.nodes))[0][:, 1:]
        tags = groups.get((dim, entity), np.empty(0)).tolist() or [0]
        blocks += [Block(kind, rows, np.full(count, tag)) for tag in tags]
    return np.concatenate(numbers), np.concatenate(points), blocks


def _entities(numbers: _Numbers, partitioned: bool) -> dict[tuple[int, int], np.ndarray]:
    """Read the physical groups of each entity. A minus sign only reverses its direction."""
    if partitioned:
        numbers.one()
        numbers.take("i", 2 * numbers.one())
    groups = {}
    for dim, count in enumerate(numbers.take("u", 4).tolist()):
        for _ in range(count):
            entity, parent_dim = numbers.one("i"), dim
            if partitioned:
                parent_dim = numbers.take("i", 2)[0]
                numbers.take("i", numbers.one())
            numbers.take("f", 6 if dim else 3)
            tags = np.abs(numbers.take("i", numbers.one()))
            # The cut between two partitions carries the tags of what it cuts.
            groups[dim, entity] = tags if parent_dim == dim else tags[:0]
            if dim:
                numbers.take("i", numbers.one())
    return groups


def _version_2(sections: _Sections) -> tuple[np.ndarray, np.ndarray, list[Block]]:
    if sections.body("Nodes") is not None:
        nodes = sections.numbers("Nodes")
        numbers, points = nodes.table(nodes.line(), ("i", 1), ("f", 3))
    else:
        nodes, rows = sections.numbers("ParametricNodes"), []
        for _ in range(nodes.line()):
            rows.append(nodes.table(1, ("i", 1), ("f", 3), ("i", 2)))
            nodes.take("f", rows[-1][2][0, 0] % 3)
        numbers, points, _ = map(np.concatenate, zip(*rows, strict=True))
    blocks = [
        Block(kind, rows[:, -kind.nodes :], np.abs(rows[:, 0]) * (rows.shape[1] > kind.nodes))
        for kind, rows in _runs(sections.numbers("Elements"))
    ]
    return numbers.ravel(), points, blocks


def _runs(numbers: _Numbers) -> Iterator[tuple[Kind, np.ndarray]]:
    """Yield the elements of version 2 as rows of tags and nodes, in runs of the same layout."""
    left, reach = numbers.line(), 16
    while left > 0:
        start, text = numbers.position, numbers.types is None
        head = numbers.take("i", 3).tolist()
        number, group, tags = (head[1], 1, head[2]) if text else head
        kind = _KINDS[number]
        width = tags + kind.nodes
        if group < 1 or tags < 0:
            raise ValueError
        # A text row is (id, type, tags, ...). A binary group is (type, count, tags), then rows.
        size = 3 + (width if text else group * (1 + width))
        unit, alike = (1, slice(1, 3)) if text else (4, slice(0, 3))
        count = max(min(reach, left // group, numbers.left(start) // (unit * size)), 1)
        numbers.position = start
        (table,) = numbers.table(count, ("i", size))
        count = int(np.append((table[:, alike] == head[alike]).all(axis=1), False).argmin())
        numbers.position, left = start + count * unit * size, left - count * group
        reach = 4 * count + 16
        yield kind, table[:count, 3:].reshape(count * group, -1)[:, -width:]
