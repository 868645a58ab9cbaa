"""The terms of the equation in time, each a given function on a part of the mesh."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ..fem.matrices import Matrix
from ..functions.coefficients import Coefficient
from ..functions.expression import TIME
from ..quadrature.projection import Effort, project
from .rules import PRODUCT, Pairs, Rule
from .separation import factored, separated, signal_of

_KEPT = 4  # sets of patterns of each term, for as many values of its parameters
_CHECKED = 9  # times at which a sign is checked on the whole mesh


@dataclass(frozen=True, eq=False)
class Pattern:
    """A function of position at a rule's points, as a load or as the coefficient of a form."""

    rule: Rule
    values: Any
    pairs: Pairs = PRODUCT

    @cached_property
    def matrix(self) -> Matrix:
        return self.rule.matrix(self.values, self.pairs)

    @cached_property
    def load(self) -> np.ndarray:
        return self.rule.load(self.values)


class Part(NamedTuple):
    """A pattern and the factor on it: at the start and at each sample, or else one for all."""

    pattern: Any
    samples: np.ndarray


@dataclass(frozen=True, eq=False)
class Term:
    """A given function at some points. `pattern` makes what the equation needs of its values.

    The `rule` of a load lets a narrow peak be found between the points.
    """

    function: Coefficient
    points: np.ndarray
    pattern: Callable[[Any], Any]
    comm: Any
    rule: Rule | None = None
    _known: dict[Any, list[Part]] = field(default_factory=dict)

    @classmethod
    def of_form(cls, function: Coefficient, rule: Rule, pairs: Pairs) -> "Term":
        def pattern(values: Any) -> Pattern:
            shaped = np.reshape(values, rule.weights.shape) if np.ndim(values) else values
            return Pattern(rule, shaped, pairs)

        return cls(function, rule.points, pattern, rule.simplices.comm)

    @classmethod
    def of_load(cls, function: Coefficient, rule: Rule) -> "Term":
        return replace(cls.of_form(function, rule, PRODUCT), rule=rule)

    def parts(self, values: Mapping[str, float], times: np.ndarray) -> list[Part]:
        """Return the function at these values of the parameters, for these times.

        A factor that is the same everywhere changes no pattern, so its parameters cost little.
        """
        uniform, rest = self._factors
        signal = signal_of(uniform, values, times)
        if self.function.sign != "any" and self.function.variables:
            self._require_sign(values, times, signal)
        own = tuple(values[name] for name in sorted(rest.variables - {TIME}))
        key = own, times.tobytes() * (TIME in rest.variables)
        self._known[key] = self._known.pop(key, []) or self._patterns(rest.at(values), times)
        for old in list(self._known)[:-_KEPT]:
            del self._known[old]
        return [Part(pattern, signal * samples) for pattern, samples in self._known[key]]

    @cached_property
    def _factors(self) -> tuple[Coefficient, Coefficient]:
        return factored(self.function)

    def _patterns(self, function: Coefficient, times: np.ndarray) -> list[Part]:
        if TIME in function.variables:
            patterns, signals = separated(function, self.points, times, self.comm)
            return [Part(self.pattern(x), y) for x, y in zip(patterns.T, signals.T, strict=True)]
        if function.degree == 0:
            values = function.checked(np.zeros((1, self.points.shape[1])), self.comm)[0]
        elif self.rule is not None:
            cubics = project(function, self.rule.simplices, Effort(proof=False)).polynomials
            values = cubics @ self.rule.basis
        else:
            values = function.checked(self.points, self.comm)
        return [Part(self.pattern(values), np.ones(1))]

    def _require_sign(self, values: Mapping[str, float], times: np.ndarray, signal: Any) -> None:
        """Check the sign at the extremes of the uniform factor, and at a few more times."""
        rows = [signal.argmin(), signal.argmax()] if len(signal) > 1 else [0]
        if TIME in self._factors[1].variables:
            rows += np.linspace(0, len(times) - 1, _CHECKED).astype(int).tolist()
        for time in times[rows].tolist():
            function = self.function.at({**values, TIME: time})
            if TIME in self.function.variables:
                function = replace(function, name=f"at t = {time:g}, {function.name}")
            function.checked(self.points[: 1 if function.degree == 0 else None], self.comm)
