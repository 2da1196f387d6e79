"""Which arms lie above a level? Each arm's claim is that it lies on the side of its sample mean."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

import numpy as np

from bai_gym.evidence.allocation import LowerBound, from_counts
from bai_gym.evidence.questions import base
from bai_gym.evidence.questions.base import Contrast, Question
from bai_gym.evidence.ranking import Claim, challenger_key, claim_at, claim_count, rank, tied_with, update_least_pulled
from bai_gym.families.base import divergence
from bai_gym.families.statistics import EVERY_ARM, Records, Statistics
from bai_gym.kernels.jit import call, implements, inline
from bai_gym.support import checks
from bai_gym.support.arrays import Floats


class LevelModel(NamedTuple):
    level: float
    low: float  # the limits of a mean
    high: float


@dataclass(eq=False)
class Level(Question):
    """Which arms have a mean beyond ``above``, on the better side?"""

    above: float

    name = task = "above"
    default_agent = "least-index"
    compared_agents, swept_agents = ("least-index", "apt", "uniform"), ("least-index", "apt")

    def check(self) -> None:
        low, high = self.family.mean_range
        if not low < self.above < high:
            span = f"strictly between {low:g} and {high:g}"
            raise ValueError(f"above must lie {span}, as a mean does, got {self.above:g}")

    @classmethod
    def checked(cls, names: Sequence[Hashable], **given: Any) -> dict[str, Any]:
        return {"above": checks.number("above", given["above"])}

    @property
    def level(self) -> float:
        return self.above

    @classmethod
    def example(cls, means: Floats) -> tuple[dict[str, Any], int]:
        return {"above": 0.5}, 1

    @property
    def model(self) -> LevelModel:
        return LevelModel(self.above, *map(float, self.family.mean_range))

    @property
    def pairs(self) -> tuple[int, int]:
        return len(self.names), len(self.names)

    def prepare(self, stats: Statistics) -> None:
        stats.ranking["anchor"] = math.nan

    def answer(self, means: Floats) -> list[int]:
        return [arm for arm in self.best_first(means) if self.sign * (means[arm] - self.above) > 0]

    def claims(self, means: Floats) -> list[Contrast]:
        inside, level = self.answer(means), len(self.names)
        outside = self.best_first(means)[len(inside) :]
        return [Contrast(*pair, self.epsilon) for pair in (*product(inside, [level]), *product([level], outside))]

    def tie_in(self, means: Floats) -> str | None:
        for arm in np.flatnonzero(tied_with(means, self.above))[:1]:
            return f"arm {self.name_of(arm)} ties with the level, {self.above:g}"
        return None

    def allocation(self, stats: Statistics) -> LowerBound:
        call(_cheapest_counts, stats, counts := np.zeros(len(self.names)))
        return from_counts(counts, len(counts))

    def lead(self, means: Floats, leader: int, challenger: int) -> float:
        return float(means[leader] - self.above)

    # The wording.

    @property
    def title(self) -> str:
        return self._title(base.plain)

    def _title(self, amount: base.Amount) -> str:
        return f"the arms {'below' if self.minimize else 'above'} {amount(self.above)}"

    def statement(self, labels: Sequence[str], amount: base.Amount = base.plain, best: str = "best") -> str:
        return f"{self._title(amount)}: {base.named(labels)}{self._tolerance(amount)}"

    @property
    def goal(self) -> str:
        return f"the means {self.label}"


@inline
def side_of(stats: Statistics, arm: int) -> float:
    """1 if the arm is claimed to lie above the level in the rewards' own sign, and −1 if below."""
    return stats.sign if stats.sums[arm].selected else -stats.sign


@inline
def point_for(stats: Statistics, side: float) -> float:
    """The mean that a claim for this side must rule out: ε beyond the level."""
    return stats.question.level - side * stats.epsilon


@inline
def cost_of(stats: Statistics, arm: int, side: float) -> float:
    """The divergence from an arm's sample to the mean ``point_for``.

    It is infinite if no mean can lie beyond that one.
    """
    point = point_for(stats, side)
    if not stats.question.low < point < stats.question.high:
        return math.inf
    return divergence(stats, arm, point - stats.means[arm]) if side * (stats.means[arm] - point) > 0 else 0.0


def _cheapest_counts(stats: Statistics, counts: Floats) -> None:
    for arm in range(len(counts)):
        counts[arm] = 1 / max(cost_of(stats, arm, 1.0), cost_of(stats, arm, -1.0))


@implements(rank, LevelModel)
def _rank(stats: Statistics) -> None:
    ranking, counts = stats.ranking[0], stats.counts
    changed = ranking.changed
    update_least_pulled(stats)
    first, end = (0, len(counts)) if changed == EVERY_ARM else (changed, changed + 1)
    for arm in range(first, end):
        stats.sums[arm].selected = counts[arm] > 0 and stats.sign * (stats.means[arm] - stats.question.level) > 0
        stats.indexes[arm] = counts[arm] * cost_of(stats, arm, side_of(stats, arm)) if counts[arm] > 0 else 0.0
    hardest, smallest = ranking.least_pulled, math.inf
    for arm in range(len(counts) if ranking.ready else 0):
        key = challenger_key(stats.indexes[arm], counts[arm])
        if key < smallest:
            hardest, smallest = arm, key
    ranking.leader, ranking.challenger, ranking.gllr = hardest, hardest, stats.indexes[hardest]


@implements(claim_count, LevelModel)
def _claim_count(stats: Statistics) -> int:
    return len(stats.counts)


@implements(claim_at, LevelModel)
def _claim_at(stats: Statistics, number: int) -> Claim:
    return Claim(number, number, stats.indexes[number])


@implements(base.regret_of, LevelModel)
def _regret_of(stats: Statistics, arms: Records) -> float:
    regret = 0.0
    for arm in range(len(arms)):
        regret = max(regret, side_of(stats, arm) * (stats.question.level - arms[arm].mean))
    return regret
