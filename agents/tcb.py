"""Transportation cost balancing (after Mukherjee and Tajer 2023).

1. If an arm is below the exploration floor, pull the least-pulled arm.
2. Else look one pull ahead with the means held fixed. Pull the leader if that leaves a larger smallest index than a
   pull of the challenger would; otherwise pull the challenger.

When rivals tie for the smallest index, no pull of one of them can raise it, so the look-ahead is on the one pair.
"""

import math
from typing import NamedTuple

from agents._top_two import Exploring, challenger_of, exponent_of, log_count, starved
from bai_gym.evidence.pairs import index_of
from bai_gym.evidence.problem import Problem
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import implements
from bai_gym.policy.rule import Memory, choose

_TIED = 1 + 1e-12


class LookAhead(NamedTuple):
    alpha: float
    improved: bool


@implements(choose, LookAhead)
def _choose(rule: LookAhead, stats: Statistics, memory: Memory) -> int:
    state, counts = stats.ranking[0], stats.counts
    if starved(stats, memory, rule.alpha):
        return state.least
    leader, challenger = state.leader, challenger_of(stats, memory, rule.improved)
    if stats.indexes[challenger] == 0:  # equal means: both look-aheads are 0, and their limit favours the rarer arm
        return leader if counts[leader] < counts[challenger] else challenger

    penalty = log_count(stats, memory, challenger) if rule.improved else 0.0
    after_leader = (
        index_of(stats, leader, counts[leader] + 1, challenger, counts[challenger], stats.epsilon).value + penalty
    )
    after_challenger = index_of(stats, leader, counts[leader], challenger, counts[challenger] + 1, stats.epsilon).value
    after_challenger += math.log(counts[challenger] + 1) if rule.improved else 0.0

    others_now = others_after_leader = math.inf
    for arm in range(len(counts)):
        extra = log_count(stats, memory, arm) if rule.improved else 0.0
        if arm != challenger and stats.indexes[arm] + extra <= max(after_leader, after_challenger):
            others_now = min(others_now, stats.indexes[arm] + extra)
            ahead = index_of(stats, leader, counts[leader] + 1, arm, counts[arm], stats.epsilon).value
            others_after_leader = min(others_after_leader, ahead + extra)
    if others_now > (stats.indexes[challenger] + penalty) * _TIED:
        after_leader, after_challenger = min(after_leader, others_after_leader), min(after_challenger, others_now)
    return leader if after_leader > after_challenger * _TIED else challenger


class TCB(Exploring):
    """Pulls whichever of leader and challenger raises the smallest index more. ``alpha`` is as for AT2."""

    def _rule(self, problem: Problem) -> LookAhead:
        return LookAhead(exponent_of(self.alpha), False)


class ITCB(Exploring):
    """TCB on index + ln Nₐ."""

    def _rule(self, problem: Problem) -> LookAhead:
        return LookAhead(exponent_of(self.alpha), True)
