"""The public names. `lazy_loader` reads this file, and imports each on its first use."""

from .errors import DomainError, DomainWarning
from .mesh.domain import Domain
from .readers.files import read_domain, read_gmsh, read_shape
from .readers.ground import mesh_ground
from .readers.meshing import mesh_shape, mesh_step
from .readers.plane import mesh_plane
from .readers.shapes import Annulus, Box, Polygon, Round
from .readers.surfaces import Surface
from .refinement.loop import Estimate, Step, adapt
from .refinement.mark import dorfler, uniform
from .refinement.refine import refine
from .refinement.transfer import transfer

__all__ = [
    "Annulus", "Box", "Domain", "DomainError", "DomainWarning", "Estimate", "Polygon", "Round",
    "Step", "Surface", "adapt", "dorfler", "mesh_ground", "mesh_plane", "mesh_shape", "mesh_step",
    "read_domain", "read_gmsh", "read_shape", "refine", "transfer", "uniform",
]  # fmt: skip
