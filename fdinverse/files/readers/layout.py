"""Where a table's header is, how its rows are separated, and which column plays which role."""

import csv
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import takewhile
from pathlib import Path

from ...errors import InputError, warn
from ...units import seconds_in
from .flags import is_flag
from .numbers import is_number, readings
from .text import plain, quoted

MOST_TITLE_LINES = 1000
_FIRST_LINES = 200  # that are searched for the header, beside the comments above it
# Neither a spreadsheet's errors, such as #N/A, nor Windows' 1.#QNAN are comments.
MARK = r"(?:#(?!N/?A\b|DIV/0|VALUE!|REF!|NUM!|NAME\?|[QS]NAN|IN[DF]0*\b)|%|//|!)"
COMMENT = re.compile(rf'\s*"?{MARK}')
_SEPARATORS = ("\t", ";", "|", ",", " ")
_UNIT = re.compile(r"\s*(?:[(\[](.*)[)\]]|(%)|/\s*(\S+))\s*$")
_AXIS = re.compile(r"^([xyz])(_?(coord(inate)?|pos(ition)?))?(_([kcmu]?m|ft))?$")
_ON_MAPS = (
    {"easting": "x", "northing": "y"},
    {"longitude": "x", "lon": "x", "long": "x", "lng": "x", "latitude": "y", "lat": "y"},
)
_LABELS = re.compile(
    r"(.*_)?(id|no|nr|number|name|label|code|station|sensor|well|site|point|channel|obsnme)\.?"
)
TIMES = re.compile(
    r"t|ts|(.*_)?(time|date|datetime|timestamp|elapsed|zeit|uhrzeit|datum)([_/].*)?|"
    r"(sec|second|minute|hr|hour|day|month|year)s?|t_(ms|s|sec|min|h|d)"
)
_WRAPPED = re.compile(r'"((?:[^"]|"")*)"[;,\s]*')


class NoSuchTable(InputError):
    """The error for a file that lacks the wanted columns."""


@dataclass(frozen=True)
class Wanted:
    """The columns to look for. Each has its role's name, unless `names` gives another."""

    roles: list[str]
    names: Mapping[str, str]
    optional: list[str]
    texts: Collection[str] = ()  # the roles that hold names
    in_time: bool = False  # whether a column must hold times; `names` may name it as the role "t"
    any_of: Mapping[str, str] = field(default_factory=dict)  # headings by role; one will do

    @property
    def required(self) -> list[str]:
        return [role for role in self.roles if role not in self.optional]


@dataclass(frozen=True)
class Layout:
    first_line: int  # below the header, from 0
    separator: str
    headings: list[str]
    places: dict[str, int]
    guessed: bool = False  # whether the values are just the only other column
    ambiguous: str | None = None  # a name that fits several columns, or roles
    times: tuple[str, ...] = ()  # the headings of the columns that hold times

    @property
    def axes(self) -> list[int]:
        return [place for role, place in self.places.items() if role in ("x", "y", "z")]

    @property
    def time_places(self) -> list[int]:
        return [*map(self.headings.index, self.times)]

    @property
    def read(self) -> list[int]:
        """The columns of the roles, or else those of the times."""
        return [*self.places.values()] or self.time_places

    @property
    def label(self) -> int | None:
        """The column whose heading says that it names the rows, or else the first if it is free."""
        free = [place for place in range(len(self.headings)) if place not in self.places.values()]
        free = [place for place in free if self.headings[place] not in self.times]
        named = (place for place in free if _LABELS.fullmatch(name_of(self.headings[place])))
        return next(named, 0 if 0 in free else None)


