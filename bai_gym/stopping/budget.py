"""A fixed budget: stop after so many pulls, whatever the evidence."""

import math
from typing import Any, NamedTuple

from numpy.typing import NDArray

from bai_gym.evidence.questions.base import is_linear, may_be_answer
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import implements
from bai_gym.stopping.check import base_threshold, break_ties, settled_above


class Budget(NamedTuple):
    pulls: float


@implements(base_threshold, Budget)
def _floor(rule: Budget, total: float) -> float:
    return math.inf


@implements(settled_above, Budget)
def _settled(rule: Budget, stats: Statistics, floor: float) -> bool:
    ranking = stats.ranking[0]
    spent = ranking.total >= rule.pulls
    ranking.last_floor, ranking.threshold = floor, -math.inf if spent else floor
    return spent


@implements(break_ties, Budget)
def _break_ties(rule: Budget, stats: Statistics, arms: NDArray[Any]) -> None:
    """Equal sample means are common here, and taking the first would flatter an instance whose best arm comes first."""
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
