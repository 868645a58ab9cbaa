"""Read a case file and check all that needs no mesh. Firedrake is not loaded."""

import hashlib
import json
import math
import re
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ... import problems
from ...errors import InputError
from ...functions.expression import TIME, Expression
from ...statement.settings import NO_WAY_TO_ALPHA, SENSITIVITY, Settings
from ..readers.text import plain, quoted, read_text, start_of, suggestion
from .complaints import complaint
from .expressions import Scope
from .schema import Keys, Sought

MAX_BYTES = 2 * 10**6
_NOT_THE_PROBLEM = {
    "accuracy": True,
    "model": {"formulation"},
    "domain": {"file", "mesh_size", "unit"},
    "source": {"merge_radius", "optimiser", "refit"},
    "coefficient": {"optimiser", "classes"},
    "stations": {"file", "kind", "schedule"},
    "data": {"grid", "sensors", "image", "survey", "reference", "confidence", "encoding"},
    "questions": True,
    "design": True,
    "output": True,
    "labels": True,
}
_NO_SURVEY = (
    ". Nor is it a survey in pyGIMLi's unified format, in Res2DInv's general array format or from "
    "Syscal's Prosys. Any other table needs a case file"
)
_BESIDE = {  # the files that a GIS keeps beside one with this ending
    ".shp": (".shx", ".dbf", ".prj", ".cpg"),
    ".asc": (".prj",),
    ".tif": (".tfw",),
    ".tiff": (".tfw",),
    ".xdmf": (".h5",),
}


