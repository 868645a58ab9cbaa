"""Which cells cause an error. This steers the refinement, and changes no bound."""

from functools import cached_property

import numpy as np

from ..discrete.observations import Observed, ObservedSensors
from ..discrete.system import System
from ..enclosures.bound import Bound
from ..enclosures.enclosure import Enclosure
from ..fem.density import Density
from ..fem.load import Load


class Causes:
    def __init__(
        self, system: System, observed: Observed, states: list[Enclosure], adjoint: Enclosure
    ) -> None:
        self.system, self.comm, self.observed = system, system.comm, observed
        self.states, self.adjoint = states, adjoint

    @cached_property
    def coupling(self) -> Bound:
        """The dual-weighted residual of the linear elements."""
        return Bound.sum(self.comm, sum(s.roughness for s in self.states) * self.adjoint.roughness)

    @cached_property
    def local_error(self) -> Bound:
        """Where the linear state's error in the data arises."""
        if isinstance(self.observed, ObservedSensors) and self.coupling.value > 0:
            return self.coupling
        roughness = sum(state.roughness for state in self.states)
        return Bound.sum(
            self.comm, (self.system.grid.diameters * roughness) ** 2 / self.system.stiffness
        )

    def traced(self, gap: Bound, width: float) -> Bound:
        """A dual gap shows in one place, but the linear adjoint's errors anywhere cause it."""
        if not gap.value > 0 or not self.coupling.value > 0:
            return gap
        cause, system = self.coupling, self.system
        if gap.value > 0.2 * width:  # worth a solve for the influence of each cell on that place
            cells = system.equation.cells
            levels = np.outer(gap.cells / cells.volumes, np.ones(self.adjoint.polynomials.shape[1]))
            load = Load((Density.exact(cells, levels),))
            influence = Enclosure(
                system,
                load,
                system.function(system.solve(load.tested(system.space), rough=True)),
                None,
            )
            cause = Bound.sum(self.comm, influence.roughness * self.adjoint.roughness)
        return (
            gap * 0.2 + self.coupling.scaled_to(0.2 * gap.value) + cause.scaled_to(0.6 * gap.value)
        )
