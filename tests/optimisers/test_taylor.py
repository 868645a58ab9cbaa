"""The gradient matches the cost, and a wrong adjoint does not pass."""

import numpy as np
import pytest
from firedrake import Function, dot, dx, grad
from firedrake.adjoint import taylor_test, taylor_to_dict
from known import PENALTIES, sines, unit_box

import fdinverse as fdi
from fdinverse.cli import main
from fdinverse.physics.system import System

POINTS = np.random.default_rng(0).uniform(0.1, 0.9, (200, 2))
DATA = {
    "field": fdi.Field(sines),
    "few sensors": fdi.Sensors(POINTS[:7], sines(POINTS[:7]), radius=0.02),
    "many sensors": fdi.Sensors(POINTS, sines(POINTS), radius=0.02),
}
MODELS = {
    "dirichlet": fdi.Diffusion(forcing=1, boundary=fdi.Dirichlet(0.2)),
    "neumann": fdi.Diffusion(boundary=fdi.Neumann(-0.1)),
    "advection": fdi.Model(lambda u, v: (dot(grad(u), grad(v)) + 9 * u.dx(0) * v) * dx),
}


def setting(penalty, data, model):
    """The functional, a random point, and a short step."""
    problem = fdi.Problem(
        unit_box(size=0.2), model=MODELS[model], data=DATA[data], penalty=PENALTIES[penalty]()
    )
    functional, random = fdi.reduced_functional(problem, 1e-6), np.random.default_rng(0)
    point, direction = (Function(functional.controls[0].control.function_space()) for _ in range(2))
    for function, size in ((point, 1.0), (direction, 0.1)):
        function.dat.data[:] = size * random.random(len(function.dat.data))
    return functional, point, direction


def spoil(monkeypatch, change):
    solve = System.solve

    def spoiled(self, load, adjoint=False, rough=False):
        return change(solve, self, load) if adjoint else solve(self, load, adjoint, rough)

    def adjoints(self, loads, rough=False):
        return np.transpose([change(solve, self, load) for load in loads.T])

    monkeypatch.setattr(System, "solve", spoiled)
    monkeypatch.setattr(System, "adjoints", adjoints)


def scaled(solve, system, load):
    return 1.01 * solve(system, load, True)


@pytest.mark.parallel([1, 2])
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("data", DATA)
@pytest.mark.parametrize("penalty", PENALTIES)
def test_rates(penalty, data, model):
    functional, point, direction = setting(penalty, data, model)
    assert taylor_test(functional, point, direction) == pytest.approx(2, abs=0.01)
    remainders = taylor_to_dict(functional, point, direction)
    assert max(map(abs, remainders["R2"]["Residual"])) < 1e-12 * functional(point)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("data", DATA)
def test_a_scaled_adjoint_fails(data, model, monkeypatch):
    spoil(monkeypatch, scaled)
    assert taylor_test(*setting("l2", data, model)) < 1.1


@pytest.mark.parametrize("data", DATA)
def test_an_adjoint_without_the_transpose_fails(data, monkeypatch):
    spoil(monkeypatch, lambda solve, system, load: solve(system, load))
    assert taylor_test(*setting("l2", data, "advection")) < 1.1


@pytest.mark.parametrize("case", ["mother", "bang-bang", "two-wells", "leak", "eeg"])
def test_check_notices_a_scaled_adjoint(case, tmp_path, monkeypatch, capsys):
    assert main(["check", case, "--out", str(tmp_path)]) == 0
    assert "rate 2.00" in capsys.readouterr().out
    spoil(monkeypatch, scaled)
    assert main(["check", case, "--out", str(tmp_path)]) == 1
    assert "the Taylor test failed" in capsys.readouterr().err
