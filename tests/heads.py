"""A head of three layers, and the series of dipoles in it."""

from functools import cache

import numpy as np

import fdinverse as fdi
from adaptivity import Round, mesh_shape

RADII, CONDUCTIVITIES = (0.089, 0.092, 0.1), (0.33, 0.33 / 80, 0.33)
ANGLES = np.linspace(0, 2 * np.pi, 32, endpoint=False)
RING = 0.1 * np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
ONE, TWO = [0.03, 0.05, 2e-8, -1e-8], [0.025, 0.06, 1e-8, 3e-8, -0.025, 0.06, 1e-8, -2e-8]
MODEL = fdi.Diffusion({"skull": CONDUCTIVITIES[1], "default": 0.33}, boundary=fdi.Neumann())


def in_disc(dipoles, points=RING):
    """Return the potentials of dipoles at points on the layered disc's rim, by a Fourier series.

    Each dipole is a row of its position and its moment. The series' nth term is rⁿ in the brain.
    """
    n = np.arange(1, 150)
    growing, decaying = np.ones(len(n)), np.zeros(len(n))
    for radius, ratio in zip(np.divide(RADII, 0.1), (80, 1 / 80), strict=False):
        up, down = growing * radius**n, decaying / radius**n
        value, slope = up + down, (up - down) * ratio
        growing, decaying = (value + slope) / 2 / radius**n, (value - slope) / 2 * radius**n
    places, moments = (np.reshape(dipoles, (-1, 2, 2)) @ [1, 1j] / 0.1).T
    modes = moments @ places[:, None] ** (n - 1) / (np.pi * 0.33 * (growing - decaying))
    return (np.exp(-1j * np.outer(np.arctan2(*points.T[::-1]), n)) @ modes).real


@cache
def layers(dim=2):
    brain, skull, scalp = (Round([0] * dim, radius) for radius in RADII)
    return mesh_shape(scalp, {"skull": skull, "brain": brain})
