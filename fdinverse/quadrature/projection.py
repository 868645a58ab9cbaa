"""The L2 projection of a given function onto piecewise cubics, with bounds on its error."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
from mpi4py import MPI

from adaptivity.parallel import anywhere, joined

from ..functions import envelope
from ..functions.coefficients import Coefficient
from ..functions.conversion import jumps_at_facets
from ..functions.envelope import Envelope
from ..functions.envelope_rules import envelope_of, has_envelope
from ..functions.expression import Expression
from ..functions.grid import Grid
from ..functions.tracing import traced
from ..geometry import bernstein
from ..geometry.internals import Space, quadrature
from ..geometry.simplices import Simplices
from .density import Density, independence
from .parts import DEGREES, DISTANCES, FLOOR, LEVELS, VALUE, Parts, subdivided
from .voxels import project_grid

_BUDGET = 12_000  # of parts, at the least effort
_ACCURACY = 1e-7  # of the function's range, at the least effort
_JITTER = 0.1
_INSET = 1e-6  # of the way to a simplex's centre
LEBESGUE = 3.1  # at least the norm of cubic interpolation on a simplex, which is 3.02 in 3D


@dataclass(frozen=True)
class Effort:
    """How much work a quadrature may take.

    `factor` multiplies its budget of parts. Without `proof`, functions are only sampled.
    """

    factor: int = 1
    proof: bool = True

    def raised(self) -> "Effort | None":
        """Return the next effort to try. Sampling takes over where proved bounds stay too wide."""
        if self.factor < (16 if self.proof else 64):
            return Effort(4 * self.factor, self.proof)
        return Effort(4, proof=False) if self.proof else None


LEAST_EFFORT = Effort()


def project(function: Coefficient, simplices: Simplices, effort: Effort = LEAST_EFFORT) -> Density:
    comm, dim, corners = simplices.comm, simplices.dim, simplices.corners
    if function.degree == 0:
        (value,) = function.checked(np.zeros((1, simplices.grid.dim)), comm)
        return Density.constant(simplices, value)
    if dim == 0:
        return Density.exact(simplices, function.checked(corners[:, 0], comm)[:, None])
    if isinstance(function.evaluate, Grid):
        function.checked(corners.reshape(-1, corners.shape[2]), comm)
        density = project_grid(function.evaluate, simplices)
        function.require(corners.mean(axis=1), density.means, comm)
        return density

    count = comm.allreduce(len(simplices))
    budget = effort.factor * _BUDGET + int(count * effort.factor**0.5) // 2
    accuracy = _ACCURACY / effort.factor**3
    subdivide = partial(subdivided, volumes=simplices.volumes, comm=comm, accuracy=accuracy)
    parts, graph = Parts.whole(corners), graph_of(function, simplices)
    if graph is not None and (effort.proof or function.degree is not None):
        affordable = budget * 200 // max(len(graph.nodes), 200)
        found, distances, _ = subdivide(parts, partial(_bounded, graph), budget=affordable)
        if not anywhere(comm, ~(distances < 1e140)):
            return _density(function, simplices, found, distances, sampled=False)

    while 0 < count < budget / 8:  # narrow peaks hide otherwise
        parts, count = parts.halved(_JITTER), 2 * count
    survey = partial(_sampled, function, comm)
    parts, distances, smooth = subdivide(parts, survey, budget=budget // 2, jitter=_JITTER)
    # Parts that were left alone because they looked smooth would bias the result: sample anew.
    fresh = parts[~smooth].halved(_JITTER)
    distances = np.vstack([distances[smooth], survey(fresh)[:, DISTANCES]])
    return _density(function, simplices, parts[smooth].joined(fresh), distances, sampled=True)


def own_values(function: Coefficient, simplices: Simplices, points: np.ndarray) -> np.ndarray:
    """Return the values at points, with a row for each simplex, as seen from inside it."""
    if jumps_at_facets(function):
        inwards = simplices.corners.mean(axis=1, keepdims=True) - points
        points = points + _INSET * inwards
    return function.checked(points.reshape(-1, points.shape[2]), simplices.comm).reshape(
        points.shape[:2]
    )


def at_nodes(
    function: Coefficient, simplices: Simplices, space: Space
) -> tuple[np.ndarray, np.ndarray]:
    """Return the nodes of each simplex, and the values that it has there."""
    numbers, positions = simplices.nodes(space)
    shape = len(simplices), len(numbers) // max(len(simplices), 1), simplices.grid.dim
    return numbers, own_values(function, simplices, positions.reshape(shape)).ravel()


def envelope_on(function: Coefficient, simplices: Simplices) -> Envelope | None:
    """Return what is proved of a function on each simplex, or None if it has no formula."""
    if isinstance(function.evaluate, Grid) or (graph := graph_of(function, simplices)) is None:
        return None
    with np.errstate(all="ignore"):
        return envelope_of(graph, simplices.corners)


def polynomial_distances(
    function: Coefficient, simplices: Simplices, degree: int, smooth: bool = False
) -> np.ndarray | None:
    """Bound a function's distance from a polynomial on each simplex, including its rounding.

    Return None if there is no proof, or if the function must be `smooth` on each simplex and is not
    known to be.
    """
    if function.degree == 0 or simplices.dim == 0:
        return np.zeros(len(simplices))
    if (found := envelope_on(function, simplices)) is None:
        return None
    with np.errstate(all="ignore"):
        noise = np.where(found.radii[0] < np.inf, found.noise, np.inf if smooth else 0.0)
        bounds = found.distance(degree) + noise
    return None if anywhere(simplices.comm, ~(bounds < 1e140)) else bounds


def graph_of(function: Coefficient, simplices: Simplices) -> Expression | None:
    graph = function.evaluate
    if not isinstance(graph, Expression):
        points = _rule(simplices.dim)[0][:3] @ simplices.corners[:: len(simplices) // 100 + 1]
        found = traced(graph, joined(simplices.comm, points.reshape(-1, simplices.grid.dim)))
        if anywhere(simplices.comm, found is None) or found is None:
            return None
        graph = found
    return graph if has_envelope(graph) else None


def _bounded(graph: Expression, parts: Parts) -> np.ndarray:
    table = np.zeros((len(parts), LEVELS.start + parts.barycentric.shape[1]))
    for rows, chunk in parts.chunks():
        found = envelope_of(graph, chunk.corners)
        with np.errstate(all="ignore"):
            smooth = found.radii[0] < np.inf
            table[rows, DISTANCES] = np.transpose([found.distance(x) for x in DEGREES])
            table[rows, FLOOR] = np.where(smooth & (found.noise < np.inf), found.noise, 0)
        table[rows, VALUE] = found.centre
        table[rows, LEVELS] = 0 if found.switch is None else np.where(smooth, 0, found.switch).T
    return table


def _sampled(function: Coefficient, comm: MPI.Comm, parts: Parts) -> np.ndarray:
    """Estimate the distances from polynomials by what a quintic leaves of sampled values."""
    points, rest = _probes(parts.barycentric.shape[1] - 1)
    table = np.zeros((len(parts), LEVELS.start))
    for rows, values in _values(function, points, parts, comm):
        left = np.sqrt(np.square((values - values[:, :1]) @ rest).mean(axis=1))
        noise = envelope.ROUNDING * np.abs(values).max(axis=1)
        table[rows] = np.transpose([*[left + noise] * len(DEGREES), noise, values[:, 0]])
    return table


def _values(g: Coefficient, points: np.ndarray, parts: Parts, comm: MPI.Comm) -> Iterator[tuple]:
    """Yield each chunk's rows, and g by part and point. All ranks refuse a bad value together."""
    complaint = None
    for rows, chunk in parts.chunks():
        where = (points @ chunk.corners).reshape(-1, chunk.corners.shape[2])
        if complaint := g.complaint(where, values := g(where)):
            break
        yield rows, values.reshape(len(chunk), len(points))
    g.refuse(complaint, comm)


