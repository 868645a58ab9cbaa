"""A coefficient from a survey, whose electrodes' contacts may be unknown too."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from pyadjoint import ReducedFunctional

from adaptivity import Domain
from adaptivity.mesh.soundness import row_numbers

from ..errors import InputError
from ..forward.base import Misfit
from ..forward.contacts import Contacts, ContactStep
from ..forward.survey import SurveyExperiments, SurveyState
from ..forward.transfers import Transfers
from ..observations.survey import SurveyObservation
from ..optimisers.gauss_newton import Proposal, gauss_newton
from ..physics.nullspace import NullSpace
from ..results.coefficient import FoundCoefficient
from ..results.findings import Found
from ..results.result import Result
from ..results.snapshot import Functions
from ..statement.problem import Problem, given_noise
from ..statement.settings import Settings
from ..statement.survey import Survey
from .base import Solution
from .coefficient import CoefficientProblem, CoefficientSolution

_OTHER_LEVEL = 1.2  # a reference may differ from what the prior gives by this factor
_LIKELY_GAIN, _FEWEST_OF_DRIVE = 0.03, 4  # the error of a drive's strength, and rows that show it
_CONTACT_GAIN = 2e-3  # of the cost: a step of the contacts that gains less ends their fit


class SurveyProblem(CoefficientProblem):
    observed: SurveyObservation

    def __init__(self, problem: Problem, domain: Domain | None = None, **options: Any) -> None:
        assert isinstance(problem.data, Survey)
        self.survey = problem.data
        super().__init__(problem, domain, **options, many_solves=True)

    def first_experiments(self) -> SurveyExperiments:
        survey, has_background = self.survey, not self.equation.is_homogeneous
        require_closed_circuits(survey, self.nullspace)
        if has_background and survey.is_rescaled:
            raise InputError(
                "with a forcing or boundary values, the reference needs the survey's strengths"
            )
        if not has_background and not survey.strengths.any():
            raise InputError("every strength of the survey is 0")
        contacts = Contacts.first(self.observed.stations, self.equation.diffusion.least)
        transfers = Transfers(self.observed, self.equation, self.problem)
        return SurveyExperiments(self.observed, transfers, contacts)

    def start_from(self, earlier: Solution | Result) -> None:
        super().start_from(earlier)
        if isinstance(earlier, CoefficientSolution):
            values = earlier.at.experiments.contacts.values
        else:
            values = np.array([*(getattr(earlier, "contacts", None) or {}).values()])
        if len(values) == len((contacts := self.experiments.contacts).values):
            experiments = replace(
                self.experiments, contacts=contacts.moved(values - contacts.values)
            )
            self.forward = replace(self.forward, experiments=experiments)

    @cached_property
    def at_prior(self) -> SurveyState:
        """The linearisation at the prior.

        A reference survey fixes the contacts, the baseline and the gains.
        """
        at = self.forward.at(np.zeros(len(self.space.live)))
        if self.survey.before is None:
            return at
        at = _with_fitted_contacts(at, _weighted_reference(self.survey))
        contacts = at.experiments.contacts.fixed()
        has_gains = self.equation.is_homogeneous and self.survey.correlation is None
        gains = _gains_of_drives(self.survey, at.readings) if has_gains else 1.0
        experiments = replace(at.experiments, contacts=contacts, baseline=at.readings, gains=gains)
        return replace(at, forward=replace(at.forward, experiments=experiments))

    def functional(self, alpha: float) -> ReducedFunctional:
        """Return the cost as a function of the coefficient, with the contacts held as at
        the prior.
        """
        forward = self.at_prior.forward
        experiments = replace(forward.experiments, contacts=forward.experiments.contacts.fixed())
        return self.penalty.functional(Misfit(replace(forward, experiments=experiments)), alpha)

    @property
    def fits_contacts(self) -> bool:
        return bool(self.at_prior.experiments.contacts.are_free.any())

    def moves_at_rest(self) -> bool:
        return super().moves_at_rest() or self.fits_contacts

    def described(self, solution: Solution, noise: float | None) -> tuple[Found, Functions]:
        assert isinstance(solution, CoefficientSolution)
        found, functions = super().described(solution, noise)
        stations, fitted = self.survey.stations, solution.at.as_given
        if self.survey.before is not None:
            of_gains = self.survey.changes * (1 - 1 / self.at_prior.experiments.gains)
            fitted = self.survey.before + of_gains + fitted - self.at_prior.as_given
        names = [stations.names[x] for x in np.flatnonzero(stations.widths)]
        contacts = dict(zip(names, solution.at.experiments.contacts.values.tolist(), strict=True))
        assert isinstance(found, FoundCoefficient)
        return replace(found, contacts=contacts or None), functions._replace(fitted=fitted)

    @property
    def reach(self) -> float:
        """The size of the stations' spread, since the domain may reach far beyond them."""
        return float(np.linalg.norm(np.ptp(self.survey.stations.points, axis=0))) or super().reach

    @property
    def jacobian_columns(self) -> int:
        return min(self.survey.count, len(self.survey.stations) ** 2)

    def review(self, settings: Settings) -> None:
        super().review(settings)
        survey, transfers, values = self.survey, self.experiments.transfers, self.observed.values
        unreachable = values - transfers.expanded(transfers.reduced(values))
        noise, size = given_noise(self.problem, settings), self.observed.norm(unreachable)
        if noise and settings.aims_at_noise and size > settings.band[1] * noise:
            raise InputError(
                f"the survey's rows contradict one another by {size:.4g}, so no "
                f"{self.unknown.name} fits them to the noise level {noise:.4g}"
                f"{self.observed.culprits(unreachable)}; correct them, or raise data.sigma"
            )
        factor = 1.0 if survey.before is None else _gain(self.at_prior, _weighted_reference(survey))
        if not 1 / _OTHER_LEVEL < factor < _OTHER_LEVEL:
            cure = f"divide model.diffusion by {factor:.3g}" if factor > 0 else "check its signs"
            raise InputError(
                f"the reference reads {factor:.3g} times what the prior gives, so the change would "
                f"be misjudged by as much; the prior must be the reference's medium, so {cure}"
            )


