"""The Newton step from the saddle system [C*C, A*; A, -B D B*] for state and adjoint."""

import numpy as np
from firedrake.petsc import PETSc

from ..errors import NotConverged
from ..fem import linear, matrices, paired
from ..forward.least_squares import SparseLeastSquares

MULTIGRID_FROM = 8_000  # unknowns of the state in 3D
_FRONTAL_LIMIT = 50_000
_WORTH_A_FACTOR = 50  # iterations of GMRES, below that limit


class SaddleSolver:
    """A solver for the saddle system, whose pattern is analysed only once."""

    def __init__(self, model: SparseLeastSquares, repeats: bool = False) -> None:
        self._repeats = repeats  # whether many factorisations will follow
        self._model, self._system = model, (system := model.system)
        self._gram, self._operator = model.gram.copy(), system.constrained()
        # Pivoting compares entries of different blocks, so each is scaled to its unit.
        matrices.scale(self._gram, system.free, system.free)
        self._gram_unit = self._gram.norm(PETSc.NormType.INFINITY) or 1.0
        if system.grid.dim == 1:  # a pivot from C*C would square a condition of up to 1e10
            self._gram_unit *= float(system.space.dim()) ** 2
        self._gram.scale(1 / self._gram_unit)
        self._operator.scale(1 / system.diagonal)
        self._last: PETSc.Mat | None = None

    def factorise(self, blocks: np.ndarray, accuracy: float) -> None:
        first, scale = self._last is None, -self._gram_unit / self._system.diagonal**2
        self._last = self._model.spread(scale * blocks, self._last)
        if first:
            symmetric = self._system.equation.is_diffusion
            adjoint = self._operator if symmetric else self._operator.transpose(PETSc.Mat())
            self._matrix = paired.Paired([self._gram, adjoint, self._operator, self._last])
            self.solver = self._chosen()
        self.solver.factorise(accuracy)

    def __call__(self, trial: np.ndarray) -> np.ndarray:
        model, unit = self._model, self._system.diagonal
        load = np.zeros(2 * len(self._system.free))
        load[1::2] = model.coupling.load(trial) / unit
        adjoint = self._solved(load)[1::2] * (self._gram_unit / unit)
        return -model.coupling.adjoint(adjoint)

    def _solved(self, load: np.ndarray) -> np.ndarray:
        try:
            return self.solver(load)
        except NotConverged:
            if not isinstance(self.solver, paired.Multigrid):
                raise
        self.solver = paired.direct(self._matrix, self._system.grid.dim, self._is_small)
        self.solver.factorise(0.0)
        return self.solver(load)

    @property
    def _is_small(self) -> bool:
        """Whether the frontal solver is quick in 3D."""
        return self._system.space.dim() <= _FRONTAL_LIMIT

    def _chosen(self) -> paired.PairedSolver:
        system, matrix, dim = self._system, self._matrix, self._system.grid.dim
        # With A definite, and C*C and D semidefinite, each node's block is a safe pivot.
        safe = system.equation.is_diffusion and dim > 1 and not linear.has_options("newton")
        if safe and dim == 3 and system.space.dim() > MULTIGRID_FROM:
            budget = (
                _WORTH_A_FACTOR if self._is_small and not linear.has_options("saddle") else np.inf
            )
            return paired.Multigrid(matrix, system.prolongations(), budget)
        return paired.direct(matrix, dim, safe, self._repeats)
