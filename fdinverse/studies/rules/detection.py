"""The alpha at which total variation draws no inclusion that the noise alone could suggest.

An inclusion grows while the data pull on it harder than alpha times its perimeter. So we let drawn
errors pull on many balls, and take the alpha that keeps all of them faint (docs/coefficients.md).
"""

import numpy as np

from adaptivity.parallel import joined, summed

from ...errors import InputError
from ...inversions.base import DiscreteProblem
from ...penalties.tv import DiscreteTV
from ...statement.settings import DETECTION, Settings
from ..trial import Trial, Trials
from .base import Rule

_DRAWS, _SURE = 60, 0.95  # of the errors, and the share of them that must leave no inclusion
_CENTRES = 200
_RADII = 0.04 * 1.4 ** np.arange(7)  # in diameters of the domain
_TOLERANCE = 0.3  # the default; a finer mesh moves the rims of inclusions by less than the noise
_FAINT = 0.025  # the largest change of the logarithm that the noise may cause


class Detection(Rule):
    noise: float

    def __init__(self, settings: Settings, noise: float) -> None:
        super().__init__(settings, None)
        self.noise, self.tolerance = noise, settings.tolerance or _TOLERANCE

    def choose(self, trials: Trials) -> Trial:
        if self.alpha is None:
            deviation = self.noise / trials.discrete.problem.data.independent**0.5
            self.alpha = deviation * _strongest_pull(trials.discrete, _FAINT / deviation)
        return trials.assessed(self.alpha)


def _strongest_pull(discrete: DiscreteProblem, faint: float) -> float:
    """Return the pull on a `faint` ball over its perimeter, that errors of size 1 seldom exceed."""
    penalty, model, comm = discrete.penalty, discrete.model, discrete.comm
    if discrete.is_linear or not isinstance(penalty, DiscreteTV):
        raise InputError(f'the rule "{DETECTION}" needs a coefficient with the tv penalty')
    elements, corners = penalty.space.elements, penalty.support.corners
    nodes = np.transpose([elements.added(x) / elements.counts for x in np.moveaxis(corners, 2, 0)])
    random = np.random.default_rng(0)
    loads = [model.adjoint(discrete.random_errors(model.residual, random)) for _ in range(_DRAWS)]
    radii, strongest = _RADII * discrete.grid.domain.diameter, np.zeros(_DRAWS)
    for centre in _spread_out(joined(comm, nodes)):
        at_nodes, at_corners = (
            1.0 * (np.linalg.norm(x - centre, axis=-1)[..., None] < radii) for x in (nodes, corners)
        )
        slopes = np.linalg.norm(elements.slopes.mT @ at_corners, axis=1)
        perimeters = summed(comm, penalty.prices @ slopes)
        pulls = summed(comm, loads @ at_nodes)
        # The data's own stiffness, which is the variance of the pull, holds a faint ball back.
        excess = np.abs(pulls) - faint * np.mean(pulls**2, axis=0)
        strongest = np.maximum(
            strongest, (excess / np.where(perimeters > 0, perimeters, np.inf)).max(axis=1)
        )
    return float(np.quantile(strongest, _SURE))


def _spread_out(points: np.ndarray) -> list[np.ndarray]:
    """Return some of the points, each as far as can be from those before it."""
    chosen: list[np.ndarray] = []
    distances = np.linalg.norm(points - points.min(axis=0), axis=1) + 1e-300
    while len(chosen) < _CENTRES and distances.any():
        chosen.append(points[distances.argmax()])
        distances = np.minimum(distances, np.linalg.norm(points - chosen[-1], axis=1))
    return chosen
