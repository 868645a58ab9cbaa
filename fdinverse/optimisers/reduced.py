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

from adaptivity.parallel import anywhere, total

from ..discrete.forward import ForwardMap


def reduced_functional(
    forward: ForwardMap, penalty: Callable[[Function], ufl.Form | None]
) -> ReducedFunctional:
    """The misfit plus the form of the penalty's smooth part, as a function of the source."""
    source = forward.sources.function(0.0)
    form = penalty(source)
    with stop_annotating(), set_working_tape(Tape()) as tape:  # both restore the caller's state
        continue_annotation()
        block, cost = _MisfitBlock(forward), AdjFloat(forward.zero_cost)
        block.add_dependency(source)
        tape.add_block(block)
        block.add_output(cost.create_block_variable())
        if form is not None:
            cost = cost + assemble(form)
        return ReducedFunctional(cost, Control(source), tape=tape)


class _MisfitBlock(Block):
    """State and adjoint solves with one factorisation, which Firedrake's blocks would repeat."""

    def __init__(self, forward: ForwardMap) -> None:
        super().__init__()
        self._forward, self._sources = forward, forward.sources
        self._last = np.zeros(len(self._sources.live)), forward.zero_cost, forward.zero_slope

    def recompute_component(self, inputs: Any, *_: Any, **__: Any) -> AdjFloat:
        return AdjFloat(self._at(inputs[0])[0])

    def evaluate_adj_component(self, inputs: Any, seeds: Any, *_: Any, **__: Any) -> Cofunction:
        return self._sources.function(float(seeds[0]) * self._at(inputs[0])[1], dual=True)

    def evaluate_tlm_component(self, inputs: Any, directions: Any, *_: Any, **__: Any) -> AdjFloat:
        terms = self._at(inputs[0])[1] * self._sources.values(directions[0])
        return AdjFloat(total(self._forward.comm, terms))

    def evaluate_hessian_component(
        self, inputs: Any, second_seeds: Any, seeds: Any, variable: Any, *_: Any, **__: Any
    ) -> Cofunction:
        action = float(seeds[0]) * self._forward.hessian(self._sources.values(variable.tlm_value))
        action += float(second_seeds[0]) * self._at(inputs[0])[1]
        return self._sources.function(action, dual=True)

    def _at(self, source: Function) -> tuple[float, np.ndarray]:
        """The misfit and its derivative. pyadjoint asks for them one after the other."""
        values = self._sources.values(source)
        if anywhere(self._forward.comm, values != self._last[0]):
            self._last = (values, *self._forward(values))
        return self._last[1:]
