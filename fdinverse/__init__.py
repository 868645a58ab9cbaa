"""Find what drives an elliptic equation from noisy data, with an interval for the optimum.

State a `Problem`, `solve` it, and `plot` or `save` the `Result`. Under MPI, all ranks make each
call. The names on this page, `fdinverse.extend`, `fdinverse.problems` and `adaptivity` are public.
All other modules are private.

Wherever a *function* is asked for, give a number, a UFL expression, a ``Function`` on any mesh, a
`Grid`, or a callable from an array of points, one in each row, to their values.

The examples assume these lines:

>>> import adaptivity
>>> import fdinverse as fdi
>>> import numpy as np
>>> from firedrake import UnitSquareMesh
>>> mesh = UnitSquareMesh(8, 8)
>>> heads = fdi.Sensors([(0.2, 0.3), (0.7, 0.4), (0.5, 0.8)], [0.9, 1.4, 1.0], sigma=0.1)
>>> problem = fdi.Problem(mesh, data=heads, penalty=fdi.L2())
>>> result = fdi.solve(problem)
"""

import lazy_loader

__version__ = "0.2.0"

# A name is imported on its first use, so that text can be read before Firedrake is loaded.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
