"""The keys of a case file. docs/case-file.md explains each."""

import math
from typing import Annotated, Any, Literal

import pydantic
from pydantic import BeforeValidator, Field, PlainValidator, model_validator

from ..readers.text import plain, quoted, suggestion
from .values import (
    Bounds,
    ByRegion,
    Codes,
    Coefficient,
    Corner,
    Degree,
    Encoding,
    Files,
    Formula,
    Labels,
    Lengths,
    Limits,
    Listed,
    Moment,
    Names,
    Number,
    Point,
    Positive,
    Sigma,
    Surface,
    TensorByRegion,
    TimeUnit,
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

PLANE, GROUND, BODY = "plane", "ground", "body"  # shapes of the domain alone
SECTIONS = (
    "source", "data", "accuracy", "model", "domain", "output", "coefficient", "stations", "time",
    "labels", "design",
)  # fmt: skip
FINDS = {  # what may be found of a source in time, and the keys that go with each
    "place": ("schedule", "during"),
    "history": ("profile", "point", "during"),
    "both": ("during",),
    "initial": (),
}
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
    corners: Annotated[list[Corner], Field(min_length=2, max_length=2)] | None = None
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
    shape: Annotated[Literal[*SHAPES, PLANE, GROUND, BODY], Word] | None = None  # type: ignore[valid-type]
    file: Files = None
    unit: Literal["nm", "um", "mm", "cm", "dm", "m", "km", "in", "ft"] | None = None
    mesh_size: Positive | None = None
    surface: Surface = None
    water: Number | None = None
    inner_radius: Positive | None = None

    @model_validator(mode="after")
    def _round_alone(self) -> "Domain":
        if self.inner_radius is not None and self.radius is None:
            raise ValueError("inner_radius applies to a disc or a ball alone; leave it out")
        return self

    @model_validator(mode="after")
    def _in_ground_alone(self) -> "Domain":
        for key in self.given("surface", "water") if self.shape != GROUND else ():
            raise ValueError(f'{key} applies to the shape "{GROUND}" alone; leave it out')
        return self

    @property
    def follows_electrodes(self) -> bool:
        return self.shape in (GROUND, BODY)


class Model(Section):
    diffusion: TensorByRegion = {"default": 1.0}
    velocity: VectorByRegion = {}
    reaction: ByRegion = {"default": 0.0}
    forcing: ByRegion = {"default": 0.0}
    capacity: ByRegion = {}
    initial: ByRegion = {}
    formulation: Annotated[Literal["reduced", "all-at-once"], Word] = "reduced"
    error: Number | None = None


Window = Annotated[list[Moment], Field(min_length=2, max_length=2)]


class Time(Section):
    start: Moment = 0.0
    end: Moment = None
    unit: TimeUnit = None


class Parameter(Section):
    start: Number
    bounds: Limits = None


class Words(Section):
    length: str | None = None
    state: str | None = None
    source: str | None = None
    coefficient: str | None = None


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
    length: Lengths = None
    deviation: Positive | None = None
    optimiser: Annotated[str, Word] | None = None


class Source(Sought):
    boundary: Names = None
    nonnegative: bool = False
    merge_radius: Number | None = None
    prior: ByRegion = None
    count: pydantic.StrictInt | None = None
    refit: bool | None = None
    find: Annotated[Literal[*FINDS], Word] | None = None  # type: ignore[valid-type]
    schedule: Coefficient = None
    profile: Coefficient = None
    point: Point | None = None
    during: Window | None = None

    @model_validator(mode="after")
    def _one_place(self) -> "Source":
        self.require_one("region", "boundary", "point", optional=True)
        own = FINDS[find := self.find or "place"]
        for key in self.given("schedule", "profile", "point", "during"):
            if key not in own:
                raise ValueError(f'{key} does not apply to find = "{find}"; leave it out')
        return self


class Unknown(Sought):
    name: Annotated[Literal["diffusion", "reaction", "capacity"], Word]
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
    radius: Positive | None = None
    schedule: str | None = None


class Columns(Section):
    x: str | None = None
    y: str | None = None
    z: str | None = None
    a: str | None = None
    b: str | None = None
    m: str | None = None
    n: str | None = None
    strength: str | None = None
    t: str | None = None
    value: str | None = None
    sigma: str | None = None


def _file_or_matrix(value: Any) -> Any:
    if not isinstance(value, str | list):
        raise ValueError("must be the name of a file, or the rows of a matrix")
    return value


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
    covariance: Annotated[Any, PlainValidator(_file_or_matrix)] = None
    relative: Positive | None = None
    relative_to_change: Positive | None = None
    scatter: bool | None = None
    missing: Codes = None
    radius: Number | None = None
    confidence: Positive | None = None
    keep: Labels = None
    encoding: Encoding = None
    at: Moment = None
    times: Annotated[list[Moment], Listed, Field(min_length=1)] | None = None
    dates: Annotated[Literal["day-first", "month-first", "year-first"], Word] | None = None

    @model_validator(mode="after")
    def _consistent(self) -> "Data":
        if self.are_to_come:
            return self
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
        self.require_one("at", "times", optional=True)
        if wrong := self.given(
            *foreign[kind], *of_surveys, *of_files, *["times"] * (kind != "image")
        ):
            raise ValueError(f"{wrong[0]} does not apply to data given as {kind}")
        if self.covariance is not None:
            if kind not in ("sensors", "survey"):
                raise ValueError("covariance applies to sensors or a survey")
            for key in self.given("sigma", "noise", "relative", "relative_to_change", "scatter"):
                raise ValueError(f"covariance states all of the errors; leave {key} out")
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
    def are_to_come(self) -> bool:
        """Whether there are no data yet, and at most the sigma that they will have."""
        without_data = {"sigma", "encoding", "decimal", "dates"}
        return not self.sigma_column and self.model_fields_set <= without_data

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
    at: Moment = None
    during: Window | None = None

    @model_validator(mode="after")
    def _one_kind(self) -> "Question":
        self.require_one("integral", "mean", "state")
        if self.state is not None and self.within is not None:
            raise ValueError("within applies to an integral or a mean, not to a state")
        if self.given("during" if self.state is not None else "at"):
            raise ValueError("a state takes `at`, and an integral or a mean takes `during`")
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
    samples: pydantic.StrictInt | None = None


class Design(Section):
    places: str
    count: pydantic.StrictInt = 1
    question: str | None = None
    sigma: Positive | None = None
    times: Annotated[list[Moment], Listed, Field(min_length=1)] | None = None
    columns: Columns | None = None


def _as_start(value: Any) -> Any:
    return value if isinstance(value, dict) else {"start": value}


class Keys(Section):
    domain: Domain
    regions: Annotated[dict[str, Shape], Field(max_length=1_000)] = {}
    define: dict[str, Formula] = {}
    time: Time = None  # type: ignore[assignment]
    parameters: dict[str, Annotated[Parameter, BeforeValidator(_as_start)]] = {}
    labels: Words = Words()
    model: Model = Model()
    boundary: Annotated[list[Boundary], Listed] = []
    source: Source = None  # type: ignore[assignment]
    coefficient: Unknown = None  # type: ignore[assignment]
    stations: Stations = Stations()
    data: Data = Data.model_construct()
    design: Design = None  # type: ignore[assignment]
    accuracy: Accuracy = Accuracy()
    output: Output = Output()
    questions: Annotated[dict[str, Question], Field(max_length=100)] = {}

    @model_validator(mode="after")
    def _one_unknown(self) -> "Keys":
        if self.data.are_to_come and self.design is None:
            if "data" not in self.model_fields_set:
                raise ValueError("data is missing")
            raise ValueError(f"data: give one of {', '.join(KINDS)}")
        if not (self.given("source", "coefficient") or self.parameters):
            raise ValueError(
                "source is missing; give [source], or else [coefficient] or [parameters]"
            )
        self.require_one("source", "coefficient", optional=True)
        if self.data.survey is not None and self.source is not None:
            raise ValueError(
                "a survey finds a coefficient; give [coefficient] or [parameters] in place of "
                "[source]"
            )
        of_loggers = {"file"} if self.time and self.data.sensors else set()
        if self.data.survey is None and self.stations.model_fields_set - of_loggers:
            raise ValueError(
                "[stations] belongs to data.survey, and its file also to sensors in time; give one "
                "of those, or leave it out"
            )
        if self.domain.follows_electrodes and (self.data.survey is None or self.time):
            raise ValueError(f"the {self.domain.shape} takes its shape from a steady data.survey")
        shapes = [self.domain, *self.regions.values()] * (self.domain.shape != GROUND)
        if any(math.isinf(x) for shape in shapes for row in shape.corners or () for x in row):
            raise ValueError("corners must be finite numbers, except for a region of the ground")
        if self.coefficient and self.coefficient.classes and self.output.pixels is None:
            raise ValueError("coefficient.classes needs output.pixels")
        return self

    @model_validator(mode="after")
    def _time_where_needed(self) -> "Keys":
        in_time = {
            "source": ("find", "schedule", "profile", "point", "during"),
            "data": ("at", "times", "dates"),
            "stations": ("schedule",),
            "design": ("times",),
        }
        for name, keys in in_time.items():
            for key in (
                getattr(self, name).given(*keys) if self.given(name) and not self.time else ()
            ):
                raise ValueError(
                    f"{name}.{key} applies in time alone; give [time], or leave it out"
                )
        return self

    @property
    def section(self) -> str:
        """The name of the section that describes the unknown."""
        return "source" if self.coefficient is None else "coefficient"

    @property
    def sought(self) -> Sought:
        """The keys of the unknown field. With parameters alone, they are all left out."""
        return getattr(self, self.section) or Source(penalty="parameters")
