"""Solvers for the normal equations (S + J* J) step = load, which give each Newton step.

S is the Hessian of the penalty and the barrier. If it is block diagonal, with the inverse D, a
`NormalSolver` takes the trial step q = D load, and finds the change p = J* J (q - D p) of the
misfit's gradient. The Newton step is then q - D p. Under a balance, p also holds the multiple of
the masses that makes the step's total 0.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Protocol

import numpy as np
from mpi4py import MPI
from scipy.sparse import bsr_array

from ..errors import NotConverged
from ..fem import linear, matrices
from ..forward.assembled import AssembledLeastSquares
from ..forward.base import LeastSquares
from ..forward.chain import ChainLeastSquares
from ..forward.least_squares import DenseLeastSquares, LayeredLeastSquares, SparseLeastSquares
from .coupled import CoupledSolver
from .low_rank import LayeredSolver, LowRankSolver, ScaledLowRankSolver
from .saddle import SaddleSolver

_KRYLOV_FROM = 10_000  # unknowns of the state
_HELD = 1e-200  # stands for the 0 in D of an unknown that is held in place


class NormalSolver(Protocol):
    def factorise(self, blocks: np.ndarray, accuracy: float) -> None:
        """Take up the blocks of D. An iterative solver may leave this relative residual."""

    def __call__(self, trial: np.ndarray) -> np.ndarray:
        """Return p for the trial step q."""


class NormalSolvers:
    """The fastest solver for one linearised misfit, which keeps its analysis for all alphas.

    With `prefers_direct`, a problem much like this one has shown that iterating does not pay.
    """

    def __init__(self, model: LeastSquares, prefers_direct: bool = False) -> None:
        self.model, self.coupled = model, CoupledSolver(model, prefers_direct)
        self.iterates_in_vain = False  # the same for a block diagonal S

    def for_blocks(self, bounded: bool) -> NormalSolver:
        """Return the solver for a block diagonal S."""
        model = self.model
        if isinstance(model, DenseLeastSquares):
            return self._low_rank[bounded]
        if isinstance(model, ChainLeastSquares):
            return ChainSolver(model)
        if isinstance(model, LayeredLeastSquares):
            return LayeredSolver(model)
        if isinstance(model, AssembledLeastSquares):
            return BlocksAsSparse(self.coupled, model.comm)
        if not isinstance(model, SparseLeastSquares):
            return KrylovSolver(model, 1_000, None)
        dim, size, self._is_bounded = model.space.grid.dim, model.state_size, bounded
        if dim == 1 or size <= _KRYLOV_FROM or bounded or model.balance.dimension:
            return self._saddle
        # So many iterations cost one factorisation, which is slow without a diffusion's pivots.
        if not model.system.equation.is_diffusion:
            return KrylovSolver(model, 40 if dim == 2 else size // 200, lambda: self._saddle)
        if dim == 3 or self.iterates_in_vain:
            return self._saddle
        return KrylovSolver(model, 20, self._after_iterating)

    def _after_iterating(self) -> NormalSolver:
        self.iterates_in_vain = True
        return self._saddle

    @cached_property
    def _low_rank(self) -> dict[bool, NormalSolver]:
        assert isinstance(self.model, DenseLeastSquares)
        return {True: LowRankSolver(self.model), False: ScaledLowRankSolver(self.model)}

    @cached_property
    def _saddle(self) -> SaddleSolver:
        assert isinstance(self.model, SparseLeastSquares)
        return SaddleSolver(self.model, self._is_bounded)


def apply_blocks(blocks: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """Multiply a vector by a block diagonal matrix."""
    return np.einsum("bij,bj->bi", blocks, vector.reshape(blocks.shape[:2])).ravel()


def invert_blocks(blocks: np.ndarray) -> np.ndarray:
    """Invert definite blocks by elimination on all at once, which is far faster than one by one."""
    size = blocks.shape[1]
    if size > 4:
        return np.linalg.inv(blocks)
    entries = blocks.transpose(1, 2, 0).copy()
    for pivot in range(size):
        inverse, column = 1 / entries[pivot, pivot], entries[:, pivot].copy()
        column[pivot], entries[:, pivot], entries[pivot, pivot] = 0, 0, 1
        entries[pivot] *= inverse
        entries -= column[:, None] * entries[pivot]
    return np.ascontiguousarray(entries.transpose(2, 0, 1))


@dataclass(eq=False)
class ChainSolver:
    model: ChainLeastSquares

    def factorise(self, blocks: np.ndarray, accuracy: float) -> None:
        rows = np.arange(len(blocks) + 1)
        blocks = blocks + _HELD * np.eye(blocks.shape[1])
        self._hessian = bsr_array((invert_blocks(blocks), rows[:-1], rows)).tocsr()
        self._solve = self.model.factorised(self._hessian)

    def __call__(self, trial: np.ndarray) -> np.ndarray:
        return self._hessian @ (trial - self._solve(self._hessian @ trial))


@dataclass(eq=False)
class BlocksAsSparse:
    """The solver for a sparse S, applied to a block diagonal one."""

    coupled: CoupledSolver
    comm: MPI.Comm

    def factorise(self, blocks: np.ndarray, accuracy: float) -> None:
        self._hessian = invert_blocks(blocks + _HELD * np.eye(blocks.shape[1]))
        self._solve = self.coupled.factorised(matrices.block_diagonal(self._hessian, self.comm))

    def __call__(self, trial: np.ndarray) -> np.ndarray:
        return apply_blocks(self._hessian, trial - self._solve(apply_blocks(self._hessian, trial)))


@dataclass(eq=False)
class KrylovSolver:
    """Conjugate gradients on S + J* J, preconditioned by D.

    If so many iterations do not suffice, as at a small alpha, the `direct` solver takes over.
    """

    model: LeastSquares
    most_iterations: int
    direct: Callable[[], NormalSolver] | None

    def factorise(self, blocks: np.ndarray, accuracy: float) -> None:
        hessian, normal = invert_blocks(blocks), self.model.normal
        self._blocks, self._hessian, self._accuracy = blocks, hessian, accuracy
        self._instead: NormalSolver | None = None
        operator = linear.Operator(lambda step: apply_blocks(hessian, step) + normal(step))
        matrix = operator.matrix(len(self.model.origin), self.model.comm)
        options = {"ksp_rtol": 1e-6, "ksp_norm_type": "natural", "ksp_max_it": self.most_iterations}
        precondition = linear.Operator(partial(apply_blocks, blocks)).install
        self._solver = linear.LinearSolver(matrix, "newton", linear.KRYLOV | options, precondition)

    def __call__(self, trial: np.ndarray) -> np.ndarray:
        load = apply_blocks(self._hessian, trial)
        try:
            if self._instead is None:
                return load - apply_blocks(self._hessian, self._solver(load))
        except NotConverged:
            if self.direct is None:
                raise
        if self._instead is None:
            assert self.direct is not None
            self._instead = self.direct()
            self._instead.factorise(self._blocks, self._accuracy)
        return self._instead(trial)
