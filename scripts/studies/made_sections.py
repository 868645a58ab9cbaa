"""Ten kinds of ground with a known resistivity, and surveys simulated on them."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.path import Path as Outline

COUNT, SPACING, ERROR = 48, 2.0, 0.03
LENGTH, FAR = SPACING * (COUNT - 1), 1e4
DIPOLES = [
    (a, a + step, a + step * (n + 1), a + step * (n + 2))
    for step in (1, 2, 4)
    for n in range(1 if step == 1 else 3, 7)
    for a in range(COUNT - step * (n + 2))
]
SCHLUMBERGER = [
    (a, a + step * (2 * n + 1), a + step * n, a + step * (n + 1))
    for step in (1, 3)
    for n in range(1, 8)
    for a in range(COUNT - step * (2 * n + 1))
]


@dataclass(frozen=True)
class Section:
    """A background, and polygons with their resistivities, of which a later one cuts the others."""

    name: str
    background: float
    bodies: list[tuple[np.ndarray, float]]
    slope: float = 0.0

    def surface(self, x: np.ndarray) -> np.ndarray:
        return self.slope * np.clip(x - LENGTH / 4, 0, LENGTH / 2)

    def resistivity(self, points: np.ndarray) -> np.ndarray:
        found = np.full(len(points), self.background)
        for corners, value in self.bodies:
            found[Outline(corners).contains_points(points)] = value
        return found

    def samples(self) -> np.ndarray:
        """Points of the trapezium that such a line is trusted to show."""
        x, depth = np.meshgrid(np.arange(0.25, LENGTH, 0.5), np.arange(0.25, 0.15 * LENGTH, 0.5))
        inside = 1.5 * depth < np.minimum(x, LENGTH - x)
        return np.column_stack([x[inside], (self.surface(x) - depth)[inside]])

    def error(self, centres: np.ndarray, resistivities: np.ndarray) -> float:
        """The root mean square error of the logarithm, for a table of cells."""
        from scipy.interpolate import griddata

        points, logs = self.samples(), np.log(resistivities)
        nearest, linear = (griddata(centres, logs, points, x) for x in ("nearest", "linear"))
        errors = np.where(np.isnan(linear), nearest, linear) - np.log(self.resistivity(points))
        return float(np.sqrt(np.mean(errors**2)))

    def write(
        self, path: Path, rows: list[tuple[int, ...]], random: np.random.Generator, dead: int = 0
    ) -> None:
        """Simulate on a mesh that follows the bodies. The `dead` electrode reads only noise."""
        import adaptivity
        import fdinverse as fdi

        x = SPACING * np.arange(COUNT)
        points, numbers = np.column_stack([x, self.surface(x)]), np.add(rows, 1)
        regions = {
            str(n): adaptivity.Polygon(corners) for n, (corners, _) in enumerate(self.bodies)
        }
        table = {str(n): 1 / value for n, (_, value) in enumerate(self.bodies)}
        survey = fdi.Survey(
            fdi.Stations(points), np.ones(len(rows)), **dict(zip("abmn", numbers.T, strict=True))
        )
        problem = fdi.Problem(
            adaptivity.mesh_ground(points, regions),
            model=fdi.Diffusion(table | {"default": 1 / self.background}),
            data=survey,
            penalty=fdi.H1(),
            unknown="diffusion",
        )
        values = fdi.simulate(problem, relative_noise=0).data.values
        factors = random.normal(1, ERROR, len(rows)) - (numbers == dead).any(axis=1)
        write_survey(path, points, numbers, values * factors)


def write_survey(path: Path, points: np.ndarray, numbers: np.ndarray, values: np.ndarray) -> None:
    axes = "x z" if points.shape[1] == 2 else "x y z"
    with open(path, "w") as file:
        np.savetxt(file, points, "%.9g", header=f"{len(points)}\n# {axes}", comments="")
        table = np.column_stack([numbers, values, ERROR + 0 * values])
        np.savetxt(file, table, "%.6g", header=f"{len(values)}\n# a b m n r err", comments="")


def beneath(*line: tuple[float, float]) -> np.ndarray:
    """The polygon beneath a line, which goes on level at both ends."""
    return np.array([(-FAR, -FAR), (-FAR, line[0][1]), *line, (FAR, line[-1][1]), (FAR, -FAR)])


def ellipse(x: float, z: float, width: float, height: float) -> np.ndarray:
    angles = np.linspace(0, 2 * np.pi, 16, endpoint=False)
    return np.column_stack([x + width * np.cos(angles), z + height * np.sin(angles)])


def sections(random: np.random.Generator) -> list[Section]:
    def near(value: float) -> float:
        return value * float(np.exp(random.uniform(-0.3, 0.3)))

    def right_of(x: float, top: float, lean: float) -> np.ndarray:
        return np.array([(x, top), (FAR, top), (FAR, -FAR), (x + lean, -FAR), (x + lean, -40)])

    step, middle = near(LENGTH / 2), near(LENGTH / 2)
    return [
        Section("clay on rock", near(30), [(beneath((0, -near(6))), near(400))]),
        Section("sand on clay", near(300), [(beneath((0, -near(4))), near(25))]),
        Section(
            "three layers",
            near(150),
            [(beneath((0, -near(2.5))), near(20)), (beneath((0, -near(8))), near(300))],
        ),
        Section("a fault", near(40), [(right_of(near(LENGTH / 2), 5, near(15)), near(300))]),
        Section(
            "a step in bedrock",
            near(50),
            [(beneath((step, -near(3)), (step + 2, -near(9))), near(500))],
        ),
        Section(
            "a cavity", near(100), [(ellipse(near(LENGTH / 2), -near(6), near(4), 2.5), near(5000))]
        ),
        Section(
            "a cavity and a lens",
            near(120),
            [
                (ellipse(near(30), -near(5), 3, 2), near(3000)),
                (ellipse(near(60), -near(5), near(8), 1.8), near(15)),
            ],
        ),
        Section(
            "a dipping bed", near(200), [(beneath((0, -near(2)), (LENGTH, -near(12))), near(30))]
        ),
        Section("a slope on layers", near(250), [(beneath((0, -near(3))), near(40))], near(0.15)),
        Section(
            "a cavity in a slope",
            near(80),
            [(ellipse(middle, 0.25 * (middle - LENGTH / 4) - near(6), 4, 2.5), near(3000))],
            0.25,
        ),
    ]


def write_area(path: Path, random: np.random.Generator) -> None:
    """Simulate 126 electrodes on a grid over two bodies, with dipoles along both directions."""
    import adaptivity
    import fdinverse as fdi

    points = np.array([(2.5 * i, 2.5 * j, 0.0) for j in range(9) for i in range(14)])
    grid = np.arange(len(points)).reshape(9, 14) + 1
    numbers = np.array(
        [
            line[[a, a + 1, a + n + 1, a + n + 2]]
            for line in (*grid, *grid.T)
            for n in range(1, 7)
            for a in range(len(line) - n - 2)
        ]
    )
    survey = fdi.Survey(
        fdi.Stations(points), np.ones(len(numbers)), **dict(zip("abmn", numbers.T, strict=True))
    )
    regions = {
        "void": adaptivity.Box((8, 4, -4), (12, 16, -1.5)),
        "clay": adaptivity.Box((19, 7, -5), (26, 13, -2)),
    }
    problem = fdi.Problem(
        adaptivity.mesh_ground(points, regions),
        model=fdi.Diffusion({"void": 1 / 1000, "clay": 1 / 15, "default": 1 / 100}),
        data=survey,
        penalty=fdi.H1(),
        unknown="diffusion",
    )
    values = fdi.simulate(problem, relative_noise=0).data.values
    write_survey(path, points, numbers, values * random.normal(1, ERROR, len(numbers)))
