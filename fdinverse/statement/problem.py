"""The continuous problem."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from firedrake import Function, Mesh, MeshGeometry

from adaptivity import Domain
from adaptivity.parallel import anywhere

from ..discrete.observations import Field, Sensors
from ..errors import InputError
from .models import Diffusion, Model
from .places import as_input
from .settings import Settings

if TYPE_CHECKING:
    from ..penalties.base import Penalty


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """Minimise |C y - g|² / 2 + R(u) subject to A y = B u, on any refinement of the mesh.

    `settings` holds the defaults for `solve`, as a case file gives them.
    """

    domain: Domain
    model: Diffusion | Model
    data: Field | Sensors
    penalty: "Penalty"
    settings: Settings

    def __init__(
        self,
        domain: MeshGeometry | Domain,
        *,
        model: Diffusion | Model | None = None,
        data: Field | Sensors,
        penalty: "Penalty",
        settings: Settings | None = None,
    ) -> None:
        if not isinstance(data, Field | Sensors):
            raise InputError("data must be a Field or Sensors")
        if not isinstance(model, Diffusion | Model | None):
            raise InputError("model must be a Diffusion or a Model")
        if isinstance(penalty, type) or not hasattr(penalty, "conjugate"):
            raise InputError("penalty must be L2(), Ball() or Measure()")
        if not isinstance(domain, Domain):
            with as_input():
                domain = Domain.from_mesh(domain)
                domain.check()
        domain.forget_measures()
        vars(self).update(
            _points=domain.mesh.coordinates.dat.data_ro.copy(),
            domain=domain,
            model=model.on(domain.mesh) if isinstance(model, Model) else model or Diffusion(),
            data=data.within(domain),
            penalty=penalty,
            settings=settings or Settings(),
        )

    @property
    def mesh(self) -> MeshGeometry:
        return self.domain.mesh

    def restore(self) -> None:
        """Take a mesh of its own, if the caller has since moved the one that it was given."""
        coordinates, points = self.mesh.coordinates, vars(self)["_points"]
        if anywhere(self.mesh.comm, coordinates.dat.data_ro != points):
            own = Function(coordinates.function_space())
            own.dat.data_wo[:] = points
            vars(self)["domain"] = replace(self.domain, mesh=Mesh(own))

    def domain_of(self, mesh: MeshGeometry) -> Domain:
        """Another mesh of this domain, with the same tags, under this domain's names."""
        if mesh is self.mesh:
            return self.domain
        with as_input():
            return self.domain.on(mesh)
