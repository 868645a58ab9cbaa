"""A first smooth fit that chooses its own alpha at each step, and that wrong rows do not bend.

This is Occam's inversion (Constable, Parker and Constable, 1987). It takes about as many
Gauss-Newton steps as one alpha would. docs/resistivity.md gives the choice of alpha.
"""

import logging
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from firedrake import Function

from adaptivity.parallel import total

from ..fem import matrices
from ..forward.base import Linearisation, LinearStep
from ..forward.electrodes import ElectrodeState
from ..geometry.simplices import Simplices
from ..optimisers.gauss_newton import gauss_newton
from ..optimisers.spectrum import Spectrum
from ..penalties.h1 import DiscreteH1
from .lengths import yielding_at_edges
from .nonlinear import proposal_of
from .trust import Trust

CHI_SQUARED = 0.8, 1.1  # the range of the aim, wherever the data allow that
_PRICE = 2.0  # of a degree of freedom, in variances
_CAUTION = 1.2  # each degree of freedom counts so many times in cross-validation
_GAIN = 30.0  # the most by which one step may aim to lower the squared misfit
_MOST_STEPS, _FREE_STEPS = 30, 12  # alpha may only fall in the first of them
_SETTLED = 1e-2  # of the cost
_QUIET = 2.0  # seconds, after which each step is logged
_ALPHAS = 10 ** np.linspace(1, -12, 521)  # over the largest eigenvalue


@dataclass(frozen=True)
class Sketch:
    """The fit. `surprises` say by how many deviations the other rows mispredict each row."""

    log: Function
    support: Simplices  # on which that lives
    yielding: np.ndarray  # the factor on the penalty's lengths on each of those simplices
    pull: float  # the rate at which half the squared misfit falls, as the fit grows by a factor
    chi_squared: float  # of the rows that it trusts, if their variance is known
    surprises: np.ndarray


def sketched(
    at: ElectrodeState, smooth: DiscreteH1, variance: float | None, yields: bool
) -> Sketch:
    """Fit from a linearisation on. If the penalty `yields`, it does so at edges."""
    space, began, alpha = smooth.space, time.perf_counter(), 0.0
    trust = Trust.first(at.forward.comparison, variance, at.residual)
    for step in range(_MOST_STEPS):
        yielding, weights = yielding_at_edges(smooth, at.values * yields), trust.weights
        penalty, count = space.elements.matrix(smooth.scaled(yielding).local), weights @ weights
        data = weights * (at.residual + at.apply(at.values))
        spectrum = Spectrum(at.jacobian * weights, penalty, data)
        least = np.square(weights * at.residual).sum() / _GAIN
        chosen, predictor = _chosen(spectrum, count, variance, least)
        alpha = chosen if step < _FREE_STEPS else max(chosen, alpha)
        cost, target = _Cost(weights, penalty, alpha), spectrum.minimiser(alpha)
        closest = at.residual - at.apply(spectrum.minimiser(predictor) - at.values)
        earlier, trust = trust, trust.renewed(closest, spectrum.leverages(predictor))
        decrease = cost.at(at) - cost.of(target, at.residual - at.apply(target - at.values))
        is_settled = decrease < _SETTLED * cost.at(at) + 1e-20 * count * (variance or 0.0)
        if is_settled and trust.is_like(earlier):
            break
        at = _towards(at, target, cost, decrease)
        if variance and time.perf_counter() - began > _QUIET:
            chi_squared = np.square(weights * at.residual).sum() / count / variance
            logging.getLogger(__name__).info(f"First fit, step {step + 1}: χ² is {chi_squared:.3g}")
    values = target if is_settled else at.values
    aim = float(spectrum.misfits(np.array(alpha))) / count / (variance or 1.0)
    pull = 2 * cost.of(values, 0 * weights)
    return Sketch(space.source(values), space.support, yielding, pull, aim, trust.surprises)


class _Cost(NamedTuple):
    """The cost of one step, whose penalty is alpha u·S u / 2."""

    weights: np.ndarray
    penalty: matrices.Matrix
    alpha: float

    def at(self, point: Linearisation) -> float:
        return self.of(point.values, point.residual)

    def of(self, values: np.ndarray, residual: np.ndarray) -> float:
        square = total(
            self.penalty.comm.tompi4py(), values * matrices.multiply(self.penalty, values)
        )
        return float(np.square(self.weights * residual).sum() + self.alpha * square) / 2


def _towards(at: Linearisation, target: np.ndarray, cost: _Cost, decrease: float) -> Any:
    """Take as much of a step as lowers the cost."""
    change = target - at.values
    way = LinearStep(
        target, 0.0, lambda: at.residual, lambda x: at.forward.at(at.values + x * change)
    )
    proposal = proposal_of(at, way, decrease, False)
    return gauss_newton(at, cost.at, lambda *_: proposal, 1).point


def _chosen(spectrum: Spectrum, count: float, variance: float | None, least: float) -> list[float]:
    """Return the alpha of the fit, and that which predicts best. Neither fits closer than `least`.

    The fit is the best predictor's, moved into the range of chi². But it never comes closer than
    cross-validation allows for that, since it would then follow only noise.
    """
    alphas = spectrum.values[-1] * _ALPHAS
    misfits, freedoms = spectrum.misfits(alphas), spectrum.freedoms(alphas)
    spare = np.maximum(count - _CAUTION * freedoms, 1e-9)
    aim = best = validated = misfits[(misfits / spare**2).argmin()]
    if variance is not None:
        best = misfits[(misfits + _PRICE * variance * freedoms).argmin()]
        low, high = np.multiply(CHI_SQUARED, count * variance)
        aim = max(np.clip(best, low, high), validated * (validated > high))
    aims = np.maximum([aim, min(aim, max(best, validated))], least)
    return np.exp(np.interp(aims, misfits[::-1], np.log(alphas[::-1]))).tolist()
