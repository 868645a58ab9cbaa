"""From a case to a Problem: mesh the domain and read the data."""

import inspect
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

import adaptivity
from adaptivity import Domain
from adaptivity.mesh.chart import Chart

from ...errors import InputError
from ...functions.coefficients import Coefficient
from ...functions.expression import Expression
from ...geometry.simplices import Simplices
from ...geometry.triangulation import Triangulation
from ...penalties.base import discretise_penalty
from ...statement.data import Data
from ...statement.dipoles import Dipoles
from ...statement.field import Field
from ...statement.models import Condition, Diffusion, Dirichlet, Neumann, Robin
from ...statement.penalties import Constraints
from ...statement.places import Place, as_input, region_mask
from ...statement.problem import Problem
from ...statement.questions import Integral, Mean, Question, StateAt
from ...statement.settings import SENSITIVITY
from ...statement.unknown import Unknown
from ..readers.tables import Table
from ..readers.text import suggestion
from . import schema
from .case import Case, knowledge, naming, read_case, shown
from .data import data_in
from .maps import map_on
from .survey import survey_in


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
    with naming(case.path):
        with as_input():
            domain = _domain(case, comm)
        formulas = {key: coefficient_of(x, key, domain) for key, x in case.formulas.items()}
        for key, name in case.maps.items():
            formulas[key], crs = map_on(case.file(name), _place(case.keys, key, domain))
            if crs is not None and domain.chart is None and domain.dim == 2:
                domain = replace(domain, chart=Chart(crs, crs))
        model, penalty = _model(case.keys, formulas), _penalty(case.keys, formulas)
        keys = case.keys.data
        if keys.file is None or (keys.grid and not with_values):
            values = formulas["data.expression"] if with_values else 0
            data: Data = Field(values, region=keys.region, boundary=keys.boundary)
        elif keys.survey is not None:
            data = survey_in(case.file, keys, case.keys.stations, domain.dim, with_values, on_table)
        else:
            data = data_in(case.file(keys.file), keys, domain.dim, with_values, on_table)
        with as_input():
            asked = case.keys.questions.items()
            questions = {
                x: _question(case, y, formulas.get(f"questions.{x}"), comm) for x, y in asked
            }
        return Problem(
            domain,
            model=model,
            penalty=penalty,
            data=data,
            settings=case.settings,
            questions=questions,
            unknown=_unknown(case.keys.coefficient, formulas),
        )


def coefficient_of(expression: Expression, key: str, domain: Domain) -> Coefficient:
    """Return an expression as a coefficient. Its x and y are the user's, such as longitude."""
    if (axes := expression.axes) > domain.dim:
        raise InputError(f"{key} uses {'xyz'[axes - 1]}, but the domain is {domain.dim}D")
    if not axes or (chart := domain.chart) is None or chart.is_identity:
        return Coefficient(expression, expression.degree, shown(key))

    def evaluate(points: np.ndarray) -> np.ndarray:
        return expression(chart.to_user(np.array(points, dtype=float)))

    return Coefficient(evaluate, None, shown(key))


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


def _shape(case: Case, keys: schema.Shape, name: str | None, comm: MPI.Comm) -> Any:
    if keys.file is not None:
        return adaptivity.read_shape(case.file(keys.file), name, comm=comm)
    if keys.corners is not None:
        return adaptivity.Box(*keys.corners)
    if keys.center is not None and keys.radius is not None:
        return adaptivity.Round(keys.center, keys.radius)
    return adaptivity.Polygon(keys.vertices or [])


def _domain(case: Case, comm: MPI.Comm) -> Domain:
    keys, size = case.keys.domain, case.keys.domain.mesh_size
    regions = {name: _shape(case, x, name, comm) for name, x in case.keys.regions.items()}
    if paths := case.domain_files:
        limit, unit = case.settings.vertex_limit(2), keys.unit
        return adaptivity.read_domain(
            paths, regions, size, unit=unit, max_vertices=limit, comm=comm
        )
    if keys.unit is not None:
        raise InputError("domain.unit applies to STEP files and site plans alone; leave it out")
    shape = _shape(case, keys, None, comm)
    limit = case.settings.vertex_limit(shape.bounds.shape[1])
    return adaptivity.mesh_shape(shape, regions, size, max_vertices=limit, comm=comm)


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

    return Diffusion(
        by_region("diffusion"),
        velocity=by_region("velocity"),
        reaction=by_region("reaction"),
        forcing=by_region("forcing"),
        boundary=[condition(x, f"boundary.{n}") for n, x in enumerate(keys.boundary, start=1)],
    )


def _question(
    case: Case, keys: schema.Question, function: Coefficient | None, comm: MPI.Comm
) -> Question:
    if keys.state is not None:
        return StateAt(keys.state)
    is_shape = isinstance(keys.within, schema.Shape)
    within = _shape(case, keys.within, None, comm) if is_shape else keys.within
    return (Mean if keys.integral is None else Integral)(function, within=within)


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
    plain = "region", "boundary", "merge_radius", "length", "count"
    given = {x: value for x in plain if (value := getattr(keys, x, None)) is not None}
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
