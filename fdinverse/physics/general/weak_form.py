"""A PDE's residual F(y, r, c) on one mesh, and all its derivatives by UFL.

y is the state, r its rate in time and c the control. The row of a Dirichlet unknown is y - g(c).
"""

from collections.abc import Callable, Hashable, Mapping
from functools import cached_property, partial
from typing import Any, NamedTuple, TypeVar

import numpy as np
import ufl
from firedrake import Constant, Function, TestFunction, TrialFunction
from firedrake.petsc import PETSc
from ufl.algorithms import estimate_total_polynomial_degree

from adaptivity.parallel import anywhere

from ...errors import InputError, NotConverged
from ...fem import matrices
from ...fem.any_space import (
    Assembler,
    assign,
    cell_by_cell,
    degree_of,
    place_of_largest,
    spread_to_cells,
)
from ...fem.matrices import Matrix
from ...geometry.triangulation import Triangulation
from ...statement.pde import PDE, differentiated, terminals_of
from .conditions import Conditions
from .inverse import Inverse
from .modes import Modes, free_constants, vectors_of
from .own_solvers import OwnSolvers

T = TypeVar("T")

_EXTRA_DEGREE = 4  # the most by which a quadrature exceeds that of the mass matrix


class Point(NamedTuple):
    """Where a residual is evaluated. The rate is `shift` times the state, plus the `past`."""

    state: np.ndarray
    control: np.ndarray
    variables: Mapping[str, float]  # the time and the parameters
    shift: float = 0.0
    past: np.ndarray | float = 0.0
    load: np.ndarray | float = 0.0  # on the right-hand side, beside the form's own terms

    @property
    def rate(self) -> np.ndarray:
        return self.shift * self.state + self.past


