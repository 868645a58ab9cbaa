"""The parameters of the penalty R. The folder `penalties` has its mathematics."""

from copy import copy
from numbers import Integral, Real
from typing import Any, ClassVar

import numpy as np

from adaptivity.mesh.domain import Selection

from ..errors import InputError
from ..functions.coefficients import Coefficient
from ..functions.conversion import as_coefficient
from .models import ByRegion
from .places import Place
from .settings import SENSITIVITY, require_positive

MOST_DIPOLES = 8
NO_QUESTIONS = "questions do not apply to dipoles, which get standard deviations instead"


class Penalty:
    """It measures the source less its `prior`. `bounds` are (lower, upper), and may be infinite.

    Each of the three is a coefficient, or a mapping from regions to coefficients.
    """

    name: ClassVar[str]  # in case files and results

    def __init__(
        self,
        *,
        region: Selection | None = None,
        boundary: Selection | None = None,
        nonnegative: bool = False,
        weight: Any = 1,
        prior: Any = None,
        bounds: Any = None,
    ) -> None:
        self.place, self.nonnegative = Place(region, boundary), nonnegative
        self.prior = None if prior is None else ByRegion.of(prior, "the prior", 0)
        self.bounds = None if bounds is None else _bounds(bounds)
        self.weight = as_weight(weight)
        self.is_weighted = not (isinstance(weight, Real) and weight == 1)

    def without_prior(self) -> "Penalty":
        other = copy(self)
        other.prior = None
        return other


def as_weight(given: Any) -> Coefficient | str:
    if not isinstance(given, str):
        return as_coefficient(given, "the weight", "positive")
    if given != SENSITIVITY:
        raise InputError(f"weight must be a function or {SENSITIVITY!r}, not {given!r}")
    return given


def _bounds(given: Any) -> tuple[ByRegion, ByRegion]:
    if not isinstance(given, list | tuple | np.ndarray) or len(given) != 2:
        raise InputError(f"bounds must be [lower, upper], not {given!r}")
    if any(isinstance(x, Real) and np.isnan(float(x)) for x in given):
        raise InputError("a bound is not a number; write inf where there is none")
    low, high = (s * np.inf if x is None else x for s, x in zip((-1, 1), given, strict=True))
    return ByRegion.of(low, "the lower bound", -np.inf), ByRegion.of(
        high, "the upper bound", np.inf
    )


class L2(Penalty):
    """alpha/2 |weight u|², for smooth sources. They are linear on each cell."""

    name = "l2"


class Unweighted(Penalty):
    def __init__(
        self,
        *,
        region: Selection | None = None,
        boundary: Selection | None = None,
        nonnegative: bool = False,
        prior: Any = None,
        bounds: Any = None,
    ) -> None:
        super().__init__(
            region=region, boundary=boundary, nonnegative=nonnegative, prior=prior, bounds=bounds
        )


class Ball(Unweighted):
    """|u| <= 1/alpha, for sources of known strength. They are constant on each cell."""

    name = "ball"


class TV(Unweighted):
    """alpha times the total variation within the source's place, for sources with sharp edges."""

    name = "tv"


class H1(Unweighted):
    """alpha/2 (|u|² + length² |grad u|²), for sources that are smooth over that length.

    By default it is a tenth of the domain's diameter.
    """

    name = "h1"

    def __init__(
        self,
        *,
        length: float | None = None,
        region: Selection | None = None,
        boundary: Selection | None = None,
        nonnegative: bool = False,
        prior: Any = None,
        bounds: Any = None,
    ) -> None:
        super().__init__(
            region=region, boundary=boundary, nonnegative=nonnegative, prior=prior, bounds=bounds
        )
        if length is not None:
            require_positive("length", length)
        self.length = length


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


class Dipoles(Penalty):
    """Point dipoles: a moment p at x is the load v ↦ p · grad v(x). There is no alpha.

    Without a `count`, they are as few as explain the data.
    """

    name = "dipoles"

    def __init__(self, *, region: Selection | None = None, count: int | None = None) -> None:
        super().__init__(region=region)
        whole = isinstance(count, Integral) and not isinstance(count, bool)
        if count is not None and not (whole and 1 <= count <= MOST_DIPOLES):
            raise InputError(
                f"count must be a whole number from 1 to {MOST_DIPOLES}, not {count!r}"
            )
        self.count = count and int(count)
