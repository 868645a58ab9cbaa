"""`fdinverse solve`: run a case, and write its results."""

from argparse import Namespace
from dataclasses import replace
from pathlib import Path

from firedrake import COMM_WORLD

from ..errors import InputError
from ..files.cases.build import build
from ..files.cases.case import Case, naming
from ..files.output import checkpoint
from ..files.output.results import Output, file_names
from ..results.result import Result
from ..run.solve import solve
from ..statement.gaussian import Gaussian
from ..statement.problem import Problem, given_noise
from . import report
from .arguments import folder
from .process import Process


def run(case: Case, arguments: Namespace, process: Process) -> int:
    process.catch_signals()  # again, since PETSc and MPI set handlers of their own
    problem, out = build(case, COMM_WORLD), folder(arguments, case.path)
    found = checkpoint.resumable(out, problem, case.fingerprint()) if arguments.resume else None
    with naming(case.path):
        has_tables = isinstance(problem.penalty, Gaussian) or problem.design is not None
        names = file_names(problem.data.kind, case.settings, problem.domain.dim, has_tables)
    with Output(out, COMM_WORLD, case, names, adopt=bool(found)) as output:
        if arguments.resume and found is None:
            process.say(f"There is no checkpoint to resume in {out}; starting afresh.")
        start = found and _start(problem, *found, process)

        def after_step(result: Result) -> None:
            output.write_checkpoint(result)
            if len(result.history) == (result.resumed_from or 0) + 1:
                process.say(report.heading(result))
            process.say(report.progress(result))

        with naming(case.path), process.showing_progress():
            result = solve(problem, start=start, callback=after_step, stop=process.stop_reason)
        snapshot = output.write_result(result, case.settings)
    noise = result.noise or given_noise(result.problem or problem, case.settings)
    if process.rank == 0:
        process.say(f"\n{report.report(replace(result, noise=noise), snapshot)}\n")
    process.say(f"The results are in {output.path}; start with overview.png.")
    if result.reason is not None and process.quiet:
        process.warn(result.reason)
    return 0 if result.reason is None else 3


def _start(problem: Problem, path: Path, saved: Result, process: Process) -> Result | None:
    """Return the saved result if its mesh is one of the problem's domain."""
    try:
        problem.domain_of(saved.mesh)
    except InputError as error:
        process.warn(f"starting afresh, since {path} does not fit: {error}")
        return None
    process.say(
        f"Resuming from step {len(saved.history)} in {path}, on {saved.vertices:,} vertices."
    )
    return saved
