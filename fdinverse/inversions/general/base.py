"""The forms, the stages and the data of a general problem on one mesh and one set of steps."""

from functools import cached_property
from typing import Any

import numpy as np
from firedrake import Function

from adaptivity import Domain

from ...discrete.review import review_model
from ...errors import InputError
from ...evolution.first_steps import first_steps
from ...evolution.readouts import curves_of
from ...fem.any_space import degree_of
from ...fem.nesting import Nesting
from ...forward.general.chain import Chain, States
from ...forward.general.drives import drives_of
from ...forward.general.iterates import has_jacobian
from ...forward.general.measured import Measured, Samples
from ...forward.general.reader import Reader
from ...forward.general.stages import Runs, Stage
from ...physics.equation import Equation, sides_of
from ...physics.nullspace import NullSpace
from ...quadrature.projection import Effort
from ...statement.data import first_appearances
from ...statement.models import Dirichlet
from ...statement.own_model import OwnModel
from ...statement.problem import Problem
from ...statement.sensors import Sensors
from ...statement.settings import Settings
from ...statement.survey import Survey
from ..base import DiscreteProblem
from .forms import forms_of
from .weights import weight_function

# The default limits on the unknowns of the state on the halved mesh, by dimension, and on their
# sum over all stages. Each stage keeps its factorisation.
_MOST_UNKNOWNS, _MOST_IN_ALL = {1: 200_000, 2: 1_200_000, 3: 250_000}, 6_000_000
_MOST_STEPS = 2_000


class GeneralDiscretisation(DiscreteProblem):
    """All that does not depend on how the problem is solved."""

    _of_steps = "runs", "observed", "plain_penalty", "penalty", "chain"  # the caches that they set

    def __init__(
        self, problem: Problem, domain: Domain | None, degree: int, effort: Effort
    ) -> None:
        self._place(problem, domain, degree, effort)
        self.nullspace, self.readings = NullSpace(), None
        self.samples = Samples(self.problem.data, self.grid, effort)
        self.steps: Any = problem.time and first_steps(problem)
        self.forms = forms_of(self)
        self.control, self.form = self.forms.control, self.forms.main
        self.reader, self.degree = Reader(self.form, self.samples), degree_of(self.form.space)
        are_affine = all(x.is_affine for x in (self.form, *self.forms.starts))
        self.is_linear = are_affine and self.reader.is_linear and problem.sought.has_alpha

    @cached_property
    def runs(self) -> Runs:
        drives = drives_of(self.samples.parts[0], self.form.space)
        return Runs(self.form, self.forms.starts, self.steps, drives)

    @property
    def stages(self) -> list[Stage]:
        return self.runs.stages

    @cached_property
    def observed(self) -> Any:  # type: ignore[override]
        return Measured(self.stated.data, self.samples, self.steps, self.runs)

    @property
    def unresolved(self) -> float:  # type: ignore[override]
        return self.observed.unresolved

    @property
    def observed_level(self) -> float:
        """The constant that fits the data at one instant best."""
        first = self.samples.parts[0]
        return first.level(first.values)

    @cached_property
    def equation(self) -> Equation:  # type: ignore[override]
        """A scalar model with its state frozen, whose sides and flow are reviewed and drawn."""
        return Equation(self.problem.model, self.grid)

    @property
    def dirichlet(self) -> np.ndarray:
        model, none = self.problem.model, np.zeros_like(self.grid.exterior)
        sides = () if isinstance(model, OwnModel) else sides_of(model, self.grid)
        return np.any([none, *(mask for x, mask in sides if isinstance(x, Dirichlet))], axis=0)

    @property
    def penalty_weight(self) -> Function:
        return weight_function(self.problem.penalty.weight, self.support)

    @cached_property
    def plain_penalty(self) -> Any:
        """The penalty before any weight by the sensitivity."""
        return self.control.penalty(self)

    @property
    def space(self) -> Any:
        """The space of the unknown, or None if only parameters are fitted."""
        return self.plain_penalty and self.plain_penalty.space

    @cached_property
    def chain(self) -> Chain:
        parts = self.stages, self.control.placement(self), self.reader, self.observed
        return Chain(*parts, self.space, self.stated.values)

    @property
    def has_few_readings(self) -> bool:
        return self.steps is None and has_jacobian(self.chain)

    def random_errors(self, like: np.ndarray, random: np.random.Generator) -> np.ndarray:
        return self.observed.random_errors(random)

    def cost_floor(self, tolerance: float) -> float:
        return 0.0 if self.space is None else super().cost_floor(tolerance)

    @property
    def curves(self) -> list[np.ndarray]:
        data = self.stated.data
        if self.steps is None or not isinstance(data, Sensors | Survey):
            return []
        keys = [data.rows] if isinstance(data, Survey) else [data.points, data.component]
        return curves_of(first_appearances(np.column_stack(keys))[1], data.times)

    def carried(self, solution: Any, nesting: Nesting | None) -> tuple[np.ndarray, States]:
        """Return the unknown and the states of a solution with larger cells, or longer steps."""
        old, states = solution.discrete, solution.at.states
        values = self.control.carried(solution.at.values, old, self, nesting)
        if nesting is None:
            return values, self.runs.carried(old.runs, states)
        return values, [nesting.carried(x, old.form.space, self.form.space) for x in states]

    @property
    def most_steps(self) -> int:
        return min(int(len(self.steps) * _MOST_IN_ALL / self._size_in_all), _MOST_STEPS)

    def vertex_limit(self, settings: Settings) -> int:
        """Return the limit, which in time leaves room for twice the first steps."""
        room = _MOST_UNKNOWNS[self.grid.dim] * len(self.stages) / self._size_in_all
        room = min(room, _MOST_IN_ALL / self._size_in_all / (2 if self.steps else 1))
        return settings.max_vertices or int(self.grid.domain.vertices * max(room, 1))

    def review(self, settings: Settings) -> None:
        if self.steps and len(self.steps) > self.most_steps:
            raise InputError(
                f"the problem needs {len(self.steps):,} steps from the start, more than the limit "
                f"of {self.most_steps:,} on this mesh; coarsen that, or shorten the time"
            )
        if isinstance(self.problem.model, OwnModel):
            self.observed.review(self.support, self.dirichlet)
        else:
            self._require_natural_sides()
            review_model(self)
        self.control.review(self)

    @property
    def _size_in_all(self) -> int:
        """About how many unknowns all stages have on the halved mesh."""
        return 2**self.grid.dim * self.form.space.dim() * len(self.stages)
