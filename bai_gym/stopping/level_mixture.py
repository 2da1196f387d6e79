"""The rule ``proven`` for the arms above a level: each arm's one-sided mixture must pass K/δ."""

import math
from typing import NamedTuple

from bai_gym.evidence.problem import Problem
from bai_gym.evidence.questions.level import point_for, side_of
from bai_gym.families import ladder
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import implements, routine
from bai_gym.kernels.vectors import run_from, sum_of
from bai_gym.stopping.check import floor_of, hurdle_of
from bai_gym.stopping.tied_mixture import growth_to, most_for
from bai_gym.stopping.tied_prior import prior_of
from bai_gym.stopping.tied_sum import ALONE, scaled_ratios
from bai_gym.support.arrays import Floats


class LevelMixture(NamedTuple):
    """Stop when the log of every arm's mixture passes ``level``."""

    level: float
    most: float  # the index that the largest computed step is worth
    prior: Floats


def level_mixture(problem: Problem) -> LevelMixture:
    """Given its true mean, an arm can be put on the wrong side in one way only, also with ε."""
    level = math.log(problem.n_arms) - math.log(problem.delta)
    return LevelMixture(level, most_for(level), prior_of(problem._family.usual_step, 1, False)[ALONE].copy())


@implements(floor_of, LevelMixture)
def _floor(rule: LevelMixture, total: float) -> float:
    return rule.level


@implements(hurdle_of, LevelMixture)
def _hurdle(rule: LevelMixture, stats: Statistics, arm: int, same: int, index: float, floor: float) -> float:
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