class WeakForm:
    """The residual. Whatever does not depend on the state is kept until its inputs change."""

    def __init__(self, pde: PDE, grid: Triangulation) -> None:
        self.pde, self.grid, self.space, self.comm = pde, grid, pde.space, grid.comm
        self.form, self._shift = with_fixed_quadrature(pde.form), Constant(0.0)
        self.conditions, trial = Conditions(pde), TrialFunction(pde.space)
        self.fixed = self.conditions.fixed
        self._mass = differentiated(self.form, pde.rate, trial)
        terms = differentiated(self.form, pde.state, trial), self._mass and self._shift * self._mass
        self._operator = _sum(*terms)
        if self._operator is None:
            raise InputError("the residual does not change with the state")
        self._coupling = pde.control and differentiated(
            self.form, pde.control, TrialFunction(pde.control.function_space())
        )
        self._in_operator, self._in_mass = terminals_of(self._operator), terminals_of(self._mass)
        on_sides = self.conditions.terminals - {pde.control}
        self._in_coupling = terminals_of(self._coupling) | on_sides
        self.is_linear = self.is_without_state(self._in_operator)
        self._assemblers: dict[Hashable, Assembler] = {}
        self._kept: dict[str, tuple[Any, np.ndarray, dict[float, Any]]] = {}
        self._adjoint = Function(pde.space)
        self._modes: Modes | None = None

    @property
    def is_affine(self) -> bool:
        """Whether the state is an affine function of the control."""
        used = self._in_operator | self._in_coupling
        return self.is_without_state(used) and self.pde.control not in used

    @property
    def has_source_as_control(self) -> bool:
        """Whether the control's effect on the residual is the same at every state."""
        return self.is_without_state(self._in_coupling)

    def is_without_state(self, terminals: Any) -> bool:
        return terminals.isdisjoint({self.pde.state, self.pde.rate})

    def set(self, point: Point) -> None:
        """Give the equation's Functions the values of a point."""
        pde = self.pde
        assign(pde.state, point.state)
        if pde.rate is not None:
            assign(pde.rate, point.rate)
            self._shift.assign(point.shift)
        if pde.control is not None:
            assign(pde.control, point.control)
        for varying in pde.varying:
            varying.update(point.variables)

    def defect(self, point: Point) -> np.ndarray:
        """Return F, which is 0 at a solution."""
        values = self.dirichlet_values(point)
        self.set(point)
        vector = self.assembler(self.form).vector() - point.load
        vector = np.where(self.fixed, point.state - values, vector)
        if anywhere(self.comm, is_bad := ~np.isfinite(vector)):
            raise NotConverged(f"the equation is not finite near {self.place_of(1.0 * is_bad)}")
        return self.modes_at(point).drained(vector)

    def dirichlet_values(self, point: Point) -> np.ndarray:
        return self.kept("values", self.conditions.terminals, point, self.conditions.values)

    def require_signs(self, point: Point) -> None:
        """Raise if an expression that must be nonnegative is not, and say where."""
        for name, assembler in self._negative_parts.items():
            self.set(point)
            if anywhere(self.comm, (cells := assembler.vector() / self.grid.volumes) > 0):
                place = place_of_largest(cells, self.grid)
                raise NotConverged(f"{name} turns negative near {place}")

    def place_of(self, sizes: np.ndarray) -> str:
        """Return where a vector of the state's size is largest."""
        return place_of_largest(spread_to_cells(self.space, sizes, self.grid), self.grid)

    def inverse(self, point: Point) -> Inverse:
        """Return the inverse of A = dF/dy, with the rate following the state."""
        modes = self.modes_at(point)

        def inverse() -> Inverse:
            operator = self.assembler(self._operator).matrix()
            own = partial(self._own_solve, operator, point) if self.own_solvers else None
            return Inverse(operator, self.fixed, modes, self.grid.dim, own)

        return self.kept("inverse", self._in_operator, point, inverse, point.shift)

    def mass(self, point: Point) -> Matrix | None:
        """Return dF/dr, or None if the residual holds no rate."""
        assembled = partial(self._free_rows, self._mass, 1.0)
        return self.kept("mass", self._in_mass, point, assembled)

    def coupling(self, point: Point) -> Matrix | None:
        """Return B = -dF/dc, or None if the control has no part in this equation."""

        def coupling() -> Matrix | None:
            inside, on_sides = self._free_rows(self._coupling, -1.0), self.conditions.coupling()
            if inside is not None and on_sides is not None:
                inside.axpy(1.0, on_sides, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
            return on_sides if inside is None else inside

        return self.kept("coupling", self._in_coupling, point, coupling)

    def by_cell(self, point: Point, adjoint: np.ndarray) -> np.ndarray:
        """Return each cell's part of the residual, with an adjoint as the test function."""
        self.set(point)
        assign(self._adjoint, ~self.fixed * adjoint)
        return self._weighted_residual.vector()

    def second(self, point: Point, adjoint: np.ndarray, change: Point) -> list[Any]:
        """Return the second derivative of (adjoint, F) along a change, by y, by r and by c."""
        self.set(point)
        assign(self._adjoint, ~self.fixed * adjoint)
        directions, forms = self._second
        for function, values in zip(
            directions, (change.state, change.rate, change.control), strict=True
        ):
            if function is not None:
                assign(function, values)
        return [0.0 if form is None else self.assembler(form).vector() for form in forms]

    def kept(
        self, name: str, used: Any, point: Point, compute: Callable[[], T], variant: float = 0.0
    ) -> T:
        """Return something that depends on the terminals `used`, computing it only if they vary."""
        if not self.is_without_state(used):
            self.set(point)
            return compute()
        names = {name for x in self.pde.varying if x.terminal in used for name in x.names}
        values = {name: point.variables[name] for name in names}
        control = point.control if self.pde.control in used else np.zeros(0)
        last = self._kept.get(name)
        if last is None or last[0] != values or anywhere(self.comm, last[1] != control):
            last = self._kept[name] = values, control, {}
        if (variant := float(f"{variant:.11e}")) not in last[2]:
            self.set(point)
            last[2][variant] = compute()
        return last[2][variant]

    def assembler(self, form: ufl.Form) -> Assembler:
        if id(form) not in self._assemblers:
            self._assemblers[id(form)] = Assembler(form)
        return self._assemblers[id(form)]

    @cached_property
    def own_solvers(self) -> OwnSolvers | None:
        if self.pde.solver_parameters is None:
            return None
        return OwnSolvers(self.pde, self.form, self._operator, self._shift)

    def modes_at(self, point: Point) -> Modes:
        """Return the null space, which is the same at all points."""
        if self._modes is None:
            pde = self.pde
            if pde.nullspace is None:
                operators = [self._operator_beside(point, x) for x in (0.1, 1e4)]
                right = left = free_constants(operators, self.fixed, pde.space)
            else:
                bases = pde.nullspace, pde.transpose_nullspace
                right, left = (vectors_of(x, pde.space) for x in bases)
            self._modes = Modes.of(pde.space, right, left)
        return self._modes

    def symmetric_part(self, point: Point) -> Matrix:
        matrix = self.inverse(point).operator.copy()
        matrix.axpy(1.0, matrix.copy().transpose())
        matrix.scale(0.5)
        return matrix

    def _operator_beside(self, point: Point, distance: float) -> Matrix:
        """Return A away from a point, at which a term may vanish by chance."""
        if self.is_linear and self.pde.control not in self._in_operator:
            return self.kept(
                "operator", self._in_operator, point, self.assembler(self._operator).matrix
            )
        state, control = (x + distance * (np.abs(x) + 1) for x in (point.state, point.control))
        self.set(point._replace(state=state, control=control))
        return self.assembler(self._operator).matrix()

    def _own_solve(
        self, operator: Matrix, point: Point, loads: np.ndarray, transpose: bool
    ) -> np.ndarray:
        assert self.own_solvers is not None
        self.set(point)
        solve = partial(self.own_solvers.solve, operator, transpose=transpose)
        return solve(loads) if loads.ndim == 1 else np.transpose([*map(solve, loads.T)])

    def _free_rows(self, form: ufl.Form | None, factor: float) -> Matrix | None:
        if form is None:
            return None
        matrices.scale(matrix := self.assembler(form).matrix(), factor * ~self.fixed, 1.0)
        return matrix

    @cached_property
    def _lagrangian(self) -> ufl.Form:
        return ufl.replace(self.form, {self.form.arguments()[0]: self._adjoint})

    @cached_property
    def _weighted_residual(self) -> Assembler:
        return cell_by_cell(self._lagrangian, self.grid)

    @cached_property
    def _second(self) -> tuple[list[Function | None], list[ufl.Form | None]]:
        inputs = self.pde.state, self.pde.rate, self.pde.control
        directions = [x and Function(x.function_space()) for x in inputs]
        change = _sum(*map(partial(differentiated, self._lagrangian), inputs, directions))
        tests = (x and TestFunction(x.function_space()) for x in inputs)
        return directions, [*map(partial(differentiated, change), inputs, tests)]

    @cached_property
    def _negative_parts(self) -> dict[str, Assembler]:
        cells = ufl.dx(domain=self.grid.mesh, degree=2 * max(degree_of(self.space), 1))
        return {
            name: cell_by_cell(ufl.max_value(-x, 0) * cells, self.grid)
            for name, x in self.pde.nonnegative.items()
        }


def with_fixed_quadrature(form: ufl.Form) -> ufl.Form:
    """Give each integral a degree, so that the derivatives are exactly those of the residual."""
    most = 2 * degree_of(form.arguments()[0].function_space()) + _EXTRA_DEGREE

    def fixed(integral: ufl.Integral) -> ufl.Integral:
        own = integral.metadata()
        if not {"quadrature_degree", "quadrature_rule"}.isdisjoint(own):
            return integral
        degree = min(estimate_total_polynomial_degree(integral.integrand()), most)
        return integral.reconstruct(metadata={**own, "quadrature_degree": degree})

    return ufl.Form([*map(fixed, form.integrals())])


def _sum(*forms: ufl.Form | None) -> Any:
    given = [x for x in forms if x is not None]
    return sum(given[1:], given[0]) if given else None
