"""Data from many experiments, each of which drives some stations and reads others."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.sparse import csr_array

from adaptivity import Domain

from ..errors import InputError, warn
from ..printing import listed
from .covariance import Correlation
from .data import Data, Keep, checked_times, first_appearances, names_to_keep
from .deviations import Deviations
from .limits import MOST_ROWS
from .models import Diffusion, Model, is_at_rest
from .reciprocity import contradicted, matched, scatter_of
from .schedules import schedules_of
from .stations import POINT, Stations

ROLES, ABSENT = "abmn", -1
RESISTIVITY = "resistivity"  # the kind of a steady survey whose stations are point electrodes
_COLUMNS = "values", "names", "labels", "rows", "strengths", "before", "doubted", "times"
Names = Sequence[object] | None


class Survey(Data):
    """Data from many experiments, such as pumping tests or electrical tomography.

    In each row, `strength` enters at the station `a` and leaves at `b`, and the value is
    ``state(m) - state(n)``. The parts of a row's deviation add in squares.

    Parameters
    ----------
    stations
        The `Stations`.
    values
        One reading for each row.
    a, b, m, n
        For each row, the name of a station. `b` and `n` may be None, in whole or in single rows.
    strength
        The rate or the current, for all rows or for each.
    sigma, relative, relative_to_change
        The parts of the deviation: a number, a share of the value, and a share of the change from
        the reference.
    covariance
        In place of those, the covariance of the errors, with a row for each reading. In time it
        may have one for each set of stations instead, in the order of their first readings;
        different instants are then independent.
    scatter
        Whether to add a fourth part: how far the row lies from what the other rows imply.
    reference
        A survey of the unchanged medium. The change from it is then what is fitted.
    labels, names
        How messages call each row, and how ``fit.csv`` and `keep` do.
    keep
        The rows, and stations as in ``"station 7"``, that stay even if the others contradict them.
    times
        In a problem in time, the time of each row. Its strength then acts from the start.
    schedule
        A mapping from stations to rows ``(t, factor)``. From each such time on, the strength of the
        rows with this station as `a` is multiplied by that factor; 0 turns a pump off.

    Examples
    --------
    >>> wells = fdi.Stations([(0.3, 0.3), (0.7, 0.4), (0.5, 0.8)], names=["A", "B", "C"])
    >>> tests = fdi.Survey(wells, [0.04, 0.03], a=["A", "A"], m=["B", "C"], relative=0.05)
    """

    uniform: np.ndarray | None = None  # what each row reads of a medium with the diffusion 1

    def __init__(
        self,
        stations: Stations,
        values: ArrayLike,
        *,
        a: Names,
        m: Names,
        b: Names = None,
        n: Names = None,
        strength: ArrayLike = 1.0,
        sigma: ArrayLike | None = None,
        relative: ArrayLike | None = None,
        relative_to_change: float | None = None,
        covariance: ArrayLike | None = None,
        scatter: bool = False,
        reference: "Survey | None" = None,
        labels: Sequence[str] | None = None,
        names: Sequence[str] | None = None,
        keep: Keep = (),
        times: ArrayLike | None = None,
        schedule: Mapping[Any, ArrayLike] | None = None,
    ) -> None:
        if not isinstance(stations, Stations) or not isinstance(reference, Survey | None):
            raise InputError("a survey needs Stations, and as its reference another Survey")
        self.stations, self.values = stations, np.array(values, dtype=float)
        if self.values.ndim != 1 or not 0 < (count := len(self.values)) <= MOST_ROWS:
            raise InputError(f"a survey needs a list of 1 to {MOST_ROWS:,} values")
        self.names = np.array(range(1, count + 1) if names is None else names, dtype=str)
        self.labels = np.array(labels or [f"the survey's row {x + 1}" for x in range(count)])
        if {len(self.names), len(self.labels)} != {count}:
            raise InputError("a survey needs one name and one label for each value")
        self.keep = names_to_keep(keep, [*self.names.tolist(), *stations.titles])
        self.rows = np.column_stack([*map(self._indices, ROLES, (a, b, m, n))])
        self.strengths = self._column("strength", strength)
        self.times = checked_times(times, count)
        self.schedules = schedules_of(schedule or {}, stations.names, self.rows[:, 0])
        if self.times is not None:
            if reference is not None or scatter or stations.widths.any():
                raise InputError("a survey in time takes no reference, no scatter and no widths")
        elif schedule:
            raise InputError("a schedule needs a survey in time; give each row its time")
        self._require(np.isfinite(self.values), "its value is not finite")
        self._require(np.isfinite(self.strengths), "its strength is not finite")
        self._require(self.rows[:, 0] != self.rows[:, 1], "a and b are the same station")
        self._require(self.rows[:, 2] != self.rows[:, 3], "m and n are the same station")
        if relative_to_change is not None and reference is None:
            raise InputError("relative_to_change needs a reference survey")
        if covariance is not None:
            if scatter or any(x is not None for x in (sigma, relative, relative_to_change)):
                raise InputError("a covariance states all of the errors; give no other deviation")
            places = first_appearances(self.rows)[1]
            sigma, self.correlation = Correlation.of(covariance, places, self.times)
        parts = {"sigma": sigma, "relative": relative, "relative_to_change": relative_to_change}
        given = {key: self._column(key, x) for key, x in parts.items() if x is not None}
        is_uniform = set(given) <= {"sigma"} and not np.asarray(sigma).ndim and not scatter
        self._deviations = Deviations(given, is_uniform)
        if scatter and not given:
            raise InputError("scatter adds to a deviation; give sigma or relative too")
        self.scatter = scatter
        self.before: np.ndarray | None = None  # the reference's values, at these strengths
        self.is_rescaled, self.doubted = False, np.zeros(count, dtype=bool)
        if reference is not None:
            self._refer_to(reference)
        for key, part in self._deviations.parts.items():
            self._require((part >= 0) & (part < np.inf), f"its {key} must be 0 or positive")
        if stations.kind == POINT and "relative" in given:  # as a dead electrode leaves them
            self.doubted = self.values * (1.0 if self.before is None else self.before) == 0
            self.left_out = tuple(self.names[self.doubted].tolist())
        self._set_sigma()

    @property
    def kind(self) -> str:  # type: ignore[override]
        if self.times is not None:
            return "survey in time"
        return RESISTIVITY if self.stations.kind == POINT else "survey"

    @property
    def count(self) -> int:
        return int(np.count_nonzero(~self.doubted))

    @property
    def changes(self) -> np.ndarray:
        """The values that are fitted: the readings, less the reference's if there is one."""
        return self.values if self.before is None else self.values - self.before

    @property
    def scales(self) -> np.ndarray:
        """The factor on each residual, which is 0 for a row that is left out."""
        return ~self.doubted / (self.sigma if np.ndim(self.sigma) else 1.0)

    def mixing(self, exponent: float = -0.5) -> csr_array:
        assert self.correlation is not None
        return self.correlation.mixing(~self.doubted, exponent)

    @property
    def protected(self) -> np.ndarray:
        """The rows that the user wants in the fit, whatever the others say."""
        stations = np.flatnonzero([*map(self.keeps, self.stations.titles)])
        named = np.array([*map(self.keeps, self.names.tolist())])
        return named | np.isin(self.rows, stations).any(axis=1)

    def name_of(self, reading: int) -> str:
        return str(self.names[reading])

    def without(self, readings: Sequence[int], name: str | None = None) -> "Survey":
        """Return the survey with these rows given the weight 0.

        One `name` may stand for them all, also for those that were left out for reading 0.
        """
        survey, new = copy(self), [row for row in readings if not self.doubted[row]]
        survey.doubted = self.doubted | np.isin(np.arange(len(self.values)), new)
        covered = {self.name_of(x) for x in readings if name and not self.values[x]}
        earlier = (x for x in self.left_out if x not in covered)
        survey.left_out = (*earlier, *([name] if name else map(self.name_of, new)))
        return survey

    def within(self, domain: Domain) -> "Survey":
        return self._on_mesh(domain)[0]

    def placed(self, domain: Domain, model: Diffusion | Model) -> tuple["Survey", Domain]:
        survey, domain = self._on_mesh(domain)
        if self.times is not None:  # rows that look like repeats are readings at other times
            return survey, domain
        is_symmetric = isinstance(model, Diffusion) and not (model.velocity or model.is_nonlinear)
        if is_symmetric and is_at_rest(model, model.boundary, domain.dim):
            return survey._screened(), domain
        if self.scatter:
            raise InputError("scatter needs a model without velocity, forcing or boundary values")
        return survey, domain

    def _on_mesh(self, domain: Domain) -> tuple["Survey", Domain]:
        """Return this survey with its stations placed, and a mesh that tells them apart."""
        survey = copy(self)
        survey.stations, domain = self.stations.within(domain)
        infinite = survey._reads_where_it_drives(domain)
        # Pumping tests often list the pumped well's own drawdown, which its casing decides.
        of_wells = infinite & (self.rows[:, [1, 3]] == ABSENT).all(axis=1) & ~infinite.all()
        complaint = "it reads the state at a point where it drives, and there the state is infinite"
        self._require(
            of_wells | ~infinite,
            f"{complaint}; leave it out, or give the station a width or a radius",
        )
        survey.stations.require_kind(domain)
        if len(lost := np.flatnonzero(of_wells)):
            others = f", as are {self._rows(lost[1:])}" * (len(lost) > 1)
            warn(f"{self.labels[lost[0]]}: {complaint}. It is left out{others}")
            survey._select(~of_wells)
            survey._set_sigma()
        return survey, domain

    def _screened(self) -> "Survey":
        """Return the survey without the rows that their repeats or reciprocals contradict.

        The model must be symmetric and at rest, so that drive and reading may change places.
        """
        survey, driven = copy(self), np.where(self.strengths == 0, np.nan, self.strengths)
        survey._deviations = self._deviations.without_part("scatter")
        survey._set_sigma()
        sigma = None if survey.sigma is None else survey.sigma / np.abs(driven)
        read = np.where(self.doubted & (self.values == 0), np.nan, self.changes)
        groups = contradicted(self.rows, read / driven, self.values / driven, sigma)
        contradicting = np.isin(np.arange(len(driven)), [row for x in groups for row in x])
        survey = survey.without(np.flatnonzero(contradicting & ~self.protected).tolist())
        if survey.doubted.all():
            fault = self._described(groups) if groups else "every reading of the survey is 0"
            raise InputError(f"{fault}; check the signs and the columns")
        if survey.count < self.count:
            warn(f"{self._described(groups)}. Such rows are left out; fit.csv shows which is wrong")
        if self.scatter:
            kept = ~survey.doubted
            scatter = scatter_of(self.rows, kept * self.strengths, kept * self.changes)
            survey._deviations = survey._deviations.with_part("scatter", scatter)
            survey._set_sigma()
        return survey

    def with_values(
        self, values: np.ndarray, before: np.ndarray | None, sigma: np.ndarray | None = None
    ) -> "Survey":
        """Return the same rows with other readings. A sigma that all share is dropped."""
        survey = copy(self)
        survey.values, survey.before, survey.doubted = values, before, 0 * self.doubted > 0
        survey.scatter, survey.left_out, own = False, (), self._deviations
        survey.correlation = None
        if sigma is not None or own.is_uniform:
            own = Deviations({} if sigma is None else {"sigma": sigma}, own.is_uniform)
        survey._deviations = own.without_part("scatter")
        survey._set_sigma()
        return survey

    def reference(self) -> "Survey":
        """Return the reference as a survey of its own, with this one's rows and deviations."""
        survey = copy(self)
        survey.values, survey.before = self.values - self.changes, None
        return survey

    def with_uniform(self, readings: np.ndarray) -> "Survey":
        survey = copy(self)
        survey.uniform = readings
        return survey

    def noise(self, domain: Domain) -> float | None:
        return None if self.sigma is None else float(np.linalg.norm(self.sigma * self.scales))

    def table(self) -> tuple[np.ndarray, dict[str, np.ndarray]]:
        own = {"sigma": self.sigma} if np.ndim(self.sigma) else {}
        when = {} if self.times is None else {"t": self.times}
        return self.stations.given[self.rows[:, 2]], when | {"value": self.values} | own

    def _reads_where_it_drives(self, domain: Domain) -> np.ndarray:
        """Return the rows that drive and read at one point. In 1D the state is finite there."""
        stations = self.stations
        points, narrow = stations.points, np.append(stations.widths + stations.radii == 0, False)
        driven, read = self.rows[:, :2, None], self.rows[:, None, 2:]
        same = np.linalg.norm(points[driven] - points[read], axis=3) < 1e-9 * domain.extent
        return (same & narrow[driven] & narrow[read]).any(axis=(1, 2)) & (domain.dim > 1)

    def _column(self, name: str, given: ArrayLike) -> np.ndarray:
        try:
            return np.broadcast_to(np.array(given, dtype=float), self.values.shape)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be one number, or one for each reading") from None

    def _indices(self, role: str, names: Names) -> np.ndarray:
        names = [None] * len(self.values) if names is None else names
        if len(names) != len(self.values):
            raise InputError(f"a survey needs one station as {role} for each value")
        known = {name: index for index, name in enumerate(self.stations.names)}
        absent = np.array([x is None or x == "" for x in names])
        self._require(~absent | (role in "bn"), f"the station {role} is missing")
        indices = np.array([known.get(str(x), ABSENT) for x in names])
        if (unknown := np.flatnonzero((indices == ABSENT) & ~absent)).size:
            others = f"; so do {self._rows(unknown[1:])}" * (len(unknown) > 1)
            raise InputError(
                f"{self.labels[unknown[0]]} names the unknown station "
                f"{str(names[unknown[0]])[:70]!r} as {role}{others}. "
                f"The stations are {listed(known, 12)}"
            )
        return indices

    def _refer_to(self, reference: "Survey") -> None:
        if reference.stations.names != self.stations.names:
            raise InputError("the reference must have the same stations as the survey")
        means, self.is_rescaled = matched(
            self.rows, self.strengths, reference.rows, reference.strengths
        )
        if not (matches := np.diff(means.indptr)).any():
            raise InputError("the reference has none of the survey's rows; check its columns")
        self.before = means @ reference.values
        if np.ndim(reference.sigma) and self.correlation is None:
            variances = means.power(2) @ reference.sigma**2
            self._deviations = self._deviations.with_part("sigma", np.sqrt(variances))
        if not matches.all():
            lost = np.flatnonzero(matches == 0)
            others = f", as are {self._rows(lost[1:])}" * (len(lost) > 1)
            warn(f"{self.labels[lost[0]]} is not in the reference, and is left out{others}")
            self._select(matches > 0)

    def _select(self, rows: np.ndarray) -> None:
        for name in _COLUMNS:
            if (column := getattr(self, name)) is not None:
                setattr(self, name, column[rows])
        self._deviations = self._deviations.of_rows(rows)
        self.correlation = self.correlation and self.correlation.of_readings(rows)

    def _set_sigma(self) -> None:
        self.sigma = self._deviations.total(self.values, self.before)
        if self.sigma is not None:
            self.sigma[self.doubted & (self.sigma == 0)] = self.sigma.max() or 1.0
            self._require(self.sigma > 0, "its deviation is 0; give a positive sigma")
            self.sigma = float(self.sigma[0]) if self._deviations.is_uniform else self.sigma

    def _described(self, groups: list[list[int]]) -> str:
        first, *rest = groups[0]
        values = listed(f"{self.values[row]:g}" for row in groups[0])
        more = "; ".join(map(self._rows, groups[1:30])) + " and more" * (len(groups) > 30)
        return (
            f"{self.labels[first]} and its reciprocal or repeat in {self._rows(rest)} contradict "
            f"each other, with the values {values}" + f". So do {more}" * bool(more)
        )

    def _rows(self, rows: Any) -> str:
        return listed((str(self.labels[row]).rpartition(", ")[2] for row in rows), 20)

    def _require(self, good: np.ndarray, complaint: str) -> None:
        if not np.all(good):
            raise InputError(f"{self.labels[int(np.argmin(good))]}: {complaint}")
