"""The dual-weighted estimate of the cost's error in time, by cell and by step. Nothing is proved.

The solution's run is repeated with one more node in each step, and then with elements of the next
degree too. The two changes of the readings are the errors of time and of space (docs/time.md).
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from adaptivity.parallel import anywhere, total

from ..errors import InputError
from ..evolution.evolution import Evolution
from ..evolution.run import Run
from ..evolution.simulation import Simulation
from ..evolution.terms import Pattern
from ..evolution.trajectories import Trajectory, times_columns
from ..fem.bound import Bound
from ..fem.levels import prolongation
from ..geometry.internals import ghosted
from ..inversions.transient.base import Gradient, InTime
from ..proofs.applicability import NOT_CONVEX
from ..proofs.duals.base import ComputedAdjoint
from ..proofs.duals.choice import dual_of
from ..results.certificate import Assessment, Certificate
from .dual_weighted import curved_shares

ESTIMATED = "the errors of the mesh and of the steps are estimated, by higher degrees in both"
BETWEEN_READINGS = (
    "the history is held constant between readings: a sensor lies on the source itself, so under "
    "the l2 penalty finer ones have no optimum"
)

_SHAPES = 24  # of an error, that the indicators look at
# Noise has parts of all frequencies. If their gains fall as the square of the frequency, the one
# further node of each step shows only a quarter of what finer steps would gain.
_UNSEEN_GAIN = 4.0
_FELT = 1e-6  # of the readings: the most that a plane's rim may add to them


class Comparison:
    """A run, beside the same with finer steps (`middle`) and with finer elements too (`fine`)."""

    def __init__(self, discrete: InTime, run: Run) -> None:
        self.discrete, self.run, self.comm = discrete, (run := run.whole), discrete.comm
        own = run.simulation.evolution
        self.steps = steps = replace(own.steps, order=own.steps.order + 1)
        middle, fine = (
            Evolution(x, steps, own.values, own.factors)
            for x in (own.dynamics, discrete.enriched_dynamics)
        )
        self.middle = Run(replace(run.simulation, evolution=middle), run.drive)
        empty = Simulation.empty(fine, discrete.observer)
        self.fine = Run(empty.adapted(run.drive(fine)), run.drive)
        self._raising = prolongation(own.space, fine.space)
        self._coarse = run.trajectory.in_time(own.steps.at(steps.times))
        self._states = [x.in_space(self._raising) for x in (self._coarse, self.middle.trajectory)]
        self._states.append(self.fine.trajectory)

        readout = self.fine.simulation.readout_of(*(x.shapes for x in self._states))
        self._simulation = replace(self.fine.simulation, shared=readout)
        first, second, third = map(self._simulation.read, self._states)
        self.residual, self.of_steps, self.of_mesh = (
            readout.values - first,
            second - first,
            third - second,
        )

    def adjoint(self, vector: np.ndarray) -> Trajectory:
        """Return the adjoint of a vector of data, with the finer elements and steps."""
        simulation = self._simulation
        if not simulation.observer.has_instruments:
            simulation = simulation.holding(simulation.adjoint_loads(vector), adjoint=True)
        return simulation.adjoint(vector)

    def by_step(self, vector: np.ndarray) -> np.ndarray:
        """Return each step's part of the product of a vector of data with `of_steps`."""
        middle, count = self.middle.simulation, len(self.middle.simulation.basis)
        change = self.middle.trajectory.amplitudes[:, :count] - self._coarse.amplitudes[:, :count]
        change = Trajectory(middle.basis.shapes, change).compressed(2 * _SHAPES, self.comm)
        adjoint, products = self._middle_adjoint(vector), np.zeros(len(self.steps.times))
        for matrix, part in middle.evolution.applied(change, adjoint=False):
            tested = part.in_space(matrix).tested(adjoint.shapes, self.comm)
            products += (tested * adjoint.amplitudes).sum(axis=(1, 2))
        return self.steps.sums(products)

    def by_cell(self, vector: np.ndarray) -> np.ndarray:
        """Return each cell's part of the product of a vector of data with `of_mesh`."""
        error = self.adjoint(vector) - self._middle_adjoint(vector).in_space(self._raising)
        return self.energies(self._states[2] - self._states[1], error)

    def energies(self, state: Trajectory, adjoint: Trajectory) -> np.ndarray:
        """Return ∫ capacity ∂ₜstate adjoint + a(state, adjoint) dt on each cell."""
        evolution, cells = self._simulation.evolution, np.zeros(self.discrete.grid.size)
        state = state.compressed(_SHAPES, self.comm)
        rate = state.in_time(self.steps.derivative).amplitudes
        rate[: self.steps.order] = 0  # it holds the jump from 0 to the initial state
        shapes = ghosted(evolution.space, state.shapes)
        for parts, amplitudes in (
            (evolution.capacity, rate),
            (evolution.stiffness, state.amplitudes),
        ):
            for pattern, samples in (x for x in parts if isinstance(x.pattern, Pattern)):
                weighted, rule = evolution.signal(samples)[:, None, None] * amplitudes, pattern.rule
                partners = ghosted(evolution.space, adjoint.combined(weighted.swapaxes(1, 2)))
                images = rule.local(pattern.values, pattern.pairs) @ shapes[rule.nodes]
                cells += rule.simplices.by_cell((partners[rule.nodes] * images).sum(axis=(1, 2)))
        return cells

    def _middle_adjoint(self, vector: np.ndarray) -> Trajectory:
        shared = replace(self._simulation.readout, probes=self._lowered_probes)
        simulation = replace(self.middle.simulation, shared=shared)
        if not simulation.observer.has_instruments:
            simulation = simulation.holding(simulation.adjoint_loads(vector), adjoint=True)
        return simulation.adjoint(vector)

    @cached_property
    def _lowered_probes(self) -> np.ndarray:
        return times_columns(self._raising.copy().transpose(), self._simulation.readout.probes)


