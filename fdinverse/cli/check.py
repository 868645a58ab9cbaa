"""`fdinverse check`: say how a case is understood, draw it, and test its gradient."""

from argparse import Namespace

import numpy as np
from firedrake import COMM_WORLD, Function

from ..errors import InputError, SolverError
from ..files.cases.build import build
from ..files.cases.case import Case, naming
from ..files.output.results import Output
from ..files.readers.tables import Table
from ..printing import listed_names
from ..results.snapshot import Functions, Snapshot
from ..run.inspection import taylor_rate
from ..studies.plan import prepared, rehearse
from . import description
from .arguments import folder
from .process import Process

_PICTURE = "check.png"


def run(case: Case, arguments: Namespace, process: Process) -> int:
    tables: list[Table] = []
    problem, out = build(case, COMM_WORLD, on_table=tables.append), folder(arguments, case.path)
    with naming(case.path), problem.in_use():
        lines = description.of_domain(problem.domain) + description.of_time_and_parameters(problem)
        for line in (*lines, *map(description.of_table, tables)):
            process.say(line)
        problem, suspects = prepared(problem, problem.settings)
        rehearsal = rehearse(problem.sought, problem)
        rate = rehearsal.functional and taylor_rate(rehearsal.functional, rehearsal.taylor_size)

    zero = Function(rehearsal.discrete.grid.space("CG", 1))
    snapshot = Snapshot.of(problem, Functions(zero, zero))
    regions = description.regions(problem.domain)
    sides = description.sides(rehearsal.discrete.equation)
    with Output(out, COMM_WORLD, names=(_PICTURE,)) as output:
        parts = snapshot, regions, sides, case.path.stem, problem.sought.name
        output.draw(_PICTURE, lambda plots: plots.setting(*parts))

    values = snapshot.data.data
    span = f"from {np.nanmin(values):.6g} to {np.nanmax(values):.6g}"
    noise = f", with the noise level {rehearsal.noise:.4g}" if rehearsal.noise else ""
    process.say(f"Conditions: {'; '.join(list(sides)[:50])}.")
    process.say(f"Data: {snapshot.data.description()} {span}{noise}.")
    if suspects:
        process.say(f"The other readings contradict {listed_names(suspects)}.")
    if rate is not None:
        process.say(f"Taylor test: the remainder falls at the rate {rate:.2f}; 2 is right.")
        if not rate > 1.9:
            raise SolverError("the Taylor test failed: the gradient does not match the cost")
    elif rehearsal.functional is not None:
        raise InputError(
            f"{case.path}: no {problem.sought.name} on the first mesh changes the data; "
            "move the sensors off Dirichlet sides, or lower domain.mesh_size"
        )
    process.say(f"The case is ready to solve. Its picture is {out / _PICTURE}.")
    return 0
