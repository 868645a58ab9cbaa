"""A failure is reported, and costs nothing that was already found."""

import os

import meshio
import numpy as np
import pytest
from command import summary
from firedrake.petsc import PETSc
from known import sine_mode, unit_box
from mpi4py import MPI

import fdinverse as fdi
from fdinverse import plots
from fdinverse.cli import main, report
from fdinverse.files.output import checkpoint
from fdinverse.files.output.exports import write_columns

CASE = """
[domain]
shape = "rectangle"
corners = [[0, 0], [1, 1]]
mesh_size = 0.25
[regions]
"a\\u001b[2Jb" = { shape = "rectangle", corners = [[0, 0], [0.5, 1]] }
[source]
penalty = "l2"
alpha = 1e-2
[data]
grid = "data.csv"
[accuracy]
tolerance = 0.1
"""
TABLE = "x,y,value\n" + "".join(f"{x},{y},{x * y}\n" for x in (0, 0.4, 1) for y in (0, 0.6, 1))


@pytest.fixture
def site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "case.toml").write_text(CASE)
    (tmp_path / "data.csv").write_text(TABLE)
    return tmp_path


@pytest.fixture
def options():
    """PETSc's, as they were before the test."""
    before = PETSc.Options().getAll()
    yield PETSc.Options()
    for key in PETSc.Options().getAll().keys() - before.keys():
        del PETSc.Options()[key]


def test_a_picture_that_fails(site, monkeypatch, capsys):
    assert main(["solve", "case.toml"]) == 0
    monkeypatch.setattr(plots, "overview", lambda *_: 1 / 0)
    assert main(["solve", "case.toml", "--set", "source.alpha=0.5"]) == 0
    assert "overview.png could not be drawn" in capsys.readouterr().err
    assert summary(site / "case-out")["alpha"] == fdi.load_result("case-out").alpha == 0.5
    assert not (site / "case-out" / "overview.png").exists()


def test_a_file_name_in_latin_1(site, capsys):
    name = os.fsdecode("Größe.toml".encode("latin-1"))
    (site / "case.toml").rename(name)
    assert main(["solve", name, "--out", "out"]) == 0 and not capsys.readouterr().err
    assert (site / "out" / "overview.png").exists()


def test_control_characters_are_spelled_out(site, capsys):
    assert main(["check", "case.toml"]) == 0
    out = capsys.readouterr().out
    assert "\x1b" not in out and "a\\x1b[2Jb" in out


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("fault", ["ksp_max_it", "mat_mumps_icntl_23"])
def test_a_failure_on_a_late_mesh_leaves_the_best_result(fault, options):
    problem, alpha, optimum = sine_mode(unit_box())

    def sabotage(result):
        if fault == "ksp_max_it":
            for key, value in {"ksp_type": "cg", "pc_type": "none", fault: 1}.items():
                options[f"fdinverse_state_{key}"] = value
        else:  # megabytes
            options[f"fdinverse_newton_{fault}"] = 1

    result = fdi.solve(
        problem, alpha=alpha, tolerance=1e-5, max_vertices=9000, callback=sabotage, degree=1
    )
    assert result.status == "limit" and optimum in result.certificate
    assert ("DIVERGED" if fault == "ksp_max_it" else "out of memory") in result.reason


def test_a_lack_of_memory_is_not_the_end_of_double_precision(options):
    options["fdinverse_newton_mat_mumps_icntl_23"] = 1
    problem = sine_mode(unit_box(size=0.02)).problem
    with pytest.raises(fdi.SolverError, match="out of memory"):
        fdi.solve(problem, rule="l-curve", degree=1)


def test_a_rerun_that_fails_leaves_the_finished_result(site, monkeypatch):
    assert main(["solve", "case.toml"]) == 0
    before = {file: file.read_bytes() for file in (site / "case-out").glob("[a-z]*")}
    other = ["solve", "case.toml", "--set", "source.alpha=0.5"]
    with monkeypatch.context() as patch:
        patch.setattr(report, "progress", lambda _: 1 / 0)
        assert main(other) == 1
    assert {file: file.read_bytes() for file in before} == before
    assert main([*other, "--resume"]) == 0 and summary(site / "case-out")["resumed_from"] == 1
    assert set((site / "case-out").glob("[a-z]*")) == set(before)


def test_a_grid_is_not_resumed_as_sensors(site, capsys):
    assert main(["solve", "case.toml"]) == 0
    changes = "--set", "data.grid=", "--set", "data.sensors=data.csv"
    assert main(["solve", "case.toml", "--resume", *changes]) == 2
    assert "belongs to another problem" in capsys.readouterr().err


def test_simulate_keeps_its_input(site, capsys):
    assert main(["simulate", "case.toml", "--source", "1", "--out", "s", "--grid-points", "5"]) == 0
    before = (site / "s" / "case.toml").read_text(), (site / "s" / "data.csv").read_text()
    assert main(["simulate", "s/case.toml", "--source", "2", "--out", "s"]) == 2
    assert "overwrite its own input" in capsys.readouterr().err
    assert ((site / "s" / "case.toml").read_text(), (site / "s" / "data.csv").read_text()) == before


