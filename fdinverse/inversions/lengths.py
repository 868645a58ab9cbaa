"""How the lengths of a resistivity's smooth penalty change from place to place."""

import numpy as np

from adaptivity.parallel import total

from ..geometry.simplices import Simplices
from ..penalties.h1 import DiscreteH1

DEFAULT_LENGTH = 3.0  # in diameters of the surveyed part: so long that the prior hardly pulls
_FLAT = 6.0  # the horizontal length over the vertical one, beside the electrodes
_ONSET = 0.01  # of the survey's extent: the distance within which that ratio grows by 1
_STEEP = 0.05  # of the typical slope: the penalty yields to steeper ones


def with_layers_beyond(lengths: np.ndarray, cells: Simplices, electrodes: np.ndarray) -> np.ndarray:
    """Raise the horizontal lengths beside the electrodes, so that layers go on there."""
    domain, centres = cells.grid.domain, cells.corners.mean(axis=1)[:, :-1]
    plan = electrodes[(electrodes == electrodes.clip(*domain.box)).all(axis=1), :-1]
    nearest = centres.clip(plan.min(axis=0), plan.max(axis=0))
    beyond = np.linalg.norm(centres - nearest, axis=1, keepdims=True) / domain.extent
    # Far away the ratio falls again, since the mesh is too coarse for layers there.
    least = lengths[:, -1:] * np.minimum(1 + beyond / _ONSET, _FLAT) / (1 + beyond)
    return np.hstack([np.maximum(lengths[:, :-1], least * (beyond > 0)), lengths[:, -1:]])


def yielding_at_edges(smooth: DiscreteH1, values: np.ndarray) -> np.ndarray:
    """Return factors on the lengths that make a steep slope cost its size, not its square."""
    slopes = np.linalg.norm(smooth.lengths * smooth.space.elements.gradient(values), axis=1)
    energies = smooth.support.volumes * slopes**2
    typical = total(smooth.comm, energies * slopes) / (total(smooth.comm, energies) or 1.0)
    return (1 + (slopes / (_STEEP * typical or 1.0)) ** 2) ** -0.25
