"""ktc2023.toml on simulated targets, three or more at each of the challenge's seven levels.

The instrument has errors of the kinds and sizes that the measured tank shows.
"""

import argparse
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from matplotlib.path import Path as Outline
from scipy.ndimage import distance_transform_edt, gaussian_filter, label

CASE = Path(__file__).with_name("ktc2023.toml")
RADIUS, COUNT, PIXELS, WATER = 0.115, 32, 256, 0.79
_AXIS = (np.arange(PIXELS) + 0.5) * 2 / PIXELS - 1
_PLACES = np.stack(np.meshgrid(_AXIS, -_AXIS), axis=2)
# Even numbers from 0 drive: each against the next, and all against four of them.
DRIVES = np.array(
    [(a, (a + 2) % COUNT) for a in range(0, COUNT, 2)]
    + [(a, b) for b in (0, 8, 16, 24) for a in range(0, COUNT, 2) if a != b]
)
ROWS = np.array([(a, b, m, m + 1) for a, b in DRIVES for m in range(COUNT - 1)])


def polar(angles: np.ndarray | float, radii: np.ndarray | float) -> np.ndarray:
    return np.column_stack([radii * np.cos(angles), radii * np.sin(angles)])


def shape(random: np.random.Generator) -> np.ndarray:
    """The pixels of a disc, polygon, bar, star, angle, arc, ellipse or lump."""
    turn, arc = np.linspace(0, 2 * np.pi, 64), np.linspace(0, random.uniform(3, 4.5), 20)
    corners, knee = random.integers(3, 6), random.uniform(-0.4, 0)
    waves = sum(
        random.uniform(0, 0.18) * np.cos(n * turn + random.uniform(0, 7)) for n in (2, 3, 4)
    )
    outlines = [
        *[polar(turn, 0.85)] * 2,
        polar(
            2 * np.pi * (np.arange(corners) + random.uniform(-0.15, 0.15, corners)) / corners, 1.15
        ),
        np.array([[1, 1], [-1, 1], [-1, -1], [1, -1]]) * random.uniform([0.8, 0.2], [1.4, 0.8]),
        polar(turn, 0.75 + 0.35 * np.cos(random.integers(3, 7) * turn)),
        0.9 * np.array([[-1, -1], [1, -1], [1, knee], [knee, knee], [knee, 1], [-1, 1]]),
        np.vstack([polar(arc, 1.1), polar(arc[::-1], 0.6)]),
        polar(turn, 1) * [1.2, random.uniform(0.4, 0.8)],
        polar(turn, 0.85 + waves),
    ]
    rotation = polar(random.uniform(0, 7) + np.array([0, np.pi / 2]), random.uniform(0.18, 0.38))
    points = outlines[random.integers(len(outlines))] @ rotation
    points += polar(random.uniform(0, 7), 0.7 * random.random() ** 0.5)
    return Outline(points).contains_points(_PLACES.reshape(-1, 2)).reshape(PIXELS, PIXELS)


def target(random: np.random.Generator) -> np.ndarray:
    """One to four inclusions, clear of the wall and of each other."""
    truth, left = np.zeros((PIXELS, PIXELS)), random.choice([1, 2, 3, 4], p=[0.15, 0.4, 0.35, 0.1])
    while left:
        pixels = shape(random)
        is_apart = not truth.any() or distance_transform_edt(truth == 0)[pixels].min() > 9
        if is_apart and np.linalg.norm(_PLACES[pixels], axis=1).max() < 0.9:
            truth[pixels], left = random.choice([-1, 1], p=[0.58, 0.42]), left - 1
    return truth


def score(truth: np.ndarray, found: np.ndarray) -> float:
    """The challenge's: the structural similarity of each kind's masks, under a wide window."""
    weights = gaussian_filter(np.ones_like(truth), 80, mode="constant", truncate=2)
    scores = []
    for first, second in ((truth == kind, found == kind) for kind in (-1, 1)):
        masks = np.array([first, second, first & second], dtype=float)
        a, b, both = gaussian_filter(masks, (0, 80, 80), mode="constant", truncate=2) / weights
        means = (2 * a * b + 1e-4) / (a**2 + b**2 + 1e-4)
        scores.append(np.mean(means * (2 * (both - a * b) + 9e-4) / (a - a**2 + b - b**2 + 9e-4)))
    return float(np.mean(scores))


def strays(found: np.ndarray, truth: np.ndarray) -> int:
    """The patches of which less than a tenth lies on one of the same kind in the other image."""
    count = 0
    for kind in (-1, 1):
        patches, last = label(found == kind)
        count += sum(np.mean(truth[patches == x] == kind) < 0.1 for x in range(1, last + 1))
    return count


