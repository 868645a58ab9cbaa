"""A state's error at each sensor, as the product of two errors: eq. (15) of docs/certificate.md."""

from typing import NamedTuple

import numpy as np

from adaptivity.parallel import joined, summed

from ...fem.bound import Bound
from ...geometry.internals import owned
from ...observations.base import ScalarObservation
from ...physics.system import System
from ...quadrature.projection import LEBESGUE
from .enclosure import Enclosure
from .pairing import ROUNDING, at_poles, paired
from .poles import PoleField, Poles
from .proofs import Prover


class Rests(NamedTuple):
    """What each sensor's adjoint field has beside its pole, in cubics."""

    solutions: np.ndarray  # as rows
    errors: np.ndarray  # in the energy norm
    norm: Bound  # of those errors


def by_readings(state: Enclosure, observed: ScalarObservation) -> Bound | None:
    """Bound |C error| for point sensors by their adjoint fields, or return None without a proof."""
    if observed.plain is not observed:
        return (plain := by_readings(state, observed.plain)) and plain * observed.mixing_gain
    prover, diracs, comm = state.prover, observed.load(observed.ones).diracs, state.comm
    if prover is None or diracs is None or not prover.has_points:
        return None
    if state.is_singular:
        return _under_diracs(state, observed)
    if prover.has_duality:
        return None
    if (poles := Poles.at(state.system.equation, diracs.points)) is None:
        return None
    if (key := (Rests, poles)) not in state.grid.cache:
        state.grid.cache[key] = _rests(state.system, prover, poles)
    if (rests := state.grid.cache[key]) is None:
        return None
    # Each cubic meets the residual only through the solver's error and the load's quadrature.
    system, loads = state.system, state.carried.tested(state.system.space)
    action = system.diffused(owned(state.solution))
    known = np.abs(summed(comm, rests.solutions @ (loads - action)))
    known += ROUNDING * summed(comm, np.abs(rests.solutions) @ (np.abs(loads) + np.abs(action)))
    peaks = joined(comm, np.abs(rests.solutions).max(axis=1, initial=0)[None]).max(axis=0)
    ones = np.ones_like(state.polynomials)
    known += LEBESGUE * peaks * summed(comm, state.load.integral_errors(ones).sum())
    scales = joined(comm, diracs.weights)
    near = scales * (known + state.residual_at(poles)[0])
    if np.isinf(near).any():
        return None
    far = rests.norm.scaled_to(float(np.linalg.norm(scales * rests.errors))) * state.energy
    return far + at_poles(state, poles, scales).scaled_to(float(np.linalg.norm(near)))


def _under_diracs(state: Enclosure, observed: ScalarObservation) -> Bound | None:
    squares = Bound.zero(state.grid.size)
    for unit, known in zip(np.eye(len(observed.ones)), observed.apply(state.solution), strict=True):
        reading = paired(
            state, Enclosure.solving(state.system, observed.load(unit), state.prover, True)
        )
        if reading.error.assumptions:
            return None
        error = reading.error.scaled_to(reading.error.value + abs(reading.value - known))
        squares += error * error
    return squares.root()


def _rests(system: System, prover: Prover, poles: Poles) -> Rests | None:
    solutions, errors, squares = [], [], np.zeros(system.grid.size)
    for unit in np.eye(len(poles.positions)):
        if (bumps := PoleField(poles, unit).load(adjoint=True)) is None:
            return None
        rest = Enclosure.solving(system, bumps, prover, adjoint=True)
        solutions.append(owned(rest.solution).copy())
        errors.append(rest.energy.value)
        squares += rest.energy.cells * rest.energy.value
    return Rests(np.array(solutions), np.array(errors), Bound.norm(system.comm, squares))
