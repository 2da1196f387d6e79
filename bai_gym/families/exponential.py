"""Waiting times."""

import math
from typing import Any

import numpy as np

from bai_gym.families import base, ladder
from bai_gym.families.base import Side
from bai_gym.families.family import Family
from bai_gym.families.one_parameter import ExponentialModel, better_start, gamma_mixture, kl, variance_at
from bai_gym.families.special import log_excess
from bai_gym.families.statistics import Statistics
from bai_gym.kernels import streams
from bai_gym.kernels.jit import implements, inline
from bai_gym.kernels.vectors import any_of, where


class Exponential(Family):
    name = sampler = "exponential"
    model = ExponentialModel()
    rewards = "positive numbers"
    mean_range = 0.0, math.inf
    low = 1e-60


@implements(kl, ExponentialModel)
def _kl(stats: Statistics, mean: Any, shift: Any) -> Any:
    moved = mean + shift
    return where(moved > 0, log_excess(moved, mean, shift) / moved, math.inf)


@implements(variance_at, ExponentialModel)
def _variance_at(stats: Statistics, mean: float) -> tuple[float, float]:
    return mean * mean, 2 * mean


@inline
def _nearest_minimum(stats: Statistics, high: Side, low: Side, gap: Any, move: Any) -> tuple[Any, Any]:
    """Newton's method on the cubic whose roots are a pair's stationary points. Returns the move, and its cost."""
    for _ in range(24):
        rest = gap - move
        upper, lower = high.mean - move, low.mean + rest
        excess = high.size * move * lower * lower - low.size * rest * upper * upper
        slope = high.size * lower * (lower - 2 * move) + low.size * upper * (upper + 2 * rest)
        move = where(slope > 0, min(max(move - excess / slope, 0.0), gap), move)
    return move, high.size * kl(stats, high.mean, -move) + low.size * kl(stats, low.mean, gap - move)


@implements(better_start, ExponentialModel)
def _better_start(stats: Statistics, high: Side, low: Side, gap: Any, move: Any) -> Any:
    """If the means are to stay apart by a margin, and the lower may double, there can be a minimum near either end."""
    doubtful = (gap < high.mean - low.mean) & (gap > low.mean)
    if any_of(doubtful):
        first, first_cost = _nearest_minimum(stats, high, low, gap, 0.0 * gap)
        last, last_cost = _nearest_minimum(stats, high, low, gap, gap)
        return where(doubtful, where(first_cost < last_cost, first, last), move)
    return move


@implements(base.posterior_draw, ExponentialModel)
def _posterior_draw(stats: Statistics, arm: int, bits: np.uint64) -> float:
    count = stats.counts[arm]
    return count * stats.means[arm] / streams.gamma(bits, count + 1)


@implements(base.evidence, ExponentialModel)
def _evidence(stats: Statistics, arm: int, shift: float) -> float:
    count, mean = stats.counts[arm], stats.means[arm]
    moved = mean + shift
    return gamma_mixture(count, count * mean / moved, count * shift / moved) if moved > 0 else math.inf


@implements(ladder.log_ratios, ExponentialModel)
def _log_ratios(stats: Statistics, window: ladder.Window, lead: float) -> tuple[Any, Any]:
    """A step is added to the log of the mean. A tested mean of 0 or less counts as one just above 0."""
    change = window.gains / (1.0 + window.gains) if window.direction > 0 else window.gains
    tested = max(stats.means[window.arm] - window.direction * lead, 1e-100 * stats.means[window.arm])
    share = stats.means[window.arm] / tested
    return window.size * window.direction * (change * share - window.steps), window.size * share / tested * change


@implements(ladder.along_tangent, ExponentialModel)
def _along_tangent(stats: Statistics, mean: float, move: float) -> float:
    """The ratios are convex in the reciprocal of the mean."""
    return mean / (mean / move - 1) if move < mean else math.inf
