"""Where a coefficient lies clearly below or above its background (docs/coefficients.md)."""

import numpy as np

_CLEAR = 1.05, 1.6  # factors: a smaller change is never clear, and a larger one always
_RIM, _SURE = 1 / 3, 4.0  # the share of an inclusion's peak at its rim, up to this factor


def classes_of(logs: np.ndarray) -> np.ndarray:
    """Classify an image of log(coefficient / prior) as -1, 0 or 1. Its median is the background."""
    changes = logs - np.nanmedian(logs)
    least = np.clip(np.nanmax(np.abs(changes)) / 2, *np.log(_CLEAR))
    return _inclusions(changes, least) - _inclusions(-changes, least)


def _inclusions(changes: np.ndarray, least: float) -> np.ndarray:
    """Return 1 in each patch above the least change, except on the blurred rim of a strong one."""
    from scipy import ndimage  # slow to import

    patches, count = ndimage.label(changes > least)
    peaks = np.append(np.inf, ndimage.maximum(np.nan_to_num(changes), patches, range(1, count + 1)))
    inside = (patches > 0) & (changes > np.minimum(_RIM * peaks[patches], np.log(_SURE)))
    return np.where(np.isnan(changes), np.nan, inside)
