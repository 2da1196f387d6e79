"""Gaussian rewards whose variances are unknown and may differ (Jourdan, Degenne and Kaufmann 2023)."""

import math
from typing import Any, NamedTuple

from bai_gym.families import base, ladder
from bai_gym.families.base import Pair
from bai_gym.families.family import Family
from bai_gym.families.gaussian import absorb_from_first
from bai_gym.families.special import inverse_h, log1p
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import implements, inline, routine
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
def _variance(stats: Statistics, arm: int, other: int, gap: float) -> float:
    """Equal rewards so far do not show that an arm is constant: it borrows the other's variance, or the squared gap."""
    variance = stats.variances[arm]
    return variance if variance > 0 else max(stats.variances[other], gap * gap)


@inline
def _cost(variance: float, shift: float) -> float:
    return 0.5 * math.log1p(shift * shift / variance)


@implements(base.divergence, UnknownVarianceModel)
def _divergence(stats: Statistics, arm: int, shift: float) -> float:
    return _cost(_variance(stats, arm, arm, shift), shift) if shift * shift > 0 else 0.0


@inline
def _bend_of_cubic(count: float, other_count: float) -> float:
    return (2 * count + other_count) / (3 * (count + other_count))


@inline
def _nearest_minimum(count: float, variance: float, other_count: float, other_variance: float) -> float:
    """The first arm's move across a gap of 1 at the nearest stationary point, or −1 if none comes before the bend.

    Stationary points are the roots of a cubic that is concave up to its bend, so Newton's method rises to the first.
    """
    inflection = _bend_of_cubic(count, other_count)
    move = 0.0
    for _ in range(100):
        rest = 1 - move
        own, other = variance + move * move, other_variance + rest * rest
        slope = count * (other - 2 * move * rest) + other_count * (own - 2 * move * rest)
        step = (other_count * rest * own - count * move * other) / slope
        move += step
        if not (slope > 0 and move <= inflection + 1e-4):
            return -1.0
        if step <= 1e-8 * move:
            break
    return move


@implements(base.pair, UnknownVarianceModel)
def _pair(stats: Statistics, high: int, high_count: float, low: int, low_count: float, gap: float) -> Pair:
    if gap * gap <= 0:
        return base.tie(high_count, low_count)
    high_variance, low_variance = _variance(stats, high, low, gap), _variance(stats, low, high, gap)
    found = _closest(high_count, high_variance / (gap * gap), low_count, low_variance / (gap * gap))
    return Pair(found.value, found.first_cost, found.second_cost, found.first_move * gap, found.bend)


@routine
def _closest(high_count: float, high_variance: float, low_count: float, low_variance: float) -> Pair:
    """``pair`` for a gap of 1. The sum has a local minimum near one mean, the other, or both."""
    best = Pair(math.inf, 1.0, 1.0, 0.5, 0.0)
    for side in range(2):
        if side == 0:
            down = _nearest_minimum(high_count, high_variance, low_count, low_variance)
            up = 1 - down
        else:
            up = _nearest_minimum(low_count, low_variance, high_count, high_variance)
            down = 1 - up
        if min(down, up) < 0:
            if side == 0 or best.value < math.inf:
                continue
            down = _bend_of_cubic(high_count, low_count)  # a triple root, which rounding hid from both sides
            up = 1 - down
        high_cost, low_cost = _cost(high_variance, down), _cost(low_variance, up)
        index = high_count * high_cost + low_count * low_cost
        if index < best.value:
            high_spread, low_spread = high_variance + down * down, low_variance + up * up
            stiffness = high_count * (high_variance - down * down) / high_spread**2
            stiffness += low_count * (low_variance - up * up) / low_spread**2
            best = Pair(index, high_cost, low_cost, down, (low_count * up / low_spread) ** 2 / stiffness)
        if min(high_variance, low_variance) >= 1:  # the sum is convex
            break
    return best


@implements(base.caution, UnknownVarianceModel)
def _caution(stats: Statistics, leader: int, rival: int) -> float:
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
