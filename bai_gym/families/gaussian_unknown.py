"""Gaussian rewards whose variances are unknown and may differ (Jourdan, Degenne and Kaufmann 2023)."""

import math
from typing import NamedTuple

from bai_gym.families import base, ladder
from bai_gym.families.family import Family
from bai_gym.families.gaussian import absorb_from_first
from bai_gym.families.index import Pair, Side, pair, pair_where, tie
from bai_gym.families.special import inverse_h, log1p, rounded_log1p
from bai_gym.families.statistics import Statistics, number_at
from bai_gym.kernels.jit import implements, inline, routine
from bai_gym.kernels.vectors import Arm, Flag, Real, any_of, where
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
        """Bound the two martingales one by one: a sum of two exponentials exceeds c with probability (1 + c)e⁻ᶜ."""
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
def _variance(stats: Statistics, arm: Arm, other: Arm, gap: Real) -> Real:
    """An arm's sample variance. If that is 0, it borrows the larger of the other arm's variance and the squared gap.

    Equal rewards so far do not show that an arm is constant.
    """
    variance = number_at(stats.variances, arm)
    return where(variance > 0, variance, max(number_at(stats.variances, other), gap * gap))


@inline
def _cost(variance: Real, shift: Real) -> Real:
    """The divergence ½ ln(1 + shift²/variance) to the nearest Gaussian whose mean is moved by ``shift``."""
    return 0.5 * rounded_log1p(shift * shift / variance)


@implements(base.divergence, UnknownVarianceModel)
def _divergence(stats: Statistics, arm: int, shift: float) -> float:
    return _cost(_variance(stats, arm, arm, shift), shift) if shift * shift > 0 else 0.0


@inline
def _inflection_of_cubic(count: Real, other_count: Real) -> Real:
    return (2 * count + other_count) / (3 * (count + other_count))


@inline
def _nearest_minimum(count: Real, variance: Real, other_count: Real, other_variance: Real, active: Flag) -> Real:
    """The first arm's move, across a gap of 1, at the stationary point nearest to it.

    Stationary points are the roots of a cubic that is concave up to its inflection, so Newton's method rises to the
    first root. The result is −1 if there is none before the inflection.
    """
    inflection = _inflection_of_cubic(count, other_count)
    move, found = 0.0, -1.0
    for _ in range(100):
        rest = 1 - move
        own, other = variance + move * move, other_variance + rest * rest
        slope = count * (other - 2 * move * rest) + other_count * (own - 2 * move * rest)
        step = (other_count * rest * own - count * move * other) / slope
        move += step
        rising = (slope > 0) & (move <= inflection + 1e-4)
        found, active = where(active, where(rising, move, -1.0), found), active & rising & (step > 1e-8 * move)
        if not any_of(active):
            break
    return found


@inline
def _pair_at(high: Side, low: Side, down: Real, up: Real) -> Pair:
    """The pair that makes these moves; its index is infinite if one of them is negative."""
    high_cost, low_cost = _cost(high.variance, down), _cost(low.variance, up)
    high_spread, low_spread = high.variance + down * down, low.variance + up * up
    stiffness = high.pulls * (high.variance - down * down) / (high_spread * high_spread)
    stiffness += low.pulls * (low.variance - up * up) / (low_spread * low_spread)
    pull = low.pulls * up / low_spread
    index = where(min(down, up) < 0, math.inf, high.pulls * high_cost + low.pulls * low_cost)
    return Pair(index, high_cost, low_cost, down, pull * pull / stiffness)


@routine
def _closest(high: Side, low: Side, apart: Flag) -> Pair:
    """The cheapest moves that close a gap of 1. Their cost has a local minimum near one mean, the other, or both."""
    down = _nearest_minimum(high.pulls, high.variance, low.pulls, low.variance, apart)
    first = _pair_at(high, low, down, 1 - down)
    best = pair_where(first.value < math.inf, first, Pair(math.inf, 1.0, 1.0, 0.5, 0.0))
    convex = min(high.variance, low.variance) >= 1
    active = apart & where(convex, min(down, 1 - down) < 0, True)
    if any_of(active):
        up = _nearest_minimum(low.pulls, low.variance, high.pulls, high.variance, active)
        hidden = (min(1 - up, up) < 0) & (best.value == math.inf)  # a triple root, which rounding hid from both sides
        down = where(hidden, _inflection_of_cubic(high.pulls, low.pulls), 1 - up)
        second = _pair_at(high, low, down, where(hidden, 1 - down, up))
        best = pair_where(active & (second.value < best.value), second, best)
    return best


