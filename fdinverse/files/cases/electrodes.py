"""What the tables of a resistivity survey need beyond those of other surveys."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from adaptivity.mesh.finder import point_tree
from adaptivity.readers.terrain import spacings

from ...errors import InputError, warn
from ..readers.meters import read_field_file
from ..readers.readings import require_one_length_unit
from ..readers.spreads import coordinates
from ..readers.tables import Table, read_table

DEFAULT_ERROR = 0.03


def electrodes_in(path: Path, encoding: str | None) -> Table:
    """Return the electrodes of a meter's file or of a table, with the axes that it has."""
    if (field := read_field_file(path, encoding)) is not None:
        return field.places
    return table_of_places(path, "x", encoding, optional_axes="yz")


def table_of_places(path: Path, axes: str, encoding: str | None, optional_axes: str = "") -> Table:
    """Read a table of stations, with their coordinates and their sizes."""
    # A column `value` is not used. As an option it keeps the names from being taken for it.
    optional = [*optional_axes, "width", "contact", "radius", "value"]
    table = read_table(path, list(axes), {"x": "x"}, optional, encoding=encoding)
    require_one_length_unit(table)
    return table


def default_errors(table: Table, is_said: bool) -> np.ndarray | float:
    """Return the relative errors of a file that states none, or only the scatter of its repeats."""
    stacking = table.columns.get("stacking")
    if is_said:
        lack = "no errors" if stacking is None else "only the scatter of its repeats"
        use = "taken" if stacking is None else "added to that"
        warn(
            f"{table.path.name} states {lack}, so {DEFAULT_ERROR:.0%} is {use}; data.relative "
            "changes it"
        )
    return np.hypot(DEFAULT_ERROR, 0.0 if stacking is None else stacking)


def without_short_circuits(table: Table) -> Table:
    """Leave out the rows that use one electrode twice."""
    rows = np.sort(np.column_stack([*table.texts.values()]), axis=1)
    twice = ((rows[:, 1:] == rows[:, :-1]) & (rows[:, 1:] != "0")).any(axis=1)
    if twice.all():
        raise InputError(f"{table.path}: every row uses an electrode twice; check its columns")
    if twice.any():
        warn(f"{table.rows(twice)}: one electrode is used twice, and the reading is left out")
    return table.select(~twice)


def renumbered(reference: Table, own: Table, wanted: Table) -> Table:
    """Give a reference the survey's numbers for its electrodes, if one of the two lacks some."""
    if len(own.lines) == len(wanted.lines):
        return reference
    points = coordinates(wanted)
    gaps, nearest = point_tree(points).query(coordinates(own))
    is_known = gaps < spacings(points)[nearest] / 3
    names = {"0": "0"} | {str(x + 1): str(nearest[x] + 1) for x in np.flatnonzero(is_known)}
    known = np.logical_and.reduce([np.isin(x, list(names)) for x in reference.texts.values()])
    if not known.any():
        raise InputError(f"{reference.path} has none of the survey's electrodes")
    reference = reference.select(known)
    texts = {role: np.array([names[x] for x in column]) for role, column in reference.texts.items()}
    return replace(reference, texts=texts)
