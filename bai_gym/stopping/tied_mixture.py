"""The rule ``proven``: the tied mixture test, which has one joint prior on the steps of both arms of a pair.

For a tested mean at which the pair's two arms would tie, "the sum" is the prior's weighted sum of their likelihood
ratios, from ``families/ladder.py``. A pair passes if the log of the sum is above a level at every such mean.

This file holds, in order: the sum, the prior, the search over the tested means, the rule for pairs, and its form for
one arm against a level. ``docs/mathematics/stopping.md`` has the proofs.
"""

import math
from typing import NamedTuple

import numpy as np

from bai_gym.evidence.problem import Problem
from bai_gym.evidence.questions.base import rescale, restore_scale, slack_of
from bai_gym.evidence.questions.level import point_for, side_of
from bai_gym.families import ladder
from bai_gym.families.exponential import ExponentialModel
from bai_gym.families.gaussian_unknown import UnknownVarianceModel
from bai_gym.families.index import gap_between, index_of
from bai_gym.families.ladder import RUNGS, STEPS, Window, window_of
from bai_gym.families.special import exp
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import by_family, implements, inline, routine
from bai_gym.kernels.vectors import WIDTH, Real, lane_value, sum_of, vector_at
from bai_gym.stopping.check import base_threshold, pair_threshold
from bai_gym.support.arrays import Floats

ALONE = RUNGS
"""The row of the prior that weighs one arm's steps."""
NO_STEP = 0.014
"""The prior's mass on a step of 0 for the worse arm. It helps when that arm has far more samples than the better."""


class TiedMixture(NamedTuple):
    """Stop when, for every pair and every mean under test, the log of the sum passes ``level``."""

    level: float
    base: float  # no index below this can pass
    pair_weight: float  # the weight of the two arms' ratios together
    worse_weight: float  # the weight of the worse arm's ratios alone
    most: float  # this sets the largest step that is computed; see ``window_of``
    low: float  # the limits of a mean
    high: float
    prior: Floats  # a row for each step of the worse arm, a column for each of the better; then the row ALONE


@inline
def scaled_ratios(stats: Statistics, window: Window, lead: float) -> tuple[float, Real, Real]:
    """Compute a window's ratios on a scale that cannot overflow.

    Returns the largest log ratio, which is at least 0; each ratio divided by the largest; and their slopes in the lead.
    """
    logs, slopes = ladder.log_ratios(stats, window, lead)
    largest = 0.0
    for lane in range(WIDTH):
        largest = max(largest, lane_value(logs, lane))
    ratios = exp(logs - largest)
    return largest, ratios, ratios * slopes


@routine
def log_sum(
    rule: TiedMixture, stats: Statistics, better: Window, worse: Window, lead: float, worse_lead: float
) -> tuple[float, float]:
    """The log of the sum at these leads, and its slope as ``lead`` grows and ``worse_lead`` shrinks by as much."""
    better_scale, better_ratios, better_slopes = scaled_ratios(stats, better, lead)
    worse_scale, worse_ratios, worse_slopes = scaled_ratios(stats, worse, worse_lead)
    no_step, alone = NO_STEP * math.exp(-worse_scale), rule.worse_weight * math.exp(-better_scale)
    # What multiplies each ratio of the better arm, and the slope of that.
    partners, partner_slopes = no_step * vector_at(rule.prior[ALONE], better.first), 0.0 * better_ratios
    for lane in range(WIDTH):
        row = vector_at(rule.prior[worse.first + lane], better.first)
        partners += lane_value(worse_ratios, lane) * row
        partner_slopes += lane_value(worse_slopes, lane) * row
    lone = alone * (1 - NO_STEP) * vector_at(rule.prior[ALONE], worse.first)
    total = sum_of(rule.pair_weight * better_ratios * partners + lone * worse_ratios) + alone * no_step
    slope = sum_of(rule.pair_weight * (better_slopes * partners - better_ratios * partner_slopes) - lone * worse_slopes)
    return better_scale + worse_scale + math.log(total), slope / total


