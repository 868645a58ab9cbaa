"""The samples that the data take of a PDE's observed expression.

The expression is projected onto discontinuous polynomials, which any kind of data can read.
"""

from functools import cached_property
from typing import Any

import numpy as np
import ufl
from firedrake import Function, TestFunction, TrialFunction, VectorFunctionSpace
from scipy.sparse import csr_array
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives

from ...fem import matrices
from ...fem.any_space import Assembler, assign, degree_of
from ...fem.matrices import Matrix
from ...geometry import bernstein
from ...geometry.internals import as_function, cell_nodes, global_numbers, owned_count
from ...geometry.simplices import Simplices
from ...physics.general.weak_form import Point, WeakForm
from ...statement.pde import differentiated, terminals_of
from .measured import Samples


class Reader:
    def __init__(self, form: WeakForm, samples: Samples) -> None:
        self._form, self._samples, grid, pde = form, samples, form.grid, form.pde
        observed = expand_derivatives(pde.observed)
        self._entries = ufl.as_vector([observed[x] for x in np.ndindex(observed.ufl_shape)])
        own = estimate_total_polynomial_degree(observed)
        degree, count = int(np.clip(own, 1, bernstein.CUBIC)), len(self._entries)
        scalar = grid.space("DG", degree)
        self.space = VectorFunctionSpace(grid.mesh, scalar.ufl_element(), dim=count)
        self._cells = ufl.dx(degree=degree + min(own, 2 * degree_of(form.space) + 2))
        moments = ufl.inner(self._entries, TestFunction(self.space)) * self._cells
        self._moments = Assembler(moments)
        self._slope = differentiated(moments, pde.state, TrialFunction(pde.space))
        self._in_slope = terminals_of(self._slope)
        self.is_linear = form.is_without_state(self._in_slope)

        numbers = global_numbers(scalar)[cell_nodes(scalar)]
        inverses = np.linalg.inv(Simplices(grid).products(scalar, scalar))
        self._inverse_mass = matrices.from_cells(numbers, inverses, owned_count(scalar), grid.comm)
        rows = samples.matrix(scalar, self._inverse_mass)
        component, node = np.divmod(rows.indices, scalar.dim())
        interleaved = csr_array((rows.data, count * node + component, rows.indptr), rows.shape)
        self._sampling = matrices.from_rows(interleaved, count * owned_count(scalar), grid.comm)
        self._rows = rows.shape[0]

    def samples(self, point: Point) -> np.ndarray:
        self._form.set(point)
        return self._samples.whole(matrices.multiply(self._sampling, self._moments.vector()))

    def function(self, point: Point) -> Function:
        """Return the projected expression, with its entries in a row."""
        self._form.set(point)
        moments = self._moments.vector().reshape(-1, len(self._entries))
        return as_function(self.space, matrices.product(self._inverse_mass, moments))

    def matrix(self, point: Point) -> Matrix:
        """Return C, the samples' derivative by the state."""

        def matrix() -> Matrix:
            return self._sampling.matMult(self._form.assembler(self._slope).matrix())

        return self._form.kept(f"reader {id(self)}", self._in_slope, point, matrix)

    def apply(self, matrix: Matrix, changes: np.ndarray) -> np.ndarray:
        return self._samples.whole(matrices.product(matrix, changes))

    def adjoint(self, matrix: Matrix, samples: np.ndarray) -> np.ndarray:
        return matrices.product(matrix, self._samples.own(samples, self._rows), transpose=True)

    def second(self, point: Point, samples: np.ndarray, change: np.ndarray) -> np.ndarray | float:
        """Return the derivative of C* samples along a change of the state."""
        if self.is_linear:
            return 0.0
        weights, direction, assembler = self._second
        self._form.set(point)
        assign(weights, self.adjoint(self._sampling, samples))
        assign(direction, change)
        return assembler.vector() if assembler else 0.0

    @cached_property
    def _second(self) -> tuple[Function, Function, Any]:
        pde, weights = self._form.pde, Function(self.space)
        direction = Function(pde.space)
        first = differentiated(
            ufl.inner(self._entries, weights) * self._cells, pde.state, direction
        )
        second = differentiated(first, pde.state, TestFunction(pde.space))
        return weights, direction, second and Assembler(second)
