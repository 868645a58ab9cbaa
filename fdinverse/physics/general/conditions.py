"""A PDE's Dirichlet conditions, as the equations state = g₀ + G control at their unknowns."""

import numpy as np
import ufl
from firedrake import DirichletBC, Function, TrialFunction, assemble, interpolate
from scipy.sparse import csr_array

from ...errors import InputError
from ...fem import matrices
from ...fem.any_space import assign, degree_of, flat
from ...geometry.internals import owned
from ...statement.pde import PDE, differentiated, terminals_of, value_of


class Conditions:
    """The conditions, at the present values of their Functions. A later one wins where two meet."""

    def __init__(self, pde: PDE) -> None:
        self._pde, function = pde, Function(pde.space)
        self.terminals = terminals_of(*map(value_of, pde.bcs))
        try:
            for number, bc in enumerate(pde.bcs, start=1):
                bc.set(function, number)
        except NotImplementedError:
            raise InputError(
                "these elements take no DirichletBC; impose the condition by Nitsche's method"
            ) from None
        numbers = flat(function)
        self.fixed = numbers > 0
        self._parts = []  # each condition, with its own unknowns in its subspace and in the state
        for number, bc in enumerate(pde.bcs, start=1):
            bc.apply(function)
            rows = np.flatnonzero(numbers[places := _places(bc)] == number)
            self._parts.append((bc, rows, places[rows]))
        self._values = flat(function)
        self._slopes = {
            bc: _slope(pde, bc) for bc in pde.bcs if pde.control in terminals_of(value_of(bc))
        }

    def values(self) -> np.ndarray:
        """Return a vector that has the conditions' values at the fixed unknowns."""
        values = self._values.copy()
        for bc, rows, places in self._parts:
            if isinstance(given := bc.function_arg, Function):  # any other is a number
                values[places] = owned(given).ravel()[rows]
        return values

    def coupling(self) -> matrices.Matrix | None:
        """Return G, or None if no condition holds the control."""
        parts = []
        for bc, rows, places in (x for x in self._parts if x[0] in self._slopes):
            interpolation = interpolate(self._slopes[bc], bc.function_space().collapse())
            whole = matrices.rows(assemble(interpolation, mat_type="aij").petscmat)
            shape = len(self.fixed), whole.shape[0]
            parts.append(csr_array((np.ones(len(rows)), (places, rows)), shape) @ whole)
        if not parts:
            return None
        control = self._pde.control
        return matrices.from_rows(csr_array(sum(parts)), len(flat(control)), control.comm)


def _places(bc: DirichletBC) -> np.ndarray:
    """Return where the state's vector has the unknowns of a condition's subspace."""
    part = Function(bc.parent_function_space)
    assign(part, np.arange(len(flat(part))))
    for index in bc._indices:
        part = part.sub(index)
    return owned(part).ravel().astype(int)


def _slope(pde: PDE, bc: DirichletBC) -> ufl.core.expr.Expr:
    """Return a value's derivative by the control, having checked that the state sees it whole."""
    space = pde.control.function_space()
    slope = differentiated(value_of(bc), pde.control, TrialFunction(space))
    if slope is None or pde.control in terminals_of(slope):
        raise InputError("a Dirichlet value must be linear in the control")
    is_continuous = all(x.ufl_element().family() == "Lagrange" for x in space)
    if not is_continuous or degree_of(space) > degree_of(bc.function_space()):
        raise InputError(
            "a control in a Dirichlet value needs continuous elements of at most the state's "
            "degree, since the state takes only its values at the nodes"
        )
    return slope
