"""`fdinverse check`."""

from argparse import Namespace

from ..errors import InputError, SolverError
from ..files.case import naming, read_case
from .arguments import folder
from .process import Process

_PICTURE = "check.png"


def run(arguments: Namespace, process: Process) -> int:
    case = read_case(arguments.case, arguments.set)
    case.require_alpha_or_noise()

    from firedrake import COMM_WORLD, Function

    from adaptivity.parallel import joined

    from ..discretisation import Discretisation
    from ..files.build import build
    from ..files.results import Output
    from ..inspection import taylor_rate
    from ..parameter import rule_for
    from ..plots.figures import save_figure, setting
    from ..snapshot import Snapshot

    process.watch_firedrake()
    problem, out = build(case, COMM_WORLD), folder(arguments, case.path)
    domain, penalty = problem.domain, problem.penalty
    with naming(case.path):
        discretisation = Discretisation(problem)
        penalty.check(discretisation)
        rule = rule_for(problem, problem.settings, None)
        rate = taylor_rate(
            penalty.functional(discretisation, rule.alpha or rule.first_alpha(discretisation))
        )
        if rate is None:
            raise InputError("no source on the first mesh changes the data; lower domain.mesh_size")

    named = [name for name in domain.regions if not name.isdecimal()] or list(domain.regions)
    regions = {name: joined(COMM_WORLD, domain.cells_in(name)) for name in named}
    snapshot = Snapshot.of(
        problem, penalty.zero(discretisation), Function(discretisation.linear.space)
    )
    with Output(out, COMM_WORLD, names=(_PICTURE,)) as output:
        output.write(
            {_PICTURE: lambda path: save_figure(setting(snapshot, regions, case.path.stem), path)}
        )

    data, sensors = snapshot.data, snapshot.observed.dtype != bool
    process.say(f"Domain: {domain.dim}D, with {domain.vertices:,} vertices in the first mesh.")
    process.say(f"Regions: {', '.join(domain.regions) or 'none'}.")
    process.say(f"Boundaries: {', '.join([*domain.boundaries, 'all'])}.")
    kind = f"{len(data):,} readings" if sensors else "a field"
    noise = f", with the noise level {rule.noise:.4g}" if rule.noise else ""
    process.say(f"Data: {kind} from {data.min():.6g} to {data.max():.6g}{noise}.")
    process.say(f"Taylor test: the remainder falls at the rate {rate:.2f}; 2 is right.")
    if not rate > 1.9:
        raise SolverError("the Taylor test failed: the gradient does not match the cost")
    process.say(f"The case is ready to solve. Its picture is {out / _PICTURE}.")
    return 0
