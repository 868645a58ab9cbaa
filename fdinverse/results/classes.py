"""Where a coefficient lies clearly below or above its background (docs/coefficients.md)."""

import numpy as np

_CLEAR = 1.05, 1.25  # factors: a smaller change is never clear, and a larger one always
_BLUR = 1 / 64  # of the image's longer side, over which the mesh's corners are smoothed away
_SPECK = 0.08  # of the strongest patch: a weaker one is likelier an error of the data
_SHRINKAGE = 1.05  # the factor by which a penalty makes an inclusion weaker than it is


def classes_of(logs: np.ndarray) -> np.ndarray:
    """Classify an image of log(coefficient / prior) as -1, 0 or 1. Its median is the background.

    A small inclusion acts on the data by its area times its contrast, which is the difference of
    the two coefficients over their sum. So each patch becomes the area that acts as it does,
    at the contrast of its peak.
    """
    from scipy import ndimage  # slow to import

    contrasts = np.nan_to_num(np.tanh((logs - np.nanmedian(logs)) / 2))
    smooth = ndimage.gaussian_filter(contrasts, _BLUR * max(logs.shape))
    least = np.clip(np.abs(smooth).max() / 3, *np.tanh(np.log(_CLEAR) / 2))
    patches = []
    for sign in (-1, 1):
        numbers, count = ndimage.label(sign * smooth > least)
        patches += [(sign, numbers == x) for x in range(1, count + 1)]
    strengths = [abs(smooth[inside].sum()) for _, inside in patches]
    classes = np.zeros(logs.shape)
    for (sign, inside), strength in zip(patches, strengths, strict=True):
        if strength > _SPECK * max(strengths):
            ranked = np.sort(sign * smooth[inside])[::-1]
            area = int(_SHRINKAGE * strength / ranked[0])
            classes[inside & (sign * smooth >= ranked[min(area, len(ranked) - 1)])] = sign
    return np.where(np.isnan(logs), np.nan, classes)
