"""The index and the confidence bounds of a family with one parameter, from its divergence and its variance function.

Bernoulli, Poisson and exponential rewards use them, and so does a user's family. With Gaussian rewards, these are
the paper's single-parameter exponential families.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

from bai_gym.families import base, ladder
from bai_gym.families.base import divergence
from bai_gym.families.index import Pair, Side, closed_pair, pair, pair_where, side_of, tie
from bai_gym.families.special import log_excess
from bai_gym.families.statistics import Statistics, number_at
from bai_gym.kernels.jit import Function, by_family, implements, inline, routine
from bai_gym.kernels.vectors import Arm, Flag, Real, any_of, where

Model = TypeVar("Model")
_SHARED: dict[Callable[..., Any], Callable[..., Any]] = {}


class ModelAlone(NamedTuple):
    """A stand-in for the statistics in a call that is not inlined. Passing the real ones would copy every field."""

    model: Any


PRIOR_SHAPE = 10.0
"""The shape and rate of the Gamma prior on the ratio of two rates."""


def one_parameter(model: Model) -> Model:
    """Give a model, a NamedTuple with the limits of a mean as ``bottom`` and ``top``, the kernels of this file.

    Its family then implements ``kl`` and ``variance_at``, and may replace any of the shared kernels.
    """
    for generic, body in _SHARED.items():
        implements(generic, model)(body)
    return model


def _shared(generic: Callable[..., Any]) -> Callable[[Function], Function]:
    def register(body: Function) -> Function:
        _SHARED[generic] = body
        return body

    return register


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


@by_family
def variance_of(stats: Statistics, mean: Real) -> Real:
    """The variance alone. A family replaces this only if the derivative is costly."""
    return variance_at(stats, mean)[0]


@_shared(base.reward_variance)
def _reward_variance(stats: Statistics, arm: int) -> float:
    return variance_of(stats, stats.means[arm])


@_shared(base.is_mean)
def _is_mean(stats: Statistics, mean: float) -> bool:
    return stats.model.bottom <= mean <= stats.model.top and abs(mean) < math.inf


@by_family
def move_with_slack(stats: Statistics, high: Side, low: Side, gap: Real, active: Flag) -> Real:
    """Solve for the higher mean's move when the two means must end apart, as they do with ε.

    Only the ``active`` lanes are solved.
    """
    least, most = limits_of_move(stats, high, low, gap)
    move = better_start(stats, high, low, gap, gap * low.pulls / (high.pulls + low.pulls))
    return move_between(stats, high, low, gap, least, most, move, active)


@inline
def limits_of_move(stats: Statistics, high: Side, low: Side, gap: Real) -> tuple[Real, Real]:
    """The least and the greatest move of the higher mean that keep both means within the family's range."""
    return max(0.0, gap - (stats.model.top - low.mean)), min(gap, high.mean - stats.model.bottom)


@inline
def excess_at(high: Side, low: Side, gap: Real, move: Real, high_variance: Real, low_variance: Real) -> Real:
    """The slope of a pair's cost in the move, times the variances at both moved means."""
    return high.pulls * move * low_variance - low.pulls * (gap - move) * high_variance


@inline
def move_between(
    stats: Statistics, high: Side, low: Side, gap: Real, least: Real, most: Real, move: Real, active: Flag
) -> Real:
    """Newton's method from ``move``, kept between ``least`` and ``most``, for a local minimum of a pair's cost.

    At the solution, count × move / variance is equal for both arms.
    """
    high_count, high_mean, low_count, low_mean = high.pulls, high.mean, low.pulls, low.mean
    found, active = most, active & (least < most)
    for _ in range(100):
        if not any_of(active):
            break
        move = where((least < move) & (move < most), move, 0.5 * (least + most))
        high_variance, high_slope = variance_at(stats, high_mean - move)
        low_variance, low_slope = variance_at(stats, low_mean + (gap - move))
        excess = excess_at(high, low, gap, move, high_variance, low_variance)
        slope = high_count * (low_variance - move * low_slope) + low_count * (high_variance + (gap - move) * high_slope)
        least, most = where(excess < 0, move, least), where(excess < 0, most, move)
        step = excess / slope
        close = abs(step) <= 1e-7 * min(min(move, gap - move), high_mean - stats.model.bottom - move)
        move -= step
        found, active = where(active, move, found), where(close, False, active)
    return where(active, 0.5 * (least + most), found)


