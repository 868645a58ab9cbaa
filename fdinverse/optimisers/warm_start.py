"""What one solve tells the next, which may have another mesh or another alpha."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from adaptivity.parallel import anywhere, largest, total

from ..geometry.simplices import Simplices, carried
from .cones import Cones, Iterate
from .program import Program

_SMOOTH = 100.0  # the least relative complementarity that is kept, times the state's unknowns


class Carried(NamedTuple):
    """A program's variables as mean densities on the simplices, with a column for each sign."""

    support: Simplices
    means: np.ndarray

    @classmethod
    def of(cls, program: Program, x: np.ndarray) -> "Carried":
        space = program.model.space
        return cls(space.support, np.transpose([*map(space.means, program.by_sign(x))]))

    def onto(self, program: Program) -> np.ndarray:
        space = program.model.space
        means = carried(self.support, self.means, space.support)
        return np.concatenate([*map(space.from_means, means.T)])


@dataclass(frozen=True)
class WarmStart:
    """Points from which the next solve starts.

    The minimiser starts the active-set method. It is far from the central path, so the
    interior-point method starts from an earlier iterate.
    """

    minimiser: Carried | None = None
    iterate: Carried | None = None
    complementarity: float = 0.0  # of that iterate

    def with_minimiser(self, program: Program, x: np.ndarray) -> "WarmStart":
        return (
            replace(self, minimiser=Carried.of(program, x)) if program.suits_active_sets else self
        )

    def with_iterate(self, program: Program, iterate: Iterate, cost: float) -> "WarmStart":
        """Keep an iterate if it is smooth enough to be carried to a finer mesh.

        Between two bounds, a carried start costs more iterations than it saves.
        """
        gap = iterate.complementarity
        if len(program.bounds) != 1 or gap <= _SMOOTH / program.model.state_size * cost:
            return self
        return replace(self, iterate=Carried.of(program, iterate.x), complementarity=gap)

    def active_set_start(self, program: Program) -> np.ndarray | None:
        """Return the last minimiser, with 0 for what an interior point leaves near its bound."""
        if self.minimiser is None or not program.suits_active_sets:
            return None
        x = self.minimiser.onto(program)
        return x * (x > 1e-4 * largest(program.comm, x))

    def interior_start(self, program: Program, centre: np.ndarray) -> Iterate:
        """Return an iterate whose multipliers match its gradient, plus a share of its gap."""
        comm, room = program.comm, program.slacks(centre)
        if not program.bounds:
            return Iterate(centre, [], comm)
        x, gap = centre, 0.0
        if self.iterate is not None:
            moved = self.iterate.onto(program)
            moved = program.balanced(moved + 1e-9 * (centre - moved))
            if not anywhere(comm, program.slacks(moved) <= 0):
                x, gap = moved, self.complementarity
        slacks, (cost, gradient) = program.slacks(x), program(x)
        gradient = program.with_multiplier(gradient, 0.0, slacks.min(axis=0) ** 2 / program.volumes)
        outwards = program.directions * gradient
        if gap:
            gap = max(gap, program.gap(x, cost, gradient))
        else:
            gap = total(comm, room * np.abs(outwards)) or program.model.zero_cost or 1.0
        multipliers = np.maximum(outwards, 0) + gap * program.shares / np.minimum(slacks, room)
        pairs = zip(slacks[:, :, None], multipliers[:, :, None], strict=True)
        return Iterate(x, [Cones(*pair, program.shares) for pair in pairs], comm)
