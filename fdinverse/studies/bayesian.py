"""The regularised study with a posterior, which refines until the deviations too have settled."""

import logging
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from adaptivity import Domain
from adaptivity.parallel import largest, total

from ..fitting.standard_errors import deviation_of
from ..inversions.base import Solution
from ..optimisers.goal import Goal
from ..posterior.forecast_errors import assess_states
from ..posterior.information import Information
from ..posterior.joint import Joint
from ..posterior.laplace import Laplace
from ..posterior.outline import Outline
from ..posterior.prior import Prior
from ..results.result import Result
from ..statement.problem import Problem
from ..statement.settings import FACTORISED_IN_3D, Settings
from .beliefs import with_posterior
from .journal import Journal
from .loop import Refinement
from .regularised import Regularised
from .rules.evidence import Evidence
from .trial import Trial

_REDUCTION, _GROWTH = 0.45, 2.2  # a smaller refinement would change too little to tell anything
_MOST_GROWTH = 3.0  # a larger one would often pass the mesh that is needed by far
_UNKNOWN = 2.0  # the shortfall on the first mesh, which has none to be compared with
_FAR = 30.0  # the cost's shortfall, above which no posterior is worth comparing with
_LEAST_LEFT, _MOST_LEFT = 0.4, 1.5  # of a refinement's change, that count as the error after it
_OF_STATES = 0.25  # deviations, that the estimate of an asked state's error may reach
_MOST_HALVINGS = 4
_LOOSE = 0.05  # the tolerance, beyond which the posterior too may be less accurate


class Lack(NamedTuple):
    """How many times too large an error of the posterior is, and each cell's part of it."""

    shortfall: float
    cells: np.ndarray


class Bayesian(Regularised):
    """The study of a `Gaussian` prior, or of parameters alone."""

    def __init__(self, problem: Problem, settings: Settings, journal: Journal) -> None:
        super().__init__(problem, settings, journal)
        # The rule for parameters alone already keeps the mesh's error small beside theirs.
        asks = problem.design or (problem.questions and not problem.has_ranges)
        self._settles = bool(problem.sought.has_alpha or asks)
        if self.domain.dim == 3 and settings.max_vertices is None:
            self.max_vertices = max(min(self.max_vertices, FACTORISED_IN_3D), self.domain.vertices)
        self._outline: Outline | None = None
        self._lacks: list[Lack] = []
        self._error = 0.0  # that the changes from mesh to mesh suggest, over what is allowed

    def solve(self, domain: Domain, last: Trial | None) -> Trial:
        trial, earlier = super().solve(domain, last), self._outline
        if not self._settles or (earlier is None and self.rule.shortfall(trial) > _FAR):
            return trial
        self._outline = self._outline_of(trial.solution)
        if earlier is None and self.problem.time is not None:
            trial = self._with_settled_steps(trial)
        outline, unsettled = self._outline, _UNKNOWN
        if earlier is not None:
            growth = domain.vertices / earlier.joint.discrete.grid.domain.vertices
            change = outline.shortfall_after(earlier)
            self._error = unsettled = _error_left(self._error, change, growth ** (1 / domain.dim))
        if outline.is_on_mesh:
            unsettled = max(unsettled, largest(domain.mesh.comm, outline.roughness))
        self._lacks = [Lack(unsettled, outline.indicators())]
        if states := assess_states(outline, self.settings):
            self._lacks.append(Lack(states.certificate.state_error / _OF_STATES, states.indicators))
        if earlier is not None:
            self._log(f"on {domain.vertices:,} vertices", self._unsettled)
        return trial

    @property
    def _unsettled(self) -> float:
        if not self._lacks:
            return _UNKNOWN * self._settles
        return max(x.shortfall for x in self._lacks) / max(self.rule.tolerance / _LOOSE, 1)

    def shortfall(self, solution: Trial) -> float:
        return max(super().shortfall(solution), self._unsettled)

    def estimate(self, solution: Trial) -> Refinement:
        """Let each error count by how many times too large it is."""
        own, comm = super().estimate(solution), self.problem.mesh.comm
        if not self._lacks:
            return own
        lacks = Lack(self.rule.shortfall(solution), own.indicators), *self._lacks
        shares = [max(x.shortfall, 0.3) * x.cells / (total(comm, x.cells) or 1.0) for x in lacks]
        return replace(
            own,
            indicators=np.sum(shares, axis=0),
            reduction=min(own.reduction, _REDUCTION, 0.8 / max(self._unsettled, 1)),
            growth=float(np.clip(own.growth or _MOST_GROWTH, _GROWTH, _MOST_GROWTH)),
        )

    def missing(self, trial: Trial) -> str:
        if self.rule.shortfall(trial) > 1:
            return super().missing(trial)
        return "no finer mesh has shown that the posterior has settled"

    def completed(self, result: Result) -> Result:
        outline = self._outline
        if outline is None or outline.joint.solution is not self._solution:
            outline = self._outline_of(self._solution)
        return with_posterior(result, outline, self.rule, self.journal.stop)

    def _outline_of(self, solution: Solution) -> Outline:
        if isinstance(self.rule, Evidence):
            return Outline(self.rule.laplace(solution))
        joint, prior = Joint(solution), Prior()
        noise = deviation_of(solution, self.rule.noise, len(joint.point))[0]
        information = Information.of(joint, prior, lambda _: 1.0)
        return Outline(Laplace(joint, information, prior, 1.0, noise or 1e-150))

    def _with_settled_steps(self, trial: Trial) -> Trial:
        """Halve the steps while that matters. The first fair mesh does so, where it is cheap."""
        for _ in range(_MOST_HALVINGS):
            discrete: Any = trial.solution.discrete
            if self._outline is None or 2 * len(discrete.steps) > discrete.most_steps:
                break
            finer = discrete.with_steps(discrete.steps.halved(1), trial.solution)
            alpha = self.rule.alpha
            solution = finer.minimiser(alpha, Goal(1e-4)).solution if alpha else finer.at_rest()
            shortfall = self._outline_of(solution).shortfall_after(self._outline)
            if not self._outline.is_on_mesh:
                shortfall = max(shortfall, self._outline.roughness.max(initial=0))
            self._log(f"with {len(discrete.steps):,} steps", shortfall)
            if shortfall > 1:
                trial = self.trials.chosen_on(finer)
                self._outline = self._outline_of(trial.solution)
            if _LEAST_LEFT * shortfall <= 1:
                break
        return trial

    def _log(self, where: str, shortfall: float) -> None:
        self.journal.announce()
        logging.getLogger("fdinverse").info(
            f"The posterior {where} is off by about {np.round(shortfall, 2):.2g} times what it may."
        )


def _error_left(before: float, change: float, shrinking: float) -> float:
    """Estimate an error that falls as h², given its last estimate and its change since.

    The cells have become so many times smaller. If that is too little to tell, the change counts
    only as a part of the earlier error.
    """
    share = 1 / (shrinking**2 - 1 + 1e-9)
    if share > _MOST_LEFT:
        return max(_MOST_LEFT * change, min(before - change, share * change))
    return max(share, _LEAST_LEFT) * change
