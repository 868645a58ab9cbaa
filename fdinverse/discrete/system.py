"""The state equation in Lagrange elements of one degree, ready to be solved."""

from collections.abc import Callable
from copy import copy
from functools import cached_property, partial

import numpy as np
from firedrake import Function
from firedrake.petsc import PETSc

from adaptivity.parallel import anywhere, largest, smallest, total

from ..fem import levels, linear, matrices
from ..fem.load import Load
from ..geometry.internals import Space, as_function, cell_nodes, owned
from .equation import Equation, Lifting

# Unknowns of a higher degree that are factorised: for the certificate's few solves, and for many.
DIRECT_LIMIT = {1: np.inf, 2: 1_500_000, 3: 4_000}
STATE_DIRECT_LIMIT = {1: np.inf, 2: 3_000_000, 3: 120_000}
_FOR_MANY = 500_000  # the same, if a hundred solves or so will follow
_ROUGH, _ENRICHED, _EXACT = 0.02, 1e-5, 1e-10  # of the error that the linear elements leave
_STIFF = 1e8  # of the condition number, from where the rounding of the matrix is corrected
_MOST_CORRECTIONS = 12
_COARSEST = 12_000  # unknowns of linear elements, that need no levels below them
_TWO_LEVEL = {
    **linear.KRYLOV,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}


