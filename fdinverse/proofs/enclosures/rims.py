"""How far a round Dirichlet rim moves a solution: "Round rims" in docs/certificate.md."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adaptivity.mesh.labels import tagged_facets
from adaptivity.mesh.spheres import Sphere
from adaptivity.parallel import anywhere, largest, smallest, total

from ...fem.bound import Bound
from ...fem.load import Load
from ...functions.coefficients import Coefficient
from ...geometry.points import closest_on
from ...geometry.simplices import Simplices
from ...physics.equation import Equation
from ...quadrature.extremes import range_beside
from ...statement.models import ByRegion
from ...statement.places import parts_of
from .constants import green, unit_ball

NO_COLLAR = "the effect of a curved rim is estimated: a point or a load lies too close to it"
_ROUNDING = 2e-9  # of the radius: how far the true rim may lie from the sphere
_DEPTHS = 0.5 * 0.6 ** np.arange(12)  # of the collars that are tried, as shares of the room


class Approximate(NamedTuple):
    """What is known of the exact solution on the mesh's own domain."""

    load: Load
    cubics: np.ndarray
    error: float  # of the cubics, in the L2 norm
    lifted: bool  # whether it has the model's Dirichlet values, and not 0
    beyond: float  # the largest density of the true load off the mesh


@dataclass(frozen=True, eq=False)
class Rim:
    """A whole circle or sphere with one Dirichlet `value`, and the facets that stand for it."""

    equation: Equation
    sphere: Sphere
    facets: Simplices
    value: float
    is_hole: bool

    @classmethod
    def of(cls, equation: Equation, sphere: Sphere) -> "Rim | None":
        grid, comm = equation.grid, equation.grid.comm
        facets = Simplices(grid, tagged_facets(grid.mesh, sphere.tags))
        sides = [x for x in equation.sides if anywhere(comm, x.facets.mask & facets.mask)]
        if anywhere(comm, facets.mask & ~equation.dirichlet):
            return None
        if any(x.condition.value.degree != 0 for x in sides):
            return None
        values = {x.condition.value(np.zeros((1, grid.dim)))[0] for x in sides}
        outwards = ((facets.corners[:, 0] - sphere.centre) * facets.normals).sum(axis=1) > 0
        if len(values) > 1 or anywhere(comm, outwards) == anywhere(comm, ~outwards):
            return None
        rim = cls(equation, sphere, facets, values.pop(), not anywhere(comm, outwards))
        return rim if rim.room > 2 * rim.gap else None

    @cached_property
    def _radii(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the largest distance from the centre, of each facet and its sliver."""
        near, far = self._distances(self.facets.corners)
        radius = self.sphere.radius
        slack = _ROUNDING * radius + 32 * np.spacing(np.abs(self.sphere.centre).max())
        return np.minimum(near, radius) - slack, np.maximum(far, radius) + slack

    @cached_property
    def _band(self) -> tuple[float, float]:
        """The radii between which both the true rim and the facets lie."""
        return smallest(self.facets.comm, self._radii[0]), largest(self.facets.comm, self._radii[1])

    @property
    def gap(self) -> float:
        return self._band[1] - self._band[0]

    @cached_property
    def room(self) -> float:
        """The depth of the nearest other side, or jump of the diffusion."""
        walls = Simplices(self.equation.grid, self.equation.walls & ~self.facets.mask)
        return min(smallest(walls.comm, self._depths_of(walls.corners)), self._band[0])

    @cached_property
    def depths(self) -> np.ndarray:
        """At most the depth of each cell, counted from the far side of the band."""
        corners = self.equation.grid.corners
        if not self.is_hole:
            return self._band[1] - np.linalg.norm(corners - self.sphere.centre, axis=2).max(axis=1)
        return self._depths_of(corners)

    @cached_property
    def cells(self) -> Simplices:
        """The cells that meet the band."""
        return Simplices(self.equation.grid, self.depths <= self.gap)

    @cached_property
    def hulls(self) -> np.ndarray:
        """For each facet, points whose convex hull holds its sliver."""
        (low, high), centre = self._radii, self.sphere.centre
        arms, outwards = self.facets.corners - centre, (high / low)[:, None, None]
        inwards = (2 - high / self.sphere.radius - _ROUNDING)[:, None, None]
        return centre + np.hstack([inwards * arms, outwards * arms])

    def slivers(self, inside_mesh: bool) -> np.ndarray:
        """Bound each facet's volume that lies in the mesh alone, or in the true domain alone."""
        (low, high), radius = self._radii, self.sphere.radius
        outer = high - radius * (1 - _ROUNDING)
        thickness = high - low if inside_mesh == self.is_hole else outer
        return self.facets.volumes * thickness * (high / low) ** (self.facets.dim)

    @property
    def volume(self) -> Bound:
        """At least that of all its slivers."""
        volumes = self.slivers(inside_mesh=True) + self.slivers(inside_mesh=False)
        return Bound.sum(self.facets.comm, self.facets.by_cell(volumes))

    def reach(self, field: ByRegion | Coefficient, level: float = 0.0) -> float:
        """Bound a function's distance from a level on all slivers."""
        whole = field if isinstance(field, ByRegion) else ByRegion({}, field)
        ranges = [range_beside(x, at, self.hulls) for x, at in parts_of(whole, self.cells)]
        return max(largest(self.facets.comm, np.abs(np.array(ranges) - level)), 0.0)

    def spread(self, value: float) -> Bound:
        """Share a number that grows with the gaps among the cells that have the widest."""
        gaps = np.subtract(*self._radii) / self.gap
        return Bound.sum(self.facets.comm, self.facets.by_cell(gaps**2)).scaled_to(value)

    def load_off_domain(self, load: Load) -> float:
        """Bound the total variation of a load's densities outside the true domain."""
        comm, size = self.facets.comm, 0.0
        volume = total(comm, self.slivers(inside_mesh=True))
        for density in (x for x in load.densities if not x.simplices.are_facets):
            near = self.cells.mask[density.simplices.cells]
            rests = density.oscillations + density.simplices.volumes * density.projection_errors
            size += max(largest(comm, np.abs(density.polynomials[near])), 0.0) * volume
            size += np.sqrt(2 * total(comm, rests[near]) * volume)
        return size

    def drift(self, known: Approximate) -> float:
        """Bound how far both exact solutions lie from the rim's value within the band."""
        equation, grid, comm = self.equation, self.equation.grid, self.facets.comm
        level, gap, dim = self.value * known.lifted, self.gap, grid.dim
        heights = np.abs(known.cubics - level).max(axis=1)
        densities = equation.reaction.means * abs(level)
        rests, room = np.zeros(grid.size), self.room
        for x in (x for x in known.load.densities if not x.simplices.are_facets):
            densities += x.simplices.by_cell(np.abs(x.polynomials).max(axis=1))
            rests += np.sqrt(x.simplices.by_cell(x.oscillations))
            rests += np.sqrt(x.squared_projection_errors)
        if (diracs := known.load.diracs) is not None:
            points = diracs.points.positions[diracs.weights != 0, None]
            room = min(room, smallest(comm, self._depths_of(points)))
        diffusion, best = smallest(comm, equation.diffusion.least[self.facets.cells]), np.inf
        for depth in (x for x in room * _DEPTHS if x > 2 * gap):
            share = gap / depth * np.exp(self.is_hole * (dim - 1) * depth / self._band[0])
            collar = self.depths < 2 * depth
            volume = total(comm, grid.volumes[collar]) + total(comm, self.slivers(False))
            rough = green(dim, volume) * total(comm, rests[collar] ** 2) ** 0.5 / diffusion
            bend = (largest(comm, densities[collar]) + known.beyond) * depth**2 / diffusion
            height = largest(comm, heights[collar]) + 3 * rough + bend / (2 * dim + 4)
            height += known.error / np.sqrt(unit_ball(dim) * (depth - gap) ** dim)
            if share < 1:
                best = min(best, (share * (height + bend) + rough) / (1 - share))
        return float(best)

    def _distances(self, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        arms = corners - self.sphere.centre
        near = np.linalg.norm(closest_on(arms, 0 * arms[:, 0]), axis=1)
        return near, np.linalg.norm(arms, axis=2).max(axis=1)

    def _depths_of(self, corners: np.ndarray) -> np.ndarray:
        """Return how far each simplex lies from the far side of the band, on either side of it."""
        near, far = self._distances(corners)
        if self.is_hole:
            return np.maximum(near - self._band[0], 0)
        return np.maximum(self._band[1] - far, 0)


class Rims:
    """All curved sides of a mesh."""

    def __init__(self, rims: list[Rim]) -> None:
        self.rims, self.grid = rims, rims[0].equation.grid

    @classmethod
    def of(cls, equation: Equation, spheres: list[Sphere] | None) -> "Rims | None":
        """Return None unless each is a whole Dirichlet rim, in a uniform medium."""
        is_plain = equation.is_diffusion and equation.has_constant_coefficients
        if not spheres or not is_plain or equation.diffusion.excess is not None:
            return None
        rims = [Rim.of(equation, x) for x in spheres]
        return None if None in rims else cls([*filter(None, rims)])

    def touching(self, simplices: Simplices) -> list[Rim]:
        """Return the rims whose slivers may belong to this place."""
        if simplices.are_facets:
            return [
                x for x in self.rims if anywhere(simplices.comm, simplices.mask & x.facets.mask)
            ]
        return [x for x in self.rims if anywhere(simplices.comm, simplices.mask & x.cells.mask)]

    def volume(self, simplices: Simplices) -> Bound:
        """Bound the volume of all slivers that may belong to this place."""
        return sum((x.volume for x in self.touching(simplices)), Bound.zero(self.grid.size))

    def load_off_domain(self, load: Load) -> float:
        return sum(x.load_off_domain(load) for x in self.rims)

    def drift(self, known: Approximate) -> Bound:
        """Bound the largest difference of the solutions on the true domain and on the mesh's."""
        drifts = [x.drift(known) for x in self.rims]
        is_proved = max(drifts) < np.inf
        if not is_proved:
            slopes = np.linalg.norm(self.grid.gradients(known.cubics), axis=1).max(axis=1)
            drifts = [2 * x.gap * largest(self.grid.comm, slopes[x.cells.mask]) for x in self.rims]
        parts = [rim.spread(x) for rim, x in zip(self.rims, drifts, strict=True)]
        bound = sum(parts[1:], parts[0]).scaled_to(max(drifts))
        return bound if is_proved else bound.assuming(NO_COLLAR)
