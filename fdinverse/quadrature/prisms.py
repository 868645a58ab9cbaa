"""The projection of a function of place and time, on the products of simplices and steps."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from ..functions.envelope_rules import envelope_of, has_envelope
from ..functions.expression import TIME, Coordinate, Expression, Variable
from ..functions.piecewise import Piecewise
from ..geometry import bernstein
from ..geometry.internals import quadrature

ORDER = 5  # of the polynomials in time, which are quartics
_INSET = 1e-12  # of the times' size: a jump at a knot is kept out of the steps beside it


class OnPrisms(NamedTuple):
    """The computed projection p of g. The bounds are root mean squares, by step and simplex."""

    polynomials: np.ndarray  # by step, Gauss node, simplex and coefficient
    least: np.ndarray  # of g - p
    most: np.ndarray
    lags: np.ndarray  # of what p leaves of g's projection in place alone
    drifts: np.ndarray  # of Πg - p


def on_prisms(graph: Expression, corners: np.ndarray, steps: np.ndarray) -> OnPrisms | None:
    """Project onto cubics times quartics, given the two ends of each step; None without bounds."""
    axes, dim = corners.shape[2], corners.shape[1] - 1
    graph = graph.substituted(
        {Variable(TIME): Expression(Coordinate(axes), degree=1, axes=axes + 1)}
    )
    if not has_envelope(graph) or any(isinstance(x.function, Piecewise) for x in graph.nodes):
        return None
    (points, shares), (roots, weights) = quadrature(dim, 14), legendre.leggauss(8)
    basis, weights = bernstein.basis(points), weights / 2
    in_space = np.linalg.solve(bernstein.mass(dim), basis * shares).T
    fine, own = (legendre.legvander(x, ORDER - 1) for x in (roots, legendre.leggauss(ORDER)[0]))
    in_time = (2 * np.arange(ORDER)[:, None] + 1) * fine.T * weights
    places, found = (points @ corners).reshape(-1, axes), []
    for start, end in steps:
        times = start + (end - start) * (roots + 1) / 2
        values = [np.broadcast_to(graph(_with_time(places, x)), len(places)) for x in times]
        given = np.reshape(values, (len(times), len(corners), len(points)))
        level = given[:1, :, :1]  # an offset costs no digits
        cubics = (given - level) @ in_space
        modes = np.tensordot(in_time, cubics, 1)
        fitted = np.tensordot(fine, modes, 1)
        sizes = np.sqrt(weights @ (np.square(given - level - fitted @ basis) @ shares))
        behind = cubics - fitted
        lags = np.sqrt(np.abs(weights @ bernstein.mean_product(behind, behind, dim)))
        # The rule is exact for the squares of degree 7, and for degree 11 times the projections.
        fine_gap, gap = 2 * _distances(graph, corners, start, end)
        bounds = sizes - gap, sizes + gap, lags + gap, fine_gap
        found.append((np.tensordot(own, modes, 1) + level, *np.maximum(bounds, 0)))
    return OnPrisms(*map(np.array, zip(*found, strict=True)))


def _distances(graph: Expression, corners: np.ndarray, start: float, end: float) -> np.ndarray:
    """Bound g's distances from the degrees 11 and 7; at a step's very ends, in L2 alone."""

    def within(inset: float) -> tuple[np.ndarray, np.ndarray]:
        prisms = np.hstack([_with_time(corners, x) for x in (start + inset, end - inset)])
        found = envelope_of(graph, prisms)
        return np.array([found.distance(11), found.distance(7)]), found.high - found.low

    with np.errstate(all="ignore"):
        (distances, spans), inset = within(0.0), _INSET * max(abs(start), abs(end))
        if (distances[0] > 0.1 * spans).any() and 1e3 * inset < end - start:
            ends = spans * np.sqrt(2 * inset / (end - start))
            distances = np.fmin(distances, within(inset)[0] + ends)
    return distances


def _with_time(points: np.ndarray, time: float) -> np.ndarray:
    return np.concatenate([points, np.full((*points.shape[:-1], 1), time)], axis=-1)
