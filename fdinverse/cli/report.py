"""A run's progress and its report, in plain words."""

import textwrap
from collections.abc import Iterator

from ..printing import counted, listed_names, rounded
from ..results.findings import Sections
from ..results.result import Result
from ..results.snapshot import Snapshot

_HEADING = (
    "step      alpha  vertices         cost        lower        upper    width  kind        seconds"
)
_SECTIONS = (
    "Found",
    "Fit",
    "Answers",
    "Posterior",
    "Design",
    "Run",
    "Proved",
    "Estimated",
    "Not proved",
)


def heading(result: Result) -> str:
    return _HEADING + " time steps" * (result.steps is not None)


def progress(result: Result) -> str:
    """Return the line of the latest step, to stand under the `heading`."""
    step = result.history[-1]
    alpha = "-" if step.alpha is None else f"{step.alpha:.3e}"
    width = (step.upper - step.lower) / (step.upper or 1.0)
    lower, upper = rounded(step.lower, 7, up=False), rounded(step.upper, 7, up=True)
    return (
        f"{len(result.history):4d} {alpha:>10} {step.vertices:9,d} {step.cost:12.6e} "
        f"{lower:12.6e} {upper:12.6e} {width:8.1e}  {step.kind:10} {step.seconds:8.1f}"
    ) + ("" if step.steps is None else f" {step.steps:10,d}")


def report(result: Result, snapshot: Snapshot) -> str:
    """Return what the findings and the run have to say, by heading."""
    sections: Sections = {heading: [] for heading in _SECTIONS}
    for part in (
        *(x.sections(result, snapshot) for x in result.findings),
        _of_run(result, snapshot),
    ):
        for heading, paragraphs in part.items():
            sections.setdefault(heading, []).extend(paragraphs)
    return "\n".join(
        _wrapped(heading if index == 0 else "", text)
        for heading, paragraphs in sections.items()
        for index, text in enumerate(paragraphs)
    )


def _wrapped(heading: str, text: str) -> str:
    """Return a paragraph beside its heading. No line breaks at a no-break space."""
    wrapper = textwrap.TextWrapper(96, f"{heading:12}", break_on_hyphens=False)
    wrapper.subsequent_indent = " " * (14 if text.startswith("-") else 12)
    return wrapper.fill(text).replace("\xa0", " ")


def _of_run(result: Result, snapshot: Snapshot) -> Sections:
    ending = "Converged" if result.reason is None else "Stopped at a limit"
    alpha = "" if result.alpha is None or result.posterior else f", with alpha = {result.alpha:.4g}"
    reason = f": {result.reason}" if result.reason else ""
    degree = f" at degree {result.degree}" * (result.degree > 1)
    degree += "" if result.steps is None else f" and {counted(result.steps, 'time step')}"
    run = {"Run": [f"{ending} on {result.vertices:,} vertices{degree}{alpha}{reason}."]}
    if not snapshot.data.are_read:
        return run
    chi2 = "" if result.chi2 is None else f"χ² is {result.chi2:.3g}, where noise alone gives 1. "
    ratio = f", {result.misfit / result.noise:.3g} times the noise level" if result.noise else ""
    readings = snapshot.data.fit_sentence(snapshot.labels.suffix("state"))
    fit = f"{chi2}The misfit is {result.misfit:.5g}{ratio}.{readings}"
    doubts = [f"- {text}" for text in result.certificate.assumptions]
    return run | {
        "Fit": [fit, *_on_readings(result)],
        "Not proved": ["The bounds above, since", *doubts] if doubts else [],
    }


def _on_readings(result: Result) -> Iterator[str]:
    if result.cross_validated and result.sigma is not None:
        method = "The evidence" if result.posterior else "Cross-validation"
        yield f"{method} estimates one reading's deviation as {result.sigma:.3g}."
    if names := result.left_out:
        yield (
            f"The other readings contradict {listed_names(names)}, which the fit leaves out. Check "
            f"{'them' if names[1:] else 'it'}; data.keep brings a reading back."
        )
    if kept := [x for x in result.suspects or () if x not in (result.left_out or ())]:
        yield f"The other readings contradict {listed_names(kept)}, which the fit still counts."
