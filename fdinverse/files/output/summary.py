"""A result's numbers as the content of summary.json, and back."""

from collections.abc import Iterable
from dataclasses import fields, is_dataclass
from typing import Any

from pydantic import TypeAdapter

from ...results.findings import FINDINGS
from ...results.result import Result

FORMAT = 1
_NOT_STORED = "findings", "functions", "problem", "stored"
_STORED_IF_NONE = "alpha", "noise", "resumed_from"


def summary_of(result: Result) -> dict[str, Any]:
    """Return the fields of the result and of its findings, without those that do not apply."""
    entries = {key: x for key, x in vars(result).items() if key not in _NOT_STORED}
    for finding in result.findings:
        entries |= vars(finding)
    if not result.cross_validated:
        del entries["cross_validated"]
    if result.steps is None:
        entries["history"] = tuple(_without(_plain(x), "steps") for x in result.history)
    known = {key: x for key, x in entries.items() if x is not None or key in _STORED_IF_NONE}
    return {"format": FORMAT} | _plain(known)


def fields_of(summary: dict[str, Any], findings: Iterable[str]) -> dict[str, Any]:
    """Return the arguments of `Result` that a summary holds, given its findings' names."""
    stored = (x for x in fields(Result) if x.name in summary)
    arguments = {x.name: _typed(x.type, summary[x.name]) for x in stored}
    return arguments | {"findings": tuple(_typed(FINDINGS[x], summary) for x in findings)}


def _without(entries: dict[str, Any], key: str) -> dict[str, Any]:
    return {name: x for name, x in entries.items() if name != key}


def _typed(kind: Any, value: Any) -> Any:
    return TypeAdapter(kind).validate_python(value)


def _plain(value: Any) -> Any:
    """Return records as dictionaries. The `kind` of a claim is written out for other programs."""
    if is_dataclass(value):
        value = ({"kind": value.kind} if hasattr(value, "kind") else {}) | vars(value)
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _plain(x) for key, x in value.items()}
    return list(map(_plain, value)) if isinstance(value, tuple) else value
