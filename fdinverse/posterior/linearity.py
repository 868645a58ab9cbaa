"""The test of a linearisation, on draws that go through the true model.

What the true model reads beyond the linear one would move the fit. If that moves a quantity by a
fair part of its deviation, then the deviation is refuted.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from ..errors import NotConverged
from .laplace import Laplace
from .quantities import Quantities

LIMIT = 0.25  # deviations, as a root mean square
OF_PARAMETERS = 0.15  # the limit without a field, since a valley's far end can widen a deviation
_DRAWS = 24
_MOST_LOST = 1  # draws that leave the parameters' bounds, or for which the model has no solution


class Excess(NamedTuple):
    """What the true model gives beyond the linear one, for one draw."""

    of_quantities: np.ndarray
    move: np.ndarray  # of the fit, as white noise
    of_cost: float  # that no move undoes, in the logarithm of the density


def linearisation_error(
    laplace: Laplace, quantities: Sequence[Quantities], nodes: np.ndarray, poll: Callable[[], None]
) -> float:
    """Return the largest error of any quantity, or the typical one of the field at some nodes.

    It counts in deviations, and is infinite if the draws do not even fit the model.
    """
    found = []
    # Each coordinate takes each quantile once, so that no draw of chance spares the tails.
    quantiles = np.tile(ndtri((np.arange(_DRAWS) + 0.5) / _DRAWS), (laplace.size, 1))
    noise = np.random.default_rng(0).permuted(quantiles / quantiles[0].std(), axis=1)
    for point in laplace.mean + laplace.root(noise).T:
        poll()
        with suppress(NotConverged):
            found += [_excess(laplace, quantities, point)] if laplace.joint.allows(point) else []
    if len(found) < _DRAWS - _MOST_LOST:
        return np.inf
    own, moves, costs = map(np.array, zip(*found, strict=True))
    seen = laplace.transposed_root(np.hstack([x.gradients for x in quantities]))
    rounding = 1e-9 * np.abs(np.concatenate([x.known for x in quantities])) + 1e-150
    deviations = np.linalg.norm(seen, axis=0) + rounding
    if len(nodes):
        at_nodes = laplace.transposed_root(laplace.units(nodes))
        errors = [*((own + moves @ seen) / deviations).T]
        errors.append(moves @ at_nodes / np.linalg.norm(at_nodes, axis=0))
    else:
        # A few parameters may lie in a bent valley, which goes on where no draw does. So each sign
        # of a bend counts, even if the signs cancel.
        errors = [*(own / deviations).T, moves, (costs - costs.mean()) / 2]
    sizes = [np.sqrt(np.square(x).mean()) for x in errors]
    return float(np.nan_to_num(sizes, nan=np.inf, posinf=np.inf).max())


def _excess(laplace: Laplace, quantities: Sequence[Quantities], point: np.ndarray) -> Excess:
    joint, variance, origin = laplace.joint, laplace.noise**2, laplace.joint.point
    excess = joint.residual_at(point) - joint.residual + joint.apply(point - origin)
    own = [
        0 * x.known if x.are_explicit else x.at(point) - x.linearised(point, origin)
        for x in quantities
    ]
    move = laplace.transposed_root(joint.adjoint(excess)) / variance
    square = joint.inner(excess, excess + 2 * joint.residual) / variance
    return Excess(np.concatenate(own), move, (square - move @ move) / 2)
