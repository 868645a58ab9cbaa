"""A field with several components as plain arrays. Its `data` and its fit are their lengths."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from firedrake import Function

from ..fem.any_space import component
from ..functions.expression import TIME
from ..geometry import bernstein
from ..geometry.triangulation import Triangulation
from .data import ShownField
from .series import ShownFieldInTime


@dataclass(frozen=True, eq=False, kw_only=True)
class ShownVectorField(ShownField):
    kind = "vector field"

    errors: np.ndarray  # the length of the data less the fit

    @classmethod
    def of(
        cls, data: Any, grid: Triangulation, state: Function, fitted: Any, root: int | None
    ) -> Self:
        """Collect the lengths. `fitted` is the observed Function, with its entries in a row."""
        parts = [
            ShownField.of(x, grid, component(fitted, n), None, root)
            for n, x in enumerate(data.parts)
        ]
        dim, degree = data.place.on(grid).dim, fitted.ufl_element().degree()
        to_values = bernstein.basis(bernstein.lattice(dim, degree), degree)

        def length(components: list[np.ndarray]) -> np.ndarray:
            return np.linalg.norm(components @ to_values, axis=0) @ bernstein.from_values(
                dim, degree
            )

        return cls(
            data=length([x.data for x in parts]),
            fitted=length([x.fitted for x in parts]),
            errors=length([x.data - x.fitted for x in parts]),
            observed=parts[0].observed,
            used=parts[0].used,
        )

    def description(self) -> str:
        return "a vector field whose length runs"


class ShownVectorFieldInTime(ShownVectorField):
    kind, files, when = "vector field in time", ShownFieldInTime.files, ShownFieldInTime.when

    @classmethod
    def of(
        cls, data: Any, grid: Triangulation, state: Function, fitted: Any, root: int | None
    ) -> Self:
        last = data.frozen({TIME: data.parts[0].last_time})
        return super().of(last, grid, state, fitted, root)
