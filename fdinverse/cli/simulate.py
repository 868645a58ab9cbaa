"""`fdinverse simulate`: read the truth from the options, and write its data with their case."""

from argparse import Namespace
from typing import Any

import numpy as np
from firedrake import COMM_WORLD

from adaptivity import Domain

from ..errors import InputError
from ..files.cases.build import build, coefficient_of
from ..files.cases.case import Case, naming, scope_of
from ..files.output.results import Output
from ..files.output.twins import Twin
from ..files.readers.text import quoted
from ..run.simulate import simulate
from .arguments import folder
from .process import Process


def run(case: Case, arguments: Namespace, process: Process) -> int:
    _require_options_suit(case, arguments)
    parameters = dict(map(_parameter, arguments.parameter))
    problem, out = build(case, COMM_WORLD, with_values=False), folder(arguments, case.path)
    truth, twin = _truth(case, arguments, problem.domain), Twin(case, out)
    with Output(out, COMM_WORLD, case, twin.names) as output, naming(case.path):
        draw = {"seed": arguments.seed, "grid_points": arguments.grid_points}
        noisy = simulate(
            problem, truth, parameters=parameters, relative_noise=arguments.noise, **draw
        )
        before = (
            simulate(problem, parameters=parameters, relative_noise=0)
            if case.keys.data.reference
            else None
        )
        written = twin.of(noisy, noisy.settings.noise if arguments.noise else None, before)
        output.write(written.writers)
    level = f"the noise level {written.noise:.4g}" if arguments.noise else "no noise"
    process.say(f"{out / twin.names[0]} holds {written.size:,} values with {level}.")
    process.say(f"To find their {problem.sought.name}: fdinverse solve {out / twin.names[1]}")
    return 0


def _require_options_suit(case: Case, arguments: Namespace) -> None:
    keys, has_points = case.keys, arguments.dirac or arguments.dipole
    is_missing = keys.coefficient and not (arguments.coefficient or arguments.source)
    if is_missing or (arguments.coefficient and not keys.coefficient):
        raise InputError("--coefficient and a case with [coefficient] need each other")
    if bool(arguments.dipole) != (keys.sought.penalty == "dipoles"):
        raise InputError('--dipole and source.penalty = "dipoles" need each other')
    if keys.source and not (has_points or arguments.source):
        raise InputError("give the true source as --source or --dirac")
    if arguments.history and not (has_points and keys.time):
        raise InputError("--history belongs to --dirac or --dipole in a case with [time]")


def _truth(case: Case, arguments: Namespace, domain: Domain) -> Any:
    def function(text: str, flag: str) -> Any:
        return coefficient_of(scope_of(case.keys).parse(text, flag), flag, domain)

    if arguments.dirac or arguments.dipole:
        histories = [function(x, "--history") for x in arguments.history or ()]
        return *_points(arguments, domain.dim), *[histories] * bool(histories)
    if arguments.coefficient:
        return function(arguments.coefficient, "--coefficient")
    return function(arguments.source, "--source") if arguments.source else None


def _parameter(text: str) -> tuple[str, float]:
    name, _, value = text.partition("=")
    try:
        return name.strip(), float(value)
    except ValueError:
        raise InputError(f"--parameter needs NAME=NUMBER, not {quoted(text)}") from None


def _points(arguments: Namespace, dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of Diracs or dipoles, and their weights or moments."""
    axes, given = list("XYZ"[:dim]), arguments.dipole or arguments.dirac or []
    flag = "--dipole" if arguments.dipole else "--dirac"
    rest = [f"P{x}" for x in axes] if arguments.dipole else ["WEIGHT"]
    try:
        rows = np.array([x.split(",") for x in given], dtype=float)
    except ValueError:
        rows = np.empty(0)
    if rows.shape[1:] != (dim + len(rest),) or not np.isfinite(rows).all():
        raise InputError(f"{flag} needs the numbers {','.join(axes + rest)}")
    return rows[:, :dim], rows[:, dim:] if arguments.dipole else rows[:, -1]
