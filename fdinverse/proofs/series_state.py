"""The exact state where source and image lie on facing sides of a box, and series give it."""

import numpy as np
from firedrake import Function

from adaptivity.parallel import largest

from ..fem.bound import Bound
from ..fem.load import Load
from ..geometry.simplices import Simplices
from ..inversions.base import Solution
from .enclosures.enclosure import Enclosure
from .enclosures.pairing import Pairing
from .enclosures.proofs import Prover
from .enclosures.series import Adjoint, FacingSides
from .exact_state import ExactState, Pairings


class SeriesState(ExactState):
    """An exact state whose response and adjoint are known on facing sides, as series."""

    def __init__(
        self, solution: Solution, response: Function, prover: Prover, sides: FacingSides
    ) -> None:
        super().__init__(solution, response, prover)
        (self._readings, error), self._series = sides.applied(
            solution.load.cubics, solution.residual
        )
        self._error = Bound(error, np.zeros(self.response.grid.size))

    def adjoint(self, load: Load, solution: Function) -> Enclosure:
        adjoint = _SeriesAdjoint(self.response.system, load, solution, self.response.prover, True)
        adjoint.series = self._series
        return adjoint

    def pairings(self, adjoint: Enclosure) -> Pairings:
        residual = self._solution.residual
        error = self._error * float(np.linalg.norm(residual))
        source = Pairing(float(residual @ self._readings), error)
        return Pairings(source, self._background_pairing(adjoint))

    def errors(self, enough: float) -> tuple[Bound, float]:
        observed, background = self._discrete.observed, self.background
        apart = self._readings - observed.apply(self._solution.state)
        if background is None:
            return self._error, observed.norm(apart)
        apart += observed.apply(background.solution)
        return self._error + background.in_data(observed), observed.norm(apart)


class _SeriesAdjoint(Enclosure):
    """An adjoint that is known as a series, on the source's place alone."""

    series: Adjoint

    def on(self, simplices: Simplices) -> np.ndarray:
        return self.series.cubics

    def l2(self, simplices: Simplices, factors: np.ndarray | float = 1.0) -> Bound:
        bound = Bound.norm(self.comm, simplices.by_cell(self.series.squared_errors))
        return bound.scaled_to(bound.value + self.series.tail) * largest(self.comm, factors)
