"""The names with which a program adds a penalty or an unknown.

docs/extending.md has a whole example of each.
"""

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
    "discretise_penalty",
    "minimise",
]