def test_numpys_numbers_are_saved(tmp_path):
    problem = sine_mode(unit_box()).problem
    fdi.save(fdi.solve(problem, alpha=np.int64(1), max_vertices=np.int32(500)), tmp_path)
    assert summary(tmp_path)["alpha"] == 1
    fdi.save(fdi.solve(problem, noise=np.float32(0.25), tau=np.array([1.2, 1.5])), tmp_path)
    assert summary(tmp_path)["noise"] == 0.25


@pytest.mark.parametrize("dim", [2, 3])
def test_cells_are_oriented_for_paraview(dim, tmp_path):
    problem = sine_mode(unit_box(dim, size=0.5)).problem
    fdi.save(fdi.solve(problem, alpha=1, tolerance=0.9, estimator="enriched"), tmp_path)
    mesh = meshio.read(tmp_path / "solution.vtu")
    corners = mesh.points[mesh.cells[0].data, :dim]
    assert np.linalg.det(corners[:, 1:] - corners[:, :1]).sum() == pytest.approx([2, 6][dim - 2])


@pytest.mark.parallel(2)
def test_one_rank_gathers_the_mesh(common_path, monkeypatch):
    problem, alpha, _ = sine_mode(unit_box())
    result, sizes, of = fdi.solve(problem, alpha=alpha, tolerance=0.5), [], checkpoint.Snapshot.of

    def noted(*arguments):
        sizes.append(len((snapshot := of(*arguments)).mesh.points))
        return snapshot

    monkeypatch.setattr(checkpoint.Snapshot, "of", noted)
    fdi.save(result, common_path)
    assert MPI.COMM_WORLD.allgather(sizes) == [[result.vertices], [0]]


def files_in(folder):
    return {file.name: file.read_bytes() for file in folder.glob("[a-z]*.*")}


def test_another_case_of_the_same_name_is_refused(site, capsys):
    assert main(["solve", "case.toml"]) == 0
    before, other = files_in(site / "case-out"), site / "other"
    other.mkdir()
    (other / "case.toml").write_text(CASE)
    (other / "data.csv").write_text(TABLE.replace("1,1,1", "1,1,2"))
    assert main(["solve", "other/case.toml"]) == 2
    assert "belongs to another case, case.toml" in capsys.readouterr().err
    assert files_in(site / "case-out") == before
    assert main(["solve", "case.toml", "--set", "source.alpha=0.5"]) == 0


def test_an_unfinished_rerun_goes_beside_the_finished_result(site, capsys):
    assert main(["solve", "case.toml"]) == 0
    out, before = site / "case-out", files_in(site / "case-out")
    finer = ["solve", "case.toml", "--set", "accuracy.tolerance=1e-5"]
    assert main([*finer, "--set", "accuracy.max_seconds=1e-9"]) == 3
    assert "The results are in case-out/unfinished" in capsys.readouterr().out
    assert files_in(out).items() > before.items() and summary(out / "unfinished")["reason"]
    assert main([*finer, "--resume"]) == 0 and files_in(out).keys() == before.keys()
    assert not (out / "unfinished").exists()


@pytest.mark.parametrize("has_digests", [True, False])
@pytest.mark.parametrize(
    ("command", "edited"),
    [
        (["solve", "case.toml"], "case-out/image.csv"),
        (
            ["simulate", "case.toml", "--source", "1", "--grid-points", "3"],
            "case-simulated/case.toml",
        ),
    ],
)
def test_an_edited_file_stays(command, edited, has_digests, site, capsys):
    path = site / edited
    command = [*command, "--set", "output.pixels=[2, 2]"]
    assert main(command) == 0
    if not has_digests:  # as earlier releases wrote it
        ledger = path.with_name(".fdinverse")
        ledger.write_text("".join(f"{x.split()[0]}\n" for x in ledger.read_text().splitlines()))
    path.write_text("mine")
    os.utime(path, (later := path.stat().st_mtime + 3600, later))
    assert main(command) == 2 and "has been edited" in capsys.readouterr().err
    assert path.read_text() == "mine"


def test_a_file_that_is_edited_during_the_run_is_set_aside(site, monkeypatch):
    assert main(["solve", "case.toml"]) == 0
    monkeypatch.setattr(
        report, "progress", lambda _: str((site / "case-out/summary.json").write_text("mine"))
    )
    assert main(["solve", "case.toml"]) == 0 and summary(site / "case-out")["status"] == "converged"
    assert (site / "case-out/summary-edited-1.json").read_text() == "mine"


def test_names_like_formulas_come_back_from_our_own_tables(tmp_path):
    names = ["=B1+1", "a;=1+1", 'say "x"']
    write_columns(
        tmp_path / "a.csv", {"name": names, "x": [1, 2, 3], "y": [1, 2, 3], "value": [4, 5, 6]}
    )
    assert '"a;=1+1"' in (text := (tmp_path / "a.csv").read_text()) and "\n'=B1+1," in text
    assert fdi.read_sensors(tmp_path / "a.csv").names == names


@pytest.mark.parametrize("chosen", [{"pc_type": "gamg"}, {"pc_type": "jacobi"}])
def test_a_preconditioner_alone_is_no_solve(chosen, options):
    def cost():
        return fdi.solve(sine_mode(unit_box()).problem, alpha=1e-3, tolerance=0.5).cost

    right = cost()
    for key, value in chosen.items():
        options[f"fdinverse_state_{key}"] = value
    assert cost() == pytest.approx(right, rel=1e-7)
    options["fdinverse_state_ksp_type"] = "preonly"
    with pytest.raises(fdi.SolverError, match="as residual"):
        cost()
