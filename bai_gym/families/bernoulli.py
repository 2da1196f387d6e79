"""Rewards of 0 or 1."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bai_gym.families import base, ladder
from bai_gym.families.family import Family
from bai_gym.families.one_parameter import BernoulliModel, kl, variance_at
from bai_gym.families.special import log1p, log_excess
from bai_gym.families.statistics import Statistics
from bai_gym.kernels import streams
from bai_gym.kernels.jit import by_family, implements, inline
from bai_gym.support.arrays import Floats


class Bernoulli(Family):
    name = "bernoulli"
    sampler = "two-point"
    model = BernoulliModel()
    rewards = "0 or 1"
    discrete = True
    low, high = mean_range = 0.0, 1.0
    usual_step = 0.35

    def accepts(self, rewards: Floats) -> NDArray[np.bool_]:
        return (rewards == 0) | (rewards == 1)

    def mixture_level(self, risk: float, epsilon: float) -> float:
        """Prior mass on pairs of means that agree with the null is wasted; spreading it over the rest saves up to ln 2.

        The mass is a lower Riemann sum of a rising function, so the level errs upwards.
        """
        quantiles = np.sin(np.pi / 2 * np.arange(4096) / 4096) ** 2
        wasted = 2 / np.pi * np.arcsin(np.sqrt(np.maximum(quantiles - epsilon, 0))).mean()
        return risk + math.log(1 - wasted + wasted * math.exp(-risk))


@implements(kl, BernoulliModel)
def _kl(stats: Statistics, mean: Any, shift: Any) -> Any:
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
    """How far an arm's mixture may fall short of its best fit. It does not depend on the mean under test."""
    return jeffreys_regret(stats.counts[arm], stats.sums[arm].sum)


@implements(base.evidence, BernoulliModel)
def evidence_less_regret(stats: Statistics, arm: int, shift: float) -> float:
    """The log of an arm's mixture at its sample mean plus ``shift``: the fit's log ratio, less the mixture's regret."""
    return stats.counts[arm] * base.divergence(stats, arm, shift) - regret(stats, arm)


@implements(base.pair_evidence, BernoulliModel)
def index_less_regrets(stats: Statistics, high: int, low: int, gap: float, index: float, level: float) -> float:
    """The least summed evidence of two arms. It is the index less their regrets, which no mean changes."""
    return index - regret(stats, high) - regret(stats, low)


@inline
def betting_ratios(window: ladder.Window, fits: Any, tested: float, width: float) -> tuple[Any, Any]:
    """``log_ratios`` of Π(1 + gain · X)/(1 + gain · x), given the mean log of its numerator.

    X and the ``tested`` mean x are scaled to [0, 1], and mirrored for steps down.
    """
    stakes = window.gains * max(tested, 0.0)
    return window.size * (fits - log1p(stakes)), window.size / width * window.gains / (1.0 + stakes)


@implements(ladder.log_ratios, BernoulliModel)
def _log_ratios(stats: Statistics, window: ladder.Window, lead: float) -> tuple[Any, Any]:
    """A step is added to the log odds."""
    mean = stats.means[window.arm] if window.direction > 0 else 1 - stats.means[window.arm]
    return betting_ratios(window, mean * window.steps, mean - lead, 1.0)
