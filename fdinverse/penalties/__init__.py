"""The penalty R, its conjugate, its discrete sources and its solve. One file for each."""

from .ball import Ball
from .base import Penalty
from .l2 import L2
from .measure import Measure

PENALTIES: dict[str, type[Penalty]] = {kind.name: kind for kind in (L2, Ball, Measure)}

__all__ = ["L2", "PENALTIES", "Ball", "Measure", "Penalty"]
