"""What fdinverse raises and warns of."""

import warnings


class InputError(ValueError):
    """The problem, a setting or a file is not usable. The message names the cause.

    Examples
    --------
    >>> try:
    ...     fdi.Settings(alpha=-1)
    ... except fdi.InputError as error:
    ...     print(error)
    alpha must be a positive number, not -1
    """


class SolverError(RuntimeError):
    """An optimiser or a linear solver failed before there was any result.

    Examples
    --------
    >>> try:
    ...     result = fdi.solve(problem, alpha=1e-3)
    ... except fdi.SolverError as error:
    ...     print("no result:", error)
    """


class NotConverged(SolverError):
    """An iteration did not converge. An easier problem may still be solved."""


class RankFailure(SolverError):
    """A failure on one rank, of which the other ranks may not know."""


class InputWarning(UserWarning):
    """The input is usable, but perhaps not what was meant, or rounding stopped an optimiser early.

    Examples
    --------
    >>> import warnings
    >>> with warnings.catch_warnings(action="error", category=fdi.InputWarning):
    ...     strict = fdi.Problem(mesh, data=heads, penalty=fdi.L2())
    """


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
