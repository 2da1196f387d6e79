"""Times with units, such as '2ms' or '1.5 µs'."""

import re

SECONDS = {"ns": 1e-9, "us": 1e-6, "ms": 1e-3, "s": 1.0, "min": 60.0, "h": 3600.0}
"""The length of each unit of time, under the name that the library uses for it."""

_SPELLINGS = {
    "ns": "nsec nanos nanosecond nanoseconds",
    "us": "μs usec μsec micros microsecond microseconds",
    "ms": "msec millis millisecond milliseconds",
    "s": "sec secs second seconds",
    "min": "mins minute minutes",
    "h": "hr hrs hour hours",
}
_UNITS = {spelling: unit for unit, others in _SPELLINGS.items() for spelling in (unit, *others.split())}
_NUMBER_AND_WORD = re.compile(r"(.*[\d.])\s*([^\W\d_]+)")


def time_unit(word: str) -> str | None:
    """The key of ``SECONDS`` that a word such as 'µs' or 'Seconds' stands for, or None."""
    return _UNITS.get(word.strip().casefold())


def split_time(text: str) -> tuple[str, str] | None:
    """Split text into a number and a unit of time: '1,5 µs' gives '1,5' and 'us'. Without a unit, return None."""
    found = _NUMBER_AND_WORD.fullmatch(text.strip())
    unit = time_unit(found[2]) if found else None
    return (found[1], unit) if found and unit else None


def parse_time(text: str) -> tuple[float, str] | None:
    """Parse a number with a unit of time: '2ms' gives 2.0 and 'ms'. Return None for any other text."""
    parts = split_time(text)
    try:
        return (float(parts[0]), parts[1]) if parts else None
    except ValueError:
        return None


def convert(value: float, unit: str, new_unit: str) -> float:
    """Convert a time to another unit. The ratio of the units is rounded, so that 2 ms is exactly 2,000 us."""
    if SECONDS[unit] >= SECONDS[new_unit]:
        return value * round(SECONDS[unit] / SECONDS[new_unit])
    return value / round(SECONDS[new_unit] / SECONDS[unit])


def readable_unit(value: float, unit: str) -> str:
    """The largest unit, up to seconds, in which this time is at least 1. Minutes and hours stay as they are."""
    if SECONDS[unit] > 1 or not value:
        return unit
    return next((other for other in ("s", "ms", "us") if abs(convert(value, unit, other)) >= 1), "ns")


def symbol(unit: str) -> str:
    """A unit as it is printed."""
    return "µs" if unit == "us" else unit
