"""EB-TCε (Jourdan, Degenne and Kaufmann 2023), with information-directed shares.

1. The challenger is the rival with the smallest index when it has to beat the leader by a slack ε.
2. Each time two arms meet, the challenger is owed its share of their index. Pull it unless it has had more than that
   from their meetings so far; otherwise pull the leader.

A positive slack is what makes the rule explore. With a slack of 0 the usual exploration floor takes its place.
"""

from dataclasses import dataclass
from typing import NamedTuple

from agents._top_two import DEFAULT_FLOOR, challenger_against, starved
from bai_gym.evidence.pairs import index_of, leader_share
from bai_gym.evidence.problem import Problem
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import implements
from bai_gym.policy.rule import CompiledAgent, Memory, choose
from bai_gym.support import checks

_MOST_ARMS = 5000  # the notes hold a number for each pair of arms


class SlackTracking(NamedTuple):
    slack: float


@implements(choose, SlackTracking)
def _choose(rule: SlackTracking, stats: Statistics, memory: Memory) -> int:
    state, counts, owed = stats.ranking[0], stats.counts, memory.notes
    if rule.slack == 0 and starved(stats, memory, DEFAULT_FLOOR):
        return state.least
    leader = state.leader
    challenger = challenger_against(stats, leader, rule.slack)
    found = index_of(stats, leader, counts[leader], challenger, counts[challenger], rule.slack)
    owed[leader, challenger] += 1 - leader_share(found, counts[leader], counts[challenger])
    if owed[leader, challenger] < -1e-9:
        return leader
    owed[leader, challenger] -= 1
    return challenger


@dataclass
class EBTCEpsilon(CompiledAgent):
    """``epsilon`` is the slack, in the rewards' units; by default the problem's ε."""

    epsilon: float | None = None

    def __post_init__(self) -> None:
        checks.non_negative("epsilon", self.epsilon or 0)

    def _rule(self, problem: Problem) -> SlackTracking:
        slack = problem.epsilon if self.epsilon is None else checks.non_negative("epsilon", self.epsilon)
        low, high = problem._family.mean_range
        if slack >= high - low:
            raise ValueError(f"EBTCEpsilon's epsilon must be less than the range of the rewards, got {slack:g}")
        if problem.n_arms > _MOST_ARMS:
            raise ValueError(f"EBTCEpsilon takes at most {_MOST_ARMS:,} arms, got {problem.n_arms:,}")
        return SlackTracking(slack)

    def _note_rows(self, problem: Problem) -> int:
        return problem.n_arms
