"""The weight in a penalty's norm: a given function, or the sensitivity |K δ_x|."""

from collections.abc import Iterator
from functools import cached_property
from itertools import product

import numpy as np
from firedrake import Function

from adaptivity.parallel import largest, total

from ..errors import InputError
from ..fem.density import Density
from ..fem.load import Load
from ..functions.coefficients import Coefficient
from ..geometry import bernstein
from ..geometry.simplices import Simplices
from ..geometry.triangulation import node_points
from .observations import Observed, ObservedSensors
from .system import System

SENSITIVITY = "sensitivity"
_FLOOR = 1e-4  # of the sensitivity's maximum, since it can vanish
_EXACT_READINGS, _PROBES = 256, 100


class Weight:
    def __init__(
        self, given: Coefficient | str, support: Simplices, observed: Observed, linear: System
    ) -> None:
        self._given, self._support, self._observed, self._linear = given, support, observed, linear
        self._functions: dict[int, Function] = {}
        self.is_constant = isinstance(given, Coefficient) and given.degree == 0

    def on(self, system: System) -> Function:
        """Its interpolant. Off the source's support it has an arbitrary positive value."""
        if system.degree not in self._functions:
            inside = self._support.touched(system.space)
            given = self._given
            values = (
                self._sensitivity(system) if isinstance(given, str) else self._nodal(given, system)
            )
            top = largest(system.comm, values[inside])
            if not top > 0:
                raise InputError("no source in its region changes the data: the sensitivity is 0")
            floor = _FLOOR * top if isinstance(given, str) else 0
            values = np.where(inside, np.maximum(values, floor), top)
            self._functions[system.degree] = system.function(values)
        return self._functions[system.degree]

    def _nodal(self, given: Coefficient, system: System) -> np.ndarray:
        grid, space, support = system.grid, system.space, self._support
        if self.is_constant:
            return np.repeat(given.checked(np.zeros((1, grid.dim)), grid.comm), len(system.free))
        inside = support.node_mask(space)
        positions = (node_points(space) @ grid.corners[support.cells])[inside]
        nodes, values = (
            grid.nodes(space)[support.cells][inside],
            given.checked(positions, grid.comm),
        )
        counts = grid.add_up(space, nodes, np.ones(len(nodes)))
        return (grid.add_up(space, nodes, values) / np.maximum(counts, 1))[: len(system.free)]

    def _sensitivity(self, system: System) -> np.ndarray:
        """|K δ_x|² is the sum of (K* e)(x)² over an orthonormal basis e of the data."""
        support, squares = self._support, np.zeros(len(system.free))
        even = support.lumped(system.space) / support.volume
        for direction in self._directions:
            load = self._observed.load(direction).tested(system.space)
            green = system.solve(load, adjoint=True, rough=True)
            if system.floating:  # δ_x is balanced by an even sink on the support
                green -= total(system.comm, even * green)
            squares += green**2
        return np.sqrt(squares)

    @cached_property
    def _directions(self) -> list[np.ndarray]:
        """Every reading, if they are few; else an orthonormal basis of what smooth sources give."""
        observed = self._observed
        centred = observed.centred if self._linear.floating else np.asarray
        if isinstance(observed, ObservedSensors) and len(observed.values) <= _EXACT_READINGS:
            return [centred(unit) for unit in np.eye(len(observed.values))]
        basis: list[np.ndarray] = []
        for probe in self._probes():
            vector = centred(observed.of(self._linear.response(probe)))
            size = observed.norm(vector)
            for known in basis:
                vector = vector - observed.inner(vector, known) * known
            if (left := observed.norm(vector)) > 1e-6 * size:
                basis.append(vector / left)
        return basis

    def _probes(self) -> Iterator[Load]:
        """The slowest cosines on the support's bounding box."""
        support, (low, high) = self._support, self._support.bounds
        widths = np.maximum(high - low, 1e-9 * (high - low).max(initial=0)) + (high == low).all()
        orders = range((_PROBES, 40, 16)[len(low) - 1])
        waves = np.pi * np.array(list(product(orders, repeat=len(low)))) / widths
        positions = bernstein.lattice(support.dim) @ support.corners - low
        for wave in waves[np.argsort(np.linalg.norm(waves, axis=1), kind="stable")[:_PROBES]]:
            values = np.cos(positions * wave).prod(axis=2) @ bernstein.from_values(support.dim)
            if self._linear.floating:
                values -= support.inner(values, np.ones_like(values)) / support.volume
            yield Load((Density.exact(support, values),))
