"""Users' text files, however they were saved, and names, however they were typed."""

import codecs
import difflib
import unicodedata
from collections.abc import Iterable
from pathlib import Path

from ...errors import InputError

_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_CODE_PAGES = ("cp1250", "cp1251", "cp1253", "cp1254", "cp850", "mac_roman", "cp932", "gbk")


def start_of(path: Path, limit: int, most: int = 1_000) -> bytes:
    """The first bytes of a file that is within the limit."""
    try:
        with open(path, "rb") as file:
            content = b"" if (size := path.stat().st_size) > limit else file.read(most)
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {path}: {getattr(error, 'strerror', error)}") from None
    if max(size, len(content)) > limit:
        raise InputError(f"{path} is larger than the limit of {limit // 10**6} MB")
    return content


def read_text(path: Path, limit: int) -> str:
    """With lines that end in a newline. What is not Unicode is read as Windows-1252."""
    content = start_of(path, limit, limit + 1)
    encodings = [name for name, marks in _MARKS.items() if content.startswith(marks)][:1]
    if not encodings and (head := content[:1000]).count(0) > len(head) / 4:
        encodings = ["utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"]
    for encoding in encodings or ["utf-8", "cp1252", "latin-1"]:
        try:
            text = content.decode(encoding).rstrip("\0\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n")
    raise InputError(f"{path} is not a text file; save it as plain text or CSV")


def plain(name: str) -> str:
    """A name without differences of case, spacing or Unicode form."""
    words = unicodedata.normalize("NFKC", name).casefold().replace("_", " ").replace("-", " ")
    return "_".join(words.replace("\u200b", "").split())


def spellings(name: str) -> set[str]:
    """The plain name, and what `read_text` makes of it in other code pages."""
    forms = {plain(name)}
    for page in () if name.isascii() else _CODE_PAGES:
        try:
            forms |= {plain(name.encode(page).decode(x, "replace")) for x in ("cp1252", "latin-1")}
        except UnicodeEncodeError:
            continue
    return forms


def suggestion(word: str, choices: Iterable[str]) -> str:
    choices = list(choices)
    if close := difflib.get_close_matches(word[:100], choices, n=1):
        return f"did you mean {close[0]!r}?"
    return f"choose from {', '.join(choices[:40])}"


def quoted(text: object) -> str:
    shown = repr(text)
    return shown if len(shown) <= 70 else shown[:67] + "..."
