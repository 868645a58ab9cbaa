"""The keys of a case file. docs/case-file.md explains each."""

from typing import Annotated, Any, Literal

import pydantic
from pydantic import Field, PlainValidator, model_validator

from ..readers.text import plain, quoted, suggestion
from .values import (
    Bounds,
    ByRegion,
    Codes,
    Coefficient,
    Degree,
    Encoding,
    Files,
    Formula,
    Labels,
    Listed,
    Names,
    Number,
    Point,
    Positive,
    Sigma,
    TensorByRegion,
    VectorByRegion,
    Word,
    names,
)

SHAPES = {  # the dimension and the keys of each
    "interval": (1, {"corners"}),
    "rectangle": (2, {"corners"}),
    "box": (3, {"corners"}),
    "disc": (2, {"center", "radius"}),
    "ball": (3, {"center", "radius"}),
    "polygon": (2, {"vertices"}),
}

SECTIONS = "source", "data", "accuracy", "model", "domain", "output", "coefficient", "stations"
KINDS = "expression", "grid", "sensors", "image", "survey"  # of data
NO_TABLE = "must be a table of keys"


class Section(pydantic.BaseModel):
    model_config = pydantic.ConfigDict(frozen=True, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> dict[str, Any]:
        if not isinstance(table, dict):
            raise ValueError(NO_TABLE)
        for key in table:
            if plain(key) not in cls.model_fields:
                sections: Any = {name: Keys.model_fields[name].annotation for name in SECTIONS}
                homes = (name for name, kind in sections.items() if plain(key) in kind.model_fields)
                cure = suggestion(plain(key), cls.model_fields)
                cure = next((f"it belongs under [{home}]" for home in homes), cure)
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
    shape: Annotated[Literal[*SHAPES], Word] | None = None  # type: ignore[valid-type]
    corners: Annotated[list[Point], Field(min_length=2, max_length=2)] | None = None
    center: Point | None = None
    radius: Positive | None = None
    vertices: Annotated[list[Point], Field(min_length=3, max_length=10_000)] | None = None
    file: str | None = None

    @model_validator(mode="after")
    def _complete(self) -> "Shape":
        self.require_one("shape", "file")
        dim, needed = SHAPES.get(self.shape or "", (0, set()))
        given = set(self.given("corners", "center", "radius", "vertices"))
        if lacking := sorted(needed - given):
            raise ValueError(f"a {self.shape or 'file'} needs {' and '.join(lacking)}")
        if extra := sorted(given - needed):
            raise ValueError(f"a {self.shape or 'file'} takes no {' or '.join(extra)}")
        points = self.corners or self.vertices or ([] if self.center is None else [self.center])
        if any(len(point) != dim for point in points):
            raise ValueError(f"each point of a {self.shape} needs {dim} coordinate(s)")
        return self


class Domain(Shape):
    file: Files = None
    unit: Literal["nm", "um", "mm", "cm", "dm", "m", "km", "in", "ft"] | None = None
    mesh_size: Positive | None = None


class Model(Section):
    diffusion: TensorByRegion = {"default": 1.0}
    velocity: VectorByRegion = {}
    reaction: ByRegion = {"default": 0.0}
    forcing: ByRegion = {"default": 0.0}


class Robin(Section):
    coefficient: Coefficient
    value: Coefficient = 0.0


class Boundary(Section):
    where: Names = None
    dirichlet: Coefficient = None
    neumann: Coefficient = None
    robin: Robin | None = None

    @model_validator(mode="after")
    def _one_condition(self) -> "Boundary":
        self.require_one("dirichlet", "neumann", "robin")
        return self


class Sought(Section):
    """The keys that a source and a coefficient share."""

    penalty: Annotated[str, Word]
    alpha: Positive | None = None
    rule: Annotated[str, Word] | None = None
    tau: tuple[Number, Number] | None = None
    region: Names = None
    weight: Coefficient = None
    bounds: Bounds = None
    length: Positive | None = None
    optimiser: Annotated[str, Word] | None = None


class Source(Sought):
    boundary: Names = None
    nonnegative: bool = False
    merge_radius: Number | None = None
    prior: ByRegion = None
    count: pydantic.StrictInt | None = None
    refit: bool | None = None

    @model_validator(mode="after")
    def _one_place(self) -> "Source":
        self.require_one("region", "boundary", optional=True)
        return self


class Unknown(Sought):
    name: Annotated[Literal["diffusion", "reaction"], Word]
    penalty: Annotated[str, Word] = "h1"
    weight: Annotated[list[Coefficient], Listed] | None = None
    sharpen: Positive | None = None
    classes: bool | None = None

    @model_validator(mode="before")
    @classmethod
    def _no_prior(cls, table: Any) -> Any:
        if isinstance(table, dict) and "prior" in map(plain, table):
            raise ValueError("it takes no prior, since that is its value in [model]")
        return table


class Stations(Section):
    file: str | None = None
    width: Positive | None = None
    contact: Number | None = None
    kind: Annotated[Literal["line", "point"], Word] | None = None


class Columns(Section):
    x: str | None = None
    y: str | None = None
    z: str | None = None
    a: str | None = None
    b: str | None = None
    m: str | None = None
    n: str | None = None
    strength: str | None = None
    value: str | None = None
    sigma: str | None = None


class Data(Section):
    expression: Formula = None
    grid: str | None = None
    sensors: str | None = None
    image: str | None = None
    survey: str | None = None
    reference: str | None = None
    extent: Annotated[list[Point], Field(min_length=2, max_length=2)] | None = None
    sheet: str | pydantic.StrictInt | None = None
    columns: Columns | None = None
    decimal: Literal[".", ","] | None = None
    region: Names = None
    boundary: Names = None
    noise: Positive | None = None
    sigma: Sigma = None
    relative: Positive | None = None
    relative_to_change: Positive | None = None
    scatter: bool | None = None
    missing: Codes = None
    radius: Number | None = None
    confidence: Positive | None = None
    keep: Labels = None
    encoding: Encoding = None

    @model_validator(mode="after")
    def _consistent(self) -> "Data":
        self.require_one(*KINDS)
        self.require_one("region", "boundary", optional=True)
        (kind,) = self.given(*KINDS)
        foreign = {
            "expression": ("columns", "decimal", "missing", "sigma", "radius", "extent", "sheet"),
            "grid": ("radius", "extent"),
            "sensors": ("region", "boundary", "extent"),
            "image": ("columns", "radius", "sheet"),
            "survey": ("region", "boundary", "extent", "radius", "confidence"),
        }
        of_surveys = ("reference", "relative", "relative_to_change", "scatter") * (kind != "survey")
        of_files = ("keep", "encoding") * (kind == "expression")
        if wrong := self.given(*foreign[kind], *of_surveys, *of_files):
            raise ValueError(f"{wrong[0]} does not apply to data given as {kind}")
        if kind == "grid" and self.sigma_column:
            raise ValueError("a grid takes one sigma; for one in each row, give it as sensors")
        if kind == "image" and self.sigma_column:
            raise ValueError("an image takes one number as sigma")
        if self.sigma_number and (self.noise or self.sigma_column):
            raise ValueError("a number as sigma excludes noise and a sigma column; give one")
        for key in self.given("relative", "relative_to_change"):
            if self.noise or getattr(self, key) >= 1:
                raise ValueError(f"{key} is a share below 1, such as 0.03, and excludes noise")
        return self

    @property
    def file(self) -> str | None:
        return self.sensors or self.grid or self.image or self.survey

    @property
    def missing_numbers(self) -> list[float] | None:
        return None if self.missing is None else [x for x in self.missing if not isinstance(x, str)]

    @property
    def sigma_number(self) -> float | None:
        return self.sigma if isinstance(self.sigma, float) else None

    @property
    def sigma_column(self) -> str | None:
        return self.sigma if isinstance(self.sigma, str) else getattr(self.columns, "sigma", None)


def _within(value: Any) -> Any:
    if not isinstance(value, dict):
        return names(value)
    if "file" in map(plain, value):
        raise ValueError("name a file's shape under [regions], and give that name here")
    return Shape.model_validate(value)


class Question(Section):
    integral: Coefficient = None
    mean: Coefficient = None
    state: Point | None = None
    within: Annotated[Any, PlainValidator(_within)] = None

    @model_validator(mode="after")
    def _one_kind(self) -> "Question":
        self.require_one("integral", "mean", "state")
        if self.state is not None and self.within is not None:
            raise ValueError("within applies to an integral or a mean, not to a state")
        return self


class Accuracy(Section):
    tolerance: Positive | None = None
    max_vertices: Positive | None = None
    max_seconds: Positive | None = None
    refinement: Annotated[str, Word] | None = None
    refiner: Annotated[str, Word] | None = None
    estimator: Annotated[str, Word] | None = None
    prove: Annotated[str, Word] | None = None
    degree: Degree = None


class Output(Section):
    pixels: tuple[pydantic.StrictInt, pydantic.StrictInt] | None = None


class Keys(Section):
    domain: Domain
    regions: Annotated[dict[str, Shape], Field(max_length=1_000)] = {}
    define: dict[str, Formula] = {}
    model: Model = Model()
    boundary: Annotated[list[Boundary], Listed] = []
    source: Source = None  # type: ignore[assignment]
    coefficient: Unknown = None  # type: ignore[assignment]
    stations: Stations = Stations()
    data: Data
    accuracy: Accuracy = Accuracy()
    output: Output = Output()
    questions: Annotated[dict[str, Question], Field(max_length=100)] = {}

    @model_validator(mode="after")
    def _one_unknown(self) -> "Keys":
        if not self.given("source", "coefficient"):
            raise ValueError("source is missing; give [source], or else [coefficient]")
        self.require_one("source", "coefficient")
        if self.data.survey is not None and self.coefficient is None:
            raise ValueError(
                "a survey finds a coefficient; give [coefficient] in place of [source]"
            )
        if self.data.survey is None and self.stations.model_fields_set:
            raise ValueError("[stations] belongs to data.survey; give one, or leave it out")
        if self.coefficient and self.coefficient.classes and self.output.pixels is None:
            raise ValueError("coefficient.classes needs output.pixels")
        return self

    @property
    def section(self) -> str:
        """The name of the section that describes the unknown."""
        return "source" if self.coefficient is None else "coefficient"

    @property
    def sought(self) -> Sought:
        return getattr(self, self.section)
