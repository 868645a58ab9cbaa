"""A function on cells or facets, as its projection onto cubics."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from adaptivity.parallel import total

from ..geometry import bernstein
from ..geometry.internals import quadrature
from ..geometry.simplices import Simplices


@dataclass(frozen=True, eq=False)
class Density:
    """The computed projections p of a function g. All numbers are means over a simplex.

    The errors are the three bounds under "Quadrature" in docs/certificate.md. They are estimates
    if the function was only `sampled`.
    """

    simplices: Simplices
    polynomials: np.ndarray
    remainders: np.ndarray  # of (g - p)²
    moment_errors: np.ndarray | float = 0.0  # of (g - p) q, for cubics with |q| <= 1
    projection_errors: np.ndarray | float = 0.0  # of (Πg - p)²
    remainder_errors: np.ndarray | float = 0.0
    sampled: bool = False

    @classmethod
    def exact(cls, simplices: Simplices, polynomials: np.ndarray) -> "Density":
        return cls(simplices, polynomials, np.zeros(len(simplices)))

    @classmethod
    def constant(cls, simplices: Simplices, values: np.ndarray | float) -> "Density":
        """Return the density with one value on all simplices, or with one on each."""
        ones = np.ones((len(simplices), len(bernstein.indices(simplices.dim))))
        return cls.exact(simplices, np.reshape(values, (-1, 1)) * ones)

    @classmethod
    def product(cls, simplices: Simplices, first: np.ndarray, second: np.ndarray) -> "Density":
        """Return the dot product of two vectors of cubics, given by simplex, axis and
        coefficient.
        """
        if not np.ptp(first, axis=2).any():
            return cls.exact(simplices, (first * second).sum(axis=1))
        points, weights = quadrature(simplices.dim, 4 * bernstein.CUBIC)
        basis = bernstein.basis(points)
        values = ((first @ basis) * (second @ basis)).sum(axis=1)
        cubics = values @ np.linalg.solve(bernstein.mass(simplices.dim), basis * weights).T
        return cls(simplices, cubics, np.square(values - cubics @ basis) @ weights)

    @classmethod
    def joined(cls, cells: Simplices, pieces: list["Density"]) -> "Density":
        """Join densities on sets of cells that make up the whole mesh."""
        fields: dict[str, Any] = {"sampled": any(piece.sampled for piece in pieces)}
        for name in vars(pieces[0]).keys() - {"simplices", "sampled"}:
            fields[name] = np.zeros((len(cells), *np.shape(getattr(pieces[0], name))[1:]))
            for piece in pieces:
                fields[name][piece.simplices.mask] = getattr(piece, name)
        return cls(cells, **fields)

    @property
    def means(self) -> np.ndarray:
        return np.einsum("si->s", self.polynomials) / self.polynomials.shape[1]

    @property
    def variances(self) -> np.ndarray:
        varying = self.polynomials - self.means[:, None]
        return bernstein.mean_product(varying, varying, self.simplices.dim) + self.remainders

    @property
    def oscillations(self) -> np.ndarray:
        """An upper bound on |g - Πg|² on each simplex."""
        return self.simplices.volumes * (self.remainders + self.remainder_errors)

    @property
    def squared_projection_errors(self) -> np.ndarray:
        """An upper bound on |Πg - p|² on each cell."""
        return self.simplices.cell_integrals(self.projection_errors)

    def integral_errors(self, cubics: np.ndarray) -> np.ndarray:
        """Return each cell's part of a bound on |∫ (g - p) cubics|."""
        errors = self.simplices.volumes * self.moment_errors * np.abs(cubics).max(axis=1)
        factor = independence(errors, self.simplices) if self.sampled else 1.0
        return self.simplices.by_cell(factor * errors)


def independence(errors: np.ndarray, simplices: Simplices) -> float:
    """Return the factor that turns a sum of errors into the root of the sum of their squares."""
    plain = total(simplices.comm, errors)
    return np.sqrt(total(simplices.comm, np.square(errors / plain))) if plain else 1.0
