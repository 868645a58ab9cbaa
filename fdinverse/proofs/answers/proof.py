"""The bound that a multiplier proves: eq. (20) of docs/certificate.md."""

from dataclasses import replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from adaptivity.parallel import anywhere, largest, total

from ...fem.bound import Bound
from ...fem.load import Load
from ...geometry.ranges import maxima, positive_integrals
from .. import margins
from ..applicability import ENRICHED, Verdict, applies
from ..enclosures.drifted import Drifted
from ..enclosures.enclosure import Enclosure
from ..enclosures.pairing import ROUNDING, paired, total_variation
from ..enclosures.radial import Cubics
from ..model_error import CURVED, DIRICHLET, VARYING
from ..slivers import data_off_domain
from .admissible import Admissible
from .at_rims import has_known_bounds, lost_on_slivers
from .functional import Functional
from .search import Extreme


class Proved(NamedTuple):
    """The inequality functional >= value - violation · the mass of x on the watched simplices."""

    value: float
    loss: Bound  # what the mesh takes off the value
    violation: Bound  # may be negative


class Proof:
    def __init__(self, admissible: Admissible, prove: bool) -> None:
        self.admissible, self.discrete = admissible, admissible.discrete
        self.support, self.comm = self.discrete.support, self.discrete.comm
        self.prover, self._obstacle = (
            applies(self.discrete, fits_slivers=has_known_bounds)
            if prove
            else Verdict(None, ENRICHED)
        )
        self.rims = self.prover.rims if self.prover else None

    @cached_property
    def assumptions(self) -> frozenset[str]:
        """The assumptions that every bound shares."""
        found = margins.sampled(self.discrete) | self.discrete.observed.assumptions
        found |= self.admissible.limits.assumptions | (
            {self._obstacle} if self._obstacle else set()
        )
        return frozenset(found | self.model_assumptions)

    @cached_property
    def model_assumptions(self) -> set[str]:
        """The assumptions that arise where the mesh's equation is not the user's."""
        equation, lifting = self.discrete.equation, self.discrete.enriched.elements.lifting
        prover = self.prover
        reasons = {
            CURVED: self.discrete.grid.domain.geometry is not None and self.rims is None,
            VARYING: not (equation.has_constant_coefficients or (prover and prover.variation)),
            DIRICHLET: not lifting.exact and lifting.gaps is None,
        }
        return {reason for reason, holds in reasons.items() if holds}

    def of(
        self, functional: Functional, extreme: Extreme, watched: np.ndarray, masses: np.ndarray
    ) -> Proved:
        """Return what an extreme source's multiplier proves.

        Its `masses` only steer the refinement.
        """
        admissible, support, comm = self.admissible, self.support, self.comm
        load = admissible.load(functional, extreme.multiplier)
        adjoint = Enclosure.solving(self.discrete.enriched, load, self.prover, adjoint=True)
        adjoint.beyond = functional.beyond
        field, smooth = self._field(adjoint)
        band, signs = functional.band, admissible.signs[:, None]
        cubics, spread = field.polynomials - extreme.shift, (band.above - band.below) / 2

        # ∫ d base, then the least of ∫ d signs x on the simplices with a cap.
        middle, doubts = cubics + band.below + spread, spread.mean(axis=1) + field.mean
        values = support.integrals(middle, admissible.base)
        losses = support.volumes * doubts * np.abs(admissible.base).max(axis=1)
        worst, caps = signs * middle - spread, np.where(admissible.open, 0.0, admissible.caps)
        falls = caps * (
            positive_integrals(support, -worst * (caps > 0)[:, None]) + support.volumes * field.mean
        )
        slack = np.maximum(masses * (signs * middle).mean(axis=1) + falls, 0)
        # The slivers count twice: in the integral, and in the mass of the bound that x starts from.
        spill = lost_on_slivers(functional, support, self.rims) * (2 * admissible.height)
        if admissible.height:
            spill += smooth.l1(support) * admissible.height
        known, error = self._known(adjoint, extreme)
        rounding = ROUNDING * total(comm, np.abs(values) + falls)
        value = known + total(comm, values - losses - falls) - (spill + error).value - rounding
        loss = Bound.sum(comm, support.by_cell(losses + slack)) + spill + error

        beyond = np.where(admissible.signs > 0, field.below, field.above)
        return Proved(
            value,
            loss.assuming(*functional.assumptions),
            self._violation(worst, beyond, watched, smooth),
        )

    def _field(self, adjoint: Enclosure) -> tuple[Cubics, Drifted]:
        """Return the adjoint on the support, but for the error of the enclosure that
        is returned.
        """
        if split := adjoint.split:
            near = split.field.on(self.support)
            cubics = near.polynomials + self.support.restrict(split.rest.polynomials)
            return near._replace(polynomials=cubics), Drifted(adjoint, split.rest)
        return Cubics(
            self.support.restrict(adjoint.polynomials), *np.zeros((5, len(self.support)))
        ), Drifted(adjoint)

    def _violation(
        self, worst: np.ndarray, beyond: np.ndarray, watched: np.ndarray, smooth: Drifted
    ) -> Bound:
        """Return the most by which d signs falls below 0 on the watched simplices."""
        support, comm = self.support, self.comm
        if not anywhere(comm, watched):
            return Bound.zero(support.grid.size)
        if anywhere(comm, np.isinf(beyond[watched])):
            return Bound(np.inf, support.by_cell(1.0 * (watched & np.isinf(beyond))))
        lowest = -largest(comm, np.abs(worst)) - 1e-300
        dips = np.where(watched[:, None], np.where(watched, beyond, 0)[:, None] - worst, lowest)
        dips = maxima(support, dips, np.ones_like(dips), signed=False)
        dip = largest(comm, dips)
        error = smooth.maximum(support, 1.0, np.where(watched, 0.0, np.inf))
        shares = Bound.sum(comm, support.by_cell(np.maximum(dips, 0) ** 2)).scaled_to(max(dip, 0.0))
        return replace(shares + error, value=dip + error.value + ROUNDING * abs(lowest))

    def _known(self, adjoint: Enclosure, extreme: Extreme) -> tuple[float, Bound]:
        """Return λ·g - ρ|λ|, the load at the zero source's state, and the balance; with
        their error.
        """
        discrete, observed, multiplier = self.discrete, self.discrete.observed, extreme.multiplier
        size, error = observed.norm(multiplier), Bound.zero(discrete.grid.size)
        known = observed.inner(multiplier, observed.values) - self.admissible.radius * size
        known += extreme.shift * discrete.nullspace.demand
        margin = ROUNDING * size * observed.mixing_gain * observed.norm(observed.plain.values)
        margin += abs(
            extreme.shift * (discrete.nullspace.imbalance(Load()) - abs(discrete.nullspace.demand))
        )
        if observed.projection is not None:
            error += Bound.sum(self.comm, observed.projection.integral_errors(multiplier))
        if self.background is not None:
            pairing, variation = paired(self.background, adjoint), total_variation(adjoint)
            quadrature = Bound.sum(
                self.comm, adjoint.load.integral_errors(self.background.polynomials)
            )
            error += (
                pairing.error + quadrature + margins.dirichlet_error(discrete.enriched) * variation
            )
            known = known + pairing.value
            margin = margin + discrete.enriched.elements.lifting.rounding * variation
        error += data_off_domain(discrete, adjoint.load, self.background, self.rims)
        if self.rims and self.background:  # the question's own integral of y_0 over the slivers
            for rim in self.rims.rims:
                error += (
                    rim.volume * adjoint.beyond * (abs(rim.value) + self.background.drift.value)
                )
        return known - margin, error

    @cached_property
    def background(self) -> Enclosure | None:
        return (
            None
            if self.discrete.equation.is_homogeneous
            else Enclosure.of_background(self.discrete.enriched, self.prover)
        )
