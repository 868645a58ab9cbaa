"""The adjoint's load applied to an exact state: eq. (3) of docs/certificate.md."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from adaptivity.parallel import total

from ..fem import matrices
from ..fem.cellwise import weighted_product
from ..geometry.internals import owned
from ..geometry.simplices import Simplices
from .bound import Bound
from .enclosure import DIRACS_AND_SENSORS, NEEDS_DIRICHLET, Enclosure, energy_product

ROUNDING = 1e-12  # of the absolute values of a sum's terms: 4,500 units in the last place


class Pairing(NamedTuple):
    value: float
    error: Bound
    quadrature: float = 0.0  # the part of the error that the quadrature of the state's load causes
    rounding: float = 0.0  # the part that rounding causes


def paired(state: Enclosure, adjoint: Enclosure) -> Pairing:
    comm, y, w = state.comm, owned(state.solution), owned(adjoint.solution)
    direct, reverse = adjoint.vector * y, state.vector * w
    for singular, smooth, terms in ((state, adjoint, reverse), (adjoint, state, direct)):
        if singular.is_singular and smooth.has_maximum:
            mass = total(comm, singular.load.variation(state.grid))
            return _summed(comm, [terms], smooth.peak * mass, 0.0)
    if state.prover and not state.is_singular and not adjoint.is_singular:
        error = state.energy * adjoint.energy
    else:
        error = state.surplus_product(adjoint)
        both = state.is_singular and adjoint.is_singular
        error = state.estimated(error, DIRACS_AND_SENSORS if both else NEEDS_DIRICHLET)
    if state.system.equation.is_diffusion:
        products, rounding = _bilinear_form(state, adjoint), 0.0
    else:  # each row of the matrix is off by some units in the last place of its diagonal
        matrix = state.system.operator
        products = w * matrices.multiply(matrix, y)
        rounding = 8 * total(comm, np.spacing(np.abs(matrix.getDiagonal().array * y * w)))
    quadrature = Bound.sum(comm, state.load.integral_errors(adjoint.polynomials))
    pairing = _summed(comm, [direct, reverse, -products], error + quadrature, rounding)
    return pairing._replace(quadrature=quadrature.value)


def _bilinear_form(state: Enclosure, adjoint: Enclosure) -> np.ndarray:
    """a(ỹ, w̃) on each cell. Gradients come from differences, so that no offset costs digits."""
    equation, grid = state.system.equation, state.grid
    y, w, robin = state.polynomials, adjoint.polynomials, Simplices(grid, equation.robin > 0)
    dy, dw = grid.variations(state.solution), grid.variations(adjoint.solution)
    k, c = equation.diffusion.least, equation.reaction.means
    cells = energy_product(equation.cells, k, c, y, w, dy, dw)
    cells += equation.diffusion.excess_product(dy, dw)
    if robin.volume:
        cells += weighted_product(robin, equation.robin[robin.mask], *map(robin.restrict, (y, w)))
    return cells


def _summed(comm: MPI.Comm, terms: list[np.ndarray], error: Bound, rounding: float) -> Pairing:
    rounding += ROUNDING * sum(total(comm, np.abs(x)) for x in terms)
    value = sum(total(comm, x) for x in terms)
    return Pairing(value, replace(error, value=error.value + rounding), rounding=rounding)
