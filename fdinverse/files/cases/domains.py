"""The shapes that a case names, and the first mesh of its domain."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from mpi4py import MPI

import adaptivity
from adaptivity import Domain
from adaptivity.readers.terrain import joined_surface

from ...errors import InputError
from ...statement.data import Data
from ...statement.resistivity import has_poles
from ...statement.sensors import Sensors
from ...statement.settings import DETECTION
from ...statement.survey import Survey
from ..readers.meters import read_field_file
from ..readers.spreads import Spread, around
from . import schema
from .case import Case
from .electrodes import electrodes_in

_CELLS_ACROSS_BODY = 16
_CELLS_FOR_INCLUSIONS = 32  # across the domain, so that a cell is smaller than the least one sought
_REACH_OF_POLES = 1_000.0  # lengths of the survey, since the potential of a pole falls slowly
_AROUND_WELLS = 10  # radii, that a plane's site holds around each well


def shape_of(case: Case, keys: schema.Shape, name: str | None, comm: MPI.Comm) -> Any:
    if keys.file is not None:
        return adaptivity.read_shape(case.file(keys.file), name, comm=comm)
    if keys.corners is not None:
        return adaptivity.Box(*keys.corners)
    if keys.center is not None and keys.radius is not None:
        return adaptivity.Round(keys.center, keys.radius)
    return adaptivity.Polygon(keys.vertices or [])


def domain_of(case: Case, comm: MPI.Comm) -> Domain:
    keys, size = case.keys.domain, case.keys.domain.mesh_size
    regions = {name: shape_of(case, x, name, comm) for name, x in case.keys.regions.items()}
    if paths := case.domain_files:
        limit, unit = case.settings.vertex_limit(2), keys.unit
        return adaptivity.read_domain(
            paths, regions, size, unit=unit, max_vertices=limit, comm=comm
        )
    if keys.unit is not None:
        raise InputError("domain.unit applies to STEP files and site plans alone; leave it out")
    shape = shape_of(case, keys, None, comm)
    if keys.inner_radius is not None:
        shape = adaptivity.Annulus(shape.center, keys.inner_radius, shape.radius)
    limit = case.settings.vertex_limit(dim := shape.bounds.shape[1])
    if size is None and dim == 2 and case.settings.rule == DETECTION:
        size = np.ptp(shape.bounds, axis=0).max() / _CELLS_FOR_INCLUSIONS
    return adaptivity.mesh_shape(shape, regions, size, max_vertices=limit, comm=comm)


def spread_of(case: Case) -> Spread:
    """Return how the electrodes lie, from which the ground or a body takes its dimension."""
    keys = case.keys
    if keys.domain.shape == schema.BODY:
        return Spread(2, True)
    for shape in (x for x in keys.regions.values() if x.shape):
        return Spread(schema.SHAPES[shape.shape or ""][0], True)
    with warnings.catch_warnings(action="ignore"):  # they are given when the survey is read
        return Spread.in_ground(electrodes_in(_file_of_electrodes(case), keys.data.encoding))


def around_electrodes(case: Case, survey: Survey, comm: MPI.Comm) -> Domain:
    """Return the ground beneath a survey's electrodes, or the body whose outline they mark."""
    keys, points = case.keys.domain, survey.stations.given
    regions = {name: shape_of(case, x, name, comm) for name, x in case.keys.regions.items()}
    options: dict[str, Any] = {
        "max_vertices": case.settings.vertex_limit(points.shape[1]),
        "comm": comm,
    }
    if keys.shape == schema.BODY:
        outline = adaptivity.Polygon(points[around(points)])
        size = keys.mesh_size or np.ptp(points, axis=0).max() / _CELLS_ACROSS_BODY
        return adaptivity.mesh_shape(outline, regions, size, **options)
    surface = _listed_surface(case, points) if keys.surface is None else keys.surface
    options |= {"reach": _REACH_OF_POLES} if has_poles(survey.rows) else {}
    return adaptivity.mesh_ground(
        points, regions, keys.mesh_size, surface=surface, water=keys.water, **options
    )


def _file_of_electrodes(case: Case) -> Path:
    return case.file(case.keys.stations.file or case.keys.data.survey or "")


def _listed_surface(case: Case, electrodes: np.ndarray) -> np.ndarray | None:
    """Return the surface through the file's list of topography, and through its electrodes."""
    with warnings.catch_warnings(action="ignore"):
        field = read_field_file(_file_of_electrodes(case), case.keys.data.encoding)
    if field is None or not len(field.topography):
        return None
    listed = Spread(electrodes.shape[1], True).converted(field.topography, field.places)
    return joined_surface(electrodes, listed)


def plane_of(case: Case, data: Data | None, comm: MPI.Comm) -> Domain:
    """Return a plane around all the places that the case names."""
    keys, limit = case.keys, case.settings.vertex_limit(2)
    regions = {name: shape_of(case, x, name, comm) for name, x in keys.regions.items()}
    named = [getattr(keys.source, "point", None), *(x.state for x in keys.questions.values())]
    points = [np.reshape([x for x in named if x and len(x) == 2], (-1, 2))]
    if isinstance(data, Survey | Sensors):
        points.append(data.stations.given if isinstance(data, Survey) else data.given)
        radii = data.stations.radii[:, None] if isinstance(data, Survey) else 0.0
        points += [points[-1] + _AROUND_WELLS * radii, points[-1] - _AROUND_WELLS * radii]
    elif not regions:
        raise InputError("a plane takes its scale from sensors, stations or regions; give some")
    size = keys.domain.mesh_size
    return adaptivity.mesh_plane(np.vstack(points), regions, size, max_vertices=limit, comm=comm)
