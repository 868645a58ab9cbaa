"""The proofs on round rims, under varying coefficients, and away from the walls."""

import firedrake as fd
import manufactured
import numpy as np
import pytest
from netgen import occ
from scipy.optimize import brentq

import fdinverse as fdi
from adaptivity import Annulus, Box, Domain, DomainError, Polygon, Round, mesh_shape, refine
from adaptivity.mesh.spheres import spheres_of
from adaptivity.parallel import largest
from fdinverse.discrete.discretisation import Discretisation
from fdinverse.fem.load import Diracs, Load
from fdinverse.functions.conversion import as_coefficient
from fdinverse.geometry import bernstein
from fdinverse.geometry.points import locate
from fdinverse.geometry.simplices import Simplices
from fdinverse.geometry.triangulation import Triangulation
from fdinverse.proofs.applicability import applies
from fdinverse.proofs.enclosures.enclosure import Enclosure
from fdinverse.quadrature.extremes import extremes_of
from fdinverse.quadrature.projection import project

SAMPLE = [
    (manufactured.rims, {"dim": 2, "has_hole": False, "penalty": "measure"}),
    (manufactured.rims, {"dim": 2, "has_hole": True, "penalty": "l2"}),
    (manufactured.varying, {"dim": 1, "penalty": "ball"}),
    (manufactured.varying, {"dim": 2, "penalty": "bounded", "has_tensor": True}),
    (manufactured.sensors, {"kind": "graded"}),
    (manufactured.sensors, {"kind": "annulus"}),
]


@pytest.mark.parametrize(
    "seed", [pytest.param(x, marks=pytest.mark.parallel(1 + x % 2)) for x in range(len(SAMPLE))]
)
def test_a_sample_of_the_random_problems(seed):
    family, choices = SAMPLE[seed]
    _, optimum, found, _ = manufactured.intervals(seed, 2, family, most=900, **choices)
    assert found[-1][2] == "guaranteed"
    assert all(lower <= optimum <= upper for lower, upper, kind in found if kind == "guaranteed")


def background(domain, model):
    discrete = Discretisation(fdi.Problem(domain, model=model, data=fdi.Field(0), penalty=fdi.L2()))
    return Enclosure.of_background(discrete.enriched, applies(discrete).prover)


def distance(enclosure, exact):
    grid, nodes = enclosure.grid, bernstein.lattice(enclosure.grid.dim)
    values = enclosure.polynomials @ bernstein.basis(nodes)
    return largest(grid.comm, np.abs(values - exact(nodes @ grid.corners)))


@pytest.mark.parametrize(("dim", "inner"), [(2, 0.0), (2, 1.0), (3, 0.0)])
def test_the_drift_bounds_what_the_rim_moves_and_is_not_far_more(dim, inner):
    shape = Annulus([5] * dim, inner, 3) if inner else Round([5] * dim, 3)
    sides = [fdi.Dirichlet(20), *[fdi.Dirichlet(21, where="inner")] * bool(inner)]
    model = fdi.Diffusion(2, forcing=4 * dim * (not inner), boundary=sides)
    state = background(mesh_shape(shape, mesh_size=0.2 * dim - 0.15), model)

    def exact(points):
        radii = np.linalg.norm(points - 5, axis=-1)
        return 21 - np.log(radii) / np.log(3) if inner else 29 - radii**2

    assert not state.drift.assumptions
    assert 1 < state.drift.value / distance(state, exact) < 12


def test_a_varying_diffusion_costs_the_cubics_no_order():
    errors = []
    for cells in (4, 8):
        x, y = fd.SpatialCoordinate(mesh := fd.UnitSquareMesh(cells, cells))
        k, state = fd.exp(x + y * y), fd.sin(2 * x) * fd.cos(y)
        forcing = 3 * y * state - fd.div(k * fd.grad(state))
        sides = [fdi.Robin(1 + y, k * state.dx(0) + (1 + y) * state, where=2), fdi.Dirichlet(state)]
        found = background(mesh, fdi.Diffusion(k, reaction=3 * y, forcing=forcing, boundary=sides))
        error = distance(found, lambda p: np.sin(2 * p[..., 0]) * np.cos(p[..., 1]))
        gradient = fd.grad(found.solution - state)
        assert fd.assemble(k * gradient**2 * fd.dx(degree=10)) ** 0.5 < found.energy.value
        assert error < found.peak.value
        errors.append(found.energy.value)
    assert errors[0] / errors[1] > 7


def test_the_extremes_of_a_formula_hold_and_are_sharp():
    cells = Simplices(Triangulation(Domain.from_mesh(fd.UnitSquareMesh(12, 12))))
    function = as_coefficient(lambda p: np.exp(np.sin(4 * p[:, 0] - p[:, 1])), "it")
    density = project(function, cells)
    found, points = extremes_of(function, density, cells), bernstein.lattice(2, 9)
    phases = (points @ cells.corners) @ [4, -1]
    values = np.exp(np.sin(phases))
    slopes = (np.sqrt(17) * np.abs(np.cos(phases)) * values).max(axis=1)
    apart = np.abs(values - density.polynomials @ bernstein.basis(points)).max(axis=1)
    assert np.all((found.low <= values.min(axis=1)) & (values.max(axis=1) <= found.high))
    assert np.all((apart <= found.distance) & (slopes <= found.slope))
    assert np.abs(found.low - values.min(axis=1)).max() < 0.1


