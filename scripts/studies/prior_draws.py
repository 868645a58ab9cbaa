"""Problems whose truth is a seeded draw from their prior. No part of fdinverse makes the truth."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from beliefs import Box, history_rows, matern
from scipy.interpolate import RectBivariateSpline
from scipy.sparse import diags_array, eye_array, kron, vstack
from scipy.sparse.linalg import spsolve
from transient import logged, unit_mesh

import adaptivity
import fdinverse as fdi

WEST = adaptivity.Box([0, 0], [0.5, 1])
TENFOLD = np.log(10) / 4  # two deviations up is ten times two deviations down


class Drawn(NamedTuple):
    problem: fdi.Problem
    answers: dict[str, float]  # the true ones
    points: np.ndarray
    field: np.ndarray  # the true unknown at those points, or a coefficient's logarithm


def _fields(
    points: np.ndarray, deviation: float, length: float, seeds: range
) -> Iterator[tuple[np.ndarray, np.random.Generator]]:
    root = deviation * np.linalg.cholesky(matern(points, 1, length) + 1e-10 * np.eye(len(points)))
    for random in map(np.random.default_rng, seeds):
        yield root @ random.standard_normal(len(points)), random


def _of_square(whole: str) -> dict[str, fdi.Integral | fdi.StateAt]:
    """Return the questions about a square. `whole` names the integral over all of it."""
    west, head = fdi.Integral(within=WEST), fdi.StateAt([0.8, 0.5])
    return {whole: fdi.Integral(), "west": west, "head": head}


def source(seeds: range) -> Iterator[Drawn]:
    """Recharge in a square, from 20 wells that each draw places anew."""
    box, questions = Box(2, 64), _of_square("total")
    for field, random in _fields(box.points, 20, 0.4, seeds):
        places = random.uniform(0.05, 0.95, (20, 2))
        values = box.rows(places) @ field + 0.01 * random.standard_normal(20)
        problem = fdi.Problem(
            unit_mesh(2, 10),
            data=fdi.Sensors(places, values, sigma=0.01),
            penalty=fdi.Gaussian(deviation=20, length=0.4),
            questions=questions,
        )
        west = np.mean(field * (box.points[:, 0] < 0.5))
        answers = {"total": field.mean(), "west": west, "head": box.rows([0.8, 0.5])[0] @ field}
        yield Drawn(problem, answers, box.points, field)


def history(seeds: range) -> Iterator[Drawn]:
    """A release in a rod, from two sensors that are read ten times."""
    knots, places, times = np.linspace(0, 1, 601), [[0.5], [0.8]], np.linspace(0.1, 1, 10)
    centres, data = (knots[1:] + knots[:-1]) / 2, logged(places, times)
    rows = history_rows(data.points[:, 0], data.times, 0.25, knots)
    questions = {
        "total": fdi.Integral(),
        "late": fdi.Integral(during=(0.7, 1)),
        "state": fdi.StateAt([0.35], at=0.95),
    }
    state = history_rows([0.35], [0.95], 0.25, knots)[0]
    for field, random in _fields(centres[:, None], 2, 0.3, seeds):
        values = rows @ field + 0.01 * random.standard_normal(len(rows))
        problem = fdi.Problem(
            unit_mesh(1, 16),
            data=fdi.Sensors(data.points, values, times=data.times, sigma=0.01),
            penalty=fdi.Gaussian(deviation=2, length=0.3),
            time=fdi.Time(),
            source=fdi.History(point=[0.25]),
            questions=questions,
        )
        late = np.mean(field * (centres > 0.7))
        answers = {"total": field.mean(), "late": late, "state": state @ field}
        yield Drawn(problem, answers, centres[:, None], field)


def transmissivity(seeds: range) -> Iterator[Drawn]:
    """An aquifer with the recharge 1 and the head 0 all round, from 12 wells."""
    box, questions = Box(2, 80), _of_square("mean")
    for field, random in _fields(box.points, TENFOLD, 0.5, seeds):
        places, values = random.uniform(0.1, 0.9, (12, 2)), np.exp(field)
        heads = _heads(values.reshape(box.cells, -1))
        readings = heads.ev(*places.T) + 0.002 * random.standard_normal(12)
        problem = fdi.Problem(
            unit_mesh(2, 10),
            model=fdi.Diffusion(forcing=1),
            data=fdi.Sensors(places, readings, sigma=0.002),
            penalty=fdi.Gaussian(deviation=TENFOLD, length=0.5),
            unknown="diffusion",
            questions=questions,
        )
        west = np.mean(values * (box.points[:, 0] < 0.5))
        answers = {"mean": values.mean(), "west": west, "head": float(heads.ev(0.8, 0.5))}
        yield Drawn(problem, answers, box.points, field)


def _heads(values: np.ndarray) -> RectBivariateSpline:
    """Solve -div(values grad y) = 1 in the unit square, with 0 all round, by finite volumes."""
    cells = len(values)
    across = diags_array([1.0, -1.0], offsets=[0, -1], shape=(cells + 1, cells))
    jumps = vstack([kron(across, eye_array(cells)), kron(eye_array(cells), across)])
    conductances = 2 / (abs(jumps) @ (1 / values.ravel()))
    matrix = (jumps.T @ diags_array(conductances) @ jumps).tocsc()
    heads, axis = spsolve(matrix, np.full(cells**2, cells**-2.0)), (np.arange(cells) + 0.5) / cells
    return RectBivariateSpline(axis, axis, heads.reshape(cells, -1))
