"""The product of two mixture martingales, one for each arm of a pair."""

import math
from typing import NamedTuple

from bai_gym.evidence.pairs import gap_between
from bai_gym.families import base
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import implements, routine
from bai_gym.stopping.check import base_threshold, pair_threshold


class Mixture(NamedTuple):
    """Stop when every pair's mixture evidence passes a level."""

    level: float


@implements(base_threshold, Mixture)
def _mixture_floor(rule: Mixture, total: float) -> float:
    return rule.level - math.log(4)  # evidence exceeds the index only by the gain of two one-sided priors


@implements(pair_threshold, Mixture)
def _mixture_hurdle(rule: Mixture, stats: Statistics, better: int, worse: int, index: float, floor: float) -> float:
    return _index_needed(rule, stats, better, worse, index)


@routine
def _index_needed(rule: Mixture, stats: Statistics, leader: int, rival: int, index: float) -> float:
    gap = gap_between(stats, stats.means[leader], stats.means[rival], stats.epsilon)
    if gap <= 0:
        return max(index, rule.level)
    high, low = (leader, rival) if stats.sign > 0 else (rival, leader)
    return index + (rule.level - base.pair_evidence(stats, high, low, gap, index, rule.level))
