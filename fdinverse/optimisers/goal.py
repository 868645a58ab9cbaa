"""What an optimiser is told: where it may start, and when to stop."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from adaptivity.parallel import largest, total

from ..geometry.simplices import Simplices, carried
from ..statement.settings import INTERIOR_POINT
from .program import Program

_ROUNDING = 1e-14  # of the zero source's cost: smaller gaps cannot be told from 0
_SMOOTH = 100.0  # the least relative complementarity, times the number of vertices


class WarmStart:
    """What the last solve tells the next, which may have another mesh or another alpha."""

    def __init__(self) -> None:
        self._kept: tuple[Simplices, np.ndarray, float] | None = None
        self._minimiser: tuple[Simplices, np.ndarray] | None = None

    def forget_path(self) -> None:
        """The central path of one alpha is no start for a distant one."""
        self._kept = None

    def remember_minimiser(self, program: Program, x: np.ndarray) -> None:
        if program.suits_active_sets:
            sources = program.forward.sources
            self._minimiser = sources.support, sources.means(x[0])[:, None]

    def last_minimiser(self, program: Program) -> np.ndarray | None:
        """With 0 for what an interior point leaves on its bound."""
        if self._minimiser is None or not program.suits_active_sets:
            return None
        sources = program.forward.sources
        x = sources.from_means(carried(*self._minimiser, sources.support)[:, 0])[None]
        return x * (x > 1e-4 * largest(sources.comm, x))

    def remember(
        self, program: Program, x: np.ndarray, complementarity: float, cost: float
    ) -> None:
        """Keep the last interior point that is smooth enough to be carried to a finer mesh.

        The minimiser is no start for that method: it lies on its bounds, far from the central path.
        """
        sources = program.forward.sources
        if len(program.bounds) != 1:  # between two bounds, a carried start costs iterations
            return
        if complementarity > _SMOOTH / program.forward.system.space.dim() * cost:
            self._kept = sources.support, np.transpose([*map(sources.means, x)]), complementarity

    def start(self, program: Program, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A point with multipliers, which match its derivative and add a share of its gap."""
        forward, room = program.forward, program.slacks(centre)
        if not len(room):
            return centre, room
        x, gap = self._carried(program, centre)
        slacks, (cost, slope) = program.slacks(x), program(x)
        weights = slacks.min(axis=0) ** 2 / forward.sources.volumes
        slope = program.with_multiplier(slope, 0.0, weights)
        outwards = program.directions * slope
        if gap:
            gap = max(gap, program.gap(x, cost, slope))
        else:
            gap = total(forward.comm, room * np.abs(outwards)) or forward.zero_cost or 1.0
        return x, np.maximum(outwards, 0) + gap * program.shares / np.minimum(slacks, room)

    def _carried(self, program: Program, centre: np.ndarray) -> tuple[np.ndarray, float]:
        """The point with its complementarity; the centre and 0 if none is feasible."""
        if self._kept is None:
            return centre, 0.0
        (support, means, gap), sources = self._kept, program.forward.sources
        x = np.array([*map(sources.from_means, carried(support, means, sources.support).T)])
        x = program.balanced(x + 1e-9 * (centre - x))
        return (centre, 0.0) if total(program.forward.comm, program.slacks(x) <= 0) else (x, gap)


@dataclass(frozen=True)
class Goal:
    """Stop when the duality gap is at most `tolerance * max(cost, floor)`."""

    tolerance: float = 1e-6
    floor: float = 0.0
    optimiser: str = INTERIOR_POINT
    poll: Callable[[], None] = lambda: None  # called at each iteration; may raise
    reached: Callable[[float], None] = lambda _: None  # is told the last gap over the wanted one
    warm_start: WarmStart = field(default_factory=WarmStart)  # shared by the solves of a run

    def gap(self, cost: float, program: Program) -> float:
        return max(self.tolerance * max(cost, self.floor), _ROUNDING * program.forward.zero_cost)
