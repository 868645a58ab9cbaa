"""A Matérn field at any set of points, through a sparse root of its precision.

The points are ordered from coarse to fine, and each is drawn given its nearest earlier ones
(Vecchia, 1988; Schäfer, Katzfuss and Owhadi, 2021). The correlations are those of the whole space,
so neither a boundary nor the spacing of the points changes the variance.
"""

from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.linalg import splu
from scipy.special import k1

from adaptivity.mesh.finder import point_tree

_PARENTS = {1: 16, 2: 30, 3: 50}  # the earlier points on which each one depends, by dimension
VARIANCE_ERROR = {1: 1e-6, 2: 3e-4, 3: 2e-3}  # about what those leave wrong of a point's variance
_NUGGET = 1e-10  # of the variance: white noise that keeps very close points apart
_KEPT = 4  # fields on one set of points, since the search for a length comes back to one
_CHUNK = 200  # points whose small systems are solved together


def wavenumber(length: float, dim: int) -> float:
    """Return κ = √(8ν) / length. The smoothness ν = 2 - dim/2 gives the precision (κ² - Δ)²."""
    return (16 - 4 * dim) ** 0.5 / length


def correlation(distances: np.ndarray, length: float, dim: int) -> np.ndarray:
    """Return the correlation, which has fallen to about 0.14 at the distance `length`."""
    scaled = np.maximum(wavenumber(length, dim) * distances, 1e-100)
    return scaled * k1(scaled) if dim == 2 else np.exp(-scaled) * (1 + scaled * (dim == 1))


class Ancestry:
    """An `order` of the points from coarse to fine, and the `parents` of each in that order.

    The points lie on a set of the dimension `dim`. Those of different `components` of a vector are
    independent. A point that lacks some parents is listed as its own in their place.
    """

    def __init__(self, points: np.ndarray, dim: int, components: np.ndarray | int = 0) -> None:
        components = np.broadcast_to(components, len(points))
        orders, parents, ranks = [], [], []
        for own in (np.flatnonzero(components == x) for x in np.unique(components)):
            orders.append(order := own[_coarse_to_fine(points[own])])
            parents.append(order[_nearest_earlier(points[order], _PARENTS[dim])])
            ranks.append(np.arange(len(own)))
        merged = np.argsort(np.concatenate(ranks), kind="stable")
        self.dim, self.order = dim, np.concatenate(orders)[merged]
        self.points = points[self.order]
        self.parents = np.argsort(self.order)[np.vstack(parents)[merged]]
        self.field = lru_cache(_KEPT)(partial(Matern, self))  # for a length


def ancestry_of(points: np.ndarray, dim: int, components: np.ndarray) -> Ancestry:
    """Return the ancestry. Each trial of a fit asks for the same, so the latest two are kept."""
    return _kept_ancestry(np.column_stack([points, components]).tobytes(), len(points), dim)


@lru_cache(2)
def _kept_ancestry(content: bytes, count: int, dim: int) -> Ancestry:
    rows = np.frombuffer(content).reshape(count, -1)
    return Ancestry(rows[:, :-1], dim, rows[:, -1])


