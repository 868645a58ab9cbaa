"""Surveys of point electrodes, and what they read of grounds for which a formula is known."""

import numpy as np

import fdinverse as fdi
from adaptivity import mesh_ground

REMOTE = -1


def line(count, spacing=2.0):
    return np.column_stack([spacing * np.arange(count), np.zeros(count)])


def dipoles(count, most=6):
    return np.array(
        [(a, a + 1, a + n + 1, a + n + 2) for n in range(1, most + 1) for a in range(count - n - 2)]
    )


def wenner(count):
    return np.array(
        [(a, a + 3 * s, a + s, a + 2 * s) for s in range(1, count) for a in range(count - 3 * s)]
    )


def mixed(count):
    return np.vstack([dipoles(count), wenner(count)])


def read(potential, points, rows):
    """`potential` takes the positions of the drives and those of the probes."""
    found = np.zeros(len(rows))
    for drive, probe, sign in ((0, 2, 1), (0, 3, -1), (1, 2, -1), (1, 3, 1)):
        both = (rows[:, [drive, probe]] != REMOTE).all(axis=1)
        found[both] += sign * potential(points[rows[both, drive]], points[rows[both, probe]])
    return found


def pole(a, m):
    return 1 / (4 * np.pi * np.linalg.norm(a - m, axis=-1))


def mirrored(points, axis=-1):
    return points * (1 - 2 * np.eye(points.shape[1])[axis])


def uniform(resistivity):
    return lambda a, m: resistivity * (pole(a, m) + pole(mirrored(a), m))


def two_layers(first, second, depth):
    """Return the potential on the surface of a layer of this depth, over a half space."""
    orders, share = np.arange(1, 2000)[:, None], (second - first) / (second + first)

    def potential(a, m):
        r = np.linalg.norm(a - m, axis=1)
        images = (share**orders / np.hypot(r, 2 * orders * depth)).sum(axis=0)
        return first / (2 * np.pi) * (1 / r + 2 * images)

    return potential


def ridge(resistivity):
    """The wedge beneath z = -|x|, in whose two faces a pole has three images."""
    return lambda a, m: resistivity * sum(pole(x, m) for x in (a, -a, a[:, ::-1], -a[:, ::-1]))


def contact(left, right):
    """Two quarter spaces that meet at x = 0."""

    def potential(a, m):
        own, other = np.where(a[:, 0] < 0, left, right), np.where(a[:, 0] < 0, right, left)
        share, is_beside = (other - own) / (other + own), a[:, 0] * m[:, 0] > 0
        image = np.where(is_beside[:, None], mirrored(a, 0), a)
        return 2 * own * (pole(a, m) + share * pole(image, m))

    return potential


def survey(points, rows, values=None, kind=None, **more):
    names = {x: [y + 1 if y != REMOTE else None for y in rows[:, n]] for n, x in enumerate("abmn")}
    values = np.ones(len(rows)) if values is None else values
    return fdi.Survey(fdi.Stations(points, kind=kind), values, **names, **more)


def on_ground(data, diffusion=None, regions=None, penalty=None, **ground):
    return fdi.Problem(
        mesh_ground(data.stations.given, regions, **ground),
        model=diffusion and fdi.Diffusion(diffusion),
        data=data,
        penalty=penalty or fdi.H1(),
        unknown="diffusion",
    )


def noisy(values, share=0.03, seed=0):
    return values * np.random.default_rng(seed).normal(1, share, len(values))


def write_unified(path, points, rows, axes="x z", after="", **columns):
    table = np.column_stack([rows + 1, *columns.values()])
    lines = [len(points), f"# {axes}", *(" ".join(f"{x:.12g}" for x in row) for row in points)]
    lines += [len(rows), f"# a b m n {' '.join(columns)}"]
    lines += [" ".join(f"{x:.12g}" for x in row) for row in table]
    path.write_text("".join(f"{x}\n" for x in lines) + after)
    return path


def section(result):
    return result.found.tables(result.snapshot())["section.csv"]


def median_near(table, x, z, radius, name="resistivity"):
    return np.median(table[name][np.hypot(table["x"] - x, table["z"] - z) < radius])
