"""A user's ``stopping=f(n, delta)`` runs in the compiled loop, with the same episodes."""

import math
from functools import partial

import pytest

from agents import AT2
from bai_gym import BAIEnv, benchmark, play

LEVELS = {"usual": 6.0}


def scaled(n, delta, scale=1.0):
    return scale * math.log((1 + math.log(n)) / delta)


def dipping(n, delta):
    return 0 if n % 37 == 0 and n > 50 else math.inf


def overflowing(n, delta):
    power = n**12
    return math.log(power) / 8


@pytest.mark.parametrize(
    ("threshold", "compiled"),
    [(partial(scaled, scale=1.5), True), (dipping, True), (overflowing, True), (lambda n, d: LEVELS["usual"], False)],
    ids=["partial", "falling", "beyond 64 bits", "dict"],
)
def test_the_episodes_are_those_of_stepping(threshold, compiled):
    env = BAIEnv([1.0, 0.5, 0.0], delta=0.05, stopping=threshold)
    results = benchmark(env, {"AT2": AT2()}, 20)
    assert results["AT2"].compiled == compiled
    assert results["AT2"].counts.tolist() == [play(env, AT2(), seed).counts.tolist() for seed in results.seeds.tolist()]


@pytest.mark.parametrize(
    ("threshold", "message"),
    [(lambda n, delta: 99 + math.sqrt(9 - n), "math domain|nonnegative"), (lambda n, delta: math.nan, "must return")],
)
def test_a_threshold_that_fails_gives_the_error_that_python_does(threshold, message):
    with pytest.raises(ValueError, match=message):
        benchmark(BAIEnv([1.0, 0.5, 0.0], stopping=threshold), [AT2()], 20)
