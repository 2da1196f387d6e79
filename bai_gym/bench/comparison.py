"""How the settings in a sweep's folder differ from those of the call, in words."""

from typing import Any

from bai_gym.bench.settings import Parameters
from bai_gym.support.text import labels, printable

_CODE = "source", "code"


def difference(saved: Any, wanted: Any, where: tuple[str, ...] = ()) -> tuple[tuple[str, ...], Any, Any] | None:
    """The first place in which two JSON values differ, and both values. A parameter that is absent has its default."""
    if isinstance(saved, dict) and isinstance(wanted, Parameters):
        saved, wanted = wanted.defaults | saved, wanted.defaults | wanted
        wanted = {key: wanted[key] for key in saved if key in wanted} | wanted  # their order means nothing
    if isinstance(saved, dict) and isinstance(wanted, dict):
        if list(saved) != list(wanted):
            return where, list(saved), list(wanted)
        parts = [(key, saved[key], wanted[key]) for key in saved]
    elif isinstance(saved, list) and isinstance(wanted, list) and len(saved) == len(wanted):
        parts = [(str(place), *pair) for place, pair in enumerate(zip(saved, wanted, strict=True))]
    else:
        return None if saved == wanted else (where, saved, wanted)
    return next(filter(None, (difference(old, new, (*where, key)) for key, old, new in parts)), None)


def in_words(where: tuple[str, ...], saved: Any, wanted: Any, scipy_then: str | None, scipy_now: str) -> str:
    """A ``difference`` as a clause. Digests mean nothing to a reader, so they are left out."""
    place = printable("/".join(where).removeprefix("instances/").removeprefix("benchmark/"), 200)
    setting = where[3] if where[2:3] == ("env",) and len(where) > 3 else None
    if setting == "arms":
        words = f"{place} has other recorded rewards, sigmas or tables of scipy distributions"
    elif where and where[-1] in _CODE:
        words = f"the code of {place.rpartition('/')[0]} has changed"
    else:
        words = "{} was {}, now {}".format(place, *labels([repr(saved), repr(wanted)], 80))
    if setting in ("arms", "means", "callables") and scipy_then != scipy_now:
        then = f"scipy {printable(scipy_then, 20)}" if scipy_then else "the scipy that began it"
        words += f" (scipy is now {scipy_now}; if the arms are its distributions and unchanged, {then} can resume it)"
    return words
