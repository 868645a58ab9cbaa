"""States in time that have a formula, and the truths behind the examples in time."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad, quad_vec
from scipy.special import exp1

History = Callable[[np.ndarray], np.ndarray]

AQUIFER = {"T": 280.0, "S": 6e-4, "c": 900.0}  # of the example pumping-test


def theis(
    distance: ArrayLike, time: ArrayLike, transmissivity: float, storage: float
) -> np.ndarray:
    """Return the state around a well of the strength 1, which starts at the time 0."""
    argument = np.square(distance) * storage / (4 * transmissivity * np.maximum(time, 1e-300))
    return exp1(argument) / (4 * np.pi * transmissivity)


@np.vectorize
def hantush(
    distance: float, time: float, transmissivity: float, storage: float, resistance: float
) -> float:
    """Return the same under a leaky layer."""
    start = distance**2 * storage / (4 * transmissivity * time)
    leak = distance**2 / (4 * transmissivity * resistance)
    well = quad(lambda x: np.exp(-np.exp(x) - leak * np.exp(-x)), np.log(start), 6, epsrel=1e-10)[0]
    return well / (4 * np.pi * transmissivity)


def burner(times: np.ndarray) -> np.ndarray:
    """Return the flux of the example heat-flux: a burner that is lit, turned down and put out."""
    return np.select([times < 10, times < 35, times < 60], [0, 1.5e5, 0.6e5], 0.0)


def slab(
    depths: np.ndarray,
    times: np.ndarray,
    flux: History,
    thickness: float,
    conductivity: float,
    capacity: float,
) -> np.ndarray:
    """Return the rise of an insulated slab by time and depth, under a flux into its face.

    The times must be evenly spaced from one step on. The flux is constant on a 20th of each step.
    """
    waves, step = np.pi * np.arange(1, 300) / thickness, times[0] / 20
    rates, shapes = conductivity / capacity * waves**2, np.cos(np.outer(waves, depths))
    decays, heat, modes, rises = np.exp(-rates * step), 0.0, np.zeros(len(waves)), []
    for values in flux(step * (np.arange(20 * len(times)) + 0.5)).reshape(-1, 20):
        for value in values:
            heat, modes = heat + step * value, decays * modes + (1 - decays) / rates * value
        rises.append((heat + 2 * modes @ shapes) / (capacity * thickness))
    return np.array(rises)


def release(times: np.ndarray) -> np.ndarray:
    """Return the rate of the example spill: a slow leak that is found, and a second accident."""
    return 40 * np.exp(-(((times - 45) / 18) ** 2)) + 70 * np.exp(-(((times - 110) / 9) ** 2))


def plume(
    arms: np.ndarray, times: np.ndarray, rate: History, along: float, across: float, speed: float
) -> np.ndarray:
    """Return the concentration on a plane by time, and by these `arms` from a point source."""

    def arriving(lag: float) -> np.ndarray:
        squares = (arms[:, 0] - speed * lag) ** 2 / along + arms[:, 1] ** 2 / across
        cloud = np.exp(-squares / (4 * lag)) / (4 * np.pi * lag * np.sqrt(along * across))
        return np.outer(rate(times - lag) * (lag < times), cloud)

    return quad_vec(arriving, 0, times.max(), epsrel=1e-7)[0]
