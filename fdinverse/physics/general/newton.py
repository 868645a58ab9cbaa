"""Newton's method for the state, damped by the size of its own next correction.

That test (Deuflhard's natural monotonicity) does not depend on how the equations are scaled.
"""

import numpy as np

from adaptivity.parallel import largest

from ...errors import NotConverged
from .inverse import Inverse
from .weak_form import Point, WeakForm

_MOST_STEPS, _HALVINGS = 60, 12
_SOLVED, _ROUNDING = 1e-10, 1e-6  # of the state: the last correction, and one that may stagnate
_FAST = 0.03  # while corrections fall by this factor, an old factorisation will do


def solved_state(form: WeakForm, point: Point, old: Inverse | None) -> tuple[Point, Inverse]:
    """Solve the equation from the point's state. Returns the solution and the last inverse.

    `old` is the inverse at a point nearby, which saves factorisations.
    """
    if form.own_solvers is not None:
        form.set(point)
        point = point._replace(state=form.own_solvers.state(point.past))
    point = point._replace(state=form.modes_at(point).centred(point.state))
    defect, least = form.defect(point), 1e-3 * _size(form, point.state)
    inverse, is_exact = (
        (form.inverse(point), True) if old is None or form.is_linear else (old, False)
    )
    step = -inverse.solve(defect)
    for _ in range(_MOST_STEPS):
        size, scale = _size(form, step), max(_size(form, point.state), least)
        if size <= _SOLVED * scale:
            break
        try:
            is_damped = is_exact and size > _ROUNDING * scale
            point, defect, step = _damped(form, point, step, inverse, _HALVINGS if is_damped else 1)
            if is_exact := form.is_linear or _size(form, step) > _FAST * size:
                inverse = form.inverse(point)
                step = step if form.is_linear else -inverse.solve(defect)
        except NotConverged:
            if is_exact and size > _ROUNDING * scale:
                raise
            if is_exact:
                break
            inverse, is_exact = form.inverse(point), True
            step = -inverse.solve(defect)
    else:
        raise _no_solution(form, step)
    form.require_signs(point := point._replace(state=point.state + step))
    return point, inverse


def _damped(
    form: WeakForm, point: Point, step: np.ndarray, inverse: Inverse, tries: int
) -> tuple[Point, np.ndarray, np.ndarray]:
    """Return the point after as much of a step as helps, with its defect and its next step."""
    failure, size = None, _size(form, step)
    for share in 0.5 ** np.arange(tries):
        trial = point._replace(state=point.state + share * step)
        try:
            form.require_signs(trial)
            following = -inverse.solve(defect := form.defect(trial))
        except NotConverged as error:
            failure = error
            continue
        if _size(form, following) <= (1 - share / 4) * size:
            return trial, defect, following
    if failure is None:
        raise _no_solution(form, step)
    raise NotConverged(f"Newton's method finds no state, and on its way {failure}")


def _no_solution(form: WeakForm, step: np.ndarray) -> NotConverged:
    place = form.place_of(np.nan_to_num(np.abs(step)))
    return NotConverged(f"Newton's method finds no state; its steps are largest near {place}")


def _size(form: WeakForm, vector: np.ndarray) -> float:
    return largest(form.comm, np.nan_to_num(np.abs(vector), nan=np.inf, posinf=np.inf))
