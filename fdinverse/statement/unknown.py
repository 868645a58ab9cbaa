"""What a problem seeks: a source, or a positive field such as a coefficient of the model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import ufl
from ufl.core.expr import Expr

from adaptivity import Domain

from ..errors import InputError
from .data import Data
from .models import ByRegion, Diffusion, Model
from .penalties import L2, TV, SmoothPenalty, as_weight
from .settings import require_positive
from .survey import Survey

ONLY_SOURCES = 'no range is proved for a coefficient, so its questions need penalty = "gaussian"'


class Sought:
    """What every kind of unknown tells the problem that it belongs to."""

    name: str  # how messages and results call it
    has_alpha = True  # whether a penalty holds it back
    why_no_questions: str | None = None  # set by the kinds to which questions do not apply

    def check(self, model: Diffusion | Model, data: Data, penalty: Any) -> None:
        """Raise an InputError if the rest of the problem does not suit this unknown."""

    def frozen(self, penalty: Any) -> tuple[Any, "PositiveField | None"]:
        """Return the penalty and the unknown coefficient of the problem at one instant."""
        return penalty, self if isinstance(self, PositiveField) else None

    def placed(self, data: Data, domain: Domain, model: Diffusion | Model) -> tuple[Data, Domain]:
        """Return the data, checked against the domain, and the domain with its first mesh."""
        return data.placed(domain, model)

    def require_questions_apply(self) -> None:
        if self.why_no_questions is not None:
            raise InputError(self.why_no_questions)


class Source(Sought):
    """The right-hand side of the equation. Its penalty says where it may lie."""

    name = "source"

    def check(self, model: Diffusion | Model, data: Data, penalty: Any) -> None:
        if isinstance(data, Survey):
            raise InputError("a survey finds a coefficient, not a source; name the unknown one")


class PositiveField(Sought, ABC):
    """A positive function ``q = prior * exp(u)`` that changes the model's coefficients.

    The penalty measures ``u``, and its bounds apply to ``q``. To add a kind of unknown, subclass
    this with a `name`, `prior` and `fields`. All derivatives then come from UFL.

    Parameters
    ----------
    weight
        A function, ``"sensitivity"``, or a list of these to be multiplied. It multiplies ``u``
        in an L2 penalty, and the gradient of ``u`` in a TV penalty.
    sharpen
        With a TV penalty, jumps cost less where ``u`` is further than this from its median.
    """

    why_no_questions = ONLY_SOURCES

    def __init__(self, *, weight: Any = None, sharpen: float | None = None) -> None:
        if sharpen is not None:
            require_positive("sharpen", sharpen)
        factors = weight if isinstance(weight, list | tuple) else [] if weight is None else [weight]
        self.weights = [as_weight(factor) for factor in factors]
        self.sharpen = sharpen

    @abstractmethod
    def prior(self, model: Diffusion) -> Any:
        """Return the value of ``q`` for which the model's coefficients are given."""

    @abstractmethod
    def fields(self, u: Expr) -> Mapping[str, Expr]:
        """Return the factors on the model's ``"diffusion"`` and ``"reaction"``, as UFL."""

    def prior_by_region(self, model: Diffusion | Model) -> ByRegion:
        assert isinstance(model, Diffusion)
        return ByRegion.of(self.prior(model), f"the prior {self.name}", 1, "positive")

    def check(self, model: Diffusion | Model, data: Data, penalty: Any) -> None:
        if not isinstance(model, Diffusion):
            raise InputError(
                "an unknown coefficient needs a Diffusion model; in a PDE, make it the control"
            )
        if not isinstance(penalty, SmoothPenalty | L2 | TV):
            raise InputError(
                f"a coefficient's penalty is h1, l2, tv or gaussian, not {penalty.name}"
            )
        if penalty.prior is not None:
            raise InputError(f"the prior is the model's {self.name}; give the penalty none")
        if penalty.boundary is not None:
            raise InputError("a coefficient lives in a region, not on a boundary")
        if penalty.nonnegative:
            raise InputError("a coefficient is always positive; leave nonnegative out")
        if penalty.is_weighted:
            raise InputError("give a coefficient's weight to its Unknown, not to the penalty")
        if self.weights and isinstance(penalty, SmoothPenalty):
            raise InputError("weight applies to the l2 and tv penalties alone")
        if self.sharpen is not None and not isinstance(penalty, TV):
            raise InputError("sharpen applies to the tv penalty alone")
        if self.name == "diffusion" and model.tensor and penalty.bounds is not None:
            raise InputError("bounds need a diffusion that is a number, not a tensor")


class Unknown(PositiveField):
    """The model's diffusion or reaction as the unknown, in place of a source.

    The value that the model gives is the prior, and the penalty measures
    ``u = log(coefficient / prior)``. The penalty's bounds are those of the coefficient itself.

    Parameters
    ----------
    name
        ``"diffusion"``, ``"reaction"``, or in time ``"capacity"``. A tensor keeps its shape, and is
        scaled as a whole.
    weight
        A function, ``"sensitivity"``, or a list of these to be multiplied. It multiplies ``u``
        in an L2 penalty, and the gradient of ``u`` in a TV penalty.
    sharpen
        With a TV penalty, jumps cost less where ``u`` is further than this from its median.

    Examples
    --------
    >>> blocks = fdi.Unknown("diffusion", weight="sensitivity", sharpen=0.3)
    >>> rain = fdi.Diffusion(forcing=1)
    >>> soil = fdi.Problem(mesh, model=rain, data=heads, penalty=fdi.TV(), unknown=blocks)
    """

    def __init__(self, name: str, *, weight: Any = None, sharpen: float | None = None) -> None:
        if name not in ("diffusion", "reaction", "capacity"):
            raise InputError(
                f'the unknown coefficient is "diffusion", "reaction" or "capacity", not {name!r}'
            )
        super().__init__(weight=weight, sharpen=sharpen)
        self.name = name

    def prior(self, model: Diffusion) -> ByRegion:
        if (prior := getattr(model, self.name)) is None:
            raise InputError("an unknown capacity needs a problem in time; give [time]")
        return prior

    def fields(self, u: Expr) -> Mapping[str, Expr]:
        return {self.name: ufl.exp(u)}
