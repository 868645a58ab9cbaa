"""How well the other readings predict each one, which checks the prior against the data."""

import numpy as np

from .laplace import Laplace

_MOST_READINGS, _MOST_SOLVES = 2_000, 500  # under a sketch, each reading takes a solve


def surprises(laplace: Laplace) -> np.ndarray | None:
    """Return each reading less its prediction from all others, in deviations of that difference.

    It is None for a field, and for very many readings.
    """
    joint, data = laplace.joint, laplace.joint.problem.data
    most = _MOST_SOLVES if laplace.information.sketch else _MOST_READINGS
    if joint.penalty is None or not 1 < data.count == joint.residual.size <= most:
        return None
    residual = joint.residual - joint.apply(laplace.mean - joint.point)
    # The directions in which the weighted data move when one reading changes.
    units = [joint.discrete.without_level(x) for x in data.decorrelated(np.eye(data.count)).T]
    seen = laplace.deviations(np.transpose([*map(joint.adjoint, units)]))
    spare = np.square(units).sum(axis=1) * laplace.noise**2 - seen**2
    return units @ residual / np.sqrt(spare.clip(1e-12 * laplace.noise**2))
