"""A run's progress and its answer, in plain words."""

import textwrap

from adaptivity.errors import format_point

from ..printing import interval, rounded
from ..run.result import Result

HEADING = (
    "step      alpha  vertices         cost        lower        upper    width  kind        seconds"
)
_MOST_SOURCES = 8


def progress(result: Result) -> str:
    step = result.history[-1]
    alpha = "-" if step.alpha is None else f"{step.alpha:.3e}"
    width = (step.upper - step.lower) / (step.upper or 1.0)
    lower, upper = rounded(step.lower, 7, up=False), rounded(step.upper, 7, up=True)
    return (
        f"{len(result.history):4d} {alpha:>10} {step.vertices:9,d} {step.cost:12.6e} "
        f"{lower:12.6e} {upper:12.6e} {width:8.1e}  {step.kind:10} {step.seconds:8.1f}"
    )


def answer(result: Result) -> str:
    certificate = result.certificate
    ending = "Converged" if result.reason is None else "Stopped at a limit"
    reason = f": {result.reason}" if result.reason else ""
    lines = [f"{ending} on {result.vertices:,} vertices{reason}."]
    if result.alpha is None:
        lines.append("The zero source already fits the data within the noise.")
    else:
        norm = f"{result.source_norm:.5g}"
        lines.append(f"With alpha = {result.alpha:.4g}, the source has the norm {norm}.")
    ratio = f", {result.misfit / result.noise:.3g} times the noise" if result.noise else ""
    lines.append(f"The misfit is {result.misfit:.5g}{ratio}, and the cost {result.cost:.7g}.")
    bounded = "The zero source's exact cost" if result.alpha is None else "The exact optimum"
    kind = certificate.kind + (", since" if certificate.assumptions else ".")
    lines.append(f"{bounded} lies in {interval(certificate.lower, certificate.upper)}: {kind}")
    for assumption in certificate.assumptions:
        lines.append(textwrap.fill(assumption, 96, initial_indent="  - ", subsequent_indent="    "))
    exact = "the zero source's exact ones" if result.alpha is None else "the exact optimum's"
    state_error = rounded(certificate.state_error, 3, up=True)
    lines.append(f"The fitted data are within {state_error:.3g} of {exact}.")
    if certificate.source_error is not None:
        source_error = rounded(certificate.source_error, 3, up=True)
        lines.append(f"The source is within {source_error:.3g} of the exact optimum's.")
    if result.sources:
        lines.append("Sources, the strongest first:")
        for position, weight in result.sources[:_MOST_SOURCES]:
            lines.append(f"  {weight:+.4g} at {format_point(position)}")
        if more := len(result.sources[_MOST_SOURCES:]):
            lines.append(f"  and {more} more in sources.csv")
    return "\n".join(lines)
