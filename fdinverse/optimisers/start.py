"""Where the interior-point method starts: at the centre, or where it passed on the last mesh."""

import numpy as np

from adaptivity.parallel import total

from ..geometry.carry import carried
from ..geometry.simplices import Simplices
from .program import Program

_SMOOTH = 100.0  # the least relative complementarity, times the number of vertices


class Waypoint:
    """The last iterate that the barrier keeps smooth enough to be carried to a finer mesh.

    The solution itself is no good start: it lies on its bounds, far from the central path.
    """

    def __init__(self) -> None:
        self._passed: tuple[Simplices, np.ndarray, float] | None = None

    def note(self, program: Program, x: np.ndarray, complementarity: float, cost: float) -> None:
        unknowns = program.forward.unknowns
        if len(program.bounds) != 1:  # between two bounds, a carried start costs iterations
            return
        if complementarity > _SMOOTH / program.forward.system.space.dim() * cost:
            self._passed = unknowns.support, unknowns.means(x), complementarity

    def start(self, program: Program, centre: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A point, and multipliers that are what its derivative asks for, plus its gap's share."""
        forward, wide = program.forward, program.slacks(centre)
        if not len(wide):
            return centre, wide
        x, gap = self._carried(program, centre)
        slacks, (cost, slope) = program.slacks(x), program(x)
        slope = program.with_multiplier(
            slope, 0.0, slacks.min(axis=0) ** 2 / forward.unknowns.sizes
        )
        pushes = program.directions * slope
        if gap:
            gap = max(gap, program.gap(x, cost, slope))
        else:
            gap = total(forward.comm, wide * np.abs(pushes)) or forward.zero_cost or 1.0
        return x, np.maximum(pushes, 0) + gap * program.shares / np.minimum(slacks, wide)

    def _carried(self, program: Program, centre: np.ndarray) -> tuple[np.ndarray, float]:
        """The point with its complementarity; the centre and 0 if none is feasible."""
        if self._passed is None:
            return centre, 0.0
        (support, means, gap), unknowns = self._passed, program.forward.unknowns
        x = unknowns.from_means(carried(support, means, unknowns.support))
        x = program.balanced(x + 1e-9 * (centre - x))
        return (centre, 0.0) if total(program.forward.comm, program.slacks(x) <= 0) else (x, gap)
