"""The parameters of the penalty R. The folder `penalties` has its mathematics."""

from typing import Any, ClassVar

from adaptivity.mesh.domain import Selection

from ..errors import InputError
from ..functions.coefficients import Coefficient
from ..functions.conversion import as_coefficient
from .places import Place
from .settings import SENSITIVITY, require_positive


class Penalty:
    name: ClassVar[str]  # in case files and results

    def __init__(
        self,
        *,
        region: Selection | None = None,
        boundary: Selection | None = None,
        nonnegative: bool = False,
        weight: Any = 1,
    ) -> None:
        self.place, self.nonnegative = Place(region, boundary), nonnegative
        if not isinstance(weight, str):
            weight = as_coefficient(weight, "the weight", "positive")
        elif weight != SENSITIVITY:
            raise InputError(f"weight must be a function or {SENSITIVITY!r}, not {weight!r}")
        self.weight: Coefficient | str = weight


class L2(Penalty):
    """alpha/2 |weight u|², for smooth sources. They are linear on each cell."""

    name = "l2"


class Ball(Penalty):
    """|u| <= 1/alpha, for sources of known strength. They are constant on each cell."""

    name = "ball"

    def __init__(
        self,
        *,
        region: Selection | None = None,
        boundary: Selection | None = None,
        nonnegative: bool = False,
    ) -> None:
        super().__init__(region=region, boundary=boundary, nonnegative=nonnegative)


class Measure(Penalty):
    """alpha ∫ weight d|u|, for point and line sources. They are Diracs at the vertices.

    Diracs of one sign within `merge_radius` of one another are reported as one source; by
    default that is 2% of the domain's diameter.
    """

    name = "measure"

    def __init__(
        self,
        *,
        region: Selection | None = None,
        boundary: Selection | None = None,
        nonnegative: bool = False,
        weight: Any = 1,
        merge_radius: float | None = None,
    ) -> None:
        super().__init__(region=region, boundary=boundary, nonnegative=nonnegative, weight=weight)
        if merge_radius:
            require_positive("merge_radius", merge_radius)
        self.merge_radius = merge_radius
