"""The projection of a grid's interpolant, integrated exactly by voxels.c."""

import ctypes
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ..functions.grid import Grid, grid_positions
from ..geometry import bernstein
from ..geometry.internals import compiled, quadrature
from ..geometry.simplices import Simplices
from .density import Density

_EPSILON = np.finfo(float).eps


def project_grid(grid: Grid, simplices: Simplices) -> Density:
    corners, dim = simplices.corners, simplices.dim
    axes, values = _covering(grid, simplices.bounds)
    boxes = np.empty((len(simplices), 2, len(axes)), dtype=np.int64)
    for index, (axis, x) in enumerate(zip(axes, corners.T, strict=True)):
        first = np.searchsorted(axis, x.min(axis=0), side="right").clip(1, len(axis) - 1) - 1
        last = np.searchsorted(axis, x.max(axis=0)) - 1
        boxes[:, 0, index], boxes[:, 1, index] = first, np.maximum(first, last)
    levels = grid(corners.mean(axis=1))  # taken off, so that an offset costs no digits
    rule = _batches(*quadrature(dim, bernstein.CUBIC + len(axes)))
    gauss = _batches(*_gauss(dim))
    results = np.zeros((len(simplices), len(bernstein.indices(dim)) + 2))
    arguments: list[Any] = [
        len(simplices), corners, simplices.grid.slopes[simplices.cells], simplices.volumes, boxes,
        levels, np.array([axis.ctypes.data for axis in axes], dtype=np.uintp), values,
        np.array(values.strides, dtype=np.int64) // values.itemsize, rule, len(rule), gauss,
        len(gauss), results,
    ]  # fmt: skip
    arguments = [x if isinstance(x, int) else np.ascontiguousarray(x) for x in arguments]
    _kernel(len(axes), dim + 1)(
        *(ctypes.c_int64(x) if isinstance(x, int) else x.ctypes for x in arguments)
    )

    moments, squares, peaks = results[:, :-2] * bernstein.multinomials(dim), *results[:, -2:].T
    polynomials = moments @ np.linalg.inv(bernstein.mass(dim))
    remainders = np.maximum(squares - np.einsum("si,si->s", polynomials, moments), 0)
    # One rounding for each voxel that is added, and the rest for the work within a voxel.
    rounding = _EPSILON * ((boxes[:, 1] - boxes[:, 0] + 1).prod(axis=1) + 2_000)
    errors = rounding * peaks + _EPSILON * np.abs(levels)
    drifts = np.square(bernstein.peak_ratio(dim) * errors)
    doubts = 4 * bernstein.peak_ratio(dim) * rounding * peaks**2 + drifts
    return Density(simplices, polynomials + levels[:, None], remainders, errors, drifts, doubts)


def _gauss(dim: int) -> tuple[np.ndarray, np.ndarray]:
    """Return Gauss's rule on a box, each point as multiples of the lowest corner and the edges."""
    nodes, weights = np.polynomial.legendre.leggauss(3)
    points = grid_positions([np.ones(1), *[(nodes + 1) / 2] * dim])
    return points, grid_positions([weights / 2] * dim).prod(axis=1)


def _batches(points: np.ndarray, weights: np.ndarray) -> np.ndarray:
    rows = np.pad(np.column_stack([points, weights]), ((0, -len(weights) % 4), (0, 0)))
    return rows.reshape(-1, 4, rows.shape[1]).transpose(0, 2, 1)


def _covering(grid: Grid, bounds: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
    """Return the grid's axes and values, with the outermost repeated to cover the bounds."""
    axes, pads = [], []
    for axis, (low, high) in zip(grid.axes, bounds.T, strict=True):
        before, after = [low] * bool(low < axis[0]), [high] * bool(high > axis[-1])
        axes.append(np.concatenate([before, axis, after]))
        pads.append((len(before), len(after)))
    values = np.pad(grid.values, pads, "edge") if np.any(pads) else grid.values
    return axes, np.ascontiguousarray(values)  # voxels.c gets its strides


@cache
def _kernel(dim: int, size: int) -> Any:
    code = Path(__file__).with_suffix(".c").read_text()
    library = compiled(f"#define DIM {dim}\n#define SIZE {size}\n{code}")
    library.integrate.restype = None
    return library.integrate
