"""Which discrete problem in time goes with each kind of unknown."""

from ...statement.sources import History, InitialState, Scheduled, SpaceTime
from ...statement.unknown import PositiveField, Sought
from .base import InTime
from .coefficient import CoefficientInTime
from .history import HistoryProblem
from .pattern import InitialProblem, ScheduledProblem
from .space_time import SpaceTimeProblem

_KINDS: dict[type[Sought], type[InTime]] = {
    PositiveField: CoefficientInTime,
    History: HistoryProblem,
    Scheduled: ScheduledProblem,
    InitialState: InitialProblem,
    SpaceTime: SpaceTimeProblem,
}


def in_time(sought: Sought) -> type[InTime]:
    return next((found for kind, found in _KINDS.items() if isinstance(sought, kind)), InTime)
