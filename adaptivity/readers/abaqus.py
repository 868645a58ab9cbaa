"""The nodes, elements and sets in an Abaqus input file.

meshio keeps only the last block of nodes, and gives some sets to the wrong elements.
"""

import re
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from ..errors import DomainError
from .content import MAX_MESH_BYTES, read_content, text_of
from .listing import Block, Kind, Listing

_MOST_INCLUDES = 100
_FAMILIES = {  # by dimension; the number that follows counts an element's nodes
    3: r"(?:D?C|DCC|AC|Q|EMC)3D(\d+)",
    2: r"(?:CP[ES]G?|DC2D|DCC2D|AC2D|EMC2D|D?S|M3D|SFM3D|R3D|STRI)(\d)",
    1: r"(?:T[23]D|DCC?1D|R2D)(\d)",
}
_BEAMS = {"B21": 2, "B31": 2, "B23": 2, "B33": 2, "B22": 3, "B32": 3}
_CORNERS = {  # by dimension and nodes
    1: {2: 2, 3: 2},
    2: {3: 3, 6: 3, 4: 4, 8: 4, 9: 4},
    3: {4: 4, 10: 4, 5: 5, 6: 6, 15: 6, 8: 8, 20: 8, 27: 8},
}
_MOVES = "system", "nmap", "ngen", "nfill", "ncopy", "elgen", "elcopy"
Card = tuple[str, dict[str, str], list[list[str]]]  # a keyword, its options and its rows


def parse(path: Path) -> Listing:
    cards = list(_cards(_with_includes(path)))
    _require_one_placed_part(path, cards)
    try:
        return _listing(path, cards)
    except DomainError:
        raise
    except (ValueError, KeyError, IndexError, OverflowError):
        raise DomainError(f"{path} is damaged or incomplete; export it again") from None


def _with_includes(path: Path) -> str:
    def text_in(file: Path) -> str:
        return text_of(read_content(file, MAX_MESH_BYTES)) or ""

    text = text_in(path)
    for _ in range(_MOST_INCLUDES):
        found = re.search(r'(?im)^(\*\w.*?),\s*input\s*=\s*"?([^",\n]+)"?(.*)', text)
        if found is None:
            return text
        included = text_in(path.parent / found[2].strip().replace("\\", "/"))
        text = f"{text[: found.start()]}{found[1]}{found[3]}\n{included}{text[found.end() :]}"
        if len(text) > MAX_MESH_BYTES:
            break
    raise DomainError(f"{path} includes too much, or itself; export the mesh as one file")


def _cards(text: str) -> Iterator[Card]:
    text = re.sub(r"(?im)^[ \t]*\*(\*|include\b).*", "", text)
    for card in re.split(r"(?m)^[ \t]*\*", text)[1:]:
        head, _, body = card.partition("\n")
        keyword, *options = (word.strip() for word in head.split(","))
        pairs = (option.partition("=") for option in options)
        rows = (line.strip(" \t,").split(",") for line in body.split("\n") if line.strip(" \t,"))
        yield keyword.lower(), {k.strip().lower(): x.strip(' "') for k, _, x in pairs}, list(rows)


def _require_one_placed_part(path: Path, cards: list[Card]) -> None:
    keywords = [keyword for keyword, _, _ in cards]
    is_moved = any(keyword == "instance" and rows for keyword, _, rows in cards)
    if is_moved or max(keywords.count("part"), keywords.count("instance")) > 1:
        raise DomainError(
            f"{path} is an assembly of several parts, or of one that is moved; "
            "export it without parts and assemblies"
        )
    for keyword, options, rows in cards:
        if (keyword in _MOVES and rows) or options.get("system", "R").upper() != "R":
            raise DomainError(
                f"{path} uses *{keyword.upper()} with a local coordinate system, or to generate "
                "its mesh; export it with all nodes in the global system"
            )


def _listing(path: Path, cards: list[Card]) -> Listing:
    points: dict[int, list[float]] = {}
    elements: list[tuple[Kind, np.ndarray]] = []  # rows of an element's number and its corners
    sets: dict[str, dict[str, tuple[str, list[int]]]] = {"nset": {}, "elset": {}}
    is_own = True  # an assembly numbers its reference points anew
    for keyword, options, rows in cards:
        is_own = keyword == "instance" or (is_own and keyword != "end instance")
        if keyword == "node" and is_own:
            kind, members = "nset", [int(row[0]) for row in rows]
            places = ([float(x.strip() or 0) for x in (row + ["0"] * 3)[1:4]] for row in rows)
            points.update(zip(members, places, strict=True))
        elif keyword == "element" and is_own:
            elements.append(_elements(path, options["type"].upper(), rows))
            kind, members = "elset", elements[-1][1][:, 0].tolist()
        elif keyword in sets and (is_own or "instance" in options):
            kind, members = keyword, _members(rows, "generate" in options, sets[keyword])
        else:
            continue
        if name := options.get(kind):  # names ignore case, and a set may grow
            sets[kind].setdefault(name.lower(), (name, []))[1].extend(members)

    index = np.vectorize(dict(zip(points, range(len(points)), strict=True)).__getitem__, "l")
    blocks, names = [], []
    for shape, table in elements:
        corners = index(table[:, 1:])
        blocks.append(Block(shape, corners, np.zeros(len(table), dtype=int)))
        for tag, (name, members) in enumerate(sets["elset"].values(), start=1):
            if len(chosen := corners[np.isin(table[:, 0], members)]):
                blocks.append(Block(shape, chosen, np.full(len(chosen), tag)))
                names.append((shape.dim, tag, name))
    node_sets = tuple((x, index([n for n in y if n in points])) for x, y in sets["nset"].values())
    if not np.isfinite(coordinates := np.reshape([*points.values()], (-1, 3))).all():
        raise ValueError
    return Listing(coordinates, blocks, list(dict.fromkeys(names)), node_sets)


def _elements(path: Path, name: str, rows: list[list[str]]) -> tuple[Kind, np.ndarray]:
    """Return the kind and the corners of a block of elements. Further nodes are dropped."""
    matches = ((dim, re.match(pattern, name)) for dim, pattern in _FAMILIES.items())
    dim, nodes = next(((dim, int(x[1])) for dim, x in matches if x), (1, _BEAMS.get(name[:3], 0)))
    if (corners := _CORNERS[dim].get(nodes)) is None:
        raise DomainError(
            f"{path} has elements of the type {name[:20]}, which are neither plane nor solid; "
            "export triangles, quadrilaterals or volumes alone"
        )
    table = np.array([x for row in rows for x in row], dtype=int).reshape(-1, 1 + nodes)
    kind = Kind.simplex(dim) if corners == dim + 1 else Kind(dim, corners, 0, corners)
    return kind, table[:, [0, 1, -1]] if dim == 1 else table[:, : 1 + corners]


def _members(
    rows: list[list[str]], generate: bool, known: dict[str, tuple[str, list[int]]]
) -> list[int]:
    """Return the members of a set.

    A set lists numbers and other sets, or it generates them from rows of first, last and step.
    """
    members: list[int] = []
    for row in rows:
        if generate:
            first, last, step = [*map(int, row), 1][:3]
            members += range(first, last + 1, step)[: MAX_MESH_BYTES // 40]
        for word in () if generate else (x.strip(' "').rpartition(".")[2] for x in row):
            members += [int(word)] if word.isdecimal() else known[word.lower()][1]
        if len(members) > MAX_MESH_BYTES // 20:
            raise ValueError
    return members
