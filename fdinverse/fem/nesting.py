"""A mesh within a coarser one: carry functions to it, and sum its cells' values back."""

import numpy as np
import ufl
from firedrake import Function

from adaptivity.mesh.finder import CellFinder, slopes_of
from adaptivity.parallel import joined, offset, summed

from ..geometry import bernstein
from ..geometry.internals import (
    Space,
    cell_nodes,
    global_numbers,
    node_points,
    owned,
    owned_count,
    writable,
)
from ..geometry.triangulation import Triangulation, to_bernstein
from . import matrices
from .any_space import degree_of, discontinuous, flat, from_vector, is_lagrange, scalar_space


class Nesting:
    """Each fine cell's parent. Where a curved side has grown, functions are extrapolated."""

    def __init__(self, coarse: Triangulation, fine: Triangulation) -> None:
        self.coarse, self.fine, self.comm = coarse, fine, fine.comm
        corners = joined(self.comm, coarse.corners)
        slopes = slopes_of(corners)
        self._parents = CellFinder(corners, slopes)(fine.corners.mean(axis=1))[0]
        # The barycentric coordinates of each fine corner in the parent.
        self._places = (fine.corners - corners[self._parents, :1]) @ slopes[self._parents].mT
        self._places[:, :, 0] += 1
        self._count = len(corners)
        self._matrices: dict[tuple[Space, Space], matrices.Matrix] = {}

    def sums(self, fine_cells: np.ndarray) -> np.ndarray:
        """Return, for each coarse cell, the sum of its children's values."""
        whole = summed(self.comm, np.bincount(self._parents, fine_cells, self._count))
        first = offset(self.comm, self.coarse.size)
        return whole[first : first + self.coarse.size]

    def carried(self, vector: np.ndarray, old: Space, new: Space) -> np.ndarray:
        """Return the vector of the same function in a space on the fine mesh."""
        found = Function(new)
        for part, target in zip(
            from_vector(old, vector).subfunctions, found.subfunctions, strict=True
        ):
            if is_lagrange(part.function_space()) and is_lagrange(target.function_space()):
                self._interpolate(part, target)
            else:
                self._project(part, target)
        return flat(found)

    def _interpolate(self, function: Function, target: Function) -> None:
        spaces = function.function_space(), target.function_space()
        if spaces not in self._matrices:
            self._matrices[spaces] = self._matrix(*map(scalar_space, spaces))
        columns = owned(function).reshape(-1, spaces[0].block_size)
        writable(target).reshape(-1)[:] = matrices.product(self._matrices[spaces], columns).ravel()

    def _project(self, function: Function, target: Function) -> None:
        """Pass through discontinuous polynomials, which hold every element's functions."""
        degree = degree_of(function.function_space())
        coarse = discontinuous(self.coarse, function, degree)
        fine = discontinuous(self.fine, ufl.zero(function.ufl_shape), degree)
        self._interpolate(coarse, fine)
        entries = np.array([*fine], dtype=object).reshape(function.ufl_shape).tolist()
        whole = ufl.as_tensor(entries) if function.ufl_shape else entries
        target.project(whole, solver_parameters={"ksp_type": "preonly", "pc_type": "lu"})

    def _matrix(self, old: Space, new: Space) -> matrices.Matrix:
        """Return the interpolation between two scalar spaces."""
        degree, nodes = degree_of(old), cell_nodes(new)
        points = (node_points(new) @ self._places).reshape(-1, self.fine.dim + 1)
        if degree:
            entries = (to_bernstein(old, degree) @ bernstein.basis(points, degree)).T
        else:
            entries = np.ones((len(points), 1))
        shares = 1 / self.fine.sums_at(new, nodes, np.ones(nodes.shape))
        columns = joined(self.comm, global_numbers(old)[cell_nodes(old)])[self._parents]
        return matrices.from_entries(
            global_numbers(new)[nodes][:, :, None],
            columns[:, None],
            shares[:, :, None] * entries.reshape(*nodes.shape, columns.shape[1]),
            (owned_count(new), owned_count(old)),
            self.comm,
        )
