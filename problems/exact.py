"""The exact optima of the built-in cases.

The radial cases are built backwards: the data are a chosen source's state plus a residual whose
adjoint makes that source optimal. The others separate into eigenfunctions.
"""

from collections.abc import Callable, Iterable
from itertools import pairwise
from math import pi, sqrt
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial, legendre
from scipy.integrate import quad

__all__ = ["Optimum", "bang_bang", "eeg", "head_potentials", "mother", "ring", "two_rings"]


class Optimum(NamedTuple):
    cost: float
    misfit: float
    source_norm: float


def ring() -> Optimum:
    """A mass of 1 on the circle r = 1/2."""
    alpha, rho = 0.01, 0.5

    def phi(r: float) -> float:
        if r < rho:
            return 6 * (3 * r - 2 * rho) / rho**3
        return 6 * (3 * r**2 - 2 * r * rho - 2 * r + rho) / ((rho - 1) ** 3 * r)

    misfit = alpha * _radial_norm(phi, [0, rho, 1])
    return Optimum(misfit**2 / 2 + alpha, misfit, 1.0)


def two_rings() -> Optimum:
    """Masses of 1 and -1 on two circles."""
    phi = Polynomial([
        -103.803145551964, 2704.61264800395, -12650.7655142206, 19168.5491453959, -9118.59313362733,
    ])  # fmt: skip
    alpha, reach = 0.001, 0.9
    misfit = alpha * _radial_norm(lambda r: phi((r / reach) ** 2), [0, reach])
    return Optimum(misfit**2 / 2 + 2 * alpha, misfit, 2.0)


def bang_bang() -> Optimum:
    """A density of 2 on a disc, and of -2 on a ring around it."""
    phi, reach = Polynomial([0.0625, -0.45, 0.7875, -0.4]), 0.8
    misfit = _radial_norm(lambda r: phi((r / reach) ** 2), [0, reach])
    return Optimum(misfit**2 / 2, misfit, 2.0)


def mother() -> Optimum:
    """The state of sin(πx) sin(πy), whose norm is 1/2."""
    gain = 1 / (2 * pi**2)
    return _tikhonov([(gain, gain / 2)], alpha=1e-6)


def eeg() -> Optimum:
    """The data's modes cos(θ) and cos(2θ) / 2; their constant is fitted."""
    radius, skull = 0.8, 0.1

    def gain(n: int) -> float:
        """The norm in the brain of the adjoint A rⁿ cos(nθ), for a unit mode on the scalp."""
        flux = n * ((skull + 1) - (skull - 1) * radius ** (2 * n)) / 2  # for A = 1
        return sqrt(radius ** (2 * n + 2) / (2 * n + 2)) / flux

    return _tikhonov([(gain(1), sqrt(pi)), (gain(2), sqrt(pi) / 2)], alpha=0.5)


def head_potentials(electrodes: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Of a unit source in the layered head, up to a constant, by its Legendre series."""
    n, depth = np.arange(1, 80), np.linalg.norm(position)
    growing, decaying = np.ones(len(n)), np.zeros(len(n))  # the parts rⁿ and r⁻ⁿ⁻¹ of a mode
    for radius, inner, outer in ((0.8, 1.0, 0.1), (0.9, 0.1, 1.0)):
        up, down = growing * radius**n, decaying / radius ** (n + 1)
        value, slope = up + down, (n * up - (n + 1) * down) * inner / outer
        growing = ((n + 1) * value + slope) / (2 * n + 1) / radius**n
        decaying = (n * value - slope) / (2 * n + 1) * radius ** (n + 1)
    series = (2 * n + 1) / (4 * pi) * depth**n / (n * growing - (n + 1) * decaying)
    cosines = electrodes @ position / (depth * np.linalg.norm(electrodes, axis=1))
    return legendre.legval(cosines, np.append(0, series))


def _tikhonov(modes: list[tuple[float, float]], alpha: float) -> Optimum:
    """From each singular value with the data's coefficient."""
    misfit = sqrt(sum((alpha * g / (s**2 + alpha)) ** 2 for s, g in modes))
    norm = sqrt(sum((s * g / (s**2 + alpha)) ** 2 for s, g in modes))
    return Optimum((misfit**2 + alpha * norm**2) / 2, misfit, norm)


def _radial_norm(function: Callable[[float], float], breaks: Iterable[float]) -> float:
    parts = (quad(lambda r: 2 * pi * r * function(r) ** 2, *ends)[0] for ends in pairwise(breaks))
    return sqrt(sum(parts))
