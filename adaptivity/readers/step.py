"""The unit of length of a STEP file."""

import re
from collections import Counter
from pathlib import Path

MILLIMETRES = {
    "nm": 1e-6, "um": 1e-3, "mm": 1.0, "cm": 10.0, "dm": 100.0, "m": 1e3, "km": 1e6, "in": 25.4,
    "ft": 304.8,
}  # fmt: skip
_PREFIXES = {
    b"$": "m", b"NANO": "nm", b"MICRO": "um", b"MILLI": "mm", b"CENTI": "cm", b"DECI": "dm",
    b"KILO": "km",
}  # fmt: skip


def step_unit(path: Path) -> tuple[str, float]:
    """Return the name and the millimetres of the unit in which most of its shapes are given."""
    content = path.read_bytes()

    def entity(number: bytes) -> bytes:
        found = re.search(rb"#%b\s*=([^;]*);" % number, content)
        return re.sub(rb"\s", b"", found[1]).upper() if found else b""

    def millimetres(text: bytes, depth: int = 0) -> float | None:
        if metric := re.search(rb"SI_UNIT\(\.?(\$|\w+)\.?,\.METRE\.", text):
            return MILLIMETRES.get(_PREFIXES.get(metric[1], ""))
        derived = re.search(rb"CONVERSION_BASED_UNIT\('[^']*',#(\d+)", text)
        if derived and depth < 5 and b"LENGTH_UNIT" in text:
            measure = re.search(rb"MEASURE\(([\d.]+(?:E[+-]?\d+)?)\),#(\d+)", entity(derived[1]))
            if measure and (base := millimetres(entity(measure[2]), depth + 1)):
                return float(measure[1]) * base
        return None

    contexts = Counter(re.findall(rb"GLOBAL_UNIT_ASSIGNED_CONTEXT\s*\(\s*\(([^)]*)\)", content))
    sizes: Counter[float] = Counter()
    for context, count in contexts.most_common(20):
        for number in re.findall(rb"#(\d+)", context):
            if size := millimetres(entity(number)):
                sizes[size] += count
    size = sizes.most_common(1)[0][0] if sizes else 1.0
    names = (name for name, known in MILLIMETRES.items() if abs(size / known - 1) < 1e-9)
    return next(names, f"units of {size:g} mm"), size
