"""Which problems are solved through their residual alone, and what those must obey.

They are the nonlinear ones and the user's own. Nothing but UFL's derivatives is known of them, so
they have no proofs.
"""

from copy import copy
from typing import Any

import numpy as np

from adaptivity import Domain

from ..errors import InputError
from ..functions.expression import TIME
from .data import Data
from .dipoles import Dipoles
from .field import Field
from .formulation import ALL_AT_ONCE
from .models import Diffusion, Model, Robin
from .own_model import OwnModel
from .parameters import ParametersAlone
from .penalties import Constraints, Measure
from .places import Place
from .sensors import Sensors
from .sources import SpaceTime
from .stations import POINT
from .survey import Survey
from .time import Time
from .unknown import PositiveField, Sought, Source
from .vector_field import VectorField


def is_general(model: Any, sought: Sought, domain: Domain) -> bool:
    """Return whether the solvers for a linear, scalar diffusion cannot take this problem."""
    if not isinstance(model, Diffusion):
        return not (isinstance(model, Model) and model.is_plain)
    if model.is_nonlinear:
        return True
    if model.error:
        factors = [part for x in model.coefficients for part in x.parts]
        factors += [x.coefficient for x in model.boundary if isinstance(x, Robin)]
        is_simple = model.velocity is None and all(x.degree == 0 for x in factors)
        return not (is_simple and isinstance(sought, Source) and domain.geometry is None)
    return model.formulation == ALL_AT_ONCE and isinstance(sought, PositiveField)


def require_suits_general(
    model: Any, sought: Sought, data: Data, penalty: Constraints, domain: Domain
) -> None:
    """Refuse what needs the responses of a linear equation to add up."""
    cure = "a linear Diffusion model in the reduced formulation, without an error"
    if isinstance(data, Survey):
        if isinstance(model, OwnModel):
            raise InputError("a survey needs a Diffusion model; give a PDE its readings as sensors")
        if data.before is not None or data.stations.widths.any() or data.stations.kind == POINT:
            raise InputError(f"a survey with electrodes or with a reference needs {cure}")
    if isinstance(sought, Dipoles):
        raise InputError(f"dipoles need {cure}")
    if isinstance(sought, SpaceTime) and isinstance(penalty, Measure):
        raise InputError(f"places with a history each need {cure}")
    if isinstance(sought, PositiveField) and (sought.weights or sought.sharpen):
        raise InputError(f"a coefficient's weight and sharpen need {cure}")
    if domain.core is not None:
        raise InputError(f"a domain without bounds needs {cure}; give it a shape")


def require_suits_error(
    sought: Sought, data: Data, time: Time | None, parameters: tuple[Any, ...], dim: int
) -> None:
    """Refuse a problem in which the equation's error has no meaning, or no norm."""
    if time is not None or parameters or isinstance(sought, Dipoles) or isinstance(data, Survey):
        raise InputError(
            "the model's error applies to a steady field, without parameters, dipoles or a survey"
        )
    if isinstance(data, Sensors) and not data.radius and dim > 1:
        raise InputError(
            "with the model's error, a spike in the state would fit a point sensor for free; give "
            "the sensors a radius to average over"
        )


def require_suits_own(model: OwnModel, sought: Sought, time: Time | None) -> None:
    """Refuse an equation whose control or whose time does not match the problem's."""
    pde, is_alone = model.first, isinstance(sought, ParametersAlone)
    if (pde.control is None) != is_alone:
        raise InputError("a PDE's control and the problem's penalty need each other")
    if time is None and (pde.rate or pde.initial is not None or TIME in model.variables):
        raise InputError("the PDE holds a rate, an initial state or the time; give time=Time()")
    if time is not None and pde.rate is None and TIME not in model.variables:
        raise InputError("in time, give the PDE the Function that stands for dy/dt as its rate")


def where_control_acts(penalty: Constraints, model: OwnModel) -> Constraints:
    """Return the penalty on the sides where the control acts, if it acts in no cell.

    A penalty in the cells would let it take any values on those sides for free.
    """
    if (sides := model.control_sides) is None or penalty.boundary is not None:
        return penalty
    if penalty.region is not None:
        raise InputError("the control acts on the boundary alone; give the penalty no region")
    penalty = copy(penalty)
    penalty.boundary, penalty.place = sides, Place(boundary=sides)
    return penalty


def components_of(model: Any) -> int:
    """Return the number of components of what the data observe."""
    return int(np.prod(model.first.observed.ufl_shape)) if isinstance(model, OwnModel) else 1


def matching(data: Data, model: Any) -> Data:
    """Return the data, having checked that they have as many components as what is observed."""
    count = components_of(model)
    if isinstance(data, Field) and data.entries:
        data = VectorField(data.entries) if len(data.entries) > 1 else data.entries[0]
    elif isinstance(data, Field) and data.is_callable and count > 1:
        data = VectorField.of_columns(data, count)
    if data.components != count:
        cure = "give the PDE the measured expression as observed"
        raise InputError(
            f"the data have {data.components} component(s), but what is observed has {count}; "
            + (cure if isinstance(model, OwnModel) else "a vector state needs a PDE as its model")
        )
    return data
