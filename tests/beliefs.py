"""Posteriors from sine series, closed forms and the dense Matérn covariance, without any mesh."""

from functools import reduce
from typing import NamedTuple
from unittest.mock import patch

import firedrake as fd
import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import gamma, k1, kv
from transient import unit_mesh

import adaptivity
import fdinverse as fdi
from fdinverse.fem.linear import LinearSolver as Solver
from fdinverse.geometry.points import locate
from fdinverse.geometry.triangulation import Triangulation


def matern(points, deviation, length, dim=None):
    nu = 2 - (dim or points.shape[1]) / 2
    scaled = np.sqrt(8 * nu) * cdist(points / length, points / length) + 1e-12
    if nu == 1:  # scipy's function for this order is many times faster
        return deviation**2 * scaled * k1(scaled)
    return deviation**2 * 2 ** (1 - nu) / gamma(nu) * scaled**nu * kv(nu, scaled)


class Dense(NamedTuple):
    """The posterior of the values at the centres of a grid."""

    mean: np.ndarray
    covariance: np.ndarray

    @classmethod
    def of(cls, prior, rows, values, errors):
        errors = errors if np.ndim(errors) == 2 else errors**2 * np.eye(len(rows))
        gain = np.linalg.solve(rows @ prior @ rows.T + errors, rows @ prior).T
        return cls(gain @ values, prior - gain @ rows @ prior)

    def of_rows(self, rows):
        rows = np.atleast_2d(rows)
        return rows @ self.mean, np.sqrt(((rows @ self.covariance) * rows).sum(axis=1))


class Box:
    """Poisson's equation in the unit box, with 0 on its boundary."""

    def __init__(self, dim, cells=None):
        self.dim, self.cells = dim, cells or (300, 36, 12)[dim - 1]
        axis = (np.arange(self.cells) + 0.5) / self.cells
        self.points = np.stack(np.meshgrid(*[axis] * dim, indexing="ij"), -1).reshape(-1, dim)
        self._waves = np.pi * np.arange(1, self.cells)
        self._sines, self.volume = np.sin(np.outer(self._waves, axis)), 1 / len(self.points)
        self._squares = reduce(np.add.outer, [self._waves**2] * dim)

    def rows(self, places, response=np.reciprocal):
        """The state at each place, for a unit value in each cell. `response` is by eigenvalue."""
        found = []
        for place in np.reshape(places, (-1, self.dim)):
            modes = reduce(np.multiply.outer, 2 * np.sin(np.outer(place, self._waves)))
            modes = modes * response(self._squares)
            for _ in range(self.dim):
                modes = np.tensordot(modes, self._sines, (0, 0))
            found.append(modes.ravel() * self.volume)
        return np.array(found)


def draw(covariance, random):
    root = np.linalg.cholesky(covariance + 1e-10 * covariance[0, 0] * np.eye(len(covariance)))
    return root @ random.standard_normal(len(covariance))


def log_evidence(prior, rows, values, sigma):
    covariance = rows @ prior @ rows.T + sigma**2 * np.eye(len(rows))
    return -(np.linalg.slogdet(covariance)[1] + values @ np.linalg.solve(covariance, values)) / 2


def values_at(function, points):
    grid = Triangulation(adaptivity.Domain(function.function_space().mesh().unique()))
    found = locate(grid, np.array(points))
    return grid.comm.allreduce(np.bincount(found.numbers, found.values(function), len(points)))


def agrees(moments, mean, deviation, of_mean=0.15, of_deviation=0.05):
    assert abs(moments.mean - mean) < of_mean * deviation, (moments, mean, deviation)
    assert abs(moments.deviation / deviation - 1) < of_deviation, (moments, mean, deviation)


def history_rows(places, times, source, knots):
    """The state of a rod under a point source, for a unit history between each two knots."""
    waves = np.pi * np.arange(1, 400)
    shapes = 2 * np.sin(np.outer(places, waves)) * np.sin(source * waves) / waves**2
    lags = np.subtract.outer(times, knots).clip(0)
    return np.diff(np.einsum("rk,rtk->rt", shapes, np.exp(-lags[:, :, None] * waves**2)), axis=1)


