"""Refuse a survey whose signs are lost or reversed. No medium changes the sign of most rows."""

import numpy as np

from ..errors import InputError

_FEWEST_ROWS, _FEWEST_LOST = 8, 3
_MOST = 0.8  # of the rows
_CLEAR = 0.1  # of the typical row; the medium may well turn the sign of a smaller one
_ALIKE = 3.0  # the factor within which a row's size matches the prior's


def require_signs(values: np.ndarray, expected: np.ndarray, name: str) -> None:
    """Refuse values whose signs disagree with those that the prior gives, the `expected` ones."""
    clear = (np.abs(expected) > _CLEAR * np.median(np.abs(expected))) & (values != 0)
    if np.count_nonzero(clear) < _FEWEST_ROWS:
        return
    ratios = values[clear] / expected[clear]
    sizes = np.abs(ratios) / np.median(np.abs(ratios))
    alike = (sizes < _ALIKE) & (sizes > 1 / _ALIKE)
    are_magnitudes = (values >= 0).all() or ((values <= 0).all() and alike.all())
    cure = (
        "A value is the state at m less that at n, while the strength enters at a and leaves at b"
    )
    if (
        are_magnitudes
        and (ratios > 0).any()
        and np.count_nonzero(alike & (ratios < 0)) >= _FEWEST_LOST
    ):
        raise InputError(
            f"{name} seems to have lost its signs: all its values have the same sign, but the "
            f"model gives the other one in {np.count_nonzero(ratios < 0):,} of {len(values):,} "
            f"rows. {cure}; give the signed values"
        )
    if np.mean(ratios < 0) >= _MOST:
        raise InputError(
            f"the signs of {name} are opposite to the model's in {np.count_nonzero(ratios < 0):,} "
            f"of {len(values):,} rows. {cure}; change the sign of the values or of the strengths"
        )
