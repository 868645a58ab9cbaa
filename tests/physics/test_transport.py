"""Tensors as diffusion, and velocities."""

import numpy as np
import pytest
import scipy.sparse
import scipy.sparse.linalg
import ufl
from firedrake import Function, SpatialCoordinate, VectorFunctionSpace, assemble
from known import Known, enclosed, mode, sines, slab, slow_for, unit_box

import fdinverse as fdi
from adaptivity import Polygon, Round, mesh_shape
from fdinverse.discrete.discretisation import Discretisation
from fdinverse.inversions.source import SourceProblem
from fdinverse.proofs.applicability import applies
from fdinverse.run.inspection import taylor_rate

TURN = np.array([[0.8, -0.6], [0.6, 0.8]])


@pytest.mark.parallel([1, 2])
def test_a_turned_tensor_is_guaranteed():
    """The unit square, turned with the tensor's axes."""
    domain = mesh_shape(Polygon(np.array([[0, 0], [1, 0], [1, 1], [0, 1]]) @ TURN.T))

    def data(p):
        return np.sin(np.pi * (0.8 * p[:, 0] + 0.6 * p[:, 1])) * np.sin(
            2 * np.pi * (0.8 * p[:, 1] - 0.6 * p[:, 0])
        )

    model = fdi.Diffusion(TURN @ np.diag([10, 1]) @ TURN.T)
    enclosed(mode(domain, data, 1 / (14 * np.pi**2), 1 / 4, model), "guaranteed")


def test_a_tensor_in_3d_and_by_region():
    tensor = np.diag([1.0, 2.0, 3.0])
    domain = unit_box(3, {"rock": slab(0, 0.5, 3)})
    model = fdi.Diffusion({"rock": ufl.as_matrix(tensor), "default": tensor.tolist()})
    enclosed(mode(domain, sines, 1 / (6 * np.pi**2), 1 / 8, model), "guaranteed", tolerance=0.15)


def test_the_proof_by_regularity_is_not_used_for_a_tensor():
    sensors = fdi.Sensors([(0.3, 0.4)], [1.0])
    model = fdi.Diffusion([[1, 0], [0, 4]])
    problem = fdi.Problem(unit_box(), model=model, data=sensors, penalty=fdi.L2())
    assert not applies(Discretisation(problem)).prover.has_duality
    waves = np.pi * np.arange(1, 400)
    modes = 2 * np.outer(np.sin(0.3 * waves), np.sin(0.4 * waves))
    square = np.sum((modes / np.add.outer(waves**2, 4 * waves**2)) ** 2)
    enclosed(Known(problem, 1e-3, 1e-3 / (1e-3 + square) / 2), "guaranteed", tolerance=0.05)


def manufactured(domain, state, adjoint, diffusion, velocity, alpha, dirichlet=0):
    """The source is adjoint / alpha. The arguments are UFL, and the velocity has no divergence."""

    def operator(y, sign):
        return -ufl.div(diffusion * ufl.grad(y)) + sign * ufl.dot(velocity, ufl.grad(y))

    residual = operator(adjoint, -1)
    forcing = operator(state, 1) - adjoint / alpha
    model = fdi.Diffusion(
        diffusion, velocity=velocity, forcing=forcing, boundary=fdi.Dirichlet(dirichlet)
    )
    problem = fdi.Problem(domain, model=model, data=fdi.Field(state + residual), penalty=fdi.L2())
    return Known(
        problem, alpha, assemble((residual**2 + adjoint**2 / alpha) / 2 * ufl.dx(degree=14))
    )


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("diffusion", [0.05, 5e-5])
@pytest.mark.slow
def test_a_turning_flow_at_any_peclet_number(diffusion):
    domain = unit_box()
    x, y = SpatialCoordinate(domain.mesh)
    state, adjoint = 5 + ufl.cos(2 * x + y), 0.1 * ufl.sin(np.pi * x) * ufl.sin(np.pi * y)
    tensor = diffusion * ufl.as_matrix([[2 + x, 0.5], [0.5, 1]])
    known = manufactured(
        domain, state, adjoint, tensor, ufl.as_vector([1 + y**2, 0.5 * x]), 0.1, state
    )
    assert taylor_rate(fdi.reduced_functional(known.problem, 0.1)) == pytest.approx(2, abs=0.01)
    assert enclosed(known, "estimated", tolerance=3e-3).vertices < 3_000


def channel(diffusion, alpha=0.1):
    """With boundary layers at both ends. Differences on a grid that resolves them give the cost."""
    count = 200_000
    h, x = 1 / count, np.arange(1, count) / count
    bands = [-diffusion / h**2 - 0.5 / h, 2 * diffusion / h**2, -diffusion / h**2 + 0.5 / h]
    a = scipy.sparse.diags_array(bands, offsets=[-1, 0, 1], shape=(len(x),) * 2)
    one, data = scipy.sparse.eye_array(len(x)), 1 + np.sin(3 * x)
    system = scipy.sparse.block_array([[a, -one / alpha], [one, a.T]], format="csc")
    state, adjoint = np.split(scipy.sparse.linalg.spsolve(system, np.append(0 * x, data)), 2)
    ends = (1 + (1 + np.sin(3)) ** 2) / 2
    cost = h * (np.sum((state - data) ** 2 + adjoint**2 / alpha) + ends) / 2
    sides = [fdi.Dirichlet(where=["left", "right"]), fdi.Neumann()]
    model = fdi.Diffusion(diffusion, velocity=[1, 0], boundary=sides)
    field = fdi.Field(lambda p: 1 + np.sin(3 * p[:, 0]))
    return Known(fdi.Problem(unit_box(), model=model, data=field, penalty=fdi.L2()), alpha, cost)


