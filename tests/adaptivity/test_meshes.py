"""Meshes from shapes and files, and their refinement."""

import meshio
import netgen.occ as occ
import numpy as np
import pytest
import ufl
from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    Mesh,
    SpatialCoordinate,
    TestFunction,
    TrialFunction,
    UnitSquareMesh,
    assemble,
    dS,
    ds,
    dx,
    grad,
    inner,
    solve,
)
from known import enclosed, mode, sine_mode, sines, slab, unit_box

import adaptivity
import fdinverse as fdi
from adaptivity import Box, Domain, Polygon, Round, mesh_shape, read_gmsh, refine
from adaptivity.mesh.finder import point_tree
from adaptivity.mesh.piece import Piece


def size(domain, measure, tags):
    return assemble(1 * measure(tags, domain=domain.mesh))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_names_survive_five_refinements(dim):
    domain = unit_box(dim, {"clay": slab(0.25, 0.5, dim)}, 0.5)
    for _ in range(5):
        before = domain.vertices
        centres = Function(FunctionSpace(domain.mesh, "DG", 0))
        x = SpatialCoordinate(domain.mesh)
        near = centres.interpolate(inner(x, x) / ufl.CellDiameter(domain.mesh) ** 2).dat.data_ro < 4
        comm = domain.mesh.comm  # one rank marks, and the other must follow
        domain = refine(domain, near * (comm.rank == comm.allgather(near.any()).index(True)))
        assert domain.vertices > before
    assert size(domain, dx, domain.regions["clay"]) == pytest.approx(0.25)
    assert size(domain, ds, domain.boundaries["left"]) == pytest.approx(1)
    assert size(domain, ds, "everywhere") == pytest.approx(2 * dim)  # so no vertex hangs


@pytest.mark.parallel(2)
@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_refinement_follows_curves(dim):
    centre = [5e5, 4e6, 0][:dim]
    domain = mesh_shape(Round(centre, 100), {"core": Round(centre, 50)}, 50)
    exact, errors = np.pi * 100**dim * (4 / 3 if dim == 3 else 1), []
    for _ in range(3):
        errors.append(
            [exact - domain.volume, exact / 2**dim - size(domain, dx, domain.regions["core"])]
        )
        domain = refine(domain)
    assert np.divide(errors[1], errors[2]) == pytest.approx([4, 4], rel=0.1)


def test_a_moved_mesh_keeps_its_shape():
    square = UnitSquareMesh(3, 3)
    disc = Mesh(occ.OCCGeometry(occ.Circle((0, 0), 1).Face(), dim=2).GenerateMesh(maxh=0.3))
    for mesh, area, accuracy in ((square, 6, 1e-12), (disc, 6 * np.pi, 2e-3)):
        mesh.coordinates.dat.data[:] = mesh.coordinates.dat.data_ro * [2, 3] + 10
        assert refine(refine(Domain.from_mesh(mesh))).volume == pytest.approx(area, rel=accuracy)


def test_polygon_edges_count_from_one():
    domain = mesh_shape(Polygon([(0, 0), (0, 3), (4, 0)]))
    assert [size(domain, ds, domain.boundaries[name]) for name in "123"] == pytest.approx([3, 5, 4])


def test_a_plain_poisson_solve_adapts_to_a_corner():
    def poisson(domain, _):
        space = FunctionSpace(domain.mesh, "CG", 1)
        u, v, solution = TrialFunction(space), TestFunction(space), Function(space)
        solve(
            inner(grad(u), grad(v)) * dx == v * dx, solution, DirichletBC(space, 0, "on_boundary")
        )
        return solution

    def jumps(solution):
        mesh = solution.function_space().mesh()
        cell, h = TestFunction(FunctionSpace(mesh, "DG", 0)), ufl.CellDiameter(mesh)
        form = ufl.avg(h * cell) * ufl.jump(grad(solution), ufl.FacetNormal(mesh)) ** 2 * dS
        return adaptivity.Estimate(assemble(form).dat.data_ro)

    shape = Polygon([(0, 0), (2, 0), (2, 1), (1, 1), (1, 2), (0, 2)])
    steps = list(adaptivity.adapt(mesh_shape(shape), poisson, jumps, max_vertices=8000))[2:]
    counts, errors = np.log(
        [(step.domain.vertices, step.estimate.indicators.sum()) for step in steps]
    ).T
    assert np.polyfit(counts, errors, 1)[0] < -0.9  # uniform meshes tend to -2/3
    coarse, fine = steps[0].solution, steps[-1].domain.mesh
    assert assemble(adaptivity.transfer(coarse, fine) * dx) == pytest.approx(
        assemble(coarse * dx), rel=2e-3
    )


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("version", ["2.2", "4.1"])
def test_gmsh_files_with_names(version, binary, tmp_path):
    arrays = Piece.of(unit_box().mesh).collected()
    top = arrays.facet_tags[(arrays.points[arrays.facet_tags[:, :2], 1] > 0.999).all(axis=1), :2]
    tags = [np.full(len(top), 7), np.full(len(arrays.cells), 3)]
    entities = np.where(np.isin(np.arange(len(arrays.points)), top)[:, None], [1, 7], [2, 3])
    mesh = meshio.Mesh(
        np.pad(arrays.points, ((0, 0), (0, 1))),
        [("line", top), ("triangle", arrays.cells)],
        point_data={"gmsh:dim_tags": entities} if version == "4.1" else {},
        cell_data={"gmsh:physical": tags, "gmsh:geometrical": tags},
        field_data={"upper $side_1$": [7, 1], "soil": [3, 2]},
    )
    meshio.gmsh.write(tmp_path / "site.msh", mesh, version, binary)
    known = mode(
        read_gmsh(tmp_path / "site.msh"),
        lambda p: sines(p * [1, 0.5]),
        1 / (2.5 * np.pi**2),
        0.25,
        fdi.Diffusion({"soil": 2}, boundary=fdi.Neumann(where="upper $side_1$")),
    )
    enclosed(known, "guaranteed")


def test_a_gmsh_box_with_unnamed_sides(outside):
    domain = read_gmsh(outside / "data" / "box.msh")
    assert sum(not name.isdecimal() for name in domain.boundaries) == 3
    enclosed(sine_mode(domain), "guaranteed", tolerance=0.1)


@pytest.mark.parametrize("dim", [2, 3])
def test_step_geometry(dim, tmp_path):
    shape = occ.Box((0, 0, 0), (1, 1, 1)) if dim == 3 else occ.Rectangle(1, 1).Face()
    shape.WriteStep(str(tmp_path / "part.step"))
    (tmp_path / "part.step").rename(tmp_path / "PART.STEP")
    changes = [
        "domain.shape=",
        "domain.corners=",
        "domain.mesh_size=0.2",
        f"domain.file='{tmp_path / 'PART.STEP'}'",
    ]
    enclosed(sine_mode(fdi.load("mother", changes).domain), "guaranteed", tolerance=0.1)


def test_many_points_on_an_axis_after_a_kernel_has_run():
    assemble(1 * dx(domain=UnitSquareMesh(1, 1)))
    points = np.column_stack([np.repeat([0, 1], [30, 5]), np.linspace(0, 0.1, 35)])
    assert point_tree(points).query(points)[1].tolist() == list(range(35))


def test_no_vertex_lies_beyond_the_shape():
    domain = mesh_shape(Box((0, 0), (1, 1)), {"site": Box((0.25, 0.25), (0.75, 0.75))}, 0.1)
    assert domain.bounds.tolist() == [[0, 0], [1, 1]]
