"""A Gaussian prior in the place of a penalty, and what it needs of the rest of a problem."""

from copy import copy
from dataclasses import dataclass
from typing import Any, Self

from ..errors import InputError
from .data import Data
from .penalties import SmoothPenalty
from .settings import Settings, require_positive


@dataclass(kw_only=True, eq=False)
class Gaussian(SmoothPenalty):
    """A Matérn prior of the smoothness ``2 - d/2``, with which a result gains a `Posterior`.

    It takes no ``alpha``. Its `deviation` and its `length`, and the data's noise level, each
    maximise the evidence if they are not given.

    Parameters
    ----------
    region, boundary, nonnegative, prior, bounds
        Where the source may lie and what is known of it; see `DensityPenalty`. The `prior` is the
        mean. A sign and bounds hold for the source that is found, but the posterior ignores them.
    deviation
        The standard deviation at each point; for a coefficient, that of its natural logarithm.
    length
        The distance at which the correlation has fallen to about 0.14; for a history, a time. A
        list gives one for each axis, or else a horizontal and a vertical one.

    Examples
    --------
    >>> recharge = fdi.Gaussian(deviation=20, length=0.4)
    """

    name = "gaussian"
    deviation: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.deviation is not None:
            require_positive("deviation", self.deviation)

    def with_length(self, length: float) -> Self:
        other = copy(self)
        other.length = length
        return other

    def require_suits(self, model: Any, data: Data, settings: Settings) -> None:
        """Refuse a model, data or settings with which there is no posterior."""
        for key in (x for x in ("alpha", "rule", "tau") if getattr(settings, x) is not None):
            raise InputError(
                f"a Gaussian prior takes no {key}, since its deviation and the noise set its "
                f"weight; leave {key} out"
            )
        if model.error:
            raise InputError("a Gaussian prior takes the equation as exact; leave model.error out")
        if not data.independent or not (data.count or data.sigma or settings.noise):
            raise InputError(
                "a posterior needs to know how many errors the data have; give them as sensors, "
                "an image or a survey, or as a grid with its sigma"
            )


def require_prior_alone(prior: Any, parameters: tuple[Any, ...]) -> None:
    """Refuse a problem without data that leaves anything to them."""
    if parameters or prior.deviation is None or prior.length is None:
        raise InputError(
            "without data, a design needs the prior's deviation and length, and no parameters"
        )
