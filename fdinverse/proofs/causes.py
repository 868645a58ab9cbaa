"""Which cells cause an error. This steers the refinement, and changes no bound."""

import numpy as np

from ..fem.bound import Bound
from ..fem.load import Load
from ..observations.base import ScalarObservation
from ..quadrature.density import Density
from .enclosures.enclosure import Enclosure


class Causes:
    def __init__(
        self, observed: ScalarObservation, states: list[Enclosure], adjoint: Enclosure
    ) -> None:
        self.system, self.comm, self.adjoint = adjoint.system, adjoint.comm, adjoint
        roughness = sum(state.surplus.roughness for state in states)
        # The dual-weighted residual estimates the cost's error, and the state's at sensors.
        self.cost_error = self.state_error = Bound.sum(
            self.comm, roughness * adjoint.surplus.roughness
        )
        if observed.gain < np.inf or not self.cost_error.value > 0:
            squares = (adjoint.grid.diameters * roughness) ** 2 / self.system.stiffness
            self.state_error = Bound.sum(self.comm, squares)

    def traced(self, gap: Bound, width: float) -> Bound:
        """Share a dual gap among the cells whose errors in the discrete adjoint cause it."""
        cause, system, cells = self.cost_error, self.system, self.system.equation.cells
        if not gap.value > 0 or not cause.value > 0:
            return gap
        if system.state_degree > 1:  # the source's own elements are then the main cause
            return gap * 0.8 + cause.scaled_to(0.2 * gap.value)
        if gap.value > 0.2 * width:  # worth a solve for the influence of each cell on that place
            load = Load((Density.constant(cells, gap.cells / cells.volumes),))
            influence = system.function(system.solve(load.tested(system.space), rough=True))
            roughness = Enclosure(system, load, influence, None).surplus.roughness
            cause = Bound.sum(self.comm, roughness * self.adjoint.surplus.roughness)
        everywhere = self.cost_error.scaled_to(0.2 * gap.value)
        return gap * 0.2 + everywhere + cause.scaled_to(0.6 * gap.value)
