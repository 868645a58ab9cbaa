"""A solution in time that is cubic in place, with bounds on its error: eqs. (28) to (30)."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from adaptivity.parallel import total

from ...evolution.basis import Basis
from ...evolution.enrichment import enriched
from ...evolution.evolution import Evolution
from ...evolution.reduced import reduced
from ...evolution.steps import Steps
from ...evolution.trajectories import Trajectory
from ...fem.bound import Bound
from ...fem.load import Load
from ...geometry.internals import cell_nodes
from ...geometry.simplices import Simplices
from ...quadrature.density import Density
from ..enclosures.pairing import ROUNDING, Pairing
from .loads import LoadInTime
from .setting import Setting

_ACCURACY = 1e-5  # of the basis; no bound rests on it
_IN_TIME = 0.64  # at least (1 - exp(-x)) / √x


class Impulse(NamedTuple):
    """What a solution leaves of an impulse at a knot."""

    time: float
    load: Load
    size: Bound  # in the L2 norm that is weighted by one over the capacity
    dual: Bound  # in the dual of the energy norm

    def after(self, delay: float) -> Bound:
        """Bound its effect after a delay."""
        if delay <= 0:
            return self.size
        return min(self.size, self.dual * (2 * np.e * delay) ** -0.5, key=lambda x: x.value)


class Course:
    """The state under a load, or `backwards` the adjoint. It is continuous but for impulses.

    `values` has its unknowns at each node, and `at_knots` those on arriving at each knot. Both are
    in the order of time.
    """

    def __init__(self, setting: Setting, load: LoadInTime, backwards: bool = False) -> None:
        self.setting, self.comm, self.load, steps = setting, setting.comm, load, setting.steps
        sign, order = (-1, slice(None, None, -1)) if backwards else (1, slice(None))
        self._steps = own = Steps(sign * steps.knots[order], steps.order)
        load = load.reversed(len(steps)) if backwards else load
        knots = sorted({0, *(knot for knot, _ in load.impulses)})
        lift = (not backwards) * setting.lift
        values, slopes, starts, ends = _continuous(own, self._solved(load, knots, lift), knots)
        values, starts, ends[1:] = values + lift, starts + lift, ends[1:] + lift
        self.impulses = [
            self._impulse(sign * own.knots[x], load.at_knot(x), starts[x] - ends[x]) for x in knots
        ]
        self.values, self.at_knots = values[order], ends[order]
        self.residual, self._tested = self._residual(load, values, slopes)

    def cubics(self, values: np.ndarray) -> np.ndarray:
        return self.setting.grid.polynomials(self.setting.system.function(values))

    def on(self, simplices: Simplices) -> np.ndarray:
        """Return the cubics on some simplices, at each node."""
        return np.array([simplices.restrict(self.cubics(x)) for x in self.values])

    def error_at(self, time: float) -> Bound:
        """Bound the error's L2 norm, weighted by the capacity. No impulse may come after it."""
        parts = (x.after(abs(time - x.time)) for x in self.impulses)
        return sum(parts, self.residual * 0.5**0.5) * self.setting.growth

    def error_on(self, simplices: Simplices) -> Bound:
        """Bound the error's L2 norm over these simplices and all time."""
        setting, constants = self.setting, self.setting.prover.domain
        if simplices.are_facets:
            energy = sum((x.size * 0.5**0.5 for x in self.impulses), self.residual)
            return energy * (setting.growth * constants.trace)
        reach = min(_IN_TIME * setting.duration**0.5, constants.friedrichs * setting.heaviest**0.5)
        error = sum((x.dual * 0.5**0.5 for x in self.impulses), self.residual * reach)
        return error * (setting.growth / setting.lightest**0.5)

    def seen_by(self, adjoint: "Course") -> Pairing:
        """Return the adjoint's load at this state's error, which is its residual at ŵ."""
        setting, steps, (start,) = self.setting, self.setting.steps, self.impulses
        first, weighted = adjoint.at_knots[0], steps.weights[:, None] * adjoint.values
        terms = [x.tested(setting.system.space) * first for x in _each(start.load)]
        terms += [weighted * x for x in self._tested]
        rounding = ROUNDING * sum(total(self.comm, np.abs(x)) for x in terms)
        quadrature = 0.0
        for x in self.load.spreads:
            cubics = adjoint.on(x.simplices) if x.drift else 0 * x.polynomials
            square = total(self.comm, steps.weights @ x.simplices.integrals(cubics, cubics))
            quadrature += x.drift * abs(square) ** 0.5
        cubics = adjoint.cubics(first)
        quadrature += _drift(start.load) * setting.cells.inner(cubics, cubics) ** 0.5
        error = self.residual * (adjoint.residual + _sizes(adjoint.impulses) * 0.5**0.5)
        error += start.size * adjoint.residual * 0.5**0.5
        for other in adjoint.impulses:
            half = (other.time - start.time) / 2
            pairs = ((0, 2 * half), (half, half), (2 * half, 0))
            error += min((start.after(a) * other.after(b) for a, b in pairs), key=lambda x: x.value)
        error = error.scaled_to(error.value * setting.growth + quadrature + rounding)
        return Pairing(sum(total(self.comm, x) for x in terms), error, quadrature, rounding)

    def _solved(self, load: LoadInTime, knots: list[int], lift: np.ndarray) -> np.ndarray:
        """Return the solution less the lift at each node, by the discontinuous Galerkin method."""
        setting, steps, space = self.setting, self._steps, self.setting.system.space
        nodes, drain = range(len(steps.times)), setting.system.diffused(lift)
        shapes = [load.at_node(x).tested(space) - drain for x in nodes]
        shapes += [load.at_knot(x).tested(space) for x in knots]
        shapes[len(nodes)] -= self._stored(lift).tested(space)
        inflows = np.outer(1 / steps.lengths, steps.reference.inflow).ravel()
        starting = np.arange(len(steps)).repeat(steps.order)[:, None] == knots
        signals = np.hstack([np.eye(len(nodes)), inflows[:, None] * starting])
        loads = Trajectory.of(setting.system.free[:, None] * np.transpose(shapes), signals)
        evolution = Evolution(setting.dynamics, steps, {})
        empty = Basis(evolution.zero().shapes, self.comm)
        basis = enriched(evolution, empty, loads, False, _ACCURACY)
        amplitudes = reduced(evolution, basis).solve(loads.tested(basis.shapes, self.comm))
        return amplitudes[:, :, 0] @ basis.shapes.T

    def _stored(self, values: np.ndarray) -> Load:
        """Return the capacity times a function."""
        setting = self.setting
        return Load(
            (Density.exact(setting.cells, setting.capacity[:, None] * self.cubics(values)),)
        )

    def _impulse(self, time: float, given: Load, jump: np.ndarray) -> Impulse:
        setting, load = self.setting, Load(given.densities + self._stored(-jump).densities)
        cubics = sum(x.simplices.spread(x.polynomials) for x in load.densities)
        size = Bound.norm(self.comm, setting.cells.integrals(cubics, cubics) / setting.capacity)
        for x in load.densities:
            rests = x.simplices.by_cell(x.oscillations) + x.squared_projection_errors
            size += Bound.norm(self.comm, rests / setting.lightest)
        return Impulse(time, load, size, self._dual_norm(load, 0 * jump))

    def _residual(
        self, load: LoadInTime, values: np.ndarray, slopes: np.ndarray
    ) -> tuple[Bound, list[np.ndarray]]:
        """Return the residual's dual norm over all time, and its two parts at each node."""
        setting, grid, space = self.setting, self.setting.grid, self.setting.system.space
        squares, loads, actions = Bound.zero(grid.size), [], []
        for node, weight in enumerate(self._steps.weights):
            stored = self._stored(setting.shift * values[node] - slopes[node])
            whole = Load(load.at_node(node).densities + stored.densities)
            dual = self._dual_norm(whole, values[node])
            squares += dual * dual * weight
            local = setting.prover.equation.tested(setting.system.function(values[node]))
            loads.append(whole.tested(space))
            actions.append(-grid.add_up(space, cell_nodes(space), local))
        rests = (self._dual_norm(Load((y,)), 0 * values[0]) for x in load.spreads for y in x.rests)
        return sum(rests, squares.root()), [np.array(loads), np.array(actions)]

    def _dual_norm(self, load: Load, values: np.ndarray) -> Bound:
        return self.setting.prover.energy(load, self.setting.system.function(values))


