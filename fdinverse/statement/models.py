"""The operator A: a differential equation with its boundary conditions."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

import numpy as np
import ufl
from firedrake import FunctionSpace, MeshGeometry, TestFunction, TrialFunction

from adaptivity.mesh.domain import Selection

from ..errors import InputError
from ..functions.coefficients import Coefficient, Sign
from ..functions.conversion import as_coefficient
from ..functions.expression import STATE
from ..functions.variables import Symbol
from .formulation import REDUCED, checked_formulation
from .own_forms import frozen, require_bilinear, sides_with_terms, suits_lagrange_elements


@dataclass(frozen=True)
class ByRegion:
    """A coefficient for each named region; where they overlap, the later one holds.

    A region that lies within a later one holds too, since it would else count nowhere.
    """

    regions: Mapping[str, Coefficient]
    default: Coefficient
    has_default: bool = True  # whether the user gave it

    @classmethod
    def of(cls, value: Any, name: str, default: float, sign: Sign = "any") -> "ByRegion":
        if isinstance(value, ByRegion):
            return value
        table = _table(value)
        has_default = "default" in table
        rest = as_coefficient(table.pop("default", default), name, sign)
        parts = {str(k): as_coefficient(x, f"{name} in {k!r}", sign) for k, x in table.items()}
        return cls(parts, rest, has_default)

    @property
    def parts(self) -> list[Coefficient]:
        return [self.default, *self.regions.values()]

    def mapped(self, change: Callable[[Coefficient], Coefficient]) -> "ByRegion":
        regions = {name: change(part) for name, part in self.regions.items()}
        return ByRegion(regions, change(self.default), self.has_default)


class Dirichlet:
    """The condition ``state = value``.

    Parameters
    ----------
    value
        A function.
    where
        The name or tag of a side, or a list of them; by default all that no other condition names.

    Examples
    --------
    >>> river = fdi.Dirichlet(12.5, where="left")
    """

    def __init__(self, value: Any = 0, *, where: Selection | None = None) -> None:
        self.value, self.where = as_coefficient(value, "the Dirichlet value"), where


class Robin:
    """The condition ``diffusion * d(state)/dn + coefficient * state = value``.

    Parameters
    ----------
    coefficient, value
        Functions, the first of them nonnegative. The normal ``n`` points outwards.
    where
        The name or tag of a side, or a list of them; by default all that no other condition names.

    Examples
    --------
    >>> cooled_by_air_at_20 = fdi.Robin(10, 10 * 20, where="top")
    """

    def __init__(self, coefficient: Any, value: Any = 0, *, where: Selection | None = None) -> None:
        self.coefficient = as_coefficient(coefficient, "the Robin coefficient", "nonnegative")
        self.value, self.where = as_coefficient(value, f"the {type(self).__name__} value"), where


class Neumann(Robin):
    """The condition ``diffusion * d(state)/dn = value``, which prescribes the inflow.

    Parameters
    ----------
    value
        A function. The normal ``n`` points outwards.
    where
        The name or tag of a side, or a list of them; by default all that no other condition names.

    Examples
    --------
    >>> insulated = fdi.Neumann(0, where=[3, 4])
    """

    def __init__(self, value: Any = 0, *, where: Selection | None = None) -> None:
        super().__init__(0, value, where=where)


Condition = Dirichlet | Robin


class Diffusion:
    """The equation ``-div(diffusion grad y) + velocity · grad y + reaction y = source + forcing``.

    Each coefficient is a function, or a mapping from regions to functions, in which the key
    ``"default"`` stands for the rest of the domain.

    Parameters
    ----------
    diffusion
        Positive, or else a symmetric, positive definite tensor, as a list of rows or as UFL.
    velocity
        A list of components, or a UFL vector. The scheme is stable at any Péclet number.
    reaction
        Nonnegative.
    forcing
        The part of the right-hand side that is known.
    boundary
        A `Dirichlet`, `Neumann` or `Robin` condition, or a list of them. Where none applies, the
        state ``y`` is 0.
    capacity
        In time, the equation gains ``capacity * dy/dt``. It is nonnegative, and by default 1.
    initial
        In time, the state at the start; by default the steady state there, without the source.
    formulation
        ``"reduced"`` solves the equation for each trial of the unknown. ``"all-at-once"`` seeks
        the state and the unknown together, so that the equation holds only at the end.
    error
        If given, the equation need not hold. The cost gains ``|residual|² / (2 error²)``, in the
        dual of the energy norm.

    Attributes
    ----------
    state
        The state ``y`` as a symbol for UFL. A coefficient, the forcing or a Robin or Neumann
        condition that holds it makes the equation nonlinear.

    Examples
    --------
    >>> aquifer = fdi.Diffusion({"clay": 0.2, "default": 5}, boundary=fdi.Neumann(where="top"))
    >>> water_table = fdi.Diffusion(0.25 * fdi.Diffusion.state, boundary=fdi.Dirichlet(3))
    """

    state = Symbol(STATE)

    def __init__(
        self,
        diffusion: Any = 1,
        *,
        velocity: Any = None,
        reaction: Any = 0,
        forcing: Any = 0,
        boundary: Condition | Iterable[Condition] = (),
        capacity: Any = None,
        initial: Any = None,
        formulation: str = REDUCED,
        error: float | None = None,
    ) -> None:
        self.formulation, self.error = checked_formulation(formulation, error)
        self.capacity = (
            None if capacity is None else ByRegion.of(capacity, "capacity", 1, "nonnegative")
        )
        self.initial = None if initial is None else ByRegion.of(initial, "the initial state", 0)
        self.tensor, self.velocity = _tensor(_table(diffusion)), _velocity(_table(velocity))
        scalar = self.tensor[0][0] if self.tensor else None
        self.diffusion = scalar or ByRegion.of(diffusion, "diffusion", 1, "positive")
        self.reaction = ByRegion.of(reaction, "reaction", 0, "nonnegative")
        self.forcing = ByRegion.of(forcing, "forcing", 0)
        self.boundary = _conditions(boundary)
        fixed = [x.value for x in self.boundary if isinstance(x, Dirichlet)]
        for function in (*fixed, *(self.initial.parts if self.initial else ())):
            if STATE in function.variables:
                raise InputError(f"{function.name} cannot depend on the state; leave that out")

    def on(self, mesh: MeshGeometry) -> "Diffusion":
        """Return this model itself, since nothing in it belongs to a mesh."""
        return self

    @property
    def coefficients(self) -> list[ByRegion]:
        """The entries of the diffusion, and then the reaction."""
        entries = [entry for row in self.tensor or [[self.diffusion]] for entry in row]
        return [*entries, self.reaction]

    @property
    def is_nonlinear(self) -> bool:
        return any(STATE in x.variables for x in self.functions)

    @property
    def stores(self) -> bool:
        """Whether it has a capacity, which holds the state's level as a reaction would."""
        return self.capacity is not None and not all(x.vanishes(3) for x in self.capacity.parts)

    @property
    def functions(self) -> list[Coefficient]:
        """Every function in the equation and in its conditions."""
        found: list[Coefficient] = []

        def noted(function: Coefficient) -> Coefficient:
            found.append(function)
            return function

        self.mapped(noted)
        return found

    def mapped(self, change: Callable[[Coefficient], Coefficient]) -> "Diffusion":
        """Return the model with a change made to each of its functions."""

        def changed(part: Any) -> Any:
            if isinstance(part, list | tuple):
                return type(part)(map(changed, part))
            if isinstance(part, Diffusion | Condition):
                other = copy(part)
                vars(other).update({name: changed(x) for name, x in vars(part).items()})
                return other
            if isinstance(part, ByRegion):
                return part.mapped(change)
            return change(part) if isinstance(part, Coefficient) else part

        return changed(self)


