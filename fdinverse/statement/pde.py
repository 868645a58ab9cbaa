"""Any equation, as a UFL residual on the user's own spaces."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from copy import copy
from typing import Any, NamedTuple

import numpy as np
import ufl
from firedrake import Constant, DirichletBC, Function
from ufl.algorithms import expand_derivatives
from ufl.algorithms.analysis import extract_base_form_operators
from ufl.algorithms.check_arities import ArityMismatch, check_form_arity
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.core.expr import Expr
from ufl.corealg.traversal import traverse_unique_terminals

from ..errors import InputError
from .formulation import REDUCED, checked_formulation


class Varying(NamedTuple):
    """A Constant or Function of a form that depends on the time or on parameters."""

    terminal: Expr
    names: frozenset[str]
    update: Callable[[Mapping[str, float]], object]  # sets it, given the value of each name


class PDE:
    """The equation ``form = 0`` for all test functions, written as for Firedrake's ``solve``.

    It may be nonlinear, and its spaces may be vector, mixed or discontinuous. A `Problem` takes
    as its model a function that returns the `PDE` on any mesh, since the run chooses the meshes.

    Parameters
    ----------
    form
        The residual: a UFL form in the ``state`` and a test function of the same space. It may
        hold each `Parameter`, and the time ``Time.t``.
    state
        The ``Function`` that the equation is solved for. Its values are the first guess.
    control
        The ``Function`` that is sought, in Lagrange elements that are continuous or not. It may
        stand anywhere in the form, in the ``initial`` state, or in a Dirichlet value. Its values
        are the first guess, and stay as they are outside the penalty's region. Leave it out if
        only parameters are fitted.
    bcs
        A ``DirichletBC``, or a list of them. All other sides are natural.
    observed
        The expression of the state that the data measure; by default the state itself.
    rate, initial
        In time: the ``Function`` that stands for the state's derivative by the time, and the
        expression of the state at the start. By default that is the value of ``state``.
    solver_parameters, nullspace, transpose_nullspace, near_nullspace, appctx
        As for ``solve``. Without parameters, Newton's method with a sparse factorisation is used.
        The state is orthogonal to its null space in L2.
    nonnegative
        A mapping from names to expressions that must not turn negative, such as a diffusion that
        depends on the state. A step is shortened until they do not.
    formulation, error
        As for `Diffusion`.
    energy
        The bilinear form in whose dual norm ``error`` measures the residual. By default it is the
        symmetric part of the form's derivative at the first guess.

    Examples
    --------
    >>> from firedrake import DirichletBC, Function, FunctionSpace, TestFunction, dx, grad, inner
    >>> def reactor(mesh):
    ...     V = FunctionSpace(mesh, "CG", 2)
    ...     y, v, f = Function(V), TestFunction(V), Function(FunctionSpace(mesh, "DG", 1))
    ...     F = (inner(grad(y), grad(v)) + (y**3 - f) * v) * dx
    ...     return fdi.PDE(F, y, control=f, bcs=DirichletBC(V, 0, "on_boundary"))
    >>> nonlinear = fdi.Problem(mesh, model=reactor, data=heads, penalty=fdi.L2())
    """

    def __init__(
        self,
        form: ufl.Form,
        state: Function,
        *,
        control: Function | None = None,
        bcs: DirichletBC | Iterable[DirichletBC] | None = None,
        observed: Any = None,
        rate: Function | None = None,
        initial: Any = None,
        solver_parameters: Mapping[str, Any] | None = None,
        nullspace: Any = None,
        transpose_nullspace: Any = None,
        near_nullspace: Any = None,
        appctx: Mapping[str, Any] | None = None,
        nonnegative: Mapping[str, Expr] | None = None,
        formulation: str = REDUCED,
        error: float | None = None,
        energy: ufl.Form | None = None,
    ) -> None:
        self.form, self.state, self.rate = _residual(form, state), state, rate
        self.control: Any = control
        is_single = isinstance(bcs, DirichletBC | Expr) or not isinstance(bcs, Iterable | None)
        self.bcs: list[Any] = [bcs] if is_single else list(bcs or ())
        self.observed = state if observed is None else _expression(observed, "observed")
        self.initial = None if initial is None else _expression(initial, "initial")
        self.solver_parameters, self.appctx = solver_parameters, appctx
        self.nullspace, self.near_nullspace = nullspace, near_nullspace
        self.transpose_nullspace = nullspace if transpose_nullspace is None else transpose_nullspace
        self.nonnegative, self.energy = dict(nonnegative or {}), energy
        self.formulation, self.error = checked_formulation(formulation, error)
        self.varying: list[Varying] = []
        self._require_parts_fit()

    @property
    def space(self) -> Any:
        """The state's space."""
        return self.state.function_space()

    @property
    def terminals(self) -> set[Any]:
        """The Functions, Constants and other leaves of all its expressions."""
        others = self.form, self.observed, self.initial, self.energy, *self.nonnegative.values()
        return terminals_of(*others, *map(value_of, self.bcs))

    def replaced(self, mapping: Mapping[Expr, Expr]) -> "PDE":
        """Return the equation with other expressions in place of some Functions or Constants."""

        def changed(part: Any) -> Any:
            return part if terminals_of(part).isdisjoint(mapping) else ufl.replace(part, mapping)

        def condition(bc: DirichletBC) -> DirichletBC:
            if (value := changed(given := value_of(bc))) is given:
                return bc
            # A bare Function would have to lie in the state's own space.
            return DirichletBC(bc.function_space(), Constant(1.0) * value, bc.sub_domain)

        other = copy(self)
        for name in ("form", "observed", "initial", "energy"):
            setattr(other, name, changed(getattr(self, name)))
        other.nonnegative = {name: changed(x) for name, x in self.nonnegative.items()}
        other.bcs = [*map(condition, self.bcs)]
        return other

    def _require_parts_fit(self) -> None:
        if not all(isinstance(x, DirichletBC) for x in self.bcs):
            raise InputError("bcs must be Firedrake's DirichletBC, or a list of them")
        if any(x.parent_function_space != self.space for x in self.bcs):
            raise InputError("each DirichletBC must lie on the state's space, or on a part of it")
        for name, function in (("control", self.control), ("rate", self.rate)):
            if not isinstance(function, Function | None) or function is self.state:
                raise InputError(f"the {name} must be one Function other than the state")
        if self.rate is not None and self.rate.function_space() != self.space:
            raise InputError("the rate must lie in the state's space")
        if self.initial is not None and self.initial.ufl_shape != self.state.ufl_shape:
            raise InputError(
                f"initial has the shape {self.initial.ufl_shape}, but the state has "
                f"{self.state.ufl_shape}"
            )
        used, seen = self.terminals, terminals_of(self.observed)
        for name in ("state", "control", "rate"):
            _require_held_whole(name, getattr(self, name), used)
        if self.state not in terminals_of(self.form):
            raise InputError("the state stands nowhere in the residual")
        if self.state not in seen or not seen.isdisjoint({self.control, self.rate}):
            raise InputError(
                "observed must be an expression of the state, without the control and the rate; "
                "to observe a flux that holds the control, make it a part of a mixed state"
            )
        if any(isinstance(x, ufl.classes.GeometricFacetQuantity) for x in seen):
            raise InputError(
                "observed must have a value inside the cells, which a FacetNormal has not; for a "
                "flux through a side, write that side's normal as a vector of the position"
            )
        if extract_base_form_operators(self.observed):
            raise InputError(
                "observed must not be interpolated; readings on a VertexOnlyMesh are the data "
                "Sensors(readings), which read the observed expression at their points"
            )
        if self.state in terminals_of(self.initial, *map(value_of, self.bcs)):
            raise InputError("neither a Dirichlet value nor initial may depend on the state")


