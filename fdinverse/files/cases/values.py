"""The kinds of value that the keys of a case file take."""

import datetime
import math
import re
from collections.abc import Callable
from typing import Annotated, Any

import pydantic
from pydantic import BeforeValidator, PlainValidator

from ...units import seconds_in
from ..readers.numbers import is_number, readings
from ..readers.text import plain, quoted

FILE_FORM = 'a name in quotes, such as "{}"'
_DECIMAL = re.compile(r"\s*[-+]?(\d*\.\d+|\d+\.?)([eE][-+]?\d+)?\s*")
_FILE_NAME = re.compile(r"\.[A-Za-z]{2}\w*\s*$")


def _number(value: Any) -> float:
    try:
        number = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise ValueError(f"must be a finite number, not {quoted(value)}")
    return number


def _coordinate(value: Any) -> float:
    """Return a number, which may be infinite."""
    is_infinite = isinstance(value, float | str) and str(value).lstrip("+-").lower() == "inf"
    return float(value) if is_infinite else _number(value)


def _lengths(value: Any) -> float | list[float]:
    each = [_positive(_number(x)) for x in _listed(value)]
    return each if isinstance(value, list) else each[0]


def _surface(value: Any) -> float | list[list[float]]:
    return (
        [[*map(_number, _listed(x))] for x in value] if isinstance(value, list) else _number(value)
    )


def _positive(value: float) -> float:
    if value <= 0:
        raise ValueError(f"must be positive, not {value:g}")
    return value


def _formula(value: Any) -> str | float:
    return value if isinstance(value, str) else _number(value)


def is_file(value: Any) -> bool:
    """Return whether a table is ``{file = ...}``, and not an expression for a region
    called file.
    """
    entries = list(value.items()) if isinstance(value, dict) else []
    return (
        len(entries) == 1
        and plain(entries[0][0]) == "file"
        and bool(_FILE_NAME.search(str(entries[0][1])))
    )


def _coefficient(value: Any) -> Any:
    return {"file": str(*value.values())} if is_file(value) else _formula(value)


def _vector(value: Any) -> list[Any]:
    return [_coefficient(entry) for entry in _listed(value)]


def _tensor(value: Any) -> Any:
    return [_vector(row) for row in value] if isinstance(value, list) else _coefficient(value)


def _by_region(entry: Callable[[Any], Any]) -> PlainValidator:
    def table_of(value: Any) -> dict[str, Any]:
        table = value if isinstance(value, dict) and not is_file(value) else {"default": value}
        return {"default" if plain(key) == "default" else key: entry(x) for key, x in table.items()}

    return PlainValidator(table_of)


def _bound(value: Any) -> Any:
    """Validate a bound, which is like a coefficient but may be infinite."""
    word = plain(value).removeprefix("+") if isinstance(value, str) else value
    if word in ("inf", "infinity", "-inf", "-infinity", math.inf, -math.inf):
        return float(word)
    return _coefficient(value)


def _bounds(value: Any) -> list[dict[str, Any]]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError(f"must be [lower, upper], such as [0, inf], not {quoted(value)}")
    return [_by_region(_bound).func(x) for x in value]  # type: ignore[call-arg]


def _files(value: Any) -> str | list[str]:
    if not _listed(value) or not all(isinstance(name, str) for name in _listed(value)):
        raise ValueError(f"must be {FILE_FORM.format('site.msh')}, not {quoted(value)}")
    return value


def names(value: Any) -> str | list[str]:
    parts = _listed(value)
    if not parts or any(isinstance(x, bool) or not isinstance(x, str | int) for x in parts):
        raise ValueError(f"must be a name, a tag or a list of them, not {quoted(value)}")
    return [str(part) for part in parts] if isinstance(value, list) else str(value)


def _labels(value: Any) -> list[str]:
    labels = _listed(value)
    if any(isinstance(x, bool) or not isinstance(x, str | int) for x in labels):
        raise ValueError(f'must be a list of labels in quotes, or "all", not {quoted(value)}')
    return ["all"] if isinstance(value, str) and plain(value) == "all" else list(map(str, labels))


def _encoding(value: Any) -> str:
    try:
        "a".encode(str(value))
    except (LookupError, ValueError):
        raise ValueError(f'must be an encoding, such as "cp1251", not {quoted(value)}') from None
    return str(value)


def _sigma(value: Any) -> str | float:
    """Validate a sigma, which is a number, even in quotes, or else a column's name."""
    is_name = isinstance(value, str) and not _DECIMAL.fullmatch(value)
    return value if is_name else _positive(_number(value))


def _moment(value: Any) -> Any:
    """Validate a time, which is a number, or else a date or a time of day, perhaps in quotes."""
    is_date = isinstance(value, datetime.date | datetime.time)
    return (
        value
        if is_date or (isinstance(value, str) and not _DECIMAL.fullmatch(value))
        else _number(value)
    )


def _time_unit(value: Any) -> str:
    if not (isinstance(value, str) and seconds_in(value.strip())):
        raise ValueError(f'must be "s", "min", "h", "d" or "a", not {quoted(value)}')
    return value.strip()


def _limits(value: Any) -> list[float]:
    if not isinstance(value, list) or len(value) != 2:
        raise ValueError(f"must be [lower, upper], such as [0, inf], not {quoted(value)}")
    return [x if isinstance(x := _bound(end), float) else _number(x) for end in value]


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _codes(value: Any) -> list[str | float]:
    codes = map(_formula, _listed(value))
    return [readings(x).get(".", x) if isinstance(x, str) and is_number(x) else x for x in codes]


def _word(value: Any) -> Any:
    return plain(value).replace("_", "-") if isinstance(value, str) else value


def _degree(value: Any) -> Any:
    return int(word) if (word := _word(value)) in ("1", "2", "3") else word


Number = Annotated[float, PlainValidator(_number)]
Positive = Annotated[Number, pydantic.AfterValidator(_positive)]
Formula = Annotated[Any, PlainValidator(_formula)]
Coefficient = Annotated[Any, PlainValidator(_coefficient)]
ByRegion = Annotated[Any, _by_region(_coefficient)]
TensorByRegion = Annotated[Any, _by_region(_tensor)]
VectorByRegion = Annotated[Any, _by_region(_vector)]
Bounds = Annotated[Any, PlainValidator(_bounds)]
Files = Annotated[Any, PlainValidator(_files)]
Sigma = Annotated[Any, PlainValidator(_sigma)]
Codes = Annotated[Any, PlainValidator(_codes)]
Labels = Annotated[Any, PlainValidator(_labels)]
Encoding = Annotated[Any, PlainValidator(_encoding)]
Moment = Annotated[Any, PlainValidator(_moment)]
TimeUnit = Annotated[Any, PlainValidator(_time_unit)]
Limits = Annotated[Any, PlainValidator(_limits)]
Names = Annotated[Any, PlainValidator(names)]
Listed = BeforeValidator(_listed)
Point = Annotated[list[Number], Listed]
Corner = Annotated[list[Annotated[float, PlainValidator(_coordinate)]], Listed]
Lengths = Annotated[Any, PlainValidator(_lengths)]
Surface = Annotated[Any, PlainValidator(_surface)]
Word = BeforeValidator(_word)
Degree = Annotated[Any, PlainValidator(_degree)]
