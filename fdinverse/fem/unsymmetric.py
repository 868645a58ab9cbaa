"""Multigrid for a diffusion with a velocity in 3D, where a factorisation is slow."""

from functools import cache

import numpy as np
from firedrake.petsc import PETSc

from ..errors import NotConverged
from . import linear

_GMRES = {"ksp_type": "gmres", "ksp_pc_side": "right", "ksp_gmres_restart": 50, "ksp_max_it": 100}


class Unsymmetric(linear.LinearSolver):
    """GMRES with the best multigrid. If that fails, as in a fast flow, MUMPS takes over."""

    def __init__(self, matrix: PETSc.Mat, name: str) -> None:
        options = {**linear.multigrid(), **_GMRES}
        super().__init__(matrix, name, options)
        direct = linear.direct(matrix.comm.tompi4py(), definite=False)
        # hypre's multigrid has no transpose of its own.
        self._turned = cache(
            lambda: linear.LinearSolver(matrix.transpose(PETSc.Mat()), name, options)
        )
        self._direct = cache(lambda: linear.LinearSolver(matrix, name, direct))
        self.has_failed = False

    def __call__(self, load: np.ndarray, transpose: bool = False) -> np.ndarray:
        if not self.has_failed:
            try:
                return self._turned()(load) if transpose else super().__call__(load)
            except NotConverged:
                self.has_failed = True
        return self._direct()(load, transpose)
