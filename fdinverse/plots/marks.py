"""Labels and error ellipses on a panel."""

from typing import Any

import numpy as np

from ..printing import printable

DEVIATIONS = 2  # that an ellipse reaches
_BOX = {"fc": "white", "ec": "none", "alpha": 0.7, "pad": 1}
_STYLE = {"textcoords": "offset points", "parse_math": False, "bbox": _BOX, "zorder": 7}


def label(axes: Any, text: str, position: Any) -> None:
    """Write a user's text beside a point, towards the panel's middle."""
    shift, end = (-8, "right") if position[0] > np.mean(axes.get_xlim()) else (8, "left")
    axes.annotate(printable(text)[:20], position, (shift, 8), ha=end, **_STYLE)


def caption(axes: Any, text: str, position: Any, side: int) -> None:
    """Write a text right above its point if `side` is 1, and below it if that is -1."""
    along = np.interp(position[0], axes.get_xlim(), (0, 1))
    end = "left" if along < 0.15 else "right" if along > 0.85 else "center"
    foot = "bottom" if side > 0 else "top"
    axes.annotate(text, position, (0, 5 * side), ha=end, va=foot, fontsize=8, **_STYLE)


def draw_ellipse(axes: Any, centre: np.ndarray, covariance: np.ndarray) -> None:
    variances, directions = np.linalg.eigh(covariance)
    angles = np.linspace(0, 2 * np.pi, 65)
    arms = np.column_stack([np.cos(angles), np.sin(angles)]) * np.sqrt(np.maximum(variances, 0))
    points = centre + DEVIATIONS * arms @ directions.T
    axes.plot(*points.T, color="k", linewidth=1.1, zorder=6, scalex=False, scaley=False)
