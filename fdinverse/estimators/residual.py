"""The paper's explicit estimators (sections 3.2, 4.2 and 5.2), with every constant set to 1."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.optimize
import ufl
from firedrake import Constant, Function, TestFunction, assemble
from ufl import CellDiameter, FacetNormal, avg, dot, dS, ds, dx, grad, jump

from adaptivity.parallel import largest, smallest

from ..discrete.discretisation import Solution
from ..discrete.equation import Equation
from ..enclosures.bound import Bound
from ..errors import InputError
from ..fem.load import Load
from ..geometry import bernstein
from ..geometry.triangulation import Triangulation, node_points
from .assessment import Assessment
from .certificate import Certificate
from .model_error import Crimes

UNKNOWN_CONSTANTS = "the unknown constants of the residual estimators are set to 1"


def cellwise(form: Callable[[Any], ufl.Form], grid: Triangulation) -> np.ndarray:
    """Each owned cell's part of a form that is weighted by the indicator of a cell."""
    return assemble(form(TestFunction(grid.space("DG", 0)))).dat.data_ro.copy()


class _Residual:
    """Of a linear solution, in units of the solution: in the cells, and on their facets."""

    def __init__(self, equation: Equation, solution: Function, loads: list[Load]) -> None:
        self.grid = grid = equation.grid
        cubics = grid.space("DG", bernstein.DEGREE)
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
            if (diracs := load.diracs) is not None:  # at a vertex, interpolation makes no error
                off_vertex = diracs.points.barycentric.max(axis=1) < 1
                self.masses += diracs.points.by_cell(np.abs(diracs.weights) * off_vertex)
        self.softness = 1 / equation.diffusion.means
        diffusion, reaction = (
            grid.cell_function(x.means) for x in (equation.diffusion, equation.reaction)
        )
        density = grid.function(cubics, inside @ bernstein.basis(node_points(cubics)))
        flux, normal = diffusion * grad(solution), FacetNormal(grid.mesh)
        outflow = dot(flux, normal) + grid.facet_function(equation.robin) * solution
        natural = grid.facet_function(1.0 * ~equation.dirichlet)

        self.h = CellDiameter(grid.mesh)
        self.in_cell = (density - reaction * solution) / diffusion
        self.on_facet = jump(flux, normal) / avg(diffusion)
        self.on_boundary = natural * (grid.facet_function(inflow) - outflow) / diffusion

    def l2(self) -> Bound:
        """The root of Σ h⁴ |ρ|² + h³ |[∇v·n]|² / 2."""
        grid, h = self.grid, self.h
        squares = cellwise(
            lambda cell: (
                cell * h**4 * self.in_cell**2 * dx
                + avg(cell * h**3) * self.on_facet**2 * dS
                + cell * h**3 * self.on_boundary**2 * ds
            ),
            grid,
        )
        rest = self.oscillations + self.masses**2 / grid.volumes
        return Bound.norm(grid.comm, squares + grid.diameters**4 * rest * self.softness**2)

    def l1(self) -> Bound:
        """Σ |log h| h² (|ρ|_1 + |[∇v·n]|_1)."""
        grid = self.grid
        norms = cellwise(
            lambda cell: (
                cell * abs(self.in_cell) * dx(degree=4)
                + 2 * avg(cell) * abs(self.on_facet) * dS
                + cell * abs(self.on_boundary) * ds
            ),
            grid,
        )
        norms += (np.sqrt(grid.volumes * self.oscillations) + self.masses) * self.softness
        return Bound.sum(grid.comm, self._logarithms * grid.diameters**2 * norms)

    def maximum(self) -> Bound:
        """|log h_min|² max (h² |ρ|_∞ + h |[∇v·n]|_∞); the largest cells take nearly all blame."""
        grid, facet = self.grid, TestFunction(self.grid.space("HDiv Trace", 0))
        inside = Function(grid.space("DG", bernstein.DEGREE)).interpolate(self.in_cell)
        peaks = np.abs(inside.dat.data_ro[grid.nodes(inside.function_space())]).max(axis=1)
        peaks += (
            np.sqrt(self.oscillations / grid.volumes) + self.masses / grid.volumes
        ) * self.softness
        jumps = assemble(avg(facet) * abs(self.on_facet) * dS + facet * abs(self.on_boundary) * ds)
        jumps = (jumps.dat.data_ro_with_halos[grid.facet_nodes] / grid.areas).max(axis=1)
        local = grid.diameters**2 * peaks + grid.diameters * jumps
        top = largest(grid.comm, local)
        blame = Bound.sum(grid.comm, (local / (top or 1.0)) ** 4)
        return blame.scaled_to(largest(grid.comm, self._logarithms) ** 2 * top)

    @property
    def _logarithms(self) -> np.ndarray:
        """|log h| with h relative to the diameter, so that no unit enters and it never vanishes."""
        return np.maximum(np.log(self.grid.domain.diameter / self.grid.diameters), 1)


