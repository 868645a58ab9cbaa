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

SKETCHED = "the state's error at the sensors is estimated, from a few random sums of them"
_SUMS, _AT_ONCE = 2, 16


class Rests(NamedTuple):
    """What each sensor's adjoint field has beside its pole, in cubics."""

    solutions: np.ndarray  # as rows
    norm: Bound  # of their errors in the energy norm


def by_readings(
    state: Enclosure, observed: ScalarObservation, sketch: bool = False
) -> Bound | None:
    """Bound |C error| for point sensors by their adjoint fields, or return None without a proof.

    A `sketch` estimates what that bound would be, from a few random sums of the sensors.
    """
    if observed.plain is not observed:
        return (
            plain := by_readings(state, observed.plain, sketch)
        ) and plain * observed.mixing_gain
    prover, diracs, comm = state.prover, observed.load(observed.ones).diracs, state.comm
    if prover is None or diracs is None or not prover.has_points:
        return None
    if state.is_singular:
        return _under_diracs(state, observed)
    if prover.has_duality:
        return None
    if (poles := Poles.at(state.system.equation, diracs.points)) is None:
        return None
    scales = joined(comm, diracs.weights)
    sketch &= len(scales) > 3 * _SUMS
    if (key := (Rests, poles, sketch)) not in state.grid.cache:
        signs = np.random.default_rng(0).choice([-1, 1], (_SUMS, len(scales))) / np.sqrt(_SUMS)
        sums = scales * (signs if sketch else np.eye(len(scales)))
        state.grid.cache[key] = _rests(state.system, prover, poles, sums)
    if (rests := state.grid.cache[key]) is None:
        return None
    near = scales * state.residual_at(poles)[0]
    if not sketch:
        near += _at_rests(state, rests)
    if np.isinf(near).any():
        return None
    bound = rests.norm * state.energy
    bound += at_poles(state, poles, scales).scaled_to(float(np.linalg.norm(near)))
    return bound.assuming(SKETCHED) if sketch else bound


def _at_rests(state: Enclosure, rests: Rests) -> np.ndarray:
    """Bound the residual at each cubic, which only the solver's error and quadrature cause."""
    comm = state.comm
    system, loads = state.system, state.carried.tested(state.system.space)
    action = system.diffused(owned(state.solution))
    known = np.abs(summed(comm, rests.solutions @ (loads - action)))
    known += ROUNDING * summed(comm, np.abs(rests.solutions) @ (np.abs(loads) + np.abs(action)))
    peaks = joined(comm, np.abs(rests.solutions).max(axis=1, initial=0)[None]).max(axis=0)
    ones = np.ones_like(state.polynomials)
    return known + LEBESGUE * peaks * summed(comm, state.load.integral_errors(ones).sum())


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


def _rests(system: System, prover: Prover, poles: Poles, sums: np.ndarray) -> Rests | None:
    """Return the rests for each row of weights on the sensors."""
    solutions, squares = [], np.zeros(system.grid.size)
    for some in np.split(sums, range(_AT_ONCE, len(sums), _AT_ONCE)):
        loads = [*filter(None, (PoleField(poles, x).load(adjoint=True) for x in some))]
        if len(loads) < len(some):
            return None
        found = system.adjoints(np.transpose([x.tested(system.space) for x in loads]))
        for load, values in zip(loads, found.T, strict=True):
            rest = Enclosure(system, load, system.function(values), prover, adjoint=True)
            solutions.append(owned(rest.solution).copy())
            squares += rest.energy.cells * rest.energy.value
    return Rests(np.array(solutions), Bound.norm(system.comm, squares))
