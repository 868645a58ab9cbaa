"""How numbers, bounds and users' names are spelled in the terminal and in pictures."""

import math
import re
from collections.abc import Iterable
from decimal import ROUND_CEILING, ROUND_FLOOR, ROUND_HALF_EVEN, Context, Decimal

_CONTROLS = re.compile("[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")


def printable(text: str) -> str:
    """Return the text with control characters spelled out, and stray bytes read as Latin-1."""
    text = re.sub("[\ud800-\udfff]", lambda found: chr(ord(found[0]) & 0xFF), text)
    return _CONTROLS.sub(lambda found: repr(found[0])[1:-1], text)


def number(value: float) -> str:
    """Spell a number to four digits, without an exponent where that is easier to read."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e7 else f"{value:.4g}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Iterable[object], most: int = 50) -> str:
    shown = list(map(str, names))
    return ", ".join(shown[:most]) + (f" and {len(shown) - most:,} more" if shown[most:] else "")


def listed_names(names: Iterable[str]) -> str:
    """Return the first few of the user's names, quoted and shortened."""
    return listed((repr(name[:40]) for name in names), 20)


def rounded(bound: float, digits: int, up: bool) -> float:
    context = Context(prec=digits, rounding=ROUND_CEILING if up else ROUND_FLOOR)
    return float(context.plus(Decimal(bound)))


def interval(lower: float, upper: float) -> str:
    """Spell an interval, rounded outwards to the digits that show its width."""
    shown = 3 + math.log10(upper / (upper - lower)) if 0 <= lower < upper < math.inf else 7
    digits = min(math.ceil(shown), 15)
    return f"[{rounded(lower, digits, False):.15g}, {rounded(upper, digits, True):.15g}]"


def span(lower: float | None, value: float | None, upper: float | None) -> tuple[str, str, str]:
    """Spell a range and a value in it to three digits of its width. The ends round outwards."""
    known = [x for x in (lower, value, upper) if x is not None] or [0.0]
    size = max(map(abs, known))
    width = max(max(known) - min(known) or size, 1e-12 * size) or 1.0
    unit = Decimal(10) ** (math.floor(math.log10(width)) - 2)

    def shown(number: float | None, rounding: str) -> str:
        if number is None:
            return ""
        return f"{float((Decimal(number) / unit).to_integral_value(rounding) * unit) + 0.0:,.15g}"

    return shown(lower, ROUND_FLOOR), shown(value, ROUND_HALF_EVEN), shown(upper, ROUND_CEILING)


def uncertain(value: float, error: float) -> str:
    """Spell "value ± error", both to the second digit of the error."""
    if not 1e-12 * abs(value) < error < math.inf:
        return f"{value + 0.0:.6g} ± {error * (error > abs(value)):.2g}"
    places = 1 - math.floor(math.log10(error))
    if not -7 < places < 10:
        digits = max(places + 1 + math.floor(math.log10(abs(value) or error)), 1)
        return f"{value:.{digits - 1}e} ± {error:.1e}"
    return " ± ".join(f"{round(x, places) + 0.0:.{max(places, 0)}f}" for x in (value, error))
