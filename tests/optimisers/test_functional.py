"""The functional has a tape of its own."""

import numpy as np
import pytest
from firedrake import Function, FunctionSpace, assemble, dx
from firedrake.adjoint import (
    continue_annotation,
    get_working_tape,
    pause_annotation,
    set_working_tape,
    taylor_test,
    taylor_to_dict,
)
from known import PENALTIES, bump, sine_mode, unit_box
from pyadjoint import annotate_tape

import fdinverse as fdi


@pytest.mark.parametrize("penalty", PENALTIES)
def test_taylor(penalty):
    problem, alpha, _ = bump(unit_box(), penalty, [0.5, 0.5], 0.45)
    before = fdi.solve(problem, alpha=alpha, tolerance=0.5)
    functional = fdi.reduced_functional(problem, alpha)
    point, direction = (Function(functional.controls[0].control.function_space()) for _ in range(2))
    random = np.random.default_rng(0)
    for function in (point, direction):
        function.dat.data[:] = 100 * random.random(len(function.dat.data))
    assert taylor_test(functional, point, direction) == pytest.approx(2, abs=0.01)
    remainders = taylor_to_dict(functional, point, direction)
    assert max(map(abs, remainders["R2"]["Residual"])) < 1e-12 * functional(point)
    assert fdi.solve(problem, alpha=alpha, tolerance=0.5).cost == before.cost


def test_the_callers_tape_is_left_alone():
    problem, alpha, _ = sine_mode(unit_box())
    with set_working_tape() as tape:
        continue_annotation()
        try:
            assemble(Function(FunctionSpace(problem.mesh, "CG", 1)) ** 2 * dx)
            blocks = list(tape.get_blocks())
            assert fdi.solve(problem, alpha=alpha).status == "converged"
            fdi.reduced_functional(problem, alpha)
            assert annotate_tape() and get_working_tape() is tape and tape.get_blocks() == blocks
        finally:
            pause_annotation()
