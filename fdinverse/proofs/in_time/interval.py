"""The duality gap of a linear problem in time: eq. (31) of docs/certificate.md."""

from typing import Any

import numpy as np

from ...fem.bound import Bound
from ...inversions.transient.base import InTime
from ...results.certificate import Certificate
from ...statement.field import Field
from ...statement.film import Film
from .. import margins
from ..enclosures.pairing import ROUNDING
from .course import Course
from .loads import Unprovable
from .residuals import AtInstants, OverTime, Residual
from .setting import Setting, require_hypotheses
from .sources import DRIVES, FenchelGap


def has_proof(discrete: InTime) -> bool:
    """Return whether it is a source in a known model, seen as a field or in snapshots."""
    is_seen = isinstance(discrete.stated.data, Field | Film) and not discrete.observed.assumptions
    return is_seen and type(discrete) in DRIVES and not discrete.stated.parameters


def require_provable(discrete: InTime) -> None:
    """Raise `Unprovable` if the statement breaks a hypothesis."""
    require_hypotheses(discrete)
    DRIVES[type(discrete)].dual_of(discrete)


def proved_in_time(solution: Any) -> tuple[Certificate, Bound]:
    """Return the interval, and the part of its width that the cubic solutions' errors cause."""
    discrete, data, alpha = solution.discrete, solution.discrete.stated.data, solution.alpha
    setting = Setting(discrete, np.empty(0) if data.times is None else data.times)
    drive = DRIVES[type(discrete)](setting, solution)
    residual: Residual = (OverTime if data.times is None else AtInstants)(
        setting, solution.at, data
    )
    state = Course(setting, setting.given + drive.load)
    adjoint = Course(setting, residual.load, backwards=True)

    pairing, error = state.seen_by(adjoint), residual.error(state)
    change, quadrature, apart = residual.beside(state)
    distance = error.value + apart  # at least |C(ŷ - y_h)|
    gap = FenchelGap(0.0, Bound.zero(discrete.grid.size)) if alpha is None else drive.gap(adjoint)
    penalty = solution.cost - solution.misfit**2 / 2
    middle, doubt = penalty - change - pairing.value, pairing.error.value + quadrature
    lower = residual.ends[0] / 2 + middle - doubt - gap.computed - gap.error.value
    upper = residual.ends[1] / 2 + middle + doubt + distance**2 / 2
    if not np.isfinite([lower, upper]).all():
        raise Unprovable("a given function has no bounds")

    moved, margin = _margins(setting, residual, max(upper, 0.0))
    lower, upper = max(lower - margin, 0.0), upper + margin
    root = abs(upper - lower) ** 0.5
    certificate = Certificate(
        lower=float(lower),
        upper=float(upper),
        state_error=float(min(distance / 2 + root, 2**0.5 * root) + moved),
        source_error=gap.source_error and gap.source_error * root,
        assumptions=tuple(sorted(gap.error.assumptions)),
    )
    return certificate, pairing.error * 2 + gap.error + error * (error.value / 2 + apart)


def _margins(setting: Setting, residual: Residual, upper: float) -> tuple[float, float]:
    """Return how far Dirichlet values and rounding may move the data, and each end."""
    system, steps, bounds = setting.system, setting.steps, setting.grid.domain.bounds
    moved = margins.dirichlet_error(system).value + system.elements.lifting.rounding
    moved = moved * residual.peak_gain + ROUNDING * residual.size
    coordinates = (np.spacing(np.abs(bounds).max(axis=0)) / np.ptp(bounds, axis=0)).max()
    coordinates += np.spacing(np.abs(steps.knots).max()) / steps.lengths.min()
    relative = 64 * coordinates + ROUNDING
    return moved, moved * (np.sqrt(2 * upper) + moved / 2) + relative * upper
