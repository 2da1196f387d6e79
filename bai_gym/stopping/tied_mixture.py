"""The tied mixture test: one prior on the steps of both arms of a pair. It is the rule ``proven``."""

import math

from bai_gym.evidence.pairs import gap_between, index_of
from bai_gym.evidence.problem import Problem
from bai_gym.families import ladder
from bai_gym.families.ladder import Window, window_of
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import implements, inline, routine
from bai_gym.stopping.check import floor_of, hurdle_of
from bai_gym.stopping.least_value import least_value
from bai_gym.stopping.tied_prior import prior_of, worse_share
from bai_gym.stopping.tied_sum import TiedMixture, log_sum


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


@implements(floor_of, TiedMixture)
def _floor(rule: TiedMixture, total: float) -> float:
    return rule.floor


@implements(hurdle_of, TiedMixture)
def _hurdle(rule: TiedMixture, stats: Statistics, better: int, worse: int, index: float, floor: float) -> float:
    return index_needed(rule, stats, better, worse)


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
    counts = stats.counts
    gap = gap_between(stats, stats.means[better], stats.means[worse], stats.epsilon)
    found = index_of(stats, better, counts[better], worse, counts[worse], stats.epsilon)
    lead, growth = found.first_move, growth_to(rule.floor, found.value)
    first, second = windows_of(rule, stats, better, worse, gap, lead, growth)
    if found.value > rule.floor:
        value = least_value(stats, rule, first, second, gap, lead)
    else:
        value = log_sum(rule, stats, first, second, lead, gap - lead)[0]
    return growth * found.value + (rule.level - value)
