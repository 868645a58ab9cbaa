"""What the file of a resistivity meter holds, whatever its format, and how that becomes tables."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from adaptivity.readers.terrain import are_isolated, stand_above

from ...errors import InputError, warn
from ...geometry.half_space import of_line, of_point, uniform_transfers
from ...statement.limits import MOST_STATIONS
from .spreads import Spread
from .tables import Table

_REMOTE = 10  # lengths of the survey, beyond which an electrode counts as infinitely far


@dataclass(frozen=True, eq=False)
class FieldFile:
    """The electrodes, with some of the columns x, y and z, and the readings.

    Those have the electrodes' numbers a, b, m and n, which count from 1, and some of r, u, i, rhoa,
    k and err, in SI units. `err` is a share of the value, and `stacking` is one that covers only
    the scatter of repeats. A `resistance_error` is in ohm. `topography` has rows of x, y and z.
    """

    places: Table
    data: Table
    topography: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))

    @classmethod
    def of_positions(
        cls, data: Table, positions: np.ndarray, axes: str, topography: np.ndarray | None = None
    ) -> "FieldFile":
        """Number the electrodes, given their positions by row, role and axis. NaN is remote."""
        flat = positions.reshape(-1, len(axes))
        known = np.flatnonzero(~np.isnan(flat).any(axis=1))
        points, firsts, numbers = np.unique(flat[known] + 0.0, True, True, axis=0)
        if len(points) > MOST_STATIONS:
            raise InputError(f"{data.path} has more than the limit of {MOST_STATIONS:,} electrodes")
        is_near = ~are_isolated(points, _REMOTE)
        roles = np.zeros(len(flat))
        roles[known] = (is_near.cumsum() * is_near)[numbers]
        data.columns.update(zip("abmn", roles.reshape(-1, 4).T, strict=True))
        columns = dict(zip(axes, points[is_near].T, strict=True))
        places = Table(data.path, columns, data.lines[known[firsts[is_near]] // 4])
        return cls(places, data, np.zeros((0, 3)) if topography is None else topography)

    def tables(self, spread: Spread, with_values: bool = True) -> tuple[Table, Table]:
        """Return the stations and the survey, with the columns of our own tables and `relative`."""
        data, stations = self._valid(), spread.stations(self.places)
        rows, signs = _with_poles_first(data)
        # pyGIMLi writes zeros for what it does not know.
        known = {key: x for key, x in data.columns.items() if np.nan_to_num(x).any()}
        columns = {"strength": np.ones(len(rows)), "value": np.ones(len(rows))}
        if with_values:
            columns = _transfers(data, known, stations, spread)
            columns["value"] = signs * columns["value"]
        if "resistance_error" in known:
            transfers = np.abs(columns["value"] / columns["strength"])
            known["err"] = known["resistance_error"] / np.where(transfers > 0, transfers, np.inf)
        columns |= {"relative": _positive(data, known["err"])} if "err" in known else {}
        columns |= {"stacking": np.nan_to_num(known["stacking"])} if "stacking" in known else {}
        names = {
            x: np.array([f"{y:g}" for y in own])
            for x, own in zip("abmn", rows.T, strict=True)
            if own.any() or x in "am"
        }
        return stations, Table(data.path, columns, data.lines, data.headings, texts=names)

    def _valid(self) -> Table:
        data = self.data
        if "valid" not in data.columns or (valid := data.columns["valid"] != 0).all():
            return data
        if not valid.any():
            raise InputError(f"{data.path} marks every reading as not valid")
        warn(f"{data.rows(~valid)}: marked as not valid, and left out")
        return data.select(valid)


def _numbers(data: Table) -> np.ndarray:
    return np.column_stack([data.columns.get(role, 0.0 * data.lines) for role in "abmn"])


def _with_poles_first(data: Table) -> tuple[np.ndarray, np.ndarray]:
    """Swap a with b, or m with n, where the first is remote. Also return the sign of that."""
    pairs = _numbers(data).reshape(-1, 2, 2)
    swapped = (pairs[:, :, 0] == 0) & (pairs[:, :, 1] != 0) & _counts_from_one(pairs)
    pairs[swapped] = pairs[swapped][:, ::-1]
    return pairs.reshape(-1, 4), (1 - 2 * swapped).prod(axis=1)


def _counts_from_one(pairs: np.ndarray) -> bool:
    """Return whether 0 is used as a remote electrode is, which serves far more rows than others."""
    counts = np.unique(pairs[np.isfinite(pairs)], return_counts=True)[1]
    return bool(np.count_nonzero(pairs == 0) > 2 * np.median(counts))


def _positive(data: Table, errors: np.ndarray) -> np.ndarray:
    """Return the errors. One that rounding has made 0 becomes the least of the others."""
    if (lacking := errors == 0).any() and (np.abs(errors) > 0).any():
        least = np.abs(errors[np.abs(errors) > 0]).min()
        warn(f"{data.rows(lacking)}: the error is 0, and is taken as {least:.2g}")
        return np.where(lacking, least, errors)
    return errors


def _transfers(
    data: Table, known: dict[str, np.ndarray], stations: Table, spread: Spread
) -> dict[str, np.ndarray]:
    """Return each row's value and strength, from r, or else u and i, or else rhoa."""
    if not ({"r", "rhoa"} & known.keys() or {"u", "i"} <= known.keys()):
        raise InputError(f"{data.path} has no readings: it needs r, or u and i, or rhoa")
    zeros = np.zeros(len(data.lines))
    r, u, i, rhoa, k = (known.get(name, zeros) for name in ("r", "u", "i", "rhoa", "k"))
    has_r, has_u = np.nan_to_num(r) != 0, np.nan_to_num(u * i) != 0
    # Electrodes in a plane may be lines, unless a row shows that the file's factors are for points.
    are_lines = spread.dim == 2 and not spread.are_points and not (has_r | has_u).any()
    with np.errstate(all="ignore"):
        plain = _half_space(data, stations, spread, are_lines) if rhoa.any() else zeros
        apparent = np.where(k != 0, rhoa / k, rhoa * plain)
    values = np.select([has_r, has_u, rhoa != 0], [r, u, apparent], r + 0 * u)
    return {"value": values, "strength": np.where(~has_r & has_u, i, 1.0)}


def _half_space(data: Table, stations: Table, spread: Spread, are_lines: bool) -> np.ndarray:
    """Return the transfers at resistivity 1. If no electrode lies above 0, they may be buried."""
    points = np.column_stack(
        [*stations.columns.values(), *[0 * stations.lines] * (spread.dim == 1)]
    )
    rows = np.nan_to_num(_numbers(data)).clip(0, len(points)).astype(int) - 1
    are_poles = (rows < 0).reshape(-1, 2, 2).any(axis=2).all(axis=1)
    if are_lines and are_poles.any() and not data.columns.get("k", 0 * data.lines).all():
        raise InputError(
            f"{data.row(int(are_poles.argmax()))}: between two lines alone there is no "
            "apparent resistivity; give r, or a 3D domain"
        )
    are_buried = points[:, -1].max() <= 0 and (not spread.are_points or stand_above(points).any())
    return uniform_transfers(points, rows, bool(are_buried), of_line if are_lines else of_point)


def unreadable(path: Path, name: str) -> InputError:
    return InputError(
        f"{path} is {name}, which cannot be read; export it in pyGIMLi's unified format, as "
        "Res2DInv's general array, or as a CSV file from Prosys"
    )
