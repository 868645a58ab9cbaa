"""A simulated tank of 32 point electrodes, for fdinverse and for pyGIMLi."""

import json
import subprocess
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from timing import Figures, cpu_time_of_children, python_with

PYGIMLI = "pygimli==1.6.1", "scipy", "matplotlib"
COUNT, NOISE, PIXELS = 32, 0.01, 64
SURVEYS = {"neighbours drive": (1,), "nearly all pairs drive": tuple(range(1, COUNT // 2))}
BLOBS = (-0.4, 0.3, 0.2, 1.5), (0.45, -0.1, 0.17, -1.5), (-0.1, -0.55, 0.13, 1.0)
MESHES = (
    (0.02, False),
    (0.01, False),
    (0.005, False),
    (0.01, True),
    (0.002, False),
)  # quickest first
CASE = f"""
domain = {{ shape = "disc", center = [0, 0], radius = 1 }}
boundary = [{{ neumann = 0 }}]
coefficient = {{ name = "diffusion", length = 1, tau = [1.01, 1.05] }}
stations = {{ kind = "line" }}
data = {{ survey = "survey.ohm" }}
output = {{ pixels = [{PIXELS}, {PIXELS}] }}
"""
_AXIS = (np.arange(PIXELS) + 0.5) * 2 / PIXELS - 1
_CENTRES = np.stack(np.meshgrid(_AXIS, -_AXIS), axis=2)
INSIDE = np.linalg.norm(_CENTRES, axis=2) < 0.97


def true_logs(points: np.ndarray) -> np.ndarray:
    return sum(
        c * np.exp(-np.square(points - [x, y]).sum(axis=1) / (2 * s**2)) for x, y, s, c in BLOBS
    )


def error(logs: np.ndarray) -> float:
    truth = true_logs(_CENTRES[INSIDE])
    return float(np.linalg.norm(logs - truth) / np.linalg.norm(truth))


def written(skips: tuple[int, ...], folder: Path) -> Path:
    """Neighbours that do not drive are read. Rows near 0 go, as pyGIMLi takes logarithms."""
    import fdinverse as fdi

    angles = 2 * np.pi * np.arange(COUNT) / COUNT
    places = np.column_stack([np.cos(angles), np.sin(angles)])
    rows = [(a, a + skip, m, m + 1) for skip in skips for a, m in np.ndindex(COUNT, COUNT)]
    rows = np.array([row for row in np.mod(rows, COUNT) + 1 if len(set(row)) == 4])

    def write(rows: np.ndarray, values: np.ndarray) -> None:
        with open(folder / "survey.ohm", "w") as file:
            np.savetxt(file, places, header=f"{COUNT}\n# x y", comments="")
            table = np.column_stack([rows, values, NOISE + 0 * values])
            np.savetxt(file, table, "%.9g", header=f"{len(rows)}\n# a b m n r err", comments="")

    (case := folder / "tank.toml").write_text(CASE)
    write(rows, np.ones(len(rows)))
    problem = fdi.load(case)
    plain, values = (
        fdi.simulate(problem, x, relative_noise=0).data.values
        for x in (None, lambda x: np.exp(true_logs(x)))
    )
    kept = (np.abs(plain) > 2e-3) & (values / plain > 0.1)
    write(rows[kept], values[kept] * np.random.default_rng(0).normal(1, NOISE, kept.sum()))
    np.save(folder / "points.npy", _CENTRES[INSIDE])
    print(f"    {kept.sum():,} readings")
    return case


def ours(case: Path) -> tuple[float, float]:
    """The misfit over the noise level, and the error."""
    import fdinverse as fdi

    result = fdi.solve(fdi.load(case))
    image = fdi.source_image(result, (PIXELS, PIXELS))[0]
    return result.misfit / result.noise, error(np.log(image[INSIDE]))


@dataclass(frozen=True)
class Peer:
    """pyGIMLi as a command for `Timer`. It is told its mesh and lambda, and draws nothing."""

    folder: Path
    area: float
    refined: bool
    lam: float = 200.0

    @classmethod
    def tuned(cls, folder: Path, misfit: float, our_error: float) -> "Peer":
        """On the quickest mesh that is within 3% of our error at this misfit, or else its best."""
        best = np.inf, None
        for mesh in MESHES:
            peer, run = cls(folder, *mesh)._at(misfit)
            print(f"    {peer}: {peer.outcome(run)}", flush=True)
            if abs(run["misfit"] / misfit - 1) < 0.005 and error(run["logs"]) < best[0]:
                best = error(run["logs"]), peer
            if best[0] <= 1.03 * our_error:
                break
        if best[1] is None:
            raise SystemExit("pyGIMLi reaches our misfit on none of its meshes")
        return best[1]

    def __str__(self) -> str:
        return (
            f"pyGIMLi, cells of area {self.area}, degree {1 + self.refined}, lambda {self.lam:.0f}"
        )

    def warm_up(self) -> None:
        pass

    def run(self) -> Figures:
        job = json.dumps([str(self.folder), self.area, self.refined, self.lam])
        words = [python_with("pygimli", PYGIMLI), Path(__file__).with_name("gimli_jobs.py"), job]
        began = cpu_time_of_children()
        output = subprocess.run(words, check=True, capture_output=True, text=True).stdout
        return json.loads(output.splitlines()[-1]) | {"seconds": cpu_time_of_children() - began}

    def outcome(self, run: Figures) -> str:
        return f"misfit {run['misfit']:.3f}, error {error(run['logs']):.3f}"

    def _at(self, misfit: float) -> tuple["Peer", Figures]:
        """By the secant method, since the squared misfit is about linear in lambda."""
        peers = [self, replace(self, lam=3 * self.lam)]
        runs = [peer.run() for peer in peers]
        while abs(runs[-1]["misfit"] / misfit - 1) > 0.004 and len(runs) < 6:
            first, second = (x["misfit"] ** 2 for x in runs[-2:])
            lams = [x.lam for x in peers[-2:]]
            lam = lams[1] + (misfit**2 - second) * (lams[1] - lams[0]) / (second - first)
            peers.append(replace(self, lam=float(np.clip(lam, lams[1] / 10, 10 * lams[1]))))
            runs.append(peers[-1].run())
        return peers[-1], runs[-1]