@dataclass(frozen=True, eq=False)
class Case:
    path: Path
    keys: Keys
    settings: Settings
    formulas: dict[str, Expression]  # by key, such as "model.diffusion.clay"
    maps: dict[str, str]  # the files that stand for coefficients, by the same keys

    def file(self, name: str) -> Path:
        """Return the path of a file relative to the case file, even if it was written
        on Windows.
        """
        options = [self.path.parent / x.strip() for x in (name, name.replace("\\", "/"))]
        return next((path for path in options if path.is_file()), options[0])

    @property
    def domain_files(self) -> list[Path]:
        """The domain's files. Shapefiles of lines that are named after the first belong to it."""
        given = self.keys.domain.file or []
        paths = [self.file(name) for name in ([given] if isinstance(given, str) else given)]
        if len(paths) == 1 and paths[0].is_dir():
            return sorted(x for x in paths[0].iterdir() if x.suffix.lower() == ".shp") or paths
        if isinstance(given, str) and paths[0].suffix.lower() == ".shp" and paths[0].is_file():
            named = (
                x for x in sorted(paths[0].parent.iterdir()) if x.stem.startswith(paths[0].stem)
            )
            paths += [x for x in named if x != paths[0] and _holds_lines(x)]
        return paths

    @property
    def files(self) -> list[Path]:
        """All that the case names."""
        return self._of_problem + [self.file(x.places) for x in [self.keys.design] if x]

    @property
    def _of_problem(self) -> list[Path]:
        regions = (shape.file for shape in self.keys.regions.values())
        stations = self.keys.stations
        data: Any = self.keys.data.file, self.keys.data.reference, stations.file, stations.schedule
        covariance = self.keys.data.covariance
        data += (covariance,) * isinstance(covariance, str)
        names = filter(None, (*data, *regions, *self.maps.values()))
        paths = [*self.domain_files, *map(self.file, names)]
        beside = (x.with_suffix(end) for x in paths for end in _BESIDE.get(x.suffix.lower(), ()))
        return paths + [path for path in dict.fromkeys(beside) if path.is_file()]

    def require_alpha_or_noise(self) -> None:
        """Refuse a case that leaves no way to choose alpha. Readings can be cross-validated."""
        settings, data = self.settings, self.keys.data
        known = settings.noise or data.sigma or not settings.aims_at_noise
        known = known or self.keys.sought.penalty in ("dipoles", "parameters", "gaussian")
        if not known and not data.given("sensors", "image", "survey"):
            raise InputError(f"{self.path}: {NO_WAY_TO_ALPHA.format(self.keys.section)}")

    def fingerprint(self) -> str:
        """Return a digest that is equal for cases which differ only in their accuracy."""
        keys = self.keys.model_dump(exclude=_NOT_THE_PROBLEM, exclude_defaults=True)  # type: ignore[arg-type]
        regions = list(self.keys.regions)  # their order matters
        digest = hashlib.sha256(json.dumps([keys, regions], sort_keys=True, default=str).encode())
        for path in filter(Path.is_file, self._of_problem):  # a simulation's data may be missing
            with open(path, "rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
        return digest.hexdigest()


@contextmanager
def naming(path: Path) -> Iterator[None]:
    """Let messages about a case begin with its file."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error) if str(path) in str(error) else f"{path}: {error}") from None


def read_case(name: str | Path, changes: Iterable[str] = ()) -> Case:
    """Read a case, a survey or an example, and apply changes of the form `section.key=VALUE`."""
    path = Path(name)
    if str(name) in problems.names() and not path.is_file():
        path = problems.path(str(name))
    elif not path.suffix and not _exists(path):
        cure = suggestion(str(name), problems.names())
        raise InputError(f"{name} is neither a file nor an example; {cure}")
    with naming(path):
        table = _table_in(path, changes := list(changes))
        for change in changes:
            _apply(table, change)
        try:
            keys = Keys.model_validate(table)
        except ValidationError as error:
            raise InputError(complaint(error)) from None
        source, accuracy = keys.sought.model_dump(), keys.accuracy.model_dump()
        accuracy |= {"pixels": keys.output.pixels, "confidence": keys.data.confidence}
        accuracy |= {"samples": keys.output.samples}
        given: dict[str, Any] = {
            key: source.get(key)
            for key in ("alpha", "rule", "tau", "optimiser", "refit", "classes")
        } | accuracy
        given = {key: x for key, x in (given | {"noise": keys.data.noise}).items() if x is not None}
        scope = scope_of(keys)
        texts = {key: x for key, x in _formulas(keys) if x is not None}
        maps = {key: x["file"] for key, x in texts.items() if isinstance(x, dict)}
        formulas = {key: scope.parse(x, shown(key)) for key, x in texts.items() if key not in maps}
        return Case(path, keys, Settings(**given), formulas, maps)


def _table_in(path: Path, changes: list[str]) -> dict[str, Any]:
    """Return the keys in a case file, or those that a meter's file stands for."""
    if is_other := path.suffix.lower() != ".toml":
        from .field import case_of_field_file  # slow to import

        asked: dict[str, Any] = {}
        for change in (x for x in changes if plain(x).startswith("data.encoding")):
            _apply(asked, change)
        if table := case_of_field_file(path, asked.get("data", {}).get("encoding")):
            return table
    try:
        return tomllib.loads(read_text(path, MAX_BYTES).replace("\xa0", " "))
    except RecursionError:
        raise InputError("its brackets nest too deep") from None
    except InputError:
        raise
    except ValueError as error:
        raise InputError(f"this is not valid TOML: {error}" + _NO_SURVEY * is_other) from None


def scope_of(keys: Keys) -> Scope:
    return Scope(keys.define, [*[TIME] * bool(keys.time), *keys.parameters])


def shown(key: str) -> str:
    """Return a key as the user wrote it."""
    return re.sub(r"\.default(?=$|\[)", "", key)


def _holds_lines(path: Path) -> bool:
    """Return whether a file is a Shapefile of lines, by the kind of shape in its header."""
    return path.suffix.lower() == ".shp" and start_of(path, 10**12, 33)[32:] in (
        b"\3",
        b"\x0d",
        b"\x17",
    )


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False


def _formulas(keys: Keys) -> Iterator[tuple[str, Any]]:
    for name, table in keys.model.model_dump(exclude={"formulation", "error"}).items():
        for region, value in table.items():
            yield from _entries(f"model.{name}.{region}", value)
    for number, side in enumerate(keys.boundary, start=1):
        yield f"boundary.{number}.dirichlet", side.dirichlet
        yield f"boundary.{number}.neumann", side.neumann
        for name, value in side.robin or ():
            yield f"boundary.{number}.robin.{name}", value
    for name in ("schedule", "profile"):
        yield f"source.{name}", getattr(keys.source, name, None)
    weights = _entries(f"{keys.section}.weight", keys.sought.weight)
    yield from ((key, x) for key, x in weights if plain(str(x)) != SENSITIVITY)
    for name, table in knowledge(keys.sought).items():
        yield from (
            (f"{keys.section}.{name}.{part}", x) for part, x in table.items() if not is_infinite(x)
        )
    for name, question in keys.questions.items():
        yield f"questions.{name}", question.mean if question.integral is None else question.integral
    yield "data.expression", keys.data.expression


def knowledge(source: Sought) -> dict[str, dict[str, Any]]:
    """Return the tables by region of the prior and of the bounds, as far as they are given."""
    tables = zip(
        ("prior", "bounds[1]", "bounds[2]"),
        (getattr(source, "prior", None), *(source.bounds or ())),
        strict=False,
    )
    return {name: table for name, table in tables if table is not None}


def is_infinite(value: Any) -> bool:
    return isinstance(value, float) and math.isinf(value)


def _entries(key: str, value: Any) -> Iterator[tuple[str, Any]]:
    """Yield each entry of a vector or a tensor with its key, as "model.velocity.default[2]"."""
    if not isinstance(value, list):
        yield key, value
    for number, entry in enumerate(value if isinstance(value, list) else (), start=1):
        yield from _entries(f"{key}[{number}]", entry)


def _apply(table: dict[str, Any], change: str) -> None:
    """Apply one `--set`. An empty value removes the key, and entries of a list count from 1."""
    key, equals, text = change.partition("=")
    if not equals or not all(parts := [part.strip() for part in key.split(".")]):
        raise InputError(f"--set needs section.key=VALUE, not {quoted(change)}")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        value = text.strip()
    holder: Any = table
    for depth, part in enumerate(parts, start=1):
        if isinstance(holder, list) and part.isdecimal() and 1 <= int(part[:9]) <= len(holder):
            slot: Any = int(part) - 1
        else:
            holder = holder[0] if isinstance(holder, list) and len(holder) == 1 else holder
            if not isinstance(holder, dict):
                above = ".".join(parts[: depth - 1])
                raise InputError(f"--set {key}: {above} has no entry {part!r}")
            alike = (x for x in holder if plain(x) == plain(part) and parts[0] != "define")
            slot = part if part in holder else next(alike, part)
            holder.setdefault(slot, {})
        if depth < len(parts):
            holder = holder[slot]
        elif text.strip():
            holder[slot] = value
        else:
            del holder[slot]
