"""What this package raises and warns of."""

import warnings
from collections.abc import Iterable


class DomainError(ValueError):
    """A shape, a mesh file or the name of a part is not usable."""


class DomainWarning(UserWarning):
    """The domain is usable, but perhaps not what was meant."""


def warn(message: str) -> None:
    warnings.warn(message, DomainWarning, stacklevel=3)


def format_point(point: Iterable[float]) -> str:
    return "(" + ", ".join(f"{x:.8g}" for x in point) + ")"
