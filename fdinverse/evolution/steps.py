"""Discontinuous polynomials in time. A signal is the array of its values at their nodes."""

from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from mpi4py import MPI
from numpy.polynomial import legendre
from scipy.sparse import csr_array, diags_array, eye_array, kron

from adaptivity import dorfler

_ORDER = 3.0  # the power of a step's length with which its error falls


class Reference(NamedTuple):
    """The step from 0 to 1, with Gauss's nodes.

    The derivative of a signal y is `derivative @ y - inflow * (the last step's end)`, so it counts
    the jump at the step's start. That makes the scheme the discontinuous Galerkin method.
    """

    nodes: np.ndarray
    weights: np.ndarray
    to_legendre: np.ndarray
    derivative: np.ndarray
    inflow: np.ndarray
    end: np.ndarray  # gives the value at 1


@cache
def reference(order: int) -> Reference:
    roots, weights = legendre.leggauss(order)
    to_legendre = np.linalg.inv(legendre.legvander(roots, order - 1))
    start, end = legendre.legvander([-1, 1], order - 1) @ to_legendre
    slopes = 2 * legendre.legval(roots, legendre.legder(to_legendre)).T
    inflow = start / (weights / 2)
    derivative = slopes + np.outer(inflow, start)
    return Reference((roots + 1) / 2, weights / 2, to_legendre, derivative, inflow, end)


@dataclass(frozen=True, eq=False)
class Steps:
    """The steps between the `knots`, each with `order` nodes.

    The given functions of time are smooth between the `kinks`, which need not be knots.
    """

    knots: np.ndarray
    order: int = 3
    kinks: np.ndarray = field(default_factory=lambda: np.empty(0))

    def __len__(self) -> int:
        return len(self.knots) - 1

    @property
    def reference(self) -> Reference:
        return reference(self.order)

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.diff(self.knots)

    @cached_property
    def times(self) -> np.ndarray:
        """The time of each node."""
        return (self.knots[:-1, None] + np.outer(self.lengths, self.reference.nodes)).ravel()

    @cached_property
    def weights(self) -> np.ndarray:
        """The weight of each node in an integral over time."""
        return np.outer(self.lengths, self.reference.weights).ravel()

    @cached_property
    def derivative(self) -> csr_array:
        """The matrix that gives the derivative of a signal which is 0 before the start."""
        own, count = self.reference, len(self)
        within = kron(eye_array(count), own.derivative)
        across = kron(eye_array(count, k=-1), np.outer(own.inflow, own.end))
        return csr_array(diags_array(1 / self.lengths.repeat(self.order)) @ (within - across))

    @cached_property
    def impulse(self) -> np.ndarray:
        """The signal of a unit impulse at the start."""
        return np.pad(self.reference.inflow / self.lengths[0], (0, len(self.times) - self.order))

    def holding(self, times: np.ndarray, after: bool = False) -> np.ndarray:
        """Return the step of each time. A knot belongs to the step before it, or `after` it."""
        rounding = 16 * np.spacing(np.abs(times)) * (1 if after else -1)
        return (np.searchsorted(self.knots, times + rounding) - 1).clip(0, len(self) - 1)

    def at(self, times: np.ndarray, after: bool = False) -> csr_array:
        """Return the matrix that gives a signal's values at these times."""
        steps, order = self.holding(times, after), self.order
        shares = (times - self.knots[steps]) / self.lengths[steps]
        entries = legendre.legvander(2 * shares - 1, order - 1) @ self.reference.to_legendre
        columns = order * steps[:, None] + np.arange(order)
        arrays = entries.ravel(), columns.ravel(), order * np.arange(len(times) + 1)
        return csr_array(arrays, (len(times), len(self.times)))

    def within(self, window: tuple[float, float]) -> np.ndarray:
        """Return which nodes lie between two times."""
        return (window[0] < self.times) & (self.times < window[1])

    def sums(self, at_nodes: np.ndarray) -> np.ndarray:
        """Add up the nodes of each step."""
        return at_nodes.reshape(len(self), self.order).sum(axis=1)

    @cached_property
    def samples(self) -> "Steps":
        """Steps whose nodes integrate a given function of time, also across its kinks."""
        return Steps(np.union1d(self.knots, self.kinks), self.order + 1)

    @cached_property
    def projection(self) -> csr_array:
        """The matrix that turns a function's values at the `samples` into the nearest signal."""
        tested = self.at(self.samples.times).T @ diags_array(self.samples.weights)
        return csr_array(diags_array(1 / self.weights) @ tested)

    def with_knots(self, times: np.ndarray) -> "Steps":
        """Return steps that also end at these times, but for those within rounding of a knot."""
        knots = self.knots
        times = times[(knots[0] < times) & (times < knots[-1])]
        gaps = np.abs(times - knots[self.holding(times)[:, None] + [0, 1]].T).min(axis=0)
        return replace(self, knots=np.union1d(knots, times[gaps > 1e-10 * np.ptp(knots)]))

    def refined(self, indicators: np.ndarray, reduction: float, growth: float) -> "Steps":
        """Halve the steps with the largest errors, until their sum should fall by the `reduction`.

        The number of steps grows at most by the factor `growth`.
        """
        return self.halved(dorfler(indicators, reduction, growth, 1, MPI.COMM_SELF, _ORDER))

    def halved(self, levels: np.ndarray | int) -> "Steps":
        """Return the steps with each halved so many times."""
        positions = np.append(0, np.cumsum(2 ** np.broadcast_to(levels, len(self))))
        return replace(self, knots=np.interp(np.arange(positions[-1] + 1), positions, self.knots))
