"""Heads of three surfaces with one dipole, and MNE-Python's fit of it from the same files.

The fsaverage surfaces are read from MNE-Python's package, and written to a temporary folder alone.
"""

import json
import subprocess
import warnings
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, ClassVar, NamedTuple

import numpy as np
from timing import Figures, cpu_time_of_children, python_with

MNE = "mne ~=1.13.0", "numba"  # which makes its fit several times as fast
POSITION, MOMENT = np.array([0.03, 0.02, 0.05]), np.array([2e-8, -1e-8, 3e-8])
CONDUCTIVITIES = {"scalp": 0.33, "skull": 0.33 / 80, "brain": 0.33}
RADII, SKULL, NOISE = (0.1, 0.092, 0.089), 0.003, 0.02  # the noise is relative to the data
CASE = """
domain.file = "scalp.off"
regions = {{ skull.file = "skull.off", brain.file = "brain.off" }}
model.diffusion = {{ default = {scalp}, skull = {skull}, brain = {brain} }}
boundary = [{{ neumann = 0 }}]
source = {{ penalty = "dipoles", region = "brain" }}
data = {{ sensors = "data.csv", sigma = {sigma} }}
"""


class Head(NamedTuple):
    surfaces: list[tuple[np.ndarray, np.ndarray]]  # points and triangles, from the outside in
    electrodes: np.ndarray
    potentials: np.ndarray


def spheres(grade: int) -> Head:
    """MNE-Python's subdivided icosahedra; 4 is its default. The data are the exact series."""
    from fdinverse.problems.exact import dipole_potentials

    (points, triangles, _), electrodes = _surfaces(grade)["sphere"], RADII[0] * _cap()
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    layers = RADII[::-1], list(CONDUCTIVITIES.values())[::-1]
    potentials = dipole_potentials(electrodes, POSITION, MOMENT, *layers)
    return Head([(radius * points, triangles) for radius in RADII], electrodes, potentials)


def fsaverage(grade: int) -> Head:
    """The skull grows from its inner side. The data are our cubics on another, finer mesh."""
    import fdinverse as fdi
    from adaptivity import Surface, mesh_shape
    from adaptivity.readers.crossings import unfolded

    given = _surfaces(grade)
    (scalp, faces, _), (brain, triangles, normals) = given["scalp"], given["brain"]
    surfaces = [(scalp, faces), (brain + SKULL * normals, triangles), (brain, triangles)]
    arms = scalp - brain.mean(axis=0)
    electrodes = scalp[(_cap() @ arms.T / np.linalg.norm(arms, axis=1)).argmax(axis=1)]
    with warnings.catch_warnings(action="ignore"):  # MNE-Python refuses the skull's small folds
        outer, skull, core = unfolded([Surface(*x) for x in surfaces])
    surfaces = [(x.points, x.triangles) for x in (outer, skull, core)]
    problem = fdi.Problem(
        mesh_shape(outer, {"skull": skull, "brain": core}, 0.008),
        model=fdi.Diffusion(
            {"skull": CONDUCTIVITIES["skull"], "default": 0.33}, boundary=fdi.Neumann()
        ),
        data=fdi.Sensors(electrodes, np.zeros(len(electrodes))),
        penalty=fdi.Dipoles(region="brain"),
    )
    twin = fdi.simulate(problem, ([POSITION], [MOMENT]), relative_noise=0)
    return Head(surfaces, electrodes, twin.data.values)


HEADS = {
    f"{head.__name__}, {10 * 4**grade + 2:,} vertices on the skull": partial(head, grade)
    for head in (spheres, fsaverage)
    for grade in (3, 4)
}


def written(head: Head, folder: Path) -> Path:
    """The case file, beside its surfaces and its noisy table."""
    for name, (points, triangles) in zip(CONDUCTIVITIES, head.surfaces, strict=True):
        with open(folder / f"{name}.off", "w") as file:
            np.savetxt(file, points, header=f"OFF\n{len(points)} {len(triangles)} 0", comments="")
            np.savetxt(file, triangles, "3 %d %d %d")
    sigma = NOISE * head.potentials.std()
    values = head.potentials + sigma * np.random.default_rng(0).standard_normal(
        len(head.potentials)
    )
    table = np.column_stack([head.electrodes, values - values.mean()])
    np.savetxt(folder / "data.csv", table, delimiter=",", header="x,y,z,value", comments="")
    (folder / "head.toml").write_text(CASE.format(**CONDUCTIVITIES, sigma=sigma))
    return folder / "head.toml"


def distance(dipoles: list[Figures]) -> float:
    (dipole,) = dipoles
    return float(np.linalg.norm(dipole["position"] - POSITION))


@dataclass(frozen=True)
class Peer:
    """MNE-Python as a command for `Timer`. It draws and writes nothing."""

    case: Path
    is_warm: ClassVar[bool] = False

    def __str__(self) -> str:
        return "MNE-Python"

    def warm_up(self) -> None:
        """Fills numba's cache, which serves every head."""
        if not Peer.is_warm:
            Peer.is_warm = bool(self.run())

    def run(self) -> Figures:
        began = cpu_time_of_children()
        figures = _by_mne("fit", str(self.case.parent), list(CONDUCTIVITIES.values()))
        return figures | {"seconds": cpu_time_of_children() - began}

    def outcome(self, run: Figures) -> str:
        return f"{run['bem']:.1f} s of it before fit_dipole"


def _cap() -> np.ndarray:
    """64 directions over the upper two thirds of a sphere."""
    from adaptivity.readers.layers import even_directions

    return even_directions(96)[:64]


def _surfaces(grade: int) -> dict[str, list[np.ndarray]]:
    return {name: list(map(np.array, x)) for name, x in _by_mne("surfaces", grade).items()}


def _by_mne(*job: Any) -> Figures:
    # MNE-Python and Firedrake ask for different versions of the package `decorator`.
    words = [python_with("mne", MNE), Path(__file__).with_name("mne_jobs.py"), json.dumps(job)]
    output = subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout
    return json.loads(output.splitlines()[-1])
