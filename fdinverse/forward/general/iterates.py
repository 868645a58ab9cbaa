"""The forward map of a chain at one unknown: with its equation solved, or not yet, or never."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array

from adaptivity.parallel import anywhere, joined, largest, offset, total

from ...discrete.readings import MOST_READINGS
from ...errors import NotConverged
from ...fem import matrices
from ...physics.general.inverse import Inverse
from ...physics.general.weak_form import Point
from ..assembled import AssembledLeastSquares, Matrices
from ..base import LeastSquares, Linearisation, LinearStep, MatrixFree
from ..least_squares import DenseLeastSquares
from .chain import Chain, States, Tangent

_MOST_ENTRIES = 5e7  # of a dense Jacobian
_MOST_LAYERS = 500  # of a history whose Jacobian is made column by column
_PROBES = 24  # random vectors of data, from which the sensitivity to many readings is estimated


@dataclass(frozen=True, eq=False)
class Near:
    """A forward map that solves the chain, starting from the states of an iterate."""

    start: "Iterate"

    @property
    def space(self) -> Any:
        return self.start.chain.space

    def at(self, values: np.ndarray) -> "Iterate":
        return self.start.settled(values)


class Iterate(Linearisation):
    """States that need not solve the chain, as the all-at-once formulation has them.

    `residual` is what the data would leave after a Newton step, and `own_residual` what they do.
    """

    def __init__(self, chain: Chain, values: np.ndarray, states: States) -> None:
        self.chain, self.values, self.states = chain, values, states
        self.tangent, self.comm = Tangent(chain, values, states), chain.stages[0].form.comm

    @property
    def forward(self) -> Near:  # type: ignore[override]
        return Near(self)

    @cached_property
    def own_residual(self) -> np.ndarray:
        measured, points = self.chain.measured, self.tangent.points
        return measured.values - measured.read(lambda x: self.chain.reader.samples(points[x]))

    @cached_property
    def defects(self) -> list[np.ndarray]:
        return self.tangent.defects()

    @cached_property
    def corrections(self) -> list[np.ndarray]:
        """The Newton step of the states."""
        return self.tangent.forwards(lambda index: -self.defects[index])

    @cached_property
    def residual(self) -> np.ndarray:  # type: ignore[override]
        return self.own_residual - self.tangent.read(self.corrections)

    @cached_property
    def misfit(self) -> float:  # type: ignore[override]
        return self.chain.measured.misfit(self.residual)

    @property
    def value(self) -> float:
        return self.chain.measured.misfit(self.own_residual) ** 2 / 2

    @property
    def inverses(self) -> Sequence[Inverse]:
        """The factorisations that are at hand, which may serve at a point nearby."""
        return [x.inverse for x in vars(self.tangent).get("blocks", ())]

    def changes(self, directions: np.ndarray) -> list[np.ndarray]:
        return self.tangent.forwards(partial(self.tangent.source, directions))

    def adjoints(self, vector: np.ndarray) -> list[np.ndarray]:
        """Return each stage's adjoint for a vector of data."""
        return [x for _, x in self.tangent.backwards(partial(self.tangent.pulled, vector))][::-1]

    def apply(self, direction: np.ndarray) -> np.ndarray:
        return self.tangent.read(self.changes(direction))

    def adjoint(self, vector: np.ndarray) -> np.ndarray:
        return self.tangent.on_unknown(partial(self.tangent.pulled, vector), vector.shape[1:])

    def second_order(self, direction: np.ndarray) -> np.ndarray:
        chain, changes, direct = self.chain, self.changes(direction), 0 * direction
        loads: list[Any] = [0.0] * len(changes)
        for index, adjoint in enumerate(self.adjoints(self.residual)):
            stage, point = chain.stages[index], self.tangent.points[index]
            control = chain.placement.change(direction, index)
            change = Point(changes[index], control, {}, stage.shift, stage.past(changes))
            by_state, by_rate, by_control = stage.form.second(point, adjoint, change)
            samples = chain.measured.pulled(self.residual, index)
            loads[index] = by_state + stage.shift * by_rate + 0 * adjoint
            loads[index] -= chain.reader.second(point, samples, changes[index])
            for earlier, factor in stage.earlier:
                loads[earlier] += factor * by_rate
            chain.placement.add_transposed(direct, by_control + 0 * control, index)
        return direct + self.tangent.on_unknown(loads.__getitem__)

    def step(self, minimise: Callable[[LeastSquares], np.ndarray]) -> LinearStep:
        step = super().step(minimise)
        return step._replace(taken=partial(self._taken, step.target - self.values))

    def settled(self, values: np.ndarray | None = None) -> "Iterate":
        """Return the iterate that has the best state for this unknown, or for another."""
        return Solved(
            self.chain, self.values if values is None else values, self.states, self.inverses
        )

    def require_signs(self) -> None:
        for stage, point in zip(self.chain.stages, self.tangent.points, strict=True):
            stage.form.require_signs(point)

    def least_squares(self) -> LeastSquares:
        if (jacobian := self.jacobian) is not None:
            return DenseLeastSquares(self, jacobian)
        return (
            AssembledLeastSquares(self, self.matrices) if self._has_matrices() else MatrixFree(self)
        )

    @cached_property
    def jacobian(self) -> np.ndarray | None:
        """The matrix of J*, with a column for each reading; None if that would be too large."""
        if not has_jacobian(self.chain):
            return None
        count, readings = len(self.values), len(self.chain.measured.values)
        if self.chain.space.comm.size == 1 and count < readings:
            return self.apply(np.eye(count)).T
        return self.adjoint(np.eye(readings))

    def sensitivity(self) -> np.ndarray:
        """Return the norm of the data's change for a unit of the unknown's integral at each dof."""
        if (columns := self.jacobian) is None:
            random = np.random.default_rng(self.chain.measured.holders.rank)
            probes = random.choice([-1.0, 1.0], (len(self.residual), _PROBES))
            columns = self.adjoint(probes) / np.sqrt(_PROBES)
        return np.linalg.norm(columns, axis=1) / self.chain.space.masses

    def matrices(self) -> Matrices:
        """Return those of a steady chain."""
        (blocks,), embedding = self.tangent.blocks, self.chain.placement.embedding
        assert blocks.reading is not None and blocks.coupling is not None
        count = embedding.shape[1]
        columns = embedding.indices + offset(self.comm, count)
        shape = embedding.shape[0], self.comm.allreduce(count)
        rows = csr_array((embedding.data, columns, embedding.indptr), shape)
        return Matrices(
            matrices.gram(blocks.reading),
            blocks.inverse.regular(with_columns=True),
            blocks.coupling.matMult(matrices.from_rows(rows, count, self.comm)),
        )

    def _has_matrices(self) -> bool:
        """Return whether to factorise is allowed, and whether a spring may stand for each mode."""
        if len(self.chain.stages) > 1 or self.chain.stages[0].form.own_solvers is not None:
            return False
        (blocks,), is_felt = self.tangent.blocks, False
        if len(modes := blocks.inverse.modes):
            rows = matrices.rows(blocks.coupling)
            is_felt = (
                rows[blocks.inverse.fixed].data.any() or rows[modes.left.any(axis=1)].data.any()
            )
            is_felt |= (matrices.rows(blocks.reading) @ joined(self.comm, modes.right)).any()
        return not anywhere(self.comm, is_felt)

    def _taken(self, change: np.ndarray, share: float) -> "Iterate":
        """Take a share of a step, and then correct the states for the equation's curvature."""
        steps = [
            share * (x + y) for x, y in zip(self.corrections, self.changes(change), strict=True)
        ]
        moved = self._moved(self.values + share * change, self.states, steps)
        left = self.tangent.forwards(lambda x: (1 - share) * self.defects[x] - moved.defects[x])
        sizes = [max(largest(self.comm, np.abs(x)) for x in each) for each in (left, steps)]
        return self._moved(moved.values, moved.states, left) if sizes[0] < sizes[1] / 2 else moved

    def _moved(self, values: np.ndarray, states: States, steps: States) -> "Iterate":
        moved = Iterate(self.chain, values, [*map(np.add, states, steps)])
        moved.require_signs()
        return moved


