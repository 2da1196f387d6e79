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
from bai_gym.kernels.vectors import WIDTH, least_of, put, repeated, run_from, where
from bai_gym.support.arrays import Floats

MOST_CELLS = 10_000_000
# The rows of ``stats.work``: the arms, the selected ones first; each arm's place in that order; the least of each
# column below; and for each selected arm, its index against each of the rest. All end in a vector of infinities.
_ORDER, _PLACES, _LEAST, _INDEXES = range(4)


class TopModel(NamedTuple):
    size: int


class Top(Question):
    name = "top"

    def __init__(self, n_arms: int, size: int) -> None:
        if size * n_arms > MOST_CELLS:
            raise ValueError(f"top times the number of arms must be at most {MOST_CELLS:,}, got {size * n_arms:,}")
        self.model, self.pairs = TopModel(size), (size * (n_arms - size), size)
        self.work_shape = _INDEXES + size, n_arms + WIDTH

    def prepare(self, stats: Statistics) -> None:
        stats.sums["selected"][: self.model.size] = True
        stats.ranking["anchor"], stats.work[:] = math.nan, math.inf

    def tie_in(self, scores: Floats, name_of: Callable[[int], str], sign: float) -> str | None:
        size = self.model.size
        last, next_best = np.argsort(-scores, kind="stable")[size - 1 : size + 1]
        if not tied_with(scores[next_best], scores[last]):
            return None
        return f"arms {name_of(last)} and {name_of(next_best)} tie for place {size}, at {sign * scores[last]:g}"


@inline
def _select(stats: Statistics) -> None:
    """Swap arms across the boundary until the best are selected, and list them."""
    sums, order, places = stats.sums, stats.work[_ORDER], stats.work[_PLACES]
    while True:
        inside, outside, worst, best = 0, stats.question.size, -1, -1
        for arm in range(len(sums)):
            if sums[arm].selected:
                order[unsigned(inside)], places[arm], inside = arm, inside, inside + 1
                worst = arm if worst < 0 or is_ahead(stats, worst, arm) else worst
            else:
                order[unsigned(outside)], places[arm], outside = arm, outside, outside + 1
                best = arm if best < 0 or is_ahead(stats, arm, best) else best
        if not is_ahead(stats, best, worst):
            return
        sums[best].selected, sums[worst].selected = True, False


@inline
def _arm_at(stats: Statistics, place: int) -> int:
    return unsigned(int(stats.work[_ORDER, unsigned(place)]))


@inline
def _update_cells(stats: Statistics, pulled: int) -> bool:
    """Redo the pulled arm's row or column of indexes, or all. Says whether those pairs are still in order."""
    counts, size, crossed = stats.counts, stats.question.size, False
    place = -1 if pulled == EVERY_ARM else int(stats.work[_PLACES, unsigned(pulled)])
    inside, outside = (place >= 0) & (place < size), place >= size
    for row in range(where(inside, place, 0), where(inside, place + 1, size)):
        better, cells = _arm_at(stats, row), stats.work[unsigned(_INDEXES + row)]
        for column in range(where(outside, place, size), where(outside, place + 1, len(counts))):
            worse = _arm_at(stats, column)
            cells[unsigned(column)] = index_of(stats, better, counts[better], worse, counts[worse], stats.epsilon).value
            crossed |= is_ahead(stats, worse, better)
    return not crossed


@inline
def _least_of_each_arm(stats: Statistics) -> tuple[int, float]:
    """Give each arm the least of its indexes. Returns the first row that holds the least of all, and that index."""
    size, n_arms, columns = stats.question.size, len(stats.counts), stats.work[_LEAST]
    weakest, gllr = 0, math.inf
    for row in range(size):
        cells, least, start = stats.work[unsigned(_INDEXES + row)], repeated(math.inf), size
        while start < n_arms:
            run = run_from(cells, start)
            put(columns, start, min(run, run_from(columns, start)) if row else run)
            least, start = min(least, run), start + WIDTH
        own = least_of(least)
        stats.indexes[_arm_at(stats, row)], weakest, gllr = own, where(own < gllr, row, weakest), min(gllr, own)
    for column in range(size, n_arms):
        stats.indexes[_arm_at(stats, column)] = columns[unsigned(column)]
    return weakest, gllr


@implements(base.rank, TopModel)
def _rank(stats: Statistics) -> None:
    ranking, counts, size = stats.ranking[0], stats.counts, stats.question.size
    pulled = ranking.pulled if ranking.fewest > 0 else EVERY_ARM
    update_least(stats)
    while True:
        if pulled == EVERY_ARM:
            _select(stats)
        if ranking.fewest == 0:
            ranking.gllr = 0.0
            return
        if _update_cells(stats, pulled) or pulled == EVERY_ARM:
            break
        pulled = EVERY_ARM
    weakest, gllr = _least_of_each_arm(stats)
    smallest, leader, challenger = math.inf, _arm_at(stats, 0), _arm_at(stats, size)
    for row in range(weakest, weakest + 1 if gllr > 0 else size):  # among indexes of 0, the counts decide
        better, cells = _arm_at(stats, row), stats.work[unsigned(_INDEXES + row)]
        for column in range(size, len(counts)):
            worse = _arm_at(stats, column)
            key = challenger_key(cells[unsigned(column)], counts[better] + counts[worse])
            leader, challenger = where(key < smallest, better, leader), where(key < smallest, worse, challenger)
            smallest = min(smallest, key)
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
