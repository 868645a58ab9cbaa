"""The prior's deviation and length, and the noise, under which the data are most probable."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .information import Modes

INDIFFERENT = 0.03  # a gain in the evidence's logarithm for which nothing is changed
_DECISIVE = 5.4  # a gain that one more free number brings by chance once in a thousand times
_RATIOS = np.geomspace(1, 1e14, 1_400)  # of the strongest signal's variance over the noise's
_FEWEST = 5  # readings from which a noise level or a deviation is estimated
_STEP, _MOST_STEPS = 0.2, 8  # in the length's logarithm


class Scales(NamedTuple):
    """The prior's deviation, and that of the noise along one direction. None is not yet known."""

    deviation: float | None
    noise: float | None


class Choice(NamedTuple):
    deviation: float
    noise: float
    evidence: float  # its logarithm, up to a constant
    is_faintest: bool = False  # whether the data would rather have no signal at all

    @property
    def ratio(self) -> float:
        return (self.deviation / self.noise) ** 2


def log_evidence(
    modes: Modes, deviation: np.ndarray | float, noise: np.ndarray | float
) -> np.ndarray:
    """Return the logarithm of the data's probability density, up to a constant."""
    signal, error = np.square(deviation), np.square(noise)
    variances = np.multiply.outer(signal, modes.variances) + np.expand_dims(error, -1)
    of_modes = (np.log(variances) + modes.values**2 / variances).sum(axis=-1)
    others = modes.freedom - len(modes.variances)
    return -(of_modes + others * np.log(error) + modes.rest / error) / 2


def best_scales(modes: Modes, given: Scales) -> Choice:
    """Complete the given scales. A given noise is raised if the data are far too rough for it.

    The deviation would else grow without end, to explain the errors of a coarse mesh or of a
    sigma that is too small.
    """
    choice = _completed(modes, given)
    if given.noise and not given.deviation and modes.freedom >= _FEWEST:
        free = _completed(modes, Scales(None, None))
        if free.noise > given.noise and free.evidence - _DECISIVE > choice.evidence:
            return free._replace(evidence=free.evidence - _DECISIVE)
    return choice


def _completed(modes: Modes, given: Scales) -> Choice:
    """Return the scales with the most evidence.

    No deviation is chosen that the data could not have seen, since they say nothing for it. And
    where ever less noise gains next to nothing, the largest such noise is chosen.
    """
    deviation, noise = given
    if deviation and noise:
        return Choice(deviation, noise, float(log_evidence(modes, deviation, noise)))
    if not len(modes.variances) or (noise is None and modes.freedom < _FEWEST):
        raise InputError(
            "the readings are too few, or see too little of the unknown, to choose the prior's "
            "deviation or the noise; give deviation and data.sigma"
        )
    ratios = _RATIOS / modes.variances.max()
    if deviation:
        ratios = np.append(1e-6 * ratios[:600], ratios)
        noises = deviation / np.sqrt(ratios)
    elif noise:
        noises = np.full(len(ratios), noise)
    else:
        shrunk = (modes.values**2 / (1 + np.outer(ratios, modes.variances))).sum(axis=1)
        noises = np.sqrt((shrunk + modes.rest) / modes.freedom).clip(1e-150)
    evidences = log_evidence(modes, noises * np.sqrt(ratios), noises)
    best = int(evidences.argmax())
    if noise is None and evidences[-1] > evidences[best] - INDIFFERENT:
        best = int((evidences > evidences[best] - INDIFFERENT).argmax())
    chosen = float(noises[best] * np.sqrt(ratios[best])), float(noises[best])
    return Choice(
        deviation or chosen[0], chosen[1], float(evidences[best]), not (best or deviation)
    )


def best_length(
    choice_at: Callable[[float], Choice], start: float, ends: tuple[float, float], scans: bool
) -> tuple[float, Choice]:
    """Climb from a length to the best one between two ends. One that `scans` looks around first."""
    low, high = np.log(np.divide(ends, start))

    @cache
    def at(step: float) -> Choice:
        return choice_at(start * float(np.exp(step)))

    def height(step: float) -> float:
        return at(step).evidence

    best = max([float(np.clip(0, low, high)), *np.linspace(low, high, 4 * scans)], key=height)
    for _ in range(_MOST_STEPS):
        below, above = height(best - _STEP), height(best + _STEP)
        slope, bend = (above - below) / (2 * _STEP), (2 * height(best) - above - below) / _STEP**2
        move = np.clip(slope / max(bend, abs(slope), 1e-300), low - best, high - best)
        if move * (slope - max(bend, 0) * move / 2) < INDIFFERENT:
            break
        options = (best + move * share for share in (1, 0.3))
        if (better := next((x for x in options if height(x) > height(best)), None)) is None:
            break
        best = better
    return start * float(np.exp(best)), at(best)
