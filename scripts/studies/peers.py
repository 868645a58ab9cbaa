"""The same discrete problems, given to other tools. `size` is the optimum, for their scaling."""

from collections.abc import Callable

import numpy as np
import scipy.sparse as sparse
import scipy.sparse.linalg
from firedrake import (
    DirichletBC,
    Function,
    FunctionSpace,
    LinearVariationalProblem,
    LinearVariationalSolver,
    MeshGeometry,
    RieszMap,
    TestFunction,
    TrialFunction,
    VectorFunctionSpace,
    assemble,
    dx,
    grad,
    inner,
)

import fdinverse as fdi
from fdinverse.inversions.source import SourceProblem

GAP = 1e-6


def clarabel(
    discrete: SourceProblem, alpha: float, method: str, size: float
) -> Callable[[], tuple[np.ndarray, int]]:
    """The variables are the state less the data's projection, and the source."""
    import clarabel

    system, observed = discrete.system, discrete.observed
    free = system.free
    matrices = (system.operator, observed.gram(system.space), discrete.model.coupling.matrix)
    operator, mass, coupling = (
        sparse.csr_array(x.getValuesCSR()[::-1], shape=x.size)[free] for x in matrices
    )
    operator, mass = operator[:, free], mass[:, free]
    fit = scipy.sparse.linalg.spsolve(
        mass.tocsc(), observed.load(observed.values).tested(system.space)[free]
    )
    states, count = coupling.shape
    one = sparse.eye_array(count)
    if discrete.problem.penalty.name == "ball":
        price, signs, bounds = np.zeros(count), one, sparse.vstack([one, -one])
        limits = np.full(2 * count, 1 / alpha)
    else:
        price, signs = np.full(2 * count, alpha), sparse.hstack([one, -one])
        bounds, limits = -sparse.eye_array(2 * count), np.zeros(2 * count)
    curvature = sparse.block_diag([sparse.triu(mass), sparse.csc_array((len(price),) * 2)]) / size
    rows = sparse.block_array([[operator, -coupling @ signs], [None, bounds]])
    program = (
        sparse.csc_matrix(curvature),
        np.append(np.zeros(states), price / size),
        sparse.csc_matrix(rows),
        np.append(-operator @ fit, limits),
        [clarabel.ZeroConeT(states), clarabel.NonnegativeConeT(2 * count)],
    )
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads, settings.direct_solve_method = False, 1, method
    settings.tol_gap_abs = settings.tol_gap_rel = settings.tol_feas = GAP
    settings.iterative_refinement_enable = False  # this gap does not need it

    def solve() -> tuple[np.ndarray, int]:
        found = clarabel.DefaultSolver(*program, settings).solve()
        if found.status != clarabel.SolverStatus.Solved:
            raise RuntimeError(f"Clarabel ended as {found.status}")
        return signs @ np.array(found.x[states:]), found.iterations

    return solve


def pyadjoint(
    mesh: MeshGeometry, field: fdi.Field, alpha: float, method: str, size: float
) -> tuple[float, int]:
    """A taped solve under TAOSolver. It and the L2 Riesz map keep their factorisations."""
    from firedrake import adjoint
    from pyadjoint import TAOSolver

    space, quadratics = (FunctionSpace(mesh, "CG", degree) for degree in (1, 2))
    nodes = Function(VectorFunctionSpace(mesh, "CG", 2)).interpolate(mesh.coordinates)
    data = Function(quadratics, val=field.values(nodes.dat.data_ro))
    source = Function(space)
    state = Function(space)
    trial = TrialFunction(space)
    test = TestFunction(space)
    cholesky = {
        "ksp_type": "preonly",
        "pc_type": "cholesky",
        "pc_factor_mat_solver_type": "cholmod",
    }
    with adjoint.set_working_tape():
        adjoint.continue_annotation()
        boundary = DirichletBC(space, 0, "on_boundary")
        forms = inner(grad(trial), grad(test)) * dx, source * test * dx
        equation = LinearVariationalProblem(*forms, state, boundary, constant_jacobian=True)
        LinearVariationalSolver(equation, solver_parameters=cholesky).solve()
        cost = assemble((state - data) ** 2 * dx) / (2 * size) + assemble(source**2 * dx) * (
            alpha / (2 * size)
        )
        riesz = RieszMap(space, "L2", constant_jacobian=True, solver_parameters=cholesky)
        functional = adjoint.ReducedFunctional(cost, adjoint.Control(source, riesz_map=riesz))
        adjoint.pause_annotation()
    # The gap is at most |gradient|² / (2 alpha).
    options = {
        "tao_type": method,
        "tao_gatol": np.sqrt(2 * GAP * alpha / size),
        "tao_grtol": 0,
        "tao_gttol": 0,
        "tao_max_it": 300,
    }
    solver = TAOSolver(adjoint.MinimizationProblem(functional), options)
    found = solver.solve()
    if (reason := solver.tao.getConvergedReason()) <= 0:
        raise RuntimeError(f"TAO ended with the reason {reason}")
    return float(functional(found)) * size, solver.tao.getIterationNumber()
