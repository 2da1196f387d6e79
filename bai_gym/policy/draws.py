"""Draws arms for an agent that is not a ``Rule``, from the stream and by the formula of ``Evidence.choice``."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

from bai_gym.kernels import streams
from bai_gym.kernels.jit import specialise
from bai_gym.support.arrays import Floats, Integers


def _fill_uniforms(seeds: Integers, earlier: Integers, out: Floats) -> None:
    for row in range(len(out)):
        out[row] = streams.uniform(streams.word(streams.key_of(seeds[row], streams.AGENT), earlier[row] + 1))


def _fill_arms(fractions: Floats, weights: Floats, out: Integers) -> None:
    for row in range(len(out)):
        out[row] = streams.weighted(fractions[row], weights[row])


@cache
def _kernels() -> tuple[Callable[..., None], Callable[..., None]]:
    integers, floats = np.zeros(1, np.int64), np.zeros(1)
    return specialise(_fill_uniforms, integers, integers, floats), specialise(
        _fill_arms, floats, floats[None], integers
    )


def uniforms(seeds: Any, earlier: Any) -> Floats:
    """For each episode's seed, the uniform number that its agent's stream gives after so many earlier draws."""
    out = np.empty(len(seeds))
    _kernels()[0](np.array(seeds, np.int64), np.array(earlier, np.int64), out)
    return out


def drawn_arms(fractions: Floats, weights: Floats) -> Integers:
    """For each row of weights, the arm that its uniform number draws."""
    out = np.empty(len(weights), np.int64)
    _kernels()[1](np.array(fractions, float), np.array(weights, float, order="C"), out)
    return out
