"""Which dual bound goes with each penalty."""

from ...discrete.discretisation import Discretisation
from ...penalties.ball import DiscreteBall
from ...penalties.base import DiscretePenalty
from ...penalties.gaussian import DiscreteGaussian
from ...penalties.h1 import DiscreteH1
from ...penalties.l2 import DiscreteL2
from ...penalties.measure import DiscreteMeasure
from ...penalties.tv import DiscreteTV
from .ball import BallDual
from .base import Dual
from .gaussian import GaussianDual
from .measure import MeasureDual
from .quadratic import H1Dual, L2Dual
from .tv import TVDual

# The class must match exactly, since a subclass may be another penalty.
DUALS: dict[type[DiscretePenalty], type[Dual]] = {
    DiscreteL2: L2Dual,
    DiscreteBall: BallDual,
    DiscreteMeasure: MeasureDual,
    DiscreteH1: H1Dual,
    DiscreteTV: TVDual,
    DiscreteGaussian: GaussianDual,
}


def dual_of(penalty: DiscretePenalty, discrete: Discretisation) -> Dual:
    """Return the dual of a penalty. One that has none gets an estimate."""
    return DUALS.get(type(penalty), Dual)(penalty, discrete)
