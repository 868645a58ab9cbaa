"""From a table to sensors or to a grid."""

import re
from collections import Counter
from collections.abc import Sequence

import numpy as np

from ...errors import InputError, warn
from ...functions.grid import Grid
from ...printing import listed
from ...units import metres_in
from .flags import is_flag, marks_as_unfit
from .layout import TIMES, name_of
from .no_data import coded, suspect
from .tables import MAX_ROWS, Table
from .text import quoted

_PERCENT = re.compile(r"%|percent|prozent|(?<![a-z])pct\b", re.IGNORECASE)
_PREFIXES = {
    "": 1.0, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "c": 1e-2,
    "d": 0.1, "h": 1e2, "k": 1e3, "M": 1e6, "G": 1e9,
}  # fmt: skip
_OTHER_UNITS = {"K", "°F", "degF", "Pa", "hPa", "kPa", "MPa", "bar", "mbar", "psi", "m", "cm", "ft"}


def complete_rows(table: Table, codes: Sequence[float] | None = None) -> Table:
    """Drop the rows that are marked as unfit, or that have no reading or no position at all."""
    table = table.select(~_flagged(table))
    missing, marked = np.isnan(table.columns["value"]), _marked(table, codes, "left out")
    axes = [np.isnan(table.columns[axis]) for axis in "xyz" if axis in table.columns]
    nowhere = np.all(axes, axis=0) & ~missing if axes else np.zeros_like(missing)
    if (missing | marked | nowhere).all():
        raise InputError(f"{table.path} has no readings")
    if missing.any():
        warn(f"{table.rows(missing)}: the reading is missing and left out")
    if nowhere.any():
        warn(f"{table.rows(nowhere)}: the position is missing, and the reading is left out")
    table = table.select(~(missing | marked | nowhere))
    require_cells(table, list(table.columns))
    if not table.times:
        _require_one_instant(table)
    return table


def _flagged(table: Table) -> np.ndarray:
    """Return the rows that a column such as `status`, `valid` or `weight` takes out of the fit."""
    unfit = np.zeros(len(table.lines), dtype=bool)
    for heading, cells in table.notes.items():
        if is_flag(name := name_of(heading)):
            rows = np.isin(cells, [x for x in set(cells.tolist()) if marks_as_unfit(name, x)])
            if rows.all():
                raise InputError(f"{table.path}: the column {quoted(heading)} rules out every row")
            if rows.any():
                warn(f"{table.rows(rows)}: left out, as the column {quoted(heading)} asks")
            if name.startswith("weight") and len(set(cells[~rows].tolist())) > 1:
                warn(
                    f"{table.path}: of the column {quoted(heading)}, only a 0 counts; "
                    "to weigh the readings, give their deviations in a column sigma"
                )
            unfit |= rows
    return unfit


def _require_one_instant(table: Table) -> None:
    """Refuse a time series, which a steady model would take for repeats of one reading."""
    places = [table.columns[x] for x in ("x", "y", "z", "strength") if x in table.columns]
    for heading in (x for x in table.notes if TIMES.fullmatch(name_of(x))):
        columns = *places, *table.texts.values(), table.notes[heading]
        rows = set(zip(*(x.tolist() for x in columns), strict=True))
        instants = np.array([*Counter(row[:-1] for row in rows).values()])
        if instants.max() > 3 or 2 * instants[instants > 1].sum() >= len(rows):
            raise InputError(
                f"{table.path} has readings at several times, by its column {quoted(heading)}, but "
                "the model is steady; give [time], keep the rows of one time, or remove that "
                "column if they are repeats"
            )


