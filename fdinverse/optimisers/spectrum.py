"""The minimiser of |d - J u|² + alpha u·S u for every alpha, from one decomposition."""

import numpy as np
import scipy.linalg

from adaptivity.parallel import joined, summed

from ..fem import linear, matrices

_NEGLIGIBLE = 1e-14  # of the largest eigenvalue


class Spectrum:
    """The eigenvalues and vectors of J S⁻¹ J*, and the data's coordinates in them.

    `columns` are this rank's rows of J*. The decomposition is made for the data or for the
    unknowns, whichever are fewer.
    """

    def __init__(self, columns: np.ndarray, penalty: matrices.Matrix, data: np.ndarray) -> None:
        self._columns, self._data, comm = columns, data, penalty.comm.tompi4py()
        self._inverse = linear.for_definite(penalty, "penalty", 2)
        if penalty.getSize()[0] >= len(data):
            gram = summed(comm, columns.T @ self._inverse.for_each(columns))
            self.values, self._vectors = _leading(gram)
        else:
            root = np.linalg.cholesky(joined(comm, matrices.rows(penalty).toarray()))
            whitened = scipy.linalg.solve_triangular(root, joined(comm, columns), lower=True)
            self.values, vectors = _leading(whitened @ whitened.T)
            self._vectors = whitened.T @ (vectors / np.sqrt(self.values))
        self.coordinates = data @ self._vectors

    def misfits(self, alphas: np.ndarray) -> np.ndarray:
        """Return the squared misfit for each alpha."""
        left = (1 - self._followed(alphas)) ** 2 @ self.coordinates**2
        return left + max(self._data @ self._data - self.coordinates @ self.coordinates, 0.0)

    def freedoms(self, alphas: np.ndarray) -> np.ndarray:
        """Return, for each alpha, how many independent errors the fit follows."""
        return self._followed(alphas).sum(axis=-1)

    def minimiser(self, alpha: float) -> np.ndarray:
        shares = self._vectors @ (self.coordinates / (self.values + alpha))
        return self._inverse(self._columns @ shares)

    def leverages(self, alpha: float) -> np.ndarray:
        """Return how far the fit follows each of the data."""
        return self._vectors**2 @ self._followed(alpha)

    def _followed(self, alphas: np.ndarray | float) -> np.ndarray:
        return self.values / (self.values + np.expand_dims(alphas, -1))


def _leading(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = scipy.linalg.eigh(gram, driver="evd", overwrite_a=True, check_finite=False)
    kept = values > _NEGLIGIBLE * values[-1]
    return values[kept], vectors[:, kept]
