"""The list of the files that we wrote in a folder, with their digests and the case behind them."""

import hashlib
import os
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote, unquote

NAME = ".fdinverse"
_TEXTS = ".csv", ".toml", ".json"
_SAME_RUN = 30  # seconds within which one run writes all its tables


class Owner(NamedTuple):
    case: str = ""  # the case file, as seen from the folder; empty for a Python program
    fingerprint: str = ""

    @classmethod
    def of(cls, case: Path, fingerprint: str, folder: Path) -> "Owner":
        return cls(os.path.relpath(case.resolve(), folder.resolve()), fingerprint)

    def is_another(self, other: "Owner") -> bool:
        """Return whether that is another case.

        One that is edited, or moved unchanged, is the same.
        """
        known = bool(self.case and other.case)
        return known and self.case != other.case and self.fingerprint != other.fingerprint


NOBODY = Owner()


class Entry(NamedTuple):
    digest: str  # empty in the ledgers of releases that listed only the names
    owner: Owner


@dataclass
class Ledger:
    """The ledger. Each line has a file's name and digest, and its owner's path and fingerprint."""

    folder: Path
    entries: dict[str, Entry]

    @classmethod
    def parse(cls, folder: Path, text: str) -> "Ledger":
        rows = ([*map(_unquoted, line.split()), "", "", ""] for line in text.splitlines())
        return cls(folder, {row[0]: Entry(row[1], Owner(*row[2:4])) for row in rows if row[0]})

    def __str__(self) -> str:
        rows = ((name, entry.digest, *entry.owner) for name, entry in self.entries.items())
        return "".join(" ".join(quote(os.fsencode(x)) for x in row) + "\n" for row in rows)

    def is_edited(self, name: str) -> bool:
        """Return whether a listed file differs from what we wrote."""
        if name not in self.entries or not (path := self.folder / name).is_file():
            return False
        if digest := self.entries[name].digest:
            return digest != digest_of(path)
        texts = [self.folder / x for x in self.entries if x.endswith(_TEXTS)]
        times = [x.stat().st_mtime for x in texts if x.is_file()]
        return path in texts and path.stat().st_mtime > min(times) + _SAME_RUN


def digest_of(path: Path) -> str:
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _unquoted(text: str) -> str:
    return unquote(text, errors="surrogateescape")
