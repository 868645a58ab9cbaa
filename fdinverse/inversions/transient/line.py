"""The line of time on which a source's history lives, with the history's penalty."""

from dataclasses import replace

import numpy as np
from mpi4py import MPI
from scipy.sparse import csr_array

from adaptivity import Domain
from adaptivity.mesh.piece import MeshArrays

from ...errors import InputError
from ...evolution.steps import Steps
from ...geometry.internals import cell_nodes, owned
from ...geometry.points import distances_to, locate
from ...geometry.simplices import Simplices
from ...results.histories import FoundHistory
from ...statement.models import Diffusion, Neumann
from ...statement.penalties import L2, Constraints
from ...statement.problem import Problem
from ...statement.sensors import Sensors
from ...statement.sources import History
from ...unknowns.densities import DensitySpace
from ...unknowns.diracs import DiracSpace
from ..source import SourceProblem
from .profile import point_of

BETWEEN_READINGS = (
    "the history is held constant between readings: a sensor lies on the source itself, so under "
    "the l2 penalty finer ones have no optimum"
)
_ROWS_PER_STEP = 4  # of history.csv


def line_of(knots: np.ndarray, penalty: Constraints, degree: int) -> SourceProblem:
    """Return a problem on the line of time, for the sake of its penalty. Each rank has it whole."""
    cells, none = np.arange(len(knots) - 1), np.empty((0, 2), dtype=int)
    mesh = MeshArrays(knots[:, None], np.column_stack([cells, cells + 1]), none, none)
    model, data = Diffusion(reaction=1, boundary=Neumann()), Sensors(knots[:1], [0.0])
    domain = Domain(mesh.distribute(MPI.COMM_SELF))
    return SourceProblem(Problem(domain, model=model, data=data, penalty=penalty), degree=degree)


class Line:
    """A history on the knots of the steps, or on the readings' times if it `is_read_in_place`.

    `degree` is that of a history under the L2 penalty.
    """

    def __init__(self, problem: Problem, steps: Steps, is_read_in_place: bool, degree: int) -> None:
        history, self._steps = _history_of(problem), steps
        self._window = first, last = history.window(steps.knots[0], steps.knots[-1])
        knots = np.unique(problem.data.times) if is_read_in_place else steps.knots
        margin = 1e-10 * (last - first)
        knots = np.array([first, *knots[(first + margin < knots) & (knots < last - margin)], last])
        self.discrete = line_of(knots, history.along_time(problem.penalty), degree)
        self.penalty, self.grid = self.discrete.penalty, self.discrete.grid
        if is_read_in_place:
            self.penalty.space = DensitySpace(self.discrete.support, 0)
        self.space = self.penalty.space

    def prior_at(self, times: np.ndarray) -> np.ndarray:
        prior, values = self.penalty.stated.prior, np.zeros(len(times))
        if prior is not None:
            inside = self._holds(times)
            values[inside] = prior.default(times[inside, None])
        return values

    @property
    def impulse_times(self) -> np.ndarray:
        return owned(self.grid.mesh.coordinates).ravel()[self.space.live]

    def values_at(self, times: np.ndarray) -> csr_array:
        """Return the matrix that gives a density's values at these times."""
        space, rows = self.space.space, np.flatnonzero(self._holds(times))
        points = locate(self.grid, times[rows, None])
        arrays = points.basis(space), rows[points.numbers, None], cell_nodes(space)[points.cells]
        entries, *places = (x.ravel() for x in np.broadcast_arrays(*arrays))
        return csr_array((entries, places), (len(times), space.dim()))[:, self.space.live]

    def _holds(self, times: np.ndarray) -> np.ndarray:
        (first,), (last,) = self.grid.domain.bounds
        return (first <= times) & (times <= last)

    def described(self, values: np.ndarray) -> tuple[FoundHistory, np.ndarray]:
        """Return the finding about a history, and the rows of its table."""
        steps = self._steps
        if are_impulses := isinstance(self.space, DiracSpace):
            rows = np.column_stack([self.impulse_times, values])[values != 0]
            rows = rows[np.argsort(rows[:, 0])]
        else:
            line = replace(steps, knots=np.unique(self.grid.corners))
            times = line.halved(int(np.log2(_ROWS_PER_STEP))).knots
            # Where the history jumps, a row has the mean of both sides.
            nudge = 1e-6 * line.lengths.min()
            sides = [np.clip(times + x, *self._window) for x in (-nudge, nudge)]
            means = np.mean([self.values_at(x) @ values + self.prior_at(x) for x in sides], axis=0)
            rows = np.column_stack([times, means])
        total = float(self.space.masses @ values)
        total += float(steps.samples.weights @ self.prior_at(steps.samples.times))
        return FoundHistory(total, are_impulses), rows


def is_read_in_place(problem: Problem, support: Simplices) -> bool:
    """Return whether an L2 history would have no optimum, since a sensor lies on the source itself.

    Ever sharper spikes just before the readings would fit them ever more cheaply. The history
    is then constant between two readings.
    """
    data, near = problem.data, 1e-9 * support.grid.domain.extent
    if not (isinstance(data, Sensors) and isinstance(problem.penalty, L2)) or data.radius:
        return False
    if _history_of(problem).point is None:
        places = np.unique(data.points, axis=0)
        return support.are_facets and bool(distances_to(support, places).min() < near)
    return bool(
        np.linalg.norm(data.points - point_of(_history_of(problem), support.grid), axis=1).min()
        < near
    )


def require_sensors_off_point(problem: Problem, support: Simplices) -> None:
    if (
        _history_of(problem).point is not None
        and is_read_in_place(problem, support)
        and support.grid.dim > 1
    ):
        raise InputError(
            "a sensor lies on the source's point, where the state is infinite; move it, or "
            "give data.radius"
        )


def _history_of(problem: Problem) -> History:
    assert isinstance(problem.source, History)
    return problem.source