def split(lines: Iterable[str], separator: str, strict: bool = False) -> Iterator[list[str]]:
    if separator == " ":
        lines = (" ".join(line.split()) for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def unwrapped(lines: list[str]) -> list[str]:
    """Remove the quotes with which a spreadsheet saves rows that it has put into one cell each."""
    rows = []
    for line in lines:
        found = _WRAPPED.fullmatch(line)
        if line.strip() and not (found and re.search(r"[,;\t]", found[1])):
            return lines
        rows.append(found[1].replace('""', '"') if found else "")
    return lines if all(map(is_number, filter(None, rows))) else rows


def name_of(heading: str) -> str:
    """Return a heading in plain form, without its unit."""
    return plain(_UNIT.sub("", heading[:200].strip("'")))


def unit_of(heading: str) -> str:
    found = _UNIT.search(heading)
    if found is None:
        return (axis[6] or "") if (axis := _AXIS.match(plain(heading))) else ""
    return next(filter(None, found.groups()), "").strip()


def find_layout(path: Path, lines: list[str], wanted: Wanted) -> Layout:
    comments = len(list(takewhile(_is_remark, lines[: MOST_TITLE_LINES + 1])))
    if comments > MOST_TITLE_LINES:
        raise InputError(f"{path} starts with more than the limit of {MOST_TITLE_LINES:,} comments")
    lines = [line[:100_000] for line in lines[: comments + _FIRST_LINES]]
    ranked = []
    for index, line in enumerate(lines):
        for own, headings in _headers(line):
            if (found := _matched(Layout(index + 1, own, headings, {}), wanted)) is None:
                continue
            for separator in _SEPARATORS:  # numpy's savetxt lets the header have its own
                layout = _with_row_names(lines, replace(found, separator=separator))
                start, fits = _first_reading(lines, layout)
                # A title may happen to hold the same words: the header is nearer to the rows.
                doubts = not fits, bool(found.ambiguous), separator != own, found.guessed
                ranked.append(((start, *doubts, bool(COMMENT.match(line)), -index), layout))
        if ranked and min(rank for rank, _ in ranked)[0] <= index:
            break
    if not ranked:
        return _without_header(path, lines, wanted)
    layout = min(ranked, key=lambda pair: pair[0])[1]
    if layout.ambiguous:
        raise InputError(
            f"{path}: the column {quoted(layout.ambiguous)} is ambiguous or used twice; "
            "give each column a name of its own"
        )
    return layout


def _is_remark(line: str) -> bool:
    return not line.strip() or bool(COMMENT.match(line))


def _cells(line: str, separator: str) -> list[str]:
    cells = [cell.strip() for cell in next(split([line], separator), [])]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _row(line: str, separator: str) -> list[str]:
    return _cells(re.split(rf"(?<=\d)\s*{MARK}(?:\s|$)", line)[0], separator)


def _headers(line: str) -> Iterator[tuple[str, list[str]]]:
    """Yield each way to read the line as a header, with its separator."""
    bare = line.strip(" ").lstrip("#%!/")
    unlabelled = re.sub(r"^\s*\w[\w ]{0,30}[:=]\s*", "", bare)
    for text in dict.fromkeys([bare, unlabelled, re.sub(r"\s[#%]\s.*", "", bare)]):
        yield from ((separator, _cells(text, separator)) for separator in _SEPARATORS)
        if '"' not in text:  # names may hold spaces, most often before their units
            yield " ", re.split(r"(?<=\S)\s+(?=[^\s(\[%])(?![^(\[]{0,30}[)\]])", text.strip())
            yield " ", re.split(r"\s{2,}|\t", text.strip())


def _matched(layout: Layout, wanted: Wanted) -> Layout | None:
    """Return the layout with the column of each role, or None if its headings lack one."""
    cells, names, optional = layout.headings, wanted.names, wanted.optional
    forms = [[plain(cell) for cell in cells], [name_of(cell) for cell in cells]]
    forms.append([_AXIS.sub(r"\1", form) for form in forms[1]])
    forms += [[axes.get(form, form) for form in forms[1]] for axes in _ON_MAPS]
    matches: dict[str, list[int]] = {}
    for role in dict.fromkeys([*wanted.roles, *optional, *wanted.any_of]):
        name = names.get(role, wanted.any_of.get(role, role))
        found = [[i for i, form in enumerate(row) if form == plain(name)] for row in forms]
        if any(found):
            exact = [i for i in found[0] if cells[i] == name]
            matches[role] = next(filter(None, [exact, *found]))
    rest = [i for i, cell in enumerate(cells) if cell and [i] not in matches.values()]
    times = _time_headings([cells[i] for i in rest], names.get("t")) if wanted.in_time else ()
    if (wanted.in_time and not times) or (
        wanted.any_of and matches.keys().isdisjoint(wanted.any_of)
    ):
        return None
    rest = [i for i in rest if cells[i] not in times]
    rest = [i for i in rest if not is_flag(forms[1][i])] if rest[1:] else rest
    guessed = "value" not in {*matches, *names, *optional} and len(rest) == 1 and not wanted.any_of
    if guessed:
        matches["value"] = rest
    if not {*wanted.required, *(role for role in optional if role in names)} <= set(matches):
        return None
    columns = list(matches.values())
    unclear = (x for x, at in matches.items() if len(at) > 1 or columns.count(at) > 1)
    places = {role: at[0] for role, at in matches.items()}
    ambiguous = next((names.get(role, role) for role in unclear), None)
    return replace(layout, places=places, guessed=guessed, ambiguous=ambiguous, times=times)


def _time_headings(headings: list[str], named: str | None) -> tuple[str, ...]:
    """Return the headings of times. Beside another one, a capital T is a temperature."""
    if named is not None:
        return tuple(x for x in headings if plain(named) in (plain(x), name_of(x)))
    found = [x for x in headings if TIMES.fullmatch(name_of(x)) or TIMES.fullmatch(plain(x))]
    likely = [
        x
        for x in found
        if name_of(x) != "t" or x.lstrip().startswith("t") or seconds_in(unit_of(x))
    ]
    return tuple(likely or (x for x in found if not unit_of(x)))


def _body(lines: list[str], layout: Layout) -> list[tuple[int, list[str]]]:
    """Return the rows below the header that are no comments."""
    numbered = list(enumerate(lines))[layout.first_line :]
    kept = [pair for pair in numbered if not _is_remark(pair[1])]
    return [(index, _row(line, layout.separator)) for index, line in kept or numbered]


def _with_row_names(lines: list[str], layout: Layout) -> Layout:
    """Allow for the first column without a heading, in which R and pandas name each row."""
    rows = [(index, row) for index, row in _body(lines, layout) if row]
    widths, firsts = {len(row) for _, row in rows}, [row[0] for _, row in rows]
    if widths != {len(layout.headings) + 1}:
        return layout
    counted = any(firsts == [str(i + start) for i in range(len(rows))] for start in (0, 1))
    texts = all(lines[i].startswith('"') or not readings(row[0]) for i, row in rows)
    if not texts and not (counted and len(rows) > 2):
        return layout
    places = {role: place + 1 for role, place in layout.places.items()}
    return replace(layout, headings=["", *layout.headings], places=places)


def _first_reading(lines: list[str], layout: Layout) -> tuple[int, bool]:
    """Return the first line with a position, and whether it has a cell for each heading."""
    for index, row in _body(lines, layout):
        if all(place < len(row) and is_number(row[place]) for place in layout.axes):
            with_gaps = next(split([lines[index]], layout.separator)) if layout.times else row
            return index, len(layout.headings) in (len(row), len(with_gaps))
    return len(lines), False


def _without_header(path: Path, lines: list[str], wanted: Wanted) -> Layout:
    required = wanted.required + ["t"] * wanted.in_time
    rows = (
        (index, separator, _row(line, separator))
        for index, line in enumerate(lines)
        for separator in _SEPARATORS * (not COMMENT.match(line))
    )
    least = len(required) - ("value" in required and len(required) > 2)
    numeric = [x for x in rows if sum(map(is_number, x[2])) >= least]
    full = [x for x in numeric if sum(map(is_number, x[2])) >= len(required)]
    if not numeric:
        first = max((_cells(lines[0], x) for x in _SEPARATORS), key=len)
        found = f"it starts with {', '.join(map(quoted, first[:30]))}" if first else "it is empty"
    else:
        index, separator, cells = (full or numeric)[0]
        texts = [x for x in lines[:index] if re.search(r"[^\W\d_]", x)]
        texts = [x for x in texts if not all(map(readings, _row(x, separator)))]  # such as NaN
        counts = [(x, names) for x in texts[:-4:-1] for _, names in _headers(x)]
        titles = [(x, names) for x, names in counts if len(names) == len(cells)]
        header = next((names for x, names in titles if not COMMENT.match(x)), None)
        named = any({"x", "y"} & set(map(plain, names)) for _, names in titles)
        fits = bool(full) and len(required) <= len(cells) <= len(wanted.roles)
        if (
            fits
            and not header
            and not named
            and not (wanted.names or wanted.texts or wanted.in_time)
        ):
            roles = wanted.roles[: len(cells)]
            if titles or any(not COMMENT.match(x) for x in texts):
                warn(f"{path} has no header that we know; it is read as {', '.join(roles)}")
            # Rows above it that lack a value must not go unnoticed.
            alike = (i for i, s, x in numeric if s == separator and all(map(readings, x)))
            places = {role: place for place, role in enumerate(roles)}
            return Layout(min([index, *alike]), separator, [""] * len(cells), places)
        found = f"it has {len(cells)} columns and no header"
        if titles:
            found = f"its columns are {', '.join(map(quoted, (header or titles[0][1])[:30]))}"
    needed = ", ".join(
        quoted(wanted.names.get(x, x))
        for x in dict.fromkeys([*required, *wanted.names])
        if x in required or x in wanted.roles or x in wanted.optional
    )
    raise NoSuchTable(
        f"{path} needs the columns {needed}, but {found}; rename them, or name them in data.columns"
    )
