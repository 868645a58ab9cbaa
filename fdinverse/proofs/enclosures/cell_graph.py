"""A resistor network on the cells, whose energy for a function's cell means is at most its own."""

import numpy as np

from adaptivity.parallel import largest, offset, smallest

from ...errors import SolverError
from ...fem import linear, matrices
from ...geometry.triangulation import Triangulation
from ...physics.equation import Equation


def half_conductances(grid: Triangulation) -> np.ndarray:
    """Return w with Σ_f w_f (mean over facet f - mean over the cell)² <= |∇v|² on each cell."""
    dim, arms = grid.dim, grid.corners - grid.corners.mean(axis=1, keepdims=True)
    products = arms @ arms.transpose(0, 2, 1)
    spread = np.einsum("cii->c", products) / ((dim + 1) * (dim + 2))
    gram = (products + spread[:, None, None]) / (dim**2 * grid.volumes[:, None, None])
    return 1 / np.abs(gram).sum(axis=2)  # Gershgorin


class CellGraph:
    """The matrix N under "The domain's constants" in docs/certificate.md.

    The diffusion is capped at `contrast` times its least value, which keeps the inequality.
    """

    def __init__(self, equation: Equation, direct: bool = False, contrast: float = np.inf) -> None:
        self._grid = grid = equation.grid
        comm, outer = grid.comm, grid.exterior
        diffusion = equation.diffusion.least
        diffusion = np.minimum(diffusion, contrast * smallest(comm, diffusion))
        halves = diffusion[:, None] * half_conductances(grid)
        self.shares = halves / grid.both_sides(halves)  # of a facet's jump, for this side
        robin = equation.robin * grid.areas
        outward = np.where(equation.dirichlet, halves, halves * robin / (halves + robin))
        self.conductances = np.where(outer, outward, 1 / grid.both_sides(1 / halves))

        numbers = offset(comm, grid.size) + np.arange(grid.size)[:, None]
        own = np.broadcast_to(numbers.astype(float), outer.shape)
        neighbours = np.where(outer, -1, grid.both_sides(own) - own)
        self._first = numbers < neighbours
        diagonal = self.conductances.sum(axis=1) + equation.reaction.means * grid.volumes
        distances = np.linalg.norm(grid.corners.mean(axis=1) - grid.domain.bounds.mean(0), axis=1)
        diagonal[equation.nullspace.anchor(distances == smallest(comm, distances))] *= 1e3
        self._diagonal = diagonal
        columns = np.column_stack([numbers, neighbours])
        values = np.column_stack([diagonal, -self.conductances])
        self._matrix = matrices.from_entries(numbers, columns, values, (grid.size,) * 2, comm)
        name = "constants" if direct else "flux"
        self.potential = linear.for_definite(self._matrix, name, grid.dim, factorise=direct)

    def currents(self, potential: np.ndarray) -> np.ndarray:
        """Return the current out of each cell through each of its facets."""
        return self.conductances * (potential[:, None] - self._across(potential))

    def inverse_eigenvalue(self, masses: np.ndarray) -> float:
        """Bound Σ masses z² over the network's energy from above, for any z (Collatz and
        Wielandt).
        """
        trial = np.ones(len(masses))
        for _ in range(4):
            trial = self.potential(masses * trial)
            trial /= largest(self._grid.comm, trial)
        # Far from the masses the iterate is tiny. The added constant keeps it above rounding.
        trial = self.potential(masses * (trial + 0.01))
        sizes = self._diagonal * trial + (self.conductances * self._across(trial)).sum(axis=1)
        ratios = (matrices.multiply(self._matrix, trial) - 8 * np.spacing(sizes)) / (masses * trial)
        if not smallest(self._grid.comm, np.minimum(ratios, trial)) > 0:
            raise SolverError("the first mesh is too distorted to bound its Friedrichs constant")
        return 1 / smallest(self._grid.comm, ratios)

    def _across(self, values: np.ndarray) -> np.ndarray:
        """Return the neighbour's value at each facet without any rounding, and 0 on
        the boundary.
        """
        first = self._grid.both_sides(values[:, None] * self._first)
        second = self._grid.both_sides(values[:, None] * ~self._first)
        return np.where(self._first, second, first)
