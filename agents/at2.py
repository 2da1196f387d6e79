"""Anchored top-two sampling (Bandyopadhyay, Juneja and Agrawal 2024).

1. If an arm is below the exploration floor, pull the least-pulled arm.
2. Else if the anchor is positive, pull the leader.
3. Else pull the challenger.
"""

from typing import NamedTuple

from agents._top_two import Exploring, challenger_of, exponent_of, starved
from bai_gym.evidence.problem import Problem
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import implements
from bai_gym.kernels.vectors import where
from bai_gym.policy.rule import Memory, choose

_ROUNDING = 1e-12  # Gaussian counts such as 5 against 3 and 4 give an anchor of exactly 0


class Anchored(NamedTuple):
    alpha: float
    improved: bool


@implements(choose, Anchored)
def _choose(rule: Anchored, stats: Statistics, memory: Memory) -> int:
    state = stats.ranking[0]
    if starved(stats, memory, rule.alpha):
        return state.least
    return where(state.anchor > _ROUNDING, state.leader, challenger_of(stats, memory, rule.improved))


class AT2(Exploring):
    """The challenger has the smallest index. Every arm keeps (N + 1)^``alpha`` pulls, or by default √(N/K)."""

    def _rule(self, problem: Problem) -> Anchored:
        return Anchored(exponent_of(self.alpha), False)


class IAT2(Exploring):
    """AT2 whose challenger has the smallest index + ln Nₐ, which favours arms that were pulled less."""

    def _rule(self, problem: Problem) -> Anchored:
        return Anchored(exponent_of(self.alpha), True)
