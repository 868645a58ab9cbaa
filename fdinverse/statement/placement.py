"""Sensors just outside the mesh are moved onto its boundary; others are refused."""

from collections.abc import Callable

import numpy as np

from adaptivity.errors import format_point
from adaptivity.mesh.finder import point_tree
from adaptivity.mesh.labels import tagged_facets
from adaptivity.parallel import joined

from ..errors import InputError, listed, warn
from ..geometry.points import closest, locate
from ..geometry.simplices import Simplices
from ..geometry.triangulation import Triangulation

_ROUNDING = 1e-6  # of the domain's size: how far a sensor may lie beyond a flat side
_MOST_NAMED = 5  # sensors that a message describes; it lists the others
_SHARP = np.radians(55)  # a larger turn between two facets is a corner, not a curve


def placed(positions: np.ndarray, grid: Triangulation, label: Callable[[int], str]) -> np.ndarray:
    """The positions, with those just outside projected onto the boundary."""
    comm, points = grid.comm, locate(grid, positions)
    off = np.sort(joined(comm, points.numbers[points.outside > 1e-12]))
    if not len(off):
        return positions
    boundary, size = Simplices(grid, grid.exterior), grid.domain.extent
    corners, normals = joined(comm, boundary.corners), joined(comm, boundary.normals)
    feet, facets = closest(corners, positions[off])
    allowed = np.full(len(off), _ROUNDING * size)
    bulges = _bulges(corners, normals, facets)
    if (geometry := grid.domain.geometry) is None:
        allowed += bulges
    else:
        for tag in geometry.curved:
            on_tag = joined(comm, tagged_facets(grid.mesh, [tag])[boundary.mask])[facets]
            given = positions[off][on_tag]
            exact = geometry.project(tag, given)
            inside = np.einsum("pi,pi->p", given - exact, normals[facets][on_tag]) <= 0
            feet[on_tag] = np.where(inside[:, None], given, exact)
            allowed[on_tag] += 0.01 * size
    distances = np.linalg.norm(positions[off] - feet, axis=1)
    # A position on a sloping side cannot be typed exactly.
    typed = np.abs(normals[facets]).sum(axis=1) * _last_digits(positions)
    sloping = np.abs(normals[facets]).max(axis=1) < 1 - 1e-9
    typed = np.clip(typed, 1e-3 * size, 1e-2 * size) * sloping

    def described(rows: np.ndarray) -> str:
        each = [
            f"{label(k)}, at {format_point(grid.domain.to_user(positions[k]))}, lies {gap:.3g} "
            "outside the domain"
            for k, gap in zip(off[rows[:_MOST_NAMED]], distances[rows], strict=False)
        ]
        rest = [label(off[i]).rpartition(", ")[2] for i in rows[_MOST_NAMED:]]
        return "; ".join(each) + f"; so do {listed(rest, 200)}" * bool(rest)

    if (far := np.flatnonzero(distances > np.maximum(allowed, typed))).size:
        low, high = map(format_point, grid.domain.to_user(grid.domain.bounds))
        cure = f"correct {'them or leave them' if far[1:].size else 'it or leave it'} out"
        if 2 * len(far) > len(positions):
            cure = f"the domain reaches from {low} to {high}: check the unit and the columns"
        raise InputError(f"{described(far)}; {cure}")
    if (near := np.flatnonzero(distances > allowed)).size:
        warn(f"{described(near)}; such a sensor is moved onto the boundary")
    moved = positions.copy()
    moved[off] = feet
    return moved


def _last_digits(positions: np.ndarray) -> float:
    """The unit of the last decimal place that the coordinates use."""
    exact = (places for places in range(12) if np.array_equal(positions.round(places), positions))
    return 10.0 ** -next(exact, 12)


def _bulges(corners: np.ndarray, normals: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """How far a smooth surface through a facet's corners may rise above it."""
    size = corners.shape[1]
    tree = point_tree(corners.reshape(-1, corners.shape[2]))
    bulges = np.zeros(len(facets))
    for index, facet in enumerate(facets):
        touching = np.concatenate(tree.query_ball_point(corners[facet], 0)) // size
        turns = np.arccos(np.clip(normals[touching] @ normals[facet], -1, 1))
        width = np.linalg.norm(np.ptp(corners[facet], axis=0))
        bulges[index] = width * turns[turns < _SHARP].max() / 4
    return bulges
