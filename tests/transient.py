"""Problems in time with known answers."""

import firedrake as fd
import numpy as np

import adaptivity
import fdinverse as fdi

t = fdi.Time().t


def logged(places, times, values=None, **more):
    """Sensors that are all read at all times. `values` is a function of places and times."""
    points, when = np.tile(places, (len(times), 1)), np.repeat(times, len(places))
    readings = np.ones(len(when)) if values is None else values(points, when)
    return fdi.Sensors(points, readings, times=when, **more)


def unit_mesh(dim, cells=6):
    kind = fd.UnitIntervalMesh, fd.UnitSquareMesh, fd.UnitCubeMesh
    return kind[dim - 1](*[cells] * dim)


WELLS = np.array([[0.0, 0.0], [30, 0], [0, -90]])
DISTANCES, TIMES, RATE = np.repeat([30.0, 90], 20), np.tile(np.geomspace(1e-3, 0.6, 20), 2), -800


def pumping_test(values, model, parameters, questions=None, **more):
    stations = fdi.Stations(WELLS, names=["P", "A", "B"])
    rows = {"a": ["P"] * 40, "m": ["A"] * 20 + ["B"] * 20, "strength": RATE, "times": TIMES}
    return fdi.Problem(
        adaptivity.mesh_plane(WELLS),
        model=model,
        data=fdi.Survey(stations, values, **rows, **more),
        parameters=parameters,
        questions=questions,
        time=fdi.Time(unit="d"),
    )
