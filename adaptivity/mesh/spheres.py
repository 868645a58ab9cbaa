"""The circles or spheres behind a mesh's curved facets."""

import re
from functools import lru_cache
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import netgen.meshing as netgen
import netgen.occ as occ
import numpy as np

from ..parallel import joined
from . import labels
from .domain import Domain
from .geometry import NetgenGeometry
from .internals import cell_corners

_ROUNDING = 1e-9  # of the radius
# In OpenCascade's BRep files: the section, and its codes for lines and circles, or for planes and
# spheres.
_SECTIONS = {2: ("Curves", {"1", "2"}), 3: ("Surfaces", {"1", "4"})}


class Sphere(NamedTuple):
    """A circle or a sphere, with the facet tags that lie on it."""

    centre: np.ndarray
    radius: float
    tags: tuple[int, ...]


def spheres_of(domain: Domain) -> list[Sphere] | None:
    """Return the spheres of all curved facets, or None unless each is known to lie on one."""
    geometry, mesh = domain.geometry, domain.mesh
    if not isinstance(geometry, NetgenGeometry) or not _is_round(geometry.netgen_mesh):
        return None
    spheres: list[Sphere] = []
    for tag in geometry.curved:
        facets = labels.on_facets(cell_corners(mesh), labels.tagged_facets(mesh, [tag]))
        # These are enough points to tell a sphere from its image under a stretch of the mesh.
        points = (np.eye(domain.dim) + 1) / (domain.dim + 1) @ facets
        points = np.vstack([x.reshape(-1, domain.dim) for x in (facets, points)])
        points = joined(mesh.comm, geometry.project(tag, points))
        if same := [i for i, x in enumerate(spheres) if _holds(x, points)]:
            spheres[same[0]] = spheres[same[0]]._replace(tags=(*spheres[same[0]].tags, tag))
        elif _holds(sphere := _through(points, tag), points):
            spheres.append(sphere)
        else:
            return None
    return spheres


@lru_cache(4)
def _is_round(source: netgen.Mesh) -> bool:
    """Return whether OpenCascade's model has only flat and round sides."""
    if not isinstance(model := source.GetGeometry(), occ.OCCGeometry):
        return False
    with TemporaryDirectory() as folder:
        model.shape.WriteBrep(str(path := Path(folder, "model.brep")))
        text = path.read_text()
    name, codes = _SECTIONS[source.dim]
    section = re.search(rf"^{name} \d+\n([^A-Z]*)", text, re.MULTILINE)
    # The code 8 marks a part of the curve on the next line.
    kinds = {x.split()[0] for x in section[1].splitlines() if x.strip()} if section else {""}
    return kinds - ({"8"} if source.dim == 2 else set()) <= codes


def _through(points: np.ndarray, tag: int) -> Sphere:
    middle, size = points.mean(axis=0), np.ptp(points, axis=0).max()
    scaled = (points - middle) / size
    matrix = np.column_stack([2 * scaled, np.ones(len(points))])
    centre = middle + size * np.linalg.lstsq(matrix, np.square(scaled).sum(axis=1))[0][:-1]
    return Sphere(centre, float(np.linalg.norm(points - centre, axis=1).mean()), (tag,))


def _holds(sphere: Sphere, points: np.ndarray) -> bool:
    gaps = np.linalg.norm(points - sphere.centre, axis=1) - sphere.radius
    return np.abs(gaps).max() <= _ROUNDING * sphere.radius + 16 * np.spacing(np.abs(points).max())
