"""The `fdinverse` command."""

import sys
import warnings
from collections.abc import Sequence
from importlib import import_module

from ..errors import InputWarning
from . import memory
from .arguments import parse
from .process import Process


def main(argv: Sequence[str] | None = None) -> int:
    """Returns the exit status."""
    memory.tune()
    process = Process()
    arguments, petsc_options = parse(sys.argv[1:] if argv is None else argv, process.rank)
    sys.argv[1:] = petsc_options  # PETSc reads them when Firedrake is imported
    process.quiet = getattr(arguments, "quiet", False)
    with warnings.catch_warnings():
        warnings.simplefilter("default", InputWarning)
        warnings.showwarning = process.show_warning
        try:
            status = import_module(f".{arguments.command}", __name__).run(arguments, process)
            process.warn_of_unused(petsc_options)
            return status
        except (Exception, KeyboardInterrupt) as error:
            return process.failed(error)
