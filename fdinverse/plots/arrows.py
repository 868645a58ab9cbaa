"""Arrows for a source that is a vector in the plane."""

from typing import Any

import numpy as np

from .canvas import MAP, Canvas

_ACROSS = 18  # arrows along the longer side


def draw_arrows(canvas: Canvas, axes: Any) -> None:
    """Draw the source's mean in each square of a grid, if it has two components in 2D."""
    snapshot = canvas.snapshot
    if canvas.dim != 2 or not snapshot.has_vector_source:
        return
    components = snapshot.components["source"].swapaxes(0, 1)
    patches = [snapshot.patch(x, snapshot.support).tiled() for x in components]
    if len(patches) != 2 or not components.any():
        return
    centres, sizes = canvas.flat(patches[0].corners, MAP).mean(axis=1), patches[0].sizes
    spacing = canvas.widths.max() / _ACROSS
    squares = ((centres - canvas.low) / spacing).clip(0, _ACROSS - 0.5).astype(int)
    numbers = np.unique(squares, axis=0, return_inverse=True)[1]
    columns = *centres.T, *(x.values.mean(axis=1) for x in patches)
    x, y, *arrows = (np.bincount(numbers, sizes * c) / np.bincount(numbers, sizes) for c in columns)
    scale = np.hypot(*arrows).max() / spacing
    style = {"scale_units": "x", "width": 0.004, "minlength": 0, "clip_on": False, "zorder": 3}
    if patches[0].dim == 1:  # on a side there is room for longer ones
        axes.quiver(x, y, *arrows, pivot="tail", scale=scale / 3, **style)
    else:
        axes.quiver(x, y, *arrows, pivot="mid", scale=scale, **style)
