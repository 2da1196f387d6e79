"""What Bernoulli, Poisson and exponential rewards share: all follows from the divergence and the variance function."""

import math
from typing import Any, NamedTuple

from bai_gym.families import base, ladder
from bai_gym.families.base import Pair, Side, divergence
from bai_gym.families.special import log_excess
from bai_gym.families.statistics import Statistics, number_at
from bai_gym.kernels.jit import by_family, implements, inline, routine
from bai_gym.kernels.vectors import any_of, where


class BernoulliModel(NamedTuple):
    top: float = 1.0


class PoissonModel(NamedTuple):
    top: float = math.inf


class ExponentialModel(NamedTuple):
    top: float = math.inf


class _ModelAlone(NamedTuple):
    """Stands in for the statistics in a call that is not inlined, which would copy all of them."""

    model: Any


_MODELS = BernoulliModel, PoissonModel, ExponentialModel
PRIOR_SHAPE = 10.0
"""The shape and rate of the Gamma prior on the ratio of two rates."""


@by_family
def kl(stats: Statistics, mean: Any, shift: Any) -> Any:
    """The divergence from ``mean`` to ``mean + shift``."""
    raise NotImplementedError


@by_family
def better_start(stats: Statistics, high: Side, low: Side, gap: Any, move: Any) -> Any:
    """The higher arm's move that a pair's solver starts from: ``move``, unless that may lead to a local minimum."""
    return move


@by_family
def variance_at(stats: Statistics, mean: float) -> tuple[float, float]:
    """The variance of a reward with this mean, and its derivative."""
    raise NotImplementedError


@implements(base.reward_variance, *_MODELS)
def _reward_variance(stats: Statistics, arm: int) -> float:
    return variance_at(stats, stats.means[arm])[0]


@inline
def _move_with_slack(stats: Statistics, high: Side, low: Side, gap: Any, going: Any) -> Any:
    """With ε the two means end apart, where count × move / variance is equal for both. Solved where ``going``."""
    high_count, high_mean, low_count, low_mean = high.size, high.mean, low.size, low.mean
    least, most = max(0.0, gap - (stats.model.top - low_mean)), min(gap, high_mean)
    move = better_start(stats, high, low, gap, gap * low_count / (high_count + low_count))
    found, going = most, going & (least < most)
    for _ in range(100):
        if not any_of(going):
            break
        move = where((least < move) & (move < most), move, 0.5 * (least + most))
        high_variance, high_slope = variance_at(stats, high_mean - move)
        low_variance, low_slope = variance_at(stats, low_mean + (gap - move))
        excess = high_count * move * low_variance - low_count * (gap - move) * high_variance
        slope = high_count * (low_variance - move * low_slope) + low_count * (high_variance + (gap - move) * high_slope)
        least, most = where(excess < 0, move, least), where(excess < 0, most, move)
        step = excess / slope
        close = abs(step) <= 1e-7 * min(min(move, gap - move), high_mean - move)
        move -= step
        found, going = where(going, move, found), where(close, False, going)
    return where(going, 0.5 * (least + most), found)


@inline
def _pull_and_stiffness(stats: Statistics, mean: float, count: float, shift: float) -> tuple[float, float]:
    """The first two derivatives of count × divergence in the shift."""
    variance, slope = variance_at(stats, mean + shift)
    return count * shift / variance, count * (variance - shift * slope) / (variance * variance)


@implements(divergence, *_MODELS)
def _divergence(stats: Statistics, arm: int, shift: float) -> float:
    return kl(stats, stats.means[arm], shift)


@implements(base.divergence_between, *_MODELS)
def _divergence_between(stats: Statistics, arm: int, mean: float, shift: float) -> float:
    return kl(stats, mean, shift)


@inline
def _pair_at(stats: Statistics, high: Side, low: Side, down: Any, up: Any, bend: Any) -> Pair:
    high_cost, low_cost = kl(stats, high.mean, -down), kl(stats, low.mean, up)
    index, tie = high.size * high_cost + low.size * low_cost, base.tie(high.size, low.size)
    apart = index > 0
    return Pair(index, where(apart, high_cost, tie.first_cost), where(apart, low_cost, tie.second_cost), down, bend)