def heads_in_rod(logs, places):
    """Solve -(exp(log) y')' = 1 with 0 at both ends, for rows of logarithms by cell."""
    cells = logs.shape[-1]
    centres, resistance = (np.arange(cells) + 0.5) / cells, np.exp(-logs) / cells
    flux = (resistance @ centres / resistance.sum(axis=-1))[..., None] - centres
    before = np.subtract.outer(places * cells, np.arange(cells)).clip(0, 1)
    return (flux * resistance) @ before.T


def chains(log_likelihood, root, random, step, count=400, steps=2_000):
    """Draw from a posterior by preconditioned Crank-Nicolson chains, and return their last half."""
    now, kept = random.standard_normal((count, len(root))) @ root.T, []
    height = log_likelihood(now)
    for index in range(steps):
        trial = (1 - step**2) ** 0.5 * now + step * random.standard_normal(now.shape) @ root.T
        accepted = np.log(random.random(count)) < (other := log_likelihood(trial)) - height
        now, height = np.where(accepted[:, None], trial, now), np.where(accepted, other, height)
        kept += [now] * (2 * index > steps and index % 50 == 0)
    return np.vstack(kept)


def solves_on(cells, readings):
    """Count the loads for which a run with a posterior solves, if it stays on one mesh.

    The solver is only watched, and does its own work.
    """
    places = np.random.default_rng(0).uniform(0.05, 0.95, (readings, 2))
    data = fdi.Sensors(places, np.sin(np.pi * places).prod(axis=1), sigma=0.01, keep="all")
    problem = fdi.Problem(
        unit_mesh(2, cells),
        data=data,
        penalty=fdi.Gaussian(deviation=20, length=0.4),
        questions={"total": fdi.Integral()},
    )
    with (
        patch.object(Solver, "__call__", autospec=True, side_effect=Solver.__call__) as one,
        patch.object(Solver, "for_each", autospec=True, side_effect=Solver.for_each) as many,
    ):
        assert fdi.solve(problem, max_vertices=(cells + 1) ** 2).deviation
    return one.call_count + sum(x.args[1].shape[1] for x in many.call_args_list)


class Fin:
    """A rod with -k y'' + c y = 1 and 0 at both ends, whose two parameters are sought."""

    places, bounds = np.array([0.08, 0.2, 0.35, 0.5]), {"k": (0.01, 3.0), "c": (0.1, 30.0)}

    @classmethod
    def readings(cls, k, c):
        k, c = np.expand_dims(k, -1), np.expand_dims(c, -1)
        rate = np.sqrt(c / k)
        return (1 - np.cosh(rate * (cls.places - 0.5)) / np.cosh(rate / 2)) / c

    @classmethod
    def problem(cls, values, sigma, **more):
        k, c = (fdi.Parameter(x, y, bounds=cls.bounds[x]) for x, y in (("k", 0.3), ("c", 5.0)))

        def model(mesh):
            space = fd.FunctionSpace(mesh, "CG", 3)
            y, v = fd.Function(space), fd.TestFunction(space)
            form = (k * y.dx(0) * v.dx(0) + (c * y - 1) * v) * fd.dx
            return fdi.PDE(form, y, bcs=fd.DirichletBC(space, 0, "on_boundary"))

        data = fdi.Sensors(cls.places, values, sigma=sigma)
        more = {"model": model} | more
        if more["model"] is None:
            more["model"] = fdi.Diffusion(k, reaction=c, forcing=1)
        return fdi.Problem(unit_mesh(1, 12), data=data, parameters=[k, c], **more)

    @classmethod
    def quadrature(cls, values, sigma):
        """Return the means and the deviations of k and c, under a flat prior within the bounds."""
        grids = np.meshgrid(*(np.linspace(*x, 1_200) for x in cls.bounds.values()))
        weights = np.exp(-np.square((cls.readings(*grids) - values) / sigma).sum(axis=-1) / 2)
        means = [np.average(x, weights=weights) for x in grids]
        squares = [np.average(x**2, weights=weights) for x in grids]
        return np.array(means), np.sqrt(np.subtract(squares, np.square(means)))
