"""Three ways to take a Newton step with the misfit's Hessian H = K* K.

The rest of the Hessian is block diagonal, with inverse D. Given a trial step q, each finds the
change p = H (q - D p) of the misfit's derivative; q - D p is then the Newton step. For a floating
equation p also holds the multiple of the masses that makes the step's total 0.
"""

from collections.abc import Callable
from functools import cached_property
from typing import Protocol

import numpy as np
from firedrake.petsc import PETSc

from ..discrete.forward import DenseMap, ForwardMap
from ..errors import NotConverged
from ..fem import linear
from ..fem.linears import Linears
from .coupled import CoupledStep
from .low_rank import LowRankStep, ScaledLowRankStep
from .saddle import SaddleStep

_KRYLOV_FROM = 10_000  # unknowns of the state


class NewtonStep(Protocol):
    def factorise(self, blocks: np.ndarray, accuracy: float) -> None:
        """Take up D. An iterative solver may leave this relative residual."""

    def __call__(self, trial: np.ndarray) -> np.ndarray: ...


class NewtonSteps:
    """Chooses the fastest way for one forward map, and keeps the analysis of its matrix."""

    def __init__(self, forward: ForwardMap, like: "NewtonSteps | None" = None) -> None:
        """The steps of a map `like` this one may have found that iterating does not pay."""
        self.forward = forward
        self._coupled: CoupledStep | None = None
        self._is_direct = bool(like and like._coupled and like._coupled.is_direct)

    def chosen(self, bounded: bool) -> NewtonStep:
        forward, system = self.forward, self.forward.system
        if isinstance(forward, DenseMap):
            return self._low_rank[bounded]
        dim, size = system.grid.dim, system.space.dim()
        # Without a diffusion's safe pivots, the saddle system is slow to factorise.
        large = dim > 1 and size > _KRYLOV_FROM and not system.equation.is_diffusion
        if large and not (bounded or forward.nullspace.dimension):
            worth = 40 if dim == 2 else size // 200  # iterations that cost one factorisation
            return KrylovStep(forward, worth, lambda: self._saddle)
        return self._saddle

    def coupled(self, elements: Linears) -> CoupledStep:
        """For a penalty that couples the simplices."""
        self._coupled = self._coupled or CoupledStep(self.forward, elements, self._is_direct)
        return self._coupled

    @cached_property
    def _low_rank(self) -> dict[bool, NewtonStep]:
        assert isinstance(forward := self.forward, DenseMap)
        return {True: LowRankStep(forward), False: ScaledLowRankStep(forward)}

    @cached_property
    def _saddle(self) -> SaddleStep:
        return SaddleStep(self.forward)


def apply_blocks(blocks: np.ndarray, vector: np.ndarray) -> np.ndarray:
    return np.einsum("bij,bj->bi", blocks, vector.reshape(blocks.shape[:2])).ravel()


def invert_blocks(blocks: np.ndarray) -> np.ndarray:
    return 1 / blocks if blocks.shape[1] == 1 else np.linalg.inv(blocks)


class KrylovStep:
    """Conjugate gradients on D⁻¹ + H, preconditioned by D, until a factorisation is cheaper."""

    def __init__(self, forward: ForwardMap, most: int, direct: Callable[[], NewtonStep]) -> None:
        self._hessian, self._comm, self._direct = forward.hessian, forward.comm, direct
        self._options = dict(linear.KRYLOV, ksp_rtol=1e-6, ksp_norm_type="natural", ksp_max_it=most)

    def factorise(self, blocks: np.ndarray, accuracy: float) -> None:
        self._blocks, self._accuracy = blocks, accuracy
        self._inverse = inverse = invert_blocks(blocks)
        size, hessian = (blocks.shape[0] * blocks.shape[1], None), self._hessian
        operator = linear.Operator(lambda step: apply_blocks(inverse, step) + hessian(step))
        matrix = PETSc.Mat().createPython((size, size), operator, comm=self._comm)
        precondition = linear.Operator(lambda load: apply_blocks(blocks, load)).install
        self._solver = linear.LinearSolver(matrix, "newton", self._options, precondition)

    def __call__(self, trial: np.ndarray) -> np.ndarray:
        try:
            step = self._solver(apply_blocks(self._inverse, trial))
        except NotConverged:  # alpha is small
            direct = self._direct()
            direct.factorise(self._blocks, self._accuracy)
            return direct(trial)
        return apply_blocks(self._inverse, trial - step)
