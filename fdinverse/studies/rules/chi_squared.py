"""The alpha at which the residuals are as large as the readings' sigma says: chi² = 1.

That aim alone is unsafe. In half of all draws the noise is larger than expected, and no alpha
reaches it. So we estimate this draw's own sum of squares from the fit that predicts best: its
misfit, and what its degrees of freedom have taken away. docs/fit.md derives the aim.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri

from ...errors import InputError, NotConverged
from ...statement.settings import Settings
from ..trial import Trial, Trials
from .base import Rule, too_small_noise
from .ladder import LEAST_SPARE, MOST_STEPS, TOO_SMALL, Ladder, Score

_PRICE = 3.0  # of a degree of freedom; 2 would predict best on average, but it often overfits
_CHANCE = 1e-3  # that the stated noise leaves a misfit which counts as unexplained
_GROWTH, _SETTLED = 2.5, 0.1  # a floor is real if so many times the vertices lower it by less
_SLACK, _MOST_REFINEMENTS = 0.3, 10  # of what the fit has followed: how nearly the aim is met
_HALVINGS = 7  # of a step, which leave 1% of alpha
_FAR_BELOW = 4  # steps
_SURE_GROWTH = 2.0  # of the vertices; a smaller step changes little even on a poor mesh
_OF_CORRELATED = 0.1  # of the squared misfit: the least that a fit has followed of errors in curves
_MESH_ERRORS = 4.0  # for each degree of freedom: the errors against which the mesh is measured


class _Search(NamedTuple):
    """What the last search for alpha found. Misfits are squared."""

    alpha: float  # of the fit that predicts best, ...
    freedom: float
    misfit: float
    rise: float  # ... and what the rule adds to its misfit


class ChiSquared(Rule):
    noise: float

    def __init__(self, settings: Settings, alpha: float | None, noise: float, count: float) -> None:
        super().__init__(settings, alpha)
        self.noise, self._count, self._variance = noise, count, noise**2 / count
        self._search: _Search | None = None
        self._last: tuple[int, float, float] | None = None  # the vertices, misfit and cost
        self._is_settled = False  # whether the last refinement has hardly changed the fit
        self._floors: list[tuple[int, float]] = []  # each mesh's vertices and unexplained excess
        self._unexplained: Score | None = None  # a misfit that a finer mesh may yet lower

    def choose(self, trials: Trials) -> Trial:
        self._is_settled = False
        if not self._still_holds(trials):
            self.alpha = self._searched(trials)
        trial = trials.assessed(self.alpha)
        self._last = (
            trial.solution.discrete.grid.domain.vertices,
            trial.solution.misfit,
            trial.solution.cost,
        )
        return trial

    def keeps(self, trial: Trial) -> bool:
        return self._unexplained is None

    def shortfall(self, trial: Trial) -> float:
        """Require the mesh to move the fit by less than the noise does, in the fit's directions.

        The certificate may show that. Or else refining has shown it, and the certificate need only
        meet the paper's conditions for the whole noise.
        """
        errors = self._count
        if self._search and trial.solution.alpha and not self._is_settled:
            errors = min(errors, _MESH_ERRORS * max(self._search.freedom, 1.0))
        shortfall = self.against_noise(trial, np.sqrt(errors * self._variance))
        return shortfall if self.keeps(trial) else max(shortfall, 10.0)

    def missing(self, trial: Trial) -> str:
        if (floor := self._unexplained) is None:
            return super().missing(trial)
        culprits = trial.solution.discrete.culprits(floor.residual)
        return f"the misfit is still {self._excess(floor) ** 0.5:.3g} times the noise{culprits}"

    def _still_holds(self, trials: Trials) -> bool:
        """Return whether the last alpha meets the aim on this mesh too, which saves a search."""
        if not (self.alpha and self._search and self._last) or self._unexplained:
            return False
        (vertices, misfit, cost), rise = self._last, self._search.rise
        solution = trials.optimum(self.alpha).solution
        change = max(abs(solution.misfit**2 - misfit**2), 2 * abs(solution.cost - cost))
        if change < _SLACK * rise:
            self._is_settled = trials.discrete.grid.domain.vertices >= _SURE_GROWTH * vertices
            return True
        if abs(solution.misfit**2 - self._search.misfit - rise) > rise:
            return False
        return (
            abs(solution.misfit**2 - trials.optimum(self._search.alpha).solution.misfit ** 2 - rise)
            < _SLACK * rise
        )

    def _searched(self, trials: Trials) -> float | None:
        """Return the alpha for this mesh, or None if the source at rest fits well enough."""
        discrete, natural = trials.discrete, trials.discrete.natural_alpha()
        if discrete.fits_at_rest(self.noise):
            self._unexplained = None
            return None
        start = self._search.alpha if self._search else self.alpha
        ladder = Ladder(
            trials, start or discrete.alpha_towards(self.noise, natural), natural, not start
        )
        step, best, variance = self._best_predictor(ladder)
        if discrete.penalty.selects and self._floor(ladder) is not None:
            # The misfit may rise so steeply that two steps miss all the good fits between them.
            _score_around(ladder, self.noise)
            step, best, variance = self._best_predictor(ladder)
        self._judge_floor(trials, ladder)
        # This much of the squared errors went into the fit, by the sum of h (2 - h) over its modes.
        followed = variance * best.freedom * max(1.5 - 0.5 * best.freedom / self._count, 1.0)
        if discrete.penalty.selects:
            # A fit that picks its own unknowns picks those that the noise favours.
            price = max(_PRICE, float(np.log(self._count)))
            step, best = _best_between(ladder, price, variance)
            followed = variance * best.freedom * price / 2
        # That misfit may hold a bias too, so we go little beyond what noise is likely to give.
        likely = variance * (self._count + np.sqrt(2 * self._count))
        rise = float(np.clip(likely - best.misfit**2, followed / 2, followed))
        rise = max(rise, _OF_CORRELATED * best.misfit**2 * best.is_correlated)
        self._search = _Search(ladder.alpha(step), best.freedom, best.misfit**2, rise)
        aim = best.misfit**2 + rise
        return (
            None if discrete.fits_at_rest(aim**0.5) else _alpha_at(ladder, step, aim, _SLACK * rise)
        )

    def _best_predictor(self, ladder: Ladder) -> tuple[float, Score, float]:
        """Return the step with the least misfit and price of freedom, and the errors' variance."""
        while True:
            if not (scores := ladder.distinct(self._variance)):
                if len(ladder.scores) >= MOST_STEPS:
                    raise InputError("no alpha gives a source that fits the data; give alpha")
                ladder.score(len(ladder.scores) * (-1) ** len(ladder.scores))
                continue
            floor = self._floor(ladder)
            variance = self._variance * (1.0 if floor is None else self._excess(floor))
            best = min(
                scores, key=lambda x: scores[x].misfit ** 2 + _PRICE * variance * scores[x].freedom
            )
            lowest, highest = min(ladder.scores), max(ladder.scores)
            # A misfit that the noise does not explain may be a plateau, so we look further.
            patience = 1 if floor is None and self._is_explained(scores[best]) else 4
            has_room = (last := ladder.scores[lowest]) and last.spare > 0.01 * self._count
            if best - lowest < patience and has_room and lowest > -MOST_STEPS:
                ladder.score(lowest - 1)
            elif best == highest < MOST_STEPS and scores[best].freedom > 0.1:
                ladder.score(highest + 1)
            else:
                return best, scores[best], variance

    def _floor(self, ladder: Ladder) -> Score | None:
        """Return the fit that shows more noise than is stated, if there is one."""
        scores = ladder.distinct(self._variance).values()
        best = min(scores, key=lambda x: x.misfit / x.spare)
        if best.spare < LEAST_SPARE:  # too few errors are left, unless no fit comes near the data
            best = min(scores, key=lambda x: x.misfit)
        return None if self._is_explained(best) else best

    def _judge_floor(self, trials: Trials, ladder: Ladder) -> None:
        """Refuse a sigma that is far too small, once finer meshes no longer lower the misfit."""
        self._unexplained, discrete = self._floor(ladder), trials.discrete
        if (floor := self._unexplained) is None:
            return
        vertices, excess = discrete.grid.domain.vertices, self._excess(floor)
        coarser = [x for count, x in self._floors if _GROWTH * count <= vertices]
        self._floors.append((vertices, excess))
        is_settled = bool(coarser) and coarser[-1] - excess < _SETTLED * excess
        if is_settled and excess > TOO_SMALL**2:
            ladder.score(min(ladder.scores) - _FAR_BELOW)  # its residual shows the culprits best
            best = min(filter(None, ladder.scores.values()), key=lambda x: x.misfit)
            raise too_small_noise(discrete, self.noise, floor.misfit, best.residual, excess**0.5)
        if is_settled:
            self._unexplained = None

    def _excess(self, score: Score) -> float:
        """Return the variance that a fit's residuals show, over the stated one."""
        return score.misfit**2 / max(score.spare, 1.0) / self._variance

    def _is_explained(self, score: Score) -> bool:
        return bool(score.misfit**2 <= self._variance * chdtri(max(score.spare, 1.0), _CHANCE))


