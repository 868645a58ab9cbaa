"""What this package raises and warns of."""

import warnings
from collections.abc import Iterable


class DomainError(ValueError):
    """A shape, a mesh file or the name of a part is not usable. The message names the cause.

    Examples
    --------
    >>> try:
    ...     adaptivity.Round((0, 0), radius=-1)
    ... except adaptivity.DomainError as error:
    ...     print("refused")
    refused
    """


class DomainWarning(UserWarning):
    """The domain is usable, but perhaps not what was meant.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=adaptivity.DomainWarning):
    ...     strict = adaptivity.Domain.from_mesh(mesh)
    """


def warn(message: str) -> None:
    warnings.warn(message, DomainWarning, stacklevel=3)


def format_point(point: Iterable[float]) -> str:
    return "(" + ", ".join(f"{x:.8g}" for x in point) + ")"
