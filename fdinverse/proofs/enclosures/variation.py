"""Coefficients that vary within a cell: "Varying coefficients" in docs/certificate.md."""

from dataclasses import dataclass, replace
from math import comb

import numpy as np
from firedrake import Function

from adaptivity.parallel import anywhere, total

from ...fem.load import Load
from ...geometry.internals import cell_nodes, owned
from ...geometry.simplices import Simplices
from ...physics.equation import Equation
from ...physics.medium import is_smooth
from ...physics.system import System
from ...quadrature.density import Density
from ...quadrature.extremes import Extremes, extremes_of
from ...statement.models import ByRegion, Diffusion
from ...statement.places import parts_of

_CORRECTIONS, _CORRECTED = 8, 1e-6  # the most, and the relative change in energy that ends them


@dataclass(frozen=True, eq=False)
class Bounded:
    """A coefficient's projection, with its bounds."""

    density: Density
    extremes: Extremes
    parts: np.ndarray  # which of its functions by region holds on each simplex

    @classmethod
    def of(cls, field: ByRegion, density: Density) -> "Bounded | None":
        simplices = density.simplices
        table = np.zeros((len(Extremes._fields) + 1, len(simplices)))
        for number, (function, part) in enumerate(parts_of(field, simplices)):
            if (found := extremes_of(function, density, part)) is None:
                return None
            table[:, part.mask[simplices.mask]] = *found, np.full(len(part), number)
        return cls(density, Extremes(*table[:-1]), table[-1])

    @property
    def rest(self) -> np.ndarray:
        """At least the root mean square of what the projection leaves."""
        return np.sqrt(self.density.oscillations / self.density.simplices.volumes)

    def drain(self, floor: np.ndarray, solution: np.ndarray) -> Density:
        """Return the density (floor - this coefficient) solution."""
        simplices = self.density.simplices
        excess, values = floor[:, None] - self.density.polynomials, simplices.restrict(solution)
        errors = self.rest * np.abs(values).max(axis=1)
        product = Density.product(simplices, excess[:, None], values[:, None])
        return replace(product, moment_errors=errors, projection_errors=errors**2)


@dataclass(frozen=True, eq=False)
class Variation:
    """The true operator, as a `floor` whose coefficients are constant by cell, and the rest."""

    floor: Equation
    diffusion: list[list[Bounded]]
    reaction: Bounded
    robins: list[Bounded]

    @classmethod
    def of(cls, equation: Equation) -> "Variation | None":
        """Return None if a coefficient has no bounds, or the diffusion none above 0."""
        model, conductivity = equation.model, equation.diffusion
        assert isinstance(model, Diffusion)
        given = zip(model.tensor or [[model.diffusion]], conductivity.entries, strict=True)
        entries = [x for rows in given for x in map(Bounded.of, *rows)]
        sides = (x for x in equation.sides if x.robin is not None)
        robins = [Bounded.of(ByRegion({}, x.condition.coefficient), x.robin) for x in sides]  # type: ignore[union-attr,arg-type]
        reaction = Bounded.of(model.reaction, equation.reaction)
        if reaction is None or None in (*entries, *robins):
            return None
        diffusion, films = [*filter(None, entries)], [*filter(None, robins)]
        if conductivity.excess is None:
            least = diffusion[0].extremes.low
        else:  # no eigenvalue moves by more than the Frobenius norm of the change
            moves = [np.abs(np.array(x.extremes[:2]) - x.density.means).max(0) for x in diffusion]
            least = conductivity.least - np.linalg.norm(moves, axis=0)
        if anywhere(equation.grid.comm, ~(least > 0)):
            return None
        robin = sum(x.density.simplices.spread(x.extremes.low.clip(0)) for x in films)
        floor = equation.with_cell_values(
            least, reaction.extremes.low.clip(0), robin + 0 * equation.robin
        )
        size = len(conductivity.entries)
        rows = [diffusion[size * i : size * (i + 1)] for i in range(size)]
        return cls(floor, rows, reaction, films)

    @property
    def is_smooth(self) -> bool:
        """Whether cubics follow the diffusion in each cell, as they do unless it jumps there."""
        rough = [~is_smooth(x.density) for row in self.diffusion for x in row]
        return not anywhere(self.floor.grid.comm, rough)

    def load(self, solution: Function) -> Load:
        """Return v ↦ a_floor(solution, v) - a(solution, v)."""
        floor, grid = self.floor, self.floor.grid
        cubics, gradients = grid.polynomials(solution), grid.gradients(grid.variations(solution))
        fluxes = [Density.product(floor.cells, *x) for x in self._factors(gradients)]
        inside = sum(grid.gradients(x.polynomials)[:, i] for i, x in enumerate(fluxes))
        facets = Simplices(grid, ~floor.dirichlet)
        across = sum(
            -normal[:, None] * facets.restrict(x.polynomials)
            for normal, x in zip(facets.normals.T, fluxes, strict=True)
        )
        # Two fluxes are left: a quintic, and that of what the projections leave of the diffusion.
        quintic = np.sqrt(sum(x.remainders for x in fluxes))
        entries = [x for row in self.diffusion for x in row]
        rest, peak = np.linalg.norm([(x.rest, x.extremes.distance) for x in entries], axis=0)
        steepest = np.linalg.norm(gradients, axis=1).max(axis=1)
        fourth = comb(5 + grid.dim, 5) ** 0.5 * quintic + np.sqrt(rest * peak) * steepest
        drains = [self.reaction.drain(floor.reaction.means, cubics)]
        drains += [x.drain(floor.robin[x.density.simplices.mask], cubics) for x in self.robins]
        return Load(
            (Density.exact(floor.cells, inside), Density.exact(facets, across), *drains),  # type: ignore[arg-type]
            fluxes=(quintic + rest * steepest, fourth),
        )

    def corrected(self, system: System, load: Load, solution: Function) -> Function:
        """Improve a solution for the coefficients' means towards that for the true ones."""
        space, given, last = system.space, load.tested(system.space), np.inf
        energy = abs(total(system.comm, system.action(owned(solution)) * owned(solution)))
        for _ in range(_CORRECTIONS):
            action = system.grid.add_up(space, cell_nodes(space), self.floor.tested(solution))
            residual = given + self.load(solution).tested(space) - action
            change = system.solve(residual)
            if not (size := abs(total(system.comm, residual * change))) < last:
                break
            solution, last = system.function(owned(solution) + change), size
            if size <= _CORRECTED**2 * energy:
                break
        return solution

    def _factors(self, gradients: np.ndarray) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return, for each axis, two vectors whose product is the flux beyond the floor's."""
        tensors = self.floor.diffusion.tensors
        if len(self.diffusion) == 1:
            excess = (self.diffusion[0][0].density.polynomials - tensors[:, 0, :1])[:, None]
            return [(excess, gradients[:, [axis]]) for axis in range(gradients.shape[1])]
        rows = (np.stack([x.density.polynomials for x in row], axis=1) for row in self.diffusion)
        return [(row - tensors[:, i, :, None], gradients) for i, row in enumerate(rows)]
