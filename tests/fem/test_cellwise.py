"""The certificate's forms, and the arrays that stand in for forms where those are too slow."""

import numpy as np
import pytest
from firedrake import FacetNormal, Function, TestFunction, assemble, dS, ds, dx, grad, inner
from known import sine_mode, unit_box

import fdinverse as fdi
from fdinverse.fem.cellwise import weighted_product
from fdinverse.fem.load import Load
from fdinverse.geometry import bernstein
from fdinverse.geometry.internals import quadrature
from fdinverse.geometry.simplices import Simplices
from fdinverse.geometry.triangulation import Triangulation
from fdinverse.inversions.source import SourceProblem
from fdinverse.optimisers.goal import Goal
from fdinverse.physics.equation import Equation
from fdinverse.proofs.enclosures import proofs
from fdinverse.proofs.enclosures.cell_graph import CellGraph
from fdinverse.proofs.enclosures.flux import Flux, Residual
from fdinverse.proofs.enclosures.surplus import energy_product
from fdinverse.proofs.gap import Gap

pytestmark = pytest.mark.parametrize("dim", [1, 2, 3])


def setting(dim):
    """An equation, and two random cubics."""
    grid, random = Triangulation(unit_box(dim, size=0.4)), np.random.default_rng(dim)
    model = fdi.Diffusion(2, reaction=3, boundary=fdi.Robin(5))
    functions = [Function(grid.space("CG", 3)) for _ in range(2)]
    for function in functions:
        function.dat.data[:] = random.standard_normal(len(function.dat.data))
    return Equation(model, grid), grid, *functions


def assert_agree(found, expected):
    expected = getattr(getattr(expected, "dat", None), "data_ro", expected)
    assert (np.abs(found - expected) <= 1e-11 * np.abs(expected).max(initial=0)).all()


@pytest.mark.parallel([1, 2])
def test_products_on_cells_and_facets(dim):
    equation, grid, y, w = setting(dim)
    cell = TestFunction(grid.space("DG", 0))
    for simplices, measure in ((equation.cells, dx), (Simplices(grid, grid.exterior), ds)):
        expected, traces = assemble(cell * y * w * measure), [simplices.trace(x) for x in (y, w)]
        assert_agree(weighted_product(simplices, 1.0, *traces), expected)
        assert_agree(simplices.by_cell(simplices.integrals(*traces)), expected)


@pytest.mark.parallel([1, 2])
def test_the_bilinear_form(dim):
    equation, grid, y, w = setting(dim)
    cell, test = TestFunction(grid.space("DG", 0)), TestFunction(y.function_space())
    cubics = [convert(x) for convert in (grid.polynomials, grid.variations) for x in (y, w)]
    expected = assemble(cell * (2 * inner(grad(y), grad(w)) + 3 * y * w) * dx)
    assert_agree(energy_product(equation.cells, 2.0, 3.0, *cubics), expected)

    form = (2 * inner(grad(y), grad(test)) + 3 * y * test) * dx + 5 * y * test * ds
    space, nodes = y.function_space(), y.cell_node_map().values[: grid.size]
    assert_agree(grid.add_up(space, nodes, equation.tested(y)), assemble(form))


@pytest.mark.parallel([1, 2])
def test_the_residual_on_facets(dim):
    equation, grid, y, _ = setting(dim)
    facets = Residual.of(equation, Load(), y).facets
    facet, slope = TestFunction(grid.space("HDiv Trace", 0)), 2 * grad(y)
    normal = FacetNormal(grid.mesh)
    inside = facet("+") * inner(slope("+") - slope("-"), normal("+")) ** 2 * dS
    form = inside + facet * (inner(slope, normal) + 5 * y) ** 2 * ds
    expected = assemble(form).dat.data_ro_with_halos[grid.facet_nodes]
    assert_agree(bernstein.mean_product(facets, facets, dim - 1) / grid.areas, expected)


@pytest.mark.parallel([1, 2])
def test_the_powers_of_the_flux_are_exact(dim):
    equation, grid, y, _ = setting(dim)
    flux = Flux(equation, CellGraph(equation), Residual.of(equation, Load(), y))
    points, weights = quadrature(dim, 20)
    squares = np.square(flux.coefficients @ bernstein.basis(points, 4)).sum(axis=1)
    assert_agree(flux.squares, grid.volumes * (squares @ weights))
    assert_agree(flux.fourth_powers, grid.volumes * (squares**2 @ weights))


@pytest.mark.parallel([1, 2])
def test_each_flux_is_built_once(dim, monkeypatch):
    built = []
    monkeypatch.setattr(proofs, "Flux", lambda *given: built.append(Flux(*given)) or built[-1])
    known = sine_mode(unit_box(dim, size=0.5))
    noise = fdi.Grid([np.linspace(0, 1, 21)] * dim, np.random.default_rng(0).random([21] * dim))
    problem = fdi.Problem(known.problem.domain, data=fdi.Field(noise), penalty=fdi.L2())
    Gap(SourceProblem(problem).minimiser(known.alpha, Goal()).solution).assess(prove=True)
    assert len(built) == 2  # the state's and the adjoint's, though noise tries two dual variables
