"""What MNE-Python does for the benchmark. It runs in an environment of its own."""

import json
import sys
import time
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.bem import _ico_downsample, _surfaces_to_bem
from mne.io.constants import FIFF
from mne.surface import _get_ico_surface, complete_surface_info


def surfaces(grade: int) -> dict[str, Any]:
    """A subdivided icosahedron, and fsaverage's scalp and inner skull, with their normals."""
    folder = Path(mne.__file__).parent / "data" / "fsaverage"
    scalp, brain = (
        mne.read_bem_surfaces(folder / f"fsaverage-{name}.fif")[0]
        for name in ("head", "inner_skull-bem")
    )
    brain = complete_surface_info(_ico_downsample(brain, grade))
    found = {"sphere": _get_ico_surface(grade), "scalp": scalp, "brain": brain}
    return {name: [x[key].tolist() for key in ("rr", "tris", "nn")] for name, x in found.items()}


def fit(path: str, conductivities: list[float]) -> dict[str, Any]:
    """From the files of a case. The deviation's size does not change the fit."""
    folder = Path(path)
    layers = []
    for name in ("scalp", "skull", "brain"):
        _, counts, *rows = (folder / f"{name}.off").read_text().splitlines()
        split = int(counts.split()[0])
        triangles = np.loadtxt(rows[split:], dtype=int)[:, 1:]
        layers.append({"rr": 1e3 * np.loadtxt(rows[:split]), "tris": triangles})
    kinds = [FIFF[f"FIFFV_BEM_SURF_ID_{name}"] for name in ("HEAD", "SKULL", "BRAIN")]
    solution = mne.make_bem_solution(_surfaces_to_bem(layers, kinds, conductivities))
    seconds, table = time.process_time(), np.loadtxt(folder / "data.csv", delimiter=",", skiprows=1)
    places = {f"E{row}": place for row, place in enumerate(table[:, :3])}
    info = mne.create_info(list(places), 1000, "eeg")
    info.set_montage(mne.channels.make_dig_montage(places, coord_frame="head"))
    evoked = mne.EvokedArray(table[:, 3:], info).set_eeg_reference(projection=True)
    noise = mne.make_ad_hoc_cov(info, {"eeg": table[:, 3].std() / 50})
    dipole = mne.fit_dipole(evoked, noise, solution, mne.Transform("head", "mri"))[0]
    return {"dipoles": [{"position": dipole.pos[0].tolist()}], "bem": seconds}


if __name__ == "__main__":
    mne.set_log_level("ERROR")
    job, *arguments = json.loads(sys.argv[1])
    print(json.dumps({"surfaces": surfaces, "fit": fit}[job](*arguments)))
