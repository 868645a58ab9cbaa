"""The interval of one solution: solve again in cubics, and choose the proof and dual variable."""

from dataclasses import replace
from functools import cache, cached_property, partial
from typing import NamedTuple

import numpy as np

from ..inversions.base import Solution
from ..results.certificate import Assessment
from .applicability import ENRICHED, Verdict, applies
from .duals.choice import dual_of
from .enclosures.readings import SKETCHED
from .enclosures.series import FacingSides
from .exact_state import ExactState
from .interval import Interval
from .series_state import SeriesState

_MOST_IN_3D = 12  # sensors that see Diracs: the poles of more cost far more than the run
_NOISY = 0.3  # once the data's oscillation is this share of the width, the whole residual is tried


class LooseProof(NamedTuple):
    """A proof that may be far too wide, with what is assumed if an estimate replaces it."""

    assumption: str
    needs_resolution: bool = False  # whether it closes fast, but only once the mesh is fine enough
    at_points: bool = False  # whether it needs refinement towards points and corners
    order: float = 2.0  # the power of the mean cell's size with which it narrows
    is_too_dear: bool = False  # whether it is not even tried by default


LAYERS = LooseProof(
    "the errors are estimated: their proof would need cells finer than the flow's layers", True
)
POINTS = LooseProof(
    "the errors are estimated: their proof would need too many cells at points, corners or layers",
    needs_resolution=True,
    at_points=True,
)
MANY_POLES = LooseProof(POINTS.assumption, is_too_dear=True)
VARYING = LooseProof(
    "the errors are estimated: their proof would need too many cells where a coefficient varies",
    needs_resolution=True,
)
RIMS = "the errors are estimated: their proof would need too many cells at the rim"
ANISOTROPIC = LooseProof(
    "the errors are estimated: their proof is too wide for so anisotropic a diffusion"
)


class Gap:
    """A solution's cubic state and adjoint, which give a certificate with or without proof."""

    def __init__(self, solution: Solution) -> None:
        self.solution = solution
        self.discrete = solution.discrete
        self.dual = dual_of(solution.penalty, solution.discrete)
        system, observed = self.discrete.enriched, self.discrete.observed
        has_no_series = solution.load.diracs or self.discrete.problem.model.error
        self._sides = None if has_no_series else FacingSides.of(self.discrete)
        # Beside a series, the cubic solutions do little more than steer the refinement.
        self.has_series = is_rough = bool(self._sides) and not self.discrete.equation.prior
        self.response = system.response(solution.load, rough=is_rough)
        self.adjoint = system.response(observed.load(solution.residual), True, is_rough)

    @cached_property
    def loose_proof(self) -> LooseProof | None:
        """Why this problem's proof may be far too wide, if it may."""
        equation, observed = self.discrete.equation, self.discrete.observed
        if not equation.is_coercive or self.has_series:
            return None
        if observed.loose_proof:
            return LooseProof(observed.loose_proof)
        sensors, diracs = observed.gain == np.inf, self.solution.load.diracs is not None
        prover = self._verdict.prover if sensors or diracs else None
        if prover and prover.has_points and ((sensors and diracs) or not prover.has_duality):
            is_many = len(observed.ones) > _MOST_IN_3D and self.discrete.grid.dim == 3
            return MANY_POLES if sensors and diracs and is_many else POINTS
        if not equation.has_constant_coefficients and equation.transport is None:
            if sensors or diracs:
                return POINTS
            variation = (prover := self._verdict.prover) and prover.variation
            if not (variation and variation.is_smooth):
                return VARYING
        if self.discrete.grid.domain.geometry is not None and self._verdict.has_rims:
            dim = self.discrete.grid.dim  # only the cells at the rim must shrink
            return LooseProof(RIMS, order=2 * dim / (dim - 1))
        if equation.transport is not None:
            return LAYERS
        return None if equation.diffusion.excess is None else ANISOTROPIC

    def assess(self, prove: bool, instead: str = ENRICHED, sketch: bool = False) -> Assessment:
        """Return the interval. If no proof is asked for, it names `instead` as its assumption.

        With `sketch`, the dearest part of a proof is estimated, and the whole is `postponed`.
        """
        solution, asks = self.solution, prove or not self.discrete.equation.is_coercive
        prover, obstacle = self._verdict if asks else Verdict(None, instead)
        if prover and self._sides:
            state: ExactState = SeriesState(solution, self.response, prover, self._sides)
        else:
            state = ExactState(solution, self.response, prover)

        @cache
        def interval(whole: bool) -> Interval:
            load = self.discrete.observed.load(solution.residual, whole)
            return Interval(solution, self.dual, state, state.adjoint(load, self.adjoint), whole)

        def assessed(sketch: bool) -> Assessment:
            state.sketches, assumptions = sketch, {obstacle} if obstacle else set()
            found = interval(False).assessment(assumptions)
            if found.terms["data"] > _NOISY * found.certificate.width:
                options = found, interval(True).assessment(assumptions)
                found = min(options, key=lambda x: x.certificate.width)
            is_whole = SKETCHED not in found.certificate.assumptions
            return found if is_whole else replace(found, postponed=partial(assessed, False))

        return assessed(sketch)

    @cached_property
    def _verdict(self) -> Verdict:
        return applies(self.discrete, self.dual.has_exact_weight)
