"""A function of position as the unknown in time: a source's place, or an initial state."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from firedrake import Function

from adaptivity.parallel import largest

from ...errors import InputError
from ...evolution.enrichment import FINE
from ...evolution.evolution import Evolution
from ...evolution.separation import sampled
from ...evolution.trajectories import Trajectory, times_columns
from ...fem import matrices
from ...fem.load import Load
from ...forward.base import LeastSquares
from ...forward.in_time import Inputs, SourceRun, dense_model, gram_of
from ...forward.least_squares import Coupling
from ...geometry.internals import as_function, basis_values, cell_nodes, global_numbers, owned_count
from ...geometry.simplices import Simplices
from ...penalties.base import DiscretePenalty, discretise_penalty
from ...quadrature.density import Density
from ...quadrature.projection import project
from ...results.findings import Found, FoundDensity
from ...results.histories import FoundInitialState
from ...results.snapshot import Functions
from ...statement.places import parts_of
from ...statement.settings import SENSITIVITY, Settings
from ...unknowns.diracs import DiracSpace
from ...unknowns.limits import Limits
from ..source import with_prior
from .base import Gradient
from .source import LinearInTime

_FLOOR = 1e-4  # of the sensitivity's maximum, since it can vanish


class PatternInputs(Inputs):
    """The loads of a function of position, times one known signal."""

    def __init__(self, space: Any, prior: tuple[Density, ...]) -> None:
        self.space, self._prior = space, prior
        self._couplings: dict[Any, Coupling] = {}

    @abstractmethod
    def signal(self, evolution: Evolution) -> np.ndarray: ...

    def coupling(self, evolution: Evolution) -> Coupling:
        if evolution.space not in self._couplings:
            self._couplings[evolution.space] = Coupling(
                self.space.coupling(evolution.space), evolution.free
            )
        return self._couplings[evolution.space]

    def loads(self, values: np.ndarray, evolution: Evolution) -> Trajectory:
        return Trajectory.of(self.coupling(evolution).load(values), self.signal(evolution))

    def prior(self, evolution: Evolution) -> Trajectory:
        if not self._prior:
            return evolution.zero()
        densities = (
            Density.exact(x.simplices, self.weighted(x.simplices, x.polynomials, evolution))
            for x in self._prior
        )
        return Trajectory.of(Load(tuple(densities)).tested(evolution.space), self.signal(evolution))

    def weighted(
        self, simplices: Simplices, cubics: np.ndarray, evolution: Evolution
    ) -> np.ndarray:
        """Return the density of the load that these cubics of the unknown cause."""
        return cubics

    def integrated(self, adjoint: Trajectory, evolution: Evolution) -> np.ndarray:
        return adjoint.shapes @ np.tensordot(self.signal(evolution), adjoint.amplitudes, 1)

    def pulled_back(self, adjoint: Trajectory, evolution: Evolution) -> np.ndarray:
        return times_columns(
            self.coupling(evolution).transposed, self.integrated(adjoint, evolution)
        )

    def least_squares(self, at: SourceRun) -> LeastSquares:
        """Return the misfit by the load's products with the modes, which are all that counts."""
        simulation, evolution = at.simulation, at.simulation.evolution
        signal, count = self.signal(evolution), len(simulation.basis)
        into = simulation.system.modes.T

        def loads() -> Iterator[np.ndarray]:
            for factors in signal.reshape(len(evolution.steps), -1):
                yield np.multiply.outer(factors, into)

        def pulled_back(vectors: np.ndarray) -> np.ndarray:
            return np.tensordot(signal, simulation.adjoint(vectors).amplitudes, 1)

        gram = gram_of(simulation, loads(), count)
        return dense_model(
            at, gram, pulled_back, simulation.basis.shapes.__matmul__, self.coupling(evolution)
        )


class ScheduledInputs(PatternInputs):
    def __init__(self, space: Any, prior: tuple[Density, ...], source: Any) -> None:
        super().__init__(space, prior)
        self._source = source

    def signal(self, evolution: Evolution) -> np.ndarray:
        return scheduled_signal(self._source, evolution)


def scheduled_signal(source: Any, evolution: Evolution) -> np.ndarray:
    steps = evolution.steps
    inside = steps.samples.within(source.window(steps.knots[0], steps.knots[-1]))
    return steps.projection @ sampled(source.schedule, steps.samples.times, inside)


def capacities_at(evolution: Evolution) -> np.ndarray:
    """Return each cell's mean capacity at the start."""
    sums = (
        x.rule.simplices.by_cell(y[0] * (x.rule.weights * x.values).sum(axis=1))
        for x, y in evolution.capacity
    )
    grid = evolution.dynamics.grid
    return sum(sums, np.zeros(grid.size)) / grid.volumes