@implements(base.has_closed_pair, *_MODELS)
def _has_closed_pair(stats: Statistics) -> bool:
    return stats.epsilon == 0


@implements(base.closed_pair, *_MODELS)
def _closed_pair(stats: Statistics, high: Side, low: Side, gap: Any) -> Pair:
    """Without ε the two meet at their pooled mean."""
    share = gap / (high.size + low.size)
    down, up = share * low.size, share * high.size
    bend = down * up * high.size * low.size / ((high.size + low.size) * variance_at(stats, low.mean + up)[0])
    return _pair_at(stats, high, low, down, up, where(gap > 0, bend, 0.0))


@routine
def _pair_with_slack(stats: Any, high: Side, low: Side, gap: Any, going: Any) -> Pair:
    down, top = _move_with_slack(stats, high, low, gap, going), stats.model.top
    # A mean that rounds onto an edge would cost infinitely much.
    down = min(where(low.mean < top, max(down, gap - (top - low.mean) + 1e-15), down), high.mean * (1 - 1e-15))
    pull, low_stiffness = _pull_and_stiffness(stats, low.mean, low.size, gap - down)
    high_stiffness = _pull_and_stiffness(stats, high.mean, high.size, -down)[1]
    bend = where((down > 0) & (down < gap), pull * pull / (high_stiffness + low_stiffness), 0.0)
    return _pair_at(stats, high, low, down, gap - down, bend)


@implements(base.pair, *_MODELS)
def _pair(stats: Statistics, high: Any, high_count: Any, low: Any, low_count: Any, gap: Any) -> Pair:
    first, second = base.side_of(stats, high, high_count), base.side_of(stats, low, low_count)
    meet = (gap == first.mean - second.mean) | (gap == 0)
    apart = where(meet, False, True)
    found = Pair(gap, gap, gap, gap, gap)
    if any_of(meet):
        found = base.closed_pair(stats, first, second, gap)
    if any_of(apart):
        found = base.pair_where(apart, _pair_with_slack(_ModelAlone(stats.model), first, second, gap, apart), found)
    return found


@implements(base.reach, *_MODELS)
def _reach(stats: Statistics, arm: Any, level: float, direction: Any) -> Any:
    mean, count = number_at(stats.means, arm), number_at(stats.counts, arm)
    least, most = 0.0, where(direction > 0, stats.model.top - mean, mean)
    variance, slope = variance_at(stats, mean)
    move = math.sqrt(2 * variance * level / count) + abs(slope) * level / count * where(direction * slope > 0, 1.0, 0.0)
    found, going = 0.0, most > 0
    for _ in range(200):
        if not any_of(going):
            break
        move = where((least < move) & (move < most), move, where(most < math.inf, 0.5 * (least + most), 2 * least))
        excess = count * kl(stats, mean, direction * move) - level
        least, most = where(excess < 0, move, least), where(excess < 0, most, move)
        move -= excess / abs(_pull_and_stiffness(stats, mean, count, direction * move)[0])
        close = abs(excess) <= 1e-5 * level
        found = where(going, where(close, move, least), found)
        going = where(close | (most - least <= 1e-12 * least), False, going)
    return found


@inline
def gamma_mixture(events: float, exposure: float, difference: float) -> float:
    """The log likelihood ratio of ``events`` in an expected ``exposure``, mixed over a Gamma prior on the rate's ratio.

    ``difference`` is events − exposure. Stirling's remainder is bounded, which lowers the value by 1/120 at most.
    """
    fit = log_excess(PRIOR_SHAPE + events, PRIOR_SHAPE + exposure, difference)
    return fit - 0.5 * math.log1p(events / PRIOR_SHAPE) - 1 / (12 * PRIOR_SHAPE)


@implements(base.pair_evidence, PoissonModel, ExponentialModel)
def _pair_evidence(stats: Statistics, high: int, low: int, gap: float, index: float, level: float) -> float:
    start = base.pair(stats, high, stats.counts[high], low, stats.counts[low], gap).first_move
    return base.certify(stats, high, low, gap, start, level)


@implements(ladder.step_worth, BernoulliModel, PoissonModel)
def _step_worth(stats: Statistics, arm: int, shift: float, information: float) -> float:
    return math.sqrt(information / variance_at(stats, stats.means[arm] + shift)[0])
