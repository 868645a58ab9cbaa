"""What fdinverse raises and warns of."""

import warnings


class InputError(ValueError):
    """The problem, a setting or a file is not usable. The message names the cause."""


class SolverError(RuntimeError):
    """An optimiser or a linear solver failed."""


class NotConverged(SolverError):
    """The arithmetic failed, not the machine: an easier problem may still be solved."""


class RankFailure(SolverError):
    """The other ranks may not know of it."""


class InputWarning(UserWarning):
    """The input is usable, but perhaps not what was meant."""


def warn(message: str) -> None:
    warnings.warn(message, InputWarning, stacklevel=3)
