"""Top-two sampling with information-directed selection (You, Qin, Wang and Yang 2023).

1. If an arm is below the exploration floor, pull the least-pulled arm.
2. Else pull the leader with a probability equal to its share of the challenger's index; otherwise the challenger.
"""

from typing import NamedTuple

from agents._top_two import Exploring, exponent_of, starved
from bai_gym.evidence.problem import Problem
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import implements
from bai_gym.policy.rule import Memory, choose, coin


class InformedCoin(NamedTuple):
    alpha: float


@implements(choose, InformedCoin)
def _choose(rule: InformedCoin, stats: Statistics, memory: Memory) -> int:
    state = stats.ranking[0]
    if starved(stats, memory, rule.alpha):
        return state.least
    odds = stats.terms[state.challenger] * stats.counts[state.leader] / stats.counts[state.challenger]
    return state.challenger if coin(memory, 1 / (1 + odds)) else state.leader


class IDS(Exploring):
    """AT2's leader and challenger, with a coin in place of the anchor. ``alpha`` is as for AT2."""

    def _rule(self, problem: Problem) -> InformedCoin:
        return InformedCoin(exponent_of(self.alpha))
