"""An output folder: one run at a time, whole files only, and none that are not ours."""

import fcntl
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from itertools import product
from pathlib import Path

from ...errors import InputError

Writer = Callable[[Path], object]
_LEDGER = ".fdinverse"  # lists the files that we wrote, and carries the lock
_ELSEWHERE = "choose another folder with --out"


class Folder:
    def __init__(
        self, path: Path, names: Collection[str], adopt: bool = False, inputs: Iterable[Path] = ()
    ) -> None:
        """Lock the folder for writing these files. `adopt` takes over a copy of a result."""
        self.path, self._inputs = path, [given.resolve() for given in inputs]
        try:
            for given, name in product(self._inputs, names):
                if given.exists() and (path / name).exists() and given.samefile(path / name):
                    raise InputError(f"this would overwrite its own input {given}; {_ELSEWHERE}")
            ledger = path / _LEDGER
            ours = ledger.read_text(errors="replace").split() if ledger.exists() else []
            for name in () if adopt and set(ours).isdisjoint(names) else names:
                if os.path.lexists(path / name) and name not in ours:
                    cause = f"{path / name} exists, and fdinverse did not write it"
                    raise InputError(f"{cause}; move it, or {_ELSEWHERE}")
            path.mkdir(parents=True, exist_ok=True)
            self._ledger = open(ledger, "a+", errors="replace")  # noqa: SIM115 - held until close
        except OSError as error:
            raise _unwritable(path, error) from None
        try:
            fcntl.flock(self._ledger, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise InputError(f"another run is using {path}; wait, or {_ELSEWHERE}") from None
        except OSError:  # some cluster file systems have no locks
            pass
        try:
            self._partial("probe").write_bytes(b"\n")
            self._partial("probe").unlink()
        except OSError as error:
            self.close()
            raise _unwritable(path, error) from None

    def close(self) -> None:
        self._ledger.close()

    def write(self, writers: Mapping[str, Writer], outdated: Iterable[str] = ()) -> None:
        """Replace the files only once all of them are on the disk."""
        self._ledger.seek(0)
        ours = self._ledger.read().split()
        try:
            for name, writer in writers.items():
                writer(self._partial(name))
                with open(self._partial(name), "rb") as file:
                    os.fsync(file.fileno())
            self._ledger.writelines(f"{name}\n" for name in writers if name not in ours)
            self._ledger.flush()
            for name in writers:
                self._partial(name).replace(self.path / name)
        except OSError as error:
            cause = f"cannot write to {self.path}: {error.strerror or error}"
            raise OSError(f"{cause}; its files are as they were") from None
        finally:
            for name in writers:
                self._partial(name).unlink(missing_ok=True)
        outdated = (name for name in outdated if (self.path / name).resolve() not in self._inputs)
        if gone := set(outdated).difference(writers).intersection(ours):
            for name in gone:
                (self.path / name).unlink(missing_ok=True)
            self._ledger.truncate(0)
            self._ledger.writelines(f"{name}\n" for name in {*ours, *writers} - gone)
            self._ledger.flush()

    def _partial(self, name: str) -> Path:
        return self.path / f"{_LEDGER}-partial-{name}"


def _unwritable(path: Path, error: OSError) -> InputError:
    return InputError(f"cannot write to {path}: {error.strerror}; {_ELSEWHERE}")
