"""Gaussian rewards whose variances are unknown and may differ (Jourdan, Degenne and Kaufmann 2023)."""

import math
from typing import Any, NamedTuple

from bai_gym.families import base, ladder
from bai_gym.families.base import Pair, Side
from bai_gym.families.family import Family
from bai_gym.families.gaussian import absorb_from_first
from bai_gym.families.special import inverse_h, log1p, rounded_log1p
from bai_gym.families.statistics import Statistics, number_at
from bai_gym.kernels.jit import implements, inline, routine
from bai_gym.kernels.vectors import any_of, where
from bai_gym.support.arrays import Floats

PRIOR_COUNT = 1.0
"""The mixture's prior on (mean − x)/σ has the variance 1/PRIOR_COUNT."""


class UnknownVarianceModel(NamedTuple):
    family: int = 0


class GaussianUnknown(Family):
    name = "gaussian-unknown"
    sampler = "gaussian"
    model = UnknownVarianceModel()
    one_parameter = False
    extra = "variances"
    usual_step = 0.35
    multiplies = False

    def extra_view(self, stats: Statistics) -> Floats:
        return stats.variances

    def mixture_level(self, risk: float, epsilon: float) -> float:
        """The two arms' martingales are bounded one by one: a sum of two exponentials passes c with (1 + c)e⁻ᶜ."""
        return inverse_h(1 + risk) - 1

    def set_truth(self, stats: Statistics, laws: list[tuple[Floats, Floats]]) -> Statistics:
        stats.variances[:] = [weights @ (values - weights @ values) ** 2 for values, weights in laws]
        return stats


@implements(base.absorb, UnknownVarianceModel)
def _absorb(stats: Statistics, arm: int, reward: float, times: float) -> None:
    absorb_from_first(stats, arm, reward, times)
    sums, count = stats.sums[arm], stats.counts[arm]
    sums.squares += times * (reward - sums.origin) ** 2
    stats.variances[arm] = max(0.0, sums.squares - sums.sum * sums.sum / count) / count


@implements(base.load_extra, UnknownVarianceModel)
def _load_extra(stats: Statistics, arm: int, extra: Floats) -> bool:
    changed = stats.variances[arm] != extra[0]
    stats.variances[arm] = extra[0]
    return changed


@implements(ladder.variance_beside, UnknownVarianceModel)
@inline
def _variance(stats: Statistics, arm: Any, other: Any, gap: Any) -> Any:
    """Equal rewards so far do not show that an arm is constant: it borrows the other's variance, or the squared gap."""
    variance = number_at(stats.variances, arm)
    return where(variance > 0, variance, max(number_at(stats.variances, other), gap * gap))


@inline
def _cost(variance: Any, shift: Any) -> Any:
    return 0.5 * rounded_log1p(shift * shift / variance)


@implements(base.divergence, UnknownVarianceModel)
def _divergence(stats: Statistics, arm: int, shift: float) -> float:
    return _cost(_variance(stats, arm, arm, shift), shift) if shift * shift > 0 else 0.0


@inline
def _bend_of_cubic(count: Any, other_count: Any) -> Any:
    return (2 * count + other_count) / (3 * (count + other_count))


@inline
def _nearest_minimum(count: Any, variance: Any, other_count: Any, other_variance: Any, going: Any) -> Any:
    """The first arm's move across a gap of 1 at the nearest stationary point, or −1 if none comes before the bend.

    Stationary points are the roots of a cubic that is concave up to its bend, so Newton's method rises to the first.
    """
    inflection = _bend_of_cubic(count, other_count)
    move, found = 0.0, -1.0
    for _ in range(100):
        rest = 1 - move
        own, other = variance + move * move, other_variance + rest * rest
        slope = count * (other - 2 * move * rest) + other_count * (own - 2 * move * rest)
        step = (other_count * rest * own - count * move * other) / slope
        move += step
        rising = (slope > 0) & (move <= inflection + 1e-4)
        found, going = where(going, where(rising, move, -1.0), found), going & rising & (step > 1e-8 * move)
        if not any_of(going):
            break
    return found


@inline
def _pair_at(high: Side, low: Side, down: Any, up: Any) -> Pair:
    """The pair that makes these moves; its index is infinite if one of them is negative."""
    high_cost, low_cost = _cost(high.variance, down), _cost(low.variance, up)
    high_spread, low_spread = high.variance + down * down, low.variance + up * up
    stiffness = high.size * (high.variance - down * down) / (high_spread * high_spread)
    stiffness += low.size * (low.variance - up * up) / (low_spread * low_spread)
    pull = low.size * up / low_spread
    index = where(min(down, up) < 0, math.inf, high.size * high_cost + low.size * low_cost)
    return Pair(index, high_cost, low_cost, down, pull * pull / stiffness)


