"""The L2 projection of a given function onto piecewise cubics, by adaptive quadrature."""

from dataclasses import dataclass
from functools import cache

import numpy as np
from mpi4py import MPI

from adaptivity.parallel import anywhere, largest, summed

from ..coefficients import Coefficient
from . import bernstein
from .simplices import Simplices

_RULE, _SMOOTH = 10, 5  # what a quintic leaves of the values shows where this rule is not enough
_LEVELS = {0: 0, 1: 14, 2: 6, 3: 3}
_FEWEST, _BUDGET = 1_000, 12_000  # simplices that are looked at, at least and on each level
_CHUNK = 2_000


@dataclass(frozen=True, eq=False)
class Density:
    """Polynomials on simplices, and the mean square of what they leave of the function."""

    simplices: Simplices
    polynomials: np.ndarray
    remainders: np.ndarray

    @classmethod
    def exact(cls, simplices: Simplices, polynomials: np.ndarray) -> "Density":
        return cls(simplices, polynomials, np.zeros(len(simplices)))

    @property
    def means(self) -> np.ndarray:
        return self.polynomials.mean(axis=1)

    @property
    def variances(self) -> np.ndarray:
        varying = self.polynomials - self.means[:, None]
        return bernstein.mean_product(varying, varying, self.simplices.dim) + self.remainders

    @property
    def oscillations(self) -> np.ndarray:
        """The squared L2 norm of the remainder on each simplex."""
        return self.simplices.volumes * self.remainders


def project(function: Coefficient, simplices: Simplices, effort: int = 1) -> Density:
    """`effort` multiplies the number of subdivisions that kinks and jumps may take."""
    comm, dim = simplices.comm, simplices.dim
    if function.degree == 0:
        (value,) = function.checked(np.zeros((1, simplices.grid.dim)), comm)
        shape = (len(simplices), len(bernstein.indices(dim)))
        return Density.exact(simplices, np.full(shape, value))
    budget = effort * max(_BUDGET, comm.allreduce(len(simplices)) // 2)
    levels = 0 if function.is_cubic else _LEVELS[dim] + effort // 4
    parts = _project(function, simplices.corners, simplices.volumes, comm, levels, budget)
    return Density(simplices, *parts)


def _project(
    function: Coefficient,
    corners: np.ndarray,
    volumes: np.ndarray,
    comm: MPI.Comm,
    levels: int,
    budget: int,
    first: bool = True,
) -> tuple[np.ndarray, np.ndarray]:
    dim = corners.shape[1] - 1
    polynomials, remainders, roughness = _fit(function, corners, comm)
    if levels == 0:
        return polynomials, remainders
    everywhere = first and comm.allreduce(len(corners)) < _FEWEST  # narrow peaks hide otherwise
    if everywhere:
        rough = np.ones(len(corners), dtype=bool)
    else:
        rough = roughness > 1e-10 * largest(comm, np.abs(polynomials))
        rough &= _among_largest(rough * roughness * volumes, budget // 2**dim, comm)
    if not anywhere(comm, rough):
        return polynomials, remainders

    parts = (bernstein.children(dim) @ corners[rough][:, None]).reshape(-1, *corners.shape[1:])
    sizes = volumes[rough].repeat(2**dim) / 2**dim
    fine, left = _project(function, parts, sizes, comm, levels - 1, budget, everywhere)
    polynomials[rough] = fine.reshape(-1, 2**dim * fine.shape[1]) @ _merging(dim)
    lost = fine - bernstein.subdivide(polynomials[rough], dim)
    left += bernstein.mean_product(lost, lost, dim)
    remainders[rough] = left.reshape(-1, 2**dim).mean(axis=1)
    return polynomials, remainders


def _fit(
    function: Coefficient, corners: np.ndarray, comm: MPI.Comm
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    count, dim = len(corners), corners.shape[1] - 1
    points, weights = bernstein.quadrature(dim, _RULE)
    cubic, basis, rest = _least_squares(dim)
    polynomials, remainders, roughness = np.zeros((count, len(basis))), *np.zeros((2, count))
    complaint = None
    for start in range(0, count, _CHUNK):
        rows = slice(start, start + _CHUNK)
        where = (points @ corners[rows]).reshape(-1, corners.shape[2])
        values = function(where)
        if complaint := function.complaint(where, values):
            break
        values = values.reshape(-1, len(points))
        polynomials[rows] = values @ cubic
        values = values - polynomials[rows] @ basis
        remainders[rows] = values**2 @ weights
        roughness[rows] = np.sqrt((values @ rest) ** 2 @ weights)
    function.refuse(complaint, comm)
    return polynomials, remainders, roughness


def _among_largest(scores: np.ndarray, count: int, comm: MPI.Comm) -> np.ndarray:
    """At most `count` of all ranks' scores, by a threshold that is the same on any partition."""
    top = max(largest(comm, scores), 1e-300)
    classes = np.minimum(-4 * np.log2(np.maximum(scores / top, 1e-30)), 255).astype(int)
    counts = summed(comm, np.bincount(classes, minlength=256)).cumsum()
    return classes < max(1, np.searchsorted(counts, count, side="right"))


@cache
def _least_squares(dim: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    points, weights = bernstein.quadrature(dim, _RULE)

    def fit(degree: int) -> np.ndarray:
        tested = bernstein.basis(points, degree) * weights
        return np.linalg.solve(bernstein.mass(dim, degree), tested).T

    rest = np.eye(len(points)) - fit(_SMOOTH) @ bernstein.basis(points, _SMOOTH)
    return fit(bernstein.DEGREE), bernstein.basis(points), rest


@cache
def _merging(dim: int) -> np.ndarray:
    """Projects the children's polynomials, side by side, onto one on the parent."""
    mass = bernstein.mass(dim)
    tested = bernstein.subdivision(dim) @ np.kron(np.eye(2**dim), mass) / 2**dim
    return np.linalg.solve(mass, tested).T
