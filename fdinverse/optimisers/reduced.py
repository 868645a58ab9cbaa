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

from ..discrete.sources.base import SourceSpace


class Misfit(Protocol):
    """Half the squared misfit and its derivatives, by the unknowns of `sources`."""

    sources: SourceSpace

    def value(self, source: np.ndarray, /) -> float: ...

    def slope(self, source: np.ndarray, /) -> np.ndarray: ...

    def curvature(self, source: np.ndarray, direction: np.ndarray, /) -> np.ndarray: ...


def reduced_functional(
    misfit: Misfit, penalty: Callable[[Function], ufl.Form | None], start: np.ndarray | float = 0.0
) -> ReducedFunctional:
    """The misfit plus the form of the penalty's smooth part, as a function of the source."""
    source = misfit.sources.function(start)
    form, value = penalty(source), misfit.value(misfit.sources.values(source))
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
    """State and adjoint solves with one factorisation, which Firedrake's blocks would repeat."""

    def __init__(self, misfit: Misfit) -> None:
        super().__init__()
        self._misfit, self._sources = misfit, misfit.sources

    def recompute_component(self, inputs: Any, *_: Any, **__: Any) -> AdjFloat:
        return AdjFloat(self._misfit.value(self._sources.values(inputs[0])))

    def evaluate_adj_component(self, inputs: Any, seeds: Any, *_: Any, **__: Any) -> Cofunction:
        return self._sources.function(float(seeds[0]) * self._slope(inputs[0]), dual=True)

    def evaluate_tlm_component(self, inputs: Any, directions: Any, *_: Any, **__: Any) -> AdjFloat:
        terms = self._slope(inputs[0]) * self._sources.values(directions[0])
        return AdjFloat(total(self._sources.comm, terms))

    def evaluate_hessian_component(
        self, inputs: Any, second_seeds: Any, seeds: Any, variable: Any, *_: Any, **__: Any
    ) -> Cofunction:
        point, direction = map(self._sources.values, (inputs[0], variable.tlm_value))
        action = float(seeds[0]) * self._misfit.curvature(point, direction)
        action += float(second_seeds[0]) * self._slope(inputs[0])
        return self._sources.function(action, dual=True)

    def _slope(self, source: Function) -> np.ndarray:
        return self._misfit.slope(self._sources.values(source))
