"""A mesh with the names of its parts and the geometry that it approximates."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from firedrake import MeshGeometry

from . import labels
from .geometry import Geometry, cell_corners, geometry_of
from .parallel import largest, smallest

Names = Mapping[str, tuple[int, ...]]
Selection = str | int | Iterable[str | int]


class DomainError(ValueError):
    """A shape, a mesh file or the name of a part is not usable."""


@dataclass(frozen=True, eq=False)
class Domain:
    """`regions` and `boundaries` map names to the mesh's cell and facet tags."""

    mesh: MeshGeometry
    regions: Names = field(default_factory=dict)
    boundaries: Names = field(default_factory=dict)
    geometry: Geometry | None = None

    @classmethod
    def from_mesh(cls, mesh: MeshGeometry) -> "Domain":
        """Any Firedrake mesh of straight simplices; its parts go by their tags."""
        if not isinstance(mesh, MeshGeometry):
            raise DomainError(f"expected a Firedrake mesh, not {type(mesh).__name__}")
        cell, element = mesh.ufl_cell(), mesh.coordinates.ufl_element()
        if not cell.is_simplex or mesh.extruded:
            raise DomainError(
                f"the mesh has {cell.cellname} cells; use intervals, triangles or tetrahedra"
            )
        if mesh.geometric_dimension != mesh.topological_dimension:
            raise DomainError("the mesh is a curve or surface in space; use a flat mesh")
        if element.degree() != 1 or element.family() != "Lagrange":
            raise DomainError("the mesh has high-order or periodic coordinates; use straight cells")
        cells, facets = (
            {str(tag): (tag,) for tag in labels.tags(mesh, label)}
            for label in (labels.CELL_LABEL, labels.FACET_LABEL)
        )
        return cls(mesh, cells, facets, geometry_of(mesh))

    @property
    def dim(self) -> int:
        return self.mesh.topological_dimension

    @cached_property
    def vertices(self) -> int:
        return self.mesh.coordinates.function_space().dim() // self.dim

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner of the bounding box."""
        axes, comm = cell_corners(self.mesh).reshape(-1, self.dim).T, self.mesh.comm
        return np.array([[extreme(comm, x) for x in axes] for extreme in (smallest, largest)])

    def cells_in(self, regions: Selection) -> np.ndarray:
        """For each owned cell, whether it lies in one of the regions."""
        return labels.tagged_cells(self.mesh, _tags(regions, self.regions, "region"))

    def facets_in(self, parts: Selection) -> np.ndarray:
        """For each owned cell and corner, whether the opposite facet lies in one of the parts."""
        return labels.tagged_facets(self.mesh, _tags(parts, self.boundaries, "boundary"))


def names_in(selection: Selection) -> list[str]:
    parts = selection if isinstance(selection, Iterable) else [selection]
    return [selection] if isinstance(selection, str) else [str(part) for part in parts]


def _tags(selection: Selection, known: Names, kind: str) -> list[int]:
    found: list[int] = []
    for name in names_in(selection):
        alike = [other for other in known if other.strip().casefold() == name.strip().casefold()]
        if name not in known and len(alike) != 1:
            choices = ", ".join(map(repr, known)) or "none"
            raise DomainError(f"unknown {kind} {name!r}; this domain has: {choices}")
        found += known[name if name in known else alike[0]]
    return found
