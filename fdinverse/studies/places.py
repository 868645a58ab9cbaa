"""Trials that fit a few point sources in time, as few as the data need."""

from typing import Any

import numpy as np

from ..fitting.findings import place_of
from ..fitting.noise import Noise
from ..fitting.places import PlaceFitter, Places
from ..inversions.base import Solution
from ..inversions.transient.places import PlacesProblem
from ..quadrature.projection import Effort
from ..results.certificate import Assessment
from ..results.diracs import FittedSource
from ..results.findings import Finding, Found
from ..results.histories import FoundPlaces
from ..statement.problem import given_noise
from .trial import Trial
from .trials import TrialRunner

MOST_PLACES = 8
_LEAST_NOISE = 1e-3  # of the data, since further sources would else fit the mesh's error
_CLEAR = 0.3  # of the misfit: with a larger error of the mesh, no source is added
_VAGUE = 0.1  # of the domain: over so large a deviation, a fit is far from linear


class PlaceTrials(TrialRunner):
    discretised = PlacesProblem
    _fit: Places | None = None
    _fitter: PlaceFitter | None = None

    def findings(
        self, found: Found, solution: Solution, assessment: Assessment
    ) -> tuple[Finding, ...]:
        fit, fitter = self._fit, self._fitter
        assert fit is not None and fitter is not None
        discrete, noise = fitter.discrete, fitter.noise
        dim, rows = discrete.grid.dim, discrete.to_weights(fit.positions)
        covariance, sources = noise.deviation(fit.misfit, fit.unknowns) ** 2 * fit.inverse, []
        for index, (position, row) in enumerate(zip(fit.positions, rows, strict=True)):
            own = slice(dim * index, dim * (index + 1))
            factors = np.outer(np.arange(len(fit)) == index, row)
            along = np.append(np.zeros(dim * len(fit)), factors.ravel()[fit.is_free])
            place = place_of(position, covariance[own, own], discrete.grid.domain)
            weight = float(row @ fit.factors[index])
            error = float(np.sqrt(along @ covariance @ along))
            sources.append(FittedSource(**place, weight=weight, weight_error=error))
        note = None
        if noise.given is not None and not noise.explains(fit.misfit, fit.unknowns):
            note = (
                "they fit worse than the noise explains, so their deviations come from the misfit"
            )
        if (
            covariance.diagonal()[: dim * len(fit)].max(initial=0)
            > (_VAGUE * discrete.grid.domain.extent) ** 2
        ):
            note = "the data do not fix every place, so the deviations are only a hint"
        return (FoundPlaces(tuple(sources), note),)

    def _resting(self) -> Solution:
        discrete: Any = self.discrete
        if self._fitter is None or self._fitter.simulation is not discrete.simulation:
            self._fitter = PlaceFitter(discrete, self._noise(discrete))
        fitter, last = self._fitter, self._fit
        fit = fitter.best(np.empty((0, discrete.grid.dim)) if last is None else last.positions)
        # A coarser mesh may have led one source astray, so the search for it starts anew.
        if len(fit) <= 1 and not fitter.noise.explains(fit.misfit, fit.unknowns):
            fresh = fitter.with_another(fitter.best(fit.positions[:0]))
            fit = min(fit, fresh, key=lambda x: x.misfit)
        return self._solution(fit)

    def _tried(self, alpha: float | None, effort: Effort | None = None) -> Trial:
        """Add and drop sources, once the mesh's error is too small to pass for one."""
        trial = super()._tried(alpha, effort)
        fit, fitter = self._fit, self._fitter
        assert fit is not None and fitter is not None
        if trial.assessment.certificate.state_error > _CLEAR * fit.misfit:
            return trial
        if (selected := self._selected(fitter, fit)) is fit:
            return trial
        self._fit = selected
        return super()._tried(alpha, effort)

    def _selected(self, fitter: PlaceFitter, fit: Places) -> Places:
        def needs(fit: Places, smaller: Places) -> bool:
            added = max(fit.unknowns, smaller.unknowns + fit.positions.shape[1] + 1)
            return len(fit) > len(smaller) and fitter.noise.needs(
                fit.misfit, added, smaller.misfit, smaller.unknowns
            )

        while len(fit) < MOST_PLACES and not fitter.noise.explains(fit.misfit, fit.unknowns):
            self._poll()
            if not needs(larger := fitter.with_another(fit), fit):
                break
            fit = larger
        while len(fit):
            smaller = min(
                (fitter.best(np.delete(fit.positions, x, axis=0)) for x in range(len(fit))),
                key=lambda x: x.misfit,
            )
            if needs(fit, smaller):
                break
            fit = smaller
        return fit

    def _solution(self, fit: Places) -> Solution:
        """Return the solution of a fit, whose strongest source comes first."""
        assert self._fitter is not None
        discrete = self._fitter.discrete
        weights = np.abs((discrete.to_weights(fit.positions) * fit.factors).sum(axis=1))
        self._fit = fit = self._fitter.at(
            fit.positions[np.argsort(-weights, kind="stable")], fit.alpha
        )
        return discrete.solution_of(
            discrete.run_of(fit.positions, fit.factors), None, float(weights.sum())
        )

    def _noise(self, discrete: PlacesProblem) -> Noise:
        problem, settings = discrete.stated, self._rule.settings
        return Noise(
            given=given_noise(problem, settings),
            floor=_LEAST_NOISE * discrete.at_prior.misfit or 1e-150,
            count=problem.data.independent,
            levels=0,
            of_readings=bool(problem.data.count),
            slack=settings.band[0],
        )
