"""What Bernoulli, Poisson and exponential rewards share. Each supplies only its divergence and its variance function.

With Gaussian rewards, these are the paper's single-parameter exponential families.
"""

import math
from typing import Any, NamedTuple

from bai_gym.families import base, ladder
from bai_gym.families.base import divergence
from bai_gym.families.index import Pair, Side, closed_pair, pair, pair_where, side_of, tie
from bai_gym.families.special import log_excess
from bai_gym.families.statistics import Statistics, number_at
from bai_gym.kernels.jit import by_family, implements, inline, routine
from bai_gym.kernels.vectors import Arm, Flag, Real, any_of, where


class BernoulliModel(NamedTuple):
    top: float = 1.0  # the largest possible mean


class PoissonModel(NamedTuple):
    top: float = math.inf


class ExponentialModel(NamedTuple):
    top: float = math.inf


class _ModelAlone(NamedTuple):
    """A stand-in for the statistics in a call that is not inlined. Passing the real ones would copy every field."""

    model: Any


_MODELS = BernoulliModel, PoissonModel, ExponentialModel
PRIOR_SHAPE = 10.0
"""The shape and rate of the Gamma prior on the ratio of two rates."""


@by_family
def kl(stats: Statistics, mean: Real, shift: Real) -> Real:
    """The divergence from ``mean`` to ``mean + shift``."""
    raise NotImplementedError


@by_family
def better_start(stats: Statistics, high: Side, low: Side, gap: Real, move: Real) -> Real:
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
def _move_with_slack(stats: Statistics, high: Side, low: Side, gap: Real, active: Flag) -> Real:
    """Solve for the higher mean's move when the two means must end apart, as they do with ε.

    At the solution, count × move / variance is equal for both arms. Only the ``active`` lanes are solved.
    """
    high_count, high_mean, low_count, low_mean = high.pulls, high.mean, low.pulls, low.mean
    least, most = max(0.0, gap - (stats.model.top - low_mean)), min(gap, high_mean)
    move = better_start(stats, high, low, gap, gap * low_count / (high_count + low_count))
    found, active = most, active & (least < most)
    for _ in range(100):
        if not any_of(active):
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
        found, active = where(active, move, found), where(close, False, active)
    return where(active, 0.5 * (least + most), found)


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
def _pair_at(stats: Statistics, high: Side, low: Side, down: Real, up: Real, curvature: Real) -> Pair:
    """The pair whose higher mean moves down by ``down``, and whose lower mean moves up by ``up``."""
    high_cost, low_cost = kl(stats, high.mean, -down), kl(stats, low.mean, up)
    index, tied = high.pulls * high_cost + low.pulls * low_cost, tie(high.pulls, low.pulls)
    high_cost, low_cost = where(index > 0, high_cost, tied.first_cost), where(index > 0, low_cost, tied.second_cost)
    return Pair(index, high_cost, low_cost, down, curvature)


@implements(base.has_closed_pair, *_MODELS)
def _has_closed_pair(stats: Statistics) -> bool:
    return stats.epsilon == 0


@implements(closed_pair, *_MODELS)
def _pair_at_pooled_mean(stats: Statistics, high: Side, low: Side, gap: Real) -> Pair:
    """The paper's index (Section 3): I = N₁·d(m₁, x) + Nₐ·d(mₐ, x) at the pooled mean x = (N₁m₁ + Nₐmₐ)/(N₁ + Nₐ)."""
    share = gap / (high.pulls + low.pulls)
    down, up = share * low.pulls, share * high.pulls
    curvature = down * up * high.pulls * low.pulls / ((high.pulls + low.pulls) * variance_at(stats, low.mean + up)[0])
    return _pair_at(stats, high, low, down, up, where(gap > 0, curvature, 0.0))


@routine
def _pair_with_slack(stats: Any, high: Side, low: Side, gap: Real, active: Flag) -> Pair:
    down, top = _move_with_slack(stats, high, low, gap, active), stats.model.top
    # A mean that rounds onto an edge would cost infinitely much.
    down = min(where(low.mean < top, max(down, gap - (top - low.mean) + 1e-15), down), high.mean * (1 - 1e-15))
    pull, low_stiffness = _pull_and_stiffness(stats, low.mean, low.pulls, gap - down)
    high_stiffness = _pull_and_stiffness(stats, high.mean, high.pulls, -down)[1]
    curvature = where((down > 0) & (down < gap), pull * pull / (high_stiffness + low_stiffness), 0.0)
    return _pair_at(stats, high, low, down, gap - down, curvature)


@implements(pair, *_MODELS)
def _pair(stats: Statistics, high: Arm, high_count: Real, low: Arm, low_count: Real, gap: Real) -> Pair:
    first, second = side_of(stats, high, high_count), side_of(stats, low, low_count)
    meet = (gap == first.mean - second.mean) | (gap == 0)
    apart = where(meet, False, True)
    found = Pair(gap, gap, gap, gap, gap)
    if any_of(meet):
        found = closed_pair(stats, first, second, gap)
    if any_of(apart):
        found = pair_where(apart, _pair_with_slack(_ModelAlone(stats.model), first, second, gap, apart), found)
    return found


@implements(base.confidence_radius, *_MODELS)
def _confidence_radius(stats: Statistics, arm: Arm, level: float, direction: Real) -> Real:
    mean, count = number_at(stats.means, arm), number_at(stats.counts, arm)
    least, most = 0.0, where(direction > 0, stats.model.top - mean, mean)
    variance, slope = variance_at(stats, mean)
    move = math.sqrt(2 * variance * level / count) + abs(slope) * level / count * where(direction * slope > 0, 1.0, 0.0)
    found, active = 0.0, most > 0
    for _ in range(200):
        if not any_of(active):
            break
        move = where((least < move) & (move < most), move, where(most < math.inf, 0.5 * (least + most), 2 * least))
        excess = count * kl(stats, mean, direction * move) - level
        least, most = where(excess < 0, move, least), where(excess < 0, most, move)
        move -= excess / abs(_pull_and_stiffness(stats, mean, count, direction * move)[0])
        close = abs(excess) <= 1e-5 * level
        found = where(active, where(close, move, least), found)
        active = where(close | (most - least <= 1e-12 * least), False, active)
    return found


@inline
def gamma_mixture(events: float, exposure: float, difference: float) -> float:
    """The log likelihood ratio of ``events`` in an expected ``exposure``, mixed over a Gamma prior on the rate's ratio.

    ``difference`` is events − exposure. Stirling's remainder is bounded, which lowers the value by 1/120 at most.
    """
    fit = log_excess(PRIOR_SHAPE + events, PRIOR_SHAPE + exposure, difference)
    return fit - 0.5 * math.log1p(events / PRIOR_SHAPE) - 1 / (12 * PRIOR_SHAPE)


@implements(base.pair_log_mixture, PoissonModel, ExponentialModel)
def _pair_log_mixture(stats: Statistics, high: int, low: int, gap: float, index: float, level: float) -> float:
    start = pair(stats, high, stats.counts[high], low, stats.counts[low], gap).first_move
    return base.certify(stats, high, low, gap, start, level)


@implements(ladder.step_worth, BernoulliModel, PoissonModel)
def _step_worth(stats: Statistics, arm: int, shift: float, information: float) -> float:
    return math.sqrt(information / variance_at(stats, stats.means[arm] + shift)[0])
