"""When to prove the interval of a problem in time, and when to keep its estimate."""

from dataclasses import replace
from functools import partial
from typing import Any

from ..proofs.in_time.interval import proved_in_time, require_provable
from ..proofs.in_time.loads import Unprovable
from ..results.certificate import Assessment
from ..statement.settings import Settings
from .certified import Shortfall
from .in_time import ESTIMATED, assess_in_time

_TOO_WIDE = "their proof would need far more cells"
_REACH = 10  # times the vertices, that a proof may need beyond those of the estimate
_CHEAP = {1: 2_000, 2: 2_000, 3: 500}  # vertices that it may have in any case
_ORDER = 4  # the power of the cells' size with which it should narrow


class CertifierInTime:
    """The estimator of one run. The estimate steers, and the proof comes once that is content."""

    def __init__(self, settings: Settings) -> None:
        self._is_eager, self._given_up = settings.prove == "every-step", ""
        self._most, self._last = 0.0, float("inf")  # vertices, and the last proof's shortfall

    def __call__(self, solution: Any, shortfall: Shortfall) -> Assessment:
        estimate = assess_in_time(solution)
        try:
            require_provable(solution.discrete)
        except Unprovable as obstacle:
            self._given_up = str(obstacle)
        if self._given_up:
            return _assuming(estimate, self._given_up)
        if self._is_eager or shortfall(estimate) <= 1:
            return self._proved(solution, estimate, shortfall)
        return replace(estimate, postponed=partial(self._proved, solution, estimate, shortfall))

    def _proved(self, solution: Any, estimate: Assessment, shortfall: Shortfall) -> Assessment:
        try:
            certificate, errors = proved_in_time(solution)
            indicators, terms = estimate.indicators + errors.cells, {"flux": errors.value}
            found = replace(
                estimate,
                certificate=certificate,
                indicators=indicators,
                terms=estimate.terms | terms,
            )
            if not self._is_eager:
                self._require_reach(solution, shortfall(found) / max(shortfall(estimate), 1.0))
        except Unprovable as obstacle:
            self._given_up = str(obstacle)
            return _assuming(estimate, self._given_up)
        return found.checked()

    def _require_reach(self, solution: Any, excess: float) -> None:
        domain, last = solution.discrete.grid.domain, self._last
        self._most = self._most or max(_REACH * domain.vertices, _CHEAP[domain.dim])
        self._last = excess
        needed = domain.vertices * excess ** (domain.dim / _ORDER)
        if excess > 1 and (needed > self._most or excess > 0.9 * last):
            raise Unprovable(_TOO_WIDE)


def _assuming(estimate: Assessment, reason: str) -> Assessment:
    """Return the estimate with a more exact reason why it is one."""
    assumptions = tuple(reason if x == ESTIMATED else x for x in estimate.certificate.assumptions)
    return replace(estimate, certificate=replace(estimate.certificate, assumptions=assumptions))