class InitialInputs(PatternInputs):
    """An initial state u, which acts as the load capacity · u in an impulse at the start."""

    def signal(self, evolution: Evolution) -> np.ndarray:
        return evolution.steps.impulse

    def coupling(self, evolution: Evolution) -> Coupling:
        if evolution not in self._couplings:
            self._couplings = {evolution: Coupling(self._transposed(evolution), evolution.free)}
        return self._couplings[evolution]

    def weighted(
        self, simplices: Simplices, cubics: np.ndarray, evolution: Evolution
    ) -> np.ndarray:
        whole, products = simplices.spread(cubics), np.zeros((simplices.grid.size, cubics.shape[1]))
        for pattern, samples in evolution.capacity:
            rule, cells = pattern.rule, pattern.rule.simplices.cells
            products[cells] += (
                samples[0] * (pattern.values * (whole[cells] @ rule.basis)) @ rule.to_cubics
            )
        return products[simplices.cells]

    def _transposed(self, evolution: Evolution) -> matrices.Matrix:
        space, states, support = self.space, evolution.space, self.space.support
        if isinstance(space, DiracSpace):
            matrix, means = space.coupling(states), capacities_at(evolution)[support.cells]
            matrices.scale(matrix, space.from_means(means) / space.from_means(0 * means + 1), 1.0)
            return matrix
        nodes, own = cell_nodes(states), cell_nodes(space.space)
        local = np.zeros((*own.shape, nodes.shape[1]))
        for pattern, samples in evolution.capacity:
            rule, changes = pattern.rule, basis_values(space.space, pattern.rule.barycentric).T
            local[rule.simplices.cells] += rule.varied(
                samples[0] * pattern.values, pattern.pairs, np.ones(rule.nodes.shape), changes
            )
        places = (
            global_numbers(space.space)[own][:, :, None],
            global_numbers(states)[nodes][:, None],
        )
        sizes = owned_count(space.space), owned_count(states)
        whole = matrices.from_entries(
            *places, local * support.mask[:, None, None], sizes, space.comm
        )
        return matrices.from_rows(matrices.rows(whole)[space.live], sizes[1], space.comm)


class PatternProblem(LinearInTime):
    inputs: Any
    adjoint_accuracy = FINE

    @cached_property
    def _plain_penalty(self) -> DiscretePenalty:
        stated = self.stated.penalty
        is_given = stated.prior is not None or stated.bounds is not None
        bounds = Limits.of(stated, self.support) if is_given else None
        return discretise_penalty(stated, self, bounds, self.system.degree)

    @cached_property
    def penalty(self) -> DiscretePenalty:
        if self.stated.penalty.weight != SENSITIVITY:
            return self._plain_penalty
        return self._plain_penalty.with_weight(self._sensitivity())

    def _sensitivity(self) -> Function:
        """Return the norm of the data that a unit of the unknown at each node causes."""
        model: Any = self.model
        sizes, space = np.linalg.norm(model.fields, axis=1), self.dynamics.space
        inside = self.support.touched(space)
        if not (top := largest(self.comm, sizes[inside])) > 0:
            raise InputError("no source in its region changes the data: the sensitivity is 0")
        return as_function(space, np.where(inside, np.maximum(sizes, _FLOOR * top), top))

    @property
    def _prior(self) -> tuple[Density, ...]:
        prior = self.stated.penalty.prior
        return tuple(project(*part) for part in parts_of(prior, self.support)) if prior else ()

    def gradients(self, solution: Any, adjoint: Trajectory, evolution: Evolution) -> Gradient:
        field = as_function(evolution.space, self.inputs.integrated(adjoint, evolution))
        cubics = self.inputs.weighted(self.support, self.support.trace(field), evolution)
        space = self.penalty.space
        return Gradient(self, self.penalty, cubics, space.load(space.source(solution.at.values)))

    def described(self, solution: Any, noise: float | None) -> tuple[Found, Functions]:
        source = self.penalty.space.source(solution.at.values)
        found = self.penalty.finding(self.penalty.space.load(source))
        return found, self.functions(
            solution.at, with_prior(source, self.stated.penalty.prior, self.support)
        )


class ScheduledProblem(PatternProblem):
    @cached_property
    def inputs(self) -> ScheduledInputs:
        return ScheduledInputs(self._plain_penalty.space, self._prior, self.sought)

    def review(self, settings: Settings) -> None:
        super().review(settings)
        if not self.inputs.signal(self._evolution(self.stated.values)).any():
            raise InputError("the source's schedule is 0 all the time")


class InitialProblem(PatternProblem):
    @cached_property
    def inputs(self) -> InitialInputs:
        return InitialInputs(self._plain_penalty.space, self._prior)

    def described(self, solution: Any, noise: float | None) -> tuple[Found, Functions]:
        found, functions = super().described(solution, noise)
        return FoundInitialState() if type(found) is FoundDensity else found, functions
