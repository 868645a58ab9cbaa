"""The adjoint's load applied to an exact state: eq. (3) of docs/certificate.md."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from mpi4py import MPI

from adaptivity.parallel import total

from ...fem import matrices
from ...fem.bound import Bound
from ...fem.cellwise import weighted_product
from ...geometry import bernstein
from ...geometry.internals import owned
from ...geometry.simplices import Simplices
from .enclosure import NO_MAXIMUM, NO_POLES, Enclosure
from .poles import Poles
from .surplus import energy_product

ROUNDING = 1e-12  # of the absolute values of a sum's terms: 4,500 units in the last place


class Pairing(NamedTuple):
    value: float
    error: Bound
    quadrature: float = 0.0  # the part of the error that the quadrature of the state's load causes
    rounding: float = 0.0  # the part that rounding causes


def paired(state: Enclosure, adjoint: Enclosure) -> Pairing:
    """Return the pairing by the proof that suits the two loads, or else with an estimated error."""
    found = _on_mesh(state, adjoint)
    return found._replace(error=found.error + _drift(state, adjoint)) if state.rims else found


def total_variation(enclosure: Enclosure) -> float:
    """Bound the total variation of the load from above, including what the cubics leave of it."""
    load = enclosure.load
    rests = (
        x.simplices.volumes @ np.sqrt(x.remainders + x.remainder_errors + x.projection_errors)
        for x in load.densities
    )
    return total(enclosure.comm, load.variation(enclosure.grid).sum() + sum(rests))


def _drift(state: Enclosure, adjoint: Enclosure) -> Bound:
    """Bound what round rims change of the pairing: one solution's drift times the other's load."""
    assert state.rims is not None
    plain = state.drift * total_variation(adjoint)
    if state.is_lifted:
        return plain
    turned = adjoint.drift * total_variation(state)
    # The two forms of the pairing differ by what the loads do outside the true domain.
    outside = (x.drift * y.load_off_domain for x, y in ((state, adjoint), (adjoint, state)))
    return sum(outside, min(plain, turned, key=lambda x: (len(x.assumptions), x.value)))


def _on_mesh(state: Enclosure, adjoint: Enclosure) -> Pairing:
    prover = state.prover
    if prover and not state.is_singular and not adjoint.is_singular:
        return _corrected(state, adjoint, adjoint, state.energy * adjoint.energy)
    if state.is_singular and (found := _at_diracs(state, adjoint)):
        return found
    if prover and not state.is_singular:
        # Off a convex domain the state's maximum error is that at its worst corner.
        if (adjoint.load.densities or not prover.has_duality) and (split := adjoint.split):
            near = at_poles(state, split.field.poles, split.field.weights)
            if near.value < np.inf:
                return _corrected(
                    state, adjoint, split.rest, state.energy * split.rest.energy + near
                )
        if not adjoint.load.densities and (found := _at_diracs(adjoint, state)):
            return found
    both = state.is_singular and adjoint.is_singular
    error = state.estimated(
        state.surplus.product(adjoint.surplus), NO_POLES if both else NO_MAXIMUM
    )
    return _corrected(state, adjoint, adjoint, error)


def at_poles(state: Enclosure, poles: Poles, weights: np.ndarray) -> Bound:
    """Bound the state's residual, applied to Σ weight S."""
    bounds, shares = state.residual_at(poles)
    owners, cells, *_ = poles.pairs(state.system.equation.cells)
    by_cell = np.bincount(cells, np.abs(weights)[owners] * shares, state.grid.size).astype(float)
    value = float(np.abs(weights[weights != 0]) @ bounds[weights != 0])
    return Bound.sum(state.comm, by_cell).scaled_to(value)


def _at_diracs(singular: Enclosure, other: Enclosure) -> Pairing | None:
    """Apply the Diracs of one load to the other's solution, within its maximum error."""
    diracs, smooth = singular.load.diracs, other.split.rest if other.split else other
    if diracs is None or not smooth.has_maximum:
        return None
    terms = [singular.vector * owned(smooth.solution)]
    if other.split:
        terms.append(diracs.weights * other.split.field.at(diracs.points))
    mass = total(singular.comm, singular.load.variation(singular.grid))
    return _summed(singular.comm, terms, smooth.peak * mass, 0.0)


def _corrected(state: Enclosure, adjoint: Enclosure, smooth: Enclosure, error: Bound) -> Pairing:
    """Return the adjoint's load at the cubic state, plus that state's residual at `smooth`."""
    comm, y, w = state.comm, owned(state.solution), owned(smooth.solution)
    if state.prover or state.system.equation.is_diffusion:
        products, rounding = _bilinear_form(state, smooth), 0.0
    else:  # each row of the matrix is off by some units in the last place of its diagonal
        matrix = state.system.operator
        products = w * matrices.multiply(matrix, y)
        rounding = 8 * total(comm, np.spacing(np.abs(matrix.getDiagonal().array * y * w)))
    quadrature = Bound.sum(comm, state.load.integral_errors(smooth.polynomials))
    terms = [adjoint.vector * y, state.vector * w, -products]
    if (varied := state.varied).densities:
        slopes = state.grid.gradients(state.grid.variations(smooth.solution))
        sizes = np.sqrt(np.abs(bernstein.mean_product(slopes, slopes, state.grid.dim)).sum(axis=1))
        left = state.grid.volumes * varied.fluxes[0] * sizes
        error += Bound.sum(comm, left + varied.integral_errors(smooth.polynomials))
        terms.append(varied.tested(state.system.space) * w)
    return _summed(comm, terms, error + quadrature, rounding)._replace(quadrature=quadrature.value)


def _bilinear_form(state: Enclosure, adjoint: Enclosure) -> np.ndarray:
    """Return a(ỹ, w̃) on each cell. Gradients come from differences, so offsets cost no digits."""
    equation, grid = (state.prover or state.system).equation, state.grid
    y, w, robin = state.polynomials, adjoint.polynomials, Simplices(grid, equation.robin > 0)
    dy, dw = grid.variations(state.solution), grid.variations(adjoint.solution)
    k, c = equation.diffusion.least, equation.reaction.means
    cells = energy_product(equation.cells, k, c, y, w, dy, dw)
    cells += equation.diffusion.excess_product(dy, dw)
    if equation.transport is not None:
        cells += equation.cells.integrals(equation.transport.along(dy).polynomials, w)
    if robin.volume:
        cells += weighted_product(robin, equation.robin[robin.mask], *map(robin.restrict, (y, w)))
    return cells


def _summed(comm: MPI.Comm, terms: list[np.ndarray], error: Bound, rounding: float) -> Pairing:
    rounding += ROUNDING * sum(total(comm, np.abs(x)) for x in terms)
    value = sum(total(comm, x) for x in terms)
    return Pairing(value, replace(error, value=error.value + rounding), rounding=rounding)
