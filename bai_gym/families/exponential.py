"""Waiting times."""

import math
from typing import Any

import numpy as np

from bai_gym.families import base, ladder
from bai_gym.families.family import Family
from bai_gym.families.one_parameter import ExponentialModel, gamma_mixture, kl, variance_at
from bai_gym.families.special import log_excess
from bai_gym.families.statistics import Statistics
from bai_gym.kernels import streams
from bai_gym.kernels.jit import implements
from bai_gym.kernels.vectors import where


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
    """A step is added to the log of the mean."""
    change = window.gains / (1.0 + window.gains) if window.direction > 0 else window.gains
    tested = stats.means[window.arm] - window.direction * lead
    share = stats.means[window.arm] / tested
    return window.size * window.direction * (change * share - window.steps), window.size * share / tested * change


@implements(ladder.along_tangent, ExponentialModel)
def _along_tangent(stats: Statistics, mean: float, move: float) -> float:
    """The ratios are convex in the reciprocal of the mean."""
    return mean / (mean / move - 1) if move < mean else math.inf
