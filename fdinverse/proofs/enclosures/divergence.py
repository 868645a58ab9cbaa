"""A field z on the source's place with a given divergence, for the dual of a gradient's norm."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from adaptivity.parallel import largest, smallest, summed

from ...fem.linears import Linears
from ...geometry.simplices import Simplices
from .constants import is_convex, unit_ball


@dataclass(frozen=True, eq=False)
class DualField:
    """A Raviart-Thomas field z with no flow through the rim, so that ∫ z·∇u = ∫ density u."""

    support: Simplices
    outflows: np.ndarray  # through the side opposite each corner

    @classmethod
    def near(
        cls, sides: Linears, means: np.ndarray, density: np.ndarray, shares: np.ndarray
    ) -> "DualField":
        """Return a field that has these means and this density, if they solve Crouzeix-Raviart.

        What is left at a side joins the density of the simplices there, by their `shares`.
        """
        outflows = np.einsum("sj,sij->si", means, sides.slopes)
        outflows -= density[:, None] / (sides.support.dim + 1)
        outflows *= sides.support.volumes[:, None]
        return cls(sides.support, outflows - shares * sides.at(sides.added(outflows)))

    @property
    def density(self) -> np.ndarray:
        """The density -div z on each simplex."""
        return -self.outflows.sum(axis=1) / self.support.volumes

    @cached_property
    def at_corners(self) -> np.ndarray:
        corners, scales = self.support.corners, self.support.dim * self.support.volumes
        arms = corners[:, :, None] - corners[:, None]
        return np.einsum("si,sjix->sjx", self.outflows / scales[:, None], arms)


def diameters(simplices: Simplices) -> np.ndarray:
    corners = simplices.corners
    return np.linalg.norm(corners[:, :, None] - corners[:, None], axis=3).max(axis=(1, 2))


def sobolev_constant(support: Simplices) -> float:
    """Return c with |u - its mean| <= c TV(u) in L^(d/(d-1)), by eq. (19).

    It is infinite for a place in several pieces.
    """
    sides, dim, grid = Linears.crouzeix_raviart(support), support.dim, support.grid
    if not sides.is_connected:
        return np.inf
    if dim == 1:
        return 1.0

    def of_convex(rims: np.ndarray | float, sizes: np.ndarray | float) -> float:
        """Return the constant of a convex set, from dim over its inner radius and its diameter."""
        trace = largest(support.comm, rims * sizes) * (1 / 2 + 1 / dim)
        return (1 + trace) / (dim * unit_ball(dim) ** (1 / dim))

    sizes = diameters(support)
    steps = largest(support.comm, sizes / (dim * support.volumes)) * support.volume ** (1 - 1 / dim)
    constant = of_convex(np.linalg.norm(sides.slopes, axis=2).sum(axis=1), sizes) + steps / 2
    if support.are_facets:
        return constant
    inside = support.mask[:, None] * np.ones(dim + 1)
    rim = Simplices(grid, (inside > 0) & (grid.both_sides(inside) < 1.5))
    if is_convex(rim, support.volume):
        size = float(np.linalg.norm(np.ptp(support.bounds, axis=0)))
        centre = (
            summed(support.comm, support.volumes @ support.corners.mean(axis=1)) / support.volume
        )
        radius = smallest(support.comm, ((rim.corners[:, 0] - centre) * rim.normals).sum(axis=1))
        return min(constant, of_convex(dim / radius, size))
    return constant
