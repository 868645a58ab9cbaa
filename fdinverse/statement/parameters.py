"""Named numbers in the model, which are fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..errors import InputError
from ..functions.expression import STATE, TIME
from ..functions.variables import Symbol
from .models import Diffusion, Model
from .penalties import H1, Constraints
from .unknown import PositiveField, Sought, Unknown

MOST_PARAMETERS = 30


class Parameter(Symbol):
    """A number to be fitted. It is a symbol for UFL, and may stand in any function of the model.

    Parameters
    ----------
    name
        How results call it.
    start
        The first guess. The parameter keeps its sign, unless it is 0 or `bounds` say otherwise.
    bounds
        ``(lower, upper)``, either of which may be infinite.

    Examples
    --------
    >>> rain = fdi.Parameter("rain", 1.0)
    >>> wells = fdi.Sensors([(0.3, 0.4), (0.7, 0.5)], [0.28, 0.31], sigma=0.01)
    >>> site = fdi.Problem(mesh, model=fdi.Diffusion(forcing=rain), data=wells, parameters=[rain])
    >>> round(fdi.solve(site).parameters["rain"].value, 1)
    4.7
    """

    start: float
    lower: float
    upper: float

    def __init__(self, name: str, start: float, *, bounds: Sequence[float] | None = None) -> None:
        if not isinstance(name, str) or name in ("", TIME, STATE):
            raise InputError(
                f"a parameter needs a name other than {TIME!r} and {STATE!r}, not {name!r}"
            )
        if not isinstance(start, Real) or not np.isfinite(float(start)):
            raise InputError(f"the parameter {name} needs a finite start, not {start!r}")
        super().__init__(name, start)
        self.start = start = float(start)
        sign = (0.0 if start > 0 else -np.inf), (0.0 if start < 0 else np.inf)
        try:
            self.lower, self.upper = map(float, sign if bounds is None else bounds)
        except (TypeError, ValueError):
            raise InputError(f"the bounds of {name} must be [lower, upper]") from None
        if not (self.lower <= start <= self.upper and self.lower < self.upper):
            raise InputError(
                f"the start {start:g} of {name} must lie within its bounds, the lower one first, "
                f"but they are {self.lower:g} and {self.upper:g}"
            )

    @property
    def keeps_sign(self) -> bool:
        return self.start != 0 and not self.lower < 0 < self.upper

    def allows(self, value: float) -> bool:
        return self.lower <= value <= self.upper and (value != 0 or not self.keeps_sign)


@dataclass(eq=False)
class ParametersAlone(Constraints, Sought):
    """What stands for the penalty and the unknown if the parameters are all that is fitted."""

    name, has_alpha = "parameters", False

    def frozen(self, penalty: Any) -> tuple[Any, PositiveField]:
        """Return a coefficient's problem, which solves any experiment, to be held at its prior."""
        return H1(), Unknown("diffusion")


def checked_parameters(parameters: tuple[Any, ...], model: Any) -> tuple[Any, ...]:
    """Return the parameters, having checked that they are just those which the model holds."""
    if not all(isinstance(x, Parameter) for x in parameters) or parameters[MOST_PARAMETERS:]:
        raise InputError(f"parameters must be a list of at most {MOST_PARAMETERS} Parameters")
    if isinstance(model, Model):
        if parameters:
            raise InputError("parameters need a Diffusion or a PDE as the model")
        return parameters
    names = [x.name for x in parameters]
    functions = model.functions if isinstance(model, Diffusion) else [model]
    for function in functions:
        for name in sorted(function.variables - {TIME, STATE, *names}):
            raise InputError(f"{function.name} holds the parameter {name}; list it in `parameters`")
    for name in names:
        if names.count(name) > 1:
            raise InputError(f"two parameters have the name {name}")
        if not any(name in function.variables for function in functions):
            raise InputError(f"the parameter {name} stands nowhere in the model or the boundary")
    return parameters
