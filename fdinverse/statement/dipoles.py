"""A few point dipoles as the unknown."""

from dataclasses import dataclass
from functools import partial
from numbers import Integral
from typing import Any

from adaptivity import Domain
from adaptivity.mesh.domain import Selection

from ..errors import InputError
from .data import Data
from .electrodes import on_scalp
from .models import Diffusion, Model, Neumann
from .penalties import Constraints
from .sensors import Sensors
from .unknown import Source

MOST_DIPOLES = 8


@dataclass(kw_only=True, eq=False)
class Dipoles(Constraints, Source):
    """A few point dipoles, fitted freely in position and moment.

    A dipole with the moment ``p`` at ``x`` is the load ``v -> p . grad v(x)``. Pass this object
    as a problem's ``penalty``. Nothing is penalised, so there is no ``alpha``. Sensors that lie
    just off an insulated boundary count as electrodes, and are moved onto it.

    Parameters
    ----------
    region
        The regions in which the dipoles may lie; by default the whole domain.
    count
        How many to fit, from 1 to 8; by default as few as explain the data.

    Examples
    --------
    >>> pair = fdi.Dipoles(region="brain", count=2)
    """

    name, has_alpha = "dipoles", False
    why_no_questions = "questions do not apply to dipoles, which get standard deviations instead"

    region: Selection | None = None
    count: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        count = self.count
        is_whole = isinstance(count, Integral) and not isinstance(count, bool)
        if count is not None and not (is_whole and 1 <= count <= MOST_DIPOLES):
            raise InputError(
                f"count must be a whole number from 1 to {MOST_DIPOLES}, not {count!r}"
            )

    def check(self, model: Diffusion | Model, data: Data, penalty: Any) -> None:
        super().check(model, data, penalty)
        if not isinstance(model, Diffusion):
            return
        if model.stores or (model.capacity is not None and not isinstance(data, Sensors)):
            raise InputError("dipoles in time need sensors, and model.capacity = 0")
        if any(x.variables for x in model.functions):
            raise InputError("dipoles need a model without parameters, and constant in time")

    def placed(self, data: Data, domain: Domain, model: Diffusion | Model) -> tuple[Data, Domain]:
        if domain.in_layers and isinstance(model, Diffusion):
            domain = domain.in_layers(domain)
        if not isinstance(data, Sensors) or domain.dim == 1:
            return data.placed(domain, model)
        insulated = bool(model.boundary) and all(isinstance(x, Neumann) for x in model.boundary)
        return data.within(domain, partial(on_scalp, insulated=insulated)), domain
