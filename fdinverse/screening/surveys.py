"""Judge a survey's rows and stations by what the model, linearised at the prior, predicts."""

import warnings
from dataclasses import dataclass

import numpy as np

from adaptivity.parallel import summed

from ..fitting.outliers import spread
from ..inversions.choice import discrete_problem
from ..inversions.survey import SurveyProblem
from ..statement.models import Diffusion, is_at_rest
from ..statement.problem import Problem
from ..statement.survey import ABSENT, Survey
from .kriging import Kriging
from .signs import require_signs

_FEWEST = 12  # rows
_WORK = 2e9  # rows times the squared number of features, which is the cost of one judgement
_CHANGE = 0.3  # of a typical row: what the medium is expected to change
_NONLINEAR = 0.01  # of a row's size: the least error of the linearisation
_GROSS, _OUTLYING = 0.1, 8.0  # a wrong row is off by this share, and by so many typical errors
_MOST_WRONG, _MOST_OF_STATIONS = 0.2, 0.5  # of the rows
_ROUNDS = 25
_SHORTLIST, _TRIED = 3, 16  # the stations that are tried in each round, and the rows of each
# A wrong station is off by this share of a row and so many deviations, in this share of its rows.
_GROSS_OF_STATION, _OUTLYING_OF_STATION, _SHARE_OF_STATION = 0.4, 3.0, 0.4


def screened(problem: Problem, noise: float | None) -> tuple[Survey, tuple[str, ...]]:
    """Return the survey without its wrong rows and stations, and the names of all suspects."""
    survey = problem.data
    assert isinstance(survey, Survey)
    # A relative deviation gives a dead row an enormous weight, so all rows weigh alike here.
    plain = survey.with_values(survey.values, survey.before, np.ones(len(survey.values)))
    discrete = SurveyProblem(problem.with_data(plain))
    with warnings.catch_warnings(action="ignore"):  # the run gives them; only a refusal counts here
        discrete.observed.review(discrete.support, discrete.equation.dirichlet)
    if discrete.equation.is_homogeneous:
        for values, name in ((survey.values, "the survey"), (survey.before, "the reference")):
            if values is not None:
                require_signs(values, discrete.at_prior.as_given, name)
    suspects = list(survey.left_out)
    judged = np.flatnonzero(
        ~survey.doubted & ~_reads_a_contact(survey) & (discrete.at_prior.readings != 0)
    )
    if len(judged) < _FEWEST:
        return survey, tuple(suspects)
    sigmas = (noise or 0.0) / np.sqrt(survey.count) / survey.scales[judged]
    for name, rows in _Rows(survey, discrete, judged, sigmas).wrong():
        suspects.append(name)
        if not survey.keeps(name) and len(unwanted := rows[~survey.protected[rows]]):
            survey = survey.without(unwanted.tolist(), name)
    return survey, tuple(suspects)


def require_model_signs(problem: Problem) -> None:
    """Refuse signs that no values of the parameters would give, and no time."""
    survey, model = problem.data, problem.model
    assert isinstance(survey, Survey) and isinstance(model, Diffusion)
    initial, dim = model.initial.parts if model.initial else [], problem.domain.dim
    if not (is_at_rest(model, model.boundary, dim) and all(x.vanishes(dim) for x in initial)):
        return
    keeps_sign = all((x.factors >= 0).all() for x in survey.schedules.values())
    if (survey.rows[:, [1, 3]] == ABSENT).all() and keeps_sign:
        # By the maximum principle, the state has the sign of the one drive.
        require_signs(survey.values, survey.strengths, "the survey")
    elif problem.time is None and not problem.is_general:
        require_signs(survey.values, discrete_problem(problem).at_prior.as_given, "the survey")


def _reads_a_contact(survey: Survey) -> np.ndarray:
    """Return the rows that read a driven electrode, whose unknown contact may give any value."""
    stations, driven, read = survey.stations, survey.rows[:, :2, None], survey.rows[:, None, 2:]
    is_free = np.append((stations.widths > 0) & np.isnan(stations.contacts), False)
    return ((driven == read) & is_free[driven]).any(axis=(1, 2)) & (survey.before is None)


