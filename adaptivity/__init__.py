"""Adaptive refinement of simplicial Firedrake meshes that keeps names and curved boundaries."""

import lazy_loader

# A name is imported on its first use, so that text can be read before Firedrake is loaded.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