class Instrument:
    """Each electrode has its own gains and series resistance, and one of them leaks."""

    def __init__(self, random: np.random.Generator) -> None:
        self.random, self.leaks = random, 0.03 * np.eye(COUNT)[30]
        self.currents = 1.47 * random.normal(1, 0.025, COUNT)
        self.gains = random.normal(1, 0.005, COUNT) - 0.02 * np.eye(COUNT)[30]
        self.resistances = random.normal(0, 0.015, COUNT)

    def read(self, transfers: np.ndarray) -> np.ndarray:
        """Voltages count from the sink's, which lies at 0.5."""
        transfers = transfers + np.diag(self.resistances + self.random.normal(0, 1e-3, COUNT))
        voltages = []
        for a, b in DRIVES:
            own = transfers - transfers[b] - transfers[:, [b]] + transfers[b, b]
            load = own[:, a] * self.currents[a] - 0.5 * own @ self.leaks
            voltages.append(
                self.gains * (0.5 + np.linalg.solve(np.eye(COUNT) + own * self.leaks, load))
            )
        return -np.diff(voltages).ravel() + self.random.normal(0, 3e-4, len(ROWS))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--each", type=int, default=3, help="targets at each level")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--set", action="append", default=[], help="a change of the case")
    arguments = parser.parse_args()
    del sys.argv[1:]  # PETSc would take them for its own
    import fdinverse as fdi
    from adaptivity import Round, mesh_shape

    warnings.simplefilter("ignore", fdi.InputWarning)
    places = polar(np.pi / 2 + 2 * np.pi * np.arange(COUNT) / COUNT, RADIUS)
    stations = fdi.Stations(places, width=np.pi * RADIUS / COUNT, contact=1e-5)
    a, m = np.indices((COUNT - 1, COUNT - 1)).reshape(2, -1) + 1
    pairs = fdi.Survey(stations, 0.0 * a, a=a, b=0 * a + COUNT, m=m, n=0 * a + COUNT)
    model = fdi.Diffusion(WATER, boundary=fdi.Neumann())
    domain = mesh_shape(Round((0, 0), RADIUS), mesh_size=0.006)
    tank = fdi.Problem(domain, model=model, data=pairs, penalty=fdi.H1(), unknown="diffusion")

    def transfers(image: np.ndarray | None) -> np.ndarray:
        grid = None if image is None else fdi.Grid([RADIUS * _AXIS] * 2, image[::-1].T)
        values = fdi.simulate(
            tank, grid and (lambda x: np.exp(grid(x))), relative_noise=0
        ).data.values
        return np.pad(values.reshape(COUNT - 1, -1), (0, 1))

    random, empty, total = np.random.default_rng(arguments.seed), transfers(None), 0.0
    counts = np.zeros(3, dtype=int)
    for level in range(1, 8):
        scores, kept = [], ROWS.min(axis=1) >= 2 * (level - 1)
        for _ in range(arguments.each):
            truth, instrument = target(random), Instrument(random)
            logs = np.where(truth > 0, random.uniform(3, 5), 6 * truth) + random.normal(
                np.log(WATER), 0.025
            )
            before, after = instrument.read(empty), instrument.read(transfers(logs))
            errors = random.normal(0, 0.015, COUNT)[ROWS[:, 2]] + random.normal(0, 0.02, len(ROWS))
            tables = {
                "stations.file": (
                    "name,x,y,width",
                    [np.arange(COUNT) + 1, places, stations.widths],
                ),
                "data.reference": ("a,b,m,n,value,strength", [ROWS + 1, before, 1.47 + 0 * before]),
                "data.survey": (
                    "a,b,m,n,value,strength",
                    [
                        x[kept]
                        for x in (ROWS + 1, after + errors * (after - before), 1.47 + 0 * after)
                    ],
                ),
            }
            with TemporaryDirectory() as folder:
                for key, (header, columns) in tables.items():
                    np.savetxt(
                        f"{folder}/{key}.csv",
                        np.column_stack(columns),
                        "%.8g",
                        ",",
                        header=header,
                        comments="",
                    )
                files = [f"{key}={folder}/{key}.csv" for key in tables]
                result = fdi.solve(fdi.load(CASE, files + arguments.set))
            scores.append(score(truth, found := fdi.class_image(result, (PIXELS, PIXELS))))
            counts += [strays(found, truth), strays(truth, found), strays(truth, 0 * truth)]
            seconds = sum(step.seconds for step in result.history)
            print(f"    {scores[-1]:.3f}: {result.status} in {seconds:.0f} s")
        total += 3 * np.mean(scores)
        print(f"level {level}: {3 * np.mean(scores):.2f} of 3", flush=True)
    print(f"in all: {total:.2f} of 21")
    print(
        "{} inclusions are drawn that are not there; {} of the {} true ones are missed".format(
            *counts
        )
    )


if __name__ == "__main__":
    main()
