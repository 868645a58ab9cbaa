"""The answers to the user's questions about the true source."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..printing import listed, listed_names, printable, span
from .findings import Finding, Sections
from .moments import Moments
from .snapshot import Snapshot

NO_SOURCE = "no source explains the data"


@dataclass(frozen=True, kw_only=True)
class Answer:
    """The range of a question over every source that obeys the problem and explains the data.

    Attributes
    ----------
    lower, upper
        The ends of the range. One is None where there is no bound, and `note` then says why.
    value
        What the computed source gives, or if that lies outside the range, the one that fits best.
    assumptions
        The steps that are not proved. Without any, `kind` is ``"guaranteed"``.
    left_out
        The names of the readings on which the range does not rest.
    is_empty
        Whether no source explains the data at all.
    posterior
        Its `Moments` under a `Gaussian` prior, or for parameters alone. Unlike the range, they
        trust the prior.

    Examples
    --------
    >>> total = fdi.Answer(value=2.0, lower=1.0, upper=None)
    >>> total.kind, 5.0 in total
    ('guaranteed', True)
    """

    value: float | None
    lower: float | None
    upper: float | None
    note: str | None = None
    assumptions: tuple[str, ...] = ()
    left_out: tuple[str, ...] = ()
    is_empty: bool = False
    posterior: Moments | None = None

    @property
    def kind(self) -> str:
        """Either ``"guaranteed"`` or ``"estimated"``."""
        return "estimated" if self.assumptions else "guaranteed"

    def __contains__(self, value: float) -> bool:
        above = self.lower is None or self.lower <= value
        return above and (self.upper is None or value <= self.upper) and not self.is_empty


@dataclass(frozen=True)
class Answers(Finding):
    answers: dict[str, Answer] = field(default_factory=dict)
    confidence: float | None = None  # None under a sure bound on the noise

    def beside(self, believed: Mapping[str, Answer]) -> "Answers":
        """Return these ranges with the posteriors of other answers to the same questions."""
        ranges = {
            name: replace(x, posterior=believed[name].posterior) if name in believed else x
            for name, x in self.answers.items()
        }
        return replace(self, answers={**believed, **ranges})

    def sections(self, result: Any, snapshot: Snapshot) -> Sections:
        doubts = sorted({text for x in self.answers.values() for text in x.assumptions})
        unproved = ["The estimated answers, since", *(f"- {text}" for text in doubts)]
        return {
            "Answers": self._lines(result) if self.answers else [],
            "Not proved": unproved * bool(doubts),
        }

    def _lines(self, result: Any) -> list[str]:
        answers, first = self.answers, next(iter(self.answers.values()))
        of_parameters = bool(result.parameters)
        ends = {(x.lower, x.upper) for x in answers.values()}
        if result.posterior and ends == {(None, None)} and not first.is_empty:
            return [f"No range is proved, since {first.note}."]
        if first.is_empty:
            return [f"None, since {first.note} ({first.kind})."]
        sure = (
            f"With {100 * self.confidence:g}% confidence" if self.confidence else "Within the noise"
        )
        claim = "the true source gives all of these, whatever its shape"
        lines = [f"{sure}, {'the true parameters give each of these' if of_parameters else claim}:"]
        width = min(max(len(printable(name)) for name in answers), 24)
        lines += [f"  {printable(name):{width}}  {_in_words(x)}" for name, x in answers.items()]
        for note in dict.fromkeys(x.note for x in answers.values() if x.note):
            names = listed(printable(name) for name, x in answers.items() if x.note == note)
            lines.append(f"For {names}: {note}.")
        but = f" but {listed_names(first.left_out)}" if first.left_out else ""
        return [*lines, f"They rest on all readings{but}."]


def _in_words(answer: Answer) -> str:
    lower, value, upper = span(answer.lower, answer.value, answer.upper)
    if lower and upper:
        ends = f"{lower} to {upper}, {answer.kind}"
    elif lower or upper:
        ends = f"at {'least' if lower else 'most'} {lower or upper}, {answer.kind}"
    else:
        ends = "no bound"
    return f"{ends}; best value {value}" if value else ends
