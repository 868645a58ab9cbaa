"""A conductivity from a survey of point electrodes, in 3D or on a 2D medium."""

from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any

import numpy as np

from adaptivity import Domain

from ..errors import InputError
from ..fem.stars import Stars
from ..fem.weighted import WeightedElements
from ..forward.comparison import Comparison
from ..forward.electrodes import ElectrodeMap, ElectrodeState
from ..forward.wavenumbers import WHOLE, Wavenumbers, wavenumbers
from ..geometry.simplices import Simplices, carried
from ..observations.survey import SurveyObservation
from ..optimisers.goal import Goal
from ..penalties.base import DiscretePenalty
from ..penalties.h1 import DiscreteH1
from ..physics.system import System
from ..results.coefficient import FoundCoefficient
from ..results.findings import Found
from ..results.section import FoundSection
from ..results.snapshot import Functions
from ..statement.penalties import H1, L2
from ..statement.places import parts_of
from ..statement.problem import Problem, given_noise
from ..statement.resistivity import distances_in, has_point_electrodes, has_poles, is_too_large
from ..statement.stations import POINT
from ..statement.survey import Survey
from ..statement.unknown import Unknown
from ..unknowns.base import UnknownSpace
from ..unknowns.logarithm import carried_log, coefficient_from_log
from .base import Optimum, Solution
from .coefficient import CoefficientProblem, CoefficientSolution
from .lengths import DEFAULT_LENGTH, with_layers_beyond
from .sketch import Sketch, sketched
from .survey import require_closed_circuits

_ACCURACY = 1e-3, 4e-5  # of the sum over wavenumbers, at the least effort and at the most
_IMAGES = 3.0  # that sum holds so many times as far as the rows reach, since layers add images
_FINER = 8  # times as accurate and far-reaching is the sum by which its error is estimated


REFERENCE = "the sketch of the reference"  # its key in `Problem.once`


def is_resistivity(problem: Problem) -> bool:
    """Return whether a problem seeks a conductivity or its parameters from point electrodes."""
    unknown = problem.frozen.unknown
    is_conductivity = isinstance(unknown, Unknown) and unknown.name == "diffusion"
    if (
        problem.is_general
        or isinstance(problem.penalty, L2)
        or is_too_large(problem.data, problem.domain)
    ):
        return False
    return is_conductivity and has_point_electrodes(problem.model, problem.data, problem.domain.dim)


