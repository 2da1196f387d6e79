"""Thresholds that depend on the total count alone: the heuristic one, Kaufmann and Koolen's (2021), and a user's."""

import inspect
import math
import types
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from bai_gym.families.special import inverse_h
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import by_rule, implements
from bai_gym.kernels.pointers import call_at, pointer_to, value_at
from bai_gym.kernels.programs import CompileError, Program
from bai_gym.stopping.check import base_threshold
from bai_gym.support.arrays import Floats, Integers
from bai_gym.support.checks import short_repr

_REMEMBERED = 2**20  # sample counts at which a user's threshold is worked out only once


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
        raise ValueError(f"stopping({total}, {delta}) must return a number, got {short_repr(value)}")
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


class OwnThreshold(NamedTuple):
    """A user's ``f(n, delta)``, compiled, for one thread at a time."""

    code: int
    words: Integers
    delta: float
    known: (
        Floats  # entry n holds f(n, delta), or 0 if it is not known; entry 0 takes the values that are not remembered
    )
    failure: Integers  # positive once the function has raised or given NaN


class _Caller:
    """Calls a user's threshold with numbers of Python's own, as ``ask_threshold`` does."""

    def __init__(self, function: Any) -> None:
        self.function = _with_defaults(function) if isinstance(function, partial) else function

    def threshold(self, total: int, delta: float) -> float:
        value = +self.function(int(total), float(delta))  # the sign is refused for a flag
        if math.isnan(value):
            raise ValueError
        return value


def _with_defaults(given: partial[Any]) -> Any:
    """A plain function in place of a partial that only sets the parameters after n and delta."""
    function = given.func
    if given.args or not inspect.isfunction(function):
        return given
    rest = list(inspect.signature(function).parameters.values())[2:]
    if not set(given.keywords) <= {entry.name for entry in rest if entry.kind == entry.POSITIONAL_OR_KEYWORD}:
        return given
    defaults = tuple(given.keywords.get(entry.name, entry.default) for entry in rest)
    return types.FunctionType(function.__code__, function.__globals__, None, defaults, function.__closure__)


def _evaluate(caller: Any, request: Any) -> None:
    total, delta, known, place = value_at(request)
    known[place] = caller.threshold(total, delta)


def compiled_threshold(function: Callable[[int, float], float], delta: float) -> OwnThreshold | None:
    """A user's threshold as a stopping rule of the compiled loop, or None if it cannot be compiled."""
    caller, known = _Caller(function), np.zeros(_REMEMBERED)
    program = Program(caller, ["threshold"])
    try:
        code = program.address("threshold", _evaluate, (0, delta, known, 0))
    except CompileError:
        return None
    return OwnThreshold(code, program.words(caller), delta, known, np.zeros(1, np.int64))


@implements(base_threshold, OwnThreshold)
def _own_floor(rule: OwnThreshold, total: float) -> float:
    place = int(total) if total < _REMEMBERED else 0
    if place == 0 or rule.known[place] == 0:
        call_at(rule.code, rule.words, pointer_to((int(total), rule.delta, rule.known, place)), rule.failure)
    return rule.known[place]


@by_rule
def falling_part(rule: Any) -> Any:
    """The rule itself if its floor may fall as the total grows, as a user's may; else a stand-in that does nothing.

    Rules that give the same stand-in share one compiled loop.
    """
    return Threshold(0.0, 0.0, 1.0)


@implements(falling_part, OwnThreshold)
def _itself(rule: OwnThreshold) -> OwnThreshold:
    return rule


@by_rule
def renew_floor(rule: Any, stats: Statistics) -> None:
    """After a pull, bring ``ranking.last_floor`` up to date if it may have fallen. Pass ``falling_part(rule)``."""


@implements(renew_floor, OwnThreshold)
def _renew_own_floor(rule: OwnThreshold, stats: Statistics) -> None:
    stats.ranking[0].last_floor = base_threshold(rule, max(stats.ranking[0].total, 1.0))
