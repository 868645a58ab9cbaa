"""A run for dipoles. It has no alpha, and its interval is an estimate."""

from dataclasses import replace
from typing import Any

import numpy as np

from adaptivity.parallel import anywhere

from ..discrete.discretisation import Discretisation
from ..discrete.review import review_model
from ..errors import InputError, warn
from ..fem.bound import Bound
from ..fitting.findings import dipoles_of
from ..fitting.located import Located
from ..fitting.outliers import outlying
from ..fitting.selection import most_sources
from ..geometry.points import distances_to
from ..geometry.simplices import Simplices
from ..printing import counted
from ..results.certificate import Certificate
from ..results.diracs import FoundDipoles
from ..results.result import Result, chi_squared
from ..results.snapshot import Functions
from ..statement.data import Data
from ..statement.dipoles import Dipoles
from ..statement.problem import Problem
from ..statement.sensors import Sensors
from ..statement.settings import AUTO, Settings
from .free_points import FreePoints
from .journal import Journal
from .loop import refine_until_done

_LOCAL = "the fit is not convex: as many dipoles elsewhere might fit better"
_ESTIMATED = "the mesh's error is estimated, by what cubic elements and the curved sides change"
_MOST_WRONG = 0.2  # of the readings


class DipoleRun:
    """The fit of dipoles to the readings of one instant."""

    def __init__(self, problem: Problem, settings: Settings) -> None:
        self.problem, self.settings = problem, settings

    def reviewed(self) -> Discretisation:
        """Return the problem on its first mesh, having refused what cannot be asked of it."""
        review_dipoles(discrete := Discretisation(self.problem), self.settings)
        return discrete

    def conclude(self, journal: Journal) -> Result:
        """Fit the dipoles. What stands out from their fit is left out, and the fit repeated."""
        self.reviewed()
        result, data = self._fitted(journal), self.problem.data
        rest = self.without([x for x in result.suspects or () if not data.keeps(x)])
        if not 0 < data.count - rest.count <= _MOST_WRONG * data.count or journal.stop():
            return result
        again = type(self)(self.problem.with_data(rest), self.settings)._fitted(journal)
        return replace(again, suspects=(*(result.suspects or ()), *(again.suspects or ())))

    def without(self, suspects: list[str]) -> Data:
        data = self.problem.data
        names = [*map(data.name_of, range(data.count))] if suspects else []
        return data.without([*map(names.index, suspects)]) if suspects else data

    def study(self, *arguments: Any, **more: Any) -> FreePoints:
        return FreePoints(self.problem, *arguments, **more)

    def described(self, located: Any) -> tuple[FoundDipoles, Functions, tuple[str, ...] | None]:
        """Return the finding, its functions, and the names of the readings that stand out."""
        responses, fit, data = located.responses, located.fit, self.problem.data
        discrete, observed = responses.discrete, responses.discrete.observed
        state = discrete.levelled(responses.state(fit.positions, fit.strengths))
        residual, fitted = observed.unflat(fit.residual), discrete.fitted(state)
        doubted = (
            outlying(residual, located.noise.size / np.sqrt(data.count)) if data.count else None
        )
        if fitted is not None:  # the readings in the fit also get the mesh's correction
            corrected: Any = observed.as_given(observed.values - residual)
            fitted[data.used] = corrected[data.used] if corrected.ndim > 1 else corrected
        functions = Functions(responses.on_linears(fit.positions, fit.strengths), state, fitted)
        suspects = None if doubted is None else tuple(map(data.name_of, doubted))
        return FoundDipoles(dipoles_of(located)), functions, suspects

    def culprits(self, located: Located) -> str:
        observed = located.responses.discrete.observed
        return observed.culprits(observed.unflat(located.fit.residual))

    def _fitted(self, journal: Journal) -> Result:
        def record(located: Located) -> None:
            journal.record(self._result(located), located.fit.iterations)

        problem, settings = self.problem, self.settings
        domain, count = journal.first_domain(problem, settings), _stated(problem).count
        nowhere = np.empty((0, domain.dim))
        study = self.study(settings, nowhere, nowhere, count, settings.tolerance, record=record)
        outcome = refine_until_done(study, domain, settings, journal.stop)
        located, reason, result = outcome.last(), outcome.reason, journal.ended(outcome)
        if reason:
            reason += (
                f", and the mesh may move the dipoles by {located.shift:.2g} standard deviations"
            )
        note, noise = self._doubt(located), located.noise
        is_poor = noise.given is not None and result.misfit > settings.band[1] * noise.size
        if is_poor and not located.explains and count is None and reason is None:
            reason, note = note, None
        return result.ended(reason).with_found(replace(result.findings[0], refit_note=note))

    def _result(self, located: Located) -> Result:
        responses = located.responses
        fit = located.fit
        noise = located.noise
        data = self.problem.data
        grid, change = responses.discrete.grid, responses.norm(located.error.change)
        lower, upper = (max(fit.misfit + x, 0.0) ** 2 / 2 for x in (-change, change))
        shares = Bound.sum(grid.comm, located.error.energies).scaled_to(upper - lower)
        found, functions, suspects = self.described(located)
        return Result(
            penalty=Dipoles.name,
            alpha=None,
            cost=fit.misfit**2 / 2,
            misfit=fit.misfit,
            source_norm=float(np.linalg.norm(fit.strengths, axis=1).sum()),
            vertices=grid.domain.vertices,
            degree=2,
            certificate=Certificate(
                lower=lower, upper=upper, state_error=change, assumptions=(_LOCAL, _ESTIMATED)
            ),
            noise=noise.given,
            sigma=data.deviation(located.deviation if data.count and not noise.given else None),
            chi2=chi_squared(fit.misfit, noise.given),
            suspects=suspects,
            findings=(found,),
            functions=functions._replace(maps={"indicators": grid.cell_function(shares.cells)}),
            problem=self.problem,
        )

    def _doubt(self, located: Located) -> str | None:
        if (level := located.noise.given) is None or located.explains:
            return located.note
        return (
            f"the dipoles leave a misfit of {located.fit.misfit / level:.3g} times the noise level"
            f"{self.culprits(located)}; check the noise, the readings and the model. Their "
            "deviations come from that misfit"
        )


