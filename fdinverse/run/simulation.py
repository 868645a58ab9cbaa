"""Synthetic data from a known source."""

from dataclasses import replace
from typing import Any

import numpy as np
from firedrake import Function
from pyadjoint import stop_annotating

from adaptivity import refine
from adaptivity.parallel import joined, summed, total

from ..discrete.discretisation import Discretisation
from ..discrete.observations import Field, Sensors
from ..errors import InputError
from ..fem.load import Load
from ..functions.coefficients import Grid, grid_positions
from ..functions.conversion import coefficient
from ..geometry.points import closest, locate
from ..geometry.simplices import Simplices
from ..geometry.triangulation import Triangulation
from ..penalties import Measure
from ..quadrature.projection import project
from ..statement.problem import Problem

_VERTICES = {1: 2_000, 2: 4_000, 3: 2_500}  # at least, with cubic elements
_GRID_POINTS = {1: 257, 2: 65, 3: 17}


def simulate(
    problem: Problem,
    source: Any,
    *,
    relative_noise: float = 0.01,
    seed: int = 0,
    grid_points: int | None = None,
) -> Problem:
    """The problem with noisy data from this source, and their error's norm as its `noise`.

    The source is a density like any coefficient, or Diracs as `(points, weights)`. The state is
    cubic on a finer mesh, so the inversion cannot match it by sharing its discretisation. Sensors
    keep their places; a field becomes a grid with `grid_points` along each axis.
    """
    if not 0 <= relative_noise < np.inf:
        raise InputError(f"the relative noise must be 0 or positive, not {relative_noise}")
    count = _GRID_POINTS[problem.domain.dim] if grid_points is None else grid_points
    if count < 2 or count**problem.domain.dim > 5e6:
        raise InputError("a grid needs at least 2 points along each axis, and at most 5 million")
    with stop_annotating():
        problem.restore()
        domain = refine(problem.domain)
        while domain.vertices < _VERTICES[domain.dim]:
            domain = refine(domain)
        fine = Discretisation(problem, domain)
        if isinstance(source, tuple | list):
            load = Measure().load(source, fine.support)
        else:
            load = Load((project(coefficient(source, "the source"), fine.support),))
        fine.require_balance(load)
        state = fine.enriched.response(load)
        state.dat.data[:] += fine.enriched.background.dat.data_ro
        exact, random = fine.observed.of(state), np.random.default_rng(seed)
        signal = fine.observed.centred(exact) if fine.linear.floating else exact
        noise = relative_noise * fine.observed.norm(signal)

        data = problem.data
        if isinstance(data, Sensors):
            errors = random.standard_normal(len(data))
            values = (exact + noise * errors / np.linalg.norm(errors)) / data.scales
            sigma = data.table()[1].get("sigma")
            data = Sensors(data.points, values, sigma=sigma, radius=data.radius)
        else:
            simplices = fine.observed.simplices
            axes = _axes(simplices, count)
            errors = random.standard_normal([count] * domain.dim)
            values = _sampled(state, axes, fine.grid) + noise * errors / _norm(
                Grid(axes, errors), simplices
            )
            data = Field(Grid(axes, values), region=data.place.region, boundary=data.place.boundary)
    settings = replace(problem.settings, noise=noise, alpha=None) if noise else problem.settings
    return Problem(
        problem.domain, model=problem.model, data=data, penalty=problem.penalty, settings=settings
    )


def _axes(simplices: Simplices, count: int) -> list[np.ndarray]:
    low, high = simplices.bounds
    margin = np.where(
        high - low > 1e-9 * (high - low).max(), 0, 1e-3 * simplices.grid.domain.diameter
    )
    if simplices.grid.domain.geometry is not None:  # finer meshes reach further
        margin += 0.01 * (high - low)
    return [np.linspace(*ends, count) for ends in zip(low - margin, high + margin, strict=True)]


def _norm(values: Grid, simplices: Simplices) -> float:
    density = project(coefficient(values, "the noise"), simplices)
    resolved = simplices.inner(density.polynomials, density.polynomials)
    return float(np.sqrt(resolved + total(simplices.comm, density.oscillations)))


def _sampled(state: Function, axes: list[np.ndarray], grid: Triangulation) -> np.ndarray:
    """Beyond the boundary the state is mirrored, so that it keeps its slope across it."""
    shape, positions = [len(axis) for axis in axes], grid_positions(axes)

    def at(where: np.ndarray) -> np.ndarray:
        points = locate(grid, where)
        inside = points.select(points.outside < 1e-6)
        found = [np.bincount(inside.numbers, x, len(where)) for x in (inside.values(state), None)]
        sums, counts = summed(grid.comm, np.array(found))
        return np.where(counts > 0, sums, np.nan)

    values = at(positions)
    if (off := np.isnan(values)).any():
        boundary = joined(grid.comm, Simplices(grid, grid.exterior).corners)
        feet = closest(boundary, positions[off])[0]
        edge, mirrored = at(feet), at(2 * feet - positions[off])
        values[off] = np.where(np.isnan(mirrored), edge, 2 * edge - mirrored)
    return values.reshape(shape)
