"""The extreme sources on one mesh. They give each bound its multiplier, and prove nothing."""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from adaptivity.parallel import anywhere, largest, total

from ...geometry import bernstein
from ...geometry.internals import owned
from ...optimisers.ellipsoid import Ellipsoid, Point
from ...statement.sensors import Sensors
from .admissible import Admissible
from .functional import Functional

_HEAVY = 1e3  # a floating equation's balance is a reading that is this much more exact


class Extreme(NamedTuple):
    value: float
    multiplier: np.ndarray  # λ, as a vector of data
    shift: float  # the multiplier of a floating equation's balance
    x: np.ndarray


class Search:
    """The search over masses: one on each simplex with a cap, and Diracs on the `watched` ones.

    Where other simplices have no cap, they may raise any reading freely. Many readings are
    projected onto some directions, which admits more sources and so only widens a range.
    """

    def __init__(self, admissible: Admissible, watched: np.ndarray) -> None:
        self.admissible = admissible
        self.discrete = admissible.discrete
        self.comm = admissible.discrete.comm
        self.support, self.watched = self.discrete.support, watched
        self.capped = ~admissible.open & (admissible.caps > 0)
        self._lattice = bernstein.lattice(self.support.dim, 2)
        nodes = (self._lattice @ self.support.corners[watched]).reshape(-1, self.discrete.grid.dim)
        _, self._first, self._same = np.unique(
            nodes, axis=0, return_index=True, return_inverse=True
        )
        self._program = self._built()
        fits = self._program.fits()
        self.best, self.least_misfit = fits[-1], float(fits[-1].value) * admissible.radius
        self.is_empty = self.best.value >= 0.999
        # With no source on this mesh to start from, a wider ball still gives valid multipliers.
        self._radius = 1.5 * self.best.value if self.is_empty else 1.0
        halfway = (self.best.value + self._radius) / 2
        self._start = next(point.x for point in fits if point.value <= halfway)

    def least(self, functional: Functional, surely: bool = False) -> Extreme:
        """Minimise a functional.

        If the result must hold `surely`, an unknown q takes its worst value.
        """
        constant, costs = self._costs(functional, surely)
        found = self._program.least(costs, self._start, self._radius)
        return self._extreme(found, constant + found.value, functional)

    def value(self, functional: Functional, x: np.ndarray) -> float:
        constant, costs = self._costs(functional, surely=False)
        return constant + total(self.comm, costs * x)

    def contradiction(self, nothing: Functional) -> Extreme:
        """Return the multiplier that shows the least misfit."""
        return self._extreme(self.best, self.best.value - 1, nothing)

    def masses(self, x: np.ndarray) -> np.ndarray:
        """Return the mass of x on each simplex that has a cap."""
        masses = np.zeros(len(self.support))
        masses[self.capped] = x[: self.capped.sum()]
        return masses

    def _extreme(self, found: Point, value: float, functional: Functional) -> Extreme:
        directions = self._directions
        shares = self._axes @ found.multiplier / self.admissible.radius
        multiplier = np.tensordot(shares[: len(directions)], directions, 1)
        if not self.discrete.nullspace.dimension:
            return Extreme(value, multiplier, 0.0, found.x)
        multiplier = self._leveller(functional) + self.discrete.without_level(multiplier)
        return Extreme(value, multiplier, shares[-1] * self._balance, found.x)

    def _sampled(self, cubics: np.ndarray, at_nodes: np.ndarray | None = None) -> np.ndarray:
        """Return what each unit mass makes of a function.

        Where simplices meet, the least counts.
        """
        signs = self.admissible.signs[:, None]
        if at_nodes is None:
            at_nodes = cubics[self.watched] @ bernstein.basis(self._lattice)
        least = np.full(len(self._first), np.inf)
        np.minimum.at(least, self._same.ravel(), (signs[self.watched] * at_nodes).ravel())
        return np.append((signs * cubics)[self.capped].mean(axis=1), least)

    def _costs(self, functional: Functional, surely: bool) -> tuple[float, np.ndarray]:
        admissible, system, dim = self.admissible, self.discrete.system, self.support.dim
        band, basis = functional.band, bernstein.basis(self._lattice)
        cubics, constant, level = (band.below + band.above) / 2, 0.0, 0.0
        if surely:
            cubics = np.where(admissible.signs[:, None] > 0, band.below, band.above)
        else:  # a node counts as inside if the lattice points nearest to it are
            middle = (functional.function.below + functional.function.above) / 2
            cubics = middle * functional.covered.mean(axis=1, keepdims=True)
        at_nodes = cubics @ basis
        if not surely:
            apart = np.abs(self._lattice[:, None] - bernstein.lattice(dim)).sum(axis=2)
            nearest = (apart < apart.min(axis=1, keepdims=True) + 1e-9).T
            at_nodes = (middle @ basis) * ((1 - functional.covered) @ nearest == 0)
        if functional.is_of_state:
            observed, leveller = self.discrete.observed, self._leveller(functional)
            load = admissible.load(functional, leveller).tested(system.space)
            field = self.support.trace(system.function(system.solve(load, adjoint=True)))
            cubics, at_nodes = cubics + field, at_nodes + field @ basis
            constant = total(self.comm, load * owned(system.background))
            level = observed.inner(leveller, observed.ones) * self._level_unit
            constant += observed.inner(leveller, observed.values) - 2 * level
        constant += self.support.inner(cubics, admissible.base)
        costs = self._sampled(cubics, at_nodes[self.watched])
        extra = np.zeros(len(self._program.caps) - len(costs))
        extra[len(extra) - self.discrete.nullspace.dimension :] = level
        return constant, np.append(costs, extra)

    def _leveller(self, functional: Functional) -> np.ndarray:
        """Return the multiplier that reads a floating state's level off the data."""
        observed, space = self.discrete.observed, self.discrete.grid.space("CG", 1)
        net = self.discrete.nullspace.net(
            self.admissible.load(functional, 0 * observed.ones).tested(space)
        )
        return observed.ones * (net / observed.inner(observed.ones, observed.ones))

    @property
    def _level_unit(self) -> float:
        return self.admissible.radius / self.discrete.observed.norm(self.discrete.observed.ones)

    @cached_property
    def _data(self) -> np.ndarray:
        """The part of the data that the source must explain."""
        observed, background = self.discrete.observed, self.discrete.system.background
        return self.discrete.without_level(observed.values - observed.apply(background))

    @cached_property
    def _directions(self) -> np.ndarray:
        """An orthonormal basis of the data, or of what the smoothest sources and the level give."""
        observed = self.discrete.observed
        if self.discrete.readings is not None:
            return np.eye(len(observed.values))
        if self.admissible.relaxation.only_level:
            return observed.ones[None] / observed.norm(observed.ones)
        basis = list(self.discrete.weight.directions)
        for vector in (observed.ones, self._data):
            size = observed.norm(vector)
            for known in basis * 2:
                vector = vector - observed.inner(vector, known) * known
            if (left := observed.norm(vector)) > 1e-9 * size:
                basis.append(vector / left)
        return np.array(basis)

    def _built(self) -> Ellipsoid:
        admissible, discrete, support = self.admissible, self.discrete, self.support
        observed, system, nullspace = discrete.observed, discrete.system, discrete.nullspace
        if discrete.readings is not None:
            fields = discrete.readings.fields
        else:
            loads = (observed.load(nullspace.without_level(observed, x)) for x in self._directions)
            fields = system.adjoints(np.transpose([x.tested(system.space) for x in loads]))
        rows, data = [], []
        for direction, field in zip(self._directions, fields.T, strict=True):
            cubics = support.trace(system.function(field))
            rows.append(self._sampled(cubics))
            data.append(
                observed.inner(direction, self._data) - support.inner(cubics, admissible.base)
            )
        caps = np.append(
            (admissible.caps * support.volumes)[self.capped], np.full(len(self._first), np.inf)
        )
        free = self._free_readings()[: None if self.comm.rank == 0 else 0]
        unit = max(largest(self.comm, np.abs(rows)), 1e-300)
        columns = np.vstack([np.transpose(rows), unit * free])
        caps = np.append(caps, np.full(len(free), np.inf))
        program = Ellipsoid(
            columns / admissible.radius, np.array(data) / admissible.radius, caps, self.comm
        )
        self._balance = _HEAVY * unit
        program, self._axes = (self._floating(program) if nullspace.dimension else program).turned()
        return program

    def _floating(self, program: Ellipsoid) -> Ellipsoid:
        """Add a floating equation's balance as a reading, and its level as a bounded unknown."""
        observed, base = self.discrete.observed, self.admissible.base
        ones, weight = np.ones_like(base), self._balance / self.admissible.radius
        masses = self._sampled(ones)
        masses = np.append(masses, np.zeros(len(program.caps) - len(masses)))
        missing = self.discrete.nullspace.demand - self.support.inner(ones, base)
        level = np.array([observed.inner(x, observed.ones) for x in self._directions])
        level /= observed.norm(observed.ones)
        columns, caps = np.column_stack([program.columns, weight * masses]), program.caps
        if self.comm.rank == 0:
            columns, caps = np.vstack([columns, np.append(level, 0)]), np.append(caps, 4.0)
        return Ellipsoid(
            columns, np.append(program.data + 2 * level, weight * missing), caps, self.comm
        )

    def _free_readings(self) -> np.ndarray:
        """Return the readings that a source moves at no cost, from beside them or an
        unwatched place.
        """
        admissible = self.admissible
        data = self.discrete.problem.data
        units = np.eye(len(self._directions))
        if anywhere(self.comm, admissible.open & ~self.watched):
            return (admissible.sign or 0.0) * units
        if (
            self.discrete.readings is None
            or not isinstance(data, Sensors)
            or data.radius
            or not admissible.sign
        ):
            return units[:0]
        return admissible.sign * units[admissible.are_poles(data.points, self.watched)]
