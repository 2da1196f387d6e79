"""Uniform sampling: pull the least-pulled arm, which is round robin."""

from dataclasses import dataclass
from typing import NamedTuple

from bai_gym.evidence.problem import Problem
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import implements
from bai_gym.policy.rule import CompiledAgent, Memory, choose


class RoundRobin(NamedTuple):
    unused: int = 0  # numba takes no empty NamedTuple


@implements(choose, RoundRobin)
def _choose(rule: RoundRobin, stats: Statistics, memory: Memory) -> int:
    return stats.ranking[0].least


@dataclass
class Uniform(CompiledAgent):
    """Every arm in turn, as in an A/B test."""

    def _rule(self, problem: Problem) -> RoundRobin:
        return RoundRobin()
