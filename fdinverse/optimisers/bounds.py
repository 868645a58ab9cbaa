"""The bounds of a program's unknowns, made from the user's bounds."""

import numpy as np

from adaptivity.parallel import anywhere, largest, total

from ..errors import InputError
from ..physics.nullspace import NullSpace
from ..unknowns.base import UnknownSpace
from ..unknowns.limits import Limits
from .program import Values

_FAR = 1e5  # times a typical source: what stands in where a bound is infinite in some regions


def roomy_bounds(
    space: UnknownSpace, limits: Limits, size: float, balance: NullSpace
) -> tuple[Values, Values, Values]:
    """Return a lower and an upper bound with room between them, and a balanced centre.

    Each bound is either infinite, or an array that is finite throughout.
    """
    comm, (lower, upper) = space.comm, limits.inner(space)
    scale = max(largest(comm, np.abs(np.clip(0, lower, upper))), size)
    low, high = np.maximum(lower, -_FAR * scale), np.minimum(upper, _FAR * scale)
    high = np.maximum(high, low + 1e-10 * (np.abs(low) + size))
    margin = np.minimum((high - low) / 2, size)
    centre = np.clip(0, low + margin, high - margin)
    if balance.dimension:
        centre = _balanced(space, balance, centre, low, high)
    pairs = (lower, low, -np.inf), (upper, high, np.inf)
    low, high = (y if anywhere(comm, np.isfinite(x)) else z for x, y, z in pairs)
    return low, high, centre


def _balanced(
    space: UnknownSpace, balance: NullSpace, centre: np.ndarray, low: np.ndarray, high: np.ndarray
) -> np.ndarray:
    masses = space.masses
    excess = balance.excess(masses * centre)
    room = (low if excess > 0 else high) - centre
    if not abs(excess) < abs(reach := total(space.comm, masses * room)):
        raise InputError(
            "with Neumann conditions all round, no source within the bounds balances the flux: "
            f"its total misses by {abs(excess) - abs(reach):.3g}; widen the bounds, or lower alpha"
        )
    return centre - room * excess / reach
