"""What a user asks about the true source."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from adaptivity import Box, Domain, Polygon, Round
from adaptivity.mesh.domain import Selection

from ..errors import InputError
from ..functions.conversion import as_coefficient
from ..geometry.triangulation import Triangulation
from .placement import placed
from .places import region_mask

MAX_QUESTIONS = 100
Within = Selection | Box | Round | Polygon | None


class Integral:
    """Of the source times a function, or with `of="state"` of the state times it.

    `within` is a region, or for the source also a Box, a Round or a Polygon.
    """

    def __init__(self, function: Any = 1, *, within: Within = None, of: str = "source") -> None:
        if of not in ("source", "state"):
            raise InputError(f'an integral is of the "source" or of the "state", not of {of!r}')
        self.function = as_coefficient(function, "the question's function")
        self.shape = within if isinstance(within, Box | Round | Polygon) else None
        self.region: Any = within if self.shape is None else None
        self.of_state = of == "state"
        if self.of_state and self.shape is not None:
            raise InputError("an integral of the state takes a region, and no shape")

    def check(self, domain: Domain) -> None:
        if self.region is not None:
            region_mask(Triangulation(domain), self.region)
        if self.shape is not None and (dim := self.shape.bounds.shape[1]) != domain.dim:
            raise InputError(f"its shape is {dim}D, but the domain is {domain.dim}D")


class Mean(Integral):
    """Of a function under a nonnegative source; that of x is the centre of mass."""

    def __init__(self, function: Any, *, within: Within = None) -> None:
        super().__init__(function, within=within)


class StateAt:
    """The state at a point, or its sum over several points with these `weights`."""

    def __init__(self, point: ArrayLike, weights: ArrayLike = 1.0) -> None:
        try:
            self.points = np.atleast_2d(np.array(point, dtype=float))
            self.weights = np.broadcast_to(np.array(weights, dtype=float), len(self.points))
        except (TypeError, ValueError):
            raise InputError(
                "a state needs a point, or rows of points with a weight each"
            ) from None
        if self.points.ndim != 2 or not np.isfinite([*self.points.flat, *self.weights]).all():
            raise InputError("a state needs finite coordinates and weights")

    def check(self, domain: Domain) -> None:
        self.positions(domain)

    def positions(self, domain: Domain) -> np.ndarray:
        """In the mesh's coordinates."""
        if (dim := self.points.shape[1]) != domain.dim:
            raise InputError(f"its point has {dim} coordinate(s), but the domain is {domain.dim}D")
        return placed(domain.to_mesh(self.points), Triangulation(domain), lambda _: "its point")


Question = Integral | StateAt


def checked(questions: Mapping[str, Question], domain: Domain) -> dict[str, Question]:
    if not isinstance(questions, Mapping) or len(questions) > MAX_QUESTIONS:
        raise InputError(f"questions must map at most {MAX_QUESTIONS} names to questions")
    for name, question in questions.items():
        if not isinstance(question, Question):
            raise InputError(f"the question {name!r} must be an Integral, a Mean or a StateAt")
        try:
            question.check(domain)
        except InputError as error:
            raise InputError(f"the question {name!r}: {error}") from None
    return {str(name): question for name, question in questions.items()}
