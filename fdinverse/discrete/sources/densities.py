"""Sources that are discontinuous polynomials on the cells that hold the support."""

from typing import Any

import numpy as np
from firedrake import Function, TestFunction, TrialFunction, assemble
from firedrake.petsc import PETSc
from ufl.core.expr import Expr

from ...errors import InputError
from ...fem import linear
from ...fem.load import Load
from ...geometry import bernstein
from ...geometry.internals import cell_nodes, global_numbers, in_lagrange_elements
from ...geometry.simplices import Simplices
from ...quadrature.density import Density
from ..system import System
from .base import SourceSpace


class DensitySpace(SourceSpace):
    def __init__(self, support: Simplices, system: System, degree: int) -> None:
        super().__init__(support, system)
        self.space = self.grid.space("DG", degree)
        nodes = np.sort(cell_nodes(self.space)[support.holders], axis=1)
        masses = support.lumped(self.space)[nodes]
        self.live, self.masses, self._block = nodes.ravel(), masses.ravel(), nodes.shape[1]
        self.volumes = masses.mean(axis=1).repeat(self._block)

    def coupling(self) -> linear.Matrix:
        form = self.support.form(TrialFunction(self.space) * TestFunction(self.system.space))
        full, columns = assemble(form).petscmat, global_numbers(self.space)[self.live]
        rows = PETSc.IS().createStride(len(self.system.free), full.owner_range[0], comm=self.comm)
        coupling = full.createSubMatrix(rows, PETSc.IS().createGeneral(columns, self.comm))
        linear.scale(coupling, self.system.free, 1.0)
        return coupling

    def mass_blocks(self, weight: Expr) -> np.ndarray:
        """The weighted mass matrix of each cell in the support."""
        form = self.support.form(weight * TrialFunction(self.space) * TestFunction(self.space))
        (starts, _, values), size = assemble(form).petscmat.getValuesCSR(), self._block
        blocks = values[starts[self.live, None] + np.arange(size)].reshape(-1, size, size)
        # On a boundary, a node off the facet has no effect. A diagonal entry holds it at 0.
        idle = ~self.support.touched(self.space)[self.live].reshape(-1, size, 1)
        return blocks + idle * np.eye(size) * blocks.max(axis=(1, 2), keepdims=True)

    def load(self, source: Any) -> Load:
        return density_load(source, self.support)

    def means(self, values: np.ndarray) -> np.ndarray:
        return self.support.trace(self.function(values)).mean(axis=1)

    def from_means(self, means: np.ndarray) -> np.ndarray:
        by_cell = np.zeros(self.grid.size)
        by_cell[self.support.cells] = means
        return by_cell[self.support.holders].repeat(self._block)


def density_load(source: Any, support: Simplices) -> Load:
    if not isinstance(source, Function) or source.ufl_shape:
        raise InputError("this penalty needs its source as a scalar Function")
    if source.ufl_element().embedded_superdegree > bernstein.CUBIC:
        raise InputError("the source must have degree 3 or less; interpolate it first")
    source = in_lagrange_elements(source, "the source")
    return Load((Density.exact(support, support.trace(source)),))
