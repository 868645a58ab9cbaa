"""One rank of the command: its terminal, its signals, and its way to fail without a hang."""

import logging
import os
import signal
import sys
import time
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, TextIO

from ..errors import InputError, SolverError
from ..printing import printable
from .launcher import is_launched, without_network

_PATIENCE = 5.0  # seconds that a failed rank waits for the others to fail too


class Process:
    def __init__(self) -> None:
        self.quiet, self._signal, self._noted = False, 0, 0.0
        self._comm: Any = None
        if "mpi4py.MPI" not in sys.modules:
            os.environ.update(without_network() | dict(os.environ))
        if is_launched():  # else MPI's start-up can wait
            from mpi4py import MPI

            self._comm = MPI.COMM_WORLD.Dup()
        self.rank: int = self._comm.rank if self._comm else 0
        self.size: int = self._comm.size if self._comm else 1

    def say(self, text: str) -> None:
        if self.rank == 0 and not self.quiet:
            _print(text, sys.stdout)

    def warn(self, text: object) -> None:
        if self.rank == 0:
            _print(f"warning: {text}", sys.stderr)

    def show_warning(self, message: object, *_: Any, **__: Any) -> None:
        self.warn(message)

    @contextmanager
    def showing_progress(self) -> Iterator[None]:
        """Print what the library logs of long work."""
        logger = logging.getLogger("fdinverse")
        logger.setLevel(logging.INFO)
        handler = logging.Handler()
        handler.emit = lambda record: self.say(record.getMessage())  # type: ignore[method-assign]
        logger.addHandler(handler)
        logger.propagate = False
        try:
            yield
        finally:
            logger.removeHandler(handler)
            logger.propagate = True

    def watch_firedrake(self) -> None:
        """Say once when it compiles a kernel, and keep PETSc from aborting on a closed pipe."""
        from ..geometry.internals import before_first_compilation

        signal.signal(signal.SIGPIPE, signal.SIG_IGN)
        note = "Compiling kernels; later runs will find them in Firedrake's cache."
        before_first_compilation(lambda: self.say(note))

    def warn_of_unused(self, options: list[str]) -> None:
        """Warn of options that PETSc has not used, since a mistyped one of ours looks
        like PETSc's.
        """
        if options and "firedrake" in sys.modules:
            from firedrake.petsc import PETSc

            for word in options:
                if word[0] == "-" and word[1:2].isalpha() and not PETSc.Options().used(word[1:]):
                    self.warn(f"{word} had no effect; for a key of the case, use --set")

    def catch_signals(self) -> None:
        """Let a first Ctrl-C or SIGTERM ask the run to stop, and a second Ctrl-C end it at once."""

        def note(number: int, _: object) -> None:
            if self._signal == number == signal.SIGINT and time.monotonic() > self._noted + 1:
                raise KeyboardInterrupt
            self._signal, self._noted = number, time.monotonic()

        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, note)

    def stop_reason(self) -> str | None:
        return f"stopped by {signal.Signals(self._signal).name}" if self._signal else None

    def failed(self, error: BaseException) -> int:
        """Report the error once, and return the exit status. Ends ranks that still wait."""
        if isinstance(error, InputError | SolverError | OSError):
            message = f"error: {error}"
        elif isinstance(error, MemoryError):
            message = "error: out of memory; lower accuracy.max_vertices, and use --resume"
        elif isinstance(error, KeyboardInterrupt):
            message = "interrupted"
        else:
            message = "".join(traceback.format_exception(error))
        status = 2 if isinstance(error, InputError) else 1
        together = self._all_arrive()
        if self.rank == 0 or not together:
            _print(message, sys.stderr)
        if not together:
            self._comm.Abort(status)
        return status

    def _all_arrive(self) -> bool:
        if self._comm is None:
            return True
        # Higher ranks wait longer, so that the first of those that failed gives the message.
        barrier = self._comm.Ibarrier()
        deadline = time.monotonic() + _PATIENCE * (1 + self.rank / self._comm.size)
        while not barrier.Test():
            if time.monotonic() > deadline:
                return False
            time.sleep(0.01)
        return True


def _print(text: str, stream: TextIO) -> None:
    """Print a text. A closed pipe or a narrow encoding must not cost the result."""
    text, encoding = printable(text), stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)
    except OSError:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())
