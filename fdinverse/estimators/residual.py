"""The residual terms of the paper's explicit estimators, as cellwise forms with all constants 1."""

from functools import cached_property

import numpy as np
import ufl
from firedrake import Constant, Function, TestFunction, assemble, div
from ufl import CellDiameter, FacetNormal, avg, dot, dS, ds, dx, grad, jump

from adaptivity.parallel import largest, smallest

from ..fem.bound import Bound
from ..fem.load import Load
from ..geometry import bernstein
from ..geometry.internals import node_points, owned, with_ghosts
from ..geometry.triangulation import nodal_values
from ..inversions.base import Solution
from ..physics.equation import Equation


def _by_cell(form: ufl.Form) -> np.ndarray:
    """Assemble a form whose test function is a cell's indicator, for each owned cell."""
    return owned(assemble(form)).copy()


class _Residual:
    """The residual of a discrete solution in the cells and on their facets, over the diffusion."""

    def __init__(self, equation: Equation, solution: Function, loads: list[Load]) -> None:
        self.grid = grid = equation.grid
        cubics = grid.space("DG", bernstein.CUBIC)
        inside = np.zeros((grid.size, len(bernstein.indices(grid.dim))))
        inflow, self.masses = np.zeros(grid.exterior.shape), np.zeros(grid.size)
        self.oscillations = np.zeros(grid.size)
        for load in loads:
            for density in load.densities:
                if density.simplices.are_facets:
                    inflow += density.simplices.spread(density.means)
                else:
                    inside += density.simplices.spread(density.polynomials)
                    self.oscillations += density.simplices.spread(density.oscillations)
            self.masses += load.diracs.off_vertex if load.diracs else 0.0
        self.inverse_diffusion = 1 / equation.diffusion.least
        diffusion = grid.cell_function(equation.diffusion.least)
        reaction = grid.cell_function(equation.reaction.means)
        density = grid.function(cubics, inside @ bernstein.basis(node_points(cubics)))
        flux, normal = diffusion * grad(solution), FacetNormal(grid.mesh)
        outflow = dot(flux, normal) + grid.facet_function(equation.robin) * solution
        natural = grid.facet_function(1.0 * ~equation.dirichlet)

        self.h, self.cell = CellDiameter(grid.mesh), TestFunction(grid.space("DG", 0))
        self.in_cell = (density + diffusion * div(grad(solution)) - reaction * solution) / diffusion
        self.on_facet = jump(flux, normal) / avg(diffusion)
        self.on_boundary = natural * (grid.facet_function(inflow) - outflow) / diffusion

    def l2(self) -> Bound:
        """Return the L2 estimate, which is the root of Σ h⁴ |ρ|² + h³ |[∇v·n]|² / 2."""
        grid, h, cell = self.grid, self.h, self.cell
        form = cell * h**4 * self.in_cell**2 * dx + avg(cell * h**3) * self.on_facet**2 * dS
        squares = _by_cell(form + cell * h**3 * self.on_boundary**2 * ds)
        rest = self.oscillations + self.masses**2 / grid.volumes
        return Bound.norm(grid.comm, squares + grid.diameters**4 * rest * self.inverse_diffusion**2)

    def l1(self) -> Bound:
        """Return the L1 estimate, Σ |log h| h² (|ρ|_1 + |[∇v·n]|_1)."""
        grid, cell = self.grid, self.cell
        form = cell * abs(self.in_cell) * dx(degree=4) + 2 * avg(cell) * abs(self.on_facet) * dS
        norms = _by_cell(form + cell * abs(self.on_boundary) * ds)
        norms += (np.sqrt(grid.volumes * self.oscillations) + self.masses) * self.inverse_diffusion
        return Bound.sum(grid.comm, self._logarithms * grid.diameters**2 * norms)

    def maximum(self) -> Bound:
        """Return the maximum estimate, |log h_min|² max (h² |ρ|_∞ + h |[∇v·n]|_∞)."""
        grid, facet = self.grid, TestFunction(self.grid.space("HDiv Trace", 0))
        inside = Function(grid.space("DG", bernstein.CUBIC)).interpolate(self.in_cell)
        peaks = np.abs(nodal_values(inside)).max(axis=1)
        rest = np.sqrt(self.oscillations / grid.volumes) + self.masses / grid.volumes
        peaks += rest * self.inverse_diffusion
        jumps = assemble(avg(facet) * abs(self.on_facet) * dS + facet * abs(self.on_boundary) * ds)
        jumps = (with_ghosts(jumps)[grid.facet_nodes] / grid.areas).max(axis=1)
        local = grid.diameters**2 * peaks + grid.diameters * jumps
        top = largest(grid.comm, local)
        shares = Bound.sum(grid.comm, (local / (top or 1.0)) ** 4)
        return shares.scaled_to(largest(grid.comm, self._logarithms) ** 2 * top)

    @property
    def _logarithms(self) -> np.ndarray:
        """The factor |log h|, with h relative to the diameter so that no unit enters, and
        at least 1.
        """
        return np.maximum(np.log(self.grid.domain.diameter / self.grid.diameters), 1)


class Residuals:
    """The terms from which each penalty builds its estimate."""

    def __init__(self, solution: Solution) -> None:
        self._discrete = discrete = solution.discrete
        equation, observed = discrete.equation, discrete.observed
        load = observed.load(solution.residual)
        self.discrete_adjoint = discrete.system.response(load, adjoint=True)
        self._state = _Residual(equation, solution.state, [solution.load, equation.load])
        self._adjoint = _Residual(equation, self.discrete_adjoint, [load])
        if not observed.simplices.are_facets:
            self._adjoint.oscillations += observed.unresolved
        self.shift = Constant(0.0)  # a floating equation leaves it free
        self.source, self.adjoint = solution.source, self.discrete_adjoint + self.shift
        self.misfit, self.source_norm = solution.misfit, solution.source_norm
        self.weight, self.nonnegative = discrete.penalty.weight, discrete.penalty.stated.nonnegative
        self._weights = discrete.support.trace(self.weight)
        self.inverse_weight = 1 / smallest(discrete.comm, self._weights)

    def on_support(self, integrand: ufl.core.expr.Expr) -> Bound:
        cells = _by_cell(self._discrete.support.form(self._state.cell * integrand))
        return Bound.sum(self._discrete.comm, np.maximum(cells, 0))

    @cached_property
    def state_l2(self) -> Bound:
        """The paper's η_y, scaled from the domain to where the data are."""
        observed = self._discrete.observed
        return self._state.l2() * (observed.peak_gain / np.sqrt(self._state.grid.volume))

    @cached_property
    def adjoint_l2(self) -> Bound:
        return self._adjoint.l2() * np.sqrt(self._support_scale)

    @cached_property
    def adjoint_l1(self) -> Bound:
        return self._adjoint.l1() * self._support_scale

    @cached_property
    def adjoint_maximum(self) -> Bound:
        return self._adjoint.maximum()

    def adjoint_peak(self) -> float:
        support = self._discrete.support
        ratios = (support.trace(self.discrete_adjoint) + float(self.shift)) / self._weights
        return max(largest(support.comm, ratios if self.nonnegative else np.abs(ratios)), 0.0)

    @property
    def _support_scale(self) -> float:
        support = self._discrete.support
        return support.volume / support.grid.volume if support.are_facets else 1.0
