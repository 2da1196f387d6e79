"""The tied mixture's sum for a pair of arms, at one mean under test."""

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