@dataclass(eq=False)
class _Rows:
    """A survey's rows, each measured by its own size, and large ones on a logarithmic scale.

    The medium multiplies a row rather than adding to it, so the linearisation then reaches far.
    """

    survey: Survey
    discrete: SurveyProblem
    rows: np.ndarray  # those that are judged
    sigmas: np.ndarray

    def __post_init__(self) -> None:
        prior = self.discrete.at_prior
        features, expected = self._responses()[self.rows], prior.readings[self.rows]
        read = expected + prior.residual[self.rows]
        # A row that the prior nearly cancels is as large as a change of the medium can make it.
        reach = np.linalg.norm(features, axis=1) + 1e-300
        sizes = np.hypot(expected, _CHANGE * reach * np.median(np.abs(expected) / reach))
        # The prior may be off by a common factor, which a reference takes out by itself.
        gain = float(np.median(np.abs(read) / sizes) / np.median(np.abs(expected) / sizes))
        gain = gain if gain and self.survey.before is None else 1.0
        self._deviations = np.hypot(self.sigmas / np.hypot(gain * sizes, read), _NONLINEAR)
        changes = np.arcsinh(read / (gain * sizes)) - np.arcsinh(expected / sizes)
        self._values = changes / self._deviations
        features = features / (np.hypot(sizes, expected) * self._deviations)[:, None]
        vectors, values, _ = np.linalg.svd(features, full_matrices=False)
        self._features = [vectors * (values / values[0]) ** power for power in (1, 2)]

    def _responses(self) -> np.ndarray:
        """Return a column for each of the independent changes that the rows see best."""
        prior = self.discrete.at_prior
        space = self.discrete.space
        jacobian = self.discrete.at_prior.jacobian
        values, vectors = np.linalg.eigh(summed(space.comm, jacobian.T / space.masses @ jacobian))
        rank = min(int(np.sum(values > 1e-12 * values[-1])), int((_WORK / len(self.rows)) ** 0.5))
        return prior.experiments.transfers.expanded(vectors[:, -rank:] * np.sqrt(values[-rank:]))

    def wrong(self) -> list[tuple[str, np.ndarray]]:
        """Return the name and the rows of each wrong station or row, the worst first."""
        survey, kept, stations = self.survey, np.arange(len(self.rows)), []
        while (station := self._wrong_station(kept)) is not None:
            stations.append(station)
            kept = kept[~self._touch(kept, [station])]
        rows: list[int] = []
        for _ in range(_ROUNDS):
            errors, is_gross = self._judged(kept)
            worst = is_gross & (errors > errors[is_gross].max(initial=0) / 1.5)
            if not worst.any() or len(rows) > _MOST_WRONG * len(self.rows):
                break
            # A wrong row spoils the predictions of others, so few are taken at a time.
            taken = np.argsort(-errors * worst)[
                : min(worst.sum(), 1 + len(rows) + len(kept) // 200)
            ]
            rows, kept = rows + kept[taken].tolist(), np.delete(kept, taken)
        if len(rows) <= _ROUNDS:
            rows = [x for x in rows if self._judged(np.append(kept, x))[1][-1]]
        found = [
            (survey.stations.titles[x], np.flatnonzero((survey.rows == x).any(axis=1)))
            for x in stations
        ]
        return found + [(survey.name_of(x), np.array([x])) for x in self.rows[rows]]

    def _judged(self, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return by how many deviations the others mispredict each row, and whether it is wrong."""
        scores, errors = self._mispredicted(kept)
        is_large = errors > np.maximum(_GROSS, _OUTLYING * self._deviations[kept])
        return scores, is_large & (scores > _OUTLYING * spread(scores))

    def _mispredicted(self, kept: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's error in deviations of its prediction, and as a share of its size."""
        kriging = Kriging([x[kept] for x in self._features], self._values[kept], 0 * kept, 1.0)
        errors = np.abs(kriging.errors)
        return errors / kriging.deviations, errors * self._deviations[kept]

    def _wrong_station(self, kept: np.ndarray) -> int | None:
        """Return a station whose rows the other stations contradict, and not only a few of them.

        Its rows may agree with one another, so they are all taken out and then tried one by one.
        """
        if not (is_far := np.abs(self._values * self._deviations)[kept] > _GROSS_OF_STATION).any():
            return None
        rows = [self._touch(kept, [x]) for x in range(len(self.survey.stations))]
        shares = np.array([is_far[own].sum() / max(own.sum(), 1) for own in rows])
        best, station = _SHARE_OF_STATION, None
        for candidate in np.argsort(-shares)[:_SHORTLIST].tolist():
            own, others = kept[rows[candidate]], kept[~rows[candidate]]
            if (
                shares[candidate] <= best
                or len(own) < 4
                or len(others) < max(_FEWEST, _MOST_OF_STATIONS * len(self.rows))
            ):
                continue
            tried = own[np.linspace(0, len(own) - 1, min(len(own), _TRIED)).astype(int)]
            scores, errors = np.array([self._mispredicted(np.append(others, x)) for x in tried])[
                :, :, -1
            ].T
            verdicts = (scores > _OUTLYING_OF_STATION) & (errors > _GROSS_OF_STATION)
            if (share := float(np.mean(verdicts))) > best:
                best, station = share, candidate
        return station

    def _touch(self, kept: np.ndarray, stations: list[int]) -> np.ndarray:
        return np.any(np.isin(self.survey.rows[self.rows[kept]], stations), axis=1)
