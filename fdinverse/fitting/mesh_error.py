"""What the mesh gets wrong of the data that a fit's sources cause. All of it is estimated."""

import numpy as np

from ..fem.facet_values import CurvedFacets
from ..geometry import bernstein
from ..geometry.internals import cell_nodes, quadrature
from ..geometry.triangulation import Triangulation, to_bernstein
from ..physics.system import System
from .responses import Responses

_CURVED_DOUBT = 0.25  # of the curved sides' part: it is right to first order, and mostly by far


class MeshError:
    """The `change` that cubics, the curved sides and the true coefficients make to those data.

    `doubt` stands for what remains once the change is applied.
    """

    def __init__(self, responses: Responses, positions: np.ndarray, strengths: np.ndarray) -> None:
        self._discrete = discrete = responses.discrete
        self._grid, cubic, equation = discrete.grid, discrete.enriched, discrete.equation
        self.state = quadratic = responses.state(positions, strengths)
        before = self._grid.polynomials(quadratic)
        load = responses.load(positions, strengths, cubic)
        self._curved = _curved_sides(self._grid, equation.diffusion.tensors, before)
        self._varying = np.zeros_like(before)
        # The first round bends the state within each cell; that changes the flux as much again.
        for _ in range(1 if equation.has_constant_coefficients else 3):
            if not equation.has_constant_coefficients:
                self._varying = self._varying_coefficients(self._grid.polynomials(self.state))
            defect = _tested(self._curved + self._varying, cubic)
            self.state = cubic.state(load - defect)
        self._error = self._grid.polynomials(self.state) - before
        system, read = discrete.system, discrete.observed.apply
        self.doubt = self.change = responses.flat(read(self.state) - read(quadratic))
        if self._grid.domain.geometry is not None:
            by_curves = system.function(system.solve(-_tested(self._curved, system)))
            self.doubt = self.change - (1 - _CURVED_DOUBT) * responses.flat(read(by_curves))

    @property
    def energies(self) -> np.ndarray:
        """Each cell's energy of what the cubics add to the state."""
        return self._energies(self._error)

    def _energies(self, cubics: np.ndarray) -> np.ndarray:
        grid, gradients = self._grid, self._grid.gradients(cubics)
        squares = np.abs(bernstein.mean_product(gradients, gradients, grid.dim).sum(axis=1))
        return grid.volumes * self._discrete.system.stiffness * squares

    def indicators(self, direction: np.ndarray) -> np.ndarray:
        """Return each cell's share of the doubt along a direction of the data, by its adjoint."""
        discrete, grid = self._discrete, self._grid
        load = discrete.observed.load(discrete.observed.unflat(direction))
        systems = discrete.system, discrete.enriched
        quadratic, cubic = (grid.polynomials(x.response(load, adjoint=True)) for x in systems)
        elements = np.sqrt(self.energies * self._energies(cubic - quadratic))
        defects = _CURVED_DOUBT * self._curved + self._varying
        return elements + np.abs((defects * cubic).sum(axis=1))

    def _varying_coefficients(self, state: np.ndarray) -> np.ndarray:
        """Return ∫ (k - mean k) ∇y·∇v + (c - mean c) y v for each Bernstein polynomial v of
        each cell.
        """
        grid, equation = self._grid, self._discrete.equation
        points, weights = quadrature(grid.dim, 6)
        basis, reaction = bernstein.basis(points), equation.reaction
        fluxes = equation.diffusion.variation_times(grid.gradients(state) @ basis, basis)
        leaks = ((reaction.polynomials - reaction.means[:, None]) @ basis) * (state @ basis)
        moments = _against_gradients(grid.slopes @ (fluxes * weights) @ basis.T)
        return grid.volumes[:, None] * (moments + (leaks * weights) @ basis.T)


def _curved_sides(grid: Triangulation, tensors: np.ndarray, state: np.ndarray) -> np.ndarray:
    """Return the shape derivative ∫ gap (k ∇y·∇v - 2 (k ∂ₙy)(k ∂ₙv) / kₙₙ), from both sides."""
    moments = np.zeros_like(state)
    if grid.domain.geometry is None:
        return moments
    curved = CurvedFacets(grid, state, state)
    facets, tensors = curved.simplices, tensors[curved.simplices.cells]
    across = tensors @ facets.normals[:, :, None]
    mirrored = tensors - 2 * across * across.mT / (facets.normals[:, None] @ across)
    slivers = facets.volumes[:, None] * curved.gaps * curved.weights
    on_facets = grid.slopes[facets.cells] @ mirrored @ (curved.slopes[0] * slivers[:, None])
    along = np.zeros((len(facets), grid.dim + 1, state.shape[1]))
    np.put_along_axis(along, facets.modes[:, None], on_facets @ curved.basis.T, axis=2)
    np.add.at(moments, facets.cells, _against_gradients(along))
    return moments


def _against_gradients(along: np.ndarray) -> np.ndarray:
    """Turn a flux's moments along each ∇λ_i into its products with the basis' gradients."""
    return np.tensordot(along, bernstein.derivatives(along.shape[1] - 1), ([1, 2], [0, 2]))


def _tested(moments: np.ndarray, system: System) -> np.ndarray:
    """Turn a load's action on each cell's Bernstein polynomials into that on the system's basis."""
    local = moments @ to_bernstein(system.space).T
    return system.grid.add_up(system.space, cell_nodes(system.space), local)
