"""Top-two transportation cost (Shang, de Heide, Ménard, Kaufmann and Valko 2020).

1. Draw a mean for each arm from its posterior under a flat prior; the best draw leads.
2. Pull that leader with probability β; otherwise the rival with the smallest index against it.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from agents._top_two import challenger_against, require_one_parameter
from bai_gym.evidence.problem import Problem
from bai_gym.families.base import posterior_draw
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import implements
from bai_gym.policy.rule import CompiledAgent, Memory, choose, coin, random_bits
from bai_gym.support import checks


class ThompsonLeader(NamedTuple):
    beta: float


@implements(choose, ThompsonLeader)
def _choose(rule: ThompsonLeader, stats: Statistics, memory: Memory) -> int:
    leader, best = 0, -math.inf
    for arm in range(len(stats.counts)):
        drawn = stats.sign * posterior_draw(stats, arm, random_bits(memory))
        leader, best = (arm, drawn) if drawn > best else (leader, best)
    return leader if coin(memory, rule.beta) else challenger_against(stats, leader, stats.epsilon)


@dataclass
class T3C(CompiledAgent):
    """A Thompson-sampling leader, which gets a share ``beta``. For the one-parameter families."""

    beta: float = 0.5

    def __post_init__(self) -> None:
        checks.probability("beta", self.beta)

    def _rule(self, problem: Problem) -> ThompsonLeader:
        require_one_parameter(self, problem)
        return ThompsonLeader(checks.probability("beta", self.beta))
