"""How strictly the equation holds while the unknown is sought."""

from ..errors import InputError
from .settings import require_positive

REDUCED, ALL_AT_ONCE = "reduced", "all-at-once"


def checked_formulation(formulation: str, error: float | None) -> tuple[str, float]:
    """Return the formulation, and the equation's error, which is 0 if it must hold exactly."""
    if formulation not in (REDUCED, ALL_AT_ONCE):
        raise InputError(f'formulation must be "{REDUCED}" or "{ALL_AT_ONCE}", not {formulation!r}')
    if error is None or error == 0:
        return formulation, 0.0
    require_positive("the model's error", error)
    return formulation, float(error)
