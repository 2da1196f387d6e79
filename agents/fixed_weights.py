"""Fixed weights: pull the arm that is furthest below its share. With the optimal weights this is the oracle."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from agents._tracking import furthest_below
from bai_gym.evidence.problem import Problem
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import implements
from bai_gym.policy.rule import CompiledAgent, Memory, choose
from bai_gym.support import checks
from bai_gym.support.arrays import Floats


class Shares(NamedTuple):
    weights: Floats


@implements(choose, Shares)
def _choose(rule: Shares, stats: Statistics, memory: Memory) -> int:
    return furthest_below(stats.counts, rule.weights, stats.ranking[0].total + 1)[0]


@dataclass
class FixedWeights(CompiledAgent):
    """``weights`` has a share for each arm, in any scale. For the oracle, pass ``lower_bound(...).weights``."""

    weights: Sequence[float] | Floats

    def __post_init__(self) -> None:
        self._shares()

    def _shares(self) -> Floats:
        weights = checks.vector("weights", self.weights)
        if (weights < 0).any() or not weights.sum() > 0:
            raise ValueError(f"weights must be 0 or more, and not all 0, got {checks.shown(self.weights)}")
        return weights / weights.sum()

    def _rule(self, problem: Problem) -> Shares:
        if len(self.weights) != problem.n_arms:
            raise ValueError(f"weights must have {problem.n_arms} entries, one an arm, got {len(self.weights)}")
        return Shares(self._shares())
