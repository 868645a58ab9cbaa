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
from .own_forms import frozen, require_solvable, sides_with_terms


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
    """state = value. Without `where`, on all that no other condition names."""

    def __init__(self, value: Any = 0, *, where: Selection | None = None) -> None:
        self.value, self.where = as_coefficient(value, "the Dirichlet value"), where


class Robin:
    """diffusion * d(state)/dn + coefficient * state = value, with the outward normal."""

    def __init__(self, coefficient: Any, value: Any = 0, *, where: Selection | None = None) -> None:
        self.coefficient = as_coefficient(coefficient, "the Robin coefficient", "nonnegative")
        self.value, self.where = as_coefficient(value, f"the {type(self).__name__} value"), where


class Neumann(Robin):
    """diffusion * d(state)/dn = value, with the outward normal."""

    def __init__(self, value: Any = 0, *, where: Selection | None = None) -> None:
        super().__init__(0, value, where=where)


Condition = Dirichlet | Robin


class Diffusion:
    """-div(diffusion grad state) + velocity · grad state + reaction state = source + forcing.

    The diffusion may be the rows of a symmetric tensor, and the velocity is a list of components.
    Each coefficient may be a mapping from regions, with the key "default" for the rest.
    Where no boundary condition applies, the state is 0.
    """

    def __init__(
        self,
        diffusion: Any = 1,
        *,
        velocity: Any = None,
        reaction: Any = 0,
        forcing: Any = 0,
        boundary: Condition | Iterable[Condition] = (),
    ) -> None:
        self.tensor, self.velocity = _tensor(_table(diffusion)), _velocity(_table(velocity))
        scalar = self.tensor[0][0] if self.tensor else None
        self.diffusion = scalar or ByRegion.of(diffusion, "diffusion", 1, "positive")
        self.reaction = ByRegion.of(reaction, "reaction", 0, "nonnegative")
        self.forcing = ByRegion.of(forcing, "forcing", 0)
        self.boundary = _conditions(boundary)

    def on(self, mesh: MeshGeometry) -> "Diffusion":
        """Nothing in this model belongs to a mesh."""
        return self

    @property
    def coefficients(self) -> list[ByRegion]:
        """Of the operator, but for the velocity."""
        entries = [entry for row in self.tensor or [[self.diffusion]] for entry in row]
        return [*entries, self.reaction]


class Model:
    """The user's own operator: a bilinear UFL form, or a function `(trial, test) -> form`.

    Neumann and Robin conditions add their terms to it. Where none applies, the state is 0,
    except on the sides where the form has a `ds` term of its own.
    """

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
        self.forcing = ByRegion.of(forcing, "forcing", 0)
        self.boundary = _conditions(boundary)

    def on(self, mesh: MeshGeometry) -> "Model":
        """With its form written out on the first mesh, to which its coefficients may belong."""
        model, space = copy(self), FunctionSpace(mesh, "CG", 1)
        if not isinstance(self.form, ufl.Form):
            model.form = self.form(TrialFunction(space), TestFunction(space))
        require_solvable(model.form)
        model.form, model.natural_sides = frozen(model.form), sides_with_terms(model.form)
        return model


def is_at_rest(model: Diffusion | Model, conditions: Iterable[Condition], dim: int) -> bool:
    """Whether the state is 0 without a source."""
    given = model.forcing.parts + [condition.value for condition in conditions]
    return all(part.vanishes(dim) for part in given)


def _table(value: Any) -> dict[str, Any]:
    return dict(value) if isinstance(value, Mapping) else {"default": value}


def _entries(value: Any) -> list[Any] | None:
    """Of a list, an array or a UFL expression with a shape; None for a scalar."""
    if isinstance(value, ufl.core.expr.Expr) and value.ufl_shape:
        rest = (slice(None),) * (len(value.ufl_shape) - 1)
        return [value[index, *rest] for index in range(value.ufl_shape[0])]
    is_list = isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim)
    return list(value) if is_list else None


def _tensor(table: dict[str, Any]) -> list[list[ByRegion]] | None:
    """By row and column. In a region with a number, that stands on the diagonal."""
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
    """By component; None if it is 0 everywhere."""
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
