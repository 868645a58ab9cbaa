"""What a user is told of a key that is missing, or has a value of the wrong kind."""

from pydantic import ValidationError

from ..readers.text import quoted
from .schema import NO_TABLE, PLANE, SECTIONS, SHAPES
from .values import FILE_FORM

_FORMS = {
    "shape": f"one of {', '.join(SHAPES)}, or for the domain {PLANE}",
    "corners": "two points, such as [[0, 0], [2, 1]]",
    "center": "a point, such as [0, 0]",
    "vertices": "3 to 10,000 points, such as [[0, 0], [1, 0], [0, 1]]",
    "file": FILE_FORM.format("site.msh"),
    "unit": 'one of "nm", "um", "mm", "cm", "dm", "m", "km", "in", "ft"',
    "regions": 'up to 1,000 shapes, such as clay = { shape = "disc", center = [0, 0], radius = 1 }',
    "questions": "a table of up to 100 questions, such as total = { integral = 1 }",
    "state": "a point, such as [0, 0]",
    "define": 'a table of expressions, such as r = "hypot(x, y)"',
    "boundary": 'a [[boundary]] table, with keys such as where = "top" and neumann = 0',
    "robin": "a table, such as { coefficient = 2, value = 0 }",
    "penalty": 'a word, such as "l2"',
    "tau": "two numbers, such as [1.2, 1.5]",
    "nonnegative": "true or false",
    "refit": "true or false",
    "scatter": "true or false",
    "classes": "true or false",
    "name": '"diffusion", "reaction" or "capacity"',
    "find": '"place", "history", "both" or "initial"',
    "point": "a point, such as [0, 0]",
    "during": "two times, such as [0, 250]",
    "times": "a list with the time of each frame",
    "dates": '"day-first", "month-first" or "year-first"',
    "schedule": FILE_FORM.format("schedule.csv"),
    "parameters": "a table of names, such as T = { start = 100 }",
    "survey": FILE_FORM.format("survey.csv"),
    "reference": FILE_FORM.format("empty.csv"),
    "count": "a whole number, such as 2",
    "grid": FILE_FORM.format("data.csv"),
    "sensors": FILE_FORM.format("data.csv"),
    "image": FILE_FORM.format("frame.tif"),
    "extent": "two corners, such as [[0, 0], [2, 1]]",
    "sheet": "a sheet's name or number",
    "pixels": "two whole numbers, such as [640, 512]",
    "columns": 'a table of headings, such as { x = "east", y = "north", value = "head" }',
    "decimal": '"." or ","',
    **{key: f"a table of keys, which starts with [{key}]" for key in SECTIONS},
    **dict.fromkeys(("rule", "optimiser", "refinement", "estimator", "prove"), "a word in quotes"),
}


def complaint(error: ValidationError) -> str:
    first = error.errors()[0]
    key = ".".join(str(part + 1 if isinstance(part, int) else part) for part in first["loc"])
    message = first["msg"].removeprefix("Value error, ")
    if first["type"] == "missing" and not isinstance(first["loc"][-1], int):
        return f"{key} is missing"
    if first["type"] == "value_error" and message != NO_TABLE:
        return f"{key}: " * bool(key) + message
    path = [part for part in first["loc"] if isinstance(part, str)]
    form = next(
        (_FORMS[part] for part in reversed(path) if part in _FORMS), "another kind of value"
    )
    form = 'a text in quotes, such as "Head (m)"' if path[0] == "labels" and path[1:] else form
    path = [part for part in path if part not in ("str", "int")]  # the branches of a union
    name = key if path[0] == "boundary" else ".".join(path)
    return f"{name}: must be {form}, not {quoted(first['input'])}"