_UNTIED = 0.61  # the share of the prior under which the two arms' steps are independent


def worse_share(rivals: float) -> float:
    """w, the weight of the worse arm's ratios alone: 0.014 with one rival, and 0.43 with a hundred."""
    return 0.9 - 0.886 * rivals**-0.14


def _hill(place: Floats, below: float, power: int, above: float) -> Floats:
    """Weights with one peak.

    They fall slowly towards small steps, so that every gap is covered, and fast towards large.
    """
    weights = np.where(place < 0, (1 + (place / below) ** 2) ** -power, np.exp(-0.5 * (place / above) ** 2))
    return weights / weights.sum()


def prior_of(usual_step: float, rivals: float, may_tie: bool) -> Floats:
    """The prior on the steps of the mixture, for an arm with this many rivals.

    Any prior keeps the guarantee, and ``scripts/stopping_grid.py`` measures what one costs in samples. Places and
    widths are in units of the logarithm of a step, measured from the family's usual step.
    """
    place = np.log(STEPS / usual_step) - 0.07 * min(math.log(rivals), 4)  # among many, a rival makes most of the move
    untied, tied = _hill(place, 2.05, 2, 1.03), _hill(place + 0.45, 1.3, 1, 1.13)
    alone = _UNTIED * untied + (1 - _UNTIED) * tied
    # At the hardest mean each step is inversely proportional to its arm's count, and the leader's count is between
    # 1 and √rivals times a rival's.
    apart = place[:, None] - place
    band = np.exp(-0.5 * ((apart - apart.clip(0, 0.45 * math.log(rivals))) / 0.19) ** 2)
    band *= (tied / band.sum(axis=1))[:, None]
    joint = _UNTIED * np.outer(untied, untied) + (1 - _UNTIED) * band if may_tie else np.outer(alone, alone)
    return np.vstack([(1 - NO_STEP) * joint, alone])


_MARGIN = 1e-4  # a least value within this distance of the level does not count as passing
_SHORT = 1 - 1e-8  # a tangent is followed only this share of the way, to allow for rounding


@by_family
def least_value(stats: Statistics, rule: TiedMixture, better: Window, worse: Window, gap: float, lead: float) -> float:
    """Search all tested means for the least log sum, starting at ``lead``.

    The result is above the level only if the log sum is above it everywhere. Otherwise it is an estimate of the least
    value. A tested mean is given by the better arm's lead; the worse arm's lead is the gap minus that.
    """
    return _follow_tangents(stats, rule, better, worse, gap, lead)


@implements(least_value, ExponentialModel)
def _least_of_waiting_times(
    stats: Statistics, rule: TiedMixture, better: Window, worse: Window, gap: float, lead: float
) -> float:
    """The search for exponential rewards.

    Their ratios are convex only if the arm that steps up is tested at the lower mean, which a negative slack prevents.
    """
    if slack_of(stats, better.arm, worse.arm) < 0:
        return _walk_line(stats, rule, better, worse, gap, lead)
    return _follow_tangents(stats, rule, better, worse, gap, lead)


@inline
def _follow_tangents(
    stats: Statistics, rule: TiedMixture, better: Window, worse: Window, gap: float, lead: float
) -> float:
    """The search for a convex log sum, which lies above its tangent.

    From a point above the level, the log sum stays above it all the way uphill, and downhill until the tangent meets
    the level. Go to that point and repeat, until the slope changes sign or the range of the means ends.
    """
    worse_lead = gap - lead  # tracked separately, since one lead may need more digits than the gap has
    first, slope = log_sum(rule, stats, better, worse, lead, worse_lead)
    sign, value, curvature = stats.sign, first, math.inf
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
        curvature = abs((slope - before) / rise)
    return min(value, rule.level - _MARGIN) - min(1.0, 0.5 * slope * slope / curvature)


