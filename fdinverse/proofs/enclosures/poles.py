"""The explicit part of the response to Diracs: "Point values" in docs/certificate.md."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.sparse import coo_array

from adaptivity.mesh.finder import point_tree
from adaptivity.parallel import anywhere, joined

from ...fem.load import Diracs, Load
from ...geometry import bernstein
from ...geometry.points import Points, near_pairs
from ...geometry.simplices import Simplices
from ...physics.equation import Equation
from ...quadrature.density import Density
from . import radial
from .cones import Cones
from .radial import Cubics, Placed

_FINEST = {1: 1e-13, 2: 1e-13, 3: 1e-5}  # accuracy of the bump's quadrature


class Pairs(NamedTuple):
    """Each pole with each simplex that its ball may meet."""

    poles: np.ndarray
    rows: np.ndarray
    placed: Placed
    unit: Cubics  # of the pole of a unit Dirac


class Poles:
    """A pole S with its bump φ for each of some points, in the order of the ranks."""

    def __init__(self, equation: Equation, positions: np.ndarray, cones: Cones) -> None:
        self.equation, self.positions, self.cones = equation, positions, cones
        self.grid, self._pairs = equation.grid, dict[tuple[int, bytes], Pairs]()
        self._radii = np.where(cones.radii > 0, cones.radii, 1.0)
        self._stretches = np.abs(np.linalg.det(cones.metrics))
        self._heights = self._stretches * self._radii ** (2 - self.grid.dim) / cones.conductances
        self._heights *= cones.radii > 0

    @classmethod
    def at(cls, equation: Equation, points: Points) -> "Poles | None":
        known = equation.grid.cache.setdefault(cls, WeakKeyDictionary())
        if points not in known:
            positions = joined(equation.grid.comm, points.positions)
            cones = Cones.about(equation, positions)
            known[points] = cones and cls(equation, positions, cones)
        return known[points]

    def pairs(self, simplices: Simplices) -> Pairs:
        if (key := (simplices.dim, np.packbits(simplices.mask).tobytes())) not in self._pairs:
            poles, rows = near_pairs(corners := simplices.corners, self.positions, self.cones.radii)
            corners = self._in_balls(poles, corners[rows])
            meets = (Placed(corners).gap < 1) & (self._heights[poles] > 0)
            poles, rows, placed = poles[meets], rows[meets], Placed(corners[meets])
            cubics, *errors = radial.pole_on(self.grid.dim, placed)
            heights = self._heights[poles]
            unit = Cubics(heights[:, None] * cubics, *(heights * x for x in errors))
            self._pairs[key] = Pairs(poles, rows, placed, unit)
        return self._pairs[key]

    def values(self, positions: np.ndarray) -> coo_array:
        """Return the poles' values, with a row for each position and a column for each pole."""
        found = point_tree(positions).sparse_distance_matrix(
            point_tree(self.positions), self.cones.radii.max(initial=0), output_type="ndarray"
        )
        found = found[self._heights[found["j"]] > 0]
        rows, poles = found["i"], found["j"]
        radii = np.linalg.norm(self._in_balls(poles, positions[rows, None])[:, 0], axis=1)
        values = self._heights[poles] * radial.pole(self.grid.dim, radii)
        return coo_array((values, (rows, poles)), (len(positions), len(self.positions)))

    @property
    def integrals(self) -> np.ndarray:
        dim, angles = self.grid.dim, self.cones.angles
        return (
            self._heights * self._radii**dim / self._stretches * angles * radial.pole_integral(dim)
        )

    @cached_property
    def slope_norms(self) -> np.ndarray:
        """The norm of ∇S in L^(4/3), for each pair of a pole and a cell."""
        poles, cells, placed, _ = self.pairs(self.equation.cells)
        scales = self._heights * np.linalg.norm(self.cones.metrics, 2, axis=(1, 2)) / self._radii
        return scales[poles] * radial.slope_norms(placed) * self.grid.volumes[cells] ** 0.75

    @cached_property
    def bumps(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The results of `radial.bump_on`, for each pair of a pole and a cell."""
        grid, (poles, cells, placed, _) = self.grid, self.pairs(self.equation.cells)
        # This keeps the quadrature's error well below that of the elements.
        accuracy = 3e-3 * np.minimum(placed.diameters, 1) ** 3 * self._radii[poles]
        accuracy = np.maximum(accuracy / grid.domain.diameter, _FINEST[grid.dim])
        cubics, remainders, drifts = radial.bump_on(placed, accuracy)
        heights = self.equation.diffusion.greatest[cells] * (self._heights / self._radii**2)[poles]
        return heights[:, None] * cubics, heights * remainders, heights * drifts

    def _in_balls(self, poles: np.ndarray, points: np.ndarray) -> np.ndarray:
        maps = self.cones.metrics / self._radii[:, None, None]
        return (points - self.positions[poles, None]) @ maps[poles].mT


@dataclass(frozen=True, eq=False)
class PoleField:
    """The field Σ weight S. The response to the Diracs is this plus the response to `load`."""

    poles: Poles
    weights: np.ndarray

    @classmethod
    def of(cls, equation: Equation, diracs: Diracs) -> "PoleField | None":
        poles = Poles.at(equation, diracs.points)
        return None if poles is None else cls(poles, joined(equation.grid.comm, diracs.weights))

    @property
    def level(self) -> float:
        """The constant that is subtracted, so that a floating equation's solution has
        the mean 0.
        """
        floats = self.poles.equation.nullspace.dimension
        return floats * float(self.weights @ self.poles.integrals) / self.poles.grid.volume

    def at(self, points: Points) -> np.ndarray:
        return self.poles.values(points.positions) @ self.weights - self.level

    def on(self, simplices: Simplices) -> Cubics:
        poles, rows, _, unit = self.poles.pairs(simplices)
        weights, count = self.weights[poles], len(simplices)
        rising = weights > 0
        sides = np.where(rising, unit.below, unit.above), np.where(rising, unit.above, unit.below)
        errors = (_added(rows, np.abs(weights), x, count) for x in (*sides, *unit[3:]))
        return Cubics(_added(rows, weights, unit.polynomials, count) - self.level, *errors)

    def load(self, adjoint: bool) -> Load | None:
        """Return the bumps, less what the operator's lower terms make of the poles.

        None if a pole is not square integrable on a side that drains it, as in 3D.
        """
        equation, grid = self.poles.equation, self.poles.grid
        poles, cells, *_ = self.poles.pairs(equation.cells)
        weights, (cubics, *errors) = self.weights[poles], self.poles.bumps
        remainders, drifts = (_added(cells, np.abs(weights), x, grid.size) for x in errors)
        cubics = _added(cells, weights, cubics, grid.size)
        densities = [Density(equation.cells, cubics, remainders**2, drifts, drifts**2)]
        leaks = [(equation.cells, equation.reaction.means)]
        leaks.append((Simplices(grid, equation.robin > 0), equation.robin[equation.robin > 0]))
        for simplices, rates in leaks:
            if anywhere(grid.comm, rates):
                near = self.on(simplices)
                drained = Density.exact(simplices, -rates[:, None] * near.polynomials)
                densities.append(_within(drained, rates * near.root_mean_square))
        load = Load() if equation.transport is None else self._carried(adjoint)
        load = replace(load, densities=(*densities, *load.densities))
        infinite = any(np.isinf(x.projection_errors).any() for x in load.densities)
        return None if anywhere(grid.comm, infinite) else load

    def _carried(self, adjoint: bool) -> Load:
        """Return the load ±∫ S velocity·∇v. What the cubics leave of S stays a flux."""
        equation, grid, sign = self.poles.equation, self.poles.grid, -1 if adjoint else 1
        transport = equation.transport
        assert transport is not None
        near, speeds = self.on(equation.cells), transport.top_speeds
        inner = transport.along(-sign * near.polynomials)
        fluxes = speeds * near.root_mean_square, speeds * np.where(speeds > 0, near.fourth, 0)
        facets = Simplices(grid, ~equation.dirichlet)
        densities = [inner, transport.across(facets, facets.restrict(sign * near.polynomials))]
        if not adjoint:
            rim = Simplices(grid, transport.outlets)
            near = self.on(rim)
            errors = speeds[rim.cells] * near.root_mean_square
            densities.append(_within(transport.across(rim, -near.polynomials), errors))
        return Load(tuple(densities), fluxes=fluxes)


def _within(density: Density, distances: np.ndarray) -> Density:
    """Return the density of a function that lies this far from it, in the root mean square."""
    return replace(density, moment_errors=distances, projection_errors=distances**2)


def _added(rows: np.ndarray, weights: np.ndarray, values: np.ndarray, count: int) -> np.ndarray:
    """Sum weights times values by row. A weight of 0 cancels even an infinite value."""
    used = np.flatnonzero(weights)
    return coo_array((weights[used], (rows[used], used)), (count, len(values))) @ values


def sizes(cubics: Cubics, dim: int) -> np.ndarray:
    """Bound the root mean square of the function itself from above."""
    squares = bernstein.mean_product(cubics.polynomials, cubics.polynomials, dim)
    return np.sqrt(np.abs(squares)) + cubics.root_mean_square
