"""A PDE's Dirichlet conditions, as the equations state = g₀ + G control at their unknowns."""

import numpy as np
import ufl
from firedrake import DirichletBC, Function, TrialFunction, assemble, interpolate
from scipy.sparse import csr_array

from ...errors import InputError
from ...fem import matrices
from ...fem.any_space import degree_of, flat, from_vector
from ...geometry.internals import owned
from ...statement.pde import PDE, differentiated, terminals_of, value_of


class Conditions:
    """The conditions, at the present values of their Functions. A later one wins where two meet."""

    def __init__(self, pde: PDE) -> None:
        self._pde, self._values = pde, Function(pde.space)
        self.terminals = terminals_of(*map(value_of, pde.bcs))
        for number, bc in enumerate(pde.bcs, start=1):
            try:
                bc.set(self._values, number)
            except NotImplementedError:
                raise InputError(
                    "these elements take no DirichletBC; impose the condition by Nitsche's method"
                ) from None
        self._numbers = flat(self._values)
        self.fixed = self._numbers > 0
        self._controlled = [
            (number, bc, _slope(pde, bc))
            for number, bc in enumerate(pde.bcs, start=1)
            if pde.control in terminals_of(value_of(bc))
        ]

    def values(self) -> np.ndarray:
        """Return a vector that has the conditions' values at the fixed unknowns."""
        for bc in self._pde.bcs:
            bc.apply(self._values)
        return flat(self._values)

    def coupling(self) -> matrices.Matrix | None:
        """Return G, or None if no condition holds the control."""
        parts = []
        for number, bc, slope in self._controlled:
            target = bc.function_space().collapse()
            matrix = assemble(interpolate(slope, target), mat_type="aij").petscmat
            places = self._places(bc)
            rows = np.flatnonzero(self._numbers[places] == number)
            shape = len(self.fixed), len(places)
            chosen = csr_array((np.ones(len(rows)), (places[rows], rows)), shape)
            parts.append(chosen @ matrices.rows(matrix))
        if not parts:
            return None
        columns = len(flat(self._pde.control))
        return matrices.from_rows(csr_array(sum(parts[1:], parts[0])), columns, self._values.comm)

    def _places(self, bc: DirichletBC) -> np.ndarray:
        """Return where the state's vector has the unknowns of a condition's subspace."""
        part = from_vector(self._pde.space, np.arange(len(self.fixed)))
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
