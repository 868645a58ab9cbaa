"""`fdinverse examples`: list the built-in cases, or copy one."""

import os
import shutil
from argparse import Namespace

from .. import problems
from ..errors import InputError
from ..files.cases.case import read_case
from ..files.readers.text import suggestion
from .process import Process


def run(arguments: Namespace, process: Process) -> int:
    if arguments.name is None:
        for name in problems.names():
            title = problems.path(name).read_text(encoding="utf-8").partition("\n")[0]
            process.say(f"{name:10} {title.lstrip('# ')}")
        return 0
    if arguments.name not in problems.names():
        cure = suggestion(arguments.name, problems.names())
        raise InputError(f"unknown example {arguments.name!r}; {cure}")
    if process.rank == 0:
        case = read_case(problems.path(arguments.name))
        files = [case.path, *case.files]
        for file in files:
            if os.path.lexists(file.name):
                raise InputError(f"{file.name} exists already; move it, or use another folder")
        for file in files:
            shutil.copyfile(file, file.name)
        process.say(f"Wrote {', '.join(file.name for file in files)}.")
    return 0
