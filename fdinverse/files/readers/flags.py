"""Columns by which instruments and other programs mark a row as unfit for use."""

import re

from .numbers import readings
from .text import plain

_KEEP = re.compile(r"(is_)?(valid|used?|active|included?|enabled?|good|ok|keep|weights?|wt)")
_DROP = re.compile(r"(is_)?(bad|invalid|excluded?|reject(ed)?|ignored?|skip|omit|masked|outlier)")
_VERDICT = re.compile(r"(.*_)?(status|quality|flag|qc|qa)")
_NO = {"false", "falsch", "no", "n", "f", "off"}
_YES = {"true", "wahr", "yes", "y", "t", "on", "x"}
_UNFIT = {
    "bad", "invalid", "reject", "rejected", "excluded", "fail", "failed", "faulty", "dead",
    "broken", "error", "outlier", "unused", "not_ok", "nok",
}  # fmt: skip


def is_flag(name: str) -> bool:
    """Return whether a column with this plain name says which rows to use."""
    return any(pattern.fullmatch(name) for pattern in (_KEEP, _DROP, _VERDICT))


def marks_as_unfit(name: str, cell: str) -> bool:
    """Return whether this cell of the column with this plain name takes its row out of the fit."""
    word, numbers = plain(cell), set(readings(cell).values())
    if _KEEP.fullmatch(name):
        return word in _NO | _UNFIT or numbers == {0}
    if _DROP.fullmatch(name):
        return word in _YES | _UNFIT or numbers == {1}
    return word in _UNFIT