def test_many_diracs_off_a_convex_domain_need_no_poles():
    shape = Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
    domain, turns = mesh_shape(shape, mesh_size=0.1), np.linspace(0, 6, 40)
    places, states = 0.6 + 0.2 * np.transpose([np.cos(turns), np.sin(turns)]), []
    for mesh in (domain, refine(domain, np.full(domain.mesh.num_cells(), 2))):
        discrete = Discretisation(fdi.Problem(mesh, data=fdi.Field(0), penalty=fdi.L2()))
        load = Load(diracs=Diracs(points := locate(discrete.grid, places), np.ones(len(points))))
        states.append(Enclosure.solving(discrete.enriched, load, applies(discrete).prover))
    coarse, fine = states
    bound = coarse.l2(coarse.system.equation.cells)
    apart = fd.Function(fine.system.space).interpolate(coarse.solution) - fine.solution
    assert not bound.assumptions and "split" not in vars(coarse)
    assert 1 < bound.value / fd.norm(apart) < 1_000


def test_a_range_on_a_disc_counts_the_slivers():
    """One reading at the centre. The source fills the inside, or the outside, of a circle."""
    problem = fdi.Problem(
        mesh_shape(Round((0, 0), 1), mesh_size=0.3),
        data=fdi.Sensors([(0.0, 0.0)], [0.22]),
        penalty=fdi.L2(bounds=(0, 1)),
    )
    questions = {"total": fdi.Integral(1)}

    def area(reading):
        return np.pi * brentq(lambda r: r * r * (1 / 4 - np.log(r) / 2) - reading, 1e-9, 1) ** 2

    least, most = area(0.2), np.pi - area(0.25 - 0.24)
    for vertices in (80, None):
        total = fdi.answer(problem, questions, noise=0.02, max_vertices=vertices)["total"]
        assert total.kind == "guaranteed" and total.lower <= least and most <= total.upper
    assert total.upper - total.lower < 1.15 * (most - least)


@pytest.mark.parametrize(
    "changes",
    [
        {"model": fdi.Diffusion(reaction=1, boundary=fdi.Neumann())},
        {"model": fdi.Diffusion(boundary=fdi.Dirichlet(lambda p: p[:, 0]))},
        {"model": fdi.Diffusion(lambda p: 2 + p[:, 0])},
        {"penalty": fdi.H1()},
        {"penalty": fdi.L2(bounds=(1, 2))},
    ],
)
def test_a_rim_that_breaks_a_hypothesis_is_estimated(changes):
    given = {"data": fdi.Field(1), "penalty": fdi.L2()} | changes
    problem = fdi.Problem(mesh_shape(Round((0, 0), 1), mesh_size=0.3), **given)
    result = fdi.solve(problem, alpha=0.1, tolerance=0.5, prove="every-step")
    assert any("curved" in x for x in result.certificate.assumptions)


def test_only_true_circles_are_spheres():
    def spheres(face, stretch=1.0):
        mesh = fd.Mesh(occ.OCCGeometry(face, dim=2).GenerateMesh(maxh=0.5))
        mesh.coordinates.dat.data[:, 0] *= stretch
        return spheres_of(Domain.from_mesh(mesh))

    holed = occ.Circle((0, 0), 2).Face() - occ.Circle((0.5, 0), 0.7).Face()
    assert sorted(x.radius for x in spheres(holed)) == pytest.approx([0.7, 2])
    assert spheres(occ.Circle((0, 0), 1).Face(), stretch=1 + 1e-6) is None
    assert spheres(occ.WorkPlane().Ellipse(1 + 1e-12, 1).Face()) is None


def test_an_annulus_needs_room_between_its_rims():
    assert set(mesh_shape(Annulus((0, 0, 0), 0.5, 1)).boundaries) >= {"inner", "outer"}
    with pytest.raises(DomainError, match="inner radius"):
        Annulus((0, 0), 1, 1)


def test_a_jump_within_cells_is_no_reason_to_miss():
    """With k = 1 and 4 on either side of 0.37, the state of a constant source is known."""
    k = lambda p: np.where(p[:, 0] < 0.37, 1.0, 4.0)  # noqa: E731
    state = background(mesh_shape(Box([0], [1])), fdi.Diffusion(k, forcing=1))
    places = np.linspace(0, 1, 200_001)
    middles = (places[1:] + places[:-1]) / 2
    resistances = np.diff(places) / k(middles[:, None])
    values = np.append(
        0, np.cumsum((resistances @ middles / resistances.sum() - middles) * resistances)
    )
    assert distance(state, lambda p: np.interp(p[..., 0], places, values)) < state.peak.value
