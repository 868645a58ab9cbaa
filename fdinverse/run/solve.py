"""The entry points that solve a problem and answer its questions."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from adaptivity.mesh.export import attach_netgen_mesh

from ..results.answers import Answer
from ..results.result import Result
from ..statement.problem import Problem
from ..statement.questions import Question
from ..studies.journal import Journal
from ..studies.plan import answering, investigate, prepared


def solve(
    problem: Problem,
    *,
    start: Result | None = None,
    callback: Callable[[Result], None] | None = None,
    stop: Callable[[], str | None] | None = None,
    **settings: Any,
) -> Result:
    """Find the unknown, choosing ``alpha`` and the mesh, and bound the optimum.

    Readings that the others contradict are left out first. The mesh is then refined until the
    certificate is as narrow as the tolerance or the noise asks. Under MPI, all ranks call it.

    Parameters
    ----------
    problem
        What to solve.
    start
        A result from whose mesh and history the run goes on.
    callback
        Gets the `Result` of each step, once.
    stop
        Is asked between iterations. A reason that it returns ends the run with its best result.
    **settings
        Any of the `Settings`, such as ``alpha`` or ``tolerance``. They replace the problem's own.
        A ``noise`` or a ``rule`` also sets the problem's ``alpha`` aside.

    Raises
    ------
    InputError
        If the problem or a setting cannot be used.
    SolverError
        If the first step fails. A later failure ends the run with its best result and a reason.

    Examples
    --------
    >>> result = fdi.solve(problem, alpha=1e-3, tolerance=0.05)
    >>> result.certificate.width <= 0.05 * result.certificate.upper
    True
    """
    with problem.in_use():
        chosen = problem.settings.updated(settings)
        journal = Journal(problem, chosen, start, callback, stop)
        chosen.require_refinable(problem.domain.vertices, problem.domain.dim)
        problem, suspects = prepared(problem, chosen)
        result = investigate(problem.sought, problem, chosen, journal)
    attach_netgen_mesh(replace(problem.domain, mesh=result.mesh))
    assert result.problem is not None
    data = result.problem.data
    suspects = tuple(dict.fromkeys([*suspects, *(result.suspects or ())]))
    named = suspects if data.count or suspects else None
    return replace(result, suspects=named, left_out=data.left_out or None)


def answer(
    problem: Problem,
    questions: Mapping[str, Question] | None = None,
    *,
    result: Result | None = None,
    confidence: float | None = None,
    noise: float | None = None,
    max_vertices: int | None = None,
) -> dict[str, Answer]:
    """Return each question's range over all sources that obey the problem and explain its data.

    A source explains the data if its misfit is within the noise. No ``alpha`` is needed, but a
    finite range needs the source's sign or bounds.

    Parameters
    ----------
    problem
        A problem for a source.
    questions
        A mapping from names to `Integral`, `Mean` and `StateAt`; by default the problem's own.
    result
        Gives the mesh to start from, and the source whose values the answers report.
    confidence, noise, max_vertices
        As in `Settings`.

    Examples
    --------
    >>> wells = fdi.Sensors([(0.3, 0.4), (0.7, 0.5)], [0.21, 0.3], sigma=0.01)
    >>> site = fdi.Problem(mesh, data=wells, penalty=fdi.L2(bounds=(0, 10)))
    >>> middle = fdi.answer(site, {"middle": fdi.StateAt((0.5, 0.5))})["middle"]
    >>> middle.kind, 0.3 in middle
    ('guaranteed', True)
    """
    with problem.in_use():
        problem.require_questions_apply()
        asked = problem if questions is None else replace(problem, questions=questions)
        if not asked.questions:
            return {}
        given = {"confidence": confidence, "noise": noise, "max_vertices": max_vertices}
        settings = problem.settings.updated(given)
        answers, outcome = answering(prepared(asked, settings)[0], settings, result).conclude(
            lambda: None
        )
        outcome.last()  # this raises the failure, if even the first mesh had one
        return answers.answers