def _density(
    function: Coefficient, simplices: Simplices, parts: Parts, distances: np.ndarray, sampled: bool
) -> Density:
    polynomials, squares = _fitted(function, simplices, parts)

    def means(values: np.ndarray) -> np.ndarray:
        return np.bincount(parts.owners, parts.shares * values, len(simplices))

    # The rule is exact to degree 10, so only the distances of g from polynomials enter its errors.
    (seventh, fifth, third), sizes = distances.T, np.sqrt(squares)
    errors, doubts = 2 * seventh, 4 * fifth * (sizes + fifth)
    doubts = np.minimum(doubts, 4 * seventh * (sizes + third) + 4 * fifth * (third + 2 * fifth))
    if sampled:  # the parts' errors then have random signs
        errors, doubts = (np.sqrt(means(parts.shares * x**2)) for x in (errors, doubts))
        drifts = polynomials.shape[1] / 4 * errors**2
        doubts = doubts * independence(simplices.volumes * doubts, simplices) + drifts
    else:
        ratio = bernstein.peak_ratio(simplices.dim)
        drifts = np.minimum(means(errors**2), (ratio * means(errors)) ** 2)
        errors, doubts = means(errors), means(doubts)
    return Density(simplices, polynomials, means(squares), errors, drifts, doubts, sampled)


