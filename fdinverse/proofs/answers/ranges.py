"""Each question's range on one mesh."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property

import numpy as np

from adaptivity.parallel import anywhere, largest, smallest, total

from ...discrete.discretisation import Discretisation
from ...errors import InputError
from ...fem.bound import Bound
from ...statement.questions import Mean, Question, StateAt
from .admissible import Admissible, Relaxation
from .at_rims import reaching_rims
from .ends import End, NoBound
from .functional import Functional
from .proof import Proof, Proved
from .search import Extreme, Search
from .trivial import least_by_bounds

_MOST_RATIOS = 8
_GENEROUS = 100.0  # a proof is also tried without bounds of so many times the mean density


class Ranges:
    def __init__(
        self,
        discrete: Discretisation,
        questions: Mapping[str, Question],
        radius: float,
        prove: bool = True,
        relaxation: Relaxation | None = None,
    ) -> None:
        self.discrete, self.questions, self.comm = discrete, questions, discrete.comm
        domain, support = discrete.problem.domain, discrete.support
        points = {
            name: x.positions(domain) for name, x in questions.items() if isinstance(x, StateAt)
        }
        owners = np.array([name for name, x in points.items() for _ in x], dtype=object)
        positions = np.vstack([np.empty((0, domain.dim)), *points.values()])
        self.admissible = Admissible(discrete, radius, positions, relaxation or Relaxation())
        self.proof, self._prove = Proof(self.admissible, prove), prove
        self.functionals = {
            name: reaching_rims(
                Functional.of(x, support, owners == name), x, support, self.proof.rims
            )
            for name, x in questions.items()
        }
        self._zero = Bound.zero(discrete.grid.size)
        self._searches: dict[bytes, Search] = {}
        self._masses: dict[bytes, End] = {}
        negative = anywhere(self.comm, self.admissible.limits.low.above < 0)
        for name in (name for name, x in questions.items() if isinstance(x, Mean) and negative):
            raise InputError(
                f"the question {name!r} asks for a mean, which needs a source that is nowhere "
                "negative; give source.nonnegative = true"
            )

    def ends(self, name: str) -> tuple[End, End]:
        """Return the lower and the upper end, each by the best of the proofs that apply."""
        functional = self.functionals[name]
        return self._best(name, functional), self._best(name, functional.negated()).negated()

    def typical(self, name: str) -> float | None:
        """Return the value for the source that fits best."""
        if self.admissible.sign is None:
            return None
        functional, x = self.functionals[name], self.search.best.x
        mass = (
            self.search.value(functional.mass(), x)
            if isinstance(self.questions[name], Mean)
            else 1.0
        )
        return self.search.value(functional, x) / mass if mass > 0 else None

    @property
    def search(self) -> Search:
        return self._search(self.admissible.open)

    @cached_property
    def contradiction(self) -> End | None:
        """The evidence that no source explains the data, if none on this mesh does.

        A positive bound proves that none does on any mesh.
        """
        if self.admissible.sign is None or not self.search.is_empty:
            return None
        nothing, watched = self._indicator(self.admissible.open & False), self.admissible.open
        extreme = self.search.contradiction(nothing)
        proved = self._proved(nothing, extreme, watched)
        if not self.admissible.hides_mass(watched):
            return self._paid(proved, extreme.value, watched)
        loss = proved.loss + proved.violation * self.search.value(
            self._indicator(watched), extreme.x
        )
        return End(
            proved.value - loss.value + proved.loss.value,
            extreme.value,
            loss.assuming(NoBound.HIDDEN.value),
        )

    def _best(self, name: str, functional: Functional) -> End:
        is_mean = isinstance(self.questions[name], Mean)
        end = self._least_mean(functional) if is_mean else self._least(functional)
        for other in (x._best(name, functional) for x in self._relaxed):
            if other.bound > end.bound:
                # What the relaxation takes off the attained value, only the full proof can gain.
                lost = min(max(end.attained - other.attained, 0.0), end.gap.value)
                gained = replace(end.gap.scaled_to(lost), assumptions=frozenset())
                end = replace(other, attained=other.attained + lost, gap=other.gap + gained)
        if is_mean or not (trivial := least_by_bounds(functional, self.proof)) > end.bound:
            return end
        attained = max(end.attained, trivial)
        gap = end.gap.scaled_to(min(end.gap.value, attained - trivial))
        return End(trivial, attained, replace(gap, assumptions=functional.assumptions), end.why)

    @cached_property
    def _relaxed(self) -> list["Ranges"]:
        """A `Ranges` for each way of setting some knowledge aside, such as a very generous bound.

        That admits more sources, so their ranges hold too, and may be narrower on a coarse mesh.
        """
        admissible, support, relaxations = self.admissible, self.discrete.support, []
        if admissible.sign is None or admissible.relaxation != Relaxation():
            return []
        means = self.search.masses(self.search.best.x) / support.volumes
        means = np.abs(admissible.base.mean(axis=1) + admissible.signs * means)
        size = _GENEROUS * total(self.comm, support.volumes * means) / support.volume
        if 0 < size < admissible.height:
            relaxations.append(Relaxation(largest_bound=size))
        if self.discrete.observed.loose_proof and not (
            self.discrete.readings or self.discrete.nullspace.dimension
        ):
            relaxations.append(Relaxation(only_level=True))
        return [
            Ranges(self.discrete, self.questions, admissible.radius, self._prove, x)
            for x in relaxations
        ]

    def _least(self, functional: Functional) -> End:
        admissible, sign, watched = self.admissible, self.admissible.sign, self.admissible.open
        if sign is None:
            return self._none(NoBound.EITHER_SIGN)
        if (
            admissible.are_poles(admissible.positions, watched) & (sign * functional.weights < 0)
        ).any():
            return self._none(NoBound.POLE)
        if not admissible.hides_mass(watched):
            return self._sharp(functional, watched)
        if functional.density is not None or (sign * functional.weights < 0).any():
            return self._none(NoBound.HIDDEN)
        lowest = (functional.band.below if sign > 0 else -functional.band.above).min(axis=1)
        if not anywhere(self.comm, falling := watched & (lowest < 0)):
            return self._without_mass(functional, smallest(self.comm, lowest[watched]))
        if admissible.hides_mass(falling) or self.discrete.readings is None:
            return self._none(NoBound.HIDDEN)
        return self._sharp(functional, falling)

    def _sharp(
        self, functional: Functional, watched: np.ndarray, found: Extreme | None = None
    ) -> End:
        search = self._search(watched)
        found = found or search.least(functional)
        if not anywhere(self.comm, functional.cut):
            return self._paid(self._proved(functional, found, watched), found.value, watched)
        sure = search.least(functional, surely=True)
        end = self._paid(self._proved(functional, sure, watched), sure.value, watched)
        # The first multiplier shows which of the cut simplices matter.
        first = self._proved(functional, found, watched)
        cuts = first.loss + _finite(first.violation) * self._mass(watched).attained
        gap = end.gap + cuts.scaled_to(max(found.value - sure.value, 0.0))
        return End(end.bound, found.value, gap)

    def _paid(self, proved: Proved, attained: float, watched: np.ndarray) -> End:
        """Return the end that remains once the violation times the largest mass is subtracted."""
        bound, gap = proved.value, proved.loss
        if proved.violation.value > 0:
            mass = self._mass(watched)
            bound -= proved.violation.value * mass.bound
            gap += _finite(proved.violation) * mass.attained
            gap = (
                gap.assuming(*mass.gap.assumptions)
                if mass.bound < 2 * mass.attained
                else gap + mass.gap
            )
        return self._end(bound, attained, gap.assuming(*proved.violation.assumptions))

    def _without_mass(self, functional: Functional, lowest: float) -> End:
        """Return an end that needs no bound on the mass.

        The functional grows with x at the rate `lowest`, which pays for a violation.
        """
        watched, search = self.admissible.open, self.search
        nothing = Extreme(0.0, 0 * self.discrete.observed.ones, 0.0, 0 * search.best.x)
        plain = self._proved(functional, nothing, watched & False)  # by the maximum principle
        if not lowest > 0:
            end = self._end(plain.value, plain.value + plain.loss.value, plain.loss)
            return replace(end, gap=end.gap * 0.0, why=NoBound.HIDDEN)
        proved = self._proved(functional, found := search.least(functional), watched)
        share = lowest / (lowest + max(proved.violation.value, 0.0))
        gap = proved.loss + _finite(proved.violation) * (abs(found.value - plain.value) / lowest)
        return self._end(share * proved.value + (1 - share) * plain.value, found.value, gap)

    def _mass(self, watched: np.ndarray) -> End:
        """Return the largest mass of x on these simplices, as an upper end."""
        if not anywhere(self.comm, watched):
            return End(0.0, 0.0, self._zero)
        if (key := self._key(watched)) not in self._masses:
            support, functional = self.discrete.support, self._indicator(watched)
            functional = (
                functional.negated() if (sign := self.admissible.sign or 1.0) > 0 else functional
            )
            resting = sign * support.inner(self.admissible.base, functional.covered)
            proved = self._proved(
                functional, found := self._search(watched).least(functional), watched
            )
            room, attained = 1 - max(proved.violation.value, 0.0), -found.value - resting
            bound = max(-proved.value - resting, 0.0) / room if room > 0 else np.inf
            gap = proved.loss + _finite(proved.violation) * attained
            self._masses[key] = End(bound, attained, gap)
        return self._masses[key]

    def _least_mean(self, functional: Functional) -> End:
        """Return the t at which the least of ∫ (q - t) source is 0, by Dinkelbach's iteration."""
        lows, meets = functional.function.below.min(axis=1), functional.inside | functional.cut
        lowest, watched = smallest(self.comm, lows[meets]), self.admissible.open
        if lowest == np.inf:
            return self._none(NoBound.NO_PLACE)
        attained = min(
            smallest(self.comm, lows[functional.inside]), largest(self.comm, lows[meets])
        )
        doubtful = Bound.sum(
            self.comm, self.discrete.support.by_cell(meets * np.maximum(attained - lows, 0))
        )
        plain = End(lowest, attained, doubtful.assuming(*functional.assumptions))
        if self.admissible.hides_mass(watched):
            return replace(plain, why=NoBound.HIDDEN)
        mass, search = self._sharp(functional.mass(), watched), self.search
        if (
            mass.attained < 1e-2 * (typical := search.value(functional.mass(), search.best.x))
            or not typical > 0
        ):
            return plain  # a source may be all but absent there
        level = first = search.value(functional, search.best.x) / typical
        for left in range(_MOST_RATIOS, -1, -1):
            found = search.least(functional.shifted(level))
            step = found.value / search.value(functional.mass(), found.x)
            if not left or abs(step) <= 0.01 * abs(first - level):
                break
            level += step
        end = self._sharp(functional.shifted(level), watched, found)
        bound = level + min(end.bound, 0.0) / mass.bound if mass.bound > 0 else lowest
        gap = end.gap.assuming(*mass.gap.assumptions) + mass.gap * (mass.bound < mass.attained / 2)
        return self._end(max(bound, lowest), level + step, gap)

    def _proved(self, functional: Functional, extreme: Extreme, watched: np.ndarray) -> Proved:
        if anywhere(self.comm, self.admissible.open & ~watched):  # for the maximum principle
            sign = self.admissible.sign or 1.0
            extreme = extreme._replace(multiplier=sign * np.minimum(sign * extreme.multiplier, 0))
        return self.proof.of(functional, extreme, watched, self.search.masses(extreme.x))

    def _end(self, bound: float, attained: float, causes: Bound) -> End:
        if not causes.value > 0:
            causes = replace(
                Bound.sum(self.comm, self.discrete.grid.volumes), assumptions=causes.assumptions
            )
        return End(
            bound,
            attained,
            causes.scaled_to(abs(attained - bound) if bound > -np.inf else causes.value),
        )

    def _none(self, why: NoBound) -> End:
        return End(-np.inf, -np.inf, self._zero, why)

    def _indicator(self, mask: np.ndarray) -> Functional:
        return Functional.indicator(self.discrete.support, mask, len(self.admissible.positions))

    def _search(self, watched: np.ndarray) -> Search:
        if (key := self._key(watched)) not in self._searches:
            self._searches[key] = Search(self.admissible, watched)
        return self._searches[key]

    def _key(self, mask: np.ndarray) -> bytes:
        """Return a key for a mask that is the same on all ranks."""
        return b"".join(self.comm.allgather(np.packbits(mask).tobytes()))


def _finite(violation: Bound) -> Bound:
    """Return the violation with a finite, nonnegative value, so that its cells can be scaled."""
    return (
        replace(violation, value=1.0)
        if violation.value == np.inf
        else replace(violation, value=max(violation.value, 0.0))
    )
