"""A first mesh of nested balls, whose spheres share their triangles. A layer may then be thin."""

from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
from mpi4py import MPI
from scipy.spatial import Delaunay

from ..mesh.domain import Domain
from ..mesh.piece import MeshArrays, signed_volumes
from ..parallel import on_root
from .nested import Spheres
from .prisms import wrapped
from .shapes import Round, Shape

SPHERE_POINTS = 800
_THIN = 0.045  # of its radius: netgen's own triangles of two spheres cross in a thinner layer
_GRADING = 1.2  # of the cells' size from one sphere of the core to the next


def nested_balls(*shapes: Shape) -> list[Round] | None:
    """Return the shapes if each is a ball that lies well within the one before, and else None."""
    balls = [x for x in shapes if isinstance(x, Round) and len(x.center) == 3]
    nested = len(balls) == len(shapes) and all(gap > 1e-4 for gap in _gaps(balls))
    return balls if nested else None


def has_thin_layer(balls: list[Round]) -> bool:
    return any(gap < _THIN for gap in _gaps(balls))


def mesh_layers(
    balls: list[Round], names: list[str], points: int, comm: MPI.Comm, keep_volume: bool = False
) -> Domain:
    """Mesh nested balls with so many `points` on each sphere. Tags count inwards from 1.

    To `keep_volume`, the points lie a little outside, so that the triangles cut their sphere.
    Refinement keeps it too: those points then count less, just as the triangles sag less.
    """
    arrays = on_root(comm, lambda: _arrays(balls, points, keep_volume))
    spheres = dict(enumerate(balls, start=1))
    regions = {name: (tag,) for tag, name in enumerate(names, start=2)}
    return Domain(arrays.distribute(comm), regions, {}, Spheres(spheres, curved=tuple(spheres)))


def offering(domain: Domain, layers: Callable[..., Domain]) -> Domain:
    """Return the domain with `in_layers`, which spares a mesh that has been refined or moved."""
    vertices, bounds = domain.vertices, domain.bounds

    def in_layers(now: Domain) -> Domain:
        is_same = now.vertices == vertices and np.array_equal(now.bounds, bounds)
        return layers(keep_volume=True) if is_same else now

    return replace(domain, in_layers=in_layers)


def even_directions(count: int) -> np.ndarray:
    """Return Fibonacci's points on the unit sphere, from the top down."""
    heights = 1 - (2 * np.arange(count) + 1) / count
    angles, radii = np.pi * (3 - np.sqrt(5)) * np.arange(count), np.sqrt(1 - heights**2)
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles), heights])


def _gaps(balls: list[Round]) -> list[float]:
    """Return the least thickness of each layer, relative to its radius."""
    return [
        1 - (inner.radius + float(np.linalg.norm(inner.center - outer.center))) / outer.radius
        for outer, inner in pairwise(balls)
    ]


def _arrays(balls: list[Round], count: int, keep_volume: bool) -> MeshArrays:
    core = _core(count)
    volume = np.abs(signed_volumes(core.points, core.simplices)).sum() / 6
    unit = core.points * (np.cbrt(4 * np.pi / 3 / volume) if keep_volume else 1.0)
    shells = [x.center + x.radius * unit[:count] for x in balls]
    return wrapped(
        balls[-1].center + balls[-1].radius * unit, core.simplices, core.convex_hull, shells
    )


def _core(count: int) -> Delaunay:
    """Triangulate the unit ball, with `count` points on its sphere, which come first."""
    spheres, radius, step = [even_directions(count)], 1.0, np.sqrt(4 * np.pi / count)
    turn = np.linalg.qr([[2, 1, 3], [1, -3, 2], [3, 2, -1]])[0]  # so that no two spheres line up
    while (radius := radius - 0.9 * (step := _GRADING * step)) > 0.7 * step:
        own = even_directions(round(4 * np.pi * (radius / step) ** 2))
        spheres.append(radius * own @ np.linalg.matrix_power(turn, len(spheres)))
    return Delaunay(np.vstack([*spheres, np.zeros(3)]))
