"""A user's own equation is honoured as Firedrake means it, or refused with the cause."""

import firedrake as fd
import meshio
import numpy as np
import pytest
from equations import Elasticity, Stokes
from firedrake import Constant, DirichletBC, Function, FunctionSpace, ds, dx, grad, inner

import adaptivity
import fdinverse as fdi

MESH = fd.UnitIntervalMesh(8)


class Parts:
    def __init__(self, mesh, family="CG"):
        self.space = FunctionSpace(mesh, "CG", 2)
        self.u, self.v = Function(self.space), fd.TestFunction(self.space)
        self.f = Function(FunctionSpace(mesh, family, 1))
        self.laplace = inner(grad(self.u), grad(self.v)) * dx

    def pde(self, form=None, **changes):
        form = self.laplace - self.f * self.v * dx if form is None else form
        given = {"control": self.f, "bcs": DirichletBC(self.space, 0, "on_boundary")}
        return fdi.PDE(form, self.u, **given | changes)


def at_a_point(mesh):
    return FunctionSpace(fd.VertexOnlyMesh(mesh, [[0.3]]), "DG", 0)


def stated(make, family="CG", **changes):
    given = {"data": fdi.Field(lambda x: np.sin(np.pi * x[:, 0])), "penalty": fdi.L2()} | changes
    return fdi.Problem(MESH, model=lambda mesh: make(Parts(mesh, family)), **given)


def solved(problem):
    return fdi.solve(problem, alpha=1e-2, tolerance=1e-3)


def plain(model=None, penalty=None):
    data = fdi.Field(lambda x: np.sin(np.pi * x[:, 0]))
    problem = fdi.Problem(MESH, model=model, data=data, penalty=penalty or fdi.L2())
    return fdi.solve(problem, alpha=1e-2, tolerance=1e-7).cost


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda x: x.laplace, "must return a PDE"),
        (lambda x: Parts(MESH).pde(), "on the mesh that it gets"),
        (lambda x: x.pde(x.laplace), "control stands nowhere"),
        (lambda x: x.pde(control=None), "need each other"),
        (lambda x: x.pde(x.laplace - x.f * x.v**2 * dx), "linear in the test function"),
        (lambda x: x.pde(x.laplace - 1j * x.f * x.v * dx), "pair of real functions"),
        (lambda x: x.pde(observed=x.f * x.u), "without the control"),
        (lambda x: x.pde(observed=x.u.dx(0) * fd.FacetNormal(x.space.mesh())[0]), "side's normal"),
        (lambda x: x.pde(observed=fd.interpolate(x.u, at_a_point(x.space.mesh()))), "Sensors"),
        (lambda x: x.pde(bcs=x.u), "DirichletBC"),
        (lambda x: x.pde(observed=fd.as_vector([x.u, x.u])), "2 numbers for each row"),
        (lambda x: x.pde(bcs=DirichletBC(x.space, x.f**2, 1)), "linear in the control"),
        (lambda x: x.pde(bcs=None), "nothing fixes the state's level"),
        (lambda x: x.pde(initial=0), "give time=Time"),
        (lambda x: x.pde(x.laplace - fdi.Parameter("k", 1) * x.f * x.v * dx), "list it in"),
        (lambda x: x.pde(formulation="fast"), "all-at-once"),
        (lambda x: x.pde(-x.laplace - x.f * x.v * dx, error=1), "positive definite"),
    ],
)
def test_a_mistake_is_named(make, cause):
    with pytest.raises(fdi.InputError, match=cause):
        solved(stated(make))


def test_readings_at_points_are_no_field():
    with pytest.raises(fdi.InputError, match=r"Sensors\(function\)"):
        fdi.Field(Function(at_a_point(MESH)))


def test_a_coefficient_that_starts_at_zero_is_named():
    def make(own):
        return own.pde((own.f * own.u.dx(0) * own.v.dx(0) - own.v) * dx)

    with pytest.raises(fdi.SolverError, match=r"singular.*give the control such values"):
        solved(stated(make))


def test_a_dirichlet_control_must_not_be_finer_than_its_state():
    with pytest.raises(fdi.InputError, match="continuous elements"):
        solved(stated(lambda x: x.pde(x.laplace, bcs=DirichletBC(x.space, 2 * x.f, 1)), "DG"))


