"""A first smooth fit that chooses its own alpha at each step, and that wrong rows do not bend.

This is Occam's inversion (Constable, Parker and Constable, 1987). It takes about as many
Gauss-Newton steps as one alpha would. docs/resistivity.md gives the choice of alpha.
"""

import logging
import time
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from firedrake import Function

from adaptivity.parallel import largest, total

from ..fem import matrices
from ..forward.base import LinearStep
from ..geometry.simplices import Simplices
from ..optimisers.gauss_newton import Proposal, gauss_newton
from ..optimisers.spectrum import Spectrum
from ..penalties.h1 import DiscreteH1
from .nonlinear import LONGEST, shortened

CHI_SQUARED = 0.8, 1.1  # the range of the aim, wherever the data allow that
DOUBTFUL = 4.0  # deviations of its prediction, beyond which a row loses weight
_PRICE = 2.0  # of a degree of freedom, in variances
_CAUTION = 1.2  # each degree of freedom counts so many times in cross-validation
_GAIN = 30.0  # the most by which one step may aim to lower the squared misfit
_STEEP = 0.1  # of the typical slope: the penalty yields to steeper ones
_MOST_STEPS, _FREE_STEPS = 30, 12  # alpha may only fall in the first of them
_SETTLED = 1e-2  # of the cost
_QUIET = 2.0  # seconds, after which each step is logged
_ALPHAS = 10 ** np.linspace(1, -12, 521)  # over the largest eigenvalue
_MEDIAN_SIZE = 0.6745  # of a normal error, in deviations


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
    at: Any, smooth: DiscreteH1, used: np.ndarray, variance: float | None, yields: bool
) -> Sketch:
    """Fit the `used` rows from a linearisation on. If the penalty `yields`, it does so at edges."""
    comm, began, alpha = at.forward.space.comm, time.perf_counter(), 0.0
    scale = DOUBTFUL * _spread(at.residual[used], variance)
    trust = used * np.sqrt(scale / np.maximum(np.abs(at.residual), scale))
    for step in range(_MOST_STEPS):
        yielding = _yielding(smooth, at.values * yields)
        penalty = smooth.space.elements.matrix(smooth.scaled(yielding).local)
        count, misfit = trust @ trust, np.square(trust * at.residual).sum()
        spectrum = Spectrum(
            at.jacobian * trust, penalty, trust * (at.residual + at.apply(at.values))
        )
        least = alpha if step >= _FREE_STEPS else 0.0
        alpha, predictor = _chosen(spectrum, count, variance, misfit / _GAIN)
        alpha = max(alpha, least)
        cost_of = partial(_cost, trust, penalty, alpha)
        change = (target := spectrum.minimiser(alpha)) - at.values
        left = at.residual - at.apply(change)
        promised = (np.square(trust * left).sum() + alpha * _square(penalty, target)) / 2
        decrease = cost_of(at) - promised
        closest = at.residual - at.apply(spectrum.minimiser(predictor) - at.values)
        surprises = _surprises(closest, trust, spectrum.leverages(predictor), used, variance)
        renewed = used * (DOUBTFUL / np.maximum(surprises, DOUBTFUL)) ** 2
        is_settled = decrease < _SETTLED * cost_of(at) + 1e-20 * len(used) * (variance or 0.0)
        if is_settled and np.abs(renewed - trust).max() < 0.3:
            break
        way = LinearStep(target, 0.0, lambda: left, partial(_moved, at, change))  # noqa: B023
        longest = LONGEST / max(largest(comm, np.abs(change)), LONGEST)
        proposal = Proposal(decrease, is_settled, partial(shortened, at, way, decrease), longest)
        at, trust = gauss_newton(at, cost_of, lambda *_, x=proposal: x, 1).point, renewed
        if variance and time.perf_counter() - began > _QUIET:
            chi_squared = np.square(trust * at.residual).sum() / (trust @ trust) / variance
            logging.getLogger(__name__).info(f"First fit, step {step + 1}: χ² is {chi_squared:.3g}")
    aim = float(spectrum.misfits(np.array(alpha))) / count / (variance or 1.0)
    space = at.forward.space
    pull = alpha * _square(penalty, target)
    return Sketch(
        space.source(target if is_settled else at.values),
        space.support,
        yielding,
        pull,
        aim,
        surprises,
    )


def _yielding(smooth: DiscreteH1, values: np.ndarray) -> np.ndarray:
    """Return factors on the lengths that make a steep slope cost its size, not its square."""
    slopes = np.linalg.norm(smooth.lengths * smooth.space.elements.gradient(values), axis=1)
    energies = smooth.support.volumes * slopes**2
    typical = total(smooth.comm, energies * slopes) / (total(smooth.comm, energies) or 1.0)
    return (1 + (slopes / (_STEEP * typical or 1.0)) ** 2) ** -0.25


def _chosen(spectrum: Spectrum, count: float, variance: float | None, least: float) -> np.ndarray:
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
    return np.exp(np.interp(aims, misfits[::-1], np.log(alphas[::-1])))


def _surprises(
    left: np.ndarray,
    trust: np.ndarray,
    leverages: np.ndarray,
    used: np.ndarray,
    variance: float | None,
) -> np.ndarray:
    """Return the error of each row's prediction by the others, in deviations of that prediction."""
    rest = np.maximum(1 - leverages, 1e-9)
    spreads = np.sqrt(1 + leverages / rest / np.maximum(trust, 1e-9) ** 2)
    errors = used * np.abs(left) / rest / spreads
    return errors / _spread(errors[used], variance)


def _spread(errors: np.ndarray, variance: float | None) -> float:
    """Return the deviation that most errors show, or the stated one if that is more."""
    return max(float(np.median(np.abs(errors))) / _MEDIAN_SIZE, (variance or 1e-280) ** 0.5)


def _square(penalty: matrices.Matrix, values: np.ndarray) -> float:
    return total(penalty.comm.tompi4py(), values * matrices.multiply(penalty, values))


def _cost(trust: np.ndarray, penalty: matrices.Matrix, alpha: float, at: Any) -> float:
    return float(np.square(trust * at.residual).sum() + alpha * _square(penalty, at.values)) / 2


def _moved(at: Any, change: np.ndarray, share: float) -> Any:
    return at.forward.at(at.values + share * change)
