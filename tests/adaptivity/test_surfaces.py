"""Closed surfaces as domains and regions."""

import meshio
import numpy as np
import pytest
from firedrake import assemble, ds, dx
from scipy.spatial import ConvexHull

from adaptivity import (
    Box,
    DomainError,
    DomainWarning,
    Round,
    Surface,
    mesh_shape,
    read_domain,
    read_shape,
    refine,
)
from adaptivity.readers.crossings import unfolded

CUBE = np.array([[x, y, z] for z in (0, 1) for y in (0, 1) for x in (0, 1)], dtype=float)
SQUARES = [[0, 2, 3, 1], [4, 5, 7, 6], [0, 1, 5, 4], [2, 6, 7, 3], [0, 4, 6, 2], [1, 3, 7, 5]]


def hull(points):
    """Its triangles turn either way."""
    return Surface(points, ConvexHull(points).simplices)


def sphere(radius, centre=0.0, count=170):
    heights = 1 - (2 * np.arange(count) + 1) / count
    angles, radii = np.arange(count) * np.pi * (3 - 5**0.5), np.sqrt(1 - heights**2)
    return centre + radius * np.column_stack(
        [radii * np.cos(angles), radii * np.sin(angles), heights]
    )


def volume(domain, region):
    return assemble(1 * dx(domain.regions[region], domain=domain.mesh))


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize(
    "layers",
    [((0.1, 170), (0.085, 180), (0.06, 170)), ((0.1, 170), (0.0995, 170), (0.06, 170))],
    ids=["by netgen", "by prisms"],
)
@pytest.mark.slow
def test_nested_surfaces_keep_their_volumes(layers):
    shells = [sphere(radius, 1e3, count) for radius, count in layers]
    outer, middle, inner = (ConvexHull(x).volume for x in shells)
    domain = mesh_shape(hull(shells[0]), {"brain": hull(shells[2]), "skull": hull(shells[1])})
    found = domain.volume, volume(domain, "skull"), volume(domain, "brain")
    assert found == pytest.approx((outer, middle - inner, inner)) and domain.geometry is None


@pytest.mark.slow
def test_surfaces_mix_with_shapes():
    organ = sphere(0.25, 0.3)
    domain = mesh_shape(
        Box([0] * 3, [1] * 3), {"organ": hull(organ), "ball": Round([0.75] * 3, 0.2)}
    )
    assert volume(domain, "organ") == pytest.approx(ConvexHull(organ).volume)
    assert assemble(1 * ds(domain.boundaries["top"], domain=domain.mesh)) == pytest.approx(1)
    errors = [4 / 3 * np.pi * 0.2**3 - volume(x, "ball") for x in (domain, refine(domain))]
    assert 0 < errors[1] < errors[0] / 3


def test_a_part_with_flat_faces_may_share_them_with_a_region():
    domain = mesh_shape(hull(CUBE * [4, 4, 1]), {"die": hull(CUBE * [1, 1, 0.5] + [1, 2, 0.5])})
    assert (domain.volume, volume(domain, "die")) == pytest.approx((16, 0.5))
    assert assemble(1 * ds(domain.boundaries["top"], domain=domain.mesh)) == pytest.approx(16)


@pytest.mark.parametrize("shell", [CUBE - 0.5, sphere(1)], ids=["flat", "round"])
def test_a_shell_within_another_is_a_cavity(shell):
    triangles = ConvexHull(shell).simplices
    hollow = Surface([*shell / 2, *shell], [*triangles, *triangles + len(shell)])
    assert mesh_shape(hollow).volume == pytest.approx(7 / 8 * ConvexHull(shell).volume)


def test_a_hole_or_a_crossing_is_named_with_its_place():
    triangles = ConvexHull(CUBE).simplices
    with pytest.raises(DomainError, match=r"the surface has a hole at \(.*, 1\)"):
        Surface(CUBE, triangles[CUBE[triangles, 2].min(axis=1) < 1])
    for shell in (CUBE - 0.5, sphere(1)):
        skull = Surface(0.8 * shell + [0.3, 0.01, 0.02], ConvexHull(shell).simplices, "skull.stl")
        with pytest.raises(DomainError, match=r"crosses .* at \(0\.\d+, .*") as raised:
            mesh_shape(hull(shell), {"skull": skull})
        assert "skull.stl" in str(raised.value)
    with pytest.raises(DomainError, match="touches"):
        mesh_shape(hull(sphere(1)), {"twin": hull(sphere(1))})


