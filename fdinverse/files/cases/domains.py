"""The shapes that a case names, and the first mesh of its domain."""

from typing import Any

import numpy as np
from mpi4py import MPI

import adaptivity
from adaptivity import Domain

from ...errors import InputError
from ...statement.data import Data
from ...statement.sensors import Sensors
from ...statement.survey import Survey
from . import schema
from .case import Case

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
    limit = case.settings.vertex_limit(shape.bounds.shape[1])
    return adaptivity.mesh_shape(shape, regions, size, max_vertices=limit, comm=comm)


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
