"""The class that puts each penalty on a mesh."""

from ..statement.penalties import H1, L2, TV, Ball, Measure, Penalty
from .ball import DiscreteBall
from .base import DiscretePenalty
from .h1 import DiscreteH1
from .l2 import DiscreteL2
from .measure import DiscreteMeasure
from .tv import DiscreteTV

PENALTIES: dict[type[Penalty], type[DiscretePenalty]] = {
    L2: DiscreteL2,
    Ball: DiscreteBall,
    Measure: DiscreteMeasure,
    H1: DiscreteH1,
    TV: DiscreteTV,
}