class Model:
    """The equation ``form(y, v) = ∫ (source + forcing) v`` for all ``v``, with your own form.

    It is short for the `PDE` of one real scalar with a source as its control. A form on Lagrange
    elements that means the same on every mesh gets the degree and the solvers of a `Diffusion`,
    and with them `answer` and `certify`. Any other keeps its own elements.

    Parameters
    ----------
    form
        A bilinear UFL form, symmetric or not, or a function ``(trial, test) -> form``, which gets
        linear elements.
    forcing
        The part of the right-hand side that is known.
    boundary
        Conditions as for `Diffusion`. Neumann and Robin conditions add their terms to the form.
        Where none applies the state is 0, except on sides on which the form has a ``ds`` term.

    Examples
    --------
    >>> from firedrake import dx, grad, inner
    >>> drift = fdi.Model(lambda y, v: (inner(grad(y), grad(v)) + y.dx(0) * v) * dx)
    """

    formulation, error = REDUCED, 0.0

    def __init__(
        self,
        form: ufl.Form | Callable[[Any, Any], ufl.Form],
        *,
        forcing: Any = 0,
        boundary: Condition | Iterable[Condition] = (),
    ) -> None:
        if not callable(form):
            raise InputError("form must be a bilinear UFL form, or a function that returns one")
        self.form: Any = form
        self.natural_sides: list[str] = []
        self.is_plain = True  # whether Lagrange elements of any degree, on any mesh, suit the form
        self.forcing = ByRegion.of(forcing, "forcing", 0)
        self.boundary = _conditions(boundary)

    def on(self, mesh: MeshGeometry) -> "Model":
        """Return this model with its form written out on the first mesh, and its values frozen."""
        model, space = copy(self), FunctionSpace(mesh, "CG", 1)
        if not isinstance(self.form, ufl.Form):
            model.form = self.form(TrialFunction(space), TestFunction(space))
        require_bilinear(model.form)
        model.is_plain = suits_lagrange_elements(model.form)
        model.form, model.natural_sides = frozen(model.form), sides_with_terms(model.form)
        return model


