"""How well the example `chip` finds its blocks' power, from its own image or a finer one.

The finer image comes from the series solution of the slab, with seeded noise.
"""

import argparse
import sys
import time
from dataclasses import replace

import numpy as np

import fdinverse as fdi

WIDTH, THICKNESS, CONDUCTIVITY, COOLING, AMBIENT, SIGMA = 0.01, 5e-4, 130, 2e4, 25, 0.05
BLOCKS = (0.002, 0.002, 0.004, 0.005, 6.0), (0.006, 0.006, 0.009, 0.0075, 2.7)  # corners and watts
ORDERS = np.arange(200)


def cosine_means(edges: np.ndarray) -> np.ndarray:
    """By interval and order."""
    middles, halves = (edges[1:] + edges[:-1])[:, None] / 2, np.diff(edges)[:, None] / 2
    return np.cos(np.pi * ORDERS * middles / WIDTH) * np.sinc(ORDERS * halves / WIDTH)


def series_image(columns: int, rows: int) -> np.ndarray:
    waves, twice = np.pi / WIDTH * np.hypot(ORDERS, ORDERS[:, None]), 1 + (ORDERS > 0)
    losses = CONDUCTIVITY * waves * np.sinh(waves * THICKNESS) + COOLING * np.cosh(
        waves * THICKNESS
    )
    flux = sum(
        power
        / WIDTH**2
        * np.outer(*(twice * cosine_means(np.array(x)) for x in ([y0, y1], [x0, x1])))
        for x0, y0, x1, y1, power in BLOCKS
    )
    down, across = (cosine_means(np.linspace(0, WIDTH, count + 1)) for count in (rows, columns))
    noise = SIGMA * np.random.default_rng(0).standard_normal((rows, columns))
    return AMBIENT + down[::-1] @ (flux / losses) @ across.T + noise


def main(pixels: list[int] | None) -> None:
    del sys.argv[1:]  # PETSc would take them for its own
    from firedrake.petsc import PETSc

    problem, began = fdi.load("chip"), time.time()
    if pixels:
        problem = replace(
            problem, data=fdi.Image(series_image(*pixels), boundary="top", sigma=SIGMA)
        )
    result = fdi.solve(problem)
    fit, seconds = result.misfit / result.noise, time.time() - began
    say = PETSc.Sys.Print
    say(f"{result.status} on {result.vertices:,} vertices in {seconds:.0f} s; fit {fit:.3f}")
    image, _ = fdi.source_image(result, (96, 96))
    centres, margin = (np.arange(96) + 0.5) * WIDTH / 96, 0.05 * WIDTH
    for x0, y0, x1, y1, power in BLOCKS:
        columns = (x0 - margin < centres) & (centres < x1 + margin)
        rows = (y0 - margin < centres) & (centres < y1 + margin)
        found = image[::-1][rows][:, columns].sum() * (WIDTH / 96) ** 2
        say(f"{found:.4f} W for {power} W: {found / power - 1:+.2%}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--pixels", type=int, nargs=2, metavar=("COLUMNS", "ROWS"))
    main(parser.parse_args().pixels)
