"""Poisson rewards, which are counts of events."""

import math
from typing import NamedTuple

import numpy as np

from bai_gym.families import base, ladder
from bai_gym.families.family import Family
from bai_gym.families.one_parameter import gamma_mixture, kl, one_parameter, variance_at
from bai_gym.families.special import log_excess
from bai_gym.families.statistics import Statistics
from bai_gym.kernels import streams
from bai_gym.kernels.jit import implements
from bai_gym.kernels.vectors import Real
from bai_gym.support.arrays import Flags, Floats


@one_parameter
class PoissonModel(NamedTuple):
    bottom: float = 0.0  # the limits of a mean
    top: float = math.inf


class Poisson(Family):
    name = sampler = "poisson"
    model = PoissonModel()
    rewards = "whole numbers, 0 or more"
    discrete = True
    mean_range = 0.0, math.inf
    low, high = 0.0, 1e12  # beyond this the sampler's acceptance test loses its digits

    def accepts(self, rewards: Floats) -> Flags:
        return (rewards >= 0) & (rewards <= 2 * self.high) & (rewards == np.floor(rewards))


@implements(kl, PoissonModel)
def _kl(stats: Statistics, mean: Real, shift: Real) -> Real:
    """d(m, x) = m ln(m/x) − m + x, with x = m + shift."""
    return log_excess(mean, mean + shift, -shift)


@implements(variance_at, PoissonModel)
def _variance_at(stats: Statistics, mean: float) -> tuple[float, float]:
    return mean, 1.0


@implements(base.posterior_draw, PoissonModel)
def _posterior_draw(stats: Statistics, arm: int, bits: np.uint64) -> float:
    count = stats.counts[arm]
    return streams.gamma(bits, 1 + count * stats.means[arm]) / count


@implements(base.log_mixture, PoissonModel)
def _log_mixture(stats: Statistics, arm: int, shift: float) -> float:
    count, mean = stats.counts[arm], stats.means[arm]
    return gamma_mixture(count * mean, count * (mean + shift), -count * shift) if mean + shift >= 0 else math.inf


@implements(ladder.log_ratios, PoissonModel)
def _log_ratios(stats: Statistics, window: ladder.Window, lead: float) -> tuple[Real, Real]:
    """In this family, a step is added to the log of the mean."""
    change = window.gains if window.direction > 0 else window.gains / (1.0 + window.gains)
    cost = window.direction * stats.means[window.arm] * (change - window.steps)
    return window.pulls * (change * lead - cost), window.pulls * change
