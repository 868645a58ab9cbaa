"""From a case to a Problem: join its domain, its functions and its data."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import replace
from functools import cache, partial
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

from adaptivity import Domain
from adaptivity.mesh.chart import Chart
from adaptivity.readers.ground import GROUND, WATER

from ...errors import InputError
from ...functions.coefficients import Coefficient
from ...functions.expression import Coordinate, Expression
from ...geometry.simplices import Simplices
from ...geometry.triangulation import Triangulation
from ...penalties.base import discretise_penalty
from ...statement.data import Data
from ...statement.dipoles import Dipoles
from ...statement.field import Field
from ...statement.models import Condition, Diffusion, Dirichlet, Neumann, Robin
from ...statement.parameters import Parameter
from ...statement.penalties import Constraints
from ...statement.places import Place, as_input, region_mask
from ...statement.problem import Problem
from ...statement.questions import Integral, Mean, Question, StateAt
from ...statement.settings import SENSITIVITY
from ...statement.sources import History, InitialState, Scheduled, SourceInTime, SpaceTime
from ...statement.stations import POINT
from ...statement.time import Time
from ...statement.unknown import Unknown
from ..readers.tables import Table
from ..readers.text import suggestion
from ..readers.times import Clock
from . import schema
from .case import Case, knowledge, naming, read_case, shown
from .data import clock_of, data_in
from .design import design_in
from .domains import around_electrodes, domain_of, plane_of, shape_of, spread_of
from .loggers import film_in, sensors_in_time
from .maps import map_on, series_in
from .survey import survey_in
from .words import labels_of, unit_of_time


def load(
    case: str | Path, changes: Iterable[str] = (), *, comm: MPI.Comm = MPI.COMM_WORLD
) -> Problem:
    """Return the problem of a case file or of a built-in example, with its settings.

    Parameters
    ----------
    case
        The file's path, or an example's name.
    changes
        Texts of the form ``section.key=VALUE``, as for the command's ``--set``.
    comm
        The ranks over which the mesh is spread.

    Examples
    --------
    >>> fdi.load("ring", ["accuracy.tolerance=0.1"]).settings.tolerance
    0.1
    """
    return build(read_case(case, [changes] if isinstance(changes, str) else changes), comm)


def build(
    case: Case,
    comm: MPI.Comm,
    with_values: bool = True,
    on_table: Callable[[Table], None] = lambda _: None,
) -> Problem:
    """Return the case's problem.

    Without values only the data's places are read, for a simulation.
    """
    keys, tables = case.keys, []

    def noted(table: Table) -> None:
        tables.append(table)
        on_table(table)

    with naming(case.path):
        clock = clock_of(keys.time, keys.data) if keys.time else None
        read = cache(partial(_data_in_file, case, clock, with_values, noted))
        with as_input():
            domain = _domain(case, read, comm)
        formulas, domain = _functions(case, domain, clock)
        if (data := read(domain.dim)) is None and not keys.data.are_to_come:
            values = formulas["data.expression"] if with_values else 0
            at = clock.moment(keys.data.at, "data.at") if clock else None
            data = Field(values, region=keys.data.region, boundary=keys.data.boundary, at=at)
        with as_input():
            questions = {
                name: _question(case, name, formulas, clock, comm) for name in keys.questions
            }
        return Problem(
            domain,
            model=_model(keys, formulas),
            penalty=_penalty(keys, formulas) if keys.given("source", "coefficient") else None,
            data=data,
            settings=case.settings,
            questions=questions,
            unknown=_unknown(keys.coefficient, formulas),
            time=Time(clock.start, clock.end, unit_of_time(clock, tables)) if clock else None,
            source=_source(keys.source, formulas, clock) if clock and keys.source else None,
            parameters=[
                Parameter(name, x.start, bounds=x.bounds) for name, x in keys.parameters.items()
            ],
            labels=labels_of(keys.labels, tables),
            design=design_in(case, domain.dim, clock, tables) if keys.given("design") else None,
        )


def _domain(case: Case, read: Callable[[int], Any], comm: MPI.Comm) -> Domain:
    """Return the first mesh. Some shapes follow the data, which `read` gives for a dimension."""
    if case.keys.domain.follows_electrodes:
        return around_electrodes(case, read(spread_of(case).dim), comm)
    if case.keys.domain.shape == schema.PLANE:
        return plane_of(case, read(2), comm)
    return domain_of(case, comm)


def _data_in_file(
    case: Case, clock: Clock | None, with_values: bool, on_table: Callable[[Table], None], dim: int
) -> Data | None:
    keys, stations = case.keys.data, case.keys.stations
    if (name := keys.file) is None or (keys.grid and not with_values):
        return None
    if isinstance(keys.covariance, str):
        keys = keys.model_copy(update={"covariance": str(case.file(keys.covariance))})
    if case.keys.domain.follows_electrodes and stations.kind is None:
        stations = stations.model_copy(update={"kind": POINT})
    if keys.survey is not None:
        return survey_in(case.file, keys, stations, dim, with_values, on_table, clock)
    path, at = case.file(name), clock.moment(keys.at, "data.at") if clock else None
    if clock is None or keys.grid is not None:
        return data_in(path, keys, dim, with_values, on_table, at)
    if keys.image is not None:
        return film_in(path, keys, clock)
    places = None if stations.file is None else case.file(stations.file)
    return sensors_in_time(path, places, keys, dim, clock, with_values, on_table)


def _functions(
    case: Case, domain: Domain, clock: Clock | None
) -> tuple[dict[str, Coefficient], Domain]:
    """Return the case's functions by their keys, and the domain with a map's coordinate system."""
    formulas = {key: coefficient_of(x, key, domain) for key, x in case.formulas.items()}
    for key, name in case.maps.items():
        if series := clock and series_in(case.file(name), clock, case.keys.data.encoding):
            formulas[key] = Coefficient(series.in_time(), name=shown(key))
            continue
        formulas[key], crs = map_on(case.file(name), _place(case.keys, key, domain))
        if crs is not None and domain.chart is None and domain.dim == 2:
            domain = replace(domain, chart=Chart(crs, crs))
    return formulas, domain


def coefficient_of(expression: Expression, key: str, domain: Domain) -> Coefficient:
    """Return an expression as a coefficient. Its x and y are the user's, such as longitude."""
    if domain.is_ground and domain.dim == 2:  # a profile's height goes by both names
        expression = expression.substituted({Coordinate(2): Expression.coordinate(1)})
    if (axes := expression.axes) > domain.dim:
        raise InputError(f"{key} uses {'xyz'[axes - 1]}, but the domain is {domain.dim}D")
    if not axes or (chart := domain.chart) is None or chart.is_identity:
        return Coefficient(expression, expression.degree, shown(key))

    def users(axis: int, points: np.ndarray) -> np.ndarray:
        return chart.to_user(np.array(points, dtype=float))[:, axis]

    leaves = {Coordinate(x): Expression(partial(users, x), axes=2) for x in range(2)}
    return Coefficient(expression.substituted(leaves), None, shown(key))


