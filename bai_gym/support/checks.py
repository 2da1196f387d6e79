"""Checks of users' arguments. Each returns the value in a standard type, or raises an error that names the argument."""

import hashlib
import math
import operator
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bai_gym.support.text import printable

MAX_ARMS = 100_000
LARGEST = 1e30
"""The largest magnitude of a mean, a σ or a reward. Its square, times any count, is still finite."""


def short_repr(value: object) -> str:
    """Return a short, printable ``repr`` of a value, for an error message."""
    return printable(repr(value.item() if isinstance(value, np.generic) else value), 60)


def number(name: str, value: object) -> float:
    """Check that a value is a finite real number."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, got {short_repr(value)}")
    if not abs(float(value)) <= LARGEST:
        raise ValueError(f"{name} must be finite and at most {LARGEST:g} in size, got {short_repr(value)}")
    return float(value)


def non_negative(name: str, value: Any) -> float:
    """Check that a value is a finite number, zero or more."""
    if number(name, value) < 0:
        raise ValueError(f"{name} must not be negative, got {short_repr(value)}")
    return float(value)


def probability(name: str, value: Any) -> float:
    """Check that a value lies strictly between 0 and 1."""
    if not 0 < number(name, value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, got {short_repr(value)}")
    return float(value)


def whole(name: str, value: Any, least: int = 1, most: float = 2**53) -> int:
    """Check that a value is an integer from ``least`` to ``most``. A whole float such as ``1e6`` is accepted."""
    if isinstance(value, bool) or not (isinstance(value, Integral) or number(name, value).is_integer()):
        raise TypeError(f"{name} must be a whole number, got {short_repr(value)}")
    if not least <= int(value) <= most:
        limit = f"at least {least}" if int(value) < least else f"at most {most:,}"
        raise ValueError(f"{name} must be {limit}, got {short_repr(value)}")
    return int(value)


def seed(value: Any) -> int:
    """Check a seed of any size, and reduce it to 63 bits. ``None`` gives a fresh seed."""
    if value is not None and (value := whole("seed", value, 0, math.inf)) < 2**63:
        return int(value)
    return int(np.random.SeedSequence(value).generate_state(1, np.uint64)[0]) >> 1


def derived_seed(purpose: str, *numbers: int) -> int:
    """Derive a NumPy seed for one purpose from a user's seed and any further numbers.

    Users often pass the seed that also generated their data, and our random stream must not repeat theirs. NumPy reads
    ``[seed, 0]`` as ``seed``, and users may seed with lists or spawned sequences too. Only a hash avoids all of these.
    """
    text = " ".join(["bai-gym", purpose, *(str(int(number)) for number in numbers)])
    return int.from_bytes(hashlib.sha256(text.encode()).digest(), "little")


def flag(name: str, value: object) -> bool:
    """Check that a value is True or False. Other values, such as 1 or "no", are refused."""
    if not isinstance(value, bool | np.bool_):
        raise TypeError(f"{name} must be True or False, got {short_repr(value)}")
    return bool(value)


def choice(name: str, value: object, options: Collection[str]) -> str:
    """Check that a value is one of the strings in ``options``."""
    if not isinstance(value, str) or value not in options:
        raise ValueError(f"{name} must be one of {', '.join(options)}; got {short_repr(value)}")
    return value


def unmasked(values: Any) -> Any:
    """Drop the masked entries of a flat masked array, or of a list made from one. Return anything else unchanged."""
    if isinstance(values, np.ma.MaskedArray):
        return values.compressed() if values.ndim == 1 and np.ma.is_masked(values) else values
    if isinstance(values, list | tuple) and type(np.ma.masked) in set(map(type, values)):
        return [value for value in values if value is not np.ma.masked]
    return values


def vector(name: str, values: Any) -> NDArray[np.float64]:
    """Check that the values are a flat list of finite numbers, and return them as a new array."""
    if unmasked(values) is not values:
        raise ValueError(f"{name} has masked entries, but needs a number in each place")
    try:
        array = np.asarray(values)
        if array.ndim != 1 or array.dtype.kind not in "biufO":
            raise TypeError
        array = array.astype(np.float64)
    except (TypeError, ValueError, OverflowError):
        raise TypeError(f"{name} must be a flat list of numbers, got {short_repr(values)}") from None
    for position in np.flatnonzero(~(np.abs(array) <= LARGEST))[:1]:
        number(f"{name}[{position}]", array[position])
    return array


def arm_count(name: str, count: int) -> int:
    """Check that a number of arms is from 2 to ``MAX_ARMS``."""
    if not 2 <= count <= MAX_ARMS:
        raise ValueError(f"{name} must give at least two arms and at most {MAX_ARMS:,}, got {count:,}")
    return count


def arm_of(action: Any, n_arms: int, name: str = "action") -> int:
    """Check that an action is the number of an arm."""
    try:
        arm = operator.index(None if isinstance(action, bool) else action)  # type: ignore[arg-type]
    except TypeError:
        raise TypeError(f"{name} must be an integer from 0 to {n_arms - 1}, got {short_repr(action)}") from None
    if not 0 <= arm < n_arms:
        raise ValueError(f"{name} must be an arm from 0 to {n_arms - 1}, got {arm}")
    return arm


def arms_of(actions: Any, count: int, n_arms: int) -> NDArray[np.int64]:
    """Check that there is one action for each of ``count`` episodes, and that each is the number of an arm."""
    arms = np.asarray(actions)
    if arms.dtype.kind not in "iu" or arms.shape != (count,):
        raise TypeError(f"actions must be {count} integers, got {short_repr(actions)}")
    if arms.min() < 0 or arms.max() >= n_arms:
        raise ValueError(f"actions must be arms from 0 to {n_arms - 1}, got {short_repr(actions)}")
    return arms
