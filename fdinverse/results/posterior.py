"""The finding about a posterior."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..printing import number, printable, uncertain
from .findings import Finding, Sections
from .snapshot import Snapshot

# The names of its maps, and of its tables.
MEAN, DEVIATION, STATE_DEVIATION, SAMPLE = "mean", "deviation", "state_deviation", "sample{}"
NODES, SAMPLES = "posterior.csv", "samples.csv"


@dataclass(frozen=True, kw_only=True)
class Posterior:
    """How the means and the deviations of a result were found, and what they rest on.

    Attributes
    ----------
    method
        ``"exact"`` for a linear problem; ``"linearised"`` if that has passed its test;
        ``"sampled"`` if it has not; and ``"none"`` if sampling has failed too. The result then has
        no deviations.
    linearisation_error
        The test's result: by how many deviations the true model moves the worst quantity. It is
        None for a linear problem, and if the model has no solution for some draws.
    effective_size
        The number of independent draws that would be as good as the sample.
    deviation, length, chosen
        The prior's, which parameters alone do not have. `chosen` lists which of ``"deviation"``,
        ``"length"`` and ``"noise"`` the evidence has chosen.
    surprises
        Unless the readings are very many: each one less its prediction from all the others, in
        deviations. Under the right prior, 95% of them lie between -2 and 2.
    notes
        Sentences on what to doubt.

    Examples
    --------
    >>> prior = fdi.Gaussian(deviation=20, length=0.5)
    >>> fdi.solve(fdi.Problem(mesh, data=heads, penalty=prior)).posterior.method
    'exact'
    """

    method: str
    linearisation_error: float | None = None
    effective_size: float | None = None
    deviation: float | None = None
    length: float | tuple[float, ...] | None = None
    chosen: tuple[str, ...] = ()
    surprises: tuple[float, ...] | None = None
    notes: tuple[str, ...] = ()

    def trust(self) -> str:
        """Return the sentence on what all its numbers rest on."""
        if self.deviation is None or self.length is None:
            return "It trusts the model and the noise, and a flat prior on the parameters."
        lengths = " by ".join(f"{x:.3g}" for x in np.atleast_1d(self.length))
        prior = f"the deviation {self.deviation:.3g} and the length {lengths}"
        return f"It trusts its prior, a Matérn field with {prior}, and proves nothing."


@dataclass(frozen=True)
class Believed(Finding):
    posterior: Posterior

    def sections(self, result: Any, snapshot: Snapshot) -> Sections:
        own = self.posterior
        if own.deviation is None and own.method == "linearised" and not result.answers:
            return {"Found": [self._on_test()]}  # the standard errors say all the rest
        chosen = " and the ".join(filter(None, [", the ".join(own.chosen[:-1]), *own.chosen[-1:]]))
        first = own.trust() + f" The evidence chose the {chosen}." * bool(chosen)
        lines = [first, self._on_test(), *self._of_numbers(result), _of_map(result, snapshot)]
        if own.surprises:
            share = np.mean(np.abs(own.surprises) <= 2)
            lines.append(
                f"Predicted from the others, {share:.0%} of the readings lie within two "
                "deviations; the right prior gives about 95%."
            )
        return {"Posterior": [*filter(None, lines), *(f"Note: {x}." for x in own.notes)]}

    def _on_test(self) -> str:
        own, error = self.posterior, self.posterior.linearisation_error
        if own.method == "exact":
            return ""
        test = "some draws leave the bounds or the model"
        if error is not None:
            test = f"the true model moves its draws by {error:.2g} deviations"
        if own.method == "linearised":
            return f"The linearisation passes its test: {test}."
        if own.method == "sampled":
            return (
                f"The linearisation fails its test: {test}. So the deviations come from a sample "
                f"through the true model, whose effective size is {own.effective_size:.0f}."
            )
        return "No deviation is given."

    def _of_numbers(self, result: Any) -> list[str]:
        named = {**result.answers, **(result.parameters or {})}
        shown = {printable(name): x.posterior for name, x in named.items() if x.posterior}
        width = min(max(map(len, shown), default=0), 24)
        lines = [f"  {name:{width}}  {uncertain(x.mean, x.deviation)}" for name, x in shown.items()]
        return ["The mean ± one deviation:", *lines] if lines else []


def _of_map(result: Any, snapshot: Snapshot) -> str:
    if NODES not in snapshot.tables:
        return ""
    deviations = snapshot.tables[NODES]["deviation"]
    whose = f"The logarithm of the {result.unknown}" if result.unknown else "The unknown"
    unit = "" if result.unknown else snapshot.labels.suffix("source")
    return (
        f"{whose} has a deviation from {number(deviations.min())} to {number(deviations.max())}"
        f"{unit}; posterior.png shows where."
    )
