"""The products of all pairs of fields, weighted by each basis function of an unknown.

A basis function lives on a few cells, its *star*. The fields at the star's nodes make a small
dense matrix, so all pairs take one matrix product for each star.
"""

from collections.abc import Callable

import numpy as np

from adaptivity.parallel import offset

from ..geometry.internals import Space, basis_values, cell_nodes, global_numbers, owned_count
from . import matrices
from .weighted import Pair, WeightedElements, chunks


class Stars:
    """The stars of a space's basis, as far as they lie on this rank and on the mask `cells`."""

    def __init__(self, elements: WeightedElements, space: Space, cells: np.ndarray) -> None:
        self._elements, self._cells = elements, cells
        self._basis = basis_values(space, elements.points)
        owners, stars = np.unique(cell_nodes(space)[cells], return_inverse=True)
        nodes, count = elements.nodes[cells], int(elements.nodes.max(initial=0)) + 1
        keys = stars.astype(np.int64)[:, :, None] * count + nodes[:, None]
        members, places = np.unique(keys, return_inverse=True)
        self._sizes = np.bincount(members // count, minlength=len(owners))
        self._members, self._starts = members % count, np.append(0, self._sizes.cumsum())
        self._corners = np.append(0, np.cumsum(self._sizes**2))  # of each star's matrix
        self._places = places - self._starts[stars][:, :, None]
        self._rows = (
            self._corners[stars][:, :, None] + self._places * self._sizes[stars][:, :, None]
        )
        first = offset(elements.comm, len(owners))
        entries = global_numbers(space)[owners], first + np.arange(len(owners)), 1
        sizes = owned_count(space), len(owners)
        self._to_owners = matrices.from_entries(*entries, sizes, elements.comm)

    def products(
        self,
        weight: np.ndarray,
        fields: np.ndarray,
        factors: Pair,
        picked: Callable[[np.ndarray], np.ndarray],
    ) -> np.ndarray:
        """Return a row for each owned basis function, which is `picked` from its table of pairs.

        Each k counts with its `factors`.
        """
        entries, (_, waves, loads) = self._entries(weight), fields.shape
        found = np.empty((len(self._sizes), picked(np.zeros((1, loads, loads))).shape[1]))
        for size in np.unique(self._sizes):
            alike = np.flatnonzero(self._sizes == size)
            for stars in (alike[x] for x in chunks(len(alike), loads * max(size * waves, loads))):
                own = fields[self._members[self._starts[stars, None] + np.arange(size)]]
                places = self._corners[stars, None] + np.arange(size**2)
                pair = np.stack([x[places] for x in entries], axis=1)
                operators = (np.transpose(factors) @ pair).reshape(-1, waves, size, size)
                own = np.ascontiguousarray(own.transpose(0, 2, 1, 3))
                images = (operators @ own).reshape(len(stars), -1, loads)
                found[stars] = picked(own.reshape(images.shape).mT @ images)
        return matrices.times_columns(self._to_owners, found)

    def _entries(self, weight: np.ndarray) -> np.ndarray:
        """Return the entries of all stars' stiffness matrices in a row, and those of the masses."""
        sums = np.zeros((2, self._corners[-1]))
        for index, function in enumerate(self._basis):
            places = (self._rows[:, index, :, None] + self._places[:, index, None]).ravel()
            for row, local in zip(sums, self._elements.local(weight * function), strict=True):
                row += np.bincount(places, local[self._cells].ravel(), len(row))
        return sums
