"""After a measure has been found: the few point sources that its Diracs stand for."""

import numpy as np

from adaptivity.parallel import joined

from ..fitting.findings import point_sources_of
from ..fitting.located import Located
from ..fitting.selection import MOST_POINTS, most_sources
from ..fitting.spread import DiracCloud
from ..inversions.base import Solution
from ..results.diracs import FoundPoints
from ..results.result import Result
from ..statement.penalties import Measure
from ..statement.problem import Problem
from ..statement.sensors import Sensors
from ..statement.settings import Settings
from .free_points import FreePoints
from .loop import Stop, refine_until_done

_SETTLING = {1: 0.01, 2: 0.01, 3: 0.05}  # the interval's width from which a refit may end the run
_HEAVY = 0.1  # merged sources with this share of the heaviest's weight are fitted from the start


class Refit:
    """The refit of a run's last Diracs. It is tried early, if the user has set no tolerance."""

    def __init__(self, problem: Problem, settings: Settings, stop: Stop) -> None:
        self._settings, self._stop = settings, stop
        self.applies = (
            settings.refit and problem.time is None and isinstance(problem.penalty, Measure)
        )
        self.may_settle = self.applies and settings.tolerance is None and settings.alpha is None
        self.tolerance = _SETTLING[problem.domain.dim]
        self._last: tuple[Solution, FoundPoints] | None = None

    def of(self, result: Result, solution: Solution) -> FoundPoints:
        if self._last is None or self._last[0] is not solution:
            self._last = solution, _refitted(result, solution, self._settings, self._stop)
        return self._last[1]

    def explains(self, result: Result, solution: Solution) -> bool:
        """Return whether a few points explain the data. If not, it is not tried early again."""
        found = self.of(result, solution)
        self.may_settle = bool(found.point_sources) and found.refit_note is None
        return self.may_settle


def _refitted(result: Result, solution: Solution, settings: Settings, stop: Stop) -> FoundPoints:
    """Return the finding with its point sources, or with the reason why there are none."""
    discrete, sources = solution.discrete, result.sources or ()
    if sources and (discrete.stated.is_general or discrete.stated.model.error):
        return FoundPoints(
            sources, refit_note="none were fitted: that needs an exact, linear model"
        )
    if not sources or (diracs := solution.load.diracs) is None:
        return FoundPoints(sources)
    problem, comm, domain = discrete.problem, discrete.comm, discrete.problem.domain
    cloud = DiracCloud(
        joined(comm, diracs.points.positions), joined(comm, diracs.weights), domain.diameter
    )

    def without_points(why: str | None = None) -> FoundPoints:
        return FoundPoints(
            sources, refit_note=why or f"the optimum is {cloud.shape}, not a few points"
        )

    # From afar, sensors see points that the penalty has moved or spread over their region's rim.
    gathers, of_sensors = cloud.gathers(MOST_POINTS), isinstance(problem.data, Sensors)
    if not (gathers or of_sensors):
        return without_points()
    if (most := most_sources(discrete)) < 1 + discrete.nullspace.dimension:
        return without_points("the data are too few to fix a point source's place and weight")
    if reason := stop():
        return without_points(f"none were fitted, since {reason}")
    places = domain.to_mesh(np.array([x.position for x in sources]))
    heavy = sum(abs(x.weight) >= _HEAVY * abs(sources[0].weight) for x in sources)
    start, sealed = places[: min(heavy, most)], bool(discrete.equation.sealed_leaks)
    study = FreePoints(problem, settings, start, places[: 3 * MOST_POINTS], sealed=sealed)
    outcome = refine_until_done(study, domain, settings, stop)
    if (located := outcome.solution) is None:
        return without_points(f"none were fitted, since {outcome.reason}")
    fit = located.fit
    if len(fit) > 2 and not (gathers and of_sensors) and not cloud.gathers_at(fit.positions):
        return without_points()
    if not located.explains and fit.misfit > settings.band[0] * result.misfit:
        why = f"no {most} points or fewer fit the data as well as the optimum does"
        return without_points(why if gathers else None)
    return FoundPoints(
        sources, point_sources_of(located), fit.misfit, _doubt(located, outcome.reason)
    )


def _doubt(located: Located, obstacle: str | None) -> str | None:
    if obstacle:
        return (
            f"the mesh may move them by {located.shift:.2g} standard deviations, since {obstacle}"
        )
    if located.noise.given is not None and not located.explains:
        return "they fit worse than the noise explains, so their deviations come from the misfit"
    return located.note
