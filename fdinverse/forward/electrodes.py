"""The forward map of point electrodes, from the logarithm of a conductivity to a survey's rows.

In 3D each electrode has one field. On a 2D medium it has one for each wavenumber. By reciprocity
those fields are the adjoints too, so they give the whole Jacobian.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from firedrake import Function

from adaptivity.parallel import summed

from ..fem import matrices
from ..fem.levels import prolongation
from ..fem.stars import Stars
from ..fem.weighted import Pair, WeightedElements
from ..geometry import internals
from ..geometry.triangulation import nodal_values
from ..unknowns.base import UnknownSpace
from .base import LeastSquares, Linearisation
from .comparison import Comparison
from .least_squares import DenseLeastSquares
from .wavenumbers import Wavenumbers


@dataclass(frozen=True, eq=False)
class ElectrodeMap:
    """The conductivity is `prior * exp(background + unknown)`, and the prior is given at points.

    `loads` has a column for each station, and a last one of 0 for the remote electrodes.
    """

    elements: WeightedElements
    waves: Wavenumbers
    loads: np.ndarray
    prior: np.ndarray
    space: UnknownSpace
    comparison: Comparison
    stars: Callable[[], Stars]  # gives those of the unknown, which only a Jacobian needs
    background: np.ndarray | float = 0.0

    @property
    def factors(self) -> Pair:
        """The weight of each wavenumber's two terms in the sum."""
        return Pair(self.waves.weights, self.waves.weights * self.waves.squares)

    def at_points(self, values: np.ndarray) -> np.ndarray:
        """Return an unknown by cell and quadrature point."""
        basis = internals.basis_values(self.space.space, self.elements.points)
        return nodal_values(self.space.function(values)) @ basis * self.space.support.mask[:, None]

    def at(self, values: np.ndarray) -> "ElectrodeState":
        conductivity = self.prior * np.exp(self.at_points(self.background + values))
        fields = self.elements.solved(conductivity, self.waves.squares, self.loads)
        return ElectrodeState(self, values, conductivity, fields)

    def read(self, fields: np.ndarray) -> np.ndarray:
        """Return each row's reading of the stations' fields."""
        table = self.loads.T @ (self.waves.weights @ fields[: len(self.loads)])
        return self.comparison.rows_of(summed(self.elements.comm, table))


