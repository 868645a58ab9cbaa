"""Meshes that Gmsh itself wrote; scripts/studies/gmsh_samples.py made them."""

from math import pi
from pathlib import Path

import numpy as np
import pytest
import scipy.special
from firedrake import Mesh, assemble, ds
from known import enclosed, mode, sine_mode

import fdinverse as fdi
from adaptivity import DomainError, DomainWarning, read_gmsh, refine

FOLDER, FAULTS = Path(__file__).parents[1] / "meshes", Path(__file__).parents[1] / "faults"


def assert_unit_square(domain):
    assert domain.volume == pytest.approx(1) and domain.cells_in("soil").all()
    assert assemble(1 * ds(domain.boundaries["west"], domain=domain.mesh)) == pytest.approx(1)
    assert assemble(1 * ds(domain=domain.mesh)) == pytest.approx(4) and domain.geometry is None


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("file", sorted(FOLDER.glob("square-*")), ids=lambda file: file.stem)
def test_each_way_to_save_a_square(file):
    assert_unit_square(read_gmsh(file))


@pytest.mark.parametrize(
    "change",
    [
        lambda text: text.replace("2.2 0 8", "2.200000 0 8").encode(),
        lambda text: text.replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: text.encode("utf-16"),
    ],
)
def test_a_file_that_another_program_has_touched(change, tmp_path):
    text = (FOLDER / "square-partitioned-2.2-text.msh").read_text()
    (tmp_path / "site.msh").write_bytes(change(text))
    assert (tmp_path / "site.msh").read_bytes() != text.encode()
    assert_unit_square(read_gmsh(tmp_path / "site.msh"))


def test_quadrilaterals_are_split():
    domain = read_gmsh(FOLDER / "quadrilaterals.msh")
    assert (domain.volume, assemble(1 * ds(domain=domain.mesh))) == pytest.approx((1, 4))


@pytest.mark.slow
def test_a_cube():
    enclosed(sine_mode(read_gmsh(FOLDER / "cube.msh")), "guaranteed", tolerance=0.1)


@pytest.mark.parallel([1, 2])
def test_curved_triangles_are_followed():
    k = scipy.special.jn_zeros(0, 1)[0]
    known = mode(
        read_gmsh(FOLDER / "disc-order-3.msh"),
        lambda p: scipy.special.j0(k * np.hypot(*p.T)),
        1 / k**2,
        pi * scipy.special.j1(k) ** 2,
    )
    enclosed(known, "estimated", tolerance=3e-3)


def test_curved_tetrahedra_are_followed():
    domain = read_gmsh(FOLDER / "ball-order-2.msh")
    errors = [4 * pi / 3 - x.volume for x in (domain, refine(refine(domain)))]
    assert 0 < errors[1] < errors[0] / 10


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("overlapping", "cells overlap near"),
        ("mismatched", r"two parts touch near \(1, "),
    ],
)
def test_meshes_that_are_no_domain(name, message):
    with pytest.raises(DomainError, match=f"{name}.msh.*{message}"):
        read_gmsh(FOLDER / f"{name}.msh")


@pytest.mark.parametrize(
    "name", ["cube", "square-parametric-4.1-binary", "square-partitioned-2.2-text"]
)
@pytest.mark.filterwarnings("ignore::adaptivity.DomainWarning")
def test_a_damaged_file_gives_a_domain_or_our_error(name, tmp_path):
    content, random, refused = (FOLDER / f"{name}.msh").read_bytes(), np.random.default_rng(0), 0
    for start in random.integers(len(content), size=40):
        (tmp_path / "cut.msh").write_bytes(content[:start] + content[start + 9 :])
        try:
            assert read_gmsh(tmp_path / "cut.msh").volume > 0
        except DomainError:
            refused += 1
    assert refused > 10


@pytest.mark.parallel([1, 2])
def test_doubled_nodes_are_merged_or_announced():
    with pytest.warns(DomainWarning, match="nodes twice"):
        assert read_gmsh(FAULTS / "unglued" / "mesh.msh").pieces[0] == 1
    with pytest.warns(fdi.InputWarning, match="touches itself"):
        fdi.Problem(Mesh(str(FAULTS / "unglued" / "mesh.msh")), data=fdi.Field(1), penalty=fdi.L2())
