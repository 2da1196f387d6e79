"""β-top-two sampling with the empirical best as leader: EB-TC and EB-TCI (Jourdan et al. 2022).

1. If an arm is below the exploration floor, pull the least-pulled arm.
2. Else pull the leader with probability β, and otherwise the challenger.
"""

from dataclasses import dataclass
from typing import NamedTuple

from agents._top_two import challenger_of, exponent_of, starved
from bai_gym.evidence.problem import Problem
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import implements
from bai_gym.kernels.vectors import where
from bai_gym.policy.rule import CompiledAgent, Memory, choose, coin
from bai_gym.support import checks


class FixedCoin(NamedTuple):
    beta: float
    alpha: float
    improved: bool


@implements(choose, FixedCoin)
def _choose(rule: FixedCoin, stats: Statistics, memory: Memory) -> int:
    state = stats.ranking[0]
    if starved(stats, memory, rule.alpha):
        return state.least
    return where(coin(memory, rule.beta), state.leader, challenger_of(stats, memory, rule.improved))


@dataclass
class BetaTopTwo(CompiledAgent):
    """The leader gets a share ``beta``. ``improved`` takes IAT2's challenger; ``alpha`` is as for AT2."""

    beta: float = 0.5
    alpha: float | None = None
    improved: bool = False

    def __post_init__(self) -> None:
        self._rule(None)

    def _rule(self, problem: Problem | None) -> FixedCoin:
        beta, improved = checks.probability("beta", self.beta), checks.flag("improved", self.improved)
        return FixedCoin(beta, exponent_of(self.alpha), improved)
