"""What the data say, once the problem is linearised: `data = fieldsᵀ u + white noise`.

The parameters have a flat prior, so the part of the data that they can explain says nothing about
the field u. It is taken out, and gives the parameters once u is known.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..fitting.parameters import SINGULAR
from ..forward.least_squares import DenseLeastSquares
from .joint import Joint
from .prior import Prior
from .sketch import Sketch

_UNSEEN = 1e-8  # of the parameters' strongest effect, once each has the size 1
_ROUNDING = 1e-15  # of the largest eigenvalue


class Modes(NamedTuple):
    """The combinations of the data whose errors and whose signals are both independent."""

    variances: np.ndarray  # of each one's signal, under the prior
    values: np.ndarray  # what the data give for each, less what the prior's mean does
    rest: float  # the sum of the squares of all other combinations, which hold noise alone
    freedom: float  # the number of all combinations
    axes: Callable[[], np.ndarray]  # gives the white noise that causes each signal, as columns


class Information:
    """The linear problem in orthonormal coordinates, which `reduce` gives of a vector of data.

    Given u, the parameters' coordinates are `offset + follow @ u + spread @ white noise`.
    """

    sketch: Sketch | None = None  # of which it is made, if the readings are many

    def __init__(
        self, joint: Joint, fields: np.ndarray, reduce: Callable[[np.ndarray], np.ndarray]
    ) -> None:
        vectors = [*joint.columns, joint.residual]
        field, parameters = np.split(joint.point, [joint.size])
        reduced = np.transpose([*map(reduce, vectors)])
        products = np.array([[joint.inner(x, y) for x in vectors] for y in vectors])
        if joint.penalty:
            products[-1, -1] = joint.linearisation.misfit**2
        reduced = np.vstack([reduced, _root(products - reduced.T @ reduced, products.diagonal())])
        fields = np.pad(fields, ((0, 0), (0, len(vectors))))
        columns, data = reduced[:, :-1], reduced[:, -1] + field @ fields

        sizes = np.linalg.norm(columns, axis=0).clip(1e-150)
        effects, strengths, axes = np.linalg.svd(columns / sizes, full_matrices=False)
        self.spread = axes.T / strengths.clip(_UNSEEN) / sizes[:, None]
        self.is_singular = bool((strengths**2 < SINGULAR).any())
        self.offset = parameters + self.spread @ (data @ effects)
        self.follow = -self.spread @ (fields @ effects).T
        self.fields = fields - fields @ effects @ effects.T
        self.data = data - effects @ (data @ effects)
        levels = joint.discrete.nullspace.dimension * bool(np.any(joint.discrete.observed.ones))
        self.count = joint.problem.data.independent - len(parameters) - levels

    @classmethod
    def of(
        cls,
        joint: Joint,
        prior: Prior,
        ratio: Callable[[Callable[[], Modes]], float],
        earlier: Sketch | None = None,
    ) -> "Information":
        """Return that of a solved problem.

        `ratio` gives the prior's variance over the noise's, and may ask for the modes so far.
        """
        if joint.penalty is None:
            return cls(joint, np.empty((0, 0)), lambda _: np.empty(0))
        if isinstance(model := joint.model, DenseLeastSquares):
            return cls(joint, joint.whole(model.jacobian), model.reduce)
        sketch = Sketch(joint, prior, earlier)
        sketch.grow(lambda: ratio(lambda: cls(joint, sketch.fields, sketch.reduce).modes(prior)))
        information = cls(joint, sketch.fields, sketch.reduce)
        information.sketch = sketch
        return information

    def modes(self, prior: Prior) -> Modes:
        seen, data = prior.transposed_root(self.fields), self.data - prior.mean @ self.fields
        if len(seen) < seen.shape[1]:
            variances, axes = _leading(seen @ seen.T)
            combinations = seen.T @ axes / np.sqrt(variances)
        else:
            variances, combinations = _leading(seen.T @ seen)
        values = data @ combinations
        rest = float(np.square(data - combinations @ values).sum())
        return Modes(
            variances, values, rest, self.count, lambda: seen @ (combinations / np.sqrt(variances))
        )


def _leading(gram: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values, vectors = np.linalg.eigh(gram)
    kept = values > _ROUNDING * values.max(initial=0)
    return values[kept], vectors[:, kept]


def _root(gram: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """Return columns with these products. `squares` give each one's unit."""
    units = np.sqrt(squares).clip(1e-150)
    values, vectors = np.linalg.eigh(gram / np.outer(units, units))
    return (vectors * np.sqrt(values.clip(0))).T * units