class Residuals:
    """The terms from which each penalty builds its estimate."""

    def __init__(self, solution: Solution) -> None:
        self._discretisation = discretisation = solution.discretisation
        equation, observed = discretisation.equation, discretisation.observed
        load = observed.load(solution.residual)
        self.linear_adjoint = discretisation.linear.response(load, adjoint=True)
        self._state = _Residual(equation, solution.state, [solution.load, equation.load])
        self._adjoint = _Residual(equation, self.linear_adjoint, [load])
        if not observed.simplices.are_facets:
            self._adjoint.oscillations += observed.unresolved
        self.level = Constant(0.0)  # a floating equation leaves it free
        self.source, self.adjoint = solution.source, self.linear_adjoint + self.level
        self.misfit, self.source_norm = solution.misfit, solution.source_norm
        self.weight = discretisation.weight.on(discretisation.linear)
        self._weights = discretisation.support.trace(self.weight)
        self.inverse_weight = 1 / smallest(discretisation.comm, self._weights)

    def on_support(self, integrand: ufl.core.expr.Expr) -> Bound:
        support = self._discretisation.support
        cells = cellwise(lambda cell: support.form(cell * integrand), support.grid)
        return Bound.sum(support.comm, np.maximum(cells, 0))

    @cached_property
    def state_l2(self) -> Bound:
        """η_y, scaled from the domain to where the data are."""
        observed = self._discretisation.observed
        return self._state.l2() * (observed.norm(observed.ones) / np.sqrt(self._state.grid.volume))

    @cached_property
    def adjoint_l2(self) -> Bound:
        return self._adjoint.l2() * np.sqrt(self._support_scale)

    @cached_property
    def adjoint_l1(self) -> Bound:
        return self._adjoint.l1() * self._support_scale

    @cached_property
    def adjoint_maximum(self) -> Bound:
        return self._adjoint.maximum()

    def adjoint_peak(self, signed: bool) -> float:
        support = self._discretisation.support
        ratios = (support.trace(self.linear_adjoint) + float(self.level)) / self._weights
        return max(largest(support.comm, np.abs(ratios) if signed else ratios), 0.0)

    @property
    def _support_scale(self) -> float:
        support = self._discretisation.support
        return support.volume / support.grid.volume if support.are_facets else 1.0


def assess_residuals(solution: Solution) -> Assessment:
    discretisation, alpha = solution.discretisation, solution.alpha
    grid, penalty = discretisation.grid, discretisation.penalty
    if not discretisation.equation.is_diffusion:
        raise InputError('the residual estimator needs a Diffusion model; use "enriched"')
    residuals = Residuals(solution)
    state = residuals.state_l2
    below, squared_error = state * solution.misfit, state * state
    if alpha is not None:

        def at_level(level: float) -> float:
            residuals.level.assign(level)
            return penalty.residual_estimate(residuals, alpha)[0].value

        reach = 2 * largest(grid.comm, np.abs(residuals.linear_adjoint.dat.data_ro))
        if discretisation.linear.floating and reach > 0:
            at_level(reach * scipy.optimize.minimize_scalar(lambda x: at_level(reach * x)).x)
        below, squared_error = penalty.residual_estimate(residuals, alpha)
    above = state * solution.misfit + state * state * 0.5
    adjoint = grid.polynomials(residuals.linear_adjoint) + float(residuals.level)
    crimes = Crimes(solution, grid.polynomials(solution.state), adjoint)
    centre, margin = solution.cost + crimes.shift, crimes.margin
    certificate = Certificate(
        lower=float(max(centre - below.value - margin.value, 0.0)),
        upper=float(centre + above.value + margin.value),
        state_error=float(np.sqrt(squared_error.value)),
        assumptions=(UNKNOWN_CONSTANTS, *sorted(margin.assumptions)),
    )
    terms = {"below": below.value, "above": above.value, "state": state.value}
    return Assessment(certificate, (below + above + margin * 2).cells, terms, solution.cost)
