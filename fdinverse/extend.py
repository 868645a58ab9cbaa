"""The names with which a program adds a penalty, an unknown or an equation (docs/extending.md)."""

from .forward.steady import Steady
from .optimisers.goal import Goal, Minimum
from .optimisers.program import Program
from .optimisers.tao import minimise
from .penalties.base import DiscretePenalty, discretise_penalty
from .statement.penalties import DensityPenalty
from .statement.unknown import PositiveField

__all__ = [
    "DensityPenalty",
    "DiscretePenalty",
    "Goal",
    "Minimum",
    "PositiveField",
    "Program",
    "Steady",
    "discretise_penalty",
    "minimise",
]
