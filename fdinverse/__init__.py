"""Find the source of an elliptic equation from noisy data, with an interval for the optimum.

The names in `__all__` and `fdinverse.problems` are public; all other modules are private.
"""

import lazy_loader

__version__ = "0.2.0"

# A name is imported on its first use, so that text can be read before Firedrake is loaded.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