def _place(keys: schema.Keys, key: str, domain: Domain) -> Simplices:
    """Return the simplices on which the coefficient with this key applies, or at least may."""
    (section, name, region), grid = f"{key}.".split(".", 2), Triangulation(domain)
    if section == "boundary":
        return Place(boundary=keys.boundary[int(name) - 1].where or "all").on(grid)
    if section in ("source", "coefficient", "questions"):
        return Place(keys.sought.region, getattr(keys.sought, "boundary", None)).on(grid)
    others = [x for x in getattr(keys.model, name) if x != "default"]
    for part in (x for x in others if region.startswith((f"{x}.", f"{x}["))):
        return Place(part).on(grid)
    rest = Simplices(grid, ~region_mask(grid, others) if others else None)
    return rest if rest.volume else Simplices(grid)


def _source(keys: schema.Source, formulas: dict[str, Coefficient], clock: Clock) -> SourceInTime:
    kinds: Any = {
        "place": Scheduled,
        "history": History,
        "both": SpaceTime,
        "initial": InitialState,
    }
    given: dict[str, Any] = {x: formulas[f"source.{x}"] for x in keys.given("schedule", "profile")}
    given |= {"point": keys.point, "during": clock.window(keys.during, "source.during")}
    default = "both" if keys.penalty == Dipoles.name else "place"
    return kinds[keys.find or default](**{key: x for key, x in given.items() if x is not None})