def assess_in_time(solution: Any) -> Assessment:
    discrete: InTime = solution.discrete
    found, comm = Comparison(discrete, solution.at), discrete.comm
    residual, change = found.residual, found.of_mesh + found.of_steps
    # Noise makes the product with the residual a matter of chance, which may hide an error.
    chance = solution.misfit / np.sqrt(len(residual)) * discrete.observer.has_instruments

    def margin_and_direction(part: np.ndarray) -> tuple[float, np.ndarray]:
        size, product = float(np.linalg.norm(part)), float(residual @ part)
        return size**2 / 2 + max(abs(product), chance * size / 2), np.sign(
            product
        ) * residual + part * _toward(size, chance)

    (of_mesh, across), (of_steps, along) = map(
        margin_and_direction, (found.of_mesh, found.of_steps)
    )
    state = Bound.sum(comm, np.abs(found.by_cell(across)) + 1e-300).scaled_to(1.5 * of_mesh)
    by_step = np.abs(found.by_step(along)) + 1e-300
    by_step *= 1.5 * of_steps / by_step.sum()
    gap, gap_by_step = _gaps(found, solution)
    model = _model_error(found, solution)

    first_order, margin = float(residual @ change), (of_mesh + of_steps) / 2 + model.value
    width = gap.value + gap_by_step.sum() + solution.decrease
    lower, upper = (
        solution.cost - first_order - margin - width,
        solution.cost - first_order + change @ change / 2 + margin,
    )
    is_convex = discrete.is_linear and not discrete.stated.parameters
    assumptions = [NOT_CONVEX] * (not is_convex) + [ESTIMATED]
    assumptions += [BETWEEN_READINGS] * getattr(discrete, "is_read_in_place", False)
    drift = solution.misfit * (width / (solution.cost or 1.0)) ** 0.5
    certificate = Certificate(
        lower=max(float(lower), 0.0),
        upper=float(upper),
        state_error=float(
            np.hypot(np.linalg.norm(found.of_mesh) + np.linalg.norm(found.of_steps), drift)
        ),
        assumptions=tuple(assumptions),
    )
    terms = {"state": state, "model": model * 2, "dual": gap}
    values = {name: x.value for name, x in terms.items()} | {
        "time": float((by_step + gap_by_step).sum())
    }
    return Assessment(
        certificate,
        np.sum([x.cells for x in terms.values()], axis=0),
        values,
        solution.cost,
        change=change if discrete.observer.has_instruments else None,
        step_indicators=by_step + gap_by_step,
    )


