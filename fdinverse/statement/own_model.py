"""The user's function that returns a `PDE` for each mesh."""

from collections.abc import Callable
from copy import copy
from typing import Any

import ufl
from firedrake import Constant, Function, MeshGeometry

from adaptivity import transfer

from ..errors import InputError
from ..functions.variables import Symbol
from .pde import PDE, Varying, terminals_of, value_of


class OwnModel:
    """A model of the user's own. `first` is its equation on the first mesh.

    Constants and Functions that it takes from outside keep the values that they had then.
    """

    name = "the PDE"

    def __init__(self, build: Callable[[MeshGeometry], PDE], mesh: MeshGeometry) -> None:
        self._build = build
        given = self._built(mesh)
        self._kept = {x: _copy_of(x) for x in given.terminals if _is_given(x, given)}
        self.first = self._settled(given, mesh)
        self.formulation, self.error = given.formulation, given.error

    def __call__(self, mesh: MeshGeometry) -> PDE:
        """Return the equation on a mesh, with Constants of its own for time and parameters."""
        return self._settled(self._built(mesh), mesh)

    def on(self, mesh: MeshGeometry) -> "OwnModel":
        return self

    @property
    def variables(self) -> set[str]:
        """The names of the time and of the parameters that it holds."""
        return {name for x in self.first.varying for name in x.names}

    @property
    def control_sides(self) -> list[Any] | None:
        """The sides on which the control acts; None if it acts in cells, or if there is none."""
        pde, sides = self.first, []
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
        if not isinstance(pde := self._build(mesh), PDE):
            raise InputError(f"the model's function must return a PDE, not {type(pde).__name__}")
        meshes = (x.function_space().mesh().unique() for x in (pde.state, pde.control) if x)
        if any(x is not mesh for x in meshes):
            raise InputError(
                "the model's function must make its state and its control on the mesh that it gets"
            )
        return pde

    def _settled(self, pde: PDE, mesh: MeshGeometry) -> PDE:
        """Put all that the equation takes from outside on its mesh, with its first values."""
        mapping, constants = {}, {}
        for x in pde.terminals:
            if isinstance(x, Symbol):
                mapping[x] = constants.setdefault(x.name, Constant(0.0))
            elif isinstance(x, ufl.classes.GeometricQuantity):
                if ufl.domain.extract_unique_domain(x) is not mesh:
                    mapping[x] = type(x)(mesh)
            elif isinstance(kept := self._kept.get(x), Function):
                is_there = kept.function_space().mesh().unique() is mesh
                mapping[x] = kept if is_there else transfer(kept, mesh)
            elif kept is not None:
                mapping[x] = kept
        settled = copy(pde.replaced(mapping))
        settled.varying = [
            Varying(x, frozenset({name}), lambda values, x=x, name=name: x.assign(values[name]))  # type: ignore[misc]
            for name, x in constants.items()
        ]
        return settled


def _is_given(terminal: Any, pde: PDE) -> bool:
    is_own = any(terminal is x for x in (pde.state, pde.rate, pde.control))
    return isinstance(terminal, Constant | Function) and not (
        is_own or isinstance(terminal, Symbol)
    )


def _copy_of(given: Constant | Function) -> Constant | Function:
    if isinstance(given, Function) and given.ufl_element().family() != "Real":
        return given.copy(deepcopy=True)
    return Constant(given.dat.data_ro.reshape(given.ufl_shape).copy())