@pytest.mark.parametrize("diffusion", [1e-2, 1e-3, 5e-5])
def test_boundary_layers(diffusion):
    enclosed(channel(diffusion), tolerance=0.02)


@pytest.mark.filterwarnings("ignore:.*on a Dirichlet side")
def test_a_sensor_in_a_layer_that_no_cell_resolves():
    """It stands where the flow leaves, and the exact state is 0 there for any source."""
    model = fdi.Diffusion(5e-5, velocity=[1, 0])
    # Alone it would be refused, so it has a companion without weight.
    sensor = fdi.Sensors([(1, 0.43), (0.5, 0.5)], [2.0, 0.0], sigma=[1, 1e9])
    problem = fdi.Problem(unit_box(), model=model, data=sensor, penalty=fdi.L2())
    assert 2.0 in fdi.solve(problem, alpha=1, max_vertices=problem.domain.vertices).certificate


@pytest.mark.parametrize("dim", slow_for([1, 2, 3], 3))
def test_no_wiggles_at_a_peclet_number_of_1000(dim):
    """Outside the layers, which no cell resolves, the state is x."""
    model = fdi.Diffusion(5e-5, velocity=[1, 0, 0][:dim], forcing=1)
    problem = fdi.Problem(
        unit_box(dim, size=0.1 * (1 + (dim == 3))), model=model, data=fdi.Field(0), penalty=fdi.L2()
    )
    discrete = SourceProblem(problem)
    assert np.median(discrete.equation.transport.peclet) > 999
    state, points = discrete.system.background.dat.data_ro, problem.mesh.coordinates.dat.data_ro
    points = points.reshape(-1, dim)
    inner = (np.abs(points[:, 1:] - 0.5) < 0.3).all(axis=1)
    assert (
        np.abs(state - points[:, 0])[inner].max() < 0.02
        and -0.02 < state.min() < state.max() < 1.05
    )


def test_a_tensor_and_a_flow_on_a_disc():
    domain = mesh_shape(Round((0, 0), 1))
    x, y = SpatialCoordinate(domain.mesh)
    bubble, tensor = 1 - x**2 - y**2, ufl.as_matrix([[4.0, 1.0], [1.0, 1.0]])
    known = manufactured(domain, bubble * (1 + x), bubble, tensor, ufl.as_vector([2.0, 0]), 0.1)
    cost = (100 + 16 / 4) * np.pi / 2 + np.pi / 3 / 0.2  # the residual is 10 + 4 x
    enclosed(known._replace(cost=cost), "estimated")


def test_a_velocity_as_a_function():
    domain, costs = unit_box(), []
    x, y = SpatialCoordinate(domain.mesh)
    formula = ufl.as_vector([1 + y, x * x])
    for velocity in (
        formula,
        Function(VectorFunctionSpace(domain.mesh, "CG", 2)).interpolate(formula),
    ):
        model = fdi.Diffusion(0.1, velocity=velocity)
        problem = fdi.Problem(domain, model=model, data=fdi.Field(sines), penalty=fdi.L2())
        costs.append(fdi.solve(problem, alpha=0.1, max_vertices=domain.vertices).cost)
    assert costs[0] == pytest.approx(costs[1], rel=1e-9)


def test_a_flow_that_enters_through_a_neumann_side_is_refused():
    model = fdi.Diffusion(0.01, velocity=[1, 0], reaction=1, boundary=fdi.Neumann())
    problem = fdi.Problem(unit_box(), model=model, data=fdi.Field(1), penalty=fdi.L2())
    with pytest.raises(fdi.InputError, match=r"the flow enters near \(0, .*'left'"):
        fdi.solve(problem, alpha=1, tolerance=0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"diffusion": [[1, 0.5], [0, 1]]}, "not symmetric"),
        (
            {"diffusion": [[1, 2], [2, 1]]},
            r"not positive definite: its rows are \(1, 2\), \(2, 1\)",
        ),
        ({"diffusion": [1, 2]}, "needs square rows"),
        ({"diffusion": np.eye(3)}, "has 3 rows, but the domain is 2D"),
        ({"velocity": [1]}, "has 1 component"),
    ],
)
def test_a_model_that_cannot_be(options, message):
    with pytest.raises(fdi.InputError, match=message):
        model = fdi.Diffusion(**options)
        fdi.solve(
            fdi.Problem(unit_box(), model=model, data=fdi.Field(1), penalty=fdi.L2()), alpha=1
        )
