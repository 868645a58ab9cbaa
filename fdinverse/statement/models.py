"""The operator A: a differential equation with its boundary conditions."""

from collections.abc import Callable, Iterable, Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

import ufl
from firedrake import FunctionSpace, MeshGeometry, TestFunction, TrialFunction

from adaptivity.mesh.domain import Selection

from ..errors import InputError
from ..functions.coefficients import Coefficient, Sign
from ..functions.conversion import as_coefficient


@dataclass(frozen=True)
class ByRegion:
    """A coefficient for each named region; where they overlap, the later one holds."""

    regions: Mapping[str, Coefficient]
    default: Coefficient
    has_default: bool = True  # whether the user gave it

    @classmethod
    def of(cls, value: Any, name: str, default: float, sign: Sign = "any") -> "ByRegion":
        table = dict(value) if isinstance(value, Mapping) else {"default": value}
        has_default = "default" in table
        rest = as_coefficient(table.pop("default", default), name, sign)
        parts = {str(k): as_coefficient(x, f"{name} in {k!r}", sign) for k, x in table.items()}
        return cls(parts, rest, has_default)

    @property
    def parts(self) -> list[Coefficient]:
        return [self.default, *self.regions.values()]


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
    """-div(diffusion grad state) + reaction state = source + forcing.

    Each coefficient may be a mapping from regions, with the key "default" for the rest.
    Where no boundary condition applies, the state is 0.
    """

    def __init__(
        self,
        diffusion: Any = 1,
        *,
        reaction: Any = 0,
        forcing: Any = 0,
        boundary: Condition | Iterable[Condition] = (),
    ) -> None:
        self.diffusion = ByRegion.of(diffusion, "diffusion", 1, "positive")
        self.reaction = ByRegion.of(reaction, "reaction", 0, "nonnegative")
        self.forcing = ByRegion.of(forcing, "forcing", 0)
        self.boundary = _conditions(boundary)


class Model:
    """The user's own operator: a bilinear UFL form, or a function `(trial, test) -> form`.

    Neumann and Robin conditions add their terms to it. Where none applies, the state is 0.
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
        self.forcing = ByRegion.of(forcing, "forcing", 0)
        self.boundary = _conditions(boundary)

    def on(self, mesh: MeshGeometry) -> "Model":
        """With its form written out on the first mesh, to which its coefficients may belong."""
        model, space = copy(self), FunctionSpace(mesh, "CG", 1)
        if not isinstance(self.form, ufl.Form):
            model.form = self.form(TrialFunction(space), TestFunction(space))
        if not isinstance(model.form, ufl.Form) or len(model.form.arguments()) != 2:
            raise InputError("the model's form must be bilinear in a trial and a test function")
        return model


def _conditions(boundary: Condition | Iterable[Condition]) -> tuple[Condition, ...]:
    conditions = tuple(boundary) if isinstance(boundary, Iterable) else (boundary,)
    if not all(isinstance(condition, Condition) for condition in conditions):
        raise InputError("boundary takes fdinverse's Dirichlet, Neumann and Robin conditions")
    if sum(condition.where is None for condition in conditions) > 1:
        raise InputError("only one boundary condition may leave out `where`")
    return conditions
