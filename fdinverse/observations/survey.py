"""A survey on one mesh. C reads its rows off one state, and `forward/survey.py` drives them."""

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc
from scipy.sparse import csr_array

from ..fem.load import Diracs, Load
from ..geometry.internals import Space, cell_nodes, global_numbers, owned
from ..geometry.simplices import Simplices
from ..geometry.triangulation import Triangulation
from ..quadrature.projection import Effort
from ..statement.survey import ABSENT, Survey
from .base import ScalarObservation, matrix_of, observe
from .sensors import culprits_of
from .stations import PlacedStations


@observe.register(Survey)
class SurveyObservation(ScalarObservation):
    def __init__(self, survey: Survey, grid: Triangulation, effort: Effort) -> None:
        self.survey, self.stations = survey, PlacedStations(survey.stations, grid)
        self.values = survey.decorrelated(survey.changes * survey.scales)
        self.unresolved = np.zeros(grid.size)
        self.simplices = Simplices(grid, self.stations.points.by_cell(self.stations.shares) > 0)
        readers = incidence(survey.rows[:, 2:], len(survey.stations))
        self.plain_probes = csr_array(readers * survey.scales[:, None])
        self.probes = survey.decorrelated(self.plain_probes)
        self.ones = self.probes.sum(axis=1)

    def apply(self, state: Function) -> np.ndarray:
        return self.probes @ self.stations.read(state.function_space(), owned(state))

    def load(self, residual: np.ndarray, whole: bool = False) -> Load:
        points, shares = self.stations.points, self.stations.shares
        return Load(diracs=Diracs(points, (residual @ self.probes)[points.numbers] * shares))

    def matrix(self, space: Space) -> PETSc.Mat:
        points = self.stations.points
        columns = global_numbers(space)[cell_nodes(space)[points.cells]]
        entries = self.stations.shares[:, None] * points.basis(space)
        places = np.broadcast_to(points.numbers[:, None], columns.shape).ravel(), columns.ravel()
        means = csr_array((entries.ravel(), places), (self.probes.shape[1], space.dim()))
        rows = csr_array(self.probes @ means).tocoo()
        return matrix_of(rows.row, rows.col, rows.data, len(self.values), space)

    def culprits(self, residual: np.ndarray) -> str:
        return culprits_of(residual, lambda row: str(self.survey.labels[row]))

    def review(self, support: Simplices, dirichlet: np.ndarray) -> None:
        self.stations.review(dirichlet)


def incidence(pairs: np.ndarray, count: int) -> csr_array:
    """Return the matrix with a row for each pair: 1 at its first station, and -1 at its second."""
    rows, ends = np.nonzero(pairs != ABSENT)
    return csr_array((1.0 - 2 * ends, (rows, pairs[rows, ends])), (len(pairs), count))
