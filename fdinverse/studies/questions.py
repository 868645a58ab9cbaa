"""Refine for the user's questions, until the mesh adds little to any range."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from adaptivity import Domain

from ..discrete.discretisation import Discretisation
from ..estimators.corners import corner_sizes
from ..fem.bound import Bound
from ..inversions.source import SourceProblem
from ..proofs.answers.ends import End
from ..proofs.answers.ranges import Ranges
from ..proofs.answers.values import value_of
from ..results.answers import NO_SOURCE, Answer, Answers
from ..results.result import Result
from ..statement.penalties import DensityPenalty
from ..statement.problem import Problem
from ..statement.settings import Settings
from .loop import Outcome, Refinement, Stop, Study, refine_until_done
from .noise_bound import noise_bound
from .trials import WEAK_LEAK

MESH_SHARE = 0.1  # of a range, that the mesh may add to it
LEAK = "the errors are estimated: their proof is too wide under so weak a reaction or Robin term"
NEARLY = "no source on the finest mesh fits, but one on a finer mesh may"

PROGRESS = "Answering on %s vertices: the mesh adds %.2g times what it may."
_DEGREE = 2
_PROOF_SIZE = {1: 50_000, 2: 50_000, 3: 10_000}  # vertices that a loose proof may need


@dataclass(frozen=True, eq=False)
class RangesOnMesh:
    ranges: Ranges
    ends: dict[str, tuple[End, End]]  # empty if no source explains the data
    values: dict[str, float | None]  # of the computed source, or of the first mesh's best fit
    given_up: str | None = None  # what is assumed, since the proof was out of reach

    @cached_property
    def shortfalls(self) -> list[Bound]:
        """For each question, what the mesh adds to its range over what it may add."""
        ranges, found = self.ranges, []
        if (end := ranges.contradiction) is not None:
            undecided = 2 + end.gap.value / max(end.attained, 1e-3)
            return [end.gap.scaled_to(0.0 if end.bound > 0 else undecided)]
        for name, (low, high) in self.ends.items():
            finite = [x.attained for x in (low, high) if np.isfinite(x.attained)]
            width = np.ptp([*finite, ranges.typical(name) or 0.0] if len(finite) < 2 else finite)
            # A floating equation fixes the total, and no mesh adds little to a range of width 0.
            fixed = ranges.discrete.nullspace.dimension and not ranges.functionals[name].is_of_state
            floor = (1e-2 if fixed else 1e-6) * np.abs(finite).max(initial=0)
            gap, allowed = low.gap + high.gap, MESH_SHARE * max(width, floor, 1e-300)
            is_lacking = any(np.isinf(x.bound) and x.why is None for x in (low, high))
            found.append(gap.scaled_to(max(gap.value / allowed, 1e3 * is_lacking)))
        return found

    @property
    def shortfall(self) -> float:
        return max(x.value for x in self.shortfalls)


def serves_questions(discrete: Discretisation, result: Result) -> bool:
    """Return whether the ranges can take over a run's last mesh, with its factorisations."""
    if type(discrete) is not SourceProblem or discrete.stated is not discrete.problem:
        return False
    is_plain = discrete.problem.penalty.prior is None and not discrete.equation.sealed_leaks
    is_alike = discrete.grid.mesh is result.mesh and discrete.degree == _DEGREE
    return is_plain and is_alike and discrete.readings is not None


