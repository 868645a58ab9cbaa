"""Answer the questions of a problem in time, and refine until the mesh adds little to any range.

Each range is computed twice: with the run's elements and steps, and with finer ones. It is then
widened by their difference, which estimates the error of the finer one.
"""

import logging
from dataclasses import dataclass, replace

import numpy as np

from adaptivity import Domain

from ..errors import InputError
from ..estimators.comparison import Adjoints, Comparison
from ..evolution.steps import Steps
from ..fitting.ranges import Span, Spans, probe_of, spans_for
from ..inversions.transient.base import InTime, vertex_limit
from ..results.answers import NO_SOURCE, Answer, Answers
from ..results.result import Result
from ..statement.problem import Problem
from ..statement.questions import StateAt
from ..statement.settings import DEFAULT_CONFIDENCE, Settings
from .loop import Outcome, Refinement, Stop, Study, refine_until_done
from .noise_bound import noise_bound
from .questions import MESH_SHARE, PROGRESS

ESTIMATED = "the ranges in time are widened by an estimate of the mesh's and the steps' error"
_SLACK = 0.005  # of a range, that its optimiser may fall short at each end
_UNSURE = 0.5  # of a range: an end that the finer model moves further is no bound
_FAINT = "the data hardly see some of the source; give source.during, a smaller region, or bounds"


@dataclass(frozen=True, eq=False)
class Compared:
    """The ranges on one mesh, and with finer elements and steps."""

    found: Comparison
    coarse: Spans
    fine: Spans

    def drifts(self, name: str) -> np.ndarray:
        """Return how far the finer model has moved each end of a range."""
        ends = np.array(
            [(x[name].lower, x[name].upper) for x in (self.coarse.by_name, self.fine.by_name)]
        )
        with np.errstate(invalid="ignore"):
            return np.where(np.isinf(ends[1]), 0.0, np.abs(ends[1] - ends[0]))

    @property
    def shortfalls(self) -> dict[str, float]:
        if self.fine.least_misfit is not None or self.coarse.least_misfit is not None:
            # No source fits. That is sure once the mesh's error is small beside the excess.
            error = np.linalg.norm(self.found.of_mesh + self.found.of_steps)
            excess = (self.fine.least_misfit or 0.0) - self.fine.radius
            return {"": min(3 * error / excess, 10.0) if excess > 0 else 10.0}
        return {
            name: min(self.drifts(name).sum() / (MESH_SHARE * x.width), 1e3)
            for name, x in self.fine.by_name.items()
        }


class Forecasting(Study[Compared]):
    """The study of the questions in time. A `result` gives the mesh, steps and parameters."""

    stalled = "finer meshes no longer narrow them"
    _steps: Steps  # for the next mesh

    def __init__(self, problem: Problem, settings: Settings, result: Result | None) -> None:
        self.problem, self.settings, self.result = problem, settings, result
        self.noise = None
        if not problem.parameters:
            self.noise = noise_bound(
                problem, settings, result.sigma if result and result.cross_validated else None
            )
        elif result is None or result.parameters is None:
            raise InputError("a forecast from parameters needs the result of their fit")
        else:
            self.problem = problem.with_values(
                {name: x.value for name, x in result.parameters.items()}
            )

    def conclude(self, stop: Stop) -> tuple[Answers, Outcome[Compared]]:
        problem, result = self.problem, self.result
        domain = problem.domain if result is None else problem.domain_of(result.mesh)
        self.max_vertices = vertex_limit(domain, self.settings)
        outcome, answers = refine_until_done(self, domain, self.settings, stop), {}
        if (compared := outcome.solution) is not None:
            answers = {name: self._answer(compared, name) for name in problem.questions}
        confidence = (
            self.noise.confidence if self.noise else self.settings.confidence or DEFAULT_CONFIDENCE
        )
        return Answers(answers, confidence), outcome

    def solve(self, domain: Domain, last: Compared | None) -> Compared:
        discrete = InTime(self.problem, domain, degree=2)
        if last is None:
            discrete.start_from(self.result)
        else:
            discrete.steps = self._steps
        spans = spans_for(discrete, self.settings, self.result, self.noise and self.noise.radius)
        coarse = spans(discrete.at_prior, 0)
        found = Comparison(discrete, coarse.best_run)
        compared = Compared(found, coarse, spans(found.fine, 1))
        logging.getLogger("fdinverse").info(
            PROGRESS, f"{domain.vertices:,}", self.shortfall(compared)
        )
        return compared

    def shortfall(self, solution: Compared) -> float:
        return max(solution.shortfalls.values())

    def estimate(self, solution: Compared) -> Refinement:
        if (shortfall := self.shortfall(solution)) <= 1:
            return Refinement(solution.found.discrete.grid.volumes)
        found, adjoints = solution.found, self._adjoints(solution)
        self._steps = self._finer(found.discrete, found.by_step(adjoints))
        return Refinement(found.by_cell(adjoints), min(0.6 / shortfall, 0.5), order=3.0)

    def _finer(self, discrete: InTime, indicators: np.ndarray) -> Steps:
        steps = discrete.steps
        return (
            steps.refined(indicators, 0.3, 1.6) if 2 * len(steps) < discrete.most_steps else steps
        )

    def _adjoints(self, solution: Compared) -> Adjoints:
        """Return the adjoints of the errors that move the ranges: the forecasts' and the data's."""
        found, fine = solution.found, solution.fine
        change = found.of_mesh + found.of_steps
        loads = found.reader.adjoint_loads(
            change / (np.linalg.norm(change) * fine.radius or np.inf)
        )
        for name, question in self.problem.questions.items():
            if isinstance(question, StateAt) and name in fine.by_name:
                probe = probe_of(question, found.reader)
                loads += replace(probe, amplitudes=probe.amplitudes / fine.by_name[name].width)
        return found.adjoints_of(loads)

    def _answer(self, compared: Compared, name: str) -> Answer:
        assumed = (
            ESTIMATED,
            *sorted(self.noise.assumptions if self.noise else ()),
            *compared.fine.assumptions,
        )
        answer = Answer(
            value=None,
            lower=None,
            upper=None,
            assumptions=assumed,
            left_out=self.problem.data.left_out,
        )
        if (least := compared.fine.least_misfit) is not None:
            note = (
                f"{NO_SOURCE}: the best fit has the misfit {least:.3g}, and the noise allows "
                f"{compared.fine.radius:.3g}; check the noise, the source's place and time, the "
                "sign and the bounds"
            )
            return replace(answer, note=note, is_empty=True)
        span: Span = compared.fine.by_name[name]
        drifts = compared.drifts(name) if name in compared.coarse.by_name else np.full(2, np.inf)
        margins = np.where(drifts > _UNSURE * span.width, np.inf, drifts + _SLACK * span.width)
        lower, upper = (
            float(x) if np.isfinite(x) else None
            for x in (span.lower - margins[0], span.upper + margins[1])
        )
        doubt = span.note or (_FAINT if None in (lower, upper) else None)
        return replace(answer, value=span.value, lower=lower, upper=upper, note=doubt)