@implements(least_value, UnknownVarianceModel)
@inline
def _walk_line(stats: Statistics, rule: TiedMixture, better: Window, worse: Window, gap: float, lead: float) -> float:
    """The search for ratios that rise with the lead, but are not convex.

    Over an interval of tested means, the sum is at least its value with each arm at the end where its own lead is
    smaller. Such intervals must cover the whole line. It is walked outwards both ways as lead ± gap · u/(1 − u), with u
    from 0 to 1.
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
    """The test for a question whose wrong answers each reverse one of ``pairs`` true pairs.

    Those pairs have ``best`` different better arms, each of which is in the same number of pairs.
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
    """The ``most`` of ``window_of`` for this level: about twice the index that it takes to pass."""
    return 2 * (level + 3)


def _level_one_by_one(risk: float, share: float) -> float:
    """ln L, where (1 + (1 − w) ln((L − w)/(1 − w)))/L = exp(−``risk``). The iteration comes down from above."""
    level = 2 * risk + 10
    for _ in range(50):
        level = risk + math.log1p((1 - share) * (level + math.log((1 - share * math.exp(-level)) / (1 - share))))
    return level


@implements(base_threshold, TiedMixture)
def _base_threshold(rule: TiedMixture, total: float) -> float:
    return rule.base


@implements(pair_threshold, TiedMixture)
def _pair_threshold(rule: TiedMixture, stats: Statistics, better: int, worse: int, index: float, base: float) -> float:
    saved = rescale(stats)
    needed = index_needed(rule, stats, better, worse)
    restore_scale(stats, saved)
    return needed


@inline
def growth_to(base: float, index: float) -> float:
    """The factor by which the counts must grow for this index to reach the base threshold; at least 1.

    While a pair is below the base threshold it cannot stop. Its threshold is then only estimated, at those larger
    counts, to save time.
    """
    return max(1.0, base / max(index, 1e-3 * base))


@inline
def windows_of(
    rule: TiedMixture, stats: Statistics, better: int, worse: int, gap: float, lead: float, growth: float
) -> tuple[Window, Window]:
    """The steps to compute for a pair, at ``growth`` times its counts.

    Leaving out the others can only lower the sum.
    """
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
    growth = growth_to(rule.base, index)
    first, second = windows_of(rule, stats, better, worse, gap, lead, growth)
    if index > rule.base:
        value = least_value(stats, rule, first, second, gap, lead)
    else:
        value = log_sum(rule, stats, first, second, lead, gap - lead)[0]
    return growth * index + (rule.level - value)


class LevelMixture(NamedTuple):
    """Stop when the log of every arm's mixture passes ``level``."""

    level: float
    most: float  # this sets the largest step that is computed; see ``window_of``
    prior: Floats


def level_mixture(problem: Problem) -> LevelMixture:
    """The test for claims against a level.

    Each arm can be put on the wrong side in one way only, also with ε, so the union bound is over the arms.
    """
    level = math.log(problem.n_arms) - math.log(problem.delta)
    return LevelMixture(level, most_for(level), prior_of(problem._family.usual_step, 1, False)[ALONE].copy())


@implements(base_threshold, LevelMixture)
def _level_base_threshold(rule: LevelMixture, total: float) -> float:
    return rule.level


@implements(pair_threshold, LevelMixture)
def _arm_threshold(rule: LevelMixture, stats: Statistics, arm: int, same: int, index: float, base: float) -> float:
    if index == math.inf:  # no mean lies on the wrong side
        return base
    side, growth = side_of(stats, arm), growth_to(base, index)
    return growth * index + (rule.level - arm_evidence(rule, stats, arm, point_for(stats, side), side, growth))


@routine
def arm_evidence(rule: LevelMixture, stats: Statistics, arm: int, point: float, side: float, growth: float) -> float:
    """The log of an arm's mixture for a mean on one side (±1) of ``point``, at ``growth`` times its count."""
    lead = side * (stats.means[arm] - point)
    variance = ladder.variance_beside(stats, arm, arm, lead)
    window = ladder.window_of(stats, arm, growth * stats.counts[arm], variance, side, lead, rule.most)
    scale, ratios, _ = scaled_ratios(stats, window, lead)
    return scale + math.log(sum_of(ratios * vector_at(rule.prior, window.first)))
