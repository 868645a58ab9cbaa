"""Read a case file and check all that needs no mesh. Firedrake is not loaded."""

import hashlib
import json
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from ... import problems
from ...errors import InputError
from ...functions.expression import Expression
from ...statement.settings import NO_WAY_TO_ALPHA, SENSITIVITY, Settings
from ..readers.text import plain, quoted, read_text, suggestion
from .expressions import Scope
from .schema import FORMS, NO_TABLE, Keys

MAX_BYTES = 2 * 10**6
_NOT_THE_PROBLEM = {
    "accuracy": True,
    "domain": {"file", "mesh_size", "unit"},
    "source": {"merge_radius", "optimiser"},
    "data": {"grid", "sensors"},
}


@dataclass(frozen=True, eq=False)
class Case:
    path: Path
    keys: Keys
    settings: Settings
    formulas: dict[str, Expression]  # by key, such as "model.diffusion.clay"

    def file(self, name: str) -> Path:
        """Relative to the case file, also if it was written on Windows."""
        options = [self.path.parent / x.strip() for x in (name, name.replace("\\", "/"))]
        return next((path for path in options if path.is_file()), options[0])

    @property
    def files(self) -> list[Path]:
        names = self.keys.domain.file, self.keys.data.grid, self.keys.data.sensors
        return [self.file(name) for name in names if name is not None]

    def require_alpha_or_noise(self) -> None:
        """Unless a table may still bring a sigma column."""
        settings, data = self.settings, self.keys.data
        known = settings.alpha or settings.noise or data.sigma or settings.rule == "l-curve"
        if not known and data.sensors is None:
            raise InputError(f"{self.path}: {NO_WAY_TO_ALPHA}")

    def fingerprint(self) -> str:
        """Equal for cases that differ only in how accurately they are to be solved."""
        keys = self.keys.model_dump(exclude=_NOT_THE_PROBLEM, exclude_defaults=True)  # type: ignore[arg-type]
        regions = list(self.keys.regions)  # their order matters
        digest = hashlib.sha256(json.dumps([keys, regions], sort_keys=True).encode())
        for path in self.files:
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
    """A file or a built-in example, with changes of the form `section.key=VALUE`."""
    path = Path(name)
    if str(name) in problems.names() and not path.is_file():
        path = problems.path(str(name))
    elif not path.suffix and not _exists(path):
        cure = suggestion(str(name), problems.names())
        raise InputError(f"{name} is neither a file nor an example; {cure}")
    with naming(path):
        try:
            table = tomllib.loads(read_text(path, MAX_BYTES).replace("\xa0", " "))
        except RecursionError:
            raise InputError("its brackets nest too deep") from None
        except InputError:
            raise
        except ValueError as error:
            raise InputError(f"this is not valid TOML: {error}") from None
        for change in changes:
            _apply(table, change)
        try:
            keys = Keys.model_validate(table)
        except ValidationError as error:
            raise InputError(_complaint(error)) from None
        source, accuracy = keys.source.model_dump(), keys.accuracy.model_dump()
        given = {key: source[key] for key in ("alpha", "rule", "tau", "optimiser")} | accuracy
        given = {key: x for key, x in (given | {"noise": keys.data.noise}).items() if x is not None}
        scope = Scope(keys.define)
        texts = ((key, x) for key, x in _formulas(keys) if x is not None)
        formulas = {key: scope.parse(x, key.removesuffix(".default")) for key, x in texts}
        return Case(path, keys, Settings(**given), formulas)


def _exists(path: Path) -> bool:
    try:
        return path.exists()
    except OSError:
        return False


def _formulas(keys: Keys) -> Iterator[tuple[str, Any]]:
    for name, table in keys.model.model_dump().items():
        yield from ((f"model.{name}.{region}", value) for region, value in table.items())
    for number, side in enumerate(keys.boundary, start=1):
        yield f"boundary.{number}.dirichlet", side.dirichlet
        yield f"boundary.{number}.neumann", side.neumann
        for name, value in side.robin or ():
            yield f"boundary.{number}.robin.{name}", value
    if plain(str(keys.source.weight)) != SENSITIVITY:
        yield "source.weight", keys.source.weight
    yield "data.expression", keys.data.expression


def _apply(table: dict[str, Any], change: str) -> None:
    """An empty value removes the key. Entries of a list count from 1."""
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


def _complaint(error: ValidationError) -> str:
    first = error.errors()[0]
    key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in first["loc"])
    message = first["msg"].removeprefix("Value error, ")
    if first["type"] == "missing" and not isinstance(first["loc"][-1], int):
        return f"{key} is missing"
    if first["type"] == "value_error" and message != NO_TABLE:
        return f"{key}: " * bool(key) + message
    path = [part for part in first["loc"] if isinstance(part, str)]
    form = next((FORMS[part] for part in reversed(path) if part in FORMS), "another kind of value")
    name = key if path[0] == "boundary" else ".".join(path)
    return f"{name}: must be {form}, not {quoted(first['input'])}"