@implements(pair, UnknownVarianceModel)
def _pair(stats: Statistics, high: Arm, high_count: Real, low: Arm, low_count: Real, gap: Real) -> Pair:
    square = gap * gap
    first = Side(high_count, 1.0, _variance(stats, high, low, gap) / square)
    found = _closest(first, Side(low_count, 0.0, _variance(stats, low, high, gap) / square), square > 0)
    found = Pair(found.value, found.first_cost, found.second_cost, found.first_move * gap, found.curvature)
    return pair_where(square > 0, found, tie(high_count, low_count))


@implements(base.threshold_factor, UnknownVarianceModel)
def _threshold_factor(stats: Statistics, leader: int, rival: int) -> float:
    """Raise the threshold by n/(n − 2), where n is the smaller count.

    An index from n samples exceeds c with a probability of about exp(−c(n − 1)/n). The factor is a little larger than
    that calls for, because a variance from very few samples is unreliable.
    """
    count = min(stats.counts[leader], stats.counts[rival])
    return count / (count - 2) if count > 2 else math.inf


@implements(base.log_mixture, UnknownVarianceModel)
def _log_mixture(stats: Statistics, arm: int, shift: float) -> float:
    count = stats.counts[arm]
    penalty = 0.5 * math.log1p(count / PRIOR_COUNT)
    variance = stats.variances[arm]
    if variance == 0:  # equal rewards alone say nothing about the spread
        return -penalty
    return count * (_cost(variance, shift) - _cost(variance * (1 + count / PRIOR_COUNT), shift)) - penalty


@implements(base.pair_log_mixture, UnknownVarianceModel)
def _pair_log_mixture(stats: Statistics, high: int, low: int, gap: float, index: float, level: float) -> float:
    """Use the borrowed variance of ``_variance`` for an arm whose rewards are all equal.

    That only lowers its evidence.
    """
    variances = stats.variances
    measured = variances[high], variances[low]
    variances[high], variances[low] = _variance(stats, high, low, gap), _variance(stats, low, high, gap)
    start = pair(stats, high, stats.counts[high], low, stats.counts[low], gap).first_move
    value = base.certify(stats, high, low, gap, start, level)
    variances[high], variances[low] = measured
    return value


@implements(ladder.step_worth, UnknownVarianceModel)
def _step_worth(stats: Statistics, arm: int, shift: float, information: float) -> float:
    return math.sqrt(math.expm1(information))


@implements(ladder.log_ratios, UnknownVarianceModel)
def _log_ratios(stats: Statistics, window: ladder.Window, lead: float) -> tuple[Real, Real]:
    """In this family, a step s is a number of standard deviations.

    The ratio is that of the t statistic, E exp(aR − ns²/2), where R has the χ law with n degrees of freedom. The result
    is a lower bound: Jensen's for a ≤ 0, and otherwise the rise in the integrand's peak. A borrowed variance is used
    only where it lowers the ratio.
    """
    count, steps = window.pulls, window.steps
    variance = window.variance if lead > 0 else stats.variances[window.arm]
    cosine = math.copysign(1 / math.sqrt(1 + variance / lead / lead), lead) if lead != 0 else 0.0
    if lead <= 0:
        return count * steps * (cosine - 0.5 * steps), steps
    freedom = max(count - 1, 1e-30)
    half = 0.5 * cosine * math.sqrt(count / freedom) * steps
    rise = half + half * half / (1.0 + math.sqrt(1.0 + half * half))  # the relative shift of the peak's position
    return freedom * (log1p(rise) + half * (1.0 + rise)) - 0.5 * count * steps * steps, steps
