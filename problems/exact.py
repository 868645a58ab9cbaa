"""The exact optima of the built-in cases.

The radial cases are built backwards: the data are a chosen source's state plus a residual whose
adjoint makes that source optimal. The others separate into eigenfunctions.
"""

from collections.abc import Callable, Iterable, Sequence
from itertools import pairwise
from math import pi, sqrt
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial, legendre
from numpy.typing import ArrayLike
from scipy.integrate import quad

__all__ = [
    "Optimum",
    "bang_bang",
    "dipole_potentials",
    "eeg",
    "head_potentials",
    "mother",
    "ring",
    "square_potentials",
    "two_rings",
]


class Optimum(NamedTuple):
    cost: float
    misfit: float
    source_norm: float


def ring() -> Optimum:
    """Return the optimum of `ring`, which is a mass of 1 on the circle r = 1/2."""
    alpha, rho = 0.01, 0.5

    def phi(r: float) -> float:
        if r < rho:
            return 6 * (3 * r - 2 * rho) / rho**3
        return 6 * (3 * r**2 - 2 * r * rho - 2 * r + rho) / ((rho - 1) ** 3 * r)

    misfit = alpha * _radial_norm(phi, [0, rho, 1])
    return Optimum(misfit**2 / 2 + alpha, misfit, 1.0)


def two_rings() -> Optimum:
    """Return the optimum of `two-rings`, which has masses of 1 and -1 on two circles."""
    phi = Polynomial([
        -103.803145551964, 2704.61264800395, -12650.7655142206, 19168.5491453959, -9118.59313362733,
    ])  # fmt: skip
    alpha, reach = 0.001, 0.9
    misfit = alpha * _radial_norm(lambda r: phi((r / reach) ** 2), [0, reach])
    return Optimum(misfit**2 / 2 + 2 * alpha, misfit, 2.0)


def bang_bang() -> Optimum:
    """Return the optimum of `bang-bang`, which is 2 on a disc and -2 on a ring around it."""
    phi, reach = Polynomial([0.0625, -0.45, 0.7875, -0.4]), 0.8
    misfit = _radial_norm(lambda r: phi((r / reach) ** 2), [0, reach])
    return Optimum(misfit**2 / 2, misfit, 2.0)


def mother() -> Optimum:
    """Return the optimum of `mother`, whose data are the state of sin(πx) sin(πy)."""
    gain = 1 / (2 * pi**2)
    return _tikhonov([(gain, gain / 2)], alpha=1e-6)


def eeg() -> Optimum:
    """Return the optimum of `eeg`, whose data are cos(θ) + cos(2θ) / 2 and a fitted constant."""
    radius, skull = 0.8, 0.1

    def gain(n: int) -> float:
        """Return the norm in the brain of the adjoint A rⁿ cos(nθ) of a unit mode on the scalp."""
        flux = n * ((skull + 1) - (skull - 1) * radius ** (2 * n)) / 2  # for A = 1
        return sqrt(radius ** (2 * n + 2) / (2 * n + 2)) / flux

    return _tikhonov([(gain(1), sqrt(pi)), (gain(2), sqrt(pi) / 2)], alpha=0.5)


def square_potentials(points: np.ndarray, position: ArrayLike) -> np.ndarray:
    """Return the potentials of a unit source in the unit square, whose sides are held at 0.

    They are sums over mirror images. Each row of images sums to a logarithm, and the rows fall off
    like exp(-2π)ⁿ.
    """
    (x, y), (a, b), rows = points.T, np.asarray(position), 2.0 * np.arange(-6, 7)[:, None]

    def row(across: np.ndarray, along: np.ndarray) -> np.ndarray:
        return np.log(np.cosh(pi * (along + rows)) - np.cos(pi * across))

    terms = row(x + a, y - b) + row(x - a, y + b) - row(x - a, y - b) - row(x + a, y + b)
    return terms.sum(axis=0) / (4 * pi)


def head_potentials(electrodes: np.ndarray, position: np.ndarray) -> np.ndarray:
    """Return the potentials of a unit source in the unit ball, up to a constant.

    A skull from the radius 0.8 to 0.9 conducts 0.1, and the rest 1.
    """
    n, gains = _layer_gains((0.8, 0.9, 1.0), (1.0, 0.1, 1.0))
    depth = np.linalg.norm(position)
    cosines = electrodes @ position / (depth * np.linalg.norm(electrodes, axis=1))
    return legendre.legval(cosines, np.append(0, gains * depth**n))


def dipole_potentials(
    electrodes: np.ndarray,
    position: ArrayLike,
    moment: ArrayLike,
    radii: Sequence[float],
    conductivities: Sequence[float],
) -> np.ndarray:
    """Return a dipole's potentials on the outermost of concentric spheres, up to a constant.

    The `radii` and `conductivities` of the layers count from the inside.
    """
    (n, gains), depth = _layer_gains(radii, conductivities), np.linalg.norm(position) / radii[-1]
    axis = np.divide(position, depth * radii[-1]) if depth else np.array([0.0, 0, 1])
    arms = electrodes / np.linalg.norm(electrodes, axis=1, keepdims=True)
    series, cosines = np.append(0, gains * depth ** (n - 1)), arms @ axis
    radial = legendre.legval(cosines, series * np.append(0, n)) * (axis @ moment)
    across = legendre.legval(cosines, legendre.legder(series)) * (
        arms @ moment - cosines * (axis @ moment)
    )
    return (radial + across) / radii[-1] ** 2


def _layer_gains(
    radii: Sequence[float], conductivities: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return n and the gains in Σ gain rⁿ Pₙ, which a unit source at the radius r gives outside."""
    n = np.arange(1, 200)
    growing, decaying = np.ones(len(n)), np.zeros(len(n))  # the parts rⁿ and r⁻ⁿ⁻¹ of a mode
    for radius, (inner, outer) in zip(
        np.divide(radii, radii[-1]), pairwise(conductivities), strict=False
    ):
        up, down = growing * radius**n, decaying / radius ** (n + 1)
        value, slope = up + down, (n * up - (n + 1) * down) * inner / outer
        growing = ((n + 1) * value + slope) / (2 * n + 1) / radius**n
        decaying = (n * value - slope) / (2 * n + 1) * radius ** (n + 1)
    return n, (2 * n + 1) / (4 * pi * conductivities[-1] * (n * growing - (n + 1) * decaying))


def _tikhonov(modes: list[tuple[float, float]], alpha: float) -> Optimum:
    """Return the L2 optimum, from pairs of a singular value and the data's coefficient."""
    misfit = sqrt(sum((alpha * g / (s**2 + alpha)) ** 2 for s, g in modes))
    norm = sqrt(sum((s * g / (s**2 + alpha)) ** 2 for s, g in modes))
    return Optimum((misfit**2 + alpha * norm**2) / 2, misfit, norm)


def _radial_norm(function: Callable[[float], float], breaks: Iterable[float]) -> float:
    parts = (quad(lambda r: 2 * pi * r * function(r) ** 2, *ends)[0] for ends in pairwise(breaks))
    return sqrt(sum(parts))
