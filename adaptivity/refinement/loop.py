"""The adaptive loop."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, TypeVar

import numpy as np
from mpi4py import MPI

from ..mesh.domain import Domain
from .mark import dorfler
from .refine import refined_piece

Solution = TypeVar("Solution")
Marker = Callable[[np.ndarray, float, float, int, MPI.Comm], np.ndarray]

GROWTH = 3.0  # of the cell count in one step, before neighbours are split for conformity
_LEAST_GROWTH = 1.02


@dataclass(frozen=True)
class Estimate:
    """What an estimator tells the loop: where the error is, and how far it should fall.

    Attributes
    ----------
    indicators
        Each owned cell's part of the error.
    reduction
        The factor by which their sum should fall on the next mesh.
    growth
        About the most by which the number of vertices may multiply for that.
    foci
        Rows of a vertex's position and of the size that its cells should get, on a domain
        without curved sides.

    Examples
    --------
    >>> everywhere_alike = adaptivity.Estimate(np.ones(128), reduction=0.25)
    """

    indicators: np.ndarray
    reduction: float = 0.5
    growth: float | None = None
    foci: np.ndarray | None = None


@dataclass(frozen=True)
class Step(Generic[Solution]):
    """What `adapt` yields for each mesh.

    Attributes
    ----------
    domain, solution, estimate
        The `Domain`, what ``solve`` returned on it, and the `Estimate` of that solution.

    Examples
    --------
    >>> unsure = adaptivity.Estimate(np.ones(128))
    >>> step = next(adaptivity.adapt(domain, lambda *_: "solved", lambda _: unsure))
    >>> step.domain.vertices, step.solution
    (81, 'solved')
    """

    domain: Domain
    solution: Solution
    estimate: Estimate


def adapt(
    domain: Domain,
    solve: Callable[[Domain, Solution | None], Solution],
    estimate: Callable[[Solution], Estimate],
    mark: Marker = dorfler,
    max_vertices: float = np.inf,
    refiner: str | None = None,
) -> Iterator[Step[Solution]]:
    """Solve, estimate, mark and refine, until the caller stops or no finer mesh fits.

    Parameters
    ----------
    domain
        The first mesh.
    solve
        Gets each domain, and the solution on the one before it or None.
    estimate
        Returns a solution's `Estimate`.
    mark
        `dorfler` or `uniform`.
    max_vertices
        No mesh has more.
    refiner
        As for `refine`.

    Examples
    --------
    >>> def everywhere(domain):
    ...     return adaptivity.Estimate(np.ones(domain.mesh.num_cells()))
    >>> disc = adaptivity.mesh_shape(adaptivity.Round((0, 0), 1))
    >>> steps = adaptivity.adapt(disc, lambda domain, _: domain, everywhere, max_vertices=1000)
    >>> max(step.domain.vertices for step in steps) <= 1000
    True
    """
    solution = None
    while True:
        solution = solve(domain, solution)
        error = estimate(solution)
        yield Step(domain, solution, error)
        if (finer := _refine_within(domain, error, mark, max_vertices, refiner)) is None:
            return
        domain = finer


def _refine_within(
    domain: Domain, error: Estimate, mark: Marker, max_vertices: float, refiner: str | None
) -> Domain | None:
    comm = domain.mesh.comm
    room = max_vertices / domain.vertices
    # A step that nearly fills the room would leave too little for a useful last one.
    growth = room**0.4 if GROWTH < 0.7 * room < 2 * GROWTH else min(GROWTH, 1 + 0.7 * (room - 1))
    if room < 1.25 and domain.vertices > 100:
        return None
    tried, aim = None, error.growth if error.growth and error.growth < 0.7 * room else None
    growth, foci = aim or growth, error.foci
    while growth >= _LEAST_GROWTH:
        levels = mark(error.indicators, error.reduction, growth, domain.dim, comm)
        piece = refined_piece(domain, levels, foci, refiner)
        vertices = piece.vertex_count()
        if aim and vertices > 1.03 * aim * domain.vertices:  # neighbours are split too
            growth = 1 + (growth - 1) * (aim - 1) / (vertices / domain.vertices - 1)
            aim = None
            continue
        if vertices <= max_vertices:
            return replace(domain, mesh=piece.mesh())
        if vertices == tried:
            break
        foci = None
        tried = vertices
        growth = 1 + 0.7 * (growth - 1) * (room - 1) / (vertices / domain.vertices - 1)
    return None
