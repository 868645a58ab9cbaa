"""Data that are a function with several components, such as a displacement."""

from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
from ufl.core.expr import Expr

from adaptivity import Domain

from ..errors import InputError
from .data import Data


class VectorField(Data):
    """A `Field` of vectors or tensors, as a scalar one for each of its components."""

    kind, may_fill_time = "vector field", True

    def __init__(self, parts: list[Any]) -> None:
        self._parts, first = parts, parts[0]
        self.times, self.place, self.sigma = first.times, first.place, first.sigma

    @classmethod
    def of_columns(cls, field: Any, count: int) -> "VectorField":
        """Return a field whose callable gives a row of so many components for each point."""

        def column(index: int) -> Any:
            def evaluate(points: np.ndarray) -> np.ndarray:
                rows = np.asarray(field.values.evaluate(points))
                if rows.shape != (len(points), count):
                    raise InputError(
                        f"the data must return {count} numbers for each row of coordinates, but "
                        f"give the shape {rows.shape} for the shape {points.shape}"
                    )
                return rows[:, index]

            part = copy(field)
            part.values = replace(field.values, evaluate=evaluate)
            return part

        return cls([*map(column, range(count))])

    @property
    def parts(self) -> list[Any]:
        return self._parts

    @property
    def components(self) -> int:
        return len(self.parts)

    @property
    def independent(self) -> float:
        return sum(x.independent for x in self.parts)

    def within(self, domain: Domain) -> "VectorField":
        return self._mapped(lambda x: x.within(domain))

    def in_time(self, end: float) -> "VectorField":
        field = self._mapped(lambda x: x.in_time(end))
        field.kind = "vector field in time"
        return field

    def frozen(self, values: Mapping[str, float]) -> "VectorField":
        return self._mapped(lambda x: x.frozen(values))

    def noise(self, domain: Domain) -> float | None:
        levels = [x.noise(domain) for x in self.parts]
        return None if None in levels else float(np.linalg.norm(levels))

    def _mapped(self, change: Callable[[Any], Any]) -> "VectorField":
        field = copy(self)
        field._parts = [*map(change, self.parts)]
        return field


def components_of(values: Any) -> list[Any] | None:
    """Return the entries of a list, or of a UFL vector or tensor by rows; None for a scalar."""
    if isinstance(values, Expr) and values.ufl_shape:
        return [values[index] for index in np.ndindex(values.ufl_shape)]
    if not isinstance(values, list | tuple) or not values:
        return None
    return [entry for part in values for entry in components_of(part) or [part]]
