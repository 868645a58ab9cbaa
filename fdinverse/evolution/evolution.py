"""The equation M ∂ₜy + A y = load, for one set of steps and of values of the parameters."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
from firedrake.petsc import PETSc

from adaptivity.parallel import anywhere, total

from ..errors import InputError
from ..fem import linear, matrices
from ..fem.matrices import Matrix
from .dynamics import Assembled, Dynamics
from .rules import Rule
from .steps import Steps
from .terms import Part, Term
from .trajectories import Trajectory, along_time

Factors = Mapping[str, Callable[[Rule], np.ndarray]]  # on the coefficients, at a rule's points

_SHIFT_RATIO, _MOST_SHIFTS = 10.0, 10
_DIRECT_LIMIT = {1: np.inf, 2: np.inf, 3: 25_000}  # unknowns, for each of the shifts
_ROUGH = {**linear.GAMG, "ksp_rtol": 1e-2}  # a shape need not be exact, as the next one corrects it


class Evolution:
    """M and A are sums of `Part`s. The state is a `known` trajectory, plus one that starts at 0.

    The known one holds the initial state and the Dirichlet values. The other has the `load`.
    """

    def __init__(
        self,
        dynamics: Dynamics,
        steps: Steps,
        values: Mapping[str, float],
        factors: Factors | None = None,
    ) -> None:
        self.dynamics, self.steps, self.values, self.factors = dynamics, steps, values, factors
        self.space, self.free, self.comm = dynamics.space, dynamics.free, dynamics.comm
        self._times = np.append(steps.knots[0], steps.samples.times)
        self.parts = {role: self._parts(terms) for role, terms in dynamics.forms.items()}
        for role, factor in (factors or {}).items():
            self.parts[role] = [
                Part(replace(x, values=x.values * factor(x.rule)), samples)
                for x, samples in self.parts[role]
            ]
        self.capacity = self.parts["capacity"]
        self.stiffness = [x for role, own in self.parts.items() if role != "capacity" for x in own]
        if dynamics.stabiliser is not None:
            self.stiffness.append(Part(dynamics.stabiliser, np.ones(1)))
        self.is_constant = all(len(x.samples) == 1 for x in (*self.capacity, *self.stiffness))

    def signal(self, samples: np.ndarray) -> np.ndarray:
        """Return a part's factor at each node."""
        if len(samples) == 1:
            return np.full(len(self.steps.times), samples[0])
        return self.steps.projection @ samples[1:]

    def zero(self) -> Trajectory:
        return Trajectory.zero(len(self.free), len(self.steps.times))

    def load_of(self, terms: list[Term]) -> Trajectory:
        parts = (Trajectory.of(x.load, self.signal(y)) for x, y in self._parts(terms))
        return sum(parts, self.zero())

    @cached_property
    def initial(self) -> np.ndarray:
        """The initial state."""
        dynamics, given = self.dynamics, self.dynamics.model.initial
        if given is None:
            return self._steady_state()
        parts = self._parts(dynamics.initial)
        if len(parts) == 1 and not given.regions and np.ndim(parts[0].pattern.values) == 0:
            return np.full(len(self.free), parts[0].pattern.values * parts[0].samples[0])
        load = sum((y[0] * x.load for x, y in parts), np.zeros(len(self.free)))
        return dynamics.projected(load) if parts else load

    @cached_property
    def known(self) -> Trajectory:
        sides = (Trajectory.of(x, self.signal(y)) for x, y in self._boundary_values)
        known = sum(sides, self.zero())
        if not anywhere(self.comm, self.initial):
            return known
        return known + Trajectory.of(self.free * self.initial, np.ones(len(self.steps.times)))

    @cached_property
    def known_rate(self) -> Trajectory:
        """The derivative of the known trajectory, with its jump from the initial state."""
        count, steps = len(self._boundary_values), self.steps
        sides = Trajectory(self.known.shapes[:, :count], self.known.amplitudes[:, :count])
        rate, before = sides.in_time(steps.derivative), ~self.free * self.initial
        return rate - Trajectory.of(before, steps.impulse) if anywhere(self.comm, before) else rate

    @cached_property
    def load(self) -> Trajectory:
        load = self.load_of(self.dynamics.loads)
        for name, known in (("stiffness", self.known), ("capacity", self.known_rate)):
            for matrix, signal in self.grouped(name) if known.shapes.shape[1] else ():
                load -= Trajectory(known.shapes, signal * known.amplitudes).in_space(matrix)
        return load

    def applied(self, state: Trajectory, adjoint: bool) -> Iterator[tuple[Matrix, Trajectory]]:
        """Yield matrices and trajectories whose products sum to the left side or its adjoint."""
        derivative, amplitudes = self.steps.derivative, state.amplitudes
        for matrix, signal in self.grouped("stiffness"):
            turned = adjoint and not self.dynamics.is_symmetric
            matrix = matrix.transpose(PETSc.Mat()) if turned else matrix
            yield matrix, Trajectory(state.shapes, signal * amplitudes)
        for matrix, signal in self.grouped("capacity"):
            if adjoint:
                yield (
                    matrix,
                    Trajectory(state.shapes, along_time(derivative.T, signal * amplitudes)),
                )
            else:
                yield matrix, Trajectory(state.shapes, signal * along_time(derivative, amplitudes))

    def grouped(self, name: str) -> list[tuple[Matrix, Any]]:
        """Return the matrices of the stiffness or the capacity, with factors for amplitudes."""
        parts = getattr(self, name)
        varying = [(x.matrix, self.signal(y)[:, None, None]) for x, y in parts if len(y) > 1]
        constant = self._constant_sums[name]
        return varying if constant is None else [(constant, 1.0), *varying]

    @cached_property
    def _constant_sums(self) -> dict[str, Matrix | None]:
        return {
            name: _sum([(x.matrix, y[0]) for x, y in getattr(self, name) if len(y) == 1])
            for name in ("stiffness", "capacity")
        }

    @cached_property
    def reducible(self) -> dict[str, list[Part]]:
        """The parts to project onto a basis. Without parameters, the constant ones are one."""
        if self.values:
            return {"stiffness": self.stiffness, "capacity": self.capacity}
        return {
            name: [x for x in getattr(self, name) if len(x.samples) > 1]
            + ([] if constant is None else [Part(Assembled(constant), np.ones(1))])
            for name, constant in self._constant_sums.items()
        }

    @cached_property
    def means(self) -> list[Matrix | None]:
        """A and M on average."""
        return [
            _sum([(matrix, np.mean(signal)) for matrix, signal in self.grouped(name)])
            for name in ("stiffness", "capacity")
        ]

    @cached_property
    def shifted(self) -> list[linear.LinearSolver]:
        """Solvers of A + s M on average, for rates s from the whole span's to one step's."""
        steps, (stiffness, capacity) = self.steps, self.means
        if capacity is None:
            self._require_steady_state()
            return [self._solver([(stiffness, 1.0)], rough=True)]
        slowest, fastest = 2 / np.ptp(steps.knots), 2 * steps.order / steps.lengths.min()
        count = min(np.ceil(np.log(fastest / slowest) / np.log(_SHIFT_RATIO)) + 1, _MOST_SHIFTS)
        shifts = np.geomspace(slowest, fastest, int(count))
        return [self._solver([(stiffness, 1.0), (capacity, x)], rough=True) for x in shifts]

    @cached_property
    def steady_solver(self) -> linear.LinearSolver:
        """The solver of A at the start."""
        self._require_steady_state()
        return self._solver([(x.matrix, y[0]) for x, y in self.stiffness], rough=False)

    @cached_property
    def _boundary_values(self) -> list[Part]:
        return self._parts(self.dynamics.boundary_values)

    def _parts(self, terms: list[Term]) -> list[Part]:
        return [part for term in terms for part in term.parts(self.values, self._times)]

    def _steady_state(self) -> np.ndarray:
        zero = np.zeros(len(self.free))
        lifting = sum((y[0] * x for x, y in self._boundary_values), zero)
        load = sum((y[0] * x.load for x, y in self._parts(self.dynamics.loads)), zero)
        if not anywhere(self.comm, [lifting, load]):
            return zero
        for pattern, samples in self.stiffness:
            load = load - samples[0] * matrices.multiply(pattern.matrix, lifting)
        return lifting + self.free * self.steady_solver(self.free * load)

    def _require_steady_state(self) -> None:
        leaks = any(x.samples[0] for x in (*self.parts["reaction"], *self.parts["robin"]))
        if not (leaks or anywhere(self.comm, ~self.free)):
            cure = "model.initial" if self.capacity else "a capacity, or a Dirichlet or Robin side"
            raise InputError(f"with Neumann conditions all round, no state is steady; give {cure}")

    def _solver(self, terms: list[tuple[Any, float]], rough: bool) -> linear.LinearSolver:
        matrix, dim = _sum(terms), self.dynamics.grid.dim
        assert matrix is not None
        diagonal = total(self.comm, np.abs(matrix.getDiagonal().array)) / matrix.getSize()[0]
        matrices.scale(matrix, self.free, self.free)
        matrices.add_to_diagonal(matrix, diagonal * ~self.free)
        if not self.dynamics.is_symmetric:
            return linear.LinearSolver(matrix, "state", linear.direct(self.comm, definite=False))
        if rough and matrix.getSize()[0] > _DIRECT_LIMIT[dim]:
            return linear.LinearSolver(matrix, "shifted", _ROUGH)
        return linear.for_definite(matrix, "state", dim)


def _sum(terms: list[tuple[Matrix, float]]) -> Matrix | None:
    if not terms:
        return None
    matrix = terms[0][0].copy()
    matrix.scale(terms[0][1])
    for other, factor in terms[1:]:
        matrix.axpy(factor, other)
    return matrix
