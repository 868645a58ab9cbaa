"""The `fdinverse` command."""

import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from importlib import import_module

from ..errors import InputWarning
from ..files.cases.case import read_case
from . import examples, memory
from .arguments import parse
from .launcher import launch
from .process import Process


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    memory.tune()
    words = list(sys.argv[1:] if argv is None else argv)
    process = Process()
    arguments, petsc_options = parse(words, process.rank)
    sys.argv[1:] = petsc_options  # PETSc reads them when Firedrake is imported
    process.quiet = getattr(arguments, "quiet", False)
    with warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = process.show_warning
        try:
            launch(words, getattr(arguments, "ranks", None), process.size)
            run = examples.run if arguments.command == "examples" else _run_on_case
            status = run(arguments, process)
            process.warn_of_unused(petsc_options)
            return status
        except (Exception, KeyboardInterrupt) as error:
            return process.failed(error)


def _run_on_case(arguments: Namespace, process: Process) -> int:
    """Read the case before Firedrake is imported, so that a mistake in it shows at once."""
    if arguments.command == "solve":
        process.catch_signals()
    case = read_case(arguments.case, arguments.set)
    if arguments.command != "simulate":
        case.require_alpha_or_noise()
    with memory.lasting():
        command = import_module(f".{arguments.command}", __name__)
    process.watch_firedrake()
    return command.run(case, arguments, process)
