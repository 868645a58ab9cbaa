"""How a problem is to be solved."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from numbers import Integral, Real
from typing import Any

from ..errors import InputError

FACTORISED_IN_3D = 40_000  # vertices, whose quadratics are factorised within a minute or so
DEFAULT_TOLERANCE, DEFAULT_CONFIDENCE = 0.01, 0.95
MAX_PIXELS = 20_000_000  # of an image that is read or written
MAX_SAMPLES = 200
INTERIOR_POINT, SENSITIVITY, AUTO = "interior-point", "sensitivity", "auto"
CHI_SQUARED, DISCREPANCY, CROSS_VALIDATION = "chi-squared", "discrepancy", "cross-validation"
DETECTION = "detection"
DEFAULT_TAU = 1.2, 1.5
NO_WAY_TO_ALPHA = 'give {0}.alpha, or data.noise or data.sigma, or set {0}.rule = "l-curve"'
CHOICES = {
    "rule": (CHI_SQUARED, DISCREPANCY, "l-curve", CROSS_VALIDATION, DETECTION),
    "refinement": ("adaptive", "uniform"),
    "refiner": ("netgen", "bisection"),
    "estimator": ("certified", "enriched", "residual"),
    "prove": ("last-step", "every-step"),
    "optimiser": (INTERIOR_POINT, "lmvm", "nls", "ntr", "blmvm", "bqnls", "bnls", "bntr", "bncg"),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How a problem is solved. These are the keywords of `solve`, and two of `save`.

    Parameters
    ----------
    alpha
        The penalty's factor; by default `rule` chooses it.
    noise
        The norm of the data's errors; by default the one that their ``sigma`` implies.
    rule
        ``"chi-squared"``, the default with a ``sigma``; ``"discrepancy"``, the default with a
        `noise` or `tau`; ``"cross-validation"``, the default for other readings; ``"l-curve"``;
        or ``"detection"``, with which `TV` draws no inclusion in a coefficient from noise alone.
    tau
        The discrepancy principle accepts ``tau[0] noise <= misfit <= tau[1] noise``. The default
        is ``(1.2, 1.5)``.
    tolerance
        The relative width of the certificate at which the run ends; by default 0.01.
    max_vertices, max_seconds
        Limits, at which the run ends with its best result.
    refinement
        ``"adaptive"`` or ``"uniform"``.
    refiner
        ``"netgen"``, the default wherever netgen made the mesh, or ``"bisection"``.
    estimator
        ``"certified"``; ``"enriched"``, which proves nothing; or the paper's ``"residual"``.
    prove
        ``"last-step"`` or ``"every-step"``.
    optimiser
        ``"interior-point"``, or a method of TAO such as ``"bntr"``.
    degree
        The degree of the state: 1, 2, 3 or ``"auto"``.
    confidence
        The probability with which all answers hold; by default 0.95.
    refit
        Whether a measure's Diracs are fitted again as a few free points.
    pixels, classes
        ``(columns, rows)`` of the images that `save` writes, and whether it writes the classes.
    samples
        How many draws from a `Gaussian` prior's posterior the result holds; at most 200.

    Examples
    --------
    >>> careful = fdi.Settings(tolerance=1e-3, max_seconds=600)
    >>> problem = fdi.Problem(mesh, data=heads, penalty=fdi.L2(), settings=careful)
    """

    alpha: float | None = None
    noise: float | None = None
    rule: str | None = None
    tau: tuple[float, float] | None = None
    tolerance: float | None = None
    max_vertices: int | None = None
    max_seconds: float | None = None
    refinement: str = "adaptive"
    refiner: str | None = None
    estimator: str = "certified"
    prove: str = "last-step"
    optimiser: str = INTERIOR_POINT
    pixels: tuple[int, int] | None = None
    degree: int | str = AUTO
    confidence: float | None = None
    refit: bool = True
    classes: bool = False
    samples: int = 0

    def __post_init__(self) -> None:
        for name in ("alpha", "noise", "tolerance", "max_vertices", "max_seconds", "confidence"):
            if (value := getattr(self, name)) is not None:
                require_positive(name, value)
                if name != "max_vertices":  # JSON cannot hold numpy's numbers
                    object.__setattr__(self, name, float(value))
        if self.max_vertices is not None:
            if self.max_vertices != int(self.max_vertices):
                raise InputError(f"max_vertices must be a whole number, not {self.max_vertices}")
            object.__setattr__(self, "max_vertices", int(self.max_vertices))
        if self.tolerance is not None and self.tolerance >= 1:
            raise InputError(f"tolerance is relative and must be below 1, not {self.tolerance}")
        if self.confidence is not None and self.confidence >= 1:
            raise InputError(f"confidence is a probability, such as 0.95, not {self.confidence:g}")
        if len(self.band) != 2 or not 1 < self.band[0] < self.band[1] < math.inf:
            raise InputError(f"tau must be [low, high] with 1 < low < high, not {list(self.band)}")
        for name in (x for x in ("refit", "classes") if getattr(self, x) not in (True, False)):
            raise InputError(f"{name} must be true or false, not {getattr(self, name)!r}")
        if isinstance(self.samples, bool) or self.samples not in range(MAX_SAMPLES + 1):
            raise InputError(
                f"samples must be a whole number from 0 to {MAX_SAMPLES}, not {self.samples!r}"
            )
        object.__setattr__(self, "samples", int(self.samples))
        if self.pixels is not None:
            require_pixels(self.pixels)
        if isinstance(self.degree, bool) or self.degree not in (AUTO, 1, 2, 3):
            raise InputError(f'degree must be 1, 2, 3 or "{AUTO}", not {self.degree!r}')
        if isinstance(self.degree, Real):
            object.__setattr__(self, "degree", int(self.degree))
        for name, choices in CHOICES.items():
            if (value := getattr(self, name)) not in (*choices, getattr(Settings, name)):
                raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")

    @property
    def band(self) -> tuple[float, float]:
        """The multiples of the noise level between which the discrepancy principle ends."""
        return DEFAULT_TAU if self.tau is None else self.tau

    @property
    def aims_at_noise(self) -> bool:
        """Whether alpha follows from the noise level, if that is known."""
        return self.alpha is None and self.rule in (None, CHI_SQUARED, DISCREPANCY)

    def updated(self, given: Mapping[str, Any]) -> "Settings":
        """Return these settings with the given values that are not None.

        A new way to choose alpha sets the old alpha aside.
        """
        for name in given.keys() - vars(self).keys():
            raise TypeError(f"there is no setting {name!r}")
        changes = {name: value for name, value in given.items() if value is not None}
        if "noise" in changes:
            changes.setdefault("rule", None)
        if "rule" in changes:
            changes.setdefault("alpha", None)
        return replace(self, **changes)

    def vertex_limit(self, dim: int) -> int:
        return self.max_vertices or (100_000 if dim == 3 else 500_000)

    def require_refinable(self, vertices: int, dim: int) -> None:
        """Refuse a first mesh that is too large already, or that the refiner cannot take."""
        if self.refiner == "netgen" and dim == 1:
            raise InputError("netgen cannot refine a 1D mesh; leave the refiner out")
        if vertices > (limit := self.vertex_limit(dim)):
            raise InputError(
                f"the first mesh has {vertices:,} vertices, more than "
                f"max_vertices = {limit:,}; raise that, or start from a coarser mesh"
            )


def require_positive(name: str, value: Any) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{name} must be a positive number, not {value!r}")


def require_pixels(pixels: Any) -> None:
    counts = list(pixels) if hasattr(pixels, "__len__") else [pixels]
    whole = len(counts) == 2 and all(isinstance(x, Integral) and int(x) > 0 for x in counts)
    if not whole or math.prod(map(int, counts)) > MAX_PIXELS:
        raise InputError(
            f"pixels must be [columns, rows], with at most {MAX_PIXELS:,} in all, not {counts}"
        )
