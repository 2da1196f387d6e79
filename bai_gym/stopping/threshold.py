"""Thresholds that depend on the total count alone: the heuristic one, and a user's."""

import math
from collections.abc import Callable
from typing import NamedTuple

from bai_gym.support.checks import shown


class Threshold(NamedTuple):
    """Stop when every index passes base + slope · ln(offset + ln N)."""

    base: float
    slope: float = 0.0
    offset: float = 1.0


def heuristic(delta: float) -> Threshold:
    """ln((1 + ln N)/δ)."""
    return Threshold(-math.log(delta), 1.0, 1.0)


def ask_threshold(function: Callable[[int, float], float], total: int, delta: float) -> Threshold:
    """A user's threshold at one sample count."""
    value = function(total, delta)
    if isinstance(value, str | bool) or not hasattr(value, "__float__") or math.isnan(value):
        raise ValueError(f"stopping({total}, {delta}) must return a number, got {shown(value)}")
    return Threshold(float(value))