def deviations(table: Table) -> np.ndarray:
    """Return the sigma column, in the unit of the values."""
    sigma, heading = table.columns["sigma"], table.headings["sigma"]
    ours, theirs = table.units.get("value", ""), table.units["sigma"]
    column = f"{table.path}: the column {quoted(heading)}"
    if _PERCENT.search(f"{heading} {theirs}") and not _PERCENT.search(ours):
        warn(f"{column} is read as percent of each reading")
        return sigma / 100 * np.abs(table.columns["value"])
    ours, theirs = (re.sub(r"^(°|deg)\s*C$", "K", unit).replace(" ", "") for unit in (ours, theirs))
    if ours == theirs or not ours.strip("-1") or not theirs.strip("-1"):
        return sigma
    for base in (ours, ours[1:]):
        prefixes = [x.removesuffix(base) if x.endswith(base) else "?" for x in (ours, theirs)]
        linear = re.fullmatch(r"[^\W\d]+(/.*)?", base)  # a prefix of m2 is squared too
        if linear and set(prefixes) <= set(_PREFIXES):
            warn(f"{column} is converted from {theirs} to {ours}")
            return sigma * _PREFIXES[prefixes[1]] / _PREFIXES[prefixes[0]]
    if (factor := metres_in(theirs)) and (own := metres_in(ours)):
        warn(f"{column} is converted from {theirs} to {ours}")
        return sigma * factor / own
    if {ours, theirs} <= _OTHER_UNITS:
        raise InputError(f"{column} is in {theirs}, but the values in {ours}; give both one unit")
    warn(f"{column} is in {theirs}, but is read as if it were in {ours}, the unit of the values")
    return sigma


def require_one_length_unit(table: Table) -> None:
    """Refuse coordinates in different units, since they are never converted."""
    units = {x: table.units.get(x, "") for x in ("x", "y", "z", "width", "radius")}
    units = {role: unit for role, unit in units.items() if metres_in(unit)}
    if len(set(map(metres_in, units.values()))) > 1:
        given = listed(f"{role} in {unit}" for role, unit in units.items())
        raise InputError(f"{table.path} has {given}; give all in the unit of the domain")


def grid_of(table: Table, dim: int, codes: Sequence[float] | None = None) -> Grid:
    """Return a table as a grid, with NaN where a value or a row is missing."""
    require_cells(table, list("xyz"[:dim]))
    axes, places = zip(*(_axis(table.columns[name]) for name in "xyz"[:dim]), strict=True)
    shape, values = tuple(map(len, axes)), table.columns["value"]
    points = np.prod(shape, dtype=float)
    scattered = 2 * max(shape) > len(values) or points > 4 * MAX_ROWS
    if min(shape) < 2 or (points > 4 * len(values) and scattered):
        raise InputError(
            f"{table.path} is not a tensor grid: its {len(values):,} rows have "
            f"{' by '.join(map(str, shape))} different coordinates; give it as sensors"
        )
    marked = _marked(table, codes, "left out and filled in from its neighbours") | _flagged(table)
    values = np.where(marked, np.nan, values)
    if np.isnan(values).all():
        raise InputError(f"{table.path} has no readings")
    known = tuple(place[~np.isnan(values)] for place in places)
    grid, rows = np.full(shape, np.nan), np.zeros(shape, dtype=int)
    grid[known], rows[known] = values[~np.isnan(values)], table.lines[~np.isnan(values)]
    if (clash := np.abs(grid[places] - values) > 0).any():
        both = f"{table.row(int(clash.argmax()))} and row {rows[places][clash.argmax()]}"
        raise InputError(f"{both} give one point two values; keep one")
    gaps = np.zeros(shape, dtype=bool)
    gaps[tuple(place[marked] for place in places)] = True
    return Grid(axes, grid).filled(gaps & np.isnan(grid))


def _marked(table: Table, codes: Sequence[float] | None, fate: str) -> np.ndarray:
    values = table.columns["value"]
    if (marked := coded(values, codes)).any():
        found = listed((f"{code:.10g}" for code in np.unique(values[marked])), 5)
        cure = "; if it is a reading, set data.missing = []" * (codes is None)
        warn(f"{table.rows(marked)}: {found} stands for no data, and is {fate}{cure}")
    if codes is None and (doubtful := suspect(np.where(marked, np.nan, values))).any():
        warn(
            f"{table.rows(doubtful)}: {values[doubtful][0]:.10g} lies far from all other values, "
            "but is read as a reading; if it stands for no data, name it in data.missing"
        )
    return marked


def _axis(coordinates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the distinct coordinates, up to rounding, and each row's index among them."""
    values, places = np.unique(coordinates, return_inverse=True)
    gaps = np.diff(values)
    distinct = np.append(True, gaps > 1e-6 * gaps.max(initial=0))
    return values[distinct], (np.cumsum(distinct) - 1)[places]


def require_cells(table: Table, roles: list[str]) -> None:
    for role in roles:
        if (missing := np.isnan(table.columns[role])).any():
            raise InputError(f"{table.row(int(missing.argmax()))}: {role} is missing; fill it in")
