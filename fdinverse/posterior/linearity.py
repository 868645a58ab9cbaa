"""The test of a linearisation, on draws that go through the true model.

What the true model reads beyond the linear one would move the fit. If that moves a quantity by a
fair part of its deviation, then the deviation is refuted.
"""

from collections.abc import Callable, Sequence

import numpy as np

from ..errors import NotConverged
from .laplace import Laplace
from .quantities import Quantities

DRAWS = 24
LIMIT = 0.4  # deviations, as a root mean square. Two deviations then still hold 93% of the truth.
_MOST_LOST = 2  # draws that leave the parameters' bounds, or for which the model has no solution
_OF_WEIGHTS = 0.5  # a spread of 1 in the logarithm of the draws' weights counts as this error


def linearisation_error(
    laplace: Laplace, quantities: Sequence[Quantities], nodes: np.ndarray, poll: Callable[[], None]
) -> float:
    """Return the largest error of any quantity, or the typical one of the field at some nodes.

    It counts in deviations, and is infinite if the draws do not even fit the model.
    """
    joint, noise, origin = laplace.joint, laplace.noise, laplace.joint.point
    gradients = np.hstack([*(x.gradients for x in quantities), laplace.units(nodes)])
    seen = laplace.transposed_root(gradients)
    count, errors, log_weights = seen.shape[1] - len(nodes), [], []
    for point in laplace.draws(DRAWS, np.random.default_rng(0)).T:
        poll()
        try:
            if not joint.allows(point):
                continue
            linear = joint.residual - joint.apply(point - origin)
            excess = joint.residual_at(point) - linear
            own = [
                0 * x.known if x.are_explicit else x.at(point) - x.linearised(point, origin)
                for x in quantities
            ]
        except NotConverged:
            continue
        move = laplace.transposed_root(joint.adjoint(excess)) / noise**2
        errors.append(np.concatenate([*own, np.zeros(len(nodes))]) + move @ seen)
        unmoved = joint.inner(excess, excess + 2 * joint.residual) / noise**2 - move @ move
        log_weights.append(unmoved / 2)
    if len(errors) < DRAWS - _MOST_LOST or not np.isfinite(errors).all():
        return np.inf
    rounding = 1e-9 * np.concatenate([*(np.abs(x.known) for x in quantities), 0 * nodes])
    shares = np.mean(np.square(errors), axis=0) / (np.square(seen).sum(axis=0) + rounding**2 + 1e-300)
    # No move undoes a bend away from the readings' tangent. A few parameters feel that too.
    rest = shares[count:].mean() if len(nodes) else np.var(log_weights) * _OF_WEIGHTS**2
    return float(np.sqrt(max(shares[:count].max(initial=0), rest)))