def _continuous(steps: Steps, nodal: np.ndarray, knots: list[int]) -> tuple[np.ndarray, ...]:
    """Close a solution's jumps, but for those at some knots, by Radau's polynomial.

    Return its values and slopes at the nodes, at each step's start, and on arriving at each knot.
    """
    own, order = steps.reference, steps.order
    start, by_step = own.inflow * own.weights, nodal.reshape(len(steps), order, -1)
    ends = np.vstack([0 * nodal[:1], own.end @ by_step])
    jumps = start @ by_step - ends[:-1]
    jumps[knots] = 0
    radau = legendre.legval(1 - 2 * own.nodes, np.append(np.zeros(order - 2), [0.5, 0.5]))
    by_step = by_step - radau[:, None] * jumps[:, None]
    slopes = (own.derivative - np.outer(own.inflow, start)) @ (by_step - by_step[:, :1])
    slopes /= steps.lengths[:, None, None]
    return by_step.reshape(nodal.shape), slopes.reshape(nodal.shape), start @ by_step, ends


def _each(load: Load) -> list[Load]:
    return [replace(load, densities=(x,)) for x in load.densities]


def _sizes(impulses: list[Impulse]) -> Bound:
    return sum((x.size for x in impulses[1:]), impulses[0].size)


def _drift(load: Load) -> float:
    """Bound the norm of Πf - p, for a load f of densities on cells."""
    return sum(total(x.simplices.comm, x.squared_projection_errors) ** 0.5 for x in load.densities)
