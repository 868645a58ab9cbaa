"""Users' text files, however they were saved, and names, however they were typed."""

import difflib
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from adaptivity.readers.content import text_of

from ...errors import InputError


def start_of(path: Path, limit: int, most: int = 1_000) -> bytes:
    """Return the first bytes of a file that is within the limit."""
    try:
        with open(path, "rb") as file:
            content = b"" if (size := path.stat().st_size) > limit else file.read(most)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if max(size, len(content)) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 10**6} MB")
    return content


def read_text(path: Path, limit: int, encoding: str | None = None) -> str:
    """Return the file's text, with lines that end in a newline. `encoding` names a code page."""
    if (text := text_of(start_of(path, limit, limit + 1), encoding)) is None:
        raise InputError(
            f"{path} is not a text file in Unicode or {encoding or 'Windows-1252'}; save it as "
            "UTF-8 text or CSV, or name its code page in data.encoding"
        )
    return text


def plain(name: str) -> str:
    """Return a name without differences of case, spacing or Unicode form."""
    words = unicodedata.normalize("NFKC", name).casefold().replace("_", " ").replace("-", " ")
    return "_".join(words.replace("\u200b", "").split())


def suggestion(word: str, choices: Iterable[str]) -> str:
    choices = list(choices)
    if close := difflib.get_close_matches(word[:100], choices, n=1):
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(choices[:40])}"


def quoted(text: object) -> str:
    shown = repr(text)
    return shown if len(shown) <= 70 else shown[:67] + "..."
