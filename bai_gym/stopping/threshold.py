"""Thresholds that depend on the total count alone: the heuristic one, Kaufmann and Koolen's (2021), and a user's."""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

from bai_gym.families.special import inverse_h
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


def gaussian_calibration(x: float) -> float:
    """C_G of Kaufmann and Koolen (2021)."""
    from scipy.optimize import minimize_scalar
    from scipy.special import zeta

    def bound(rate: float) -> float:
        return (2 * rate * (1 - math.log(4 * rate)) + math.log(zeta(2 * rate)) - 0.5 * math.log1p(-rate) + x) / rate

    return float(minimize_scalar(bound, bounds=(0.5, 1), method="bounded", options={"xatol": 1e-10}).fun)


def exponential_calibration(x: float) -> float:
    """C_exp of Kaufmann and Koolen (2021)."""
    y = (inverse_h(1 + x) + math.log(math.pi**2 / 3)) / 2
    u = inverse_h(y)
    return 2 * (u * math.exp(1 / u) if u >= 1 / math.log(1.5) else 1.5 * (y - math.log(math.log(1.5))))


@cache
def kaufmann_koolen(gaussian: bool, risk: float) -> Threshold:
    """The threshold at which a pair errs with probability exp(−``risk``) at most."""
    if gaussian:
        return Threshold(2 * gaussian_calibration(risk / 2), 4.0, 4 - math.log(2))
    return Threshold(2 * exponential_calibration(risk / 2), 6.0, 1 - math.log(2))