class Solved(Iterate):
    """States that solve the chain, as the reduced formulation has them."""

    def __init__(
        self, chain: Chain, values: np.ndarray, guesses: States, near: Sequence[Inverse] = ()
    ) -> None:
        states, self._inverses = chain.solved(values, guesses, near)
        super().__init__(chain, values, states)

    @cached_property
    def residual(self) -> np.ndarray:  # type: ignore[override]
        return self.own_residual

    @property
    def inverses(self) -> Sequence[Inverse]:
        self._inverses = list(super().inverses) or self._inverses
        return self._inverses

    def settled(self, values: np.ndarray | None = None) -> Iterate:
        return self if values is None else super().settled(values)

    def _taken(self, change: np.ndarray, share: float) -> Iterate:
        guesses = [x + share * y for x, y in zip(self.states, self.changes(change), strict=True)]
        try:
            Iterate(self.chain, self.values + share * change, guesses).require_signs()
        except NotConverged:
            guesses = list(self.states)
        return Solved(self.chain, self.values + share * change, guesses, self.inverses)


def has_jacobian(chain: Chain) -> bool:
    """Return whether the readings or the unknowns are so few that J is made as a dense matrix."""
    form, readings = chain.stages[-1].form, len(chain.measured.values)
    unknowns = total(chain.space.comm, len(chain.space.live))
    if not chain.measured.are_readings or readings * unknowns > _MOST_ENTRIES:
        return False
    most = 30 if form.own_solvers is not None else 2 * MOST_READINGS[2]
    is_history = chain.space.grid is not form.grid
    columns = min(readings, unknowns) if is_history and unknowns <= _MOST_LAYERS else readings
    return columns <= most and columns * form.space.dim() <= _MOST_ENTRIES