def value_of(bc: DirichletBC) -> Expr:
    """Return a condition's value as the expression that the user gave."""
    return _expression(bc._original_arg, "a Dirichlet value")


def terminals_of(*parts: Any) -> set[Any]:
    """Return the leaves of forms and expressions. A part may be None."""
    return {
        x for part in parts for each in _integrands(part) for x in traverse_unique_terminals(each)
    }


def differentiated(part: Any, by: Function | None, direction: Any) -> Any:
    """Return the derivative of a form or an expression, or None if that is 0."""
    if by not in terminals_of(part):
        return None
    found = expand_derivatives(ufl.derivative(part, by, direction))
    return None if all(isinstance(x, ufl.classes.Zero) for x in _integrands(found)) else found


def _integrands(part: Any) -> Iterator[Expr]:
    if isinstance(part, ufl.Form):
        yield from (x.integrand() for x in part.integrals())
    elif isinstance(part, Expr):
        yield part


def _expression(given: Any, name: str) -> Expr:
    try:
        is_list = isinstance(given, list | tuple | np.ndarray)
        found = ufl.as_tensor(list(given)) if is_list else ufl.as_ufl(given)
    except (TypeError, ValueError):
        found = None
    if not isinstance(found, Expr):
        raise InputError(f"{name} must be a UFL expression, not {given!r}")
    return found


def _residual(form: Any, state: Any) -> ufl.Form:
    """Return the residual of `F`, `F == 0` or `a == L`, having checked it."""
    if not isinstance(state, Function):
        raise InputError("the state must be a Function")
    if isinstance(form, ufl.equation.Equation):
        form = form.lhs - form.rhs
    if not isinstance(form, ufl.Form) or not (arguments := form.arguments()):
        raise InputError(
            "the residual must be a UFL form of integrals with a test function; write a Cofunction "
            "f as f * v * dx"
        )
    if any(x.function_space() != state.function_space() for x in arguments):
        raise InputError("the residual's test function must lie in the state's space")
    if any(x.ufl_element().family() == "Real" for x in state.function_space()):
        raise InputError("a state has no part in a Real space; fix its mean by a nullspace")
    if any(isinstance(x, ufl.classes.ComplexValue) for x in terminals_of(form)):
        raise InputError(
            "the residual holds a complex number; write it for a pair of real functions"
        )
    form = expand_derivatives(ufl.replace(form, dict.fromkeys(arguments[1:], state)))
    try:
        check_form_arity(remove_complex_nodes(form), arguments[:1])
    except ArityMismatch:
        raise InputError("each term of the residual must be linear in the test function") from None
    return form


def _require_held_whole(name: str, function: Function | None, used: set[Any]) -> None:
    """Refuse a Function that is absent, or that enters through a view which UFL cannot follow."""
    if function is None:
        return
    views = [x for x in function.subfunctions if x is not function]
    shape = function.function_space().block_size if not views else 0
    views += [function.sub(index) for index in range(shape if shape > 1 else 0)]
    if not used.isdisjoint(views):
        raise InputError(
            f"the equation holds a part of the {name} from sub() or subfunctions, which has no "
            "derivative; take its parts by split() or by an index"
        )
    if function not in used:
        raise InputError(f"the {name} stands nowhere in the equation")
