"""Adaptive refinement of simplicial Firedrake meshes that keeps names and curved boundaries."""

from .errors import DomainError, DomainWarning
from .mesh.domain import Domain
from .readers.gmsh import read_gmsh
from .readers.meshing import mesh_shape, mesh_step
from .readers.shapes import Box, Polygon, Round
from .refinement.bisection import refine
from .refinement.loop import Estimate, Step, adapt
from .refinement.mark import dorfler, uniform
from .refinement.transfer import transfer

__all__ = [
    "Box", "Domain", "DomainError", "DomainWarning", "Estimate", "Polygon", "Round", "Step",
    "adapt", "dorfler", "mesh_shape", "mesh_step", "read_gmsh", "refine", "transfer", "uniform",
]  # fmt: skip
