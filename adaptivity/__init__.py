"""Adaptive refinement of simplicial Firedrake meshes that keeps names and curved boundaries.

This package knows nothing of inverse problems, and can adapt any solve. Under MPI, all ranks make
each call. The examples assume these lines:

>>> import adaptivity
>>> import numpy as np
>>> from firedrake import UnitSquareMesh
>>> mesh = UnitSquareMesh(8, 8)
>>> domain = adaptivity.Domain.from_mesh(mesh)
"""

import lazy_loader

# A name is imported on its first use, so that text can be read before Firedrake is loaded.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