def _stated(problem: Problem) -> Dipoles:
    assert isinstance(problem.sought, Dipoles)
    return problem.sought


def review_dipoles(discrete: Discretisation, settings: Settings) -> None:
    """Refuse what cannot be asked of dipoles, and warn of what is doubtful."""
    problem, support, observed = discrete.problem, discrete.support, discrete.observed
    if discrete.grid.dim == 1:
        raise InputError("dipoles need a domain in 2D or 3D")
    if settings.alpha is not None or settings.rule == "l-curve":
        raise InputError("dipoles have no alpha and no rule for it; give source.count, or neither")
    is_inside = not (problem.data.count or observed.simplices.are_facets)
    if is_inside and anywhere(discrete.comm, observed.simplices.mask & support.mask):
        raise InputError(
            "a dipole's state has no finite misfit around it; observe the field on a boundary or "
            "in a region without dipoles, or give it as sensors"
        )
    if discrete.nullspace.demand:
        raise InputError(
            "dipoles add nothing to the total, so with Neumann conditions all round the fluxes and "
            "the forcing must add up to 0"
        )
    if settings.degree not in (AUTO, 2):
        warn("the degree has no effect on dipoles: they are fitted at 2, and corrected by cubics")
    fixed = Simplices(discrete.grid, discrete.equation.dirichlet)
    data, near = problem.data, 0.01 * problem.domain.extent
    if isinstance(data, Sensors) and distances_to(fixed, data.points).max() < near:
        raise InputError(
            "no dipole changes the data, since they lie on Dirichlet sides; "
            "for a head, add [[boundary]] with neumann = 0"
        )
    review_model(discrete)
    if ((count := _stated(problem).count) or 1) > most_sources(discrete):
        dipoles, cure = counted(count or 1, "dipole"), ", or lower count" * bool(count)
        raise InputError(
            f"{data.count} readings cannot fix {dipoles} of {2 * discrete.grid.dim} "
            f"unknowns each; give more readings{cure}"
        )
