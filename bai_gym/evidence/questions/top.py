"""Which k arms are best? The claims are that each of the k best sample means beats each of the rest."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from bai_gym.evidence.pairs import index_of
from bai_gym.evidence.questions import base
from bai_gym.evidence.questions.base import Claim, Question
from bai_gym.evidence.questions.best_arm import regret_of_selection
from bai_gym.evidence.ranking import challenger_key, is_ahead, tied_with, update_least
from bai_gym.families.statistics import EVERY_ARM, Statistics
from bai_gym.kernels.jit import implements, inline, unsigned
from bai_gym.support.arrays import Floats

MOST_CELLS = 10_000_000
# ``stats.work``: the arms, the selected ones first; then for each of those its index against each of the rest.
_ORDER, _INDEXES = range(2)


class TopModel(NamedTuple):
    size: int


class Top(Question):
    name = "top"

    def __init__(self, n_arms: int, size: int) -> None:
        if size * n_arms > MOST_CELLS:
            raise ValueError(f"top times the number of arms must be at most {MOST_CELLS:,}, got {size * n_arms:,}")
        self.model, self.pairs = TopModel(size), (size * (n_arms - size), size)
        self.work_shape = _INDEXES + size, n_arms

    def prepare(self, stats: Statistics) -> None:
        stats.sums["selected"][: self.model.size] = True
        stats.ranking["anchor"] = math.nan

    def tie_in(self, scores: Floats, name_of: Callable[[int], str], sign: float) -> str | None:
        size = self.model.size
        last, next_best = np.argsort(-scores, kind="stable")[size - 1 : size + 1]
        if not tied_with(scores[next_best], scores[last]):
            return None
        return f"arms {name_of(last)} and {name_of(next_best)} tie for place {size}, at {sign * scores[last]:g}"


@inline
def _select(stats: Statistics) -> bool:
    """Swap arms across the boundary until the best are selected, and list them. Says whether any moved."""
    sums, order, moved = stats.sums, stats.work[_ORDER], False
    while True:
        inside, outside, worst, best = 0, stats.question.size, -1, -1
        for arm in range(len(sums)):
            if sums[arm].selected:
                order[unsigned(inside)], inside = arm, inside + 1
                worst = arm if worst < 0 or is_ahead(stats, worst, arm) else worst
            else:
                order[unsigned(outside)], outside = arm, outside + 1
                best = arm if best < 0 or is_ahead(stats, arm, best) else best
        if not is_ahead(stats, best, worst):
            return moved
        sums[best].selected, sums[worst].selected, moved = True, False, True


@inline
def _arm_at(stats: Statistics, place: int) -> int:
    return unsigned(int(stats.work[_ORDER, unsigned(place)]))


@implements(base.rank, TopModel)
def _rank(stats: Statistics) -> None:
    ranking, counts, indexes, size = stats.ranking[0], stats.counts, stats.indexes, stats.question.size
    pulled, started = ranking.pulled, ranking.fewest > 0
    update_least(stats)
    anew = _select(stats) or pulled == EVERY_ARM or not started
    if ranking.fewest == 0:
        ranking.gllr = 0.0
        return
    for arm in range(len(counts)):
        indexes[arm] = math.inf
    smallest, gllr, leader, challenger = math.inf, math.inf, _arm_at(stats, 0), _arm_at(stats, size)
    for row in range(size):
        better, own, cells = _arm_at(stats, row), math.inf, stats.work[_INDEXES + row]
        for column in range(size, len(counts)):
            worse = _arm_at(stats, column)
            if anew | (pulled == better) | (pulled == worse):
                cells[column] = index_of(stats, better, counts[better], worse, counts[worse], stats.epsilon).value
            index = cells[column]
            own, indexes[worse] = min(own, index), min(indexes[worse], index)
            key = challenger_key(index, counts[better] + counts[worse])
            if key < smallest:
                smallest, gllr, leader, challenger = key, index, better, worse
        indexes[better] = own
    ranking.leader, ranking.challenger, ranking.gllr = leader, challenger, gllr


@implements(base.claim_count, TopModel)
def _claim_count(stats: Statistics) -> int:
    return stats.question.size * (len(stats.counts) - stats.question.size)


@implements(base.claim_at, TopModel)
def _claim_at(stats: Statistics, number: int) -> Claim:
    size = stats.question.size
    row, column = number % size, size + number // size
    return Claim(_arm_at(stats, row), _arm_at(stats, column), stats.work[_INDEXES + row, column])


implements(base.regret_of, TopModel)(regret_of_selection)
