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
from .pieces import Pieces
from .setting import Setting

_ACCURACY = 1e-5  # of the basis; no bound rests on it
_IN_TIME = 0.64  # at least (1 - exp(-x)) / √x


class Impulse(NamedTuple):
    """What a solution leaves of an impulse at a knot."""

    time: float
    load: Load
    size: Bound  # in the L2 norm that is weighted by one over the capacity
    dual: Bound  # in the dual of the energy norm


class Course:
    """The state under a load, or `backwards` the adjoint. It is continuous but for impulses.

    `values` has its unknowns at each node, and `at_knots` those on arriving at each knot. Both are
    in the order of time.
    """

    def __init__(self, setting: Setting, load: LoadInTime, backwards: bool = False) -> None:
        self.setting, self.comm, self.load, steps = setting, setting.comm, load, setting.steps
        sign, order = (-1, slice(None, None, -1)) if backwards else (1, slice(None))
        self._steps = own = Steps(sign * steps.knots[order], steps.order)
        self._backwards = backwards
        load = load.reversed(len(steps)) if backwards else load
        knots = sorted({0, *(knot for knot, _ in load.impulses)})
        lift = (not backwards) * setting.lift
        values, slopes, starts, ends = _continuous(own, self._solved(load, knots, lift), knots)
        values, starts, ends[1:] = values + lift, starts + lift, ends[1:] + lift
        self.impulses = [
            self._impulse(sign * own.knots[x], load.at_knot(x), starts[x] - ends[x]) for x in knots
        ]
        self.values, self.at_knots = values[order], ends[order]
        norms, self._tested = self._at_nodes(load, values, slopes)
        squares = [x * x * weight for x, weight in zip(norms, own.weights, strict=True)]
        rests = (self._dual_norm(Load((y,)), 0 * lift) for x in load.spreads for y in x.rests)
        self._rests = sum(rests, Bound.zero(setting.grid.size))
        self._residual = sum(squares[1:], squares[0]).root() + self._rests
        by_step = np.sqrt(own.sums(np.array([x.value for x in squares])))[order]
        impulses = np.transpose(
            [(x.time, x.time, x.size.value, x.dual.value) for x in self.impulses]
        )
        self.pieces = Pieces.of_steps(steps.knots, by_step).joined(Pieces(*impulses))

    def cubics(self, values: np.ndarray) -> np.ndarray:
        return self.setting.grid.polynomials(self.setting.system.function(values))

    def on(self, simplices: Simplices) -> np.ndarray:
        """Return the cubics on some simplices, at each node."""
        return np.array([simplices.restrict(self.cubics(x)) for x in self.values])

    def error_at(self, time: float) -> Bound:
        """Bound the error's L2 norm at a knot, weighted by the capacity."""
        pieces = self.pieces
        delays = pieces.starts - time if self._backwards else time - pieces.ends
        by_pieces = pieces.after(delays)[delays >= 0].sum() + self._rests.value / np.sqrt(2)
        whole = self._energy(of_residual=np.sqrt(0.5), of_impulses=1.0)
        return whole.scaled_to(min(whole.value, by_pieces) * self.setting.growth)

    def error_on(self, simplices: Simplices) -> Bound:
        """Bound the error's L2 norm over these simplices and all time."""
        setting, constants = self.setting, self.setting.prover.domain
        if simplices.are_facets:
            return self._energy() * (setting.growth * constants.trace)
        reach = min(_IN_TIME * setting.duration**0.5, constants.friedrichs * setting.heaviest**0.5)
        whole = sum((x.dual * np.sqrt(0.5) for x in self.impulses), self._residual * reach)
        by_pieces = self.pieces.masses.sum() / np.sqrt(2) + self._rests.value * reach
        return whole.scaled_to(min(whole.value, by_pieces) * setting.growth / setting.lightest**0.5)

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
        error = self._energy() * adjoint._energy()
        between = sum(start.size.value * x.size.value for x in adjoint.impulses) / 2
        by_pieces = self.pieces.paired(adjoint.pieces)
        by_pieces += (self._rests * adjoint._energy() + adjoint._rests * self._energy()).value
        product = min(error.value + between, by_pieces) * setting.growth
        error = error.scaled_to(product + quadrature + rounding)
        return Pairing(sum(total(self.comm, x) for x in terms), error, quadrature, rounding)

    def _energy(self, of_residual: float = 1.0, of_impulses: float = 0.5**0.5) -> Bound:
        """Bound the error's energy over all time, but for the shift's growth."""
        return sum((x.size * of_impulses for x in self.impulses), self._residual * of_residual)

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
        cubics = np.sum([x.simplices.spread(x.polynomials) for x in load.densities], axis=0)
        size = Bound.norm(self.comm, setting.cells.integrals(cubics, cubics) / setting.capacity)
        for x in load.densities:
            rests = x.simplices.by_cell(x.oscillations) + x.squared_projection_errors
            size += Bound.norm(self.comm, rests / setting.lightest)
        return Impulse(time, load, size, self._dual_norm(load, 0 * jump))

    def _at_nodes(
        self, load: LoadInTime, values: np.ndarray, slopes: np.ndarray
    ) -> tuple[list[Bound], list[np.ndarray]]:
        """Return the dual norm of the polynomials' residual at each node, and its two terms."""
        setting, grid, space = self.setting, self.setting.grid, self.setting.system.space
        norms, loads, actions = [], [], []
        for node, (value, slope) in enumerate(zip(values, slopes, strict=True)):
            stored = self._stored(setting.shift * value - slope)
            whole = Load(load.at_node(node).densities + stored.densities)
            norms.append(self._dual_norm(whole, value))
            local = setting.prover.equation.tested(setting.system.function(value))
            loads.append(whole.tested(space))
            actions.append(-grid.add_up(space, cell_nodes(space), local))
        return norms, [np.array(loads), np.array(actions)]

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


def _drift(load: Load) -> float:
    """Bound the norm of Πf - p, for a load f of densities on cells."""
    return sum(total(x.simplices.comm, x.squared_projection_errors) ** 0.5 for x in load.densities)
