"""Coefficients whose optimum or whose readings are known."""

import numpy as np
from firedrake import SpatialCoordinate, assemble, cos, div, dx, exp, grad, inner, pi
from known import Known, unit_box

import fdinverse as fdi
from adaptivity import Round, mesh_shape
from fdinverse.inversions.survey import SurveyProblem

INSULATED = fdi.Diffusion(boundary=fdi.Neumann())


def reaction(dim, length=0.2, size=None):
    """u is a product of cosines, and the data make it stationary. No length means L2."""
    domain, alpha = unit_box(dim, size=size), 1e-3
    x = SpatialCoordinate(domain.mesh)
    log, state = 0.7 * np.prod([cos(pi * x[i]) for i in range(dim)]), 2 + cos(pi * x[0]) / 2
    rate = 10 * exp(log)
    adjoint = -alpha * log * (1 + dim * (pi * length) ** 2) / (rate * state)
    residual = -div(grad(adjoint)) + rate * adjoint
    model = fdi.Diffusion(
        reaction=10, forcing=-div(grad(state)) + rate * state, boundary=fdi.Neumann()
    )
    penalty = fdi.H1(length=length) if length else fdi.L2()
    data = fdi.Field(state + residual)
    squares = residual**2 + alpha * (log**2 + length**2 * inner(grad(log), grad(log)))
    problem = fdi.Problem(domain, model=model, data=data, penalty=penalty, unknown="reaction")
    return Known(problem, alpha, assemble(squares / 2 * dx(degree=8)))


def ring(count):
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def adjacent(stations, values=None, touching=True, **more):
    """Each pair of neighbours drives, and each pair is read; also those `touching` the drive."""
    count = len(stations)
    a, m = np.indices((count, count)).reshape(2, -1)
    a, m = (x[touching | ((a - m + 1) % count > 2)] for x in (a, m))
    a, b, m, n = (np.take(stations.names, x % count) for x in (a, a + 1, m, m + 1))
    return fdi.Survey(
        stations, np.zeros(len(a)) if values is None else values, a=a, b=b, m=m, n=n, **more
    )


def tank(survey, penalty=None, size=0.25, unknown="diffusion"):
    domain = mesh_shape(Round((0, 0), 1), mesh_size=size)
    return fdi.Problem(
        domain, model=INSULATED, data=survey, penalty=penalty or fdi.H1(length=0.5), unknown=unknown
    )


def at_prior(problem, domain=None):
    """A survey's readings."""
    return SurveyProblem(problem, domain, degree=2).at_prior.as_given


def tank_readings(survey, width, contacts, core=1.0, radius=0.5, modes=300):
    """The complete electrode model on the unit disc, by Galerkin's method in Fourier modes.

    The diffusion is 1, but `core` within the radius.
    """
    count, orders = len(contacts), np.arange(1, modes + 1)
    mirror = (core - 1) / (core + 1) * radius ** (2 * orders)
    energies = np.pi * orders * (1 + mirror) / (1 - mirror)
    matrix = np.diag(np.concatenate([[0], energies, energies, np.zeros(count)]))
    nodes, weights = np.polynomial.legendre.leggauss(100)
    for index, contact in enumerate(contacts):
        angles = np.outer(2 * np.pi * index / count + nodes * width / 2, orders)
        own = np.tile(np.eye(count)[index], (len(nodes), 1))
        jumps = np.hstack([np.ones((len(nodes), 1)), np.cos(angles), np.sin(angles), -own])
        matrix += jumps.T * (weights * width / 2 / contact) @ jumps
    transfers, (a, b, m, n) = np.linalg.inv(matrix[1:, 1:])[-count:, -count:], survey.rows.T
    return transfers[a, m] - transfers[a, n] - transfers[b, m] + transfers[b, n]
