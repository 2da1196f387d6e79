"""The rule ``product-mixture``: the product of two mixture martingales, one for each arm of a pair."""

import math
from typing import NamedTuple

from bai_gym.families.base import pair_log_mixture
from bai_gym.families.index import gap_between
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import implements, routine
from bai_gym.stopping.check import base_threshold, pair_threshold


class Mixture(NamedTuple):
    """Stop when the least sum of every pair's two log mixtures passes ``level``."""

    level: float


@implements(base_threshold, Mixture)
def _base_threshold(rule: Mixture, total: float) -> float:
    return rule.level - math.log(4)  # each one-sided prior can raise the sum above the index by at most ln 2


@implements(pair_threshold, Mixture)
def _pair_threshold(rule: Mixture, stats: Statistics, better: int, worse: int, index: float, base: float) -> float:
    return _index_needed(rule, stats, better, worse, index)


@routine
def _index_needed(rule: Mixture, stats: Statistics, leader: int, rival: int, index: float) -> float:
    """The pair's threshold: its index, plus what the sum of its log mixtures lacks of the level."""
    gap = gap_between(stats, stats.means[leader], stats.means[rival], stats.epsilon)
    if gap <= 0:
        return max(index, rule.level)
    high, low = (leader, rival) if stats.sign > 0 else (rival, leader)
    return index + (rule.level - pair_log_mixture(stats, high, low, gap, index, rule.level))
