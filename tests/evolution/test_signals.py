"""Signals on steps, and the scheme's order."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse import eye_array
from scipy.sparse.linalg import spsolve

from fdinverse.evolution.steps import Steps

lengths = st.lists(st.floats(0.01, 10), min_size=1, max_size=8)


@given(lengths, st.integers(1, 4))
def test_polynomials_are_exact(sizes, order):
    steps = Steps(np.append(0, np.cumsum(sizes)), order)
    end = steps.knots[-1]
    signal, times = (steps.times / end) ** (order - 1), np.linspace(0, end, 7)
    assert steps.at(times) @ signal == pytest.approx((times / end) ** (order - 1), abs=1e-9)
    assert steps.weights @ signal == pytest.approx(end / order)
    assert steps.weights @ (steps.derivative @ signal) == pytest.approx(1)  # with the jump from 0


@pytest.mark.parametrize("order", [2, 3])
def test_the_ends_of_the_steps_converge_at_twice_the_order_less_one(order):
    def error(count):
        steps = Steps(np.linspace(0, 2, count + 1), order)
        decay = spsolve((steps.derivative + eye_array(len(steps.times))).tocsc(), steps.impulse)
        return abs(steps.at(np.array([2.0])) @ decay - np.exp(-2))[0]

    assert np.log2(error(8) / error(16)) == pytest.approx(2 * order - 1, abs=0.1)


def test_a_jump_within_a_step_keeps_its_integral():
    steps = Steps(np.array([0.0, 1.0]), kinks=np.array([0.123]))
    assert steps.weights @ steps.projection @ (steps.samples.times < 0.123) == pytest.approx(0.123)


def test_knots_within_rounding_are_not_added():
    steps = Steps(np.array([0.0, 0.3, 1.0])).with_knots(np.array([-1, 0.1 + 0.2, 0.5, 2]))
    assert steps.halved(np.array([1, 0, 0])).knots.tolist() == [0, 0.15, 0.3, 0.5, 1]
