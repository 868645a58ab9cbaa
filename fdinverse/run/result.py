"""What a solve returns."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from firedrake import Cofunction, Function, MeshGeometry

from ..estimators.certificate import Certificate
from ..statement.problem import Problem
from .snapshot import Snapshot


class PointSource(NamedTuple):
    position: tuple[float, ...]
    weight: float


@dataclass(frozen=True, kw_only=True)
class Step:
    """One alpha on one mesh. `seconds` is this step's own time."""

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


@dataclass(frozen=True, eq=False, kw_only=True)
class Result:
    """`status` is "converged", or "limit" with a `reason`; a callback sees "running".

    `alpha` is None where the zero source fits the data. `l_curve` has rows (alpha, misfit,
    source_norm). `fitted` is what the state gives for each sensor or pixel. `problem` is None in a
    result that was loaded from its files.
    """

    status: str
    reason: str | None = None
    penalty: str
    alpha: float | None
    noise: float | None = None
    cost: float
    misfit: float
    source_norm: float
    vertices: int
    degree: int = 1  # of the elements in which the state was computed
    certificate: Certificate
    resumed_from: int | None = None
    sources: tuple[PointSource, ...] | None = field(default=None, repr=False)
    history: tuple[Step, ...] = field(repr=False)
    l_curve: tuple[tuple[float, float, float], ...] = field(default=(), repr=False)
    fitted: np.ndarray | None = field(default=None, repr=False)
    source: Function | Cofunction = field(repr=False)
    state: Function = field(repr=False)
    problem: Problem | None = field(default=None, repr=False)
    _snapshot: Snapshot | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        # Diracs and a ball's constants look alike at every degree, and `certify` gets only them.
        self.source.fdinverse_degree = self.degree

    @property
    def mesh(self) -> MeshGeometry:
        return self.state.function_space().mesh()


def degree_behind(source: Any) -> int:
    """That of the run which computed a source, or else 1."""
    return getattr(source, "fdinverse_degree", 1)


def snapshot_of(result: Result, root: int | None = None) -> Snapshot:
    if result._snapshot is not None:
        return result._snapshot
    assert result.problem is not None
    return Snapshot.of(result.problem, result.source, result.state, root, result.fitted)
