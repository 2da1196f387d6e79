"""The proof that the tied mixture's sum stays above the level at every mean under test.

A place on the line of those means is given by the better arm's lead. The worse arm's is the gap less that.
"""

import math

from bai_gym.families import ladder
from bai_gym.families.gaussian_unknown import UnknownVarianceModel
from bai_gym.families.ladder import Window
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import by_family, implements
from bai_gym.stopping.tied_sum import TiedMixture, log_sum

_MARGIN = 1e-4  # a least value closer than this to the level is not told from it
_SHORT = 1 - 1e-8  # a tangent is followed short of its end, by more than its rounding


@by_family
def least_value(stats: Statistics, rule: TiedMixture, better: Window, worse: Window, gap: float, lead: float) -> float:
    """A value above the level if the log sum is everywhere; else a guess at its least value. Starts at ``lead``.

    The log sum is convex, so it is above the level uphill, and downhill as far as its tangent is. Go there and
    repeat, until the slope turns or the means end.
    """
    worse_lead = gap - lead  # kept apart, as one arm may be known to more digits than the gap has
    first, slope = log_sum(rule, stats, better, worse, lead, worse_lead)
    sign, value, bend = stats.sign, first, math.inf
    for _ in range(100):
        if not value > rule.level + _MARGIN:
            break
        tested, worse_tested = stats.means[better.arm] - sign * lead, stats.means[worse.arm] + sign * worse_lead
        lower, upper = (tested, worse_tested) if sign > 0 else (worse_tested, tested)
        rise = ladder.along_tangent(stats, lower, _SHORT * sign * (value - rule.level) / slope)
        if rise <= rule.low - lower if rise < 0 else rise >= rule.high - upper:
            return first
        lead, worse_lead, before = lead - sign * rise, worse_lead + sign * rise, slope
        value, slope = log_sum(rule, stats, better, worse, lead, worse_lead)
        if slope * math.copysign(1.0, before) <= 0:
            return first
        bend = abs((slope - before) / rise)
    return min(value, rule.level - _MARGIN) - min(1.0, 0.5 * slope * slope / bend)


@implements(least_value, UnknownVarianceModel)
def _walk_line(stats: Statistics, rule: TiedMixture, better: Window, worse: Window, gap: float, lead: float) -> float:
    """For ratios that are not convex, and only rise with the lead.

    Over a stretch of the line, the sum is at least its value with each arm at its own worse end. Such stretches must
    cover the line, which is walked outwards both ways as lead ± gap · u/(1 − u), with u from 0 to 1.
    """
    first = log_sum(rule, stats, better, worse, lead, gap - lead)[0]
    if not first > rule.level:
        return first
    for way in (gap, -gap):
        done, here, stride = 0.0, lead, min(1.0, (first - rule.level) / rule.most)
        while done < 1:
            ahead = min(done + stride, 1.0)
            there = lead + way * ahead / (1 - ahead)
            if log_sum(rule, stats, better, worse, min(here, there), gap - max(here, there))[0] > rule.level:
                done, here, stride = ahead, there, 1.4 * stride
                continue
            value, stride = log_sum(rule, stats, better, worse, there, gap - there)[0], 0.5 * stride
            if not (value > rule.level and stride > 0.1 * _MARGIN):
                return min(value, rule.level - _MARGIN)
    return first
