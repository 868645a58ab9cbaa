"""Labels and error ellipses on a panel."""

from typing import Any

import numpy as np

DEVIATIONS = 2  # that an ellipse reaches


def label(axes: Any, text: str, position: Any) -> None:
    """It leans towards the panel's middle."""
    shift, end = (-8, "right") if position[0] > np.mean(axes.get_xlim()) else (8, "left")
    box = {"fc": "white", "ec": "none", "alpha": 0.7, "pad": 1}
    style = {"textcoords": "offset points", "parse_math": False, "bbox": box, "zorder": 7}
    axes.annotate(text, position, (shift, 8), ha=end, **style)


def draw_ellipse(axes: Any, centre: np.ndarray, covariance: np.ndarray, times: float = 1) -> None:
    """Magnified so many `times`."""
    variances, directions = np.linalg.eigh(covariance)
    angles = np.linspace(0, 2 * np.pi, 65)
    arms = np.column_stack([np.cos(angles), np.sin(angles)]) * np.sqrt(np.maximum(variances, 0))
    points = centre + times * DEVIATIONS * arms @ directions.T
    axes.plot(*points.T, color="k", linewidth=1.1, zorder=6, scalex=False, scaley=False)
