"""The numbers that describe a discrete source, and the operator B on them."""

from dataclasses import dataclass

import numpy as np
from firedrake import TestFunction, TrialFunction, assemble
from firedrake.petsc import PETSc

from adaptivity.parallel import offset

from ...fem import linear
from ...geometry import bernstein
from ...geometry.simplices import Simplices
from ...geometry.triangulation import Space, as_function
from ..system import System


@dataclass(frozen=True, eq=False)
class Unknowns:
    support: Simplices
    space: Space
    live: np.ndarray  # which owned unknowns of the space may be nonzero
    coupling: PETSc.Mat  # B, from the live unknowns
    masses: np.ndarray  # the total of each one's load
    sizes: np.ndarray  # the volume that each one stands for
    units: np.ndarray | float = 1.0  # each one's value for the density 1

    @classmethod
    def densities(cls, support: Simplices, degree: int, system: System) -> "Unknowns":
        """Discontinuous polynomials on the cells that hold the support."""
        grid, space = support.grid, support.grid.space("DG", degree)
        cells = np.unique(support.cells)
        nodes = np.sort(grid.nodes(space)[cells], axis=1)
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
        return cls(support, space, live, coupling, masses[live], sizes)

    @classmethod
    def diracs(cls, support: Simplices, system: System) -> "Unknowns":
        """A point mass at each vertex of the support where the state is free."""
        space, comm = system.space, system.comm
        live = np.flatnonzero(support.touched(space) & system.free)
        columns = offset(comm, len(live)) + np.arange(len(live))
        rows, ones = space.dof_dset.lgmap.indices[live], np.ones(len(live))
        coupling = linear.from_entries(rows, columns, ones, (len(system.free), len(live)), comm)
        sizes = support.lumped(space)
        return cls(support, space, live, coupling, ones, sizes[live], sizes[live])

    def means(self, sources: np.ndarray) -> np.ndarray:
        """A column for each source, with its density's mean on each simplex of the support."""
        functions = (as_function(self.space, self.expanded(x / self.units)) for x in sources)
        return np.column_stack([self.support.trace(x).mean(axis=1) for x in functions])

    def from_means(self, means: np.ndarray) -> np.ndarray:
        support, ones = self.support, np.ones((1, len(bernstein.indices(self.support.dim))))
        if self.space.ufl_element().family() == "Lagrange":
            return np.array(
                [support.tested(x[:, None] * ones, self.space)[self.live] for x in means.T]
            )
        values = np.zeros((means.shape[1], self.space.dof_dset.size))
        values[:, support.grid.nodes(self.space)[support.cells]] = means.T[:, :, None]
        return values[:, self.live]

    def expanded(self, values: np.ndarray) -> np.ndarray:
        """All owned unknowns of the space."""
        full = np.zeros(self.space.dof_dset.size)
        full[self.live] = values
        return full
