"""Each constant of docs/certificate.md, on a case where it is sharp or nearly so."""

from math import pi

import numpy as np
import pytest
import scipy.linalg
from firedrake import UnitIntervalMesh, UnitSquareMesh
from known import sines, unit_box
from mpi4py import MPI
from scipy.integrate import quad

import fdinverse as fdi
from adaptivity import Domain
from adaptivity.mesh.piece import MeshArrays
from fdinverse.fem.load import Load
from fdinverse.functions.conversion import as_coefficient
from fdinverse.geometry import bernstein
from fdinverse.geometry.internals import quadrature
from fdinverse.geometry.simplices import Simplices
from fdinverse.geometry.triangulation import Triangulation
from fdinverse.physics.elements import Elements
from fdinverse.physics.equation import Equation
from fdinverse.physics.system import System
from fdinverse.proofs.enclosures import constants
from fdinverse.proofs.enclosures.cell_graph import half_conductances
from fdinverse.proofs.enclosures.enclosure import Enclosure
from fdinverse.proofs.enclosures.proofs import Prover
from fdinverse.quadrature.projection import project
from fdinverse.unknowns.diracs import DiracSpace


def one_cell(corners):
    dim = len(corners) - 1
    tags = np.empty((0, 2), dtype=int), np.empty((0, dim + 1), dtype=int)
    arrays = MeshArrays(np.array(corners, dtype=float), np.arange(dim + 1)[None], *tags)
    return Triangulation(Domain(arrays.distribute(MPI.COMM_WORLD)))


def cells(dim):
    """A regular simplex, and some distorted ones."""
    regular = np.vstack([np.zeros(dim), np.linalg.cholesky((np.eye(dim) + 1) / 2)])
    noise = np.random.default_rng(dim).normal(0, 0.4, (4, dim + 1, dim))
    return [one_cell(corners) for corners in (regular, *(regular + noise))]


class Polynomials:
    """The Gram matrices of all polynomials of degree 7 on one cell, for Rayleigh quotients."""

    def __init__(self, grid, degree=7):
        dim, volume = grid.dim, grid.volumes[0]
        self.mass = volume * bernstein.mass(dim, degree)
        slopes = np.einsum("ij,iab->jab", grid.slopes[0], bernstein.derivatives(dim, degree))
        self.stiffness = sum(d @ self.mass @ d.T for d in slopes)
        self.hessian = sum(d @ self.stiffness @ d.T for d in slopes)
        self.identity = np.eye(len(self.mass))
        self.centred = self.identity - 1 / len(self.mass)
        self.traces = [self.identity[:, modes] for modes in bernstein.facets(dim, degree)]
        self.facet_mass = bernstein.mass(dim - 1, degree)
        corners = self.identity[:, bernstein.indices(dim, degree).argmax(axis=0)]
        self.error = self.identity - corners @ bernstein.interpolation(dim, 1, degree)


def best_constant(top, bottom):
    """The root of the largest quotient of two quadratic forms, off the second one's kernel."""
    values, vectors = scipy.linalg.eigh(bottom)
    kept = values > 1e-11 * values.max()
    basis = vectors[:, kept] / np.sqrt(values[kept])
    return np.sqrt(np.linalg.eigvalsh(basis.T @ top @ basis).max())


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_cell_constants(dim):
    ratios = []
    for grid in cells(dim):
        p, h, volume = Polynomials(grid), grid.diameters[0], grid.volumes[0]
        in_cell, on_facet, at_point = np.array(constants.interpolation(dim)) * h**2 / volume**0.5
        trace = p.traces[0]
        jumps = np.column_stack([(p.centred @ t).mean(axis=1) for t in p.traces])
        facet = trace @ p.facet_mass @ trace.T
        values = p.error @ bernstein.basis(bernstein.lattice(dim, 4), 7)
        ratios.append(
            [
                best_constant(p.centred @ p.mass @ p.centred.T, p.stiffness)
                / constants.poincare(grid)[0],
                best_constant(grid.areas[0, 0] * p.centred @ facet @ p.centred.T, p.stiffness)
                / constants.cell_trace(grid)[0, 0],
                best_constant(jumps * half_conductances(grid)[0] @ jumps.T, p.stiffness),
                best_constant(p.error @ p.mass @ p.error.T / volume, p.hessian) / in_cell,
                max(best_constant(np.outer(v, v), p.hessian) for v in values.T) / at_point,
                best_constant(p.error @ facet @ p.error.T, p.hessian) / on_facet if dim > 1 else 1,
            ]
        )
    assert np.max(ratios) <= 1 + 1e-6
    least = {
        1: [0.99, 0.65, 0.99, 0.65, 0.24, 1],
        2: [0.74, 0.45, 0.8, 0.3, 0.15, 0.2],
        3: [0.6, 0.3, 0.6, 0.15, 0.1, 0.1],
    }
    assert np.all(np.max(ratios, axis=0) >= least[dim]), np.max(ratios, axis=0)


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_dual_function(dim):
    ratios = []
    for grid in cells(dim):
        p, hats = Polynomials(grid), bernstein.interpolation(dim, 1, 7)
        projected = np.linalg.solve(hats @ p.mass @ hats.T, hats @ p.mass)
        functional = p.identity[0] - projected[0]
        ratios.append(
            best_constant(np.outer(functional, functional), p.hessian)
            / constants.dual_function(grid)[0, 0]
        )
    assert (0.99, 0.7, 0.4)[dim - 1] <= max(ratios) <= 1 + 1e-6


