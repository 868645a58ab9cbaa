"""The ReducedFunctional is a plain taped solve's, every optimiser uses it, and its tape is ours."""

import numpy as np
import pytest
from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    TestFunction,
    VertexOnlyMesh,
    assemble,
    ds,
    dx,
    grad,
    inner,
    interpolate,
    solve,
)
from firedrake.adjoint import (
    Control,
    ReducedFunctional,
    continue_annotation,
    get_working_tape,
    pause_annotation,
    set_working_tape,
)
from known import PENALTIES, bump, sine_mode, unit_box
from pyadjoint import annotate_tape

import fdinverse as fdi
from fdinverse.optimisers import reduced

ALPHA = 1e-3
POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (9, 2))


def measured(x, y):
    return x * y + y**3


def operator(state, test):
    return (2 * inner(grad(state), grad(test)) + 3 * state * test) * dx


def advection(state, test):
    return operator(state, test) + 5 * state.dx(0) * test * dx


def taped(domain, space, form, sensors, alpha):
    """The same cost, as a user of Firedrake would write it."""
    mesh, sides = domain.mesh, domain.boundaries
    states = FunctionSpace(mesh, "CG", 1)
    source, state, test = Function(space), Function(states), TestFunction(states)
    observed = VertexOnlyMesh(mesh, POINTS) if sensors else mesh
    with set_working_tape():
        continue_annotation()
        try:
            robin = (4 * state - 0.5) * test * ds(sides["top"])
            residual = form(state, test) + robin - (source + 1) * test * dx
            solve(residual == 0, state, DirichletBC(states, 0.2, sides["left"]))
            if sensors:
                state = assemble(interpolate(state, FunctionSpace(observed, "DG", 0)))
            misfit = assemble((state - measured(*SpatialCoordinate(observed))) ** 2 / 2 * dx)
            return ReducedFunctional(misfit + alpha / 2 * assemble(source**2 * dx), Control(source))
        finally:
            pause_annotation()


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    ("penalty", "form", "sensors"),
    [("l2", operator, False), ("ball", advection, False), ("l2", advection, True)],
)
def test_it_agrees_with_a_plain_taped_solve(penalty, form, sensors):
    domain = unit_box(size=0.2)
    sides = [fdi.Dirichlet(0.2, where="left"), fdi.Robin(4, 0.5, where="top"), fdi.Neumann()]
    model = fdi.Diffusion(2, reaction=3, forcing=1, boundary=sides)
    data = fdi.Field(measured(*SpatialCoordinate(domain.mesh)))
    problem = fdi.Problem(
        domain,
        model=model if form is operator else fdi.Model(form, forcing=1, boundary=sides),
        data=fdi.Sensors(POINTS, measured(*POINTS.T)) if sensors else data,
        penalty=PENALTIES[penalty](),
    )
    ours = fdi.reduced_functional(problem, ALPHA)
    space, random = ours.controls[0].control.function_space(), np.random.default_rng(0)
    plain = taped(domain, space, form, sensors, ALPHA * (penalty == "l2"))
    point, direction = Function(space), Function(space)
    for function in (point, direction):
        function.dat.data[:] = 10 * random.standard_normal(len(function.dat.data))

    assert ours(point) == pytest.approx(plain(point), rel=1e-10)
    for derivative in (lambda x: x.derivative(), lambda x: x.hessian(direction)):
        found, expected = (derivative(x).dat.data_ro.copy() for x in (ours, plain))
        assert np.abs(found - expected).max() <= 1e-9 * np.abs(expected).max()


@pytest.mark.parametrize(
    ("case", "optimiser"),
    [(case, "interior-point") for case in ("mother", "bang-bang", "two-rings")]
    + [("bang-bang", "bntr")],
)
@pytest.mark.filterwarnings("ignore::fdinverse.InputWarning")
def test_a_wrong_gradient_breaks_a_run(case, optimiser, monkeypatch):
    """The error is put into the tape alone, so a step that went round it would not notice."""
    problem, right = fdi.load(case), reduced._TermBlock.evaluate_adj_component
    settings = {"tolerance": 0.1, "max_vertices": 3000, "optimiser": optimiser}
    sound = fdi.solve(problem, **settings)
    assert sound.status == "converged"

    def wrong(*arguments, **keywords):
        gradient = right(*arguments, **keywords)
        gradient.dat.data[:] *= -1
        return gradient

    monkeypatch.setattr(reduced._TermBlock, "evaluate_adj_component", wrong)
    try:
        result = fdi.solve(problem, **settings)
    except fdi.SolverError:
        return
    assert result.status == "limit" and result.cost > 2 * sound.cost


@pytest.mark.parametrize("penalty", PENALTIES)
def test_using_it_changes_no_later_run(penalty):
    problem, alpha, _ = bump(unit_box(), penalty, [0.5, 0.5], 0.45)
    before = fdi.solve(problem, alpha=alpha, tolerance=0.5)
    functional = fdi.reduced_functional(problem, alpha)
    point = Function(functional.controls[0].control.function_space()).assign(100)
    assert functional(point) > before.cost
    functional.derivative()
    functional.hessian(point)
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
