"""The state equation in Lagrange elements of one degree, ready to be solved."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from firedrake import Function, TestFunction, TrialFunction, assemble, interpolate
from firedrake.petsc import PETSc

from adaptivity.parallel import anywhere, largest, smallest, total

from ..errors import InputError
from ..fem import linear
from ..fem.load import Load
from ..geometry.simplices import Simplices
from ..geometry.triangulation import as_function
from .equation import Equation, Lifting

DIRECT_LIMIT = {1: np.inf, 2: 600_000, 3: 4_000}  # unknowns of the enriched system
_ROUGH = 0.02
_STIFF = 1e8  # of the condition number, from where the rounding of the matrix is corrected
_MOST_CORRECTIONS = 12
_TWO_LEVEL = {
    **linear.KRYLOV,
    "ksp_rtol": 1e-5,  # of what the linear elements leave
    "mg_levels_ksp_type": "richardson",
    "mg_levels_ksp_max_it": 1,
    "mg_levels_pc_type": "sor",
}


class System:
    """Vectors are the owned unknowns.

    A *floating* equation (Neumann conditions all round, no reaction) determines its solution up
    to a constant. It is solved with the load's total drained evenly, and with mean 0.
    """

    def __init__(self, equation: Equation, degree: int, coarse: "System | None" = None) -> None:
        self.equation, self.grid, self.degree = equation, equation.grid, degree
        self.comm, self.space = self.grid.comm, self.grid.space("CG", degree)
        trial, test = TrialFunction(self.space), TestFunction(self.space)
        self.operator = assemble(equation.form(trial, test)).petscmat
        self.free = ~Simplices(self.grid, equation.dirichlet).touched(self.space)
        self.diagonal = total(self.comm, abs(self.operator.getDiagonal().array)) / self.space.dim()
        self._coarse = coarse
        self.floating: bool = self._floats() if coarse is None else coarse.floating

    def function(self, vector: np.ndarray) -> Function:
        return as_function(self.space, vector)

    def solve(self, load: np.ndarray, adjoint: bool = False, rough: bool = False) -> np.ndarray:
        """With Dirichlet values 0. A `rough` solution may keep 2% of the coarse error."""
        load, transpose = np.where(self.free, load, 0.0), adjoint and not self.equation.is_diffusion

        def solved(load: np.ndarray) -> np.ndarray:
            if self.floating:
                load = load - total(self.comm, load) * self.drain
            # An iterative solver would leave the Dirichlet unknowns off their values.
            solution = np.where(self.free, self._solve_pinned(load, transpose, rough), 0.0)
            return solution - total(self.comm, self.drain * solution) if self.floating else solution

        return self._corrected(load, solved) if self._is_stiff and not rough else solved(load)

    def action(self, vector: np.ndarray) -> np.ndarray:
        """The operator times a vector, free of the assembled matrix's rounding if it can be."""
        if not self.equation.is_diffusion:
            return linear.multiply(self.operator, vector)
        local = self.equation.tested(self.function(vector))
        return self.grid.add_up(self.space, self.grid.nodes(self.space), local)[: len(vector)]

    def response(self, load: Load, adjoint: bool = False) -> Function:
        return self.function(self.solve(load.tested(self.space), adjoint))

    @cached_property
    def background(self) -> Function:
        """The state of the zero source."""
        if self.equation.is_homogeneous:
            return Function(self.space)
        guess: np.ndarray | float = 0.0
        if self._two_level:  # from the linear state, since an iterative solve is only relative
            assert self._coarse is not None
            guess = Function(self.space).interpolate(self._coarse.background).dat.data_ro
        elif anywhere(self.comm, ~self.free):
            guess = largest(self.comm, self.lifting.values[~self.free])
        state = np.where(self.free, guess, self.lifting.values)
        load = self.equation.load.tested(self.space)
        for _ in range(1 if self._two_level else 2):  # a high level costs the first its digits
            state = state + self.solve(load - self.action(state))
        return self.function(state)

    @cached_property
    def lifting(self) -> Lifting:
        return self.equation.lifting(self.space)

    @cached_property
    def drain(self) -> np.ndarray:
        """The even load of total 1."""
        return self.equation.cells.lumped(self.space) / self.grid.volume

    @cached_property
    def stiffness(self) -> np.ndarray:
        """Each cell's diffusion; for a user's form, the constant with the same mean diagonal."""
        if self.equation.is_diffusion:
            return self.equation.diffusion.means
        coarse, grid = self._coarse or self, self.grid
        laplace = total(self.comm, grid.volumes[:, None, None] * grid.slopes**2)
        return np.full(grid.size, coarse.diagonal * coarse.space.dim() / laplace)

    @property
    def iterations(self) -> int:
        """Of the last solve."""
        return self._solver[1].ksp.getIterationNumber()

    def constrained(self) -> PETSc.Mat:
        """The operator with the Dirichlet unknowns decoupled."""
        matrix = self.operator.copy()
        linear.scale(matrix, self.free, self.free)
        linear.add_to_diagonal(matrix, self.diagonal * ~self.free)
        return matrix

    @cached_property
    def _is_stiff(self) -> bool:
        """Whether a high contrast, tiny cells or a weak leak let the matrix's rounding show."""
        equation, grid = self.equation, self.grid
        if not equation.is_diffusion:
            return False
        softest = smallest(self.comm, equation.diffusion.means) * grid.volume
        softest *= min(equation.leakage or 1.0, 1.0) / grid.domain.diameter**2
        return self.diagonal * self.space.dim() > _STIFF * softest

    def _corrected(
        self, load: np.ndarray, solved: Callable[[np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Conjugate gradients on `action`, which the matrix's solver preconditions."""
        solution, direction, products = 0 * load, 0 * load, [np.inf]
        if self.floating:
            load = load - total(self.comm, load) * self.drain
        for _ in range(_MOST_CORRECTIONS):
            step = solved(load)
            products.append(total(self.comm, load * step))
            if products[-1] <= 1e-14 * products[1]:
                return solution + step
            direction = step + products[-1] / products[-2] * direction
            pushed = self.free * self.action(direction)
            length = products[-1] / total(self.comm, direction * pushed)
            solution, load = solution + length * direction, load - length * pushed
        return solution

    def _solve_pinned(
        self, load: np.ndarray, transpose: bool = False, rough: bool = False
    ) -> np.ndarray:
        matrix, solver = self._solver
        if not self._two_level:
            return solver(load, transpose)
        # Linear elements come first, for the scale, and last, for Galerkin orthogonality.
        solution = self._coarse_correction(load)
        with solver.tolerance(_ROUGH if rough else None):
            for correction in (solver, self._coarse_correction):
                solution += correction(load - linear.multiply(matrix, solution))
        return solution

    @property
    def _two_level(self) -> bool:
        large = self.space.dim() > DIRECT_LIMIT[self.grid.dim]
        return self._coarse is not None and large and self.equation.is_diffusion

    @cached_property
    def _solver(self) -> tuple[PETSc.Mat, linear.LinearSolver]:
        matrix = self.constrained()
        if self.floating:  # a spring at one vertex carries no force under a balanced load
            first = self.comm.allgather(self.grid.size > 0).index(True) == self.comm.rank
            vertex = self.grid.nodes(self.space)[: int(first), :1]
            spring = self.grid.add_up(self.space, vertex, np.ones(vertex.shape))[: len(self.free)]
            linear.add_to_diagonal(matrix, (self._coarse or self).diagonal * spring)
        name = "state" if self._coarse is None else "enriched"
        if not self.equation.is_diffusion:
            return matrix, linear.LinearSolver(matrix, name, linear.direct(self.comm, False))
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        if self._two_level:
            return matrix, linear.LinearSolver(matrix, name, _TWO_LEVEL, self._set_levels)
        options = linear.positive_definite(matrix, self.grid.dim)
        return matrix, linear.LinearSolver(matrix, name, options)

    @cached_property
    def _prolongation(self) -> PETSc.Mat:
        assert self._coarse is not None
        matrix = assemble(interpolate(TrialFunction(self._coarse.space), self.space)).petscmat
        linear.scale(matrix, self.free, self._coarse.free)
        return matrix

    def _coarse_correction(self, residual: np.ndarray) -> np.ndarray:
        assert self._coarse is not None
        restricted = linear.multiply(self._prolongation, residual, transpose=True)
        return linear.multiply(self._prolongation, self._coarse._solve_pinned(restricted))

    def _set_levels(self, pc: PETSc.PC) -> None:
        assert self._coarse is not None
        matrix, solver = self._coarse._solver
        solver(np.zeros(len(self._coarse.free)))  # sets its preconditioner up
        pc.setType("mg")
        pc.setMGLevels(2)
        pc.setMGInterpolation(1, self._prolongation)
        coarse = pc.getMGCoarseSolve()
        coarse.setOperators(matrix)
        coarse.getPC().setType("python")
        coarse.getPC().setPythonContext(linear.Operator(solver.precondition))

    def _floats(self) -> bool:
        if anywhere(self.comm, ~self.free):
            return False
        if self.equation.is_diffusion:
            equation = self.equation
            return not anywhere(self.comm, equation.reaction.means.any() or equation.robin.any())
        ones = np.ones(len(self.free))
        sums = (linear.multiply(self.operator, ones, transpose) for transpose in (False, True))
        right, left = (not anywhere(self.comm, abs(x) > 1e-11 * self.diagonal) for x in sums)
        if right != left:
            raise InputError("the model's form is singular; add a Dirichlet or Robin condition")
        return right
