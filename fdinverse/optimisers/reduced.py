"""The discrete cost as a pyadjoint ReducedFunctional, on a tape of its own."""

from collections.abc import Callable
from typing import Any, Protocol

import firedrake.adjoint  # noqa: F401 - registers Firedrake's types; it starts no annotation
import numpy as np
import ufl
from firedrake import Cofunction, Function, derivative
from firedrake.assemble import get_assembler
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

from ..geometry.internals import copy_values
from ..unknowns.base import UnknownSpace


class Differentiable(Protocol):
    """A term of the cost and its derivatives, by the unknowns of `space`."""

    space: UnknownSpace

    def value(self, source: np.ndarray, /) -> float: ...

    def gradient(self, source: np.ndarray, /) -> np.ndarray: ...

    def hessian(self, source: np.ndarray, direction: np.ndarray, /) -> np.ndarray: ...


def cost_functional(
    misfit: Differentiable, penalty: Callable[[Function], ufl.Form | None]
) -> ReducedFunctional:
    """Return the misfit plus the penalty's smooth part, as a function of the source."""
    source = misfit.space.function(0.0)
    terms = [misfit]
    if (form := penalty(trial := misfit.space.function(0.0))) is not None:
        terms.append(_Integral(form, trial, misfit.space))
    costs = [AdjFloat(term.value(misfit.space.values(source))) for term in terms]
    with stop_annotating(), set_working_tape(Tape()) as tape:  # both restore the caller's state
        continue_annotation()
        for term, cost in zip(terms, costs, strict=True):
            block = _TermBlock(term)
            block.add_dependency(source)
            tape.add_block(block)
            block.add_output(cost.create_block_variable())
        return ReducedFunctional(sum(costs[1:], costs[0]), Control(source), tape=tape)


class _Integral:
    """A form of the Function `source`, and the derivatives that UFL takes of it."""

    def __init__(self, form: ufl.Form, source: Function, space: UnknownSpace) -> None:
        self.space, self._source, self._slope = space, source, derivative(form, source)
        self._value, self._gradient = get_assembler(form), get_assembler(self._slope)

    def value(self, source: np.ndarray, /) -> float:
        self._move_to(source)
        return float(self._value.assemble())

    def gradient(self, source: np.ndarray, /) -> np.ndarray:
        self._move_to(source)
        return self.space.values(self._gradient.assemble())

    def hessian(self, source: np.ndarray, direction: np.ndarray, /) -> np.ndarray:
        self._move_to(source)
        change = derivative(self._slope, self._source, self.space.function(direction))
        return self.space.values(get_assembler(change).assemble())

    def _move_to(self, source: np.ndarray) -> None:
        copy_values(self.space.function(source), self._source)


class _TermBlock(Block):
    """A term of the cost as one block on the tape.

    At each replay, Firedrake's blocks would factorise a matrix and analyse a form anew.
    """

    def __init__(self, term: Differentiable) -> None:
        super().__init__()
        self._term, self._space = term, term.space

    def recompute_component(self, inputs: Any, *_: Any, **__: Any) -> AdjFloat:
        return AdjFloat(self._term.value(self._space.values(inputs[0])))

    def evaluate_adj_component(self, inputs: Any, seeds: Any, *_: Any, **__: Any) -> Cofunction:
        return self._space.function(float(seeds[0]) * self._gradient(inputs[0]), dual=True)

    def evaluate_tlm_component(self, inputs: Any, directions: Any, *_: Any, **__: Any) -> AdjFloat:
        terms = self._gradient(inputs[0]) * self._space.values(directions[0])
        return AdjFloat(total(self._space.comm, terms))

    def evaluate_hessian_component(
        self, inputs: Any, second_seeds: Any, seeds: Any, variable: Any, *_: Any, **__: Any
    ) -> Cofunction:
        point, direction = map(self._space.values, (inputs[0], variable.tlm_value))
        action = float(seeds[0]) * self._term.hessian(point, direction)
        action += float(second_seeds[0]) * self._gradient(inputs[0])
        return self._space.function(action, dual=True)

    def _gradient(self, source: Function) -> np.ndarray:
        return self._term.gradient(self._space.values(source))
