"""The keys of a case file. docs/case-file.md explains each."""

import math
from typing import Annotated, Any, Literal

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainValidator,
    model_validator,
)

from .text import plain, quoted, suggestion


def _number(value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"must be a finite number, not {quoted(value)}")
    return number


def _positive(value: float) -> float:
    if value <= 0:
        raise ValueError(f"must be positive, not {value:g}")
    return value


def _formula(value: Any) -> str | float:
    return value if isinstance(value, str) else _number(value)


def _by_region(value: Any) -> dict[str, str | float]:
    table = value if isinstance(value, dict) else {"default": value}
    return {"default" if plain(key) == "default" else key: _formula(x) for key, x in table.items()}


def _names(value: Any) -> str | list[str]:
    parts = value if isinstance(value, list) else [value]
    if not parts or any(isinstance(x, bool) or not isinstance(x, str | int) for x in parts):
        raise ValueError(f"must be a name, a tag or a list of them, not {quoted(value)}")
    return [str(part) for part in parts] if isinstance(value, list) else str(value)


def _word(value: Any) -> Any:
    return plain(value).replace("_", "-") if isinstance(value, str) else value


Number = Annotated[float, PlainValidator(_number)]
Positive = Annotated[Number, AfterValidator(_positive)]
Formula = Annotated[Any, PlainValidator(_formula)]
ByRegion = Annotated[Any, PlainValidator(_by_region)]
Names = Annotated[Any, PlainValidator(_names)]
Point = Annotated[list[Number], BeforeValidator(lambda x: x if isinstance(x, list) else [x])]
Word = BeforeValidator(_word)

SHAPES = {  # the dimension and the keys of each
    "interval": (1, {"corners"}),
    "rectangle": (2, {"corners"}),
    "box": (3, {"corners"}),
    "disc": (2, {"center", "radius"}),
    "ball": (3, {"center", "radius"}),
    "polygon": (2, {"vertices"}),
}


class Section(BaseModel):
    model_config = ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> dict[str, Any]:
        if not isinstance(table, dict):
            raise ValueError(f"must be a table of keys, not {quoted(table)}")
        for key in table:
            if plain(key) not in cls.model_fields:
                homes = [
                    name for name, kind in _SECTIONS.items() if plain(key) in kind.model_fields
                ]
                cure = (
                    f"it belongs under [{homes[0]}]"
                    if homes
                    else suggestion(plain(key), cls.model_fields)
                )
                raise ValueError(f"unknown key {quoted(key)}; {cure}")
        if len(known := {plain(key): value for key, value in table.items()}) < len(table):
            raise ValueError("a key is given twice, in different spellings")
        return known

    def given(self, *keys: str) -> list[str]:
        return [key for key in keys if getattr(self, key) is not None]

    def require_one(self, *keys: str, optional: bool = False) -> None:
        if len(given := self.given(*keys)) > 1:
            raise ValueError(f"give only one of {' and '.join(given)}")
        if not given and not optional:
            raise ValueError(f"give one of {', '.join(keys)}")


class Shape(Section):
    shape: (
        Annotated[Literal["interval", "rectangle", "box", "disc", "ball", "polygon"], Word] | None
    ) = None
    corners: Annotated[list[Point], Field(min_length=2, max_length=2)] | None = None
    center: Point | None = None
    radius: Positive | None = None
    vertices: Annotated[list[Point], Field(min_length=3, max_length=10_000)] | None = None

    @model_validator(mode="after")
    def _complete(self) -> "Shape":
        self.require_one(*(key for key in ("shape", "file") if hasattr(self, key)))
        dim, needed = SHAPES.get(self.shape or "", (0, set()))
        given = set(self.given("corners", "center", "radius", "vertices"))
        if given != needed:
            wrong = (
                f"needs {' and '.join(sorted(needed - given))}"
                if needed - given
                else (f"takes no {' or '.join(sorted(given - needed))}")
            )
            raise ValueError(f"a {self.shape or 'file'} {wrong}")
        points = self.corners or self.vertices or ([] if self.center is None else [self.center])
        if any(len(point) != dim for point in points):
            raise ValueError(f"each point of a {self.shape} needs {dim} coordinate(s)")
        return self


class Domain(Shape):
    file: str | None = None
    mesh_size: Positive | None = None


class Model(Section):
    diffusion: ByRegion = {"default": 1.0}
    reaction: ByRegion = {"default": 0.0}
    forcing: ByRegion = {"default": 0.0}


class Robin(Section):
    coefficient: Formula
    value: Formula = 0.0


class Boundary(Section):
    where: Names = None
    dirichlet: Formula = None
    neumann: Formula = None
    robin: Robin | None = None

    @model_validator(mode="after")
    def _one_condition(self) -> "Boundary":
        self.require_one("dirichlet", "neumann", "robin")
        return self


class Source(Section):
    penalty: Annotated[str, Word]
    alpha: Positive | None = None
    rule: Annotated[str, Word] | None = None
    tau: tuple[Number, Number] | None = None
    region: Names = None
    boundary: Names = None
    nonnegative: bool = False
    merge_radius: Number | None = None
    weight: Formula = None
    optimiser: Annotated[str, Word] | None = None

    @model_validator(mode="after")
    def _one_place(self) -> "Source":
        self.require_one("region", "boundary", optional=True)
        return self


class Columns(Section):
    x: str | None = None
    y: str | None = None
    z: str | None = None
    value: str | None = None
    sigma: str | None = None


class Data(Section):
    expression: Formula = None
    grid: str | None = None
    sensors: str | None = None
    columns: Columns | None = None
    decimal: Literal[".", ","] | None = None
    region: Names = None
    boundary: Names = None
    noise: Positive | None = None
    sigma: Formula = None
    radius: Number | None = None

    @model_validator(mode="after")
    def _consistent(self) -> "Data":
        self.require_one("expression", "grid", "sensors")
        self.require_one("region", "boundary", optional=True)
        (kind,) = self.given("expression", "grid", "sensors")
        foreign = {
            "expression": ("columns", "decimal", "sigma", "radius"),
            "grid": ("radius",),
            "sensors": ("region", "boundary"),
        }
        if wrong := self.given(*foreign[kind]):
            raise ValueError(f"{wrong[0]} does not apply to data given as {kind}")
        if kind == "grid" and self.sigma_column:
            raise ValueError("a grid takes one sigma; for one in each row, give it as sensors")
        if isinstance(self.sigma, float) and (self.noise or self.sigma_column):
            raise ValueError("a number as sigma excludes noise and a sigma column; give one")
        return self

    @property
    def sigma_column(self) -> str | None:
        return self.sigma if isinstance(self.sigma, str) else getattr(self.columns, "sigma", None)


class Accuracy(Section):
    tolerance: Positive | None = None
    max_vertices: Positive | None = None
    max_seconds: Positive | None = None
    refinement: Annotated[str, Word] | None = None
    estimator: Annotated[str, Word] | None = None
    prove: Annotated[str, Word] | None = None


class Keys(Section):
    domain: Domain
    regions: Annotated[dict[str, Shape], Field(max_length=1_000)] = {}
    define: dict[str, Formula] = {}
    model: Model = Model()
    boundary: Annotated[
        list[Boundary], BeforeValidator(lambda x: x if isinstance(x, list) else [x])
    ] = []
    source: Source
    data: Data
    accuracy: Accuracy = Accuracy()


_SECTIONS: dict[str, type[Section]] = {
    "source": Source, "data": Data, "accuracy": Accuracy, "model": Model, "domain": Domain,
}  # fmt: skip
