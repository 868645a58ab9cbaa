"""The duality gap as an estimator: when to pay for its proof, and when to give the proof up."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from adaptivity import Domain

from ..inversions.base import Solution
from ..proofs.gap import Gap
from ..results.certificate import Assessment
from ..statement.settings import AUTO, Settings

STALLED_PROOF = "the errors are estimated: their proof does not narrow on finer meshes"

_PROVE_WITHIN = 4.0  # once the width is within this multiple of the wanted one, each step is proved
_PROOF_SHARE = 0.1  # of max_vertices, that a loose proof may need before it gives way
_AT_POINTS = {1: (5, 0.5), 2: (5, 0.4), 3: (5, 0.25)}  # such a proof's order in h, and that share
# A proof is not tried again if it needs so many times max_vertices, and is so much too wide.
_HOPELESS_SIZE, _HOPELESS_EXCESS = 10, 100
# A proof has stalled if so many times the vertices do not halve its width, and the estimate is so
# many times narrower.
_STALLED_GROWTH, _STALLED_EXCESS = {1: 10, 2: 10, 3: 30}, 10

Shortfall = Callable[[Assessment], float]  # how many times too wide an interval is


class Certifier:
    """The estimator of one run, which remembers how the proofs of its solutions have fared."""

    def __init__(self, settings: Settings, degree: int) -> None:
        self._settings, self._is_proving = settings, settings.prove == "every-step"
        # A mesh that adapts to the proof from the start ends up smaller.
        self._proves_early = degree > 1 or settings.degree == AUTO
        self._given_up: str | None = None  # what is assumed for the rest of the run
        self._widths: list[tuple[int, float]] = []  # each proved interval's vertices and width

    def __call__(self, solution: Solution, shortfall: Shortfall) -> Assessment:
        gap, is_certified = Gap(solution), self._settings.estimator == "certified"
        loose = gap.loose_proof
        if is_certified and loose and loose.is_too_dear and self._settings.prove != "every-step":
            return gap.assess(prove=False, instead=loose.assumption)
        at_points = bool(loose and loose.at_points)
        self._is_proving |= at_points or (self._proves_early and loose is None)
        if not (is_certified and self._is_proving):
            found = replace(gap.assess(prove=False), at_points=at_points)
            if not is_certified:
                return found
            if shortfall(found) > _PROVE_WITHIN:
                return replace(found, postponed=partial(self._proved, gap, shortfall))
            self._is_proving = True
        return replace(self._proved(gap, shortfall), at_points=at_points)

    def _proved(self, gap: Gap, shortfall: Shortfall) -> Assessment:
        """Return the proof, unless it is known to be loose and no mesh within reach would do."""
        if self._given_up:
            return gap.assess(prove=False, instead=self._given_up)
        loose, domain, is_eager = (
            gap.loose_proof,
            gap.discrete.grid.domain,
            self._settings.prove == "every-step",
        )
        proved = gap.assess(prove=True, sketch=not is_eager)
        if proved.postponed and shortfall(proved) <= 1:
            proved = proved.postponed()
        width, most = proved.certificate.width, self._settings.vertex_limit(domain.dim)
        if self._has_stalled(domain, width) and shortfall(proved) > 1:
            estimate = gap.assess(prove=False, instead=loose.assumption if loose else STALLED_PROOF)
            if _STALLED_EXCESS * estimate.certificate.width < width:
                self._given_up = loose.assumption if loose else STALLED_PROOF
                return estimate
        if loose is None or shortfall(proved) <= 1:
            return proved
        order, share = _AT_POINTS[domain.dim] if loose.at_points else (loose.order, _PROOF_SHARE)
        if loose.needs_resolution and domain.vertices < 0.03 * share * most:
            return proved

        def vertices_for(reduction: float) -> float:
            return domain.vertices * reduction ** (domain.dim / order)

        estimate = gap.assess(prove=False, instead=loose.assumption)
        excess = width / (estimate.certificate.width or width) * min(shortfall(estimate), 1.0)
        if excess <= 2 or vertices_for(excess) <= share * most:
            return proved
        if vertices_for(shortfall(proved)) > _HOPELESS_SIZE * most and excess > _HOPELESS_EXCESS:
            self._given_up = loose.assumption
        return estimate

    def _has_stalled(self, domain: Domain, width: float) -> bool:
        growth = _STALLED_GROWTH[domain.dim]
        coarser = [x for count, x in self._widths if growth * count <= domain.vertices]
        self._widths.append((domain.vertices, width))
        return bool(coarser) and 2 * width > coarser[-1]