def require_closed_circuits(survey: Survey, nullspace: NullSpace) -> None:
    for row in np.flatnonzero((survey.rows < 0).any(axis=1))[: nullspace.dimension]:
        raise InputError(
            f"{survey.labels[row]} needs both b and n, since the body is insulated all round: "
            "what enters must leave, and only differences of the state have a value"
        )


def _weighted_reference(survey: Survey) -> np.ndarray:
    return survey.decorrelated(survey.before * survey.scales)


def _gain(at: SurveyState, values: np.ndarray) -> float:
    """Return the factor on the model's readings that fits these values best."""
    return float(values @ at.readings / (at.readings @ at.readings or np.inf)) or 1.0


def _gains_of_drives(survey: Survey, readings: np.ndarray) -> np.ndarray:
    """Return, for each row, the factor by which its drive's reference exceeds these readings."""
    assert survey.before is not None
    drives, given = row_numbers(survey.rows[:, :2]), survey.before * survey.scales
    fits, sizes = (np.bincount(drives, x * readings) for x in (given, readings))
    plain = np.divide(fits, sizes, out=np.ones(len(fits)), where=sizes > 0)
    left = np.bincount(drives, (given - plain[drives] * readings) ** 2)
    spare = np.bincount(drives, ~survey.doubted) - 1
    # A drive with few rows, or with rows that disagree on their gain, keeps one near 1.
    doubt = np.maximum(left / np.maximum(spare, 1), 1e-300) / _LIKELY_GAIN**2
    gains = np.where(spare >= _FEWEST_OF_DRIVE, (fits + doubt) / (sizes + doubt), 1.0)
    return gains.clip(1 / _OTHER_LEVEL, _OTHER_LEVEL)[drives]


def _with_fitted_contacts(start: SurveyState, values: np.ndarray) -> SurveyState:
    """Fit the free contacts to a reference survey, up to a common factor on its readings."""
    reduced = start.experiments.transfers.reduced

    def residual(at: SurveyState) -> np.ndarray:
        return values / _gain(at, values) - at.readings

    def cost(at: SurveyState) -> float:
        return float(np.square(residual(at)).sum()) / 2

    def propose(at: SurveyState, gain: float) -> Proposal[SurveyState]:
        left, rows = reduced(residual(at)), at.contact_derivatives()
        along = reduced(at.readings) / np.linalg.norm(at.readings)
        rows -= np.outer(rows @ along, along)  # the common factor takes this part of any change
        step = ContactStep.of(at.experiments.contacts, rows, left, np.mean(residual(at) ** 2))
        while holding := step.holding(change := step.change(left)):
            step = holding
        decrease = (left @ left - np.square(step.eliminated(left)).sum()) / 2
        is_negligible = decrease < _CONTACT_GAIN * cost(at)
        return Proposal(
            decrease,
            is_negligible,
            lambda x: (at.with_contacts(x * change).at(at.values), x * decrease),
        )

    if not start.experiments.contacts.are_free.any():
        return start
    return gauss_newton(start, cost, propose, most_steps=20).point