class System:
    """Vectors are the owned unknowns. It may enrich the run's own system, which lies `below` it.

    A floating equation is solved with the load's total drained evenly, and with mean 0.
    """

    def __init__(
        self, equation: Equation, degree: int, below: "System | None" = None, many: bool = False
    ) -> None:
        self.equation, self.grid, self.nullspace = equation, equation.grid, equation.nullspace
        self.comm, self.space, self.degree = self.grid.comm, self.grid.space("CG", degree), degree
        by_cells = below is not None and equation.is_diffusion
        self.operator = (equation.cell_matrix if by_cells else equation.matrix)(self.space)
        self._below = below
        self._varied: Callable[[Space], PETSc.Mat] | None = None
        self.free, self.diagonal = (
            equation.unfixed(self.space),
            matrices.mean_diagonal(self.operator),
        )
        limits = STATE_DIRECT_LIMIT if below is None else DIRECT_LIMIT
        large = self.space.dim() > max(limits[self.grid.dim], _FOR_MANY * many)
        self._two_level = degree > 1 and large and equation.is_diffusion

    def with_operator(
        self, operator: Callable[[Space], PETSc.Mat], below: "System | None" = None
    ) -> "System":
        """With other coefficients in the cells, but the same loads and Dirichlet values."""
        shared = {"lifting": self.lifting, "given_load": self.given_load, "_is_stiff": False}
        other = copy(self)
        for name in ("_solver", "background", "_coarse"):
            vars(other).pop(name, None)
        vars(other).update(shared, operator=operator(self.space), _below=below, _varied=operator)
        other.diagonal = matrices.mean_diagonal(other.operator)
        return other

    @property
    def state_degree(self) -> int:
        return (self._below or self).degree

    @property
    def coarse(self) -> "System":
        """That of linear elements."""
        return self if self.degree == 1 else self._coarse

    @cached_property
    def _coarse(self) -> "System":
        if self._below is not None:
            return self._below.coarse
        linear = System(self.equation, 1)
        return linear if self._varied is None else linear.with_operator(self._varied)

    def function(self, vector: np.ndarray) -> Function:
        return as_function(self.space, vector)

    def solve(self, load: np.ndarray, adjoint: bool = False, rough: bool = False) -> np.ndarray:
        """With Dirichlet values 0. A `rough` solution may keep 2% of the coarse error."""
        load, transpose = np.where(self.free, load, 0.0), adjoint and not self.equation.is_diffusion

        def solved(load: np.ndarray) -> np.ndarray:
            solution = self._solve_anchored(self._drained(load), transpose, rough)
            # An iterative solver would leave the Dirichlet unknowns off their values.
            return self.nullspace.centred(np.where(self.free, solution, 0.0), self._even_load)

        return self._corrected(load, solved) if self._is_stiff and not rough else solved(load)

    def adjoints(self, loads: np.ndarray, rough: bool = False) -> np.ndarray:
        """A column for each column of loads. A factorisation solves for all of them at once."""
        if self._varied and self._two_level and self._below is not None:
            return self._improved(self._below, loads)
        solver, plain = self._solver[1], rough or not self._is_stiff
        if not (plain and self.equation.is_diffusion and solver.is_direct):
            return np.transpose([self.solve(load, True, rough) for load in loads.T])
        solutions = solver.for_each(self._drained(loads * self.free[:, None]))
        return self.nullspace.centred(solutions, self._even_load)

    def responses(self, loads: np.ndarray) -> np.ndarray:
        """The same for the equation itself."""
        if self.equation.is_diffusion:
            return self.adjoints(loads)
        return np.transpose([self.solve(load) for load in loads.T])

    def action(self, vector: np.ndarray) -> np.ndarray:
        """The operator times a vector, free of the assembled matrix's rounding if it can be."""
        if self._varied or not self.equation.is_diffusion:
            return matrices.multiply(self.operator, vector)
        return self.diffused(vector)

    def diffused(self, vector: np.ndarray) -> np.ndarray:
        """The action of the diffusion and the leaks alone."""
        local = self.equation.tested(self.function(vector))
        return self.grid.add_up(self.space, cell_nodes(self.space), local)

    def response(self, load: Load, adjoint: bool = False) -> Function:
        return self.function(self.solve(load.tested(self.space), adjoint))

    def conforming(self, function: Function, lifted: bool) -> Function:
        """With the Dirichlet values that were imposed weakly set to the model's, or to 0."""
        if self.equation.transport is None:
            return function
        values = self.lifting.values if lifted else 0.0
        return self.function(np.where(self.equation.free(self.space), owned(function), values))

    @cached_property
    def background(self) -> Function:
        """The state of the zero source."""
        if self.equation.is_homogeneous:
            return Function(self.space)
        guess: np.ndarray | float = 0.0
        if self._two_level:  # the iterative solver's tolerance is relative to the guess's error
            lower = self._below or self.coarse
            guess = owned(Function(self.space).interpolate(lower.background))
        elif anywhere(self.comm, ~self.free):
            guess = largest(self.comm, self.lifting.values[~self.free])
        state = np.where(self.free, guess, self.lifting.values)
        for _ in range(1 if self._two_level else 2):  # the second restores what an offset cost
            residual = self.free * (self.given_load - self.action(state))
            rounding = 1e-14 * abs(self.operator.getDiagonal().array * state)
            if self._two_level and not anywhere(self.comm, abs(residual) > rounding):
                break
            state = state + self.solve(residual)
        return self.function(state)

    @cached_property
    def given_load(self) -> np.ndarray:
        """Of the forcing and the boundary values."""
        load, transport = self.equation.load.tested(self.space), self.equation.transport
        if transport is None:
            return load
        return load + transport.boundary_load(self.function(self.lifting.values))

    @cached_property
    def lifting(self) -> Lifting:
        return self.equation.lifting(self.space)

    @cached_property
    def stiffness(self) -> np.ndarray:
        """Each cell's diffusion; for a user's form, the constant with the same mean diagonal."""
        if self.equation.is_diffusion:
            return self.equation.diffusion.least
        grid = self.grid
        if (transport := self.equation.transport) is not None:  # on waves of the number 10 / h
            return self.equation.diffusion.least + transport.speeds * grid.diameters / 10
        laplace = total(self.comm, grid.volumes[:, None, None] * grid.slopes**2)
        return np.full(grid.size, self.coarse.diagonal * self.coarse.space.dim() / laplace)

    @property
    def iterations(self) -> int:
        """Of the last solve."""
        return self._solver[1].ksp.getIterationNumber()

    def constrained(self) -> PETSc.Mat:
        """The operator with the Dirichlet unknowns decoupled."""
        matrix = self.operator.copy()
        matrices.scale(matrix, self.free, self.free)
        matrices.add_to_diagonal(matrix, self.diagonal * ~self.free)
        return matrix

    @cached_property
    def _is_stiff(self) -> bool:
        """Whether a high contrast, tiny cells or a weak leak let the matrix's rounding show."""
        equation, grid = self.equation, self.grid
        if not equation.is_diffusion:
            return False
        least = smallest(self.comm, equation.diffusion.least) * grid.volume
        least *= min(equation.leakage or 1.0, 1.0) / grid.domain.diameter**2
        return self.diagonal * self.space.dim() > _STIFF * least

    def _corrected(self, load: np.ndarray, solved: Callable[..., np.ndarray]) -> np.ndarray:
        """Conjugate gradients on `action`, which the matrix's solver preconditions."""
        solution, direction, products = 0 * load, 0 * load, [np.inf]
        load = self._drained(load)
        for _ in range(_MOST_CORRECTIONS):
            step = solved(load)
            products.append(total(self.comm, load * step))
            if products[-1] <= 1e-14 * products[1]:
                return solution + step
            direction = step + products[-1] / products[-2] * direction
            image = self.free * self.action(direction)
            length = products[-1] / total(self.comm, direction * image)
            solution, load = solution + length * direction, load - length * image
        return solution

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
        """The lower degree's solutions with most of what this one adds, for an estimate."""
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
        return self.nullspace.drained(load, self._even_load)

    @cached_property
    def _even_load(self) -> np.ndarray:
        """Of total 1."""
        return self.equation.cells.lumped(self.space) / self.grid.volume

    @cached_property
    def _solver(self) -> tuple[PETSc.Mat, linear.LinearSolver]:
        matrix, cell = self.constrained(), self.nullspace.anchor(self.equation.cells.mask)
        if self.nullspace.dimension:  # two levels must have the same spring
            anchor = self.grid.add_up(
                self.space, cell_nodes(self.space)[cell, 0], np.ones(len(cell))
            )
            matrices.add_to_diagonal(
                matrix, (self.coarse if self._two_level else self).diagonal * anchor
            )
        name = "state" if self._below is None else "enriched"
        if not self.equation.is_diffusion:
            return matrix, linear.LinearSolver(matrix, name, linear.direct(self.comm, False))
        if self._two_level:
            options = {**_TWO_LEVEL, "ksp_rtol": _EXACT if self._below is None else _ENRICHED}
            return matrix, linear.LinearSolver(matrix, name, options, self._set_levels)
        return matrix, linear.for_definite(matrix, name, self.grid.dim, factorise=self.degree > 1)

    def prolongations(self) -> list[PETSc.Mat]:
        """Of a multigrid hierarchy for a diffusion, from the finest down."""
        if self.degree > 1:
            small = self.coarse.space.dim() <= _COARSEST
            return [self._prolongation, *([] if small else self.coarse.prolongations())]
        matrix, solver = self._solver
        if solver.ksp.getPC().getType() != PETSc.PC.Type.GAMG:
            solver = linear.LinearSolver(matrix, "saddle_levels", linear.GAMG)
        return solver.prolongations()

    @cached_property
    def _prolongation(self) -> PETSc.Mat:
        """From the free unknowns of linear elements."""
        matrix = levels.prolongation(self.coarse.space, self.space)
        matrices.scale(matrix, self.free, self.coarse.free)
        return matrix

    def _coarse_correction(self, residual: np.ndarray) -> np.ndarray:
        restricted = matrices.multiply(self._prolongation, residual, transpose=True)
        solution = self.coarse._solve_anchored(restricted, transpose=False, rough=False)
        return matrices.multiply(self._prolongation, solution)

    def _set_levels(self, pc: PETSc.PC) -> None:
        matrix, solver = self.coarse._solver
        solver(np.zeros(len(self.coarse.free)))  # sets its preconditioner up
        pc.setType("mg")
        pc.setMGLevels(2)
        pc.setMGInterpolation(1, self._prolongation)
        coarse = pc.getMGCoarseSolve()
        coarse.setOperators(matrix)
        linear.Operator(solver.precondition).install(coarse.getPC())
