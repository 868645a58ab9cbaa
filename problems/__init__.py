"""The built-in cases. `exact` holds the optima that are known in closed form."""

from pathlib import Path

__all__ = ["names", "path"]

_FOLDER = Path(__file__).resolve().parent


def names() -> list[str]:
    """Return the names of the examples, which `fdinverse.load` and the command take."""
    return sorted(file.stem for file in _FOLDER.glob("*.toml"))


def path(name: str) -> Path:
    """Return the path of an example's case file. The tables that it names lie beside it."""
    if name not in names():
        raise ValueError(f"unknown example {name!r}; choose from {', '.join(names())}")
    return _FOLDER / f"{name}.toml"
