"""A coefficient of the model as the unknown, in place of a source."""

from typing import Any

from ..errors import InputError
from .models import ByRegion, Diffusion, Model
from .penalties import H1, L2, TV, Penalty, as_weight
from .settings import require_positive

NAMES = "diffusion", "reaction"
ONLY_SOURCES = "questions are about a source, and do not apply to a coefficient"


class Unknown:
    """Its value in the model is the prior, and the penalty measures u = log(coefficient / prior).

    The penalty's bounds are those of the coefficient itself. `weight`, or the product of a list
    of them, multiplies u in an L2 penalty, and its gradient in TV. With `sharpen`, TV charges less
    where |u| is beyond that size.
    """

    def __init__(self, name: str, *, weight: Any = None, sharpen: float | None = None) -> None:
        if name not in NAMES:
            raise InputError(f'the unknown coefficient is "diffusion" or "reaction", not {name!r}')
        if sharpen is not None:
            require_positive("sharpen", sharpen)
        self.name, self.sharpen = name, sharpen
        factors = weight if isinstance(weight, list | tuple) else [] if weight is None else [weight]
        self.weights = [as_weight(factor) for factor in factors]

    def prior(self, model: Diffusion | Model) -> ByRegion:
        """Of a tensor, the first entry."""
        assert isinstance(model, Diffusion)
        return getattr(model, self.name)

    def check(self, model: Diffusion | Model, penalty: Penalty) -> None:
        if not isinstance(model, Diffusion):
            raise InputError("an unknown coefficient needs a Diffusion model, not your own form")
        if not isinstance(penalty, H1 | L2 | TV):
            raise InputError(f"a coefficient's penalty is h1, l2 or tv, not {penalty.name}")
        if penalty.prior is not None:
            raise InputError(f"the prior is the model's {self.name}; give the penalty none")
        if penalty.place.boundary is not None:
            raise InputError("a coefficient lives in a region, not on a boundary")
        if penalty.nonnegative:
            raise InputError("a coefficient is always positive; leave nonnegative out")
        if penalty.is_weighted:
            raise InputError("give a coefficient's weight to its Unknown, not to the penalty")
        if self.weights and isinstance(penalty, H1):
            raise InputError("weight applies to the l2 and tv penalties alone")
        if self.sharpen is not None and not isinstance(penalty, TV):
            raise InputError("sharpen applies to the tv penalty alone")
        if self.name == "diffusion" and model.tensor and penalty.bounds is not None:
            raise InputError("bounds need a diffusion that is a number, not a tensor")
