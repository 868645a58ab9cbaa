"""R(u) = alpha ∫ weight d|u|, as in section 5 of the paper."""

from dataclasses import replace

import numpy as np
from firedrake import Function

from adaptivity.parallel import largest, total

from ..discrete.discretisation import Discretisation
from ..errors import warn
from ..fem.load import Load
from ..forward.base import LeastSquares
from ..geometry.ranges import absolute_integrals
from ..geometry.simplices import Simplices
from ..geometry.triangulation import Triangulation
from ..observations.base import observe
from ..optimisers import measure
from ..optimisers.goal import Goal, Minimum
from ..optimisers.normal_solvers import NormalSolvers
from ..quadrature.projection import LEAST_EFFORT
from ..results.diracs import FoundDiracs, PointSource
from ..results.findings import Found
from ..statement.penalties import Measure
from ..statement.problem import Problem
from ..statement.settings import SENSITIVITY, Settings
from ..statement.sources import History, SpaceTime
from ..unknowns.base import UnknownSpace
from ..unknowns.diracs import DiracSpace, merged
from .base import DiscretePenalty, discretise_penalty

_MERGE_RADIUS = 0.02  # of the domain's diameter, by default


@discretise_penalty.register(Measure)
class DiscreteMeasure(DiscretePenalty):
    selects = True

    @property
    def signs(self) -> tuple[float, ...]:
        """The signs that a Dirac may have."""
        return (1.0,) if self.stated.nonnegative else (1.0, -1.0)

    def make_space(self, discrete: Discretisation, degree: int) -> UnknownSpace:
        return DiracSpace(self.support, Simplices(discrete.grid, discrete.dirichlet))

    def norm(self, source: Load, weight: Function) -> float:
        if (diracs := source.diracs) is not None:
            return total(self.comm, np.abs(diracs.weights) * diracs.points.values(weight))
        masses = absolute_integrals(self.support, source.cubics)
        return total(self.comm, masses * self.support.trace(weight).max(axis=1))

    def value(self, norm: float, alpha: float) -> float:
        return alpha * norm

    def minimise(self, solvers: NormalSolvers, alpha: float, goal: Goal) -> Minimum:
        price = np.tile(alpha * self.space.at_vertices(self.weight), len(self.signs))
        functional = self.functional(solvers.model, alpha)
        program = measure.MeasureProgram(functional, solvers, signs=self.signs, price=price)
        return measure.minimise(program, goal)

    def natural_alpha(self, model: LeastSquares) -> float:
        """Return a third of the alpha above which the source is 0."""
        ratios = np.abs(model.zero_gradient) / self.space.at_vertices(self.weight)
        return max(largest(self.comm, ratios), 0.0) / 3

    def finding(self, source: Load) -> Found:
        assert source.diracs is not None
        domain, radius = self.support.grid.domain, self.stated.merge_radius
        radius = _MERGE_RADIUS * domain.diameter if radius is None else radius
        positions, weights = merged(source.diracs, radius)
        places = map(tuple, domain.to_user(positions).tolist())
        return FoundDiracs(tuple(map(PointSource, places, weights.tolist())))

    def review(self, discrete: Discretisation) -> None:
        is_seen = discrete.observed.sees_diracs_in(self.support)
        is_even = getattr(discrete.problem.penalty.weight, "degree", None) == 0
        if not is_seen and not self.support.are_facets and is_even:
            warn(
                "no data lie inside the source's region, so the measure penalty will put every "
                'source on its rim; set weight = "sensitivity" to find deeper ones'
            )


def with_fair_weight(problem: Problem, settings: Settings) -> Problem:
    """Give a measure the sensitivity as its weight, if no data lie in its region.

    Without a weight, the optimum lies on the region's rim. A given alpha refers to the plain norm.
    """
    penalty = problem.penalty
    if not isinstance(penalty, Measure) or penalty.is_weighted or settings.alpha is not None:
        return problem
    if isinstance(problem.source, History | SpaceTime):
        return problem
    grid = Triangulation(problem.domain)
    observed = observe(problem.frozen.data.parts[0], grid, LEAST_EFFORT)
    if penalty.boundary is not None or observed.sees_diracs_in(penalty.place.on(grid)):
        return problem
    return replace(problem, penalty=replace(penalty, weight=SENSITIVITY))
