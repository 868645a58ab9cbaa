"""What the user knows of the source and of the noise, on one mesh."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adaptivity.parallel import anywhere, largest

from ...discrete.discretisation import Discretisation
from ...fem.load import Diracs, Load
from ...geometry.internals import as_function
from ...geometry.points import Points, distances_to, locate
from ...geometry.simplices import Simplices
from ...unknowns.limits import Limits, as_cubics
from .functional import Functional


class Relaxation(NamedTuple):
    """Knowledge that is set aside. That admits more sources, so every bound still holds."""

    # Larger bounds are dropped, since a proof multiplies the mesh's error by the largest.
    largest_bound: float = np.inf
    # Only an image's mean counts. Its multiplier has no steps between pixels for a mesh to resolve.
    only_level: bool = False


@dataclass(frozen=True, eq=False)
class Admissible:
    """The admissible sources: `base` + `signs` x with 0 <= x <= `caps`, and a misfit
    <= `radius`.
    """

    discrete: Discretisation
    radius: float
    positions: np.ndarray  # of all questions' points
    relaxation: Relaxation

    @cached_property
    def limits(self) -> Limits:
        limits = Limits.of(self.discrete.problem.penalty, self.discrete.support)
        return limits.without_beyond(self.relaxation.largest_bound)

    @cached_property
    def signs(self) -> np.ndarray:
        return np.where(np.isfinite(self.limits.low.below[:, 0]), 1.0, -1.0)

    @cached_property
    def base(self) -> np.ndarray:
        """The bound from which x is measured, as cubics."""
        return as_cubics(
            np.where(self.signs[:, None] > 0, self.limits.low.below, self.limits.high.above)
        )

    @cached_property
    def caps(self) -> np.ndarray:
        return (self.limits.high.above - self.limits.low.below).max(axis=1)

    @cached_property
    def open(self) -> np.ndarray:
        """The simplices on which x has no cap."""
        return np.isinf(self.caps)

    @cached_property
    def height(self) -> float:
        """The largest finite bound."""
        ends = np.abs([self.limits.low.below, self.limits.high.above])
        return max(largest(self.discrete.comm, ends[np.isfinite(ends)]), 0.0)

    @cached_property
    def sign(self) -> float | None:
        """The direction in which the source is unbounded: 0 if in neither, and None if in both."""
        comm = self.discrete.comm
        rises = anywhere(comm, np.isinf(self.limits.high.above))
        falls = anywhere(comm, np.isinf(self.limits.low.below))
        return None if rises and falls else float(rises) - falls

    def hides_mass(self, mask: np.ndarray) -> bool:
        """Return whether these simplices touch a Dirichlet side, next to which no
        source is seen.
        """
        grid, space = self.discrete.grid, self.discrete.grid.space("CG", 1)
        fixed = as_function(space, ~self.discrete.equation.free(space))
        return anywhere(grid.comm, self.discrete.support.trace(fixed)[mask] > 0.5)

    def are_poles(self, positions: np.ndarray, mask: np.ndarray) -> np.ndarray:
        """Return whether a source on these simplices can make the state at each
        position infinite.
        """
        grid, support = self.discrete.grid, self.discrete.support
        near = distances_to(Simplices(grid, support.spread(mask) > 0), positions)
        return (near <= 1e-9 * grid.domain.extent) & (grid.dim > 1)

    def load(self, functional: Functional, multiplier: np.ndarray) -> Load:
        """Return the functional's part on the state, less C* multiplier."""
        seen, own = self.discrete.observed.load(-multiplier), functional.density
        densities = seen.densities + (() if own is None else (own,))
        weights = functional.weights[self._own_points.numbers]
        if seen.diracs is None and not functional.weights.any():
            return Load(densities, noisy=seen.noisy)
        weights = weights if seen.diracs is None else np.append(seen.diracs.weights, weights)
        return Load(densities, Diracs(self._all_points, weights), seen.noisy)

    @cached_property
    def _own_points(self) -> Points:
        return locate(self.discrete.grid, self.positions)

    @cached_property
    def _all_points(self) -> Points:
        """The sensors and the questions' points in one list, so that all loads share
        their poles.
        """
        observed = self.discrete.observed
        sensors = observed.load(observed.ones).diracs
        parts = [*([sensors.points] if sensors else []), self._own_points]
        arrays = zip(*((x.numbers, x.cells, x.barycentric) for x in parts), strict=True)
        return Points(self.discrete.grid, *map(np.concatenate, arrays))
