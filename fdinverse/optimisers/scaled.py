"""A program as TAO sees it: its objective, its damped Hessian, and a preconditioner for that."""

from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from adaptivity.parallel import total

from .program import Program

_DAMPING_ROUNDS = 8


class Scaled:
    """A program in variables of typical size 1, whose Euclidean norm is the source's L2 norm.

    Every TAO type then behaves alike on uniform and graded meshes, and in any units.
    """

    def __init__(self, program: Program) -> None:
        self.program, self.space = program, program.model.space
        self.comm, volumes = self.space.comm, self.space.volumes
        self.unit = program.size * np.sqrt(total(self.comm, volumes) / volumes)
        self.cost_unit = program.model.zero_cost or 1.0

    def point(self, x: PETSc.Vec) -> np.ndarray:
        return x.array_r * self.unit

    def evaluate(self, tao: PETSc.TAO, x: PETSc.Vec, gradient: PETSc.Vec) -> float:
        cost, derivative = self.program(self.point(x))
        gradient.array[:] = derivative * self.unit / self.cost_unit
        return cost / self.cost_unit

    def damp(self, tao: PETSc.TAO, vector: PETSc.Vec, *_: PETSc.Mat) -> None:
        """Choose the diagonal that is added to the Hessian; docs/method.md says why."""
        program, x = self.program, self.point(vector)
        cost, gradient = program(x)
        room = np.where(gradient > 0, x - program.lower, program.upper - x)
        damping = np.abs(gradient) / np.maximum(room, 1e-12 * program.size)
        damping += bool(program.bounds) * program.gap(x, cost, gradient) / self.unit**2
        for _round in range(_DAMPING_ROUNDS):
            self._damping, self._newton = damping, program.newton(damping)
            step = self._newton(x, -gradient)
            feasible = np.clip(x + step, program.lower, program.upper)
            if cost - program(feasible)[0] >= -total(self.comm, step * gradient) / 4:
                return
            cut = np.abs(step) / np.maximum(np.abs(feasible - x), 1e-12 * np.abs(step) + 1e-300)
            damping = damping * np.where(feasible == x + step, 1, 2 * np.maximum(cut, 1))

    def hessian(self, direction: np.ndarray) -> np.ndarray:
        step = direction * self.unit
        action = self.space.values(self.program.functional.hessian(self.space.function(step)))
        return (action + self._damping * step) * self.unit / self.cost_unit

    def inverse_hessian(self, gradient: np.ndarray) -> np.ndarray:
        load = gradient * self.cost_unit / self.unit
        return self._newton(0 * load, load) / self.unit


class Hessian:
    """The context of TAO's matrix on the variables that are `free`, and of its preconditioner."""

    def __init__(self, scaled: Scaled, free: np.ndarray) -> None:
        self._scaled, self._free = scaled, free

    def matrix(self) -> PETSc.Mat:
        size = int(np.count_nonzero(self._free)), None
        return PETSc.Mat().createPython((size, size), self, self._scaled.comm)

    def createSubMatrix(self, matrix: PETSc.Mat, rows: PETSc.IS, *_: Any) -> PETSc.Mat:
        return Hessian(self._scaled, np.isin(np.arange(*matrix.owner_range), rows.indices)).matrix()

    def mult(self, _: PETSc.Mat, given: PETSc.Vec, result: PETSc.Vec) -> None:
        result.array[:] = self._scaled.hessian(self._padded(given))[self._free]

    def apply(self, pc: PETSc.PC, given: PETSc.Vec, result: PETSc.Vec) -> None:
        """Apply the whole inverse Hessian, in which the damping holds the other
        variables in place.
        """
        current = pc.getOperators()[0].getPythonContext()
        result.array[:] = self._scaled.inverse_hessian(current._padded(given))[current._free]

    def _padded(self, vector: PETSc.Vec) -> np.ndarray:
        whole = np.zeros(len(self._free))
        whole[self._free] = vector.array_r
        return whole
