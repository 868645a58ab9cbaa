"""Units of length and of time, as the headers of tables spell them."""

_METRES = {
    1e-6: ("um", "µm", "μm"),
    1e-3: ("mm",),
    1e-2: ("cm",),
    0.0254: ("in", "inch"),
    0.3048: ("ft", "foot", "feet"),
    1.0: ("m", "metre", "metres", "meter", "meters"),
    1e3: ("km", "kilometres", "kilometers"),
    1609.344: ("mi", "mile", "miles"),
}
_SECONDS = {
    1e-3: ("ms", "msec", "millisecond", "milliseconds"),
    1.0: ("s", "sec", "secs", "second", "seconds"),
    60.0: ("min", "mins", "minute", "minutes"),
    3600.0: ("h", "hr", "hrs", "hour", "hours"),
    86_400.0: ("d", "day", "days"),
    604_800.0: ("week", "weeks"),
    31_557_600.0: ("a", "y", "yr", "year", "years"),  # of 365.25 days
}


def seconds_in(unit: str) -> float | None:
    """Return the length of this unit in seconds, or None if it is no time that we know."""
    return next((size for size, names in _SECONDS.items() if unit.casefold() in names), None)


def metres_in(unit: str) -> float | None:
    """Return the length of this unit in metres, or None if it is no length that we know."""
    return next((size for size, names in _METRES.items() if unit.casefold() in names), None)
