"""The rule ``proven``: the tied mixture test, which has one prior on the steps of both arms of a pair.

In order: the sum for a pair at one mean under test; the prior; the search that certifies the sum at every such mean;
the rule for pairs; and its one-arm form, for claims against a level. ``docs/stopping.md`` has the proofs.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bai_gym.evidence.pairs import gap_between, index_of
from bai_gym.evidence.problem import Problem
from bai_gym.evidence.questions.base import rescale, restore_scale, slack_of
from bai_gym.evidence.questions.level import point_for, side_of
from bai_gym.families import ladder
from bai_gym.families.gaussian_unknown import UnknownVarianceModel
from bai_gym.families.ladder import RUNGS, STEPS, Window, window_of
from bai_gym.families.one_parameter import ExponentialModel
from bai_gym.families.special import exp
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import by_family, implements, inline, routine
from bai_gym.kernels.vectors import WIDTH, part, run_from, sum_of
from bai_gym.stopping.check import base_threshold, pair_threshold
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


_UNTIED = 0.61  # the share on independent steps


def worse_share(rivals: float) -> float:
    """w, the weight of the worse arm's ratios alone: 0.014 with one rival, and 0.43 with a hundred."""
    return 0.9 - 0.886 * rivals**-0.14


def _hill(place: Floats, below: float, power: int, above: float) -> Floats:
    """Weights that fall as a power towards small steps, so that no gap is too small, and fast towards large ones."""
    weights = np.where(place < 0, (1 + (place / below) ** 2) ** -power, np.exp(-0.5 * (place / above) ** 2))
    return weights / weights.sum()


def prior_of(usual_step: float, rivals: float, may_tie: bool) -> Floats:
    """The prior on the steps of the mixture, for an arm with so many rivals.

    Any prior keeps the guarantee; ``scripts/stopping_grid.py`` judges its cost. Places and widths are in the logarithm
    of a step, from the family's usual one.
    """
    place = np.log(STEPS / usual_step) - 0.07 * min(math.log(rivals), 4)  # among many, a rival makes most of the move
    untied, tied = _hill(place, 2.05, 2, 1.03), _hill(place + 0.45, 1.3, 1, 1.13)
    alone = _UNTIED * untied + (1 - _UNTIED) * tied
    # At the hardest mean, steps are inversely as the counts; the leader's count is 1 to √rivals times a rival's.
    apart = place[:, None] - place
    band = np.exp(-0.5 * ((apart - apart.clip(0, 0.45 * math.log(rivals))) / 0.19) ** 2)
    band *= (tied / band.sum(axis=1))[:, None]
    joint = _UNTIED * np.outer(untied, untied) + (1 - _UNTIED) * band if may_tie else np.outer(alone, alone)
    return np.vstack([(1 - STILL) * joint, alone])


_MARGIN = 1e-4  # a least value closer than this to the level is not told from it
_SHORT = 1 - 1e-8  # a tangent is followed short of its end, by more than its rounding


@by_family
def least_value(stats: Statistics, rule: TiedMixture, better: Window, worse: Window, gap: float, lead: float) -> float:
    """A value above the level if the log sum is everywhere; else a guess at its least value. Starts at ``lead``.

    A place on the line of tested means is given by the better arm's lead; the worse arm's is the gap less that.
    """
    return _follow_tangents(stats, rule, better, worse, gap, lead)


@implements(least_value, ExponentialModel)
def _least_of_waiting_times(
    stats: Statistics, rule: TiedMixture, better: Window, worse: Window, gap: float, lead: float
) -> float:
    """The ratios are convex on one scale only while the arm that steps up is tested at the lower mean."""
    if slack_of(stats, better.arm, worse.arm) < 0:
        return _walk_line(stats, rule, better, worse, gap, lead)
    return _follow_tangents(stats, rule, better, worse, gap, lead)


@inline
def _follow_tangents(
    stats: Statistics, rule: TiedMixture, better: Window, worse: Window, gap: float, lead: float
) -> float:
    """For a convex log sum, which is above the level uphill, and downhill as far as its tangent is.

    Go there and repeat, until the slope turns or the means end.
    """
    worse_lead = gap - lead  # kept apart, as one arm may be known to more digits than the gap has
    first, slope = log_sum(rule, stats, better, worse, lead, worse_lead)
    sign, value, bend = stats.sign, first, math.inf
    for _ in range(100):
        if not value > rule.level + _MARGIN:
            break
        tested, worse_tested = stats.means[better.arm] - sign * lead, stats.means[worse.arm] + sign * worse_lead
        lower, upper = min(tested, worse_tested), max(tested, worse_tested)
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
@inline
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