def test_a_part_of_a_mixed_state_must_come_from_split():
    z = Function(FunctionSpace(MESH, "CG", 1) * FunctionSpace(MESH, "CG", 1))
    with pytest.raises(fdi.InputError, match="split"):
        fdi.PDE(inner(z, fd.TestFunction(z.function_space())) * dx, z, observed=z.sub(0))


def test_a_constant_from_outside_is_frozen_and_a_function_is_brought_over():
    (x,), factor = fd.SpatialCoordinate(MESH), Constant(1.0)
    field = Function(FunctionSpace(MESH, "CG", 1)).interpolate(1 + x)

    def make(own):
        trial, there = fd.TrialFunction(own.space), adaptivity.transfer(field, own.space.mesh())
        return own.pde(factor * there * trial.dx(0) * own.v.dx(0) * dx == own.f * own.v * dx)

    problem = stated(make)
    factor.assign(5)
    assert plain(fdi.Diffusion(1 + x)) in solved(problem).certificate
    with pytest.raises(fdi.InputError, match=r"adaptivity\.transfer"):
        solved(stated(lambda own: own.pde(own.laplace - field * own.f * own.v * dx)))


def test_a_control_on_a_side_is_penalised_there():
    def make(own):
        return own.pde(own.laplace - own.f * own.v * ds(2), bcs=DirichletBC(own.space, 0, 1))

    model = fdi.Diffusion(boundary=fdi.Neumann(where=2))
    assert solved(stated(make)).cost == pytest.approx(plain(model, fdi.L2(boundary=2)), rel=1e-5)


def test_a_null_space_leaves_the_state_the_mean_zero():
    def make(own):
        return own.pde(bcs=None, nullspace=fd.VectorSpaceBasis(constant=True, comm=MESH.comm))

    data = fdi.Field(lambda x: 1 + np.cos(np.pi * x[:, 0]))
    stiffness = 1e-2 * np.pi**4
    exact = 0.5 + stiffness / 4 / (1 + stiffness)
    assert solved(stated(make, data=data)).cost == pytest.approx(exact, rel=1e-4)


@pytest.mark.parallel([1, 2])
@pytest.mark.slow
def test_sensors_with_components_find_a_vector_source():
    points = np.random.default_rng(0).uniform(0.05, 0.95, (60, 2))
    mesh, data = fd.UnitSquareMesh(4, 4), fdi.Sensors(points, 0 * points)
    planned = fdi.Problem(mesh, model=Elasticity(), data=data, penalty=fdi.L2())
    truth = Elasticity().optimum(mesh).control
    noisy = fdi.simulate(planned, truth, relative_noise=2e-4)
    result = fdi.solve(noisy, max_vertices=300)
    assert Elasticity().distance(result) < 0.25 and result.fitted.shape == (120,)


@pytest.mark.parallel([1, 2])
def test_all_components_are_saved(common_path):
    result = fdi.solve(Stokes().problem(), tolerance=0.5)
    fdi.save(result, common_path / "out")
    loaded = fdi.load_result(common_path / "out")
    for name in ("state", "source"):
        own, stored = getattr(result, name), getattr(loaded, name)
        for index in range(len(own)):
            moments = [
                fd.assemble(x[index] ** 2 * fd.SpatialCoordinate(y.mesh)[0] * dx)
                for x, y in ((own, result), (stored, loaded))
            ]
            assert moments[1] == pytest.approx(moments[0])
    grid = meshio.read(common_path / "out" / "solution.vtu")
    assert grid.point_data["state"].shape[1] == grid.cell_data["source"][0].shape[1] == 3


def test_the_interval_allows_for_what_a_finer_control_would_gain():
    def model(mesh):
        own = Parts(mesh)
        own.f = Function(FunctionSpace(mesh, "DG", 0))
        return own.pde()

    data = fdi.Field(lambda x: np.sin(np.pi * x[:, 0]))
    result = solved(fdi.Problem(MESH, model=model, data=data, penalty=fdi.L2()))
    assert len(result.history) > 1
    assert all(x.lower <= plain() <= x.upper for x in result.history)
