"""The state equation in Lagrange elements of one degree, ready to be solved."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc

from adaptivity.parallel import anywhere, largest, smallest, total

from ..fem import levels, linear, matrices
from ..fem.linear import Solve
from ..fem.load import Load
from ..fem.matrices import Matrix
from ..fem.unsymmetric import Unsymmetric
from ..geometry.internals import Space, as_function, cell_nodes, owned
from .elements import Elements

# The most unknowns of degree 2 or 3 that are factorised: for the few solves of a certificate, for
# the run's own state, and if a hundred solves or so will follow.
DIRECT_LIMIT = {1: np.inf, 2: 1_500_000, 3: 4_000}
STATE_DIRECT_LIMIT = {1: np.inf, 2: 3_000_000, 3: 120_000}
_FOR_MANY_SOLVES = 500_000
_WITH_FLOW = {False: 20_000, True: 60_000}  # the same in 3D under a velocity, by `many_solves`
# Tolerances of the two-level solver, relative to the error that linear elements leave.
_ROUGH, _ENRICHED, _EXACT = 0.02, 1e-5, 1e-10
_STIFF = 1e8  # the condition number from which the rounding of the matrix is corrected
_COARSEST = 30_000  # so many unknowns of linear elements need no multigrid levels below them
_TWO_LEVEL = {
    **linear.KRYLOV,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}
_CORRECTION = {
    **linear.KRYLOV, "ksp_norm_type": "natural", "ksp_min_it": 1, "ksp_max_it": 12,
    "ksp_converged_maxits": True,
}  # fmt: skip


@dataclass(eq=False)
class System:
    """A solver for the operator A. Vectors hold the owned unknowns.

    A floating equation is solved with the load's total drained evenly, and with the mean 0.
    """

    elements: Elements
    below: "System | None" = None  # the run's own system, if this one only enriches it
    many_solves: bool = False
    assemble: Callable[[Space], Matrix] | None = None  # gives A, if it is not the model's own
    is_coarse: bool = False  # whether these linear elements only serve a higher degree

    def __post_init__(self) -> None:
        elements = self.elements
        self.equation, self.space, self.free = elements.equation, elements.space, elements.free
        self.grid, self.comm, self.degree = elements.grid, elements.grid.comm, elements.degree
        self.nullspace = self.equation.nullspace
        limits = STATE_DIRECT_LIMIT if self.below is None else DIRECT_LIMIT
        limit = max(limits[self.grid.dim], _FOR_MANY_SOLVES * self.many_solves)
        is_large = self.degree > 1 and self.space.dim() > limit
        self._two_level = is_large and self.equation.is_diffusion

    @cached_property
    def operator(self) -> Matrix:
        """The matrix of A, before any Dirichlet condition."""
        by_cells = (self.below is not None or self.is_coarse) and self.equation.is_diffusion
        own = self.equation.cell_matrix if by_cells else self.equation.matrix
        return (self.assemble or own)(self.space)

    @cached_property
    def diagonal(self) -> float:
        """The mean size of the operator's diagonal entries."""
        return matrices.mean_diagonal(self.operator)

    @property
    def state_degree(self) -> int:
        """The degree of the run's own system."""
        return (self.below or self).degree

    @property
    def coarse(self) -> "System":
        """The same equation in linear elements."""
        return self if self.degree == 1 else self._coarse

    @cached_property
    def _coarse(self) -> "System":
        if self.below is not None:
            return self.below.coarse
        return System(Elements(self.equation, 1), assemble=self.assemble, is_coarse=True)

    def function(self, vector: np.ndarray) -> Function:
        return as_function(self.space, vector)

    def solve(self, load: np.ndarray, adjoint: bool = False, rough: bool = False) -> np.ndarray:
        """Solve A y = load, or A* y = load, with the Dirichlet values 0.

        A `rough` solution may keep 2% of the error of linear elements.
        """
        load, transpose = np.where(self.free, load, 0.0), adjoint and not self.equation.is_diffusion

        def solved(load: np.ndarray) -> np.ndarray:
            solution = self._solve_anchored(self._drained(load), transpose, rough)
            # An iterative solver would leave the Dirichlet unknowns off their values.
            return self._centred(np.where(self.free, solution, 0.0))

        return self._corrected(load, solved) if self._is_stiff and not rough else solved(load)

    def adjoints(self, loads: np.ndarray, rough: bool = False) -> np.ndarray:
        """Solve A* P = loads, column by column. A factorisation solves for all at once."""
        if self.assemble and self._two_level and self.below is not None:
            return self._improved(self.below, loads)
        solver, plain = self._solver[1], rough or not self._is_stiff
        if not (plain and self.equation.is_diffusion and solver.is_direct):
            return np.transpose([self.solve(load, True, rough) for load in loads.T])
        return self._centred(solver.for_each(self._drained(loads * self.free[:, None])))

    def responses(self, loads: np.ndarray) -> np.ndarray:
        """Solve A Y = loads, column by column."""
        if self.equation.is_diffusion:
            return self.adjoints(loads)
        return np.transpose([self.solve(load) for load in loads.T])

    def response(self, load: Load, adjoint: bool = False, rough: bool = False) -> Function:
        """Solve for a load that is given as a measure."""
        return self.function(self.solve(load.tested(self.space), adjoint, rough))

    def state(self, load: np.ndarray) -> Function:
        """Return the state under this load, the forcing and the boundary values together."""
        return self.function(self.solve(load) + owned(self.background))

    @cached_property
    def background(self) -> Function:
        """The state of the zero source."""
        if self.equation.is_homogeneous:
            return Function(self.space)
        guess: np.ndarray | float = 0.0
        lifting = self.elements.lifting.values
        if self._two_level:  # the iterative solver's tolerance is relative to the guess's error
            guess = owned(Function(self.space).interpolate((self.below or self.coarse).background))
        elif anywhere(self.comm, ~self.free):
            guess = largest(self.comm, lifting[~self.free])
        state = np.where(self.free, guess, lifting)
        # A second pass restores the digits that a large offset has cost the first.
        for _ in range(1 if self._two_level else 2):
            residual = self.free * (self.elements.given_load - self.action(state))
            rounding = 1e-14 * abs(self.operator.getDiagonal().array * state)
            if self._two_level and not anywhere(self.comm, abs(residual) > rounding):
                break
            state = state + self.solve(residual)
        return self.function(state)

    def action(self, vector: np.ndarray) -> np.ndarray:
        """Return A vector, free of the assembled matrix's rounding where that is possible."""
        if self.assemble or not self.equation.is_diffusion:
            return matrices.multiply(self.operator, vector)
        return self.diffused(vector)

    def diffused(self, vector: np.ndarray) -> np.ndarray:
        """Return the action of the diffusion, the reaction and the Robin terms alone."""
        local = self.equation.tested(self.function(vector))
        return self.grid.add_up(self.space, cell_nodes(self.space), local)

    @cached_property
    def stiffness(self) -> np.ndarray:
        """Each cell's diffusion; for a user's form, the constant with the same mean diagonal."""
        equation, grid = self.equation, self.grid
        if equation.is_diffusion:
            return equation.diffusion.least
        if equation.transport is not None:  # as it acts on waves of the number 10 / h
            return equation.diffusion.least + equation.transport.speeds * grid.diameters / 10
        laplace = total(self.comm, grid.volumes[:, None, None] * grid.slopes**2)
        return np.full(grid.size, self.coarse.diagonal * self.coarse.space.dim() / laplace)

    @property
    def iterations(self) -> int:
        """How many iterations the last solve took."""
        return self._solver[1].ksp.getIterationNumber()

    def constrained(self) -> Matrix:
        """Return the operator with the Dirichlet unknowns decoupled from the others."""
        matrix = self.operator.copy()
        matrices.scale(matrix, self.free, self.free)
        matrices.add_to_diagonal(matrix, self.diagonal * ~self.free)
        return matrix

    def prolongations(self) -> list[Matrix]:
        """Return those of a multigrid hierarchy for a diffusion, from the finest level down."""
        if self.degree > 1:
            small = self.coarse.space.dim() <= _COARSEST
            return [self._prolongation, *([] if small else self.coarse.prolongations())]
        matrix, solver = self._solver
        if solver.ksp.getPC().getType() != PETSc.PC.Type.GAMG:
            solver = linear.LinearSolver(matrix, "saddle_levels", linear.GAMG)
        return solver.prolongations()

    @cached_property
    def _is_stiff(self) -> bool:
        """Whether a high contrast, tiny cells or a weak leak let the matrix's rounding show."""
        equation, grid = self.equation, self.grid
        if self.assemble or not equation.is_diffusion:
            return False
        least = smallest(self.comm, equation.diffusion.least) * grid.volume
        least *= min(equation.leakage or 1.0, 1.0) / grid.domain.diameter**2
        return self.diagonal * self.space.dim() > _STIFF * least

    def _corrected(self, load: np.ndarray, solved: Solve) -> np.ndarray:
        """Solve by conjugate gradients on `action`, preconditioned by the matrix's solver."""
        solution, load = solved(load), self._drained(load)
        accuracy = {"ksp_atol": 1e-7 * abs(total(self.comm, load * solution)) ** 0.5}
        exact = linear.Operator(lambda vector: self.free * self.action(vector))
        matrix, precondition = exact.matrix(len(load), self.comm), linear.Operator(solved).install
        solver = linear.LinearSolver(matrix, "correction", _CORRECTION | accuracy, precondition)
        with closing(solver):
            return solution + solver(load - self.free * self.action(solution))

    def _solve_anchored(self, load: np.ndarray, transpose: bool, rough: bool) -> np.ndarray:
        matrix, solver = self._solver
        if not self._two_level:
            return solver(load, transpose)
        # The first coarse solve sets the scale of the tolerance. The last one restores Galerkin
        # orthogonality.
        solution = self._coarse_correction(load)
        with solver.tolerance(_ROUGH if rough else None):
            for correction in (solver, self._coarse_correction):
                solution += correction(load - matrices.multiply(matrix, solution))
        return solution

    def _improved(self, below: "System", loads: np.ndarray) -> np.ndarray:
        """Add most of what this degree gains to a lower one's solutions, as an estimate needs."""
        matrix, raising = self.constrained(), levels.prolongation(below.space, self.space)
        lowering, loads = raising.transpose(PETSc.Mat()), self._drained(loads * self.free[:, None])

        def coarsely(loads: np.ndarray) -> np.ndarray:
            lower = below.adjoints(matrices.times_columns(lowering, loads))
            return matrices.times_columns(raising, lower)

        solutions = coarsely(loads)
        for correction in (partial(levels.smoothed, matrix), coarsely):
            solutions += correction(loads - matrices.times_columns(matrix, solutions))
        return solutions

    def _drained(self, load: np.ndarray) -> np.ndarray:
        return self.nullspace.drained(load, self.elements.even_load)

    def _centred(self, state: np.ndarray) -> np.ndarray:
        return self.nullspace.centred(state, self.elements.even_load)

    @cached_property
    def _solver(self) -> tuple[Matrix, linear.LinearSolver]:
        """The matrix, made regular by a spring at one vertex if it floats, and its solver."""
        matrix, cell = self.constrained(), self.nullspace.anchor(self.equation.cells.mask)
        if self.nullspace.dimension:
            vertex = cell_nodes(self.space)[cell, 0]
            spring = (self.coarse if self._two_level else self).diagonal  # alike on both levels
            matrices.add_to_diagonal(
                matrix, spring * self.grid.add_up(self.space, vertex, np.ones(len(cell)))
            )
        name = "state" if self.below is None else "enriched"
        if not self.equation.is_diffusion:
            is_large = self.grid.dim == 3 and self.space.dim() > _WITH_FLOW[self.many_solves]
            if is_large and self.equation.transport and not linear.has_options(name):
                return matrix, Unsymmetric(matrix, name)
            return matrix, linear.LinearSolver(matrix, name, linear.direct(self.comm, False))
        if self._two_level:
            options = {**_TWO_LEVEL, "ksp_rtol": _EXACT if self.below is None else _ENRICHED}
            return matrix, linear.LinearSolver(matrix, name, options, self._set_levels)
        return matrix, linear.for_definite(matrix, name, self.grid.dim, factorise=self.degree > 1)

    @cached_property
    def _prolongation(self) -> Matrix:
        """The map from the free unknowns of linear elements to those of this system."""
        matrix = levels.prolongation(self.coarse.space, self.space)
        matrices.scale(matrix, self.free, self.coarse.free)
        return matrix

    def _coarse_correction(self, residual: np.ndarray) -> np.ndarray:
        restricted = matrices.multiply(self._prolongation, residual, transpose=True)
        solution = self.coarse._solve_anchored(restricted, transpose=False, rough=False)
        return matrices.multiply(self._prolongation, solution)

    def _set_levels(self, pc: PETSc.PC) -> None:
        matrix, solver = self.coarse._solver
        solver(np.zeros(len(self.coarse.free)))  # this sets its preconditioner up
        pc.setType("mg")
        pc.setMGLevels(2)
        pc.setMGInterpolation(1, self._prolongation)
        coarse = pc.getMGCoarseSolve()
        coarse.setOperators(matrix)
        linear.Operator(solver.precondition).install(coarse.getPC())
