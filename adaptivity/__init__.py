"""Adaptive refinement of simplicial Firedrake meshes that keeps names and curved boundaries."""

from .domain import Domain
from .errors import DomainError, DomainWarning
from .gmsh import read_gmsh
from .loop import Estimate, Step, adapt
from .mark import dorfler, uniform
from .meshing import mesh_shape, mesh_step
from .refine import refine
from .shapes import Box, Polygon, Round
from .transfer import transfer

__all__ = [
    "Box",
    "Domain",
    "DomainError",
    "DomainWarning",
    "Estimate",
    "Polygon",
    "Round",
    "Step",
    "adapt",
    "dorfler",
    "mesh_shape",
    "mesh_step",
    "read_gmsh",
    "refine",
    "transfer",
    "uniform",
]
