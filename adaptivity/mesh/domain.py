"""A mesh with the names of its parts and the geometry that it approximates."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from math import factorial

import numpy as np
from firedrake import MeshGeometry

from ..errors import DomainError, format_point, warn
from ..parallel import bounding_box, largest, smallest, total
from . import labels
from .chart import Chart
from .geometry import Geometry, geometry_of
from .internals import cell_corners, vertex_positions
from .moments import moments
from .soundness import contact, pieces_of

Names = Mapping[str, tuple[int, ...]]
Selection = str | int | Iterable[str | int]
SURFACE = "surface"  # the side that the ground has, and a plane has not


@dataclass(frozen=True, eq=False)
class Domain:
    """A mesh with the names of its parts, and the geometry that its boundary approximates.

    Attributes
    ----------
    mesh
        A Firedrake mesh of straight simplices.
    regions, boundaries
        Mappings from names to the mesh's cell tags and facet tags.
    geometry, is_from_netgen
        The curved sides onto which new vertices move, and whether netgen made the first mesh.
    chart
        For a site plan whose place on the Earth is known, the coordinate systems of both.
    core
        For a plane or the ground, which have no bounds, the corners of the part of interest.

    Examples
    --------
    >>> square = adaptivity.Domain(mesh, boundaries={"river": (1,)})
    >>> square.dim, square.vertices
    (2, 81)
    """

    mesh: MeshGeometry
    regions: Names = field(default_factory=dict)
    boundaries: Names = field(default_factory=dict)
    geometry: Geometry | None = None
    chart: Chart | None = None
    # For nested balls, it makes a first mesh that keeps each layer's thickness and volume.
    in_layers: Callable[["Domain"], "Domain"] | None = field(default=None, repr=False)
    is_from_netgen: bool = False  # whether netgen made the first mesh
    core: np.ndarray | None = None

    @classmethod
    def from_mesh(cls, mesh: MeshGeometry) -> "Domain":
        """Return the domain of any Firedrake mesh of straight simplices.

        Its parts go by their tags.
        """
        if not isinstance(mesh, MeshGeometry):
            raise DomainError(f"expected a Firedrake mesh, not {type(mesh).__name__}")
        cell, element = mesh.ufl_cell(), mesh.coordinates.ufl_element()
        if not cell.is_simplex or mesh.extruded:
            cure = "use intervals, triangles or tetrahedra"
            raise DomainError(f"the mesh has {cell.cellname} cells; {cure}")
        if mesh.geometric_dimension != mesh.topological_dimension:
            raise DomainError("the mesh is a curve or surface in space; use a flat mesh")
        if element.degree() != 1 or element.family() != "Lagrange":
            raise DomainError("the mesh has high-order or periodic coordinates; use straight cells")
        cells, facets = (
            {str(tag): (tag,) for tag in labels.tags(mesh, label)}
            for label in (labels.CELL_LABEL, labels.FACET_LABEL)
        )
        is_netgens = hasattr(mesh, "netgen_mesh") and mesh.topological_dimension > 1
        return cls(mesh, cells, facets, geometry_of(mesh), is_from_netgen=is_netgens)

    @property
    def dim(self) -> int:
        return self.mesh.topological_dimension

    @property
    def is_ground(self) -> bool:
        """Whether it is the half space beneath a surface."""
        return self.core is not None and SURFACE in self.boundaries

    @cached_property
    def vertices(self) -> int:
        return self.mesh.coordinates.function_space().dim() // self.dim

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest corner of the bounding box."""
        return bounding_box(self.mesh.comm, cell_corners(self.mesh))

    @cached_property
    def box(self) -> np.ndarray:
        """The corners of the box around the curved sides, which bulge beyond the mesh."""
        if self.core is not None:
            return self.core
        return bounding_box(self.mesh.comm, self._rim())

    @cached_property
    def user_box(self) -> np.ndarray:
        """The corners of `box` in the user's coordinates."""
        if self.chart is None or self.chart.is_identity:
            return self.box
        return bounding_box(self.mesh.comm, self.to_user(self._rim()))

    def _rim(self) -> np.ndarray:
        """Return the vertices, and many points on those curved facets that may bulge furthest."""
        corners, geometry = cell_corners(self.mesh), self.geometry
        points, steps = [corners.reshape(-1, self.dim)], 64 if self.dim == 2 else 12
        if geometry is None:
            return points[0]
        rows = product(range(steps + 1), repeat=self.dim)
        lattice, bounds = np.array([x for x in rows if sum(x) == steps]) / steps, self.bounds
        for tag in geometry.curved:
            facets = labels.on_facets(corners, labels.tagged_facets(self.mesh, [tag]))
            gaps = np.abs(facets[:, :, None] - bounds).min(axis=(1, 2, 3))
            near = gaps < np.ptp(facets, axis=1).max(axis=1) / 4
            points.append(geometry.project(tag, (lattice @ facets[near]).reshape(-1, self.dim)))
        return np.concatenate(points)

    @property
    def extent(self) -> float:
        """The longest side of the bounding box, or of the core."""
        return float(np.ptp(self.bounds if self.core is None else self.core, axis=0).max())

    @cached_property
    def diameter(self) -> float:
        """The largest width in any of a fixed set of directions, exact for boxes."""
        if self.core is not None:
            return float(np.linalg.norm(np.ptp(self.core, axis=0)))
        low, high = self.bounds
        steps = np.array(list(product(range(-2, 3), repeat=self.dim))) * (high - low)
        steps = steps[len(steps) // 2 + 1 :]
        points = vertex_positions(self.mesh) - low
        heights = (points @ step / np.linalg.norm(step) for step in steps)
        return max(largest(self.mesh.comm, x) - smallest(self.mesh.comm, x) for x in heights)

    @cached_property
    def volume(self) -> float:
        corners = cell_corners(self.mesh)
        sizes = np.abs(np.linalg.det(corners[:, 1:] - corners[:, :1]))
        return total(self.mesh.comm, sizes) / factorial(self.dim)

    @cached_property
    def pieces(self) -> tuple[int, np.ndarray]:
        """The number of pieces that share no facet, and the piece of each owned cell."""
        return pieces_of(self.mesh)

    def check(self) -> None:
        """Refuse cells that overlap, and warn of a wall without thickness."""
        mesh = self.mesh
        facets, outer = labels.cell_facets(mesh), labels.exterior_facets(mesh)
        if (touch := contact(cell_corners(mesh), facets, outer, mesh.comm)) is not None:
            warn(
                f"the mesh touches itself near {format_point(touch)}, and has a boundary there; "
                "merge its doubled nodes unless that wall is meant"
            )

    def forget_measures(self) -> None:
        """Forget the cached sizes, since the user may have moved the mesh."""
        for name in ("bounds", "box", "user_box", "diameter", "volume"):
            vars(self).pop(name, None)

    def on(self, mesh: MeshGeometry) -> "Domain":
        """Return this domain on another mesh of the same shape, which must have the same tags."""
        other = Domain.from_mesh(mesh)
        rounding = 100 * np.spacing(np.abs(self.bounds).max()) / np.ptp(self.bounds, axis=0).min()
        slack = 1e-10 + rounding if self.geometry is None else 0.3
        ours = moments(self.mesh, self.bounds)
        theirs = moments(mesh, self.bounds) if other.dim == self.dim else {}

        def agree(part: tuple[str, int | None]) -> bool:
            if part not in ours or part not in theirs:
                return False
            return np.abs(ours[part] - theirs[part]).max() <= slack * ours[part][0]

        if not agree((labels.CELL_LABEL, None)) or not agree((labels.FACET_LABEL, None)):
            raise DomainError("the mesh does not have the shape of the problem's domain")
        if not all(map(agree, {*ours, *theirs})):
            # Its tags mean something else, so only what needs no name is known of it.
            if self.geometry is not None and other.geometry is None:
                message = "a mesh of a curved domain must be a refinement of its first mesh"
                raise DomainError(message)
            return Domain(mesh, geometry=other.geometry, chart=self.chart)
        return replace(self, mesh=mesh)

    def to_user(self, points: np.ndarray) -> np.ndarray:
        """Convert points from the mesh's coordinates to the plan's, such as longitude
        and latitude.
        """
        return points if self.chart is None else self.chart.to_user(np.asarray(points))

    def to_mesh(self, points: np.ndarray) -> np.ndarray:
        return points if self.chart is None else self.chart.to_mesh(np.asarray(points))

    def cells_in(self, regions: Selection) -> np.ndarray:
        """Return, for each owned cell, whether it lies in one of the regions."""
        return labels.tagged_cells(self.mesh, _tags(regions, self.regions, "region"))

    def facets_in(self, parts: Selection) -> np.ndarray:
        """Return whether the facet opposite each corner of each owned cell lies in one of
        the parts.
        """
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