@inline
def _pull_and_stiffness(stats: Statistics, mean: float, count: float, shift: float) -> tuple[float, float]:
    """The first two derivatives of count × divergence in the shift."""
    variance, slope = variance_at(stats, mean + shift)
    return count * shift / variance, count * (variance - shift * slope) / (variance * variance)


@_shared(divergence)
def _divergence(stats: Statistics, arm: int, shift: float) -> float:
    return kl(stats, stats.means[arm], shift)


@_shared(base.divergence_between)
def _divergence_between(stats: Statistics, arm: int, mean: float, shift: float) -> float:
    return kl(stats, mean, shift)


@inline
def _pair_at(stats: Statistics, high: Side, low: Side, down: Real, up: Real, curvature: Real) -> Pair:
    """The pair whose higher mean moves down by ``down``, and whose lower mean moves up by ``up``."""
    high_cost, low_cost = kl(stats, high.mean, -down), kl(stats, low.mean, up)
    index, tied = high.pulls * high_cost + low.pulls * low_cost, tie(high.pulls, low.pulls)
    high_cost, low_cost = where(index > 0, high_cost, tied.first_cost), where(index > 0, low_cost, tied.second_cost)
    return Pair(index, high_cost, low_cost, down, curvature)


@_shared(base.has_closed_pair)
def _has_closed_pair(stats: Statistics) -> bool:
    return stats.epsilon == 0


@_shared(closed_pair)
def _pair_at_pooled_mean(stats: Statistics, high: Side, low: Side, gap: Real) -> Pair:
    """The paper's index (Section 3): I = N₁·d(m₁, x) + Nₐ·d(mₐ, x) at the pooled mean x = (N₁m₁ + Nₐmₐ)/(N₁ + Nₐ)."""
    share = gap / (high.pulls + low.pulls)
    down, up = share * low.pulls, share * high.pulls
    curvature = down * up * high.pulls * low.pulls / ((high.pulls + low.pulls) * variance_of(stats, low.mean + up))
    return _pair_at(stats, high, low, down, up, where(gap > 0, curvature, 0.0))


@routine
def _pair_with_slack(stats: Any, high: Side, low: Side, gap: Real, active: Flag) -> Pair:
    down, top = move_with_slack(stats, high, low, gap, active), stats.model.top
    # A mean that rounds onto an edge would cost infinitely much.
    down = where(low.mean < top, max(down, gap - (top - low.mean) + 1e-15), down)
    down = min(down, (high.mean - stats.model.bottom) * (1 - 1e-15))
    pull, low_stiffness = _pull_and_stiffness(stats, low.mean, low.pulls, gap - down)
    high_stiffness = _pull_and_stiffness(stats, high.mean, high.pulls, -down)[1]
    curvature = where((down > 0) & (down < gap), pull * pull / (high_stiffness + low_stiffness), 0.0)
    return _pair_at(stats, high, low, down, gap - down, curvature)


@_shared(pair)
def _pair(stats: Statistics, high: Arm, high_count: Real, low: Arm, low_count: Real, gap: Real) -> Pair:
    first, second = side_of(stats, high, high_count), side_of(stats, low, low_count)
    meet = (gap == first.mean - second.mean) | (gap == 0)
    apart = where(meet, False, True)
    found = Pair(gap, gap, gap, gap, gap)
    if any_of(meet):
        found = closed_pair(stats, first, second, gap)
    if any_of(apart):
        found = pair_where(apart, _pair_with_slack(ModelAlone(stats.model), first, second, gap, apart), found)
    return found


@_shared(base.confidence_radius)
def _confidence_radius(stats: Statistics, arm: Arm, level: float, direction: Real) -> Real:
    mean, count = number_at(stats.means, arm), number_at(stats.counts, arm)
    least, most = 0.0, where(direction > 0, stats.model.top - mean, mean - stats.model.bottom)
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


@_shared(base.pair_log_mixture)
def _pair_log_mixture(stats: Statistics, high: int, low: int, gap: float, index: float, level: float) -> float:
    start = pair(stats, high, stats.counts[high], low, stats.counts[low], gap).first_move
    return base.certify(stats, high, low, gap, start, level)


@_shared(ladder.step_worth)
def _step_worth(stats: Statistics, arm: int, shift: float, information: float) -> float:
    return math.sqrt(information / variance_of(stats, stats.means[arm] + shift))
