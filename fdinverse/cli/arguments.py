"""The command line."""

import argparse
import io
import re
import sys
from collections.abc import Sequence
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

from .. import __version__

_PETSC_OPTION = re.compile(r"-([a-z][a-zA-Z0-9]*_\w+|info|history|malloc)")
_ONE_DASH = re.compile(
    r"-(out|ranks|set|quiet|resume|source|coefficient|dirac|dipole|parameter|noise|seed|grid-points|help|version)(=.*)?",
    re.DOTALL,
)
_MAY_START_WITH_MINUS = ("--source", "--coefficient", "--dirac", "--dipole", "--history")
_STATUS = "Exit status: 0 done; 2 bad input; 3 stopped at a limit, with the best result written."


def parse(argv: Sequence[str], rank: int) -> tuple[argparse.Namespace, list[str]]:
    """Return our arguments, and PETSc's options: words with one dash, each with its value."""
    ours: list[str] = []
    petsc: list[str] = []
    takes_value = False
    for word in argv:
        if ours and ours[-1] in _MAY_START_WITH_MINUS:
            ours[-1] += f"={word}"
        elif _ONE_DASH.fullmatch(word):
            ours.append(f"-{word}")
        elif _PETSC_OPTION.fullmatch(word) or (takes_value and not word.startswith("--")):
            petsc.append(word)
        else:
            ours.append(word)
        takes_value = petsc[-1:] == [word] and bool(_PETSC_OPTION.fullmatch(word))
    out, err = (io.StringIO() if rank else stream for stream in (sys.stdout, sys.stderr))
    with redirect_stdout(out), redirect_stderr(err):
        return _parser().parse_args(ours), petsc


def _parser() -> argparse.ArgumentParser:
    job = "Find what drives a PDE from noisy data: a source, a coefficient or a few parameters."
    parser = argparse.ArgumentParser(prog="fdinverse", description=job, epilog=_STATUS)
    parser.add_argument("--version", action="version", version=f"fdinverse {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def on_case(name: str, job: str, suffix: str) -> argparse.ArgumentParser:
        epilog = f"PETSc's options may follow CASE. {_STATUS}"
        command = commands.add_parser(name, help=job, description=job, epilog=epilog)
        command.set_defaults(suffix=suffix)
        add = command.add_argument
        add("case", metavar="CASE", help="a case file, a resistivity survey, or an example's name")
        add("--out", metavar="DIR", type=Path, help=f"default: ./<case name>-{suffix}")
        change = "change a key; VALUE is TOML or a bare word, and none removes the key"
        add("--set", metavar="section.key=VALUE", action="append", default=[], help=change)
        add("--ranks", metavar="N", type=_positive, help="run on N processes, through MPI")
        add("--quiet", action="store_true", help="print only warnings and errors")
        return command

    solve = on_case("solve", "find the unknown, with an interval for the optimum", "out")
    solve.add_argument("--resume", action="store_true", help="go on from the checkpoint in DIR")

    on_case("check", "read and draw a case and test its gradient; solve nothing", "out")

    simulate = on_case("simulate", "make noisy data from a known truth", "simulated")
    add = simulate.add_mutually_exclusive_group().add_argument
    add("--source", metavar="EXPRESSION", help="a density, or a history")
    add("--coefficient", metavar="EXPRESSION", help="the coefficient that is unknown")
    add("--dirac", metavar="X[,Y[,Z]],WEIGHT", action="append", help="a point source; may repeat")
    add("--dipole", metavar="X,Y[,Z],PX,PY[,PZ]", action="append", help="a dipole; may repeat")
    add = simulate.add_argument
    add("--history", metavar="EXPRESSION", action="append", help="in t, for all points or for each")
    add("--parameter", metavar="NAME=VALUE", action="append", default=[], help="may repeat")
    add("--noise", type=float, default=0.01, help="relative to the data's norm; default: 0.01")
    add("--seed", type=int, default=0, help="of the noise; default: 0")
    add("--grid-points", type=int, metavar="N", help="along each axis of a field")

    job = "list the built-in cases, or copy one here to edit"
    examples = commands.add_parser("examples", help=job, description=job)
    examples.add_argument("name", metavar="NAME", nargs="?")
    return parser


def _positive(text: str) -> int:
    if not text.isdecimal() or not 0 < int(text) <= 4096:
        raise argparse.ArgumentTypeError(f"{text!r} is no whole number from 1 to 4096")
    return int(text)


def folder(arguments: argparse.Namespace, case_path: Path) -> Path:
    return arguments.out or Path(f"{case_path.stem}-{arguments.suffix}")