@pytest.mark.parametrize("factor", [1e3, 5e-3])
def test_a_region_in_another_unit_is_doubted(factor):
    expecting, kind = (pytest.raises, DomainError) if factor > 1 else (pytest.warns, DomainWarning)
    with expecting(kind, match="'brain' is .* times as large .* same unit"):
        mesh_shape(hull(sphere(1)), {"brain": hull(sphere(0.8 * factor))})


def folded_sphere(count):
    """One vertex is pushed past the edge opposite it."""
    points = sphere(1, count=count)
    triangles, folded = ConvexHull(points).simplices, points.copy()
    edge = triangles[(triangles == 450).any(axis=1)][0]
    folded[450] += 1.3 * (points[edge[edge != 450]].mean(axis=0) - points[450])
    return Surface(folded, triangles, "scan"), ConvexHull(points).volume


def test_a_small_fold_is_smoothed_out_and_a_large_one_refused():
    surface, within = folded_sphere(9_000)
    with pytest.warns(DomainWarning, match=r"scan is smoothed near .* \d+ vertices move"):
        (mended,) = unfolded([surface])
    assert mended.volumes == pytest.approx([within], rel=1e-4)
    with pytest.raises(DomainError, match="scan crosses itself"):
        unfolded([folded_sphere(3_000)[0]])


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("order", [("skull", "brain"), ("brain", "skull")])
def test_balls_with_a_thin_layer(order):
    """netgen's own triangles of these spheres cross. They may come in any order."""
    balls = {name: Round([5, 0, 0.004], {"skull": 0.092, "brain": 0.0905}[name]) for name in order}
    domain = mesh_shape(Round([5, 0, 0], 0.1), balls, max_vertices=1_000)
    exact = 4 / 3 * np.pi * np.diff(np.array([0, 0.0905, 0.092]) ** 3)
    kept = domain.in_layers(domain)
    for mesh, error in ((domain, 0.04), (kept, 1e-9)):
        assert [volume(mesh, x) for x in ("brain", "skull")] == pytest.approx(exact, rel=error)
        assert mesh.vertices <= 1_000
    domain.mesh.coordinates.dat.data[:] *= 1e3
    domain.forget_measures()
    assert domain.in_layers(domain) is domain


def lines(start, rows):
    return "".join(f"{start}{' '.join(map(str, row))}\n" for row in rows)


BRICK = CUBE * [2.5, 1, 0.5]
TEXTS = {
    "a.off": "COFF 8 6 0\n# a brick\n"
    + lines("", [[*x, 1, 0, 0, 1] for x in BRICK])
    + lines("4 ", SQUARES),
    "a.obj": "o brick\n"
    + lines("v ", BRICK)
    + "vn 0 0 1\n"
    + lines("f ", [[f"{x + 1}//1" for x in face] for face in SQUARES]),
}


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("a.STL", None),
        ("a.ply", None),
        ("a.stl", "utf-16"),
        ("a.ply", "utf-8-sig"),
        ("a.off", "utf-16"),
        ("a.obj", "cp1252"),
    ],
)
def test_each_kind_of_file(name, encoding, tmp_path):
    path = tmp_path / name
    if name not in TEXTS:
        triangles = ConvexHull(BRICK).simplices
        meshio.write_points_cells(path, BRICK, [("triangle", triangles)], binary=encoding is None)
    if encoding is not None:
        text = TEXTS.get(name) or path.read_text()
        path.write_bytes(text.replace("2.5", "2,5").replace("\n", "\r").encode(encoding))
    assert read_shape(path).volumes == pytest.approx([1.25])


def test_a_file_that_is_cut_short(tmp_path):
    (tmp_path / "a.off").write_text(TEXTS["a.off"][:150])
    with pytest.raises(DomainError, match="a.off is damaged or incomplete"):
        read_domain(tmp_path / "a.off")


def test_the_surfaces_of_a_head(outside):
    paths = [outside / "cases" / f"two-dipoles-{x}.off" for x in ("scalp", "skull", "brain")]
    within = [np.linalg.det(x.points[x.cells[0].data]).sum() / 6 for x in map(meshio.read, paths)]
    domain = read_domain(paths[0], {"skull": read_shape(paths[1]), "brain": read_shape(paths[2])})
    found = domain.volume, volume(domain, "skull"), volume(domain, "brain")
    assert found == pytest.approx((within[0], within[1] - within[2], within[2]), rel=1e-9)