@pytest.mark.parametrize("dim", [2, 3])
def test_facet_means(dim):
    ratios = []
    for grid, loads in zip(
        cells(dim), np.random.default_rng(0).normal(size=(5, dim + 1)), strict=True
    ):
        p = Polynomials(grid)
        functional = np.column_stack([(p.error @ t).mean(axis=1) for t in p.traces]) @ loads
        best = best_constant(np.outer(functional, functional), p.hessian)
        ratios.append(best / constants.facet_means(grid, loads[None])[0])
    assert (0.9 if dim == 2 else 0.05) <= max(ratios) <= 1 + 1e-6


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_talenti_and_green_are_attained_on_a_ball(dim):
    radius, surface = 1.7, dim * constants.unit_ball(dim)
    volume = constants.unit_ball(dim) * radius**dim

    def integral(f):
        return quad(lambda r: surface * r ** (dim - 1) * f(r), 0, radius)[0]

    def slope(r):  # of the solution whose flux is extremal in Hölder's inequality
        return r ** ((1 - dim) / 3)

    def green(r):
        return quad(lambda s: s ** (1 - dim) / surface, r, radius)[0]

    peak = quad(slope, 0, radius)[0]
    assert peak == pytest.approx(
        constants.talenti(dim, volume) * integral(lambda r: slope(r) ** 4) ** 0.25
    )

    def cut(r):
        return 1 - (r / radius) ** dim

    above_mean = quad(lambda r: cut(r) ** (4 / 3) * slope(r), 0, radius)[0]
    norm = integral(lambda r: cut(r) ** (4 / 3) * slope(r) ** 4) ** 0.25
    assert above_mean == pytest.approx(constants.talenti_above_mean(dim, volume) * norm)
    assert integral(lambda r: green(r) ** 2) ** 0.5 == pytest.approx(constants.green(dim, volume))


@pytest.mark.parametrize(
    ("boundary", "friedrichs", "trace"),
    [
        ([], 1 / (pi * 2**0.5), None),
        ([fdi.Dirichlet(where="left"), fdi.Neumann()], 2 / pi, 1.0),
        ([fdi.Neumann()], 1 / pi, 0.8),
        ([fdi.Robin(2 * np.tan(1))], 8**-0.5, 0.5),
    ],
)
def test_domain_constants(boundary, friedrichs, trace):
    """`trace` is what the function x, or x - 1/2, or a constant attains, rounded down."""
    equation = Equation(fdi.Diffusion(boundary=boundary), Triangulation(unit_box()))
    found = constants.DomainConstants.of(equation)
    assert friedrichs * (1 - 1e-12) <= found.friedrichs <= 3 * friedrichs
    assert trace is None or trace <= found.trace <= 6 * trace


@pytest.mark.parametrize("cells", [1, 2, 6])
def test_the_flux_encloses_the_error(cells):
    """The true error of the cubics is what the flux term must cover."""
    grid = Triangulation(Domain.from_mesh(UnitSquareMesh(cells, cells)))
    equation = Equation(fdi.Diffusion(), grid)
    system = System(Elements(equation, 3), System(Elements(equation, 1)))
    load = Load((project(as_coefficient(lambda p: 2 * pi**2 * sines(p), "load"), equation.cells),))
    prover = Prover(equation, constants.DomainConstants.of(equation))
    solution = system.response(load)
    enclosure = Enclosure(system, load, solution, prover)

    points, weights = quadrature(2, 20)
    values = sines((points @ grid.corners).reshape(-1, 2)).reshape(grid.size, -1)
    errors = values - grid.polynomials(solution) @ bernstein.basis(points)
    energy = np.sqrt(pi**2 / 2 - enclosure.vector @ solution.dat.data_ro)
    assert energy <= enclosure.energy.value <= 3 * energy
    assert np.sqrt(grid.volumes @ errors**2 @ weights) <= enclosure.l2(equation.cells).value
    assert np.abs(errors).max() <= enclosure.maximum(equation.cells, 1.0, 0.0).value


@pytest.mark.parametrize("position", [0.5, 0.37])
def test_duality_bounds_the_error_of_a_dirac(position):
    grid = Triangulation(Domain.from_mesh(UnitIntervalMesh(3)))
    equation = Equation(fdi.Diffusion(), grid)
    system = System(Elements(equation, 1))
    load = DiracSpace(equation.cells, Simplices(grid, equation.dirichlet)).load(
        ([[position]], [1.0])
    )
    state = system.response(load)
    prover = Prover(equation, constants.DomainConstants.of(equation))
    left, right = position - 1 / 3, 2 / 3 - position
    error = 3 * left * right / 3  # a hat of height 3 left right on a cell of length 1/3
    bound = prover.duality(load, state).value
    assert error <= bound
    # The bound is the same anywhere in the cell, so it is sharpest where the error is largest.
    assert bound <= 7 * (1 / 6) ** 2
