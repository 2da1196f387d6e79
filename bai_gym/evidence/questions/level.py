"""Which arms lie above a level? Each arm's claim is that it lies on the side of its sample mean."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bai_gym.evidence.questions import base
from bai_gym.evidence.questions.base import Claim, Question
from bai_gym.evidence.ranking import challenger_key, tied_with, update_least
from bai_gym.families.base import divergence
from bai_gym.families.statistics import EVERY_ARM, Statistics
from bai_gym.kernels.jit import implements, inline
from bai_gym.support.arrays import Floats


class LevelModel(NamedTuple):
    level: float
    low: float  # the limits of a mean
    high: float


class Level(Question):
    name = "above"

    def __init__(self, n_arms: int, level: float, mean_range: tuple[float, float]) -> None:
        low, high = map(float, mean_range)
        if not low < level < high:
            raise ValueError(f"above must lie strictly between {low:g} and {high:g}, as a mean does, got {level:g}")
        self.model, self.pairs = LevelModel(level, low, high), (n_arms, n_arms)

    def prepare(self, stats: Statistics) -> None:
        stats.ranking["anchor"] = math.nan

    def tie_in(self, scores: Floats, name_of: Callable[[int], str], sign: float) -> str | None:
        for arm in np.flatnonzero(tied_with(scores, sign * self.model.level))[:1]:
            return f"arm {name_of(arm)} ties with the level, {self.model.level:g}"
        return None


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
    """The divergence from an arm to that mean. It is infinite if no mean lies beyond that one."""
    point = point_for(stats, side)
    if not stats.question.low < point < stats.question.high:
        return math.inf
    return divergence(stats, arm, point - stats.means[arm]) if side * (stats.means[arm] - point) > 0 else 0.0


@implements(base.rank, LevelModel)
def _rank(stats: Statistics) -> None:
    ranking, counts = stats.ranking[0], stats.counts
    pulled = ranking.pulled
    update_least(stats)
    first, end = (0, len(counts)) if pulled == EVERY_ARM else (pulled, pulled + 1)
    for arm in range(first, end):
        stats.sums[arm].selected = counts[arm] > 0 and stats.sign * (stats.means[arm] - stats.question.level) > 0
        stats.indexes[arm] = counts[arm] * cost_of(stats, arm, side_of(stats, arm)) if counts[arm] > 0 else 0.0
    hardest, smallest = ranking.least, math.inf
    for arm in range(len(counts) if ranking.fewest > 0 else 0):
        key = challenger_key(stats.indexes[arm], counts[arm])
        if key < smallest:
            hardest, smallest = arm, key
    ranking.leader, ranking.challenger, ranking.gllr = hardest, hardest, stats.indexes[hardest]


@implements(base.claim_count, LevelModel)
def _claim_count(stats: Statistics) -> int:
    return len(stats.counts)


@implements(base.claim_at, LevelModel)
def _claim_at(stats: Statistics, number: int) -> Claim:
    return Claim(number, number, stats.indexes[number])


@implements(base.regret_of, LevelModel)
def _regret_of(stats: Statistics, arms: NDArray[Any]) -> float:
    regret = 0.0
    for arm in range(len(arms)):
        regret = max(regret, side_of(stats, arm) * (stats.question.level - arms[arm].mean))
    return regret