class Matern:
    """The field with the variance 1. Its covariance is R Rᵀ, where `root` applies R."""

    def __init__(self, ancestry: Ancestry, length: float) -> None:
        count, width = ancestry.parents.shape
        chunks = np.array_split(np.arange(count), 1 + count // _CHUNK)
        rows = np.vstack([_conditionals(ancestry, chunk, length) for chunk in chunks])
        columns = np.column_stack([ancestry.parents, np.arange(count)])
        arrays = rows.ravel(), columns.ravel(), (width + 1) * np.arange(count + 1)
        self._triangle = csr_array(arrays, (count, count))
        self._triangle.sum_duplicates()
        self.ancestry, self.length, self._back = ancestry, length, np.argsort(ancestry.order)

    def __len__(self) -> int:
        return len(self._back)

    @cached_property
    def whitening(self) -> csr_array:
        """The inverse of R, which turns the field into white noise."""
        return self._triangle[:, self._back]

    def root(self, noise: np.ndarray) -> np.ndarray:
        """Turn white noise, or columns of it, into the field. The coarse scales come first."""
        return self._factor.solve(noise, "T")[self._back]

    def transposed_root(self, loads: np.ndarray) -> np.ndarray:
        return self._factor.solve(loads[self.ancestry.order])

    def covariance(self, loads: np.ndarray) -> np.ndarray:
        return self.root(self.transposed_root(loads))

    @cached_property
    def _factor(self) -> Any:
        """A solver for the transposed triangle, which in this order has no fill."""
        return splu(self._triangle.T, "NATURAL", diag_pivot_thresh=0, options={"Equil": False})


def _conditionals(ancestry: Ancestry, chosen: np.ndarray, length: float) -> np.ndarray:
    """Return the factors on each point's parents and on itself that leave white noise."""
    parents = ancestry.parents[chosen]
    family = ancestry.points[np.column_stack([parents, chosen])]
    first, second = np.triu_indices(size := family.shape[1], 1)
    squares = [(x[:, first] - x[:, second]) ** 2 for x in np.moveaxis(family, 2, 0)]
    counts = np.pad(parents != chosen[:, None], ((0, 0), (0, 1)), constant_values=True)
    entries = correlation(np.sqrt(sum(squares)), length, ancestry.dim)
    entries *= counts[:, first] & counts[:, second]
    covariances = np.tile((1 + _NUGGET) * np.eye(size), (len(chosen), 1, 1))
    covariances[:, first, second] = covariances[:, second, first] = entries
    rows = np.linalg.solve(covariances, np.eye(size)[-1])
    return rows / np.sqrt(rows[:, -1:])


def _coarse_to_fine(points: np.ndarray) -> np.ndarray:
    """Return an order in which each point lies about as far from all earlier ones as any can.

    It does not depend on the order in which the points are given.
    """
    units = (points - points.min(axis=0)) / (np.ptp(points, axis=0).max() or 1.0)
    chosen, rest = np.split(np.lexsort(units.round(12).T), [1])
    random, spacing = np.random.default_rng(0), np.inf
    while len(rest):
        gaps = point_tree(units[chosen]).query(units[rest])[0]
        if gaps.max() < spacing:
            spacing = 0.7 * gaps.max()
        if spacing < 1e-14:
            break
        far = np.flatnonzero(gaps >= spacing)
        far = far[np.argsort(-gaps[far] * (1 + 1e-6 * random.random(len(far))))]
        boxes = np.floor(units[rest[far]] / (2 * spacing)).astype(int)
        far = far[np.sort(np.unique(boxes, axis=0, return_index=True)[1])]  # one from each box
        pairs = point_tree(units[rest[far]]).query_pairs(0.99 * spacing, output_type="ndarray")
        far = np.delete(far, pairs[:, 1])
        chosen, rest = np.append(chosen, rest[far]), np.delete(rest, far)
    return np.append(chosen, rest)


def _nearest_earlier(points: np.ndarray, count: int) -> np.ndarray:
    """Return so many of the nearest earlier points for each, filled up with the point itself."""
    parents, first = np.arange(len(points))[:, None].repeat(count, axis=1), 1
    while first < len(points):
        last = min(max(int(1.2 * first), 2 * count), len(points))
        tree, own, reach = point_tree(points[:last]), np.arange(first, last), 2 * count
        while len(own):  # where the points crowd, most of the nearest ones may be later
            near = tree.query(points[own], [*range(1, min(reach, last) + 1)])[1]
            are_later = near >= own[:, None]
            earlier = np.take_along_axis(near, np.argsort(are_later, 1, "stable")[:, :count], 1)
            parents[own, : earlier.shape[1]] = np.minimum(earlier, own[:, None])
            own, reach = own[(~are_later).sum(axis=1) < np.minimum(own, count)], 4 * reach
        first = last
    return parents
