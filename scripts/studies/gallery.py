"""The pictures of docs/gallery.md, in 256 colours so that they stay small."""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from fdinverse import problems

GALLERY = Path(__file__).resolve().parents[2] / "docs" / "gallery"


def overview(name: str, folder: Path) -> Path:
    if name == "pollutant":
        subprocess.run(
            [sys.executable, "-m", "fdinverse.problems.pollutant"], cwd=folder, check=True
        )
        return folder / "pollutant.png"
    subprocess.run([sys.executable, "-m", "fdinverse", "solve", name, "--out", folder], check=True)
    return folder / "overview.png"


if __name__ == "__main__":
    GALLERY.mkdir(exist_ok=True)
    for name in sys.argv[1:] or [*problems.names(), "pollutant"]:
        with tempfile.TemporaryDirectory() as folder:
            picture = Image.open(overview(name, Path(folder))).convert("RGB")
            picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(
                GALLERY / f"{name}.png", optimize=True
            )
