"""Loads and data in time, as polynomials at the nodes of some steps, with what those leave."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from adaptivity.parallel import anywhere, total

from ...evolution.steps import Steps
from ...fem.load import Load
from ...functions.coefficients import Coefficient
from ...functions.expression import TIME, Expression
from ...geometry.simplices import Simplices
from ...quadrature.density import Density
from ...quadrature.prisms import ORDER, on_prisms
from ...quadrature.projection import Effort, project


class Unprovable(Exception):
    """A hypothesis of the proof in time fails. The message says what is assumed instead."""

    def __init__(self, why: str) -> None:
        super().__init__(f"the errors in time are estimated: {why}")


class Signal(NamedTuple):
    """A function s of time by its polynomials' values, with the norms of s - p and of Πs - p."""

    values: np.ndarray
    rest: float = 0.0
    drift: float = 0.0

    @classmethod
    def of(cls, function: Coefficient, steps: Steps, inside: np.ndarray) -> "Signal":
        """Return a function of time on the steps whose nodes are `inside`, and else 0."""
        if TIME not in function.variables:
            return cls(inside * function(np.zeros((1, 3)))[0])
        polynomials, _, most, _, drift = _projected(function, np.zeros((1, 1, 1)), steps, inside)
        return cls(polynomials[:, 0, 0], float(most[0]) ** 0.5, float(drift[0]) ** 0.5)

    def norm(self, steps: Steps) -> float:
        return float(np.sqrt(steps.weights @ self.values**2)) + self.rest


@dataclass(frozen=True, eq=False)
class Spread:
    """A density g in place and time, as `polynomials` p by node, simplex and coefficient.

    The `rests` bound g - p. They have no polynomials, and their errors are integrals over time.
    """

    simplices: Simplices
    polynomials: np.ndarray
    rests: tuple[Density, ...] = ()
    drift: float = 0.0  # the norm of Πg - p
    least: float = 0.0  # for given functions, two bounds on that of g - p
    most: float = 0.0

    @classmethod
    def product(cls, density: Density, signal: Signal, steps: Steps) -> "Spread":
        """Return a function of place times one of time."""
        if density.sampled:
            raise Unprovable("a given function can only be sampled")
        simplices, cubics, square = density.simplices, density.polynomials, signal.norm(steps) ** 2
        sizes = np.abs(simplices.integrals(cubics, cubics)) / simplices.volumes
        remainders = square * (density.remainders + density.remainder_errors)
        errors = square * np.broadcast_to(density.projection_errors, len(simplices))
        rests = _rest(simplices, remainders, errors), _rest(simplices, 0, sizes * signal.rest**2)
        drift = _norm(simplices, errors) + _norm(simplices, sizes) * signal.drift
        return cls(simplices, np.multiply.outer(signal.values, cubics), rests, drift)

    @classmethod
    def of(
        cls, function: Coefficient, on: Simplices, steps: Steps, inside: np.ndarray, effort: Effort
    ) -> "Spread":
        """Return a given function on the steps whose nodes are `inside`, and else 0."""
        if TIME not in function.variables:
            density = project(function, on, effort)
            ends = (density.remainders + x * density.remainder_errors for x in (-1, 1))
            least, most = (_norm(on, x.clip(0) * (steps.weights @ inside)) for x in ends)
            found = cls.product(density, Signal(1.0 * inside), steps)
            return replace(found, least=least, most=most)
        polynomials, *squares = _projected(function, on.corners, steps, inside)
        lower, upper, lags, drifts = squares
        if anywhere(on.comm, ~(upper < 1e280)):
            raise Unprovable(f"{function.name} has no bounds")
        return cls(
            on,
            polynomials,
            (_rest(on, upper, lags),),
            *(_norm(on, x) for x in (drifts, lower, upper)),
        )

    def inner(self, other: np.ndarray, steps: Steps) -> np.ndarray:
        """Return each simplex's integral of the polynomials times other ones."""
        return steps.weights @ self.simplices.integrals(self.polynomials, other)


@dataclass(frozen=True, eq=False)
class LoadInTime:
    """Densities in place and time, and impulses at some knots."""

    spreads: tuple[Spread, ...] = ()
    impulses: tuple[tuple[int, Density], ...] = ()

    def __add__(self, other: "LoadInTime") -> "LoadInTime":
        return LoadInTime(self.spreads + other.spreads, self.impulses + other.impulses)

    def at_node(self, node: int) -> Load:
        return Load(tuple(Density.exact(x.simplices, x.polynomials[node]) for x in self.spreads))

    def at_knot(self, knot: int) -> Load:
        return Load(tuple(density for at, density in self.impulses if at == knot))

    def reversed(self, steps: int) -> "LoadInTime":
        spreads = (replace(x, polynomials=x.polynomials[::-1]) for x in self.spreads)
        return LoadInTime(tuple(spreads), tuple((steps - at, x) for at, x in self.impulses))


def scaled(density: Density, factors: np.ndarray) -> Density:
    """Return a density times a number on each cell of the mesh."""
    own = factors[density.simplices.cells]
    squared = ("remainders", "projection_errors", "remainder_errors")
    changes = {name: getattr(density, name) * own**2 for name in squared}
    changes["moment_errors"] = density.moment_errors * own
    return replace(density, polynomials=density.polynomials * own[:, None], **changes)


def _projected(
    function: Coefficient, corners: np.ndarray, steps: Steps, inside: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Return the polynomials at all nodes, and the squares of `OnPrisms`' bounds over all time."""
    assert isinstance(function.evaluate, Expression)
    own = inside[::ORDER]
    ends = np.column_stack([steps.knots[:-1], steps.knots[1:]])[own]
    if (found := on_prisms(function.evaluate, corners, ends)) is None:
        raise Unprovable(f"{function.name} changes in time, and is no formula")
    polynomials = np.zeros((len(steps.times), *found.polynomials.shape[2:]))
    polynomials[inside] = np.concatenate(found.polynomials)
    return polynomials, *(steps.lengths[own] @ x**2 for x in found[1:])


def _rest(on: Simplices, remainders: np.ndarray | float, errors: np.ndarray) -> Density:
    zero = Density.constant(on, 0.0)
    return replace(zero, remainders=zero.remainders + remainders, projection_errors=errors)


def _norm(on: Simplices, squares: np.ndarray) -> float:
    return total(on.comm, on.volumes * squares) ** 0.5
