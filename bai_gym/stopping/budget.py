"""A fixed budget: stop after a given number of pulls, whatever the evidence."""

import math
from typing import NamedTuple

from bai_gym.evidence.questions.base import is_linear, may_be_answer
from bai_gym.families.statistics import Records, Statistics
from bai_gym.kernels.jit import implements
from bai_gym.stopping.check import base_threshold, break_ties, settled_above


class Budget(NamedTuple):
    pulls: float


@implements(base_threshold, Budget)
def _base_threshold(rule: Budget, total: float) -> float:
    return math.inf


@implements(settled_above, Budget)
def _settled(rule: Budget, stats: Statistics, base: float) -> bool:
    ranking = stats.ranking[0]
    spent = ranking.total >= rule.pulls
    ranking.last_base_threshold, ranking.threshold = base, -math.inf if spent else base
    return spent


@implements(break_ties, Budget)
def _break_ties(rule: Budget, stats: Statistics, arms: Records) -> None:
    """Among arms with equal sample means, select the one whose random key is largest.

    Ties are common under a budget, and always taking the first arm would flatter an instance whose best arm comes
    first.
    """
    if is_linear(stats):  # the answer rests on the fit, not on the sample means
        return
    sums, counts = stats.sums, stats.counts
    for arm in range(len(arms)):
        luckiest = arm
        for other in range(len(arms) if sums[arm].selected else 0):
            tied = stats.means[other] == stats.means[arm] and (counts[other] > 0) == (counts[arm] > 0)
            if tied and not sums[other].selected and may_be_answer(stats, other):
                luckiest = other if arms[other].key > arms[luckiest].key else luckiest
        if luckiest != arm:
            sums[arm].selected, sums[luckiest].selected = False, True