@dataclass(eq=False)
class ElectrodeState(Linearisation):
    forward: ElectrodeMap
    values: np.ndarray
    conductivity: np.ndarray  # by cell and quadrature point
    states: np.ndarray  # by node, wavenumber and station

    def __post_init__(self) -> None:
        comparison = self.forward.comparison
        self.as_given = self.forward.read(self.states)
        self.readings, self._slopes = (
            comparison.scaled(self.as_given),
            comparison.slopes(self.as_given),
        )
        self.residual = comparison.data - self.readings
        self.misfit = float(np.linalg.norm(self.residual))

    def compared_by(self, comparison: Comparison) -> "ElectrodeState":
        return replace(self, forward=replace(self.forward, comparison=comparison))

    @property
    def state(self) -> Function:
        """The potential of the first row, on a 2D medium in the plane of the electrodes."""
        forward, survey = self.forward, self.forward.comparison.survey
        fields = forward.waves.weights @ self.states[: len(forward.loads), :, survey.rows[0, :2]]
        return internals.as_function(forward.elements.space, survey.strengths[0] * fields @ [1, -1])

    @cached_property
    def jacobian(self) -> np.ndarray:
        """The matrix of J*, with a column for each row."""
        return self._mixed((-self._slopes * self._products()).T).T

    def _products(self) -> np.ndarray:
        """Return how fast each reading, as it is given, falls with each unknown."""
        forward = self.forward
        return forward.stars().products(
            self.conductivity, self.states, forward.factors, forward.comparison.rows_of
        )[forward.space.live]

    def _mixed(self, vectors: np.ndarray) -> np.ndarray:
        return self.forward.comparison.survey.decorrelated(vectors)

    def apply(self, direction: np.ndarray) -> np.ndarray:
        return summed(self.forward.space.comm, direction @ self.jacobian)

    def adjoint(self, vector: np.ndarray) -> np.ndarray:
        return self.jacobian @ vector

    def least_squares(self) -> LeastSquares:
        return self._least_squares

    @cached_property
    def _least_squares(self) -> LeastSquares:
        return DenseLeastSquares(self, self.jacobian)

    def second_order(self, direction: np.ndarray) -> np.ndarray:
        """Return the terms from the exponential, the change of the fields and the scale."""
        forward, adjoints = self.forward, self.adjoints(self.residual)
        elements, squares = forward.elements, forward.waves.squares
        change = self.conductivity * forward.at_points(direction)
        loads = -elements.applied(change, squares, self.states)
        moved = elements.solved(self.conductivity, squares, loads)
        density = change * self._densities(self.states, adjoints)
        density += 2 * self.conductivity * self._densities(moved, adjoints)
        bending = forward.comparison.curvatures(self.as_given) * self._mixed(self.residual)
        of_fields = self._moments(density, forward.space.space)[forward.space.live]
        products = self._products()
        return of_fields - products @ (bending * summed(elements.comm, direction @ products))

    def sensitivity(self) -> np.ndarray:
        """Return the norm of the data's change for a unit of the unknown's integral at each dof."""
        return np.linalg.norm(self.jacobian, axis=1) / self.forward.space.masses

    def adjoints(self, vector: np.ndarray, fields: np.ndarray | None = None) -> np.ndarray:
        """Return the adjoint of each station's field for a vector of data, as a sum of fields."""
        table = self.forward.comparison.table_of(self._slopes * self._mixed(vector))
        fields = self.states if fields is None else fields
        return (fields.reshape(-1, len(table)) @ ((table + table.T) / 2)).reshape(fields.shape)

    def tested(self, adjoints: np.ndarray, tests: internals.Space) -> np.ndarray:
        """Return what J* gives for these adjoints, against the basis of another space."""

        return -self._moments(self.conductivity * self._densities(self.states, adjoints), tests)

    def energies(self, changes: np.ndarray, adjoints: np.ndarray) -> np.ndarray:
        """Return each cell's part of the sum of (A change, adjoint) over all fields."""
        elements = self.forward.elements
        density = self.conductivity * self._densities(changes, adjoints)
        return elements.grid.volumes * (density @ elements.shares)

    def weighted_errors(self, coarse: "ElectrodeState", vector: np.ndarray) -> np.ndarray:
        """Return each cell's part of a lower degree's error, along a vector of data."""
        spaces = coarse.forward.elements.space, self.forward.elements.space
        own = coarse.states[: len(coarse.forward.loads)]
        raised = matrices.times_columns(
            prolongation(*spaces), own.reshape(len(own), np.prod(own.shape[1:]))
        )
        errors = self.states - internals.ghosted(spaces[1], raised).reshape(self.states.shape)
        return self.energies(errors, self.adjoints(vector, errors))

    def share_of(self, cells: np.ndarray) -> np.ndarray:
        """Return the part of each reading that these cells hold, on the scale of the misfit."""
        forward, elements = self.forward, self.forward.elements
        fields = self.states[elements.nodes[cells]].transpose(0, 2, 1, 3)
        pair = np.array([x[cells] for x in elements.local(self.conductivity)])
        images = np.einsum("pk,pcij->ckij", forward.factors, pair) @ fields
        table = np.tensordot(fields, images, ([0, 1, 2], [0, 1, 2]))
        return self._mixed(self._slopes * forward.comparison.rows_of(summed(elements.comm, table)))

    def _densities(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        return self.forward.elements.densities(first, second, self.forward.factors)

    def _moments(self, density: np.ndarray, tests: internals.Space) -> np.ndarray:
        elements, grid = self.forward.elements, self.forward.elements.grid
        basis = internals.basis_values(tests, elements.points)
        local = grid.volumes[:, None] * (density * elements.shares) @ basis.T
        on_support = local * self.forward.space.support.mask[:, None]
        return grid.add_up(tests, internals.cell_nodes(tests), on_support)
