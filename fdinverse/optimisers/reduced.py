"""The discrete cost as a pyadjoint ReducedFunctional, on a tape of its own."""

from collections.abc import Callable
from typing import Any, Protocol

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

from ..unknowns.base import UnknownSpace


class Differentiable(Protocol):
    """Half the squared misfit and its derivatives, by the unknowns of `space`."""

    space: UnknownSpace

    def value(self, source: np.ndarray, /) -> float: ...

    def gradient(self, source: np.ndarray, /) -> np.ndarray: ...

    def hessian(self, source: np.ndarray, direction: np.ndarray, /) -> np.ndarray: ...


def cost_functional(
    misfit: Differentiable, penalty: Callable[[Function], ufl.Form | None]
) -> ReducedFunctional:
    """Return the misfit plus the penalty's smooth part, as a function of the source."""
    source = misfit.space.function(0.0)
    form, value = penalty(source), misfit.value(misfit.space.values(source))
    with stop_annotating(), set_working_tape(Tape()) as tape:  # both restore the caller's state
        continue_annotation()
        block, cost = _MisfitBlock(misfit), AdjFloat(value)
        block.add_dependency(source)
        tape.add_block(block)
        block.add_output(cost.create_block_variable())
        if form is not None:
            cost = cost + assemble(form)
        return ReducedFunctional(cost, Control(source), tape=tape)


class _MisfitBlock(Block):
    """The misfit as one block on the tape.

    It solves for state and adjoint with one factorisation, which Firedrake's blocks would repeat.
    """

    def __init__(self, misfit: Differentiable) -> None:
        super().__init__()
        self._misfit, self._space = misfit, misfit.space

    def recompute_component(self, inputs: Any, *_: Any, **__: Any) -> AdjFloat:
        return AdjFloat(self._misfit.value(self._space.values(inputs[0])))

    def evaluate_adj_component(self, inputs: Any, seeds: Any, *_: Any, **__: Any) -> Cofunction:
        return self._space.function(float(seeds[0]) * self._gradient(inputs[0]), dual=True)

    def evaluate_tlm_component(self, inputs: Any, directions: Any, *_: Any, **__: Any) -> AdjFloat:
        terms = self._gradient(inputs[0]) * self._space.values(directions[0])
        return AdjFloat(total(self._space.comm, terms))

    def evaluate_hessian_component(
        self, inputs: Any, second_seeds: Any, seeds: Any, variable: Any, *_: Any, **__: Any
    ) -> Cofunction:
        point, direction = map(self._space.values, (inputs[0], variable.tlm_value))
        action = float(seeds[0]) * self._misfit.hessian(point, direction)
        action += float(second_seeds[0]) * self._gradient(inputs[0])
        return self._space.function(action, dual=True)

    def _gradient(self, source: Function) -> np.ndarray:
        return self._misfit.gradient(self._space.values(source))
