"""Rewards of 0 or 1."""

import math
from typing import NamedTuple

import numpy as np

from bai_gym.families import base, ladder
from bai_gym.families.family import Family
from bai_gym.families.one_parameter import kl, one_parameter, variance_at
from bai_gym.families.special import log1p, log_excess
from bai_gym.families.statistics import Statistics
from bai_gym.kernels import streams
from bai_gym.kernels.jit import by_family, implements, inline
from bai_gym.kernels.vectors import Real
from bai_gym.support.arrays import Flags, Floats


@one_parameter
class BernoulliModel(NamedTuple):
    bottom: float = 0.0  # the limits of a mean
    top: float = 1.0


class Bernoulli(Family):
    name = "bernoulli"
    sampler = "two-point"
    model = BernoulliModel()
    rewards = "0 or 1"
    discrete = True
    low, high = mean_range = 0.0, 1.0
    usual_step = 0.35

    def accepts(self, rewards: Floats) -> Flags:
        return (rewards == 0) | (rewards == 1)

    def mixture_level(self, risk: float, epsilon: float) -> float:
        """The level, lowered by up to ln 2 because part of the prior is not needed.

        The prior's mass on pairs of means that agree with the null hypothesis is spread over the other pairs. That mass
        is computed as a lower Riemann sum of a rising function, so any error makes the level too high, which is safe.
        """
        quantiles = np.sin(np.pi / 2 * np.arange(4096) / 4096) ** 2
        wasted = 2 / np.pi * np.arcsin(np.sqrt(np.maximum(quantiles - epsilon, 0))).mean()
        return risk + math.log(1 - wasted + wasted * math.exp(-risk))


@implements(kl, BernoulliModel)
def _kl(stats: Statistics, mean: Real, shift: Real) -> Real:
    """d(m, x) = m ln(m/x) + (1 − m) ln((1 − m)/(1 − x)), with x = m + shift."""
    return log_excess(mean, mean + shift, -shift) + log_excess(1 - mean, 1 - mean - shift, shift)


@implements(variance_at, BernoulliModel)
def _variance_at(stats: Statistics, mean: float) -> tuple[float, float]:
    return mean * (1 - mean), 1 - 2 * mean


@implements(base.posterior_draw, BernoulliModel)
def _posterior_draw(stats: Statistics, arm: int, bits: np.uint64) -> float:
    count, mean = stats.counts[arm], stats.means[arm]
    ones = streams.gamma(streams.word(bits, 0), 1 + count * mean)
    return ones / (ones + streams.gamma(streams.word(bits, 1), 1 + count * (1 - mean)))


@inline
def _outcome_term(seen: float, count: float) -> float:
    return (seen * math.log(seen / count) if seen > 0 else 0.0) - math.lgamma(seen + 0.5)


@inline
def jeffreys_regret(count: float, ones: float) -> float:
    """ln(maximum likelihood / likelihood averaged over Beta(½, ½)) of a 0/1 sequence."""
    return math.log(math.pi) + math.lgamma(count + 1) + _outcome_term(ones, count) + _outcome_term(count - ones, count)


@by_family
def regret(stats: Statistics, arm: int) -> float:
    """How far the log of an arm's mixture may fall short of its best log-likelihood ratio, at any tested mean."""
    return jeffreys_regret(stats.counts[arm], stats.sums[arm].sum)


@implements(base.log_mixture, BernoulliModel)
def fit_less_regret(stats: Statistics, arm: int, shift: float) -> float:
    """The log of an arm's mixture against its sample mean plus ``shift``: count × divergence, minus the regret."""
    return stats.counts[arm] * base.divergence(stats, arm, shift) - regret(stats, arm)


@implements(base.pair_log_mixture, BernoulliModel)
def index_less_regrets(stats: Statistics, high: int, low: int, gap: float, index: float, level: float) -> float:
    """The least sum of two arms' log mixtures. The regrets are constants, so this is the index minus both."""
    return index - regret(stats, high) - regret(stats, low)


@inline
def betting_ratios(window: ladder.Window, fits: Real, tested: float, width: float) -> tuple[Real, Real]:
    """The ``log_ratios`` of the bets Π(1 + gain · X)/(1 + gain · x). ``fits`` is the mean of ln(1 + gain · X).

    The rewards X and the ``tested`` mean x are scaled to [0, 1], and mirrored for steps down.
    """
    stakes = window.gains * max(tested, 0.0)
    return window.pulls * (fits - log1p(stakes)), window.pulls / width * window.gains / (1.0 + stakes)


@implements(ladder.log_ratios, BernoulliModel)
def _log_ratios(stats: Statistics, window: ladder.Window, lead: float) -> tuple[Real, Real]:
    """In this family, a step is added to the log odds."""
    mean = stats.means[window.arm] if window.direction > 0 else 1 - stats.means[window.arm]
    return betting_ratios(window, mean * window.steps, mean - lead, 1.0)
