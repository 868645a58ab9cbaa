"""A mesh that follows the jumps of a true coefficient, where a survey would notice them."""

import numpy as np

from adaptivity import Domain, refine
from adaptivity.mesh.finder import point_tree
from adaptivity.parallel import largest

from ..functions.coefficients import Coefficient
from ..geometry import bernstein
from ..geometry.triangulation import Triangulation

_MORE_VERTICES = {2: 10_000, 3: 1_500}
_NEGLIGIBLE = 1e-3  # a jump of the logarithm, times its cell's size over its distance
_INSIDE = 1 - 1e-6  # keeps a sample in its cell, where the mesh follows a jump already


def refined_at_jumps(domain: Domain, coefficient: Coefficient, stations: np.ndarray) -> Domain:
    """Halve the cells that a jump cuts, those nearest to the stations first."""
    most, tree, dim = domain.vertices + _MORE_VERTICES[domain.dim], point_tree(stations), domain.dim
    samples = _INSIDE * bernstein.lattice(dim, 4) + (1 - _INSIDE) / (dim + 1)
    quadratics = np.linalg.qr(bernstein.basis(samples, 2).T)[0]
    while domain.vertices < most:
        grid = Triangulation(domain)
        values = coefficient.checked((samples @ grid.corners).reshape(-1, dim), grid.comm)
        logs = np.log(values).reshape(grid.size, len(samples))
        jumps = np.abs(logs - logs @ quadratics @ quadratics.T).max(axis=1)
        distances = tree.query(grid.corners.mean(axis=1))[0] + grid.diameters
        errors = jumps * grid.diameters / distances / (1 + 4 * distances / domain.extent) ** 2
        if (worst := largest(grid.comm, errors)) < _NEGLIGIBLE:
            break
        domain = refine(domain, 1.0 * (errors > worst / 4))
    return domain
