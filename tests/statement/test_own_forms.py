"""What a user of Firedrake writes is honoured, or refused with the cause."""

import numpy as np
import pytest
from firedrake import (
    CellDiameter,
    Constant,
    Function,
    FunctionSpace,
    SpatialCoordinate,
    TestFunction,
    TrialFunction,
    UnitIntervalMesh,
    UnitSquareMesh,
    VectorFunctionSpace,
    VertexOnlyMesh,
    assemble,
    conditional,
    ds,
    dx,
    grad,
    inner,
    split,
)  # fmt: skip
from known import sines

import fdinverse as fdi

MESH = UnitSquareMesh(4, 4)
SPACE = FunctionSpace(MESH, "CG", 1)
U, V = TrialFunction(SPACE), TestFunction(SPACE)
LAPLACE = inner(grad(U), grad(V)) * dx


def stated(model=None, data=sines):
    return fdi.Problem(MESH, model=model, data=fdi.Field(data), penalty=fdi.L2())


def cost(problem):
    return fdi.solve(problem, alpha=1e-3, max_vertices=25).cost


def on(space):
    return inner(grad(TrialFunction(space)), grad(TestFunction(space))) * dx


@pytest.mark.parametrize(
    ("form", "cause"),
    [
        (lambda: on(VectorFunctionSpace(MESH, "CG", 1)), "scalar"),
        (lambda: on(SPACE * SPACE), "scalar"),
        (lambda: LAPLACE + U**2 * V * dx, "linear in both"),
        (lambda: LAPLACE - V * dx, "linear in both"),
        (lambda: LAPLACE + 1j * U * V * dx, "complex"),
    ],
)
def test_forms_that_would_become_another_equation_are_refused(form, cause):
    with pytest.raises(fdi.InputError, match=cause):
        stated(fdi.Model(form()))


def test_a_form_with_the_size_of_its_cells_is_refined_until_that_does_not_matter():
    """The optimum is that of the equation without the term, which Diffusion proves."""
    line = UnitIntervalMesh(8)
    u, v = TrialFunction(space := FunctionSpace(line, "CG", 1)), TestFunction(space)
    form = ((0.01 + CellDiameter(line) / 2) * u.dx(0) * v.dx(0) + u.dx(0) * v) * dx
    data = fdi.Field(lambda x: np.sin(np.pi * x[:, 0]))
    own, plain = (
        fdi.solve(fdi.Problem(line, model=model, data=data, penalty=fdi.L2()), alpha=0.1)
        for model in (fdi.Model(form), fdi.Diffusion(0.01, velocity=[1]))
    )
    assert own.status == "converged" and own.degree == 1
    assert plain.certificate.kind == "guaranteed" and plain.cost in own.certificate


@pytest.mark.slow
def test_a_plate_keeps_its_elements():
    u, v = TrialFunction(space := FunctionSpace(MESH, "Argyris", 5)), TestFunction(space)
    form = (0.01 * inner(grad(grad(u)), grad(grad(v))) + inner(grad(u), grad(v))) * dx
    result = fdi.solve(stated(fdi.Model(form)), alpha=1e-3)
    stiffness = 1e-3 * (2 * np.pi**2 + 0.04 * np.pi**4) ** 2
    assert result.cost == pytest.approx(stiffness / 8 / (1 + stiffness), rel=1e-4)
    assert result.state.ufl_element().family() == "Argyris"


@pytest.mark.parallel([1, 2])
def test_readings_on_a_vertex_only_mesh_keep_the_order_of_their_points():
    points = np.random.default_rng(0).random((9, 2))
    cloud = VertexOnlyMesh(MESH, points)
    readings = Function(FunctionSpace(cloud, "DG", 0)).interpolate(SpatialCoordinate(cloud)[1])
    for sensors in (
        fdi.Sensors(readings),
        fdi.Sensors(cloud, readings),
        fdi.Sensors(cloud, points[:, 1]),
    ):
        assert sensors.points == pytest.approx(points)
        assert sensors.values == pytest.approx(points[:, 1])


@pytest.mark.parametrize("where", [None, 2])
def test_a_term_on_the_boundary_makes_its_side_natural(where):
    own = fdi.Model(LAPLACE + 3 * U * V * (ds if where is None else ds(where)))
    plain = fdi.Diffusion(boundary=fdi.Robin(3, where=where))
    assert cost(stated(own)) == pytest.approx(cost(stated(plain)), rel=1e-6)


def test_later_changes_do_not_reach_a_problem():
    factor, field = Constant(1.0), Function(SPACE).assign(1)
    problem = stated(fdi.Model(factor * field * inner(grad(U), grad(V)) * dx))
    factor.assign(5)
    field.assign(3)
    assert cost(problem) == pytest.approx(cost(stated()), rel=1e-6)


def test_a_part_of_a_mixed_function_is_a_field():
    both = Function(SPACE * SPACE)
    both.sub(1).interpolate(SpatialCoordinate(MESH)[0])
    assert cost(stated(data=split(both)[1])) == pytest.approx(cost(stated(data=lambda p: p[:, 0])))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: fdi.Diffusion(forcing=V * dx), "not a form"),
        (lambda: fdi.Diffusion(forcing=assemble(V * dx)), "Cofunction"),
        (lambda: fdi.Sensors(Function(SPACE)), "VertexOnlyMesh"),
        (lambda: stated(data=lambda p: p), "one real number for each row"),
        (lambda: stated(data=lambda p: np.sin(p[0])), "one real number for each row"),
    ],
)
def test_other_objects_are_refused_by_name(make, cause):
    with pytest.raises(fdi.InputError, match=cause):
        make()


def test_a_discontinuous_function_as_a_dirichlet_value():
    """By symmetry the state is 1/2 on the middle line."""
    step = conditional(SpatialCoordinate(MESH)[0] < 0.5, 1, 0)
    step = Function(FunctionSpace(MESH, "DG", 0)).interpolate(step)
    model = fdi.Diffusion(boundary=[fdi.Dirichlet(step, where=3), fdi.Neumann(0)])
    data, penalty = fdi.Sensors([[0.5, 0.8]], [0.5], sigma=1.0), fdi.L2(bounds=(0, 1e-6))
    problem = fdi.Problem(MESH, model=model, data=data, penalty=penalty)
    found = fdi.answer(problem, {"well": fdi.StateAt((0.5, 0.6))}, max_vertices=1000)["well"]
    assert 0.5 in found and found.upper - found.lower < 0.05 and found.kind == "estimated"
