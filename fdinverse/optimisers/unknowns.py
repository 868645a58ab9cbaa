"""The numbers that describe a discrete source, and the operator B on them."""

from dataclasses import dataclass

import numpy as np
from firedrake import TestFunction, TrialFunction, assemble
from firedrake.petsc import PETSc

from ..fem import linear
from ..fem.simplices import Simplices
from ..fem.triangulation import Space
from ..system import System


@dataclass(frozen=True, eq=False)
class Unknowns:
    space: Space
    live: np.ndarray  # which owned unknowns of the space may be nonzero
    coupling: PETSc.Mat  # B, from the live unknowns
    masses: np.ndarray  # the total of each one's load
    sizes: np.ndarray  # the volume that each one stands for

    @classmethod
    def densities(cls, support: Simplices, degree: int, system: System) -> "Unknowns":
        """Discontinuous polynomials on the cells that hold the support."""
        grid, space = support.grid, support.grid.space("DG", degree)
        cells = np.unique(support.cells)
        nodes = grid.nodes(space)[cells]
        live = nodes.ravel()
        full = assemble(support.form(TrialFunction(space) * TestFunction(system.space))).petscmat
        rows = PETSc.IS().createStride(
            len(system.free), full.getOwnershipRange()[0], comm=grid.comm
        )
        columns = PETSc.IS().createGeneral(space.dof_dset.lgmap.indices[live], grid.comm)
        coupling = full.createSubMatrix(rows, columns)
        linear.scale(coupling, system.free, 1.0)
        masses = support.lumped(space)
        sizes = masses[nodes].mean(axis=1).repeat(nodes.shape[1])
        return cls(space, live, coupling, masses[live], sizes)

    @classmethod
    def diracs(cls, support: Simplices, system: System) -> "Unknowns":
        """A point mass at each vertex of the support where the state is free."""
        space, comm = system.space, system.comm
        live = np.flatnonzero(support.touched(space) & system.free)
        columns = (comm.exscan(len(live)) or 0) + np.arange(len(live))
        rows, ones = space.dof_dset.lgmap.indices[live], np.ones(len(live))
        coupling = linear.from_entries(rows, columns, ones, (len(system.free), len(live)), comm)
        sizes = support.lumped(space)
        return cls(space, live, coupling, ones, sizes[live])

    def expanded(self, values: np.ndarray) -> np.ndarray:
        """All owned unknowns of the space."""
        full = np.zeros(self.space.dof_dset.size)
        full[self.live] = values
        return full
