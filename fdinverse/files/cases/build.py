"""From a case to a Problem: mesh the domain and read the data."""

import inspect
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

from mpi4py import MPI

import adaptivity
from adaptivity import Domain

from ...errors import InputError, warn
from ...functions.coefficients import Coefficient
from ...penalties.registry import PENALTIES
from ...statement.data import Data
from ...statement.field import Field
from ...statement.models import Condition, Diffusion, Dirichlet, Neumann, Robin
from ...statement.penalties import Penalty
from ...statement.places import as_input
from ...statement.problem import Problem
from ...statement.settings import SENSITIVITY
from ..readers.tables import Table
from ..readers.text import read_bytes, suggestion
from . import schema
from .case import Case, naming, read_case
from .data import data_of, table_of

MAX_MESH_BYTES = 500 * 10**6


def load(
    case: str | Path, changes: Iterable[str] = (), *, comm: MPI.Comm = MPI.COMM_WORLD
) -> Problem:
    """The problem of a case file or a built-in example. `changes` are those of `--set`."""
    return build(read_case(case, [changes] if isinstance(changes, str) else changes), comm)


def build(
    case: Case,
    comm: MPI.Comm,
    with_values: bool = True,
    on_table: Callable[[Table], None] = lambda _: None,
) -> Problem:
    """Without values, only the places of the data are read, as a simulation needs them."""
    with naming(case.path):
        with as_input():
            domain = _domain(case, comm)
        formulas = {key: coefficient_of(x, key, domain.dim) for key, x in case.formulas.items()}
        model, penalty = _model(case.keys, formulas), _penalty(case.keys.source, formulas)
        keys, table = case.keys.data, table_of(case, domain.dim, with_values)
        if table is None:
            values = formulas["data.expression"] if with_values else 0
            data: Data = Field(values, region=keys.region, boundary=keys.boundary)
        else:
            on_table(table)
            data = data_of(keys, table, domain.dim)
        return Problem(domain, model=model, penalty=penalty, data=data, settings=case.settings)


def coefficient_of(expression: Any, key: str, dim: int) -> Coefficient:
    if expression.axes > dim:
        raise InputError(f"{key} uses {'xyz'[expression.axes - 1]}, but the domain is {dim}D")
    return Coefficient(expression, expression.degree, key.removesuffix(".default"))


def _shape(keys: schema.Shape) -> Any:
    if keys.corners is not None:
        return adaptivity.Box(*keys.corners)
    if keys.center is not None and keys.radius is not None:
        return adaptivity.Round(keys.center, keys.radius)
    return adaptivity.Polygon(keys.vertices or [])


def _domain(case: Case, comm: MPI.Comm) -> Domain:
    keys, regions = case.keys.domain, {name: _shape(x) for name, x in case.keys.regions.items()}
    path, size = None if keys.file is None else case.file(keys.file), keys.mesh_size
    if path is not None and b"ISO-10303" in read_bytes(path, MAX_MESH_BYTES)[:200]:
        limit, unit = case.settings.vertex_limit(2), keys.unit
        return adaptivity.mesh_step(path, regions, size, unit=unit, max_vertices=limit, comm=comm)
    if keys.unit is not None:
        raise InputError("domain.unit applies to STEP files alone; leave it out")
    if path is None:
        shape = _shape(keys)
        limit = case.settings.vertex_limit(shape.bounds.shape[1])
        return adaptivity.mesh_shape(shape, regions, size, max_vertices=limit, comm=comm)
    if regions:
        raise InputError("a Gmsh mesh cannot follow [regions]; make them physical groups in Gmsh")
    if size is not None:
        warn("domain.mesh_size has no effect on a Gmsh mesh")
    return adaptivity.read_gmsh(path, comm=comm)


def _model(keys: schema.Keys, formulas: dict[str, Coefficient]) -> Diffusion:
    def by_region(name: str) -> dict[str, Coefficient]:
        return {part: formulas[f"model.{name}.{part}"] for part in getattr(keys.model, name)}

    def condition(side: schema.Boundary, key: str) -> Condition:
        if side.robin is not None:
            factor, value = (formulas[f"{key}.robin.{x}"] for x in ("coefficient", "value"))
            return Robin(factor, value, where=side.where)
        if side.neumann is not None:
            return Neumann(formulas[f"{key}.neumann"], where=side.where)
        return Dirichlet(formulas[f"{key}.dirichlet"], where=side.where)

    return Diffusion(
        by_region("diffusion"),
        reaction=by_region("reaction"),
        forcing=by_region("forcing"),
        boundary=[condition(x, f"boundary.{n}") for n, x in enumerate(keys.boundary, start=1)],
    )


def _penalty(keys: schema.Source, formulas: dict[str, Coefficient]) -> Penalty:
    kinds = {kind.name: kind for kind in PENALTIES}
    if (kind := kinds.get(keys.penalty)) is None:
        cure = suggestion(keys.penalty, kinds)
        raise InputError(f"source.penalty: unknown penalty {keys.penalty!r}; {cure}")
    given = {key: getattr(keys, key) for key in keys.given("region", "boundary", "merge_radius")}
    if keys.weight is not None:
        given["weight"] = formulas.get("source.weight", SENSITIVITY)
    for key in given.keys() - inspect.signature(kind).parameters.keys():
        raise InputError(f"source.{key} does not apply to the {kind.name} penalty; leave it out")
    return kind(nonnegative=keys.nonnegative, **given)