def _toward(size: float, chance: float) -> float:
    """Return the factor on a change, by which its norm counts at least as chance would count it."""
    return 0.5 + 3 * chance / (size or 1.0)


def _gaps(found: Comparison, solution: Any) -> tuple[Bound, np.ndarray]:
    """Return what a finer unknown could gain, by cell and by step."""
    discrete, steps = found.discrete, found.steps
    none = Bound.zero(discrete.grid.size), np.zeros(len(steps))
    if solution.alpha is None:
        return none
    gradient = discrete.gradients(
        solution, found.adjoint(found.residual), found.fine.simulation.evolution
    )
    cost = max(solution.cost, discrete.negligible_cost, 1e-290)

    def gap_of(given: Gradient) -> Bound:
        weight = given.carrier.support.trace(given.penalty.weight)
        adjoint = ComputedAdjoint(given.polynomials, weight, given.source, cost)
        return dual_of(given.penalty, given.carrier).estimated_gap(adjoint, solution.alpha)

    if gradient is None:
        return none
    if callable(gradient):
        return _gaps_at_nodes(found, lambda time: gap_of(gradient(time)))
    if gradient.carrier is discrete:
        return gap_of(gradient) * 1.5, none[1]
    centres = gradient.carrier.grid.corners.mean(axis=(1, 2))
    return none[0], _UNSEEN_GAIN * np.bincount(
        steps.holding(centres), gap_of(gradient).cells, len(steps)
    )


def _gaps_at_nodes(found: Comparison, gap_at: Callable[[float], Bound]) -> tuple[Bound, np.ndarray]:
    """Integrate a gap over time. At the unknown's own nodes it is that of space alone."""
    discrete: Any = found.discrete
    sums = []
    for steps in (discrete.steps, found.steps):
        whole, by_node = Bound.zero(discrete.grid.size), np.zeros(len(steps.times))
        for node in np.flatnonzero(steps.within(discrete.window)):
            whole += (gap := gap_at(steps.times[node]) * steps.weights[node])
            by_node[node] = gap.value
        sums.append((whole, steps.sums(by_node)))
    (in_space, of_space), (_, of_both) = sums
    return in_space * 1.5, _UNSEEN_GAIN * np.maximum(of_both - of_space, 0)


def _model_error(found: Comparison, solution: Any) -> Bound:
    """Return what curved sides may change. A plane whose rim matters is refused."""
    grid, comm = found.discrete.grid, found.comm
    shares, is_plane = curved_shares(grid), grid.domain.core is not None
    if not (is_plane or anywhere(comm, shares)):
        return Bound.zero(grid.size)
    if is_plane:
        readings = found.fine.simulation.readout.values - found.fine.residual
        energies = found.energies(found.fine.trajectory, found.fine.simulation.adjoint(readings))
        if total(comm, np.abs(energies[grid.exterior.any(axis=1)])) > _FELT * (readings @ readings):
            raise InputError(
                f"the readings feel the plane's rim, {np.ptp(grid.domain.bounds[:, 0]) / 2:.3g} away, "
                "so they say more of a boundary than of the site; check the units, or give the "
                "domain a shape"
            )
    if not anywhere(comm, shares):
        return Bound.zero(grid.size)
    return Bound.sum(
        comm, shares * np.abs(found.energies(found.fine.trajectory, found.adjoint(found.residual)))
    )
