"""One timed job of the benchmark, in a process of its own. Prints its CPU times as JSON."""

import json
import resource
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import peers
from firedrake import BoxMesh, RectangleMesh, UnitSquareMesh

import fdinverse as fdi
from fdinverse.cli import memory
from fdinverse.fem import linear
from fdinverse.inversions.source import SourceProblem
from fdinverse.optimisers.goal import Goal
from fdinverse.physics import system
from fdinverse.physics.elements import Elements
from fdinverse.problems import exact
from fdinverse.proofs.gap import Gap

CASES = {
    "l2": ("bang-bang", ["source.penalty=l2", "source.alpha=1e-4"]),
    "ball": ("bang-bang", []),
    "measure": ("two-rings", []),
}
SECONDS: dict[str, float] = {}


@contextmanager
def phase(name: str) -> Iterator[None]:
    began = time.process_time()
    yield
    SECONDS[name] = time.process_time() - began


def on_grid(penalty: str, cells: int, dim: int = 2) -> tuple[fdi.Problem, float]:
    """A built-in case on a uniform mesh of [-1, 1]^dim; in 3D its circles become spheres."""
    name, changes = CASES[penalty]
    if dim == 3:
        box = ["domain.shape=box", "domain.corners=[[-1, -1, -1], [1, 1, 1]]", "domain.mesh_size=1"]
        changes = [*changes, *box, "define.r=sqrt(x**2 + y**2 + z**2)"]
    case = fdi.load(name, changes)
    mesh = RectangleMesh(cells, cells, 2, 2) if dim == 2 else BoxMesh(*[cells] * 3, 2, 2, 2)
    mesh.coordinates.dat.data[:] -= 1
    return fdi.Problem(mesh, data=case.data, penalty=case.penalty), case.settings.alpha


def step(penalty: str, cells: int, dim: int, certify: bool) -> dict[str, Any]:
    """A measure starts from coarser meshes, as in an adaptive run; their time counts."""
    nested = penalty == "measure"
    (problem, alpha), goal = on_grid(penalty, cells, dim), Goal(tolerance=1e-6)
    coarser = [on_grid(penalty, max(cells // n, 2), dim)[0] for n in (8, 4, 2) if nested]
    with phase("set-up"):
        discrete = SourceProblem(problem)
    if nested:
        with phase("coarser meshes"):
            for coarse in coarser:
                found = SourceProblem(coarse).minimiser(alpha, goal).minimum
                goal = replace(goal, warm_start=found.warm_start)
    with phase("solve"):
        solution, minimum, _ = discrete.minimiser(alpha, goal)
    vertices = problem.domain.vertices
    if certify:
        with phase("cubic solves"):
            gap = Gap(solution)
        with phase("proof"):
            gap.assess(prove=True)
    return {"cost": solution.cost, "iterations": minimum.iterations, "vertices": vertices}


def clarabel(penalty: str, cells: int, method: str, size: float) -> dict[str, Any]:
    problem, alpha = on_grid(penalty, cells)
    discrete = SourceProblem(problem)
    solve = peers.clarabel(discrete, alpha, method, size)
    with phase("solve"):
        source, iterations = solve()
    price = alpha * np.abs(source).sum() if penalty == "measure" else 0
    return {"cost": discrete.model.value(source) + price, "iterations": iterations}


def pyadjoint(cells: int, method: str, size: float) -> dict[str, Any]:
    problem, alpha = on_grid("l2", cells)
    with phase("solve"):
        cost, iterations = peers.pyadjoint(problem.mesh, problem.data, alpha, method, size)
    return {"cost": cost, "iterations": iterations}


def pyadjoint_on_mother(cells: int, method: str, size: float) -> dict[str, Any]:
    case = fdi.load("mother")
    with phase("mesh"):
        mesh = UnitSquareMesh(cells, cells)
    with phase("solve"):
        cost, iterations = peers.pyadjoint(mesh, case.data, case.settings.alpha, method, size)
    return {"cost": cost, "iterations": iterations}


def coarsest(tolerance: float) -> dict[str, Any]:
    """The fewest cells along a side, to 1%, with which pyadjoint's cost of `mother` is so close."""
    optimum, cells = exact.mother().cost, 64
    for _ in range(8):
        error = abs(pyadjoint_on_mother(cells, "lmvm", optimum)["cost"] / optimum - 1)
        if 0.98 * tolerance < error <= tolerance or cells < 64:
            return {"needed": cells}
        cells = int(np.ceil(cells * np.sqrt(error / (0.99 * tolerance))))  # by the rate h²
    raise RuntimeError("the error does not fall like h²")


def proved(name: str, tolerance: float) -> dict[str, Any]:
    with phase("whole run"):
        result = fdi.solve(fdi.load(name), tolerance=tolerance)
    assert result.status == "converged" and result.certificate.kind == "guaranteed"
    return {"cost": result.cost, "iterations": sum(step.iterations for step in result.history)}


def krylov(cells: int, dim: int, degree: int) -> dict[str, Any]:
    """Set-up and as many solves as a step makes, by factorisation and by multigrid."""
    problem, _ = on_grid("l2", cells, dim)
    equation = SourceProblem(problem).equation
    for name, limit in (("direct", np.inf), ("multigrid", 0)):
        (linear if degree == 1 else system).DIRECT_LIMIT[dim] = limit
        coarse = system.System(Elements(equation, 1))
        solver = coarse if degree == 1 else system.System(Elements(equation, degree), coarse)
        load = equation.cells.lumped(solver.space)
        with phase(name):
            for _ in range(20 if degree == 1 else 2):
                solver.solve(load)
    return {"unknowns": solver.space.dim(), "its": solver.iterations}


if __name__ == "__main__":
    memory.tune()  # as the command does; the peers gain from it too
    job, arguments = json.loads(sys.argv[1])
    small = {"cells": 4} if "cells" in arguments else {"tolerance": 1e-2}
    globals()[job](**arguments | small)  # loads the kernels
    figures = globals()[job](**arguments)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    print(json.dumps(figures | {"phases": SECONDS, "GiB": peak}))
