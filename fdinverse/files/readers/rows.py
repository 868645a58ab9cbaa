"""Which rows below a table's header are readings, and which are comments, units or statistics."""

import re
from collections.abc import Iterator
from pathlib import Path

from ...errors import InputError, warn
from ...printing import listed
from .layout import COMMENT, MARK, Layout, split
from .numbers import is_number, readings
from .text import quoted

# Neither "5 %" nor "1//2" nor "#REF!" has a comment.
_TRAILING = re.compile(rf"(?!%\s*$)(?!(?<=\d)//\d)(?!(?<=[A-Z])!|(?<=/0)!){MARK}")
_OTHER_MARKS = re.compile(r"\s*(;|\*|--|/\*|'(?!.*'| *[=+\-@]))")
_TOTALS = {"total", "totals", "sum", "mean", "average", "median", "summe", "gesamt", "mittelwert"}
_STATISTICS = {"min", "max", "minimum", "maximum", "avg", "std", "sd", "stdev", "stddev", "count"}


def name_rows(path: Path, numbers: list[int]) -> str:
    return f"{path}, row{'s' * (len(numbers) > 1)} {listed(numbers)}"


def uncommented(path: Path, lines: list[str], layout: Layout) -> list[str]:
    """Return the lines below the header, with comments blanked."""
    body, last = lines[layout.first_line :], max(layout.read)
    marked = [i for i, line in enumerate(body) if not line[:1].isdigit() and COMMENT.match(line)]
    # A first column of names may hold "#12", so a comment that is a whole row is named.
    names = {
        i: row[0]
        for i in marked
        if 0 not in layout.places.values()
        and len(row := next(split([body[i]], layout.separator))) > last
        and all(is_number(row[place]) for place in layout.axes or [last])
    }
    if names and len(marked) == sum(bool(line.strip(" \t,;|")) for line in body):
        marked = [i for i in marked if not re.match(r"\s*#\w", names.get(i, ""))]
    elif names:
        rows = name_rows(path, [layout.first_line + i + 1 for i in names])
        warn(
            f"{rows}: a row that starts with #, %, // or ! is a comment, and is left out. "
            f"To fit {listed(map(quoted, names.values()))}, remove that mark"
        )
    for i in marked:
        body[i] = ""
    if 0 not in layout.places.values():  # else such a mark spoils a number, and is refused
        _warn_of_other_marks(path, body, layout)
    return body


def _warn_of_other_marks(path: Path, body: list[str], layout: Layout) -> None:
    """Warn of other programs' comment marks, which may as well belong to a name."""
    marks = {i: found[1] for i, line in enumerate(body) if (found := _OTHER_MARKS.match(line))}
    marked = [i for i, mark in marks.items() if mark != layout.separator]
    if marked and len(marked) < sum(bool(line.strip(" \t,;|")) for line in body):
        warn(
            f"{name_rows(path, [layout.first_line + i + 1 for i in marked])}: "
            f"{quoted(marks[marked[0]])} starts no comment; to leave a row out, start it with #"
        )


def reading_rows(
    path: Path, body: list[str], layout: Layout, units: dict[str, str]
) -> Iterator[tuple[int, list[str]]]:
    """Yield each row with a number where one is wanted, and its line. A row of `units` is noted."""
    places, width = layout.read, len(layout.headings)
    first, second, last = places[0], places[1 % len(places)], max(places)
    reader, begun = split(body, layout.separator, strict=True), False
    footer = _start_of_footer(body, layout.separator)
    for row in reader:
        line = reader.line_num  # type: ignore[attr-defined]
        number = layout.first_line + line
        if row and _label(row[0]) in (_TOTALS if line <= footer else _TOTALS | _STATISTICS):
            warn(f"{path}, row {number} is a {quoted(row[0])} of the others, and is left out")
            continue
        usual = len(row) == width and row[first][-1:].isdigit() and row[second][-1:].isdigit()
        if usual and row[last][-1:].isdigit() and not _TRAILING.search(row[last]):
            begun = True
            yield number, row
            continue
        row = _without_remark(row, last, width)
        if not any(cell.strip() for cell in row):
            continue
        short = len(row) < width and layout.separator == " " and width > len(places)
        count, row = len(row), row + [""] * (width - len(row))
        has_time = any(re.search(r"\d", row[place]) for place in layout.time_places)
        if not (begun or has_time) and _are_units(row, layout):
            if "=" not in "".join(row):  # a line of settings, such as Tecplot's ZONE
                for role, place in layout.places.items():
                    units[role] = units[role] or row[place].strip(" ()[]")
        elif not (has_time or any(is_number(row[place]) for place in places)):
            warn(f"{path}, row {number} holds no reading and is left out")
        elif short or any(cell.strip() for cell in row[width:]):
            cure = "fill the gap" if count < width else "give each column one heading"
            if count > width and layout.separator == ",":
                cure += ", and quote decimal commas or separate by semicolons"
            fault = f"has {count} fields, but the header {width}"
            raise InputError(f"{path}, row {number} {fault}; {cure}")
        else:
            begun = True
            yield number, row


def _label(cell: str) -> str:
    return cell.strip(' :."').casefold()


def _start_of_footer(body: list[str], separator: str) -> int:
    """Return how many lines precede the closing statistics.

    In those lines, "Max" is just a name.
    """
    for index in reversed(range(len(body))):
        line = " ".join(body[index].split()) if separator == " " else body[index]
        if line.strip(" \t,;|") and _label(line.split(separator)[0]) not in _TOTALS | _STATISTICS:
            return index + 1
    return len(body)


def _without_remark(row: list[str], last: int, width: int) -> list[str]:
    """Cut at a comment that follows the last column in use."""
    for place in (last, *range(max(width - 1, last + 1), len(row))):
        rest = " ".join(row[place:])
        if place < len(row) and (mark := _TRAILING.search(rest)) and mark.start() < len(row[place]):
            kept = row[:place] + [row[place][: mark.start()]]
            return kept if place >= width - 1 else (kept + row[place + 1 :])[:width]
    return row


def _are_units(row: list[str], layout: Layout) -> bool:
    """Return whether a row holds units: no position, and no number but the 1 of a pure number."""
    cells = [row[place].strip() for place in layout.places.values()]
    positions = [row[place].strip() for place in layout.axes]
    if any(re.match(r"[-+.]*\d", cell) for cell in positions):
        return False
    numbers = [cell for cell in cells if is_number(cell)]
    return not numbers or (set(numbers) == {"1"} and not any(map(readings, positions)))
