"""What a benchmark's unit says: how to convert it, and which way is better."""

from functools import lru_cache
from typing import NamedTuple

from bai_gym.support.units import SECONDS, time_unit

_BYTES = {"b": 1, "byte": 1, "bytes": 1}
_BYTES |= {f"{prefix}b": 1000**power for power, prefix in enumerate("kmgt", 1)}
_BYTES |= {f"{prefix}ib": 1024**power for power, prefix in enumerate("kmgt", 1)}
_COUNTS = frozenset({"allocs", "allocations", "cycles", "instructions", "count"})
_PER_CALL = frozenset({"op", "iter", "call"})


class Unit(NamedTuple):
    """A value times ``factor`` is in the unit ``base``: "s", "B", a rate such as "ops/s", or the unit as written.

    ``is_time`` holds for times and rates. ``higher_is_better`` is None if the unit does not tell.
    """

    base: str
    factor: float
    is_time: bool
    higher_is_better: bool | None


@lru_cache(maxsize=256)
def parse_unit(text: str) -> Unit:
    """Read a unit such as 'us/op', 'ops/ms', 'MiB' or Go's 'p99-ns/op'. A number with no unit is a cost."""
    what, _, per = text.partition("/")
    last = what.rpartition("-")[2].casefold()
    if period := time_unit(per):
        base, factor = ("B", _BYTES[last]) if last in _BYTES else (what, 1)
        return Unit(f"{base}/s", factor / SECONDS[period], True, True)
    if per and per not in _PER_CALL:  # such as 'ns/elem'
        return Unit(text, 1.0, bool(time_unit(last)), False if time_unit(last) or last in _BYTES else None)
    if unit := time_unit(last):
        return Unit("s", SECONDS[unit], True, False)
    if last in _BYTES:
        return Unit("B", _BYTES[last], False, False)
    return Unit(text, 1.0, False, False if per or not text or last in _COUNTS else None)