@routine
def _closest(high: Side, low: Side, apart: Any) -> Pair:
    """The cheapest moves that close a gap of 1. Their cost has a local minimum near one mean, the other, or both."""
    down = _nearest_minimum(high.size, high.variance, low.size, low.variance, apart)
    first = _pair_at(high, low, down, 1 - down)
    best = base.pair_where(first.value < math.inf, first, Pair(math.inf, 1.0, 1.0, 0.5, 0.0))
    convex = min(high.variance, low.variance) >= 1
    going = apart & where(convex, min(down, 1 - down) < 0, True)
    if any_of(going):
        up = _nearest_minimum(low.size, low.variance, high.size, high.variance, going)
        hidden = (min(1 - up, up) < 0) & (best.value == math.inf)  # a triple root, which rounding hid from both sides
        down = where(hidden, _bend_of_cubic(high.size, low.size), 1 - up)
        second = _pair_at(high, low, down, where(hidden, 1 - down, up))
        best = base.pair_where(going & (second.value < best.value), second, best)
    return best


@implements(base.pair, UnknownVarianceModel)
def _pair(stats: Statistics, high: Any, high_count: Any, low: Any, low_count: Any, gap: Any) -> Pair:
    square = gap * gap
    first = Side(high_count, 1.0, _variance(stats, high, low, gap) / square)
    found = _closest(first, Side(low_count, 0.0, _variance(stats, low, high, gap) / square), square > 0)
    found = Pair(found.value, found.first_cost, found.second_cost, found.first_move * gap, found.bend)
    return base.pair_where(square > 0, found, base.tie(high_count, low_count))


@implements(base.threshold_factor, UnknownVarianceModel)
def _threshold_factor(stats: Statistics, leader: int, rival: int) -> float:
    """An index from n samples passes c with about exp(−c(n − 1)/n), and a variance from very few is not trusted."""
    count = min(stats.counts[leader], stats.counts[rival])
    return count / (count - 2) if count > 2 else math.inf


@implements(base.evidence, UnknownVarianceModel)
def _evidence(stats: Statistics, arm: int, shift: float) -> float:
    count = stats.counts[arm]
    penalty = 0.5 * math.log1p(count / PRIOR_COUNT)
    variance = stats.variances[arm]
    if variance == 0:  # equal rewards alone say nothing about the spread
        return -penalty
    return count * (_cost(variance, shift) - _cost(variance * (1 + count / PRIOR_COUNT), shift)) - penalty


@implements(base.pair_evidence, UnknownVarianceModel)
def _pair_evidence(stats: Statistics, high: int, low: int, gap: float, index: float, level: float) -> float:
    """An arm with equal rewards has only the evidence of ``pair``'s borrowed variance, which is less than its own."""
    variances = stats.variances
    measured = variances[high], variances[low]
    variances[high], variances[low] = _variance(stats, high, low, gap), _variance(stats, low, high, gap)
    start = base.pair(stats, high, stats.counts[high], low, stats.counts[low], gap).first_move
    value = base.certify(stats, high, low, gap, start, level)
    variances[high], variances[low] = measured
    return value


@implements(ladder.step_worth, UnknownVarianceModel)
def _step_worth(stats: Statistics, arm: int, shift: float, information: float) -> float:
    return math.sqrt(math.expm1(information))


@implements(ladder.log_ratios, UnknownVarianceModel)
def _log_ratios(stats: Statistics, window: ladder.Window, lead: float) -> tuple[Any, Any]:
    """A step s is a number of standard deviations, and the ratio is that of the t statistic: E exp(aR − ns²/2).

    R has the χ law with n degrees of freedom. The lower bound is Jensen's for a ≤ 0, and otherwise the rise in the
    integrand's peak. A borrowed variance serves only where it lowers the ratio.
    """
    count, steps = window.size, window.steps
    variance = window.variance if lead > 0 else stats.variances[window.arm]
    cosine = math.copysign(1 / math.sqrt(1 + variance / lead / lead), lead) if lead != 0 else 0.0
    if lead <= 0:
        return count * steps * (cosine - 0.5 * steps), steps
    freedom = max(count - 1, 1e-30)
    half = 0.5 * cosine * math.sqrt(count / freedom) * steps
    rise = half + half * half / (1.0 + math.sqrt(1.0 + half * half))  # of the peak's place, relative to it
    return freedom * (log1p(rise) + half * (1.0 + rise)) - 0.5 * count * steps * steps, steps