def tied_mixture(problem: Problem, pairs: int, best: int) -> TiedMixture:
    """The test for an answer that is wrong only if it reverses one of ``pairs`` true pairs.

    The better arms of those pairs are ``best`` in number, and each is in as many of them.
    """
    family, rivals, level = problem._family, pairs / best, -math.log(problem.delta)
    share = worse_share(rivals)
    if not family.multiplies:
        level = _level_one_by_one(level + math.log(best), share) - math.log(best)
    pair_weight, worse_weight = (1 - share) / pairs, share / best
    return TiedMixture(
        level,
        level - math.log(pair_weight + worse_weight),
        pair_weight,
        worse_weight,
        most_for(level + math.log(pairs)),
        *family.mean_range,
        prior_of(family.usual_step, rivals, family.multiplies),
    )


def most_for(level: float) -> float:
    """The index that the largest computed step is worth: twice what passing this level takes, or so."""
    return 2 * (level + 3)


def _level_one_by_one(risk: float, share: float) -> float:
    """ln L, where (1 + (1 − w) ln((L − w)/(1 − w)))/L = exp(−``risk``). The iteration comes down from above."""
    level = 2 * risk + 10
    for _ in range(50):
        level = risk + math.log1p((1 - share) * (level + math.log((1 - share * math.exp(-level)) / (1 - share))))
    return level


@implements(base_threshold, TiedMixture)
def _floor(rule: TiedMixture, total: float) -> float:
    return rule.floor


@implements(pair_threshold, TiedMixture)
def _hurdle(rule: TiedMixture, stats: Statistics, better: int, worse: int, index: float, floor: float) -> float:
    saved = rescale(stats)
    needed = index_needed(rule, stats, better, worse)
    restore_scale(stats, saved)
    return needed


@inline
def growth_to(floor: float, index: float) -> float:
    """An index below the floor cannot pass. What it will need is foreseen at counts so many times larger."""
    return max(1.0, floor / max(index, 1e-3 * floor))


@inline
def windows_of(
    rule: TiedMixture, stats: Statistics, better: int, worse: int, gap: float, lead: float, growth: float
) -> tuple[Window, Window]:
    """The steps that are computed for a pair at ``growth`` times its counts. To leave the rest out lowers the sum."""
    variance = ladder.variance_beside(stats, better, worse, gap)
    first = window_of(stats, better, growth * stats.counts[better], variance, stats.sign, lead, rule.most)
    variance = ladder.variance_beside(stats, worse, better, gap)
    return first, window_of(stats, worse, growth * stats.counts[worse], variance, -stats.sign, gap - lead, rule.most)


@routine
def index_needed(rule: TiedMixture, stats: Statistics, better: int, worse: int) -> float:
    """The value that a pair's index must pass: the index, plus what the sum lacks of the level."""
    counts, slack = stats.counts, slack_of(stats, better, worse)
    gap = gap_between(stats, stats.means[better], stats.means[worse], slack)
    index, lead = stats.indexes[worse], stats.sums[worse].move
    if not (lead > 0 and better == stats.ranking[0].leader):
        index, _, _, lead, _ = index_of(stats, better, counts[better], worse, counts[worse], slack)
    growth = growth_to(rule.floor, index)
    first, second = windows_of(rule, stats, better, worse, gap, lead, growth)
    if index > rule.floor:
        value = least_value(stats, rule, first, second, gap, lead)
    else:
        value = log_sum(rule, stats, first, second, lead, gap - lead)[0]
    return growth * index + (rule.level - value)


class LevelMixture(NamedTuple):
    """Stop when the log of every arm's mixture passes ``level``."""

    level: float
    most: float  # the index that the largest computed step is worth
    prior: Floats


def level_mixture(problem: Problem) -> LevelMixture:
    """Given its true mean, an arm can be put on the wrong side in one way only, also with ε."""
    level = math.log(problem.n_arms) - math.log(problem.delta)
    return LevelMixture(level, most_for(level), prior_of(problem._family.usual_step, 1, False)[ALONE].copy())


@implements(base_threshold, LevelMixture)
def _level_floor(rule: LevelMixture, total: float) -> float:
    return rule.level


@implements(pair_threshold, LevelMixture)
def _level_hurdle(rule: LevelMixture, stats: Statistics, arm: int, same: int, index: float, floor: float) -> float:
    if index == math.inf:  # no mean lies on the wrong side
        return floor
    side, growth = side_of(stats, arm), growth_to(floor, index)
    return growth * index + (rule.level - arm_evidence(rule, stats, arm, point_for(stats, side), side, growth))


@routine
def arm_evidence(rule: LevelMixture, stats: Statistics, arm: int, point: float, side: float, growth: float) -> float:
    """The log of an arm's mixture for a mean on one side (±1) of ``point``, at ``growth`` times its count."""
    lead = side * (stats.means[arm] - point)
    variance = ladder.variance_beside(stats, arm, arm, lead)
    window = ladder.window_of(stats, arm, growth * stats.counts[arm], variance, side, lead, rule.most)
    scale, ratios, _ = scaled_ratios(stats, window, lead)
    return scale + math.log(sum_of(ratios * run_from(rule.prior, window.first)))