def is_at_rest(model: Diffusion | Model, conditions: Iterable[Condition], dim: int) -> bool:
    """Return whether the state is 0 without a source."""
    given = model.forcing.parts + [condition.value for condition in conditions]
    return all(part.vanishes(dim) for part in given)


def _table(value: Any) -> dict[str, Any]:
    return dict(value) if isinstance(value, Mapping) else {"default": value}


def _entries(value: Any) -> list[Any] | None:
    """Return the entries of a list, an array or a UFL expression, or None for a scalar."""
    if isinstance(value, ufl.core.expr.Expr) and value.ufl_shape:
        rest = (slice(None),) * (len(value.ufl_shape) - 1)
        return [value[index, *rest] for index in range(value.ufl_shape[0])]
    is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)
    return list(value) if is_list else None


def _tensor(table: dict[str, Any]) -> list[list[ByRegion]] | None:
    """Return a tensor's entries by row and column, or None if the diffusion is a scalar.

    In a region that has a scalar, that scalar stands on the diagonal.
    """
    given = {name: _entries(value) for name, value in table.items()}
    rows = {name: [_entries(row) or [] for row in x] for name, x in given.items() if x is not None}
    if not rows:
        return None
    size = max(map(len, rows.values()))
    if not size or any(list(map(len, x)) != [size] * size for x in rows.values()):
        raise InputError("a tensor as diffusion needs square rows, such as [[2, 0], [0, 1]]")

    def entry(i: int, j: int) -> ByRegion:
        parts = {k: rows[k][i][j] if k in rows else x if i == j else 0 for k, x in table.items()}
        name = f"the diffusion's entry {'xyz'[i % 3]}{'xyz'[j % 3]}"
        return ByRegion.of(parts, name, float(i == j), "positive" if i == j else "any")

    return [[entry(i, j) for j in range(size)] for i in range(size)]


def _velocity(table: dict[str, Any]) -> list[ByRegion] | None:
    """Return the components of the velocity, or None if it is 0 everywhere."""
    vectors = {name: _entries(x) or [x] for name, x in table.items() if x is not None}
    if len(sizes := set(map(len, vectors.values()))) > 1:
        raise InputError("the velocity needs as many components in each region")
    parts = (
        {name: x[axis] for name, x in vectors.items()} for axis in range(max(sizes, default=0))
    )
    components = [ByRegion.of(part, "the velocity", 0) for part in parts]
    return None if all(x.vanishes(3) for c in components for x in c.parts) else components


def _conditions(boundary: Condition | Iterable[Condition]) -> tuple[Condition, ...]:
    conditions = tuple(boundary) if isinstance(boundary, Iterable) else (boundary,)
    if not all(isinstance(condition, Condition) for condition in conditions):
        raise InputError("boundary takes fdinverse's Dirichlet, Neumann and Robin conditions")
    if sum(condition.where is None for condition in conditions) > 1:
        raise InputError("only one boundary condition may leave out `where`")
    return conditions
