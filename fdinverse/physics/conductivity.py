"""The diffusion on each cell: the mean of a number, or of a symmetric tensor."""

from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np
from firedrake import Function, TensorFunctionSpace

from adaptivity.errors import format_point

from ..errors import InputError
from ..functions.coefficients import Coefficient
from ..functions.conversion import applied
from ..geometry import bernstein
from ..geometry.internals import writable
from ..quadrature.density import Density
from ..statement.models import ByRegion, Diffusion


class Conductivity:
    """The tensor is `least` times the identity, plus a positive semidefinite `excess`.

    The proofs need only `least`, since a smaller diffusion has a smaller energy.
    """

    def __init__(self, model: Diffusion, project: Callable[[ByRegion], Density]) -> None:
        self._given, self._project = model.tensor or [[model.diffusion]], project
        self.entries = [[project(entry) for entry in row] for row in self._given]
        self.grid = grid = self.entries[0][0].simplices.grid
        self.least, self.excess = self.entries[0][0].means, None
        if model.tensor is None:
            return
        if (size := len(model.tensor)) != grid.dim:
            raise InputError(f"the diffusion has {size} rows, but the domain is {grid.dim}D")
        means = np.transpose([[entry.means for entry in row] for row in self.entries], (2, 0, 1))
        skew, values = np.abs(means - means.mT).max(axis=(1, 2)), np.linalg.eigvalsh(means)
        self.least = values[:, 0] - 8 * np.spacing(np.abs(values[:, -1]))
        self._require(skew <= 1e-9 * np.abs(values).max(axis=1), "symmetric", means)
        self._require(self.least > 0, "positive definite", means)
        self.excess = (means + means.mT) / 2 - self.least[:, None, None] * np.eye(grid.dim)

    def with_least(self, least: np.ndarray) -> "Conductivity":
        other = copy(self)
        other.least = least
        for name in ("greatest", "coefficient"):
            vars(other).pop(name, None)
        return other

    @property
    def tensors(self) -> np.ndarray:
        isotropic = self.least[:, None, None] * np.eye(self.grid.dim)
        return isotropic if self.excess is None else isotropic + self.excess

    @cached_property
    def greatest(self) -> np.ndarray:
        """The largest eigenvalue on each cell."""
        return self.least if self.excess is None else np.linalg.eigvalsh(self.tensors)[:, -1]

    @cached_property
    def coefficient(self) -> Function:
        """The diffusion as a Function, for forms in which it multiplies a gradient."""
        if self.excess is None:
            return self.grid.cell_function(self.least)
        function = Function(TensorFunctionSpace(self.grid.mesh, "DG", 0))
        writable(function)[:] = self.tensors.reshape(writable(function).shape)
        return function

    def times(self, gradients: np.ndarray) -> np.ndarray:
        """Multiply gradients, indexed by cell, axis and coefficient, by the diffusion."""
        if self.excess is None:
            return self.least[:, None, None] * gradients
        return self.tensors @ gradients

    def variation_times(self, vectors: np.ndarray, basis: np.ndarray) -> np.ndarray:
        """Multiply vectors by the diffusion less its mean.

        They are given by cell, axis and point.
        """
        rest = np.array(
            [[(x.polynomials - x.means[:, None]) @ basis for x in row] for row in self.entries]
        )
        if self.excess is None:
            return rest[0, 0][:, None] * vectors
        return np.einsum("abcq,cbq->caq", rest, vectors)

    def excess_product(self, first: np.ndarray, second: np.ndarray) -> np.ndarray | float:
        """Return what the excess adds to the energy product of two cubics on each cell."""
        if self.excess is None:
            return 0.0
        grid = self.grid
        slopes = self.excess @ grid.gradients(first), grid.gradients(second)
        return grid.volumes * bernstein.mean_product(*slopes, grid.dim).sum(axis=1)

    @property
    def deviations(self) -> np.ndarray:
        """The root mean square of its distance from its mean on each cell."""
        return np.sqrt(sum(entry.variances for row in self.entries for entry in row))

    @cached_property
    def layering(self) -> np.ndarray:
        """The mean less the harmonic mean on each cell, to first order.

        Layers within a cell conduct that much less across than along.
        """
        excesses = []
        for axis, row in enumerate(self._given):
            means = self.entries[axis][axis].means
            inverse = self._project(row[axis].mapped(lambda x: applied(np.reciprocal, x)))
            excesses.append(np.abs(means * inverse.means - 1) * means)
        return np.max(excesses, axis=0)

    def _require(self, good: np.ndarray, quality: str, means: np.ndarray) -> None:
        complaint = None
        for cell in np.flatnonzero(~good)[:1]:
            place = format_point(self.grid.domain.to_user(self.grid.corners[cell].mean(axis=0)))
            rows = ", ".join(map(format_point, means[cell]))
            complaint = f"the diffusion is not {quality}: its rows are {rows} near {place}"
        Coefficient.refuse(complaint, self.grid.comm)
