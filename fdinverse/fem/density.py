"""A function on cells or facets, as its projection onto cubics."""

from dataclasses import dataclass

import numpy as np

from adaptivity.parallel import total

from ..geometry import bernstein
from ..geometry.simplices import Simplices


@dataclass(frozen=True, eq=False)
class Density:
    """The computed projections p of a function g. All numbers are means over a simplex.

    `errors`, `drifts` and `doubts` bound what quadrature and rounding get wrong. They are
    estimates if the function was only `sampled`.
    """

    simplices: Simplices
    polynomials: np.ndarray
    remainders: np.ndarray  # of (g - p)²
    errors: np.ndarray | float = 0.0  # of (g - p) q, for cubics with |q| <= 1
    drifts: np.ndarray | float = 0.0  # of (the exact projection - p)²
    doubts: np.ndarray | float = 0.0  # how far the remainders may be off
    sampled: bool = False

    @classmethod
    def exact(cls, simplices: Simplices, polynomials: np.ndarray) -> "Density":
        return cls(simplices, polynomials, np.zeros(len(simplices)))

    @classmethod
    def joined(cls, cells: Simplices, pieces: list["Density"]) -> "Density":
        """From densities on sets of cells that make up the whole mesh."""

        def field(name: str) -> np.ndarray:
            rows = np.zeros((len(cells), *np.shape(getattr(pieces[0], name))[1:]))
            for piece in pieces:
                rows[piece.simplices.mask] = getattr(piece, name)
            return rows

        arrays = map(field, ("polynomials", "remainders", "errors", "drifts", "doubts"))
        return cls(cells, *arrays, sampled=any(piece.sampled for piece in pieces))  # type: ignore[misc, arg-type]

    @property
    def means(self) -> np.ndarray:
        return self.polynomials.mean(axis=1)

    @property
    def variances(self) -> np.ndarray:
        varying = self.polynomials - self.means[:, None]
        return bernstein.mean_product(varying, varying, self.simplices.dim) + self.remainders

    @property
    def oscillations(self) -> np.ndarray:
        """At least the squared L2 norm of g less its exact projection, on each simplex."""
        return self.simplices.volumes * (self.remainders + self.doubts)

    @property
    def squared_drifts(self) -> np.ndarray:
        """At least the squared L2 norm of p less the exact projection, by cell."""
        return self.simplices.by_cell(self.simplices.volumes * self.drifts)

    def integral_errors(self, cubics: np.ndarray) -> np.ndarray:
        """Each cell's part of a bound on |∫ (g - p) cubics|."""
        errors = self.simplices.volumes * self.errors * np.abs(cubics).max(axis=1)
        factor = independence(errors, self.simplices) if self.sampled else 1.0
        return self.simplices.by_cell(factor * errors)


def independence(errors: np.ndarray, simplices: Simplices) -> float:
    """The factor that turns a sum of errors into the root of the sum of their squares."""
    plain = total(simplices.comm, errors)
    return np.sqrt(total(simplices.comm, np.square(errors / plain))) if plain else 1.0
