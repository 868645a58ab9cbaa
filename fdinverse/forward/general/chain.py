"""The stages of a model with its control and its data, and their linearisation at any states."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ...errors import NotConverged
from ...fem import matrices
from ...fem.matrices import Matrix
from ...functions.expression import TIME
from ...physics.general.inverse import Inverse
from ...physics.general.newton import solved_state
from ...physics.general.weak_form import Point
from .measured import Measured
from .placement import Placement
from .reader import Reader
from .stages import Stage

States = Sequence[np.ndarray]


@dataclass(frozen=True, eq=False)
class Chain:
    stages: list[Stage]
    placement: Placement
    reader: Reader
    measured: Measured
    space: Any  # of the unknown
    parameters: Mapping[str, float]

    def point(self, index: int, values: np.ndarray, states: States, state: np.ndarray) -> Point:
        """Return a stage's point with this state, after the earlier `states`."""
        stage, control = self.stages[index], self.placement.control(values, index)
        variables = {**self.parameters, TIME: stage.time}
        return Point(state, control, variables, stage.shift, stage.past(states), stage.load)

    def solved(
        self, values: np.ndarray, guesses: States, near: Sequence[Inverse] = (), count: Any = None
    ) -> tuple[list[np.ndarray], list[Inverse]]:
        """Solve all stages, or so many. Returns their states and the inverses that were used.

        A stage without a guess starts from the one before it. `near` are inverses nearby.
        """
        states: list[np.ndarray] = []
        inverses: list[Inverse] = []
        for index, stage in enumerate(self.stages[:count]):
            guess = guesses[index] if index < len(guesses) else states[-1]
            is_alike = index and self.stages[index - 1].form is stage.form
            old = near[index] if near else inverses[-1] if is_alike else None
            try:
                point, inverse = solved_state(
                    stage.form, self.point(index, values, states, guess), old
                )
            except NotConverged as error:
                when = f" at t = {stage.time:.4g}" * bool(self.stages[-1].shift)
                raise NotConverged(f"{error}{when}") from None
            states.append(point.state)
            inverses.append(inverse)
        return states, inverses


class Blocks(NamedTuple):
    """The derivatives of one stage. Those that are 0, or that no data need, are None."""

    inverse: Inverse
    mass: Matrix | None
    coupling: Matrix | None
    reading: Matrix | None


class Tangent:
    """The chain's derivatives at some states, which need not solve it.

    Each method takes a vector, or columns of them.
    """

    def __init__(self, chain: Chain, values: np.ndarray, states: States) -> None:
        self.chain, self.stages = chain, chain.stages
        self.points = [chain.point(n, values, states, x) for n, x in enumerate(states)]

    @cached_property
    def blocks(self) -> list[Blocks]:
        reader, is_read = self.chain.reader, self.chain.measured.is_read
        return [
            Blocks(
                stage.form.inverse(point),
                stage.form.mass(point),
                stage.form.coupling(point),
                reader.matrix(point) if is_read(index) else None,
            )
            for index, (stage, point) in enumerate(zip(self.stages, self.points, strict=True))
        ]

    def defects(self) -> list[np.ndarray]:
        return [x.form.defect(y) for x, y in zip(self.stages, self.points, strict=True)]

    def forwards(self, load_of: Callable[[int], np.ndarray]) -> list[np.ndarray]:
        """Return the changes of all states under a load on each stage."""
        changes: list[np.ndarray] = []
        for index, (stage, blocks) in enumerate(zip(self.stages, self.blocks, strict=True)):
            load = load_of(index)
            if blocks.mass is not None and stage.earlier:
                load = load - matrices.product(blocks.mass, np.asarray(stage.past(changes)))
            changes.append(blocks.inverse.solve(load))
        return changes

    def backwards(self, load_of: Callable[[int], Any]) -> Iterator[tuple[int, np.ndarray]]:
        """Yield each stage's adjoint under these loads, the last stage first."""
        pending: dict[int, Any] = {}
        for index, stage in reversed([*enumerate(self.stages)]):
            blocks = self.blocks[index]
            adjoint = blocks.inverse.solve_transposed(load_of(index) + pending.pop(index, 0.0))
            if blocks.mass is not None:
                pushed = matrices.product(blocks.mass, adjoint, transpose=True)
                for earlier, factor in stage.earlier:
                    pending[earlier] = pending.get(earlier, 0.0) - factor * pushed
            yield index, adjoint

    def source(self, directions: np.ndarray, index: int) -> np.ndarray:
        """Return the load B direction on a stage."""
        if (coupling := self.blocks[index].coupling) is None:
            return self._zeros(directions)
        return matrices.product(coupling, self.chain.placement.change(directions, index))

    def pulled(self, vectors: np.ndarray, index: int) -> np.ndarray:
        """Return the load C* vector on a stage."""
        if (reading := self.blocks[index].reading) is None:
            return self._zeros(vectors)
        return self.chain.reader.adjoint(reading, self.chain.measured.pulled(vectors, index))

    def read(self, changes: States) -> np.ndarray:
        """Return the change of the readings that goes with changes of the states."""

        def samples(index: int) -> np.ndarray:
            return self.chain.reader.apply(self.blocks[index].reading, changes[index])

        return self.chain.measured.read(samples, changes[0].shape[1:])

    def on_unknown(self, load_of: Callable[[int], Any], columns: Sequence[int] = ()) -> np.ndarray:
        """Return the sum of B* adjoint over the stages, for the adjoints of these loads."""
        sums = np.zeros((len(self.chain.space.live), *columns))
        for index, adjoint in self.backwards(load_of):
            if (coupling := self.blocks[index].coupling) is not None:
                tested = matrices.product(coupling, adjoint, transpose=True)
                self.chain.placement.add_transposed(sums, tested, index)
        return sums

    def _zeros(self, like: np.ndarray) -> np.ndarray:
        return np.zeros((len(self.points[0].state), *like.shape[1:]))
