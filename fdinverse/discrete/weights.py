"""The weight in a penalty's norm: a given function, or the sensitivity |K δ_x|."""

from collections.abc import Iterator
from functools import cached_property
from itertools import product

import numpy as np
from firedrake import Function

from adaptivity.mesh.finder import CellFinder, slopes_of
from adaptivity.parallel import anywhere, joined, largest

from ..errors import InputError
from ..fem.load import Load
from ..functions.coefficients import Coefficient
from ..geometry import bernstein
from ..geometry.internals import owned
from ..geometry.simplices import Simplices
from ..observations.base import ScalarObservation
from ..physics.system import System
from ..quadrature.density import Density
from ..quadrature.projection import at_nodes, project
from .readings import MOST_READINGS, Readings

_FLOOR = 1e-4  # of the sensitivity's maximum, since it can vanish
_STEADY = 1e-2  # the same, for one that may be frozen
_PROBES, _AT_ONCE = 100, 16


class Frozen:
    """A continuous function that is cubic on some cells of the first mesh."""

    def __init__(self, corners: np.ndarray, cubics: np.ndarray) -> None:
        self._corners, self._slopes, self._cubics = corners, slopes_of(corners), cubics
        self._finder = CellFinder(corners, self._slopes)

    def __call__(self, points: np.ndarray) -> np.ndarray:
        cells, places = self._finder(points)
        return np.einsum("pi,ip->p", self._cubics[cells], bernstein.basis(places))

    def is_cubic_on(self, simplices: Simplices) -> bool:
        """Return whether each of the simplices lies within one of the first mesh's cells."""
        cells = self._finder(simplices.corners.mean(axis=1))[0]
        places = (simplices.corners - self._corners[cells, :1]) @ self._slopes[cells].mT
        places[:, :, 0] += 1
        rounding = 64 * np.spacing(np.abs(self._corners).max()) * np.abs(self._slopes).max()
        return not anywhere(simplices.comm, places < -rounding)


class Weight:
    def __init__(
        self,
        given: Coefficient | str,
        support: Simplices,
        observed: ScalarObservation,
        system: System,
        readings: Readings | None,
    ) -> None:
        self._readings = readings
        self._given, self._support, self._observed, self._system = given, support, observed, system
        self._functions: dict[int, Function] = {}
        self.is_constant = isinstance(given, Coefficient) and given.degree == 0

    @cached_property
    def is_cubic(self) -> bool:
        """Whether it is known to be a cubic with positive coefficients on each simplex."""
        if self.is_constant or isinstance(given := self._given, str):
            return self.is_constant
        support, comm = self._support, self._support.comm
        if isinstance(given.evaluate, Frozen):
            return given.evaluate.is_cubic_on(support)
        if given.degree is None or given.degree > bernstein.CUBIC:
            return False
        return not anywhere(comm, project(given, support).polynomials <= 0)

    def frozen(self, function: Function) -> Coefficient | None:
        """Return the interpolant on this mesh as a given function, or None if it comes near 0."""
        support, comm = self._support, self._support.comm
        cubics = support.trace(function)
        if anywhere(comm, cubics < _STEADY * largest(comm, cubics)):
            return None
        arrays = (
            support.grid.corners[support.cells],
            support.grid.polynomials(function)[support.cells],
        )
        return Coefficient(Frozen(*(joined(comm, x) for x in arrays)), None, "the sensitivity")

    def on(self, system: System) -> Function:
        """Return the weight's interpolant. Off the source's support it has some positive value."""
        if system.degree not in self._functions:
            inside, given = self._support.touched(system.space), self._given
            if isinstance(given, str):
                values, floor = self._sensitivity(system), _FLOOR
            else:
                values, floor = self._nodal(given, system), 0.0
            if not (top := largest(system.comm, values[inside])) > 0:
                raise InputError("no source in its region changes the data: the sensitivity is 0")
            values = np.where(inside, np.maximum(values, floor * top), top)
            self._functions[system.degree] = system.function(values)
        return self._functions[system.degree]

    def _nodal(self, given: Coefficient, system: System) -> np.ndarray:
        grid = system.grid
        if self.is_constant:
            return np.repeat(given.checked(np.zeros((1, grid.dim)), grid.comm), len(system.free))
        nodes, values = at_nodes(given, self._support, system.space)
        return owned(grid.function(system.space, values, nodes))

    def _sensitivity(self, system: System) -> np.ndarray:
        """Return |K δ_x| at the nodes: the root of Σ (K* e)(x)² over an orthonormal basis e."""
        support, squares = self._support, np.zeros(len(system.free))
        sink = support.lumped(system.space) / support.volume  # balances δ_x if the equation floats
        for fields in self._adjoints(system):
            squares += np.square(system.nullspace.centred(fields, sink)).sum(axis=1)
        return np.sqrt(squares)

    def _adjoints(self, system: System) -> Iterator[np.ndarray]:
        """Yield the fields K* e, some columns at a time."""
        if self._readings is not None and system is self._system:
            yield self._readings.fields
            return
        for start in range(0, len(self.directions), _AT_ONCE):
            loads = map(self._observed.load, self.directions[start : start + _AT_ONCE])
            yield system.adjoints(np.transpose([x.tested(system.space) for x in loads]), rough=True)

    @cached_property
    def directions(self) -> list[np.ndarray]:
        """Every reading if they are few, and else an orthonormal basis of what smooth
        sources give.
        """
        observed, nullspace = self._observed, self._system.nullspace
        if observed.has_at_most(MOST_READINGS[self._system.grid.dim]):
            return [nullspace.without_level(observed, x) for x in np.eye(len(observed.values))]
        basis: list[np.ndarray] = []
        for probe in self._probes():
            vector = nullspace.without_level(observed, observed.apply(self._system.response(probe)))
            size = observed.norm(vector)
            for known in basis:
                vector = vector - observed.inner(vector, known) * known
            if (left := observed.norm(vector)) > 1e-6 * size:
                basis.append(vector / left)
        return basis

    def _probes(self) -> Iterator[Load]:
        """Yield the slowest cosines on the support's bounding box."""
        support, (low, high) = self._support, self._support.bounds
        widths = np.maximum(high - low, 1e-9 * (high - low).max(initial=0)) + (high == low).all()
        orders = range((_PROBES, 40, 16)[len(low) - 1])
        waves = np.pi * np.array(list(product(orders, repeat=len(low)))) / widths
        positions = bernstein.lattice(support.dim) @ support.corners - low
        for wave in waves[np.argsort(np.linalg.norm(waves, axis=1), kind="stable")[:_PROBES]]:
            values = np.cos(positions * wave).prod(axis=2) @ bernstein.from_values(support.dim)
            net = self._system.nullspace.net(support.volumes * values.mean(axis=1))
            yield Load((Density.exact(support, values - net / support.volume),))
