"""What is asked of an optimiser."""

from collections.abc import Callable
from dataclasses import dataclass, field

from ..statement.settings import INTERIOR_POINT
from .start import WarmStart


@dataclass(frozen=True)
class Goal:
    """Stop when the duality gap is at most `tolerance * max(cost, floor)`."""

    tolerance: float = 1e-6
    floor: float = 0.0
    optimiser: str = INTERIOR_POINT
    poll: Callable[[], None] = lambda: None  # called at each iteration; may raise
    reached: Callable[[float], None] = lambda _: None  # is told the last gap over the wanted one
    warm_start: WarmStart = field(default_factory=WarmStart)  # shared by the meshes of one alpha

    def gap(self, cost: float) -> float:
        return self.tolerance * max(cost, self.floor)
