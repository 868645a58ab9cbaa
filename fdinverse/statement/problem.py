"""The continuous problem."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from firedrake import Mesh, MeshGeometry

from adaptivity import Domain
from adaptivity.parallel import anywhere

from ..errors import InputError
from ..geometry.internals import as_function, owned
from .data import Data
from .electrodes import on_scalp
from .models import Diffusion, Model, Neumann
from .penalties import Dipoles, Penalty
from .places import as_input
from .questions import Question, checked
from .sensors import Sensors
from .settings import Settings


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """Minimise |C y - g|² / 2 + R(u) subject to A y = B u, on any refinement of the mesh.

    `settings` holds the defaults for `solve`, as a case file gives them. `solve` answers the
    `questions`.
    """

    domain: Domain
    model: Diffusion | Model
    data: Data
    penalty: Penalty
    settings: Settings
    questions: Mapping[str, Question]

    def __init__(
        self,
        domain: MeshGeometry | Domain,
        *,
        model: Diffusion | Model | None = None,
        data: Data,
        penalty: Penalty,
        settings: Settings | None = None,
        questions: Mapping[str, Question] | None = None,
    ) -> None:
        if not isinstance(data, Data):
            raise InputError("data must be a Field, Sensors or an Image")
        if not isinstance(model, Diffusion | Model | None):
            raise InputError("model must be a Diffusion or a Model")
        if not isinstance(penalty, Penalty):
            raise InputError("penalty must be L2(), Ball(), Measure(), H1(), TV() or Dipoles()")
        if not isinstance(domain, Domain):
            with as_input():
                domain = Domain.from_mesh(domain)
                domain.check()
        domain.forget_measures()
        if isinstance(penalty, Dipoles) and domain.in_layers and not isinstance(model, Model):
            domain = domain.in_layers(domain)
        if isinstance(penalty, Dipoles) and isinstance(data, Sensors) and domain.dim > 1:
            data = data.within(domain, partial(on_scalp, insulated=_is_insulated(model)))
        else:
            data = data.within(domain)
        vars(self).update(
            _points=owned(domain.mesh.coordinates).copy(),
            domain=domain,
            model=model.on(domain.mesh) if isinstance(model, Model) else model or Diffusion(),
            data=data,
            penalty=penalty,
            settings=settings or Settings(),
            questions=checked(questions or {}, domain),
        )

    @property
    def mesh(self) -> MeshGeometry:
        return self.domain.mesh

    def restore(self) -> None:
        """Take a mesh of its own, if the caller has since moved the one that it was given."""
        coordinates, points = self.mesh.coordinates, vars(self)["_points"]
        if anywhere(self.mesh.comm, owned(coordinates) != points):
            own = as_function(coordinates.function_space(), points)
            vars(self)["domain"] = replace(self.domain, mesh=Mesh(own))

    def domain_of(self, mesh: MeshGeometry) -> Domain:
        """Another mesh of this domain, with the same tags, under this domain's names."""
        if mesh is self.mesh:
            return self.domain
        with as_input():
            return self.domain.on(mesh)


def given_noise(problem: Problem, settings: Settings) -> float | None:
    """The level that the user states, or else the one that the data's sigma implies."""
    return settings.noise or problem.data.noise(problem.domain)


def _is_insulated(model: Diffusion | Model | None) -> bool:
    conditions = model.boundary if model else ()
    return bool(conditions) and all(isinstance(x, Neumann) for x in conditions)
