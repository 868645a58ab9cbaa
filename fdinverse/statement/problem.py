"""The continuous problem."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from typing import TypeVar

from firedrake import Mesh, MeshGeometry
from pyadjoint import stop_annotating

from adaptivity import Domain
from adaptivity.parallel import anywhere

from ..errors import InputError
from ..geometry.internals import as_function, owned
from .data import Data
from .models import Diffusion, Model
from .penalties import Constraints
from .places import as_input
from .questions import Question, checked
from .settings import Settings
from .unknown import PositiveField, Sought, Source, Unknown

T = TypeVar("T")


@dataclass(frozen=True, eq=False, init=False)
class Problem:
    """An inverse problem, stated without reference to any mesh but the first.

    It asks for the ``u`` that minimises ``|C y - g|² / 2 + R(u)``, where the state ``y`` solves
    the model's equation, ``C`` observes it, ``g`` are the data and ``R`` is the penalty. A problem
    is immutable, and its arguments are its attributes.

    Parameters
    ----------
    domain
        A Firedrake mesh of simplices, whose parts go by their tags, or an `adaptivity.Domain`,
        whose parts have names.
    model
        A `Diffusion` or a `Model`. The default is Poisson's equation with a zero boundary.
    data
        A `Field`, `Sensors`, an `Image` or a `Survey`.
    penalty
        `L2`, `Ball`, `Measure`, `H1` or `TV`, or else `Dipoles`.
    settings
        The defaults for the keywords of `solve`.
    questions
        A mapping from names to `Integral`, `Mean` and `StateAt`, which `solve` answers.
    unknown
        ``"diffusion"``, ``"reaction"`` or an `Unknown`, to seek that in place of a source.

    Examples
    --------
    >>> problem = fdi.Problem(mesh, data=heads, penalty=fdi.L2(nonnegative=True))
    >>> problem.mesh is mesh
    True
    """

    domain: Domain
    model: Diffusion | Model
    data: Data
    penalty: Constraints
    settings: Settings
    questions: Mapping[str, Question]
    unknown: PositiveField | None

    def __init__(
        self,
        domain: MeshGeometry | Domain,
        *,
        model: Diffusion | Model | None = None,
        data: Data,
        penalty: Constraints,
        settings: Settings | None = None,
        questions: Mapping[str, Question] | None = None,
        unknown: PositiveField | str | None = None,
    ) -> None:
        if not isinstance(data, Data):
            raise InputError("data must be a Field, Sensors, an Image or a Survey")
        if not isinstance(model, Diffusion | Model | None):
            raise InputError("model must be a Diffusion or a Model")
        if not isinstance(penalty, Constraints):
            raise InputError("penalty must be L2(), Ball(), Measure(), H1(), TV() or Dipoles()")
        if not isinstance(unknown, PositiveField | None):
            unknown = Unknown(unknown)
        vars(self).update(penalty=penalty, unknown=unknown, settings=settings or Settings())
        model = model or Diffusion()
        self.sought.check(model, data, penalty)
        if questions:
            self.sought.require_questions_apply()
        if not isinstance(domain, Domain):
            with as_input():
                domain = Domain.from_mesh(domain)
                domain.check()
        domain.forget_measures()
        data, domain = self.sought.placed(data, domain, model)
        vars(self).update(
            domain=domain,
            model=model.on(domain.mesh),
            data=data,
            questions=checked(questions or {}, domain),
            _points=owned(domain.mesh.coordinates).copy(),
            _computed={},
        )

    @property
    def mesh(self) -> MeshGeometry:
        """The first mesh."""
        return self.domain.mesh

    @property
    def sought(self) -> Sought:
        """What is unknown: a coefficient, dipoles, or else a source."""
        return self.unknown or (self.penalty if isinstance(self.penalty, Sought) else Source())

    def with_data(self, data: Data) -> "Problem":
        """Return this problem with other data, which must already be placed in its domain."""
        problem = copy(self)
        vars(problem).update(data=data, _computed={})
        return problem

    def once(self, key: Hashable, compute: Callable[[], T]) -> T:
        """Return something that holds on every mesh, computing it only the first time."""
        computed = vars(self)["_computed"]
        if key not in computed:
            computed[key] = compute()
        return computed[key]

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Keep the caller's pyadjoint tape out of the work, and the first mesh as it was given.

        If the caller has since moved that mesh, the problem takes one of its own.
        """
        coordinates, points = self.mesh.coordinates, vars(self)["_points"]
        with stop_annotating():
            if anywhere(self.mesh.comm, owned(coordinates) != points):
                own = as_function(coordinates.function_space(), points)
                vars(self)["domain"] = replace(self.domain, mesh=Mesh(own))
            yield

    def domain_of(self, mesh: MeshGeometry) -> Domain:
        """Return another mesh of this domain, with the same tags, under this domain's names."""
        if mesh is self.mesh:
            return self.domain
        with as_input():
            return self.domain.on(mesh)


def given_noise(problem: Problem, settings: Settings) -> float | None:
    """Return the noise level that the user states, or else the one that sigma implies."""
    return settings.noise or problem.data.noise(problem.domain)
