"""What a problem on a plane without bounds must obey."""

from collections.abc import Sized

from ..errors import InputError
from .data import Data
from .models import Diffusion, Model
from .survey import ABSENT, Survey
from .time import Time
from .unknown import PositiveField, Sought


def require_bounded_in_plane(
    sought: Sought, model: Diffusion | Model, data: Data, time: Time | None, parameters: Sized
) -> None:
    """Refuse a problem whose answer would depend on where the far boundary lies."""
    if model.boundary or not isinstance(model, Diffusion):
        raise InputError("a plane has no boundary; leave the conditions out, or give a shape")
    leaks = not model.reaction.default.vanishes(2)
    is_forced = not all(part.vanishes(2) for part in model.forcing.parts)
    if time is not None and model.stores:
        if is_forced and not leaks and model.initial is None:
            raise InputError("on a plane a forcing has no steady state; give model.initial")
        return  # the estimate of the error checks that the readings do not feel the rim
    if not (len(parameters) or isinstance(sought, PositiveField)):
        raise InputError("a steady source needs a bounded domain; give a shape, not a plane")
    are_paired = isinstance(data, Survey) and (data.rows[:, [1, 3]] != ABSENT).any(axis=1).all()
    if not (leaks or (are_paired and not is_forced)):
        raise InputError(
            "on a plane the state never becomes steady, unless there is a reaction or each row of "
            "a survey has b or n; give [time], or a shape with a boundary"
        )
