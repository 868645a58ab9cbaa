"""Every source in time that the user allows, as amounts at many places and times."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI

from adaptivity.parallel import summed

from ..evolution.evolution import Evolution
from ..evolution.instants import last_time_of
from ..evolution.separation import signal_of
from ..evolution.steps import Steps
from ..evolution.trajectories import Trajectory
from ..fem.load import Load
from ..functions.coefficients import Coefficient
from ..functions.expression import TIME, Expression
from ..geometry import bernstein
from ..geometry.cuts import placed_in
from ..geometry.internals import cell_nodes, ghosted
from ..geometry.points import Points
from ..geometry.simplices import Simplices
from ..inversions.transient.base import InTime
from ..inversions.transient.pattern import capacities_at, scheduled_signal
from ..inversions.transient.profile import profile_of
from ..statement.models import ByRegion
from ..statement.places import parts_of, region_mask
from ..statement.questions import Integral
from ..statement.sources import History, InitialState, Scheduled

_FEWEST = {"place": 1_000, "time": 100}  # atoms along an axis that alone is unknown
_FEWEST_OF_BOTH = 60


@dataclass(frozen=True, eq=False)
class Sites:
    """Points that stand for a part of the mesh, each with its share of the volume."""

    points: Points
    volumes: np.ndarray

    @classmethod
    def on(cls, support: Simplices, parts: int) -> "Sites":
        """Return the centres of the tiles into which each simplex is cut."""
        dim = support.dim
        corners = support.at_corners(
            np.tile(np.eye(support.grid.dim + 1), (support.grid.size, 1, 1))
        )
        centres = (
            bernstein.lattice(dim, parts)[bernstein.tiles(dim, parts)].mean(axis=1)
            if dim
            else np.ones((1, 1))
        )
        barycentric = (centres @ corners).reshape(-1, support.grid.dim + 1)
        cells = support.cells.repeat(len(centres))
        points = Points(support.grid, np.arange(len(cells)), cells, barycentric)
        return cls(points, support.volumes.repeat(len(centres)) / len(centres))


class Atoms:
    """The amounts of a source, by place and time. Where either is known, it has one atom there.

    The atoms of a higher `level` are half as far apart.
    """

    def __init__(self, discrete: InTime, level: int) -> None:
        self.discrete, self._source, support = discrete, discrete.stated.source, discrete.support
        source: Any = self._source
        self._profile: Load | None = (
            profile_of(source, support) if isinstance(source, History) else None
        )
        self._has_history = not isinstance(source, Scheduled | InitialState)
        self.comm = discrete.comm if self._profile is None else MPI.COMM_SELF
        is_both = self._has_history and self._profile is None

        count = _FEWEST_OF_BOTH if is_both else _FEWEST["place"]
        parts = int(
            np.ceil((count / discrete.comm.allreduce(len(support))) ** (1 / max(support.dim, 1)))
        )
        self._sites = (
            self._profile_sites(parts) if self._profile else Sites.on(support, parts * 2**level)
        )
        steps = discrete.steps
        first, last = source.window(steps.knots[0], steps.knots[-1])
        own = Steps(steps.knots[(first <= steps.knots) & (steps.knots <= last)], 1)
        halvings = np.ceil(
            np.log2((_FEWEST_OF_BOTH / 4 if is_both else _FEWEST["time"]) / len(own))
        )
        own = own.halved(max(int(halvings), 0) + level)
        # An extreme source may well gather at either end of its time.
        self._times = np.r_[first, own.times, last]
        self._durations = np.r_[0, own.weights, 0] + 1e-9 * own.lengths.min()
        if isinstance(source, InitialState):
            self._times, self._durations = np.array([first]), np.ones(1)

    def _profile_sites(self, parts: int) -> Sites:
        assert self._profile is not None
        if (diracs := self._profile.diracs) is not None:
            return Sites(diracs.points, diracs.weights)
        sites, source = Sites.on(self.discrete.support, 2 * parts), self._source
        assert isinstance(source, History)
        return Sites(sites.points, sites.volumes * source.profile(sites.points.positions))

    @property
    def shape(self) -> tuple[int, int]:
        places = 1 if self._profile else len(self._sites.volumes)
        return places, len(self._times) if self._has_history else 1

    def signals(self, evolution: Evolution) -> np.ndarray:
        """Return the signal of a unit amount at each of its times, as columns."""
        steps = evolution.steps
        if isinstance(self._source, InitialState):
            return steps.impulse[:, None]
        if not self._has_history:
            return scheduled_signal(self._source, evolution)[:, None]
        signals = steps.at(self._times, after=True).T.toarray() / steps.weights[:, None]
        return signals * (self._times < steps.knots[-1])

    def read(self, adjoint: Trajectory, evolution: Evolution) -> np.ndarray:
        """Return the product of each atom's load with each of the adjoint's experiments."""
        moments = np.tensordot(adjoint.amplitudes, self.signals(evolution), (0, 0)).swapaxes(1, 2)
        space, points = evolution.space, self._sites.points
        if self._profile is not None:
            products = summed(evolution.comm, self._profile.tested(space) @ adjoint.shapes)[None]
        else:
            shapes, nodes = ghosted(space, adjoint.shapes), cell_nodes(space)[points.cells]
            products = np.zeros((len(points), shapes.shape[1]))
            for values, own in zip(self._basis(evolution).T, nodes.T, strict=True):
                products += values[:, None] * shapes[own]
        return np.tensordot(products, moments, 1).reshape(-1, moments.shape[2])

    def loads(self, amounts: np.ndarray, evolution: Evolution) -> Trajectory:
        amounts, space, grid = amounts.reshape(self.shape), evolution.space, self.discrete.grid
        if self._profile is not None:
            return Trajectory.of(self._profile.tested(space), self.signals(evolution) @ amounts[0])
        nodes, basis = cell_nodes(space)[self._sites.points.cells], self._basis(evolution)
        shapes = [grid.add_up(space, nodes, x[:, None] * basis) for x in amounts.T]
        return Trajectory.of(np.transpose(shapes), self.signals(evolution))

    def _basis(self, evolution: Evolution) -> np.ndarray:
        points = self._sites.points
        basis = points.basis(evolution.space)
        is_initial = isinstance(self._source, InitialState)
        return basis * capacities_at(evolution)[points.cells, None] if is_initial else basis

    def bounds(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the least and the largest amount of each atom."""
        penalty, sizes = self.discrete.stated.penalty, np.ones(self.shape)
        sizes *= self._durations if self._has_history else 1.0
        sizes *= 1.0 if self._profile else self._sites.volumes[:, None]
        lower, upper = (
            np.full(self.shape, x) for x in (0.0 if penalty.nonnegative else -np.inf, np.inf)
        )
        if penalty.bounds is not None:
            given = [self._bound(x) for x in penalty.bounds]
            lower, upper = np.maximum(lower, given[0]), np.minimum(upper, given[1])
        return (lower * sizes).ravel(), (upper * sizes).ravel()

    def _bound(self, table: ByRegion) -> np.ndarray:
        if self._profile is not None:
            return signal_of(table.default, {}, self._times)[None]
        points = self._sites.points
        values = np.empty(len(points))
        for function, part in parts_of(table, self.discrete.support):
            own = part.holders[points.cells]
            values[own] = function(points.positions[own])
        return values[:, None]

    @property
    def are_unseen(self) -> np.ndarray:
        """Whether each atom lies after the last reading, or in a cell on a Dirichlet side."""
        unseen, discrete = np.zeros(self.shape, dtype=bool), self.discrete
        if self._has_history:
            unseen |= self._times >= last_time_of(discrete.stated)
        if self._profile is None:
            space = discrete.grid.space("CG", 1)
            fixed = ghosted(space, ~discrete.equation.free(space)[:, None] * 1.0)[:, 0]
            corners = discrete.support.at_corners(fixed[cell_nodes(space)])
            unseen |= np.repeat(corners.any(axis=1), len(unseen) // max(len(corners), 1))[:, None]
        return unseen.ravel()

    def weights(self, question: Integral, function: Coefficient | None = None) -> np.ndarray:
        """Return what a unit of each atom adds to an integral of the source times a function."""
        points, times, grid = self._sites.points, self._times, self.discrete.grid
        inside = np.ones(len(points), dtype=bool)
        if question.region is not None:
            inside = region_mask(grid, question.region)[points.cells]
        elif question.shape is not None:
            inside = placed_in(question.shape, points.positions[:, None], grid.domain)[0]
        values, function = np.zeros((len(points), len(times))), function or question.function
        time = self.discrete.stated.time
        assert time is not None
        first, last = question.during or (time.start, time.end)  # whatever a forecast's time is
        (during,) = np.nonzero((first <= times) & (times <= last))
        if isinstance(graph := function.evaluate, Expression) and function.variables:
            found = graph(points.positions[inside], {TIME: times[during, None]})
            values[np.ix_(inside, during)] = np.broadcast_to(found, (len(during), inside.sum())).T
        else:
            values[np.ix_(inside, during)] = function(points.positions[inside])[:, None]
        function.refuse(
            None if np.isfinite(values).all() else f"{function.name} is not finite", grid.comm
        )
        if self._profile is not None:
            values = summed(grid.comm, self._sites.volumes @ values)
        if isinstance(self._source, Scheduled):
            values = values @ (self._durations * signal_of(self._source.schedule, {}, times))
        return values.ravel()
