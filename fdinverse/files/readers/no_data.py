"""The codes that loggers and maps write where they have no reading."""

import re
from collections.abc import Sequence

import numpy as np

_NINES = re.compile(r"-9{2,}(\.9*|\.25)?|9{3,}(\.9*|\.25)?|-?(1|9\.9*)e\+[2-9]\d")
_OTHERS = (
    *(-int(digit * count) for digit in "678" for count in (3, 4, 5, 6)),
    *(-6999, 6999, -7999, 7999, -9997, -9998, -99998),
    *(-32767, -32768, 32767, 65535, -(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1),
)
_HUGE = 1e29  # from here on any number may be a code, as 9.97e36 and 3.4e38 are


def coded(values: np.ndarray, codes: Sequence[float] | None = None) -> np.ndarray:
    """Return which values are among the codes; by default, usual codes far from the rest."""
    found = np.zeros(len(values), dtype=bool)
    for code in _far_codes(values) if codes is None else codes:
        found |= np.abs(values - code) <= 1e-7 * abs(code)  # it may have been a 32-bit float
    return found


def suspect(values: np.ndarray) -> np.ndarray:
    """Return which values look like an unknown code: a whole number 100 ranges from the rest."""
    distinct = np.unique(values[~np.isnan(values)])
    if len(distinct) > 3:
        for end, rest in ((distinct[0], distinct[1:]), (distinct[-1], distinct[:-1])):
            far = np.abs(rest - end).min() > 100 * np.ptp(rest)
            if far and abs(end) >= 99 and end == round(end):
                return np.asarray(values == end)
    return np.zeros(len(values), dtype=bool)


def _far_codes(values: np.ndarray) -> list[float]:
    distinct = np.unique(values[~np.isnan(values)])
    leading = np.abs(distinct) / 10 ** np.floor(np.log10(np.maximum(np.abs(distinct), 1)))
    likely = (leading >= 9.9) | (leading < 1.000001) & (np.abs(distinct) > 1e19)
    usual = np.isin(distinct, _OTHERS) | (np.abs(distinct) >= _HUGE)
    nines = [any(_NINES.fullmatch(f"{x:.{n}g}") for n in (7, 15)) for x in distinct[likely]]
    usual[likely] |= np.array(nines, dtype=bool)
    rest = distinct[~usual]
    if not len(rest):
        return [code for code in distinct if -_HUGE < code < 0]

    def is_far(code: float) -> bool:
        low, high = rest[0], rest[-1]
        distance = max(low - code, code - high)
        if abs(code) > 1e19:
            return abs(code) > 1e3 * max(-low, high)
        if code < 0:
            return distance > max(2 * (high - low), 0.1 * -code) or (low >= 0 and code <= -999)
        return distance > max(10 * (high - low), 0.01 * code)

    return list(filter(is_far, distinct[usual]))
