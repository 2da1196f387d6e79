"""Top-two with an optimistic leader (Jourdan and Degenne 2023).

1. The arm with the best confidence bound leads. The bound is the mean at which Nₐ · divergence = 2.64 ln N; for a
   Gaussian arm that is the bonus σ√(2α(1 + s) ln N / Nₐ) at α = s = 1.2.
2. Pull the leader if it has had at most a share β of the rounds that it led; otherwise the rival with the smallest
   index against it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from agents._top_two import challenger_against, most_hopeful, require_one_parameter
from bai_gym.evidence.problem import Problem
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import implements
from bai_gym.policy.rule import CompiledAgent, Memory, choose
from bai_gym.support import checks

_LED, _PULLED_AS_LEADER = range(2)
_NOBODY = -1


class OptimisticLeader(NamedTuple):
    beta: float


@implements(choose, OptimisticLeader)
def _choose(rule: OptimisticLeader, stats: Statistics, memory: Memory) -> int:
    leader = most_hopeful(stats, 1.2 * 2.2 * math.log(stats.ranking[0].total), _NOBODY)
    memory.notes[_LED, leader] += 1
    if memory.notes[_PULLED_AS_LEADER, leader] <= rule.beta * memory.notes[_LED, leader]:
        memory.notes[_PULLED_AS_LEADER, leader] += 1
        return leader
    return challenger_against(stats, leader, stats.epsilon)


@dataclass
class TTUCB(CompiledAgent):
    """An upper-confidence leader, which gets a share ``beta`` by tracking. For the one-parameter families."""

    beta: float = 0.5

    def __post_init__(self) -> None:
        checks.probability("beta", self.beta)

    def _rule(self, problem: Problem) -> OptimisticLeader:
        require_one_parameter(self, problem)
        return OptimisticLeader(checks.probability("beta", self.beta))
