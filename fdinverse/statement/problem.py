"""The continuous problem."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np
from firedrake import Mesh, MeshGeometry
from pyadjoint import stop_annotating

from adaptivity import Domain
from adaptivity.parallel import anywhere

from ..errors import InputError
from ..functions.coefficients import Coefficient
from ..functions.expression import STATE, TIME
from ..geometry.internals import as_function, owned
from .data import Data
from .design import Design, Unread
from .gaussian import Gaussian, require_prior_alone
from .general import (
    components_of,
    is_general,
    matching,
    require_suits_error,
    require_suits_general,
    require_suits_own,
    where_control_acts,
)
from .labels import Labels
from .models import Diffusion, Model
from .own_model import OwnModel
from .parameters import Parameter, ParametersAlone, checked_parameters
from .pde import PDE
from .penalties import Constraints
from .places import as_input
from .plane import require_bounded_in_plane
from .questions import MOST_RANGED_IN_TIME, Question, checked
from .resistivity import require_suitable, with_start_model
from .sensors import Sensors
from .settings import Settings
from .sources import Scheduled, SourceInTime, SpaceTime
from .time import Time, model_in_time, require_steady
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
        A `Diffusion`, a `Model`, or a function that returns a `PDE` for any mesh. The default is
        Poisson's equation with a zero boundary. For point electrodes, a diffusion without a
        default starts from the survey's own median.
    data
        A `Field`, `Sensors`, an `Image`, a `Film` or a `Survey`. With a `design` there may be none.
    penalty
        `L2`, `Ball`, `Measure`, `H1`, `TV` or `Gaussian`, or else `Dipoles`. Without any, the
        `parameters` alone are fitted.
    settings
        The defaults for the keywords of `solve`.
    questions
        A mapping from names to `Integral`, `Mean` and `StateAt`, which `solve` answers.
    unknown
        ``"diffusion"``, ``"reaction"`` or an `Unknown`, to seek that in place of a source.
    time
        A `Time`, which makes the problem one in time.
    source
        In time, what is unknown of the source: `Scheduled`, which is the default, `History`,
        `SpaceTime` or `InitialState`.
    parameters
        Each `Parameter` that the model holds. They are fitted too.
    labels
        The `Labels` of pictures and reports.
    design
        A `Design`, among whose places `solve` chooses the next sensors.

    Examples
    --------
    >>> problem = fdi.Problem(mesh, data=heads, penalty=fdi.L2(nonnegative=True))
    >>> problem.mesh is mesh
    True
    """

    domain: Domain
    model: Any
    data: Data
    penalty: Constraints
    settings: Settings
    questions: Mapping[str, Question]
    unknown: PositiveField | None
    time: Time | None
    source: SourceInTime | None
    parameters: tuple[Parameter, ...]
    labels: Labels
    design: Design | None

    def __init__(
        self,
        domain: MeshGeometry | Domain,
        *,
        model: Diffusion | Model | Callable[[MeshGeometry], PDE] | None = None,
        data: Data | None = None,
        penalty: Constraints | None = None,
        settings: Settings | None = None,
        questions: Mapping[str, Question] | None = None,
        unknown: PositiveField | str | None = None,
        time: Time | None = None,
        source: SourceInTime | None = None,
        parameters: Iterable[Parameter] = (),
        labels: Labels | None = None,
        design: Design | None = None,
    ) -> None:
        if (parameters := tuple(parameters)) and penalty is None and unknown is None:
            penalty = ParametersAlone()
        if not isinstance(design, Design | None):
            raise InputError("design must be a Design")
        if not (isinstance(data, Data) or (data is None and design is not None)):
            raise InputError(
                "data must be a Field, Sensors, an Image or a Survey; give a Function as "
                "Field(function), or as Sensors(function) if it lies on a VertexOnlyMesh"
            )
        if not (isinstance(model, Diffusion | Model | None) or callable(model)):
            raise InputError(
                "model must be a Diffusion or a Model, or a function of the mesh that returns a PDE"
            )
        if not isinstance(penalty, Constraints):
            raise InputError(
                "penalty must be L2(), Ball(), Measure(), H1(), TV(), Gaussian() or Dipoles()"
            )
        if not isinstance(unknown, PositiveField | None):
            unknown = Unknown(unknown)
        domain = _as_domain(domain)
        model = _as_model(model, domain.mesh)
        data = matching(
            Unread.of(design, components_of(model), time) if data is None else data, model
        )
        if isinstance(model, OwnModel):
            penalty = where_control_acts(penalty, model)
        vars(self).update(penalty=penalty, unknown=unknown, settings=settings or Settings())
        if source is not None and (unknown or isinstance(penalty, ParametersAlone)):
            raise InputError("a source needs a penalty, and excludes an unknown coefficient")
        if isinstance(penalty, Sought) and not isinstance(source, SpaceTime | None):
            raise InputError('each dipole has a place and a history; set source.find = "both"')
        if time is None:
            require_steady(model, data, source)
        else:
            time = time.for_data(data)
            model, data = model_in_time(model, time), data.in_time(time.end)
            source = source or (None if unknown or isinstance(penalty, Sought) else Scheduled())
        vars(self).update(time=time, source=source, labels=labels or Labels())
        vars(self).update(parameters=checked_parameters(parameters, model))
        self.sought.check(model, data, penalty)
        vars(self).update(model=model, domain=domain, data=data)
        if isinstance(model, OwnModel):
            require_suits_own(model, self.sought, time)
        if model.error:
            require_suits_error(self.sought, data, time, parameters, domain.dim)
        if self.is_general:
            require_suits_general(model, self.sought, data, penalty, domain)
        if questions and not self.has_posterior:
            self.require_questions_apply()
        domain.forget_measures()
        data, domain = self.sought.placed(data, domain, model)
        require_suitable(model, data, domain, self.sought.name, penalty)
        model = with_start_model(model, data)
        vars(self).update(
            domain=domain,
            model=model,
            data=data,
            questions=checked(questions or {}, domain, time),
            _values={x.name: x.start for x in parameters},
            _points=owned(domain.mesh.coordinates).copy(),
            _computed={},
        )
        vars(self).update(design=design and self._checked(design))
        if domain.core is not None and not domain.is_ground:
            require_bounded_in_plane(self.sought, model, data, time, parameters)

    @property
    def is_general(self) -> bool:
        """Whether it is solved through its residual alone, as a nonlinear one or a `PDE` is."""
        return is_general(self.model, self.sought, self.domain)

    @property
    def has_posterior(self) -> bool:
        """Whether all that is unknown has a prior: a Gaussian one, or for parameters a flat one."""
        is_alone = isinstance(self.penalty, ParametersAlone) and self.data.independent > 0
        return is_alone or isinstance(self.penalty, Gaussian)

    @property
    def has_ranges(self) -> bool:
        """Whether its questions get ranges. With a posterior, they do only where one can exist."""
        if not self.has_posterior:
            return True
        if self.is_general or self.unknown or not self.data.are_read:
            return False
        if self.parameters:
            return self.time is not None and not self.sought.has_alpha
        is_few = isinstance(self.data, Sensors) and self.data.count <= MOST_RANGED_IN_TIME
        return bool(self.penalty.nonnegative or self.penalty.bounds) and (is_few or not self.time)

    def _checked(self, design: Design) -> Design:
        if not self.has_posterior:
            raise InputError(
                'a design needs a posterior; set penalty = "gaussian", or fit parameters alone'
            )
        if not self.data.are_read:
            require_prior_alone(self.penalty, self.parameters)
        names = [*self.questions, *(x.name for x in self.parameters)]
        return design.checked(self.domain, self.data, self.time, names)

    @property
    def mesh(self) -> MeshGeometry:
        """The first mesh."""
        return self.domain.mesh

    @property
    def sought(self) -> Sought:
        """What is unknown: a coefficient, dipoles, parameters alone, or else a source."""
        own = self.penalty if isinstance(self.penalty, Sought) else None
        return self.unknown or own or self.source or Source()

    @property
    def values(self) -> dict[str, float]:
        """The present value of each parameter, which at first is its start."""
        return vars(self)["_values"]

    @property
    def horizon(self) -> float:
        """The latest time that matters: the end, or else that of a forecast."""
        assert self.time is not None
        asked = [x.at for x in self.questions.values() if x.at is not None]
        planned = [] if self.design is None else [float(np.max(self.design.times))]
        return max([self.time.end, *asked, *planned])

    @property
    def frozen(self) -> "Problem":
        """The steady problem at the parameters' present values and at one instant.

        Its places, sides and spaces are those of this problem. A function of the state is 1 in it
        if it must be positive, and else 0.
        """
        is_fixed = not (self.time or self.parameters or self.is_general)
        return self if is_fixed else self.once("frozen", self._frozen)

    def _frozen(self) -> "Problem":
        values = self.values | ({TIME: self.time.middle} if self.time else {})
        problem, (penalty, unknown) = copy(self), self.sought.frozen(self.penalty)
        model, data = self.model, self.data.frozen(values)
        if isinstance(model, Diffusion):
            model = model.mapped(lambda x: _without_state(x).at(values))
        vars(problem).update(model=model, data=data, penalty=penalty, unknown=unknown, _computed={})
        vars(problem).update(time=None, source=None, parameters=(), questions={}, design=None)
        return problem

    def with_values(self, values: Mapping[str, float]) -> "Problem":
        """Return this problem with other present values of its parameters."""
        problem = copy(self)
        vars(problem).update(_values=self.values | dict(values), _computed={})
        return problem

    def require_questions_apply(self) -> None:
        self.sought.require_questions_apply()
        if self.is_general or self.model.error:
            raise InputError(
                "a range holds for a linear equation that is exact, so questions need a Diffusion "
                "without the state in its coefficients, and without an error; or else a posterior, "
                'from penalty = "gaussian"'
            )
        if self.parameters and self.sought.has_alpha:
            raise InputError(
                "a range holds for a known model, so questions do not apply to a source beside "
                'parameters; put the parameters\' values in the model, or set penalty = "gaussian"'
            )

    def with_data(self, data: Data, penalty: Constraints | None = None) -> "Problem":
        """Return this problem with other data, which must already be placed in its domain."""
        problem = copy(self)
        vars(problem).update(data=data, penalty=penalty or self.penalty, _computed={})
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


def _as_domain(given: MeshGeometry | Domain) -> Domain:
    if isinstance(given, Domain):
        return given
    with as_input():
        domain = Domain.from_mesh(given)
        domain.check()
    return domain


def _as_model(given: Any, mesh: MeshGeometry) -> Any:
    """Return the model, with all that it takes from outside frozen on the first mesh."""
    if isinstance(given, OwnModel | Diffusion | Model | None):
        return (given or Diffusion({})).on(mesh)
    with stop_annotating():
        return OwnModel(given, mesh)


def _without_state(function: Coefficient) -> Coefficient:
    if STATE not in function.variables:
        return function
    return Coefficient(lambda _: float(function.sign != "any"), None, function.name)


def given_noise(problem: Problem, settings: Settings) -> float | None:
    """Return the noise level that the user states, or else the one that sigma implies."""
    return settings.noise or problem.data.noise(problem.domain)
