"""The discrete cost as a pyadjoint ReducedFunctional, on a tape of its own."""

from collections.abc import Callable
from typing import Any

import firedrake.adjoint  # noqa: F401 - registers Firedrake's types; it starts no annotation
import numpy as np
import ufl
from firedrake import Cofunction, Function, assemble
from pyadjoint import (
    AdjFloat,
    Block,
    Control,
    ReducedFunctional,
    Tape,
    continue_annotation,
    set_working_tape,
    stop_annotating,
)

from adaptivity.parallel import total

from ..discrete.forward import ForwardMap


def reduced_functional(
    forward: ForwardMap, penalty: Callable[[Function], ufl.Form] | None = None
) -> ReducedFunctional:
    """The misfit plus a smooth penalty's form, as a function of the source."""
    source = Function(forward.unknowns.space, name="source")
    with stop_annotating(), set_working_tape(Tape()) as tape:  # both restore the caller's state
        continue_annotation()
        block, cost = _MisfitBlock(forward), AdjFloat(forward.zero_cost)
        block.add_dependency(source)
        tape.add_block(block)
        block.add_output(cost.create_block_variable())
        if penalty is not None:
            cost = cost + assemble(penalty(source))
        return ReducedFunctional(cost, Control(source), tape=tape)


class _MisfitBlock(Block):
    """State and adjoint solves with one factorisation, which Firedrake's blocks would repeat."""

    def __init__(self, forward: ForwardMap) -> None:
        super().__init__()
        self._forward, self._unknowns = forward, forward.unknowns
        self._last = np.zeros(len(self._unknowns.live)), forward.zero_cost, forward.zero_slope

    def recompute_component(self, inputs: Any, *_: Any, **__: Any) -> AdjFloat:
        return AdjFloat(self._at(inputs[0])[0])

    def evaluate_adj_component(self, inputs: Any, seeds: Any, *_: Any, **__: Any) -> Cofunction:
        return self._dual(float(seeds[0]) * self._at(inputs[0])[1])

    def evaluate_tlm_component(self, inputs: Any, directions: Any, *_: Any, **__: Any) -> AdjFloat:
        return AdjFloat(
            total(self._forward.comm, self._at(inputs[0])[1] * self._live(directions[0]))
        )

    def evaluate_hessian_component(
        self, inputs: Any, second_seeds: Any, seeds: Any, variable: Any, *_: Any, **__: Any
    ) -> Cofunction:
        curved = float(seeds[0]) * self._forward.hessian(self._live(variable.tlm_value))
        return self._dual(curved + float(second_seeds[0]) * self._at(inputs[0])[1])

    def _at(self, source: Function) -> tuple[float, np.ndarray]:
        values = self._live(source)
        if total(self._forward.comm, values != self._last[0]):
            self._last = (values, *self._forward(values))
        return self._last[1:]

    def _live(self, source: Function) -> np.ndarray:
        return source.dat.data_ro[self._unknowns.live]

    def _dual(self, values: np.ndarray) -> Cofunction:
        dual = Cofunction(self._unknowns.space.dual())
        dual.dat.data_wo[:] = self._unknowns.expanded(values)
        return dual