class ResistivityProblem(CoefficientProblem):
    observed: SurveyObservation

    def __init__(self, problem: Problem, domain: Domain | None = None, **options: Any) -> None:
        assert isinstance(problem.data, Survey)
        self.survey = problem.data
        super().__init__(problem, domain, **options)

    def lengths_of(self, penalty: H1) -> np.ndarray:
        domain, stations = self.problem.domain, self.survey.stations
        if stations.kind != POINT:
            return super().lengths_of(penalty)
        given = penalty.lengths(domain.dim, DEFAULT_LENGTH * domain.diameter)
        lengths = np.tile(given, (len(self.support), 1))
        return (
            with_layers_beyond(lengths, self.support, stations.points)
            if domain.is_ground
            else lengths
        )

    def first_experiments(self) -> Comparison:
        require_closed_circuits(self.survey, self.nullspace)
        if not self.survey.strengths.any():
            raise InputError("every strength of the survey is 0")
        return Comparison.of(self.survey)

    def forward_on(self, system: System, space: UnknownSpace) -> Any:
        grid, floats = self.grid, self.grid.dim == 3 and bool(self.nullspace.dimension)
        elements = WeightedElements(grid, system.degree, self.equation.dirichlet, floats)
        prior = np.empty((grid.size, len(elements.shares)))
        for function, cells in parts_of(self.prior, Simplices(grid)):
            points = (elements.points @ cells.corners).reshape(-1, grid.dim)
            prior[cells.mask] = function.checked(points, self.comm).reshape(-1, prior.shape[1])
        loads = np.pad(self.observed.stations.loads(elements.space), ((0, 0), (0, 1)))
        stars = cache(partial(Stars, elements, space.space, space.support.mask))
        return ElectrodeMap(elements, self._waves(), loads, prior, space, self.experiments, stars)

    @cached_property
    def at_prior(self) -> ElectrodeState:
        """The linearisation at the prior, or with a reference at the medium that explains that."""
        zero = np.zeros(len(self.space.live))
        if self.survey.before is None:
            return self.forward.at(zero)
        at: Any = replace(self.forward, background=self._background).at(zero)  # type: ignore[call-arg]
        return at.compared_by(self.experiments.relative_to(at.as_given))

    @cached_property
    def penalty(self) -> DiscretePenalty:
        """The stated one. A smooth one yields at edges as it did in the first sketch."""
        if not (self._yields and isinstance(self._unweighted, DiscreteH1)):
            return super().penalty
        first = self.first_sketch
        factors = carried(first.support, first.yielding[:, None], self.support)
        return self._unweighted.scaled(factors[:, 0])

    @property
    def first_sketch(self) -> Sketch:
        """A smooth fit from the prior on. The screening makes it, on the first mesh."""

        def made() -> Sketch:
            if isinstance(self._unweighted, DiscreteH1):
                return self._sketched(self.at_prior, self._unweighted, self._yields)
            return self._smooth(self.survey, self.grid.domain).first_sketch

        return self.problem.once(Sketch, made)

    def sketch_again(self) -> Sketch:
        """Return a smooth fit on this finer mesh, from which the next minimisation then starts."""
        if isinstance(self.penalty, DiscreteH1) and self._start is not None:
            sketch = self._sketched(self.at_prior.forward.at(self._start), self.penalty, False)
        else:
            sketch = self._smooth(self.survey, self.grid.domain).first_sketch
        self._start = self.values_of(sketch)
        return sketch

    @property
    def reference_sketch(self) -> Sketch:
        """The smooth medium that explains the reference, on the first mesh."""
        return self.problem.once(
            REFERENCE,
            lambda: self._smooth(self.survey.reference(), self.problem.domain).first_sketch,
        )

    def values_of(self, sketch: Sketch) -> np.ndarray:
        """Return a smooth fit as unknowns on this mesh, within their bounds."""
        return self._unweighted.feasible(carried_log(sketch.log, sketch.support, self.space))

    def minimiser(self, alpha: float, goal: Goal) -> Optimum:
        if self._start is None:
            self._start = self.values_of(self.first_sketch)
        return super().minimiser(alpha, goal)

    def cost_floor(self, tolerance: float) -> float:
        """Ask no more of an exact fit than readings that are right to a tenth of the tolerance."""
        exact = (tolerance / 10 * self.observed.norm(self.experiments.weights)) ** 2 / 2
        is_relative = self.survey.sigma is not None and not self.stated.sought.has_alpha
        return max(super().cost_floor(tolerance), exact * is_relative)

    def uniform_readings(self) -> np.ndarray:
        """Return what each row reads if the conductivity is 1 everywhere."""
        forward: Any = self.forward
        return (
            replace(forward, prior=np.ones_like(forward.prior)).at(0 * self.space.masses).as_given
        )

    def in_cubics(self, at: Any) -> Any:
        cubic = self.forward_on(self.enriched, self.space)
        own = {"background": at.forward.background, "comparison": at.forward.comparison}
        return replace(cubic, **own).at(at.values)

    def further_errors(self, at: Any) -> dict[str, np.ndarray]:
        """Return what a finer sum over wavenumbers would change, and what the far cells hold."""
        signed = [(1, at), *[(-1, self.at_prior)] * (self.survey.before is not None)]
        errors: dict[str, Any] = {}
        if self.grid.dim == 2:
            finer = replace(at.forward, waves=self._waves(_FINER))
            errors["quadrature"] = sum(
                s * (finer.at(x.values).readings - x.readings) for s, x in signed
            )
        if (domain := self.grid.domain).core is not None:
            arms = np.abs(self.grid.corners.mean(axis=1) - domain.core.mean(axis=0)).max(axis=1)
            far = arms > np.ptp(domain.bounds, axis=0).max() / 4
            errors["far boundary"] = sum(sign * x.share_of(far) for sign, x in signed)
        return errors

    def described(self, solution: Solution, noise: float | None) -> tuple[Found, Functions]:
        assert isinstance(solution, CoefficientSolution)
        found, functions = super().described(solution, noise)
        fitted, maps = solution.at.as_given, dict(functions.maps)
        if self.survey.before is not None:
            fitted = self.experiments.corrected(fitted, self.at_prior.as_given)
            whole = self.space.source(self._background + solution.at.values)
            maps["coefficient"] = coefficient_from_log(
                self.unknown.name, self.prior, whole, self.grid
            )
        assert isinstance(found, FoundCoefficient)
        if self.survey.stations.kind == POINT:
            found = FoundSection(**vars(found))
        return found, functions._replace(fitted=fitted, maps=maps)

    @property
    def reach(self) -> float:
        spread = np.linalg.norm(np.ptp(self.survey.stations.points, axis=0))
        return min(float(spread), super().reach)

    @property
    def jacobian_columns(self) -> int:
        return len(self.survey.values)

    @property
    def _yields(self) -> bool:
        return self.survey.stations.kind == POINT and not self.stated.parameters

    def _sketched(self, start: ElectrodeState, smooth: DiscreteH1, yields: bool) -> Sketch:
        noise, survey = given_noise(self.problem, self.problem.settings), self.survey
        return sketched(start, smooth, noise and noise**2 / survey.count, yields)

    def _waves(self, finer: int = 1) -> Wavenumbers:
        if self.grid.dim == 3:
            return WHOLE
        (shortest, longest), effort = distances_in(self.survey), self.effort.factor * finer
        accuracy = max(_ACCURACY[0] / self.effort.factor, _ACCURACY[1]) / finer
        return wavenumbers(
            shortest, _IMAGES * effort * longest, accuracy, has_poles(self.survey.rows)
        )

    @cached_property
    def _background(self) -> np.ndarray | float:
        """The reference's medium. With bounds or parameters, the prior stands for it."""
        if self._unweighted.bounds is not None or self.stated.parameters:
            return 0.0
        return self.values_of(self.reference_sketch)

    def _smooth(self, survey: Survey, domain: Domain) -> "ResistivityProblem":
        """Return the problem of a smooth medium in the same region."""
        stated = self.problem.penalty
        smooth = H1(region=stated.region, length=getattr(stated, "length", None))
        problem = self.problem.with_data(survey, smooth)
        problem.once(REFERENCE, lambda: survey.before is not None and self.reference_sketch)
        return ResistivityProblem(problem, domain, degree=2)
