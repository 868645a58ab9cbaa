"""The finding about parameters."""

from dataclasses import dataclass
from itertools import combinations
from typing import Any

from ..geometry.patches import Tiling
from ..printing import printable, uncertain
from .data import Columns
from .findings import Finding, Found, Sections
from .moments import Moments
from .snapshot import Snapshot

_STRONG, _MOST_PAIRS = 0.5, 6  # correlations that the report lists
_ERRORS = (
    "The standard errors. They trust the model, and take the readings' errors as independent "
    "unless their covariance is given."
)


@dataclass(frozen=True)
class FittedParameter:
    """The fitted value of a `Parameter`.

    Attributes
    ----------
    value, error
        The value and its standard error. Without a noise level, the residual gives that. If the
        linearisation fails its test, the error is a sample's deviation, or None without a sample.
    posterior
        That sample's `Moments`, whose mean may differ from the best value.

    Examples
    --------
    >>> transmissivity = fdi.FittedParameter(462.6, 11.5)
    """

    value: float
    error: float | None
    posterior: Moments | None = None


@dataclass(frozen=True)
class Parameters(Finding):
    """Parameters that were fitted beside a source or a coefficient."""

    parameters: dict[str, FittedParameter]
    correlation: tuple[tuple[float, ...], ...] | None = None
    parameter_notes: tuple[str, ...] = ()  # on what the data leave open

    def sections(self, result: Any, snapshot: Snapshot) -> Sections:
        return {"Found": self.lines(), "Not proved": _caveats(result)}

    def spelled(self) -> list[str]:
        return [
            f"{printable(name)} = "
            + (f"{x.value:.4g} ± unknown" if x.error is None else uncertain(x.value, x.error))
            for name, x in self.parameters.items()
        ]

    def lines(self) -> list[str]:
        names = list(map(printable, self.parameters))
        rows = self.correlation or ()
        pairs = [(rows[i][j], i, j) for i, j in combinations(range(len(rows)), 2)]
        strong = sorted((x for x in pairs if abs(x[0]) >= _STRONG), key=lambda x: -abs(x[0]))
        listed = "; ".join(
            f"{names[i]} and {names[j]}: {x:+.2f}" for x, i, j in strong[:_MOST_PAIRS]
        )
        return [
            "The parameters, ± one standard error:",
            *(f"  {text}" for text in self.spelled()),
            *([f"The strongest correlations: {listed}."] if strong else []),
            *(f"Note: {note}." for note in self.parameter_notes),
        ]


def _caveats(result: Any) -> list[str]:
    return [_ERRORS + " They take the fit as linear around these values." * (not result.posterior)]


@dataclass(frozen=True)
class FoundParameters(Found, Parameters):
    """Parameters that were fitted alone."""

    def statements(self, result: Any, snapshot: Snapshot) -> list[str]:
        return self.lines()

    def headline(self, snapshot: Snapshot) -> str:
        return ", ".join(self.spelled()[:3]) + ", …" * (len(self.parameters) > 3)

    def enclosed(self, alpha: float | None) -> str:
        return "the best fit's cost"

    def caveats(self, result: Any) -> list[str]:
        return _caveats(result)

    def on_interval(self, result: Any, snapshot: Snapshot, bounds: str) -> str:
        return (
            f"Without any mesh, the best fit near these values has half its squared misfit in "
            f"{bounds}. The mesh changes the fit by about {result.certificate.state_error:.2g}."
        )

    def on_tiles(self, snapshot: Snapshot, tiling: Tiling) -> tuple[Columns, Columns]:
        return {}, {}
