"""The pictures of the gallery and the tutorial, in 256 colours so that they stay small."""

import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

from fdinverse import problems

GALLERY = Path(__file__).resolve().parents[2] / "docs" / "gallery"
PROGRAMS = "pollutant", "beam", "cavity", "plume"


def overview(name: str, folder: Path) -> Path:
    if name in PROGRAMS:
        subprocess.run([sys.executable, "-m", f"fdinverse.problems.{name}"], cwd=folder, check=True)
        return folder / f"{name}.png"
    command = [sys.executable, "-m", "fdinverse"]
    if name == "tutorial":
        subprocess.run([*command, "examples", "aquifer"], cwd=folder, check=True)
        page = GALLERY.with_name("tutorial.md").read_text()
        (folder / "site.toml").write_text(page.split("title=site.toml")[1].split("```")[0])
        name = "site.toml"
    subprocess.run([*command, "solve", name, "--out", "out"], cwd=folder, check=True)
    return next((folder / "out").glob("posterior.png"), folder / "out" / "overview.png")


if __name__ == "__main__":
    GALLERY.mkdir(exist_ok=True)
    for name in sys.argv[1:] or [*problems.names(), *PROGRAMS, "tutorial"]:
        with tempfile.TemporaryDirectory() as folder:
            picture = Image.open(overview(name, Path(folder))).convert("RGB")
            picture.quantize(256, Image.Quantize.MAXCOVERAGE).save(
                GALLERY / f"{name}.png", optimize=True
            )