def _score_around(ladder: Ladder, misfit: float) -> None:
    """Add fits near the alpha at which the misfit passes this one, if any step lies below it."""
    if below := [step for step, x in ladder.scores.items() if x and x.misfit < misfit]:
        step = max(below)
        for width in 0.5 ** np.arange(1, _HALVINGS + 1):
            if (score := ladder.score(step + width)) and score.misfit < misfit:
                step += width


def _best_between(ladder: Ladder, price: float, variance: float) -> tuple[float, Score]:
    """Return the least misfit and price of freedom, also between the steps, where it has a kink."""

    def risk(step: float) -> float:
        score = ladder.score(step)
        return score.misfit**2 / variance + price * score.freedom if score else np.inf

    best = min(ladder.distinct(variance), key=risk)
    for width in (1.0, *0.5 ** np.arange(1, _HALVINGS + 1)):
        best = min(best, best + width, key=risk)
    score = ladder.score(best)
    assert score is not None
    return best, score


def _alpha_at(ladder: Ladder, step: float, aim: float, slack: float) -> float:
    """Return an alpha whose squared misfit is within `slack` of the aim, from a better step."""
    while (above := ladder.score(step + 1)) and above.misfit**2 < aim and step < MOST_STEPS:
        step += 1
    if (below := ladder.score(step)) is None or above is None or above.misfit**2 < aim:
        return ladder.alpha(step)
    low, high = (ladder.alpha(step), below.misfit**2), (ladder.alpha(step + 1), above.misfit**2)
    # Above its floor the squared misfit grows about as alpha does, but a ball's has a kink.
    for least in (0.0, *[0.35] * _MOST_REFINEMENTS):
        share = np.clip((aim - low[1]) / max(high[1] - low[1], 1e-300), least, 1 - least)
        alpha = float(low[0] + share * (high[0] - low[0]))
        try:
            square = ladder.trials.optimum(alpha).solution.misfit ** 2
        except NotConverged:  # near the end of double precision, where the larger alpha is safer
            return high[0]
        if abs(square - aim) <= slack:
            break
        low, high = ((alpha, square), high) if square < aim else (low, (alpha, square))
    return alpha
