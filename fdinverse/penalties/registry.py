"""The class that puts each penalty on a mesh."""

from ..statement.penalties import L2, Ball, Measure, Penalty
from .ball import DiscreteBall
from .base import DiscretePenalty
from .l2 import DiscreteL2
from .measure import DiscreteMeasure

PENALTIES: dict[type[Penalty], type[DiscretePenalty]] = {
    L2: DiscreteL2,
    Ball: DiscreteBall,
    Measure: DiscreteMeasure,
}