def _model(keys: schema.Keys, formulas: dict[str, Coefficient]) -> Diffusion:
    def entries(key: str, value: Any) -> Any:
        if not isinstance(value, list):
            return formulas[key]
        return [entries(f"{key}[{number}]", x) for number, x in enumerate(value, start=1)]

    def by_region(name: str) -> dict[str, Any]:
        table = getattr(keys.model, name)
        return {part: entries(f"model.{name}.{part}", x) for part, x in table.items()}

    def condition(side: schema.Boundary, key: str) -> Condition:
        if side.robin is not None:
            factor, value = (formulas[f"{key}.robin.{x}"] for x in ("coefficient", "value"))
            return Robin(factor, value, where=side.where)
        if side.neumann is not None:
            return Neumann(formulas[f"{key}.neumann"], where=side.where)
        return Dirichlet(formulas[f"{key}.dirichlet"], where=side.where)

    sides = [condition(x, f"boundary.{n}") for n, x in enumerate(keys.boundary, start=1)]
    return Diffusion(
        by_region("diffusion") if "diffusion" in keys.model.model_fields_set else {},
        velocity=by_region("velocity"),
        reaction=by_region("reaction"),
        forcing=by_region("forcing"),
        capacity=by_region("capacity") or None,
        initial=by_region("initial") or None,
        formulation=keys.model.formulation,
        error=keys.model.error,
        boundary=sides or [Neumann()] * (keys.domain.shape == schema.BODY),
    )


def _question(
    case: Case, name: str, formulas: dict[str, Coefficient], clock: Clock | None, comm: MPI.Comm
) -> Question:
    keys, key = case.keys.questions[name], f"questions.{name}"
    if clock is None and keys.given("at", "during"):
        raise InputError(f"{key}: `at` and `during` apply in time alone; give [time]")
    if keys.state is not None:
        return StateAt(keys.state, at=clock.moment(keys.at, f"{key}.at") if clock else None)
    is_shape = isinstance(keys.within, schema.Shape)
    within = shape_of(case, keys.within, None, comm) if is_shape else keys.within
    during = clock.window(keys.during, f"{key}.during") if clock else None
    return (Mean if keys.integral is None else Integral)(
        formulas[key], within=within, during=during
    )


def _unknown(keys: schema.Unknown | None, formulas: dict[str, Coefficient]) -> Unknown | None:
    if keys is None:
        return None
    numbers = range(1, len(keys.weight or ()) + 1)
    weight = [formulas.get(f"coefficient.weight[{x}]", SENSITIVITY) for x in numbers]
    return Unknown(keys.name, weight=weight, sharpen=keys.sharpen)


def _penalty(all_keys: schema.Keys, formulas: dict[str, Coefficient]) -> Constraints:
    keys, section = all_keys.sought, all_keys.section
    kinds = {x.name: x for x in (*discretise_penalty.registry, Dipoles) if x is not object}
    if (kind := kinds.get(keys.penalty)) is None:
        cure = suggestion(keys.penalty, kinds)
        raise InputError(f"{section}.penalty: unknown penalty {keys.penalty!r}; {cure}")
    plain = "region", "boundary", "merge_radius", "length", "count", "deviation"
    given = {x: value for x in plain if (value := getattr(keys, x, None)) is not None}
    if (
        all_keys.domain.water is not None
        and all_keys.coefficient
        and WATER in all_keys.model.diffusion
    ):
        given.setdefault("region", [GROUND, *all_keys.regions])  # the water is known
    tables = {
        name: {part: formulas.get(f"{section}.{name}.{part}", x) for part, x in table.items()}
        for name, table in knowledge(keys).items()
    }
    given |= {"prior": tables.pop("prior")} if "prior" in tables else {}
    given |= {"bounds": list(tables.values())} if tables else {}
    if isinstance(keys, schema.Source) and keys.weight is not None:
        given["weight"] = formulas.get("source.weight", SENSITIVITY)
    if isinstance(keys, schema.Source) and keys.nonnegative:
        given["nonnegative"] = True
    for key in given.keys() - inspect.signature(kind).parameters.keys():
        raise InputError(f"{section}.{key} does not apply to the {kind.name} penalty; leave it out")
    return kind(**given)
