"""Other thresholds that depend on the total count alone: Kaufmann and Koolen's (2021), and a user's function."""

import inspect
import math
import types
from collections.abc import Callable
from functools import cache, partial
from typing import Any, NamedTuple

import numpy as np

from bai_gym.families.special import exponential_calibration
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import by_rule, implements
from bai_gym.kernels.pointers import call_at, pointer_to, value_at
from bai_gym.kernels.programs import CompileError, Program
from bai_gym.stopping.check import StoppingRule, Threshold, base_threshold
from bai_gym.support.arrays import Floats, Integers
from bai_gym.support.checks import short_repr

_REMEMBERED = 2**20  # a user's threshold is cached for sample counts below this


def ask_threshold(function: Callable[[int, float], float], total: int, delta: float) -> Threshold:
    """Call a user's threshold function at one sample count, and check its result."""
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


@cache
def kaufmann_koolen(gaussian: bool, risk: float) -> Threshold:
    """The threshold at which a pair errs with probability exp(−``risk``) at most."""
    if gaussian:
        return Threshold(2 * gaussian_calibration(risk / 2), 4.0, 4 - math.log(2))
    return Threshold(2 * exponential_calibration(risk / 2), 6.0, 1 - math.log(2))


def kaufmann_koolen_for_one(risk: float) -> Threshold:
    """The threshold at which one arm errs against a level with probability exp(−``risk``) at most."""
    return Threshold(exponential_calibration(risk), 3.0, 1.0)


class OwnThreshold(NamedTuple):
    """A user's ``f(n, delta)``, compiled. Only one thread may use it at a time."""

    code: int
    packed_attributes: Integers
    delta: float
    known: Floats  # entry n is f(n, delta), or 0 if not yet computed; entry 0 serves all n beyond the array
    failure: Integers  # positive once the function has raised or given NaN


class _Caller:
    """Calls a user's threshold with a Python int and float, as ``ask_threshold`` does."""

    def __init__(self, function: Any) -> None:
        self.function = _with_defaults(function) if isinstance(function, partial) else function

    def threshold(self, total: int, delta: float) -> float:
        value = +self.function(int(total), float(delta))  # unary plus does not compile for a bool, which is refused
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


def _evaluate(caller: _Caller, request: Any) -> None:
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
def _own_base_threshold(rule: OwnThreshold, total: float) -> float:
    place = int(total) if total < _REMEMBERED else 0
    if place == 0 or rule.known[place] == 0:
        request = pointer_to((int(total), rule.delta, rule.known, place))
        call_at(rule.code, rule.packed_attributes, request, rule.failure)
    return rule.known[place]


@by_rule
def users_threshold_in(rule: StoppingRule) -> StoppingRule:
    """The rule itself if it is a user's threshold, which may fall as the total grows; otherwise a constant stand-in.

    The benchmark's inner loop gets only this, so all of the library's own rules share one compiled loop.
    """
    return Threshold(0.0, 0.0, 1.0)


@implements(users_threshold_in, OwnThreshold)
def _itself(rule: OwnThreshold) -> OwnThreshold:
    return rule


@by_rule
def refresh_base_threshold(rule: StoppingRule, stats: Statistics) -> None:
    """After a pull, update ``ranking.last_base_threshold`` if it may have fallen. Pass ``users_threshold_in(rule)``."""


@implements(refresh_base_threshold, OwnThreshold)
def _renew_own_base_threshold(rule: OwnThreshold, stats: Statistics) -> None:
    stats.ranking[0].last_base_threshold = base_threshold(rule, max(stats.ranking[0].total, 1.0))
