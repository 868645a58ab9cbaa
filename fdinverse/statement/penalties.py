"""The penalties as the user states them. The package `penalties` has their mathematics."""

from copy import copy
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np

from adaptivity.mesh.domain import Selection

from ..errors import InputError
from ..functions.coefficients import Coefficient
from ..functions.conversion import as_coefficient
from .models import ByRegion
from .places import Place
from .settings import SENSITIVITY, require_positive


class Constraints:
    """What is known of the unknown beforehand: its place, its sign, a prior and bounds.

    Subclasses are dataclasses, which declare those of these attributes that a user may set.
    """

    name: str  # in case files and results
    region: Selection | None = None
    boundary: Selection | None = None
    nonnegative: bool = False
    prior: Any = None
    bounds: Any = None
    weight: Any = 1

    def __post_init__(self) -> None:
        self.place = Place(self.region, self.boundary)
        self.prior = None if self.prior is None else ByRegion.of(self.prior, "the prior", 0)
        self.bounds = None if self.bounds is None else _bounds(self.bounds)
        self.is_weighted = not (isinstance(self.weight, Real) and self.weight == 1)
        self.weight = as_weight(self.weight)

    def without_prior(self) -> Self:
        other = copy(self)
        other.prior = None
        return other


@dataclass(kw_only=True, eq=False)
class Penalty(Constraints):
    """The term R(u) that the cost adds to half the squared misfit."""

    region: Selection | None = None
    boundary: Selection | None = None
    nonnegative: bool = False


@dataclass(kw_only=True, eq=False)
class DensityPenalty(Penalty):
    """A penalty on a source that is a function, and may therefore have a prior and bounds.

    Parameters
    ----------
    region, boundary
        Where the source may lie: in these regions, or as a flux on these parts of the boundary.
        By default it may lie anywhere in the domain.
    nonnegative
        Whether the source must be 0 or positive.
    prior
        The source that is expected. The penalty measures the difference from it.
    bounds
        ``(lower, upper)``, either of which may be infinite. Like the prior, each is a function,
        or a mapping from regions to functions.
    """

    prior: Any = None
    bounds: Any = None


@dataclass(kw_only=True, eq=False)
class L2(DensityPenalty):
    """The penalty ``alpha/2 ∫ (weight u)²``, for sources that are spread out.

    Parameters
    ----------
    region, boundary, nonnegative, prior, bounds
        Where the source may lie and what is known of it; see `DensityPenalty`.
    weight
        A positive function, or ``"sensitivity"``, with which a source costs less where the data
        see it less.

    Examples
    --------
    >>> recharge = fdi.L2(bounds=(0, 0.01), prior=0.002)
    """

    name = "l2"
    weight: Any = 1


class Ball(DensityPenalty):
    """The constraint ``|u| <= 1/alpha``, for sources whose strength is known.

    Parameters
    ----------
    region, boundary, nonnegative, prior, bounds
        Where the source may lie and what is known of it; see `DensityPenalty`.

    Examples
    --------
    >>> heater = fdi.Ball(nonnegative=True)
    """

    name = "ball"


class TV(DensityPenalty):
    """The penalty ``alpha ∫ |grad u|``, the total variation, for sources with sharp edges.

    Parameters
    ----------
    region, boundary, nonnegative, prior, bounds
        Where the source may lie and what is known of it; see `DensityPenalty`. The jump at the
        rim of that place costs nothing.

    Examples
    --------
    >>> blocks = fdi.TV(nonnegative=True)
    """

    name = "tv"


@dataclass(kw_only=True, eq=False)
class SmoothPenalty(DensityPenalty):
    """A penalty whose unknown is continuous, and smooth over some `length`."""

    length: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        is_list = isinstance(self.length, list | tuple | np.ndarray)
        for length in self.length if is_list else [self.length] * (self.length is not None):
            require_positive("length", length)
        if is_list and self.boundary is not None:
            raise InputError("on a boundary, length is one number")

    def lengths(self, dim: int, default: float) -> np.ndarray:
        """Return the length along each axis."""
        given = np.atleast_1d(default if self.length is None else self.length).astype(float)
        if not 0 < len(given) <= dim:
            raise InputError(f"length has {len(given)} entries, but the domain is {dim}D")
        return np.pad(given, (dim - len(given), 0), "edge")


class H1(SmoothPenalty):
    """The penalty ``alpha/2 ∫ u² + length² |grad u|²``, for smooth sources.

    Parameters
    ----------
    region, boundary, nonnegative, prior, bounds
        Where the source may lie and what is known of it; see `DensityPenalty`.
    length
        The distance over which the source is smooth; by default a tenth of the domain's diameter,
        and for point electrodes three times it. A list gives one for each axis, or else a
        horizontal and a vertical one.

    Examples
    --------
    >>> smooth = fdi.H1(length=0.2)
    """

    name = "h1"


@dataclass(kw_only=True, eq=False)
class Measure(Penalty):
    """The penalty ``alpha ∫ weight d|u|``, for point and line sources.

    The optimum is computed as Diracs at the vertices, and then refitted as a few free points.

    Parameters
    ----------
    region, boundary, nonnegative
        Where the source may lie, and whether it must be nonnegative; see `DensityPenalty`.
    weight
        A positive function, or ``"sensitivity"``. That is the default if no data lie in the
        source's region and no ``alpha`` is given.
    merge_radius
        Diracs of one sign that lie this close together are reported as one source. The default is
        2% of the domain's diameter.

    Examples
    --------
    >>> leaks = fdi.Measure(region="landfill", nonnegative=True)
    """

    name = "measure"
    weight: Any = 1
    merge_radius: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.merge_radius:
            require_positive("merge_radius", self.merge_radius)


def as_weight(given: Any) -> Coefficient | str:
    """Return a weight as a positive function, or else as the word "sensitivity"."""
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
    lower = ByRegion.of(-np.inf if given[0] is None else given[0], "the lower bound", -np.inf)
    upper = ByRegion.of(np.inf if given[1] is None else given[1], "the upper bound", np.inf)
    return lower, upper
