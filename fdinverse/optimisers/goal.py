"""What is asked of an optimiser."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ..statement.settings import INTERIOR_POINT
from .program import Program
from .start import WarmStart

_ROUNDING = 1e-14  # of the zero source's cost: smaller gaps cannot be told from 0


@dataclass(frozen=True)
class Goal:
    """Stop when the duality gap is at most `tolerance * max(cost, floor)`."""

    tolerance: float = 1e-6
    floor: float = 0.0
    optimiser: str = INTERIOR_POINT
    poll: Callable[[], None] = lambda: None  # called at each iteration; may raise
    reached: Callable[[float], None] = lambda _: None  # is told the last gap over the wanted one
    warm_start: WarmStart = field(default_factory=WarmStart)  # shared by the meshes of one alpha

    def gap(self, cost: float, program: Program) -> float:
        return max(self.tolerance * max(cost, self.floor), _ROUNDING * program.forward.zero_cost)
