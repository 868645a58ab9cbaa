"""What a solve returns."""

from dataclasses import dataclass, field, replace
from operator import attrgetter
from types import MappingProxyType
from typing import Any

import numpy as np
from firedrake import Function, MeshGeometry

from ..statement.data import Data
from ..statement.problem import Problem
from . import controls, design, section, vectors  # noqa: F401 - they register kinds of data and findings
from .certificate import Certificate
from .findings import Found
from .posterior import DEVIATION, MEAN, SAMPLE, STATE_DEVIATION
from .snapshot import Functions, Snapshot


@dataclass(frozen=True, kw_only=True)
class Step:
    """One alpha on one mesh, as `Result.history` lists it.

    Attributes
    ----------
    alpha, vertices, steps, cost, misfit, source_norm
        As in `Result`.
    lower, upper, state_error, kind
        As in `Certificate`.
    iterations, seconds
        The optimiser's iterations, and the time of this step alone.

    Examples
    --------
    >>> widths = [step.upper - step.lower for step in result.history]
    """

    alpha: float | None
    vertices: int
    cost: float
    misfit: float
    source_norm: float
    lower: float
    upper: float
    state_error: float
    kind: str
    iterations: int
    seconds: float
    steps: int | None = None


def _from_findings(name: str, default: Any = None) -> Any:
    """Return a property that reads this field of the finding which has it."""
    return property(lambda x: next((vars(y)[name] for y in x.findings if name in vars(y)), default))


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """What `solve` has found. Attributes that do not apply to the problem are None.

    Attributes
    ----------
    status, reason
        ``"converged"``, or ``"limit"`` and why. A callback sees ``"running"``.
    source, state, mesh
        Firedrake's objects. Diracs are a ``Cofunction`` of weights at the vertices, and so is
        the load of dipoles. For a coefficient, `source` is ``log(coefficient / prior)``, and a
        survey's `state` is that of its first row. If netgen made the first mesh,
        ``mesh.netgen_mesh`` is the last one as netgen's.
    penalty, alpha
        The penalty's name, and its factor. `alpha` is None for dipoles, and if any `alpha` fits
        within the noise; the source is then 0, or the prior as far as the bounds allow, or for
        TV that plus a constant.
    cost, misfit, source_norm, vertices, degree
        The cost on this mesh, the norm of the residual, the penalty's own norm of the source less
        its prior (for dipoles, the sum of the moments' lengths), and the mesh and the state's
        elements.
    certificate
        The `Certificate` of the cost.
    indicators
        A piecewise constant ``Function``, with each cell's part of the estimated error.
    noise, sigma, cross_validated, chi2
        The noise level; one reading's deviation if all share it, and whether it was estimated;
        and the mean squared residual of the readings in the fit, in deviations.
    suspects, left_out
        The names of the readings that the others contradict, the worst first, and of those among
        them that are not in the fit.
    fitted
        What the state gives for each sensor or pixel, also if that is left out.
    answers, confidence
        An `Answer` for each question, and their confidence, which is None under a sure ``noise``.
    sources
        For a measure, each `PointSource` of the optimum, the strongest first.
    point_sources, refit_misfit, dipoles, refit_note
        Each `FittedSource` of a measure's refit, with their misfit, or each `Dipole`. The note
        says why there are none, or what to doubt of them.
    unknown, coefficient, coverage, contacts, on_bounds
        A coefficient's name and ``Function``; the signal over the noise that a change of it
        would cause; each electrode's contact by name; and the share of its region on a bound.
    parameters, correlation, parameter_notes
        A `FittedParameter` for each name, the matrix of their correlations in that order, and
        sentences on what the data leave open.
    posterior
        The `Posterior`, under a `Gaussian` prior or for parameters alone.
    mean, deviation, state_deviation, samples
        Its ``Function``s: the unknown's mean and deviation, which for a coefficient are those of
        `source`; the state's deviation, in time at the last reading; and a list of draws. Of a
        vector they hold the length. A history has only `tables`.
    tables
        The columns of ``posterior.csv``, ``samples.csv`` and ``ranking.csv``, by those names.
    design
        Each `ChosenPlace` of a `Design`, in order.
    steps, timeline
        In time, the number of steps, and the `Timeline`. The `state` is then that at the last
        reading. The `source` of a history, or of a source in both place and time, is its integral
        over time.
    l_curve
        Rows of `alpha`, `misfit` and `source_norm`, if the L-curve chose `alpha`.
    history, resumed_from
        A `Step` for each `alpha` and mesh, and how many of them came from ``start``.
    problem
        The problem that was solved, without the readings that are left out. Give this one to
        `certify`. A result that was loaded has none.

    Examples
    --------
    >>> result.status, result.certificate.kind
    ('converged', 'guaranteed')
    >>> result.indicators.function_space().mesh() is result.mesh
    True
    """

    status: str = "running"
    reason: str | None = None
    penalty: str
    alpha: float | None
    cost: float
    misfit: float
    source_norm: float
    vertices: int
    degree: int
    certificate: Certificate
    noise: float | None = None
    sigma: float | None = None
    cross_validated: bool = False
    chi2: float | None = None
    suspects: tuple[str, ...] | None = None
    left_out: tuple[str, ...] | None = None
    resumed_from: int | None = None
    steps: int | None = None
    history: tuple[Step, ...] = field(default=(), repr=False)
    findings: tuple[Any, ...] = field(repr=False)  # the first is about the unknown itself
    functions: Functions = field(repr=False)
    problem: Problem | None = field(default=None, repr=False)
    stored: Snapshot | None = field(default=None, repr=False)  # of a result that was loaded

    source = property(attrgetter("functions.source"))
    state = property(attrgetter("functions.state"))
    fitted = property(attrgetter("functions.fitted"))
    timeline = property(attrgetter("functions.timeline"))
    indicators = property(lambda self: self.functions.maps.get("indicators"))
    coefficient = property(lambda self: self.functions.maps.get("coefficient"))
    coverage = property(lambda self: self.functions.maps.get("coverage"))
    mean = property(lambda self: self.functions.maps.get(MEAN))
    deviation = property(lambda self: self.functions.maps.get(DEVIATION))
    state_deviation = property(lambda self: self.functions.maps.get(STATE_DEVIATION))
    tables = property(attrgetter("functions.tables"))
    posterior = _from_findings("posterior")
    design = _from_findings("design")
    answers = _from_findings("answers", MappingProxyType({}))
    confidence = _from_findings("confidence")
    sources = _from_findings("sources")
    point_sources = _from_findings("point_sources")
    refit_misfit = _from_findings("refit_misfit")
    refit_note = _from_findings("refit_note")
    dipoles = _from_findings("dipoles")
    unknown = _from_findings("unknown")
    contacts = _from_findings("contacts")
    on_bounds = _from_findings("on_bounds")
    parameters = _from_findings("parameters")
    correlation = _from_findings("correlation")
    parameter_notes = _from_findings("parameter_notes")
    l_curve = _from_findings("l_curve", ())

    def __post_init__(self) -> None:
        # Diracs and a ball's constants look alike at every degree, and `certify` gets only them.
        self.source.fdinverse_degree = self.degree

    @property
    def mesh(self) -> MeshGeometry:
        return self.state.function_space().mesh().unique()

    @property
    def samples(self) -> list[Function]:
        maps = self.functions.maps
        return [maps[x] for x in map(SAMPLE.format, range(1, len(maps) + 1)) if x in maps]

    @property
    def found(self) -> Found:
        return self.findings[0]

    def with_found(self, found: Found) -> "Result":
        return replace(self, findings=(found, *self.findings[1:]))

    def ended(self, reason: str | None) -> "Result":
        """Return this result as converged, or as stopped at a limit for this reason."""
        return replace(self, status="converged" if reason is None else "limit", reason=reason)

    def snapshot(self, root: int | None = None) -> Snapshot:
        """Return the mesh and functions as arrays. With a root, the other ranks get no cells."""
        if self.problem is None:
            assert self.stored is not None
            return self.stored
        snapshot = Snapshot.of(self.problem, self.functions, root)
        return replace(
            snapshot, data=replace(snapshot.data, sigmas=self._sigmas(self.problem.data))
        )

    def _sigmas(self, data: Data) -> np.ndarray | None:
        """Return the deviation of each reading or of all, as it is given or estimated."""
        if data.whole.sigma is not None and not self.cross_validated:
            return np.asarray(data.whole.sigma)
        if not (self.chi2 and data.count):
            return None
        unit = self.misfit / np.sqrt(self.chi2 * data.count)
        return np.asarray(unit * (data.whole.sigma if np.ndim(data.sigma) else 1.0))


def chi_squared(misfit: float, noise: float | None) -> float | None:
    """Return the mean squared residual in deviations; the noise level's square is their sum."""
    return float((misfit / noise) ** 2) if noise else None
