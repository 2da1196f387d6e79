"""The tied mixture's sum for a pair of arms, and the proof that it stays above the level at every mean under test.

A place on the line of tested means is given by the better arm's lead. The worse arm's is the gap less that.
"""

import math
from typing import Any, NamedTuple

from bai_gym.families import ladder
from bai_gym.families.ladder import RUNGS, Window
from bai_gym.families.special import exp
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import inline, routine
from bai_gym.kernels.vectors import WIDTH, part, run_from, sum_of
from bai_gym.support.arrays import Floats

ALONE = RUNGS
"""The row of the prior that weighs one arm's steps."""
STILL = 0.014
"""The prior's mass on no step for the worse arm, which serves when it has far more samples than the better."""
_MARGIN = 1e-4  # a least value closer than this to the level is not told from it
_SHORT = 1 - 1e-8  # a tangent is followed short of its end, by more than its rounding


class TiedMixture(NamedTuple):
    """Stop when, for every pair and every mean under test, the log of the sum passes ``level``."""

    level: float
    floor: float  # no index below this can pass
    pair_weight: float  # of the two arms' ratios together
    worse_weight: float  # of the worse arm's alone
    most: float  # the index that the largest computed step is worth
    low: float  # the limits of a mean
    high: float
    prior: Floats  # a row for each step of the worse arm, a column for each of the better; then the row ALONE


@inline
def scaled_ratios(stats: Statistics, window: Window, lead: float) -> tuple[float, Any, Any]:
    """The largest log ratio, that of no step included; the ratios over the largest; and their slopes in the lead."""
    logs, slopes = ladder.log_ratios(stats, window, lead)
    largest = 0.0
    for lane in range(WIDTH):
        largest = max(largest, part(logs, lane))
    ratios = exp(logs - largest)
    return largest, ratios, ratios * slopes


@routine
def log_sum(
    rule: TiedMixture, stats: Statistics, better: Window, worse: Window, lead: float, worse_lead: float
) -> tuple[float, float]:
    """The log of the sum at these leads, and its slope as the first grows at the cost of the second."""
    better_scale, better_ratios, better_slopes = scaled_ratios(stats, better, lead)
    worse_scale, worse_ratios, worse_slopes = scaled_ratios(stats, worse, worse_lead)
    still, alone = STILL * math.exp(-worse_scale), rule.worse_weight * math.exp(-better_scale)
    # What multiplies each ratio of the better arm, and the slope of that.
    partners, partner_slopes = still * run_from(rule.prior[ALONE], better.first), 0.0 * better_ratios
    for lane in range(WIDTH):
        row = run_from(rule.prior[worse.first + lane], better.first)
        partners += part(worse_ratios, lane) * row
        partner_slopes += part(worse_slopes, lane) * row
    lone = alone * (1 - STILL) * run_from(rule.prior[ALONE], worse.first)
    total = sum_of(rule.pair_weight * better_ratios * partners + lone * worse_ratios) + alone * still
    slope = sum_of(rule.pair_weight * (better_slopes * partners - better_ratios * partner_slopes) - lone * worse_slopes)
    return better_scale + worse_scale + math.log(total), slope / total


@routine
def follow_tangents(
    rule: TiedMixture, stats: Statistics, better: Window, worse: Window, gap: float, lead: float
) -> float:
    """A value above the level if the sum is everywhere; else a guess at its least value. For convex ratios.

    The log of the sum lies above its tangents. So it is above the level uphill, and downhill as far as the tangent
    is. Go there and repeat, until the slope turns or the means end.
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
        if rise <= rule.low - lower or rise >= rule.high - upper:
            return first
        lead, worse_lead, before = lead - sign * rise, worse_lead + sign * rise, slope
        value, slope = log_sum(rule, stats, better, worse, lead, worse_lead)
        if slope * math.copysign(1.0, before) <= 0:
            return first
        bend = abs((slope - before) / rise)
    return min(value, rule.level - _MARGIN) - min(1.0, 0.5 * slope * slope / bend)


@routine
def walk_line(rule: TiedMixture, stats: Statistics, better: Window, worse: Window, gap: float, lead: float) -> float:
    """``follow_tangents`` for ratios that only rise with the lead.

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
