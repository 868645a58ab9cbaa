"""A result's numbers as the content of summary.json, and back."""

from dataclasses import asdict
from operator import itemgetter
from typing import Any

from ...estimators.certificate import Certificate
from ...run.result import PointSource, Result, Step

FORMAT = 1
_PLAIN = (
    "status", "reason", "penalty", "alpha", "noise", "cost", "misfit", "source_norm", "vertices",
    "resumed_from",
)  # fmt: skip
_CURVE = ("alpha", "misfit", "source_norm")


def summary_of(result: Result) -> dict[str, Any]:
    summary = {"format": FORMAT} | {key: getattr(result, key) for key in _PLAIN}
    if result.degree > 1:
        summary["degree"] = result.degree
    if result.reason is None:
        del summary["reason"]
    summary["certificate"] = {"kind": result.certificate.kind} | asdict(result.certificate)
    summary["history"] = [asdict(step) for step in result.history]
    if result.sources is not None:
        summary["sources"] = [source._asdict() for source in result.sources]
    if result.l_curve:
        summary["l_curve"] = [dict(zip(_CURVE, row, strict=True)) for row in result.l_curve]
    return summary


def fields_of(summary: dict[str, Any]) -> dict[str, Any]:
    """The arguments of Result that a summary holds."""
    fields = {key: summary.get(key) for key in _PLAIN} | {"degree": summary.get("degree", 1)}
    certificate = {key: value for key, value in summary["certificate"].items() if key != "kind"}
    certificate["assumptions"] = tuple(certificate["assumptions"])
    fields["certificate"] = Certificate(**certificate)
    fields["history"] = tuple(Step(**step) for step in summary["history"])
    if "sources" in summary:
        sources = (PointSource(tuple(x["position"]), x["weight"]) for x in summary["sources"])
        fields["sources"] = tuple(sources)
    fields["l_curve"] = tuple(map(itemgetter(*_CURVE), summary.get("l_curve", ())))
    return fields