def _fitted(g: Coefficient, simplices: Simplices, parts: Parts) -> tuple[np.ndarray, np.ndarray]:
    """Return each simplex's cubic by quadrature, and the mean square that it leaves on
    each part.
    """
    dim, (points, weights) = simplices.dim, _rule(simplices.dim)
    basis, mass = bernstein.basis(points), bernstein.mass(dim)
    fit, to_coefficients = np.linalg.solve(mass, basis * weights).T, bernstein.from_values(dim)
    cubics, (levels, squares) = np.zeros((len(parts), len(mass))), np.zeros((2, len(parts)))
    for rows, given in _values(g, points, parts, simplices.comm):
        levels[rows], values = given[:, 0], given - given[:, :1]  # an offset costs no digits
        cubics[rows] = values @ fit
        squares[rows] = np.square(values - cubics[rows] @ basis) @ weights

    polynomials, level = np.zeros((len(simplices), len(mass))), np.zeros(len(simplices))
    level[parts.owners] = levels
    whole = np.bincount(parts.owners, minlength=len(simplices))[parts.owners] == 1
    polynomials[parts.owners[whole]] = cubics[whole]
    split = np.flatnonzero(~whole)
    cubics = cubics[split] + (levels - level[parts.owners])[split, None]
    tested = cubics @ mass @ to_coefficients.T * parts.shares[split, None]
    inverse = np.linalg.inv(mass)
    for rows, chunk in parts[split].chunks():
        moments = np.einsum("pbl,pl->pb", _on_lattice(chunk), tested[rows])
        np.add.at(polynomials, chunk.owners, moments @ inverse)
    for rows, chunk in parts[split].chunks():
        values = np.einsum("pb,pbl->pl", polynomials[chunk.owners], _on_lattice(chunk))
        lost = cubics[rows] - values @ to_coefficients
        squares[split[rows]] += np.abs(bernstein.mean_product(lost, lost, dim))
    return polynomials + level[:, None], squares


def _on_lattice(parts: Parts) -> np.ndarray:
    """Return the owner's basis functions on each part's lattice, by part, function and point."""
    dim = parts.barycentric.shape[1] - 1
    points = (bernstein.lattice(dim) @ parts.barycentric).reshape(-1, dim + 1)
    values = bernstein.basis(points)
    return values.reshape(len(values), len(parts), -1).transpose(1, 0, 2)


def _rule(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the quadrature rule. On an interval it has more points than a quintic can match."""
    return quadrature(dim, 23 if dim == 1 else 10)


@cache
def _probes(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Return points, and the matrix that subtracts the best quintic from the values there."""
    points = np.vstack([_rule(dim)[0], (1 - 1e-6) * np.eye(dim + 1) + 1e-6 / (dim + 1)])
    basis = bernstein.basis(points, 5)
    return points, np.eye(len(points)) - np.linalg.pinv(basis) @ basis
