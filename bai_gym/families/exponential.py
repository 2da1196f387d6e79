"""Exponential rewards, such as waiting times."""

import math
from typing import NamedTuple

import numpy as np

from bai_gym.families import base, ladder
from bai_gym.families.family import Family
from bai_gym.families.index import Side
from bai_gym.families.one_parameter import better_start, gamma_mixture, kl, one_parameter, variance_at
from bai_gym.families.special import log_excess
from bai_gym.families.statistics import Statistics
from bai_gym.kernels import streams
from bai_gym.kernels.jit import implements, inline
from bai_gym.kernels.vectors import Real, any_of, where


@one_parameter
class ExponentialModel(NamedTuple):
    bottom: float = 0.0  # the limits of a mean
    top: float = math.inf


class Exponential(Family):
    name = sampler = "exponential"
    model = ExponentialModel()
    rewards = "positive numbers"
    mean_range = 0.0, math.inf
    low = 1e-60


@implements(kl, ExponentialModel)
def _kl(stats: Statistics, mean: Real, shift: Real) -> Real:
    """d(m, x) = m/x − 1 − ln(m/x), with x = m + shift."""
    moved = mean + shift
    return where(moved > 0, log_excess(moved, mean, shift) / moved, math.inf)


@implements(variance_at, ExponentialModel)
def _variance_at(stats: Statistics, mean: float) -> tuple[float, float]:
    return mean * mean, 2 * mean


@inline
def _nearest_minimum(stats: Statistics, high: Side, low: Side, gap: Real, move: Real) -> tuple[Real, Real]:
    """Newton's method on the cubic whose roots are a pair's stationary points. Returns the move, and its cost."""
    for _ in range(24):
        rest = gap - move
        upper, lower = high.mean - move, low.mean + rest
        excess = high.pulls * move * lower * lower - low.pulls * rest * upper * upper
        slope = high.pulls * lower * (lower - 2 * move) + low.pulls * upper * (upper + 2 * rest)
        move = where(slope > 0, min(max(move - excess / slope, 0.0), gap), move)
    return move, high.pulls * kl(stats, high.mean, -move) + low.pulls * kl(stats, low.mean, gap - move)


@implements(better_start, ExponentialModel)
def _better_start(stats: Statistics, high: Side, low: Side, gap: Real, move: Real) -> Real:
    """Choose the better of two local minima, where there can be two.

    That is so if the means must stay apart by a margin, and the gap is large enough to double the lower mean.
    """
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


@implements(base.log_mixture, ExponentialModel)
def _log_mixture(stats: Statistics, arm: int, shift: float) -> float:
    count, mean = stats.counts[arm], stats.means[arm]
    moved = mean + shift
    return gamma_mixture(count, count * mean / moved, count * shift / moved) if moved > 0 else math.inf


implements(ladder.step_worth, ExponentialModel)(ladder.step_worth)  # a step scales the mean, and so the noise


@implements(ladder.log_ratios, ExponentialModel)
def _log_ratios(stats: Statistics, window: ladder.Window, lead: float) -> tuple[Real, Real]:
    """In this family, a step is added to the log of the mean. A tested mean of 0 or less counts as just above 0."""
    change = window.gains / (1.0 + window.gains) if window.direction > 0 else window.gains
    tested = max(stats.means[window.arm] - window.direction * lead, 1e-100 * stats.means[window.arm])
    share = stats.means[window.arm] / tested
    return window.pulls * window.direction * (change * share - window.steps), window.pulls * share / tested * change


@implements(ladder.along_tangent, ExponentialModel)
def _along_tangent(stats: Statistics, mean: float, move: float) -> float:
    """This family's ratios are convex in the reciprocal of the mean, so the tangent is followed on that scale."""
    return mean / (mean / move - 1) if move < mean else math.inf