class Answering(Study[RangesOnMesh]):
    """The study of the questions.

    A `result` gives the first mesh and the reported values. `first` may discretise that mesh.
    """

    stalled = "finer meshes no longer narrow them"

    def __init__(
        self,
        problem: Problem,
        settings: Settings,
        result: Result | None,
        first: Discretisation | None = None,
    ) -> None:
        self._first = first
        self.problem = replace(problem, penalty=problem.penalty.without_prior())
        self.settings, self.result = settings, result
        self.max_vertices = settings.vertex_limit(problem.domain.dim)
        sigma = result.sigma if result and result.cross_validated else None
        self.noise = noise_bound(problem, settings, sigma)
        self._earlier: dict[str, tuple[End, End]] = {}

    def conclude(self, stop: Stop) -> tuple[Answers, Outcome[RangesOnMesh]]:
        """Run the loop. The ranges hold on every mesh, so it may stop at any."""
        problem, result = self.problem, self.result
        domain = problem.domain if result is None else problem.domain_of(result.mesh)
        outcome, answers = refine_until_done(self, domain, self.settings, stop), {}
        if (found := outcome.solution) is not None:
            answers = {
                name: self._answer(found, name, outcome.reason) for name in problem.questions
            }
            found.ranges.discrete.release()
        return Answers(answers, self.noise.confidence), outcome

    def solve(self, domain: Domain, last: RangesOnMesh | None) -> RangesOnMesh:
        if last is not None:
            last.ranges.discrete.release()
        discrete = self._first or Discretisation(self.problem, domain, degree=_DEGREE, freeze=False)
        self._first = None
        found = self._on(discrete, last, last.given_up if last else None)
        if assumption := _out_of_reach(found):
            found = self._on(discrete, last, assumption)
        earlier, self._earlier = self._earlier, found.ends
        if found.ranges.proof.model_assumptions:
            ends = {
                x: _with_drift(pair, earlier.get(x), discrete) for x, pair in found.ends.items()
            }
            found = replace(found, ends=ends)
        logging.getLogger("fdinverse").info(PROGRESS, f"{domain.vertices:,}", found.shortfall)
        return found

    def shortfall(self, solution: RangesOnMesh) -> float:
        return solution.shortfall

    def estimate(self, solution: RangesOnMesh) -> Refinement:
        indicators = np.sum([x.cells * min(x.value, 1.0) for x in solution.shortfalls], axis=0)
        reduction, foci = 0.6 / max(solution.shortfall, 1.0), None
        if self.settings.refinement != "uniform":
            foci = corner_sizes(solution.ranges.discrete.equation, indicators, reduction)
        return Refinement(indicators, reduction, None, foci, order=2.5)

    def _on(
        self, discrete: Discretisation, last: RangesOnMesh | None, given_up: str | None
    ) -> RangesOnMesh:
        questions, prove = self.problem.questions, self.settings.estimator == "certified"
        ranges = Ranges(discrete, questions, self.noise.radius, prove and not given_up)
        ends = {} if ranges.contradiction else {name: ranges.ends(name) for name in questions}
        values = last.values if last else {name: self._value(ranges, name) for name in questions}
        return RangesOnMesh(ranges, ends, values, given_up)

    def _value(self, ranges: Ranges, name: str) -> float | None:
        if (result := self.result) is None:
            return ranges.typical(name)
        return value_of(ranges, name, result.source, result.state)

    def _answer(self, found: RangesOnMesh, name: str, obstacle: str | None) -> Answer:
        ranges, value = found.ranges, found.values[name]
        assumed = self.noise.assumptions | ranges.proof.assumptions | {found.given_up or ""} - {""}
        answer = Answer(value=value, lower=None, upper=None, left_out=self.problem.data.left_out)
        if (end := ranges.contradiction) is not None:
            note = (
                f"{NO_SOURCE}: the best fit has the misfit {ranges.search.least_misfit:.3g}, and "
                f"the noise allows {self.noise.radius:.3g}; check the noise, source.region, the "
                "sign and the bounds"
            )
            assumed |= end.gap.assumptions | ({NEARLY} if end.bound <= 0 else set())
            return replace(answer, note=note, assumptions=tuple(sorted(assumed)), is_empty=True)
        low, high = found.ends[name]
        if value is not None and not low.bound <= value <= high.bound:
            value = ranges.typical(name)  # the penalty has pulled its source too far from the data
        lower, upper = (float(x.bound) if np.isfinite(x.bound) else None for x in (low, high))
        if why := high.why or low.why:
            answer = replace(
                answer, note=why.advice(isinstance(self.problem.penalty, DensityPenalty))
            )
        elif None in (lower, upper):
            answer = replace(answer, note=f"no bound is proved, since {obstacle}")
        value = None if value is None else float(min(max(value, low.bound), high.bound))
        assumptions = tuple(sorted(assumed | low.gap.assumptions | high.gap.assumptions))
        return replace(answer, value=value, lower=lower, upper=upper, assumptions=assumptions)


def check_questions(problem: Problem, settings: Settings, estimates_noise: bool) -> None:
    """Raise what is wrong with the questions, so that it shows before a long solve."""
    radius = noise_bound(problem, settings, 1.0 if estimates_noise else None).radius
    Ranges(Discretisation(problem, freeze=False), problem.questions, radius, prove=False)


def _out_of_reach(found: RangesOnMesh) -> str | None:
    """Return what to assume instead, if a proof that is known to be loose needs too fine a mesh."""
    discrete, domain = found.ranges.discrete, found.ranges.discrete.grid.domain
    is_weak, most = 0 < discrete.equation.leakage < WEAK_LEAK, _PROOF_SIZE[domain.dim]
    assumption = discrete.observed.loose_proof or (LEAK if is_weak else None)
    if found.ranges.proof.prover is None or not found.ends or domain.vertices <= 0.01 * most:
        return None
    return assumption if domain.vertices * found.shortfall ** (domain.dim / 2) > most else None


def _with_drift(
    ends: tuple[End, End], earlier: tuple[End, End] | None, discrete: Discretisation
) -> tuple[End, End]:
    """Widen a range by what the last refinement has changed, to estimate the model's error."""
    even, widened = Bound.sum(discrete.comm, discrete.grid.volumes * discrete.grid.diameters**2), []
    for sign, end, before in zip((-1, 1), ends, earlier or ends[::-1], strict=True):
        are_finite = np.isfinite([end.attained, before.attained]).all()
        drift = abs(end.attained - before.attained) if are_finite else 0.0
        widened.append(
            replace(end, bound=end.bound + sign * drift, gap=end.gap + even.scaled_to(drift))
        )
    return widened[0], widened[1]
