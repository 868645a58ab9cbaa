"""Find the readings in time that jump out of their own curve, and straight back."""

import numpy as np

from ..statement.data import Data
from ..statement.sensors import Sensors
from ..statement.survey import Survey

_FEWEST = 12  # readings of a curve
_NEIGHBOURS = 3  # on each side
# A spike lies so many times further from both neighbours than the curve moves nearby, and than it
# typically scatters. A true peak has flanks: diffusion lets no state fall back at once.
_ISOLATED, _OUTLYING = 10.0, 10.0


def wrong_readings(data: Data) -> list[int]:
    """Return the spikes, the highest first."""
    if data.times is None or not isinstance(data, Sensors | Survey):
        return []
    places = (
        data.points if isinstance(data, Sensors) else np.column_stack([data.rows, data.strengths])
    )
    curves, heights = np.unique(places, axis=0, return_inverse=True)[1], np.zeros(len(places))
    order = np.lexsort((data.times, curves))
    for rows in np.split(order, np.flatnonzero(np.diff(curves[order])) + 1):
        if len(rows) >= _FEWEST:
            heights[rows] = _spikes(data.values[rows])
    return np.argsort(-heights, kind="stable")[: np.count_nonzero(heights)].tolist()


def is_kept(data: Data, row: int) -> bool:
    """Return whether the user wants this reading, or all of its instrument, in the fit."""
    assert isinstance(data, Sensors | Survey)
    return bool(data.protected[row]) if isinstance(data, Survey) else data.keeps(data.names[row])


def _spikes(values: np.ndarray) -> np.ndarray:
    """Return the height of each reading that is a spike, and 0 for the others."""
    moves, heights = np.diff(values), np.zeros(len(values))
    rises, falls = moves[:-1], -moves[1:]
    above = np.where(rises * falls > 0, np.minimum(np.abs(rises), np.abs(falls)), 0.0)
    sizes = np.pad(np.abs(moves), _NEIGHBOURS)
    windows = np.lib.stride_tricks.sliding_window_view(sizes, 2 * _NEIGHBOURS + 2)
    nearby = np.delete(windows, [_NEIGHBOURS, _NEIGHBOURS + 1], axis=1).max(axis=1)
    # A logger's resolution makes most moves 0, so the smallest other one counts as scatter too.
    scatter = max(
        np.median(np.abs(moves)), np.quantile(np.abs(moves[moves != 0]), 0.1) if moves.any() else 0
    )
    heights[1:-1] = above * ((above > _ISOLATED * nearby) & (above > _OUTLYING * scatter))
    return heights
