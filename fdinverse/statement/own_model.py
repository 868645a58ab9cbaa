"""The user's function that returns a `PDE` for each mesh."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from firedrake import Constant, Function, MeshGeometry
from ufl.classes import GeometricQuantity
from ufl.domain import extract_domains

from ..errors import InputError
from ..functions.variables import Symbol
from .pde import PDE, Varying, terminals_of, value_of

_OTHER_MESH = (
    "the model's function must make all its Functions and coordinates on the mesh that it gets; "
    "adaptivity.transfer(function, mesh) brings one over from another mesh"
)


class OwnModel:
    """A model of the user's own. `first` is its equation on the first mesh.

    Constants that it takes from outside keep the values that they had then.
    """

    name = "the PDE"

    def __init__(self, build: Callable[[MeshGeometry], PDE], mesh: MeshGeometry) -> None:
        self._build = build
        given = self._built(mesh)
        constants = (
            x for x in given.terminals if isinstance(x, Constant) and not isinstance(x, Symbol)
        )
        self._kept = {x: Constant(x.values().reshape(x.ufl_shape).copy()) for x in constants}
        self.first = self._settled(given)
        self.formulation, self.error = given.formulation, given.error

    def __call__(self, mesh: MeshGeometry) -> PDE:
        """Return the equation on a mesh, with Constants of its own for time and parameters."""
        return self._settled(self._built(mesh))

    def on(self, mesh: MeshGeometry) -> "OwnModel":
        return self

    @property
    def variables(self) -> set[str]:
        """The names of the time and of the parameters that it holds."""
        return {name for x in self.first.varying for name in x.names}

    @property
    def control_sides(self) -> list[Any] | None:
        """The sides on which the control acts; None if it acts in cells, or if there is none."""
        pde = self.first
        sides: list[Any] = []
        if pde.control is None or pde.control in terminals_of(pde.initial):
            return None
        for integral in pde.form.integrals():
            if pde.control in terminals_of(integral.integrand()):
                if integral.integral_type() != "exterior_facet":
                    return None
                place = integral.subdomain_id()
                sides += place if isinstance(place, tuple) else [place]
        for bc in (x for x in pde.bcs if pde.control in terminals_of(value_of(x))):
            sides += bc.sub_domain
        return ["all"] if any(isinstance(x, str) for x in sides) else sorted({*map(int, sides)})

    def _built(self, mesh: MeshGeometry) -> PDE:
        try:
            pde = self._build(mesh)
        except ValueError as error:  # UFL has no exception of its own for this
            if "Multiple domains" not in str(error):
                raise
            raise InputError(_OTHER_MESH) from error
        if not isinstance(pde, PDE):
            raise InputError(f"the model's function must return a PDE, not {type(pde).__name__}")
        on_meshes = (x for x in pde.terminals if isinstance(x, Function | GeometricQuantity))
        if any(own is not mesh for x in on_meshes for own in extract_domains(x)):
            raise InputError(_OTHER_MESH)
        return pde

    def _settled(self, pde: PDE) -> PDE:
        """Give each Constant from outside its first value, and each symbol a Constant."""
        symbols = {x: x.name for x in pde.terminals if isinstance(x, Symbol)}
        constants = {name: Constant(0.0) for name in sorted({*symbols.values()})}
        settled = pde.replaced(self._kept | {x: constants[name] for x, name in symbols.items()})
        settled.varying = [
            Varying(x, frozenset({name}), partial(_assign, x, name))
            for name, x in constants.items()
        ]
        return settled


def _assign(constant: Constant, name: str, values: Mapping[str, float]) -> None:
    constant.assign(values[name])
