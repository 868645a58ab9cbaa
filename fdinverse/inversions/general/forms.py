"""The weak forms of a general problem on one mesh, with the control in its place."""

from typing import Any, NamedTuple

import numpy as np
import ufl
from firedrake import Function, TestFunction, dx, inner

from adaptivity.parallel import anywhere, total

from ...fem.any_space import flat
from ...functions.expression import TIME
from ...physics.general.scalar_models import ScalarModel
from ...physics.general.weak_form import Point, WeakForm
from ...statement.own_model import OwnModel
from ...statement.pde import PDE, terminals_of
from ...statement.sources import History, InitialState, SpaceTime
from ...statement.unknown import PositiveField
from .controls import CoefficientControl, Control, PatternControl
from .in_time import HistoryControl, SpaceTimeControl

_KINDS = {PositiveField: CoefficientControl, History: HistoryControl, SpaceTime: SpaceTimeControl}
_LEVELS = 1.0, 100.0, 1e4  # of the state, that are tried if the problem's own ones fail


class Forms(NamedTuple):
    control: Control
    main: WeakForm
    starts: list[WeakForm]  # in time, the equations that give the initial state
    guesses: list[np.ndarray]  # of the state, the best first


def forms_of(discrete: Any) -> Forms:
    is_own = isinstance(discrete.stated.model, OwnModel)
    return (_own_forms if is_own else _scalar_forms)(discrete)


def _control_for(discrete: Any, given: Function | None) -> Control:
    sought = discrete.stated.sought
    default = PatternControl if sought.has_alpha else Control
    return next((y for x, y in _KINDS.items() if isinstance(sought, x)), default)(discrete, given)


def _own_forms(discrete: Any) -> Forms:
    grid, support, pde = discrete.grid, discrete.support, discrete.stated.model(discrete.grid.mesh)
    control, first = _control_for(discrete, pde.control), pde.state.copy(deepcopy=True)
    if pde.control is not None:
        whole = control.function
        if not support.are_facets and anywhere(grid.comm, ~support.mask):
            inside = grid.cell_function(1.0 * support.mask)
            whole = inside * whole + (1 - inside) * pde.control
        pde = pde.replaced({pde.control: whole})
        pde.control = control.function
    starts = []
    if discrete.stated.time is not None:
        starts = [_projection(pde, first if pde.initial is None else pde.initial, pde.control)]
    return Forms(control, WeakForm(pde, grid), [WeakForm(x, grid) for x in starts], [flat(first)])


def _scalar_forms(discrete: Any) -> Forms:
    stated, grid, support = discrete.stated, discrete.grid, discrete.support
    model, control = ScalarModel(stated.model, grid, discrete.degree), _control_for(discrete, None)
    model.level.assign(level := discrete.observed_level)
    unknown, inside = control.function, grid.cell_function(1.0 * support.holders)
    factors = stated.unknown.fields(inside * unknown) if stated.unknown else {}
    is_initial = isinstance(stated.source, InitialState)
    source = None if factors or is_initial or unknown is None else model.source(unknown, support)
    main, starts = model.pde(unknown, source, factors, in_time=stated.time is not None), []
    if stated.time is not None and stated.model.initial is None:
        starts = [model.pde(unknown, None, factors)]
    if stated.time is not None and (is_initial or not starts):
        known = main.rate if starts else model.initial()
        starts.append(_projection(main, known + inside * unknown if is_initial else known, unknown))
    form = WeakForm(main, grid)
    values = {**stated.values, TIME: stated.time.start if stated.time else 0.0}
    zeros = flat(model.state), np.zeros(0) if unknown is None else flat(unknown)
    given = form.dirichlet_values(Point(*zeros, values))[form.fixed]
    levels = [total(grid.comm, given) / count] if (count := total(grid.comm, form.fixed)) else []
    is_linear = not getattr(stated.model, "is_nonlinear", False)
    levels = [0.0] if is_linear else [*dict.fromkeys([*levels, level, *_LEVELS])]
    return Forms(control, form, [WeakForm(x, grid) for x in starts], [zeros[0] + x for x in levels])


def _projection(pde: PDE, expression: Any, control: Function | None) -> PDE:
    """Return the equation state = expression, which may hold the earlier state as its rate."""
    used = terminals_of(expression := ufl.as_ufl(expression))
    projection = PDE(
        inner(pde.state - expression, TestFunction(pde.space)) * dx,
        pde.state,
        control=control if control in used else None,
        rate=pde.rate if pde.rate in used else None,
    )
    projection.varying = pde.varying
    return projection
