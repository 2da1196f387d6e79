"""The sampling rule of KL-LUCB (Kaufmann and Kalyanakrishnan 2013), under the environment's stopping rule.

Each round pulls the leader, then the rival whose confidence bound was the best when the round began. The bound is the
mean at which Nₐ · divergence = ln((1 + ln N)/δ).
"""

from dataclasses import dataclass
from typing import NamedTuple

from agents._top_two import most_hopeful, require_one_parameter
from bai_gym.evidence.problem import Problem
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import implements
from bai_gym.policy.rule import CompiledAgent, Memory, choose
from bai_gym.stopping.check import floor_of
from bai_gym.stopping.threshold import Threshold, heuristic


class BothBounds(NamedTuple):
    level: Threshold


@implements(choose, BothBounds)
def _choose(rule: BothBounds, stats: Statistics, memory: Memory) -> int:
    state, owed = stats.ranking[0], int(memory.notes[0, 0])  # one more than the rival still to be pulled, or 0
    if owed:
        memory.notes[0, 0] = 0
        return owed - 1
    memory.notes[0, 0] = 1 + most_hopeful(stats, floor_of(rule.level, state.total), state.leader)
    return state.leader


@dataclass
class KLLUCB(CompiledAgent):
    """The leader and its most hopeful rival in turn. For the one-parameter families."""

    def _rule(self, problem: Problem) -> BothBounds:
        require_one_parameter(self, problem)
        return BothBounds(heuristic(problem.delta))
