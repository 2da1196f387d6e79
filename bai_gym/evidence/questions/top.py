"""Which k arms are best? The claims are that each of the k best sample means beats each of the rest."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from itertools import combinations, product
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bai_gym.evidence.allocation import LowerBound, cheapest_counts, from_counts
from bai_gym.evidence.questions import base
from bai_gym.evidence.questions.base import Contrast, Question
from bai_gym.evidence.questions.best_arm import BestArm, are_alike, regret_of_selection
from bai_gym.evidence.ranking import (
    Claim,
    challenger_key,
    claim_at,
    claim_count,
    is_ahead,
    rank,
    tied_with,
    update_least_pulled,
)
from bai_gym.families.index import index_of
from bai_gym.families.statistics import EVERY_ARM, Statistics
from bai_gym.kernels.jit import implements, inline, unsigned
from bai_gym.kernels.vectors import WIDTH, least_of, put, repeated, vector_at, where
from bai_gym.support import checks
from bai_gym.support.arrays import Floats

MOST_CELLS = 10_000_000
_MOST_ARMS, _MOST_ANSWERS = 1000, 200  # for the lower bound
_MOST_CLAIMS = 5000
# The rows of ``stats.work``, each of which ends in WIDTH infinities:
# _ORDER lists the arms, with the selected ones first, and _PLACES holds each arm's place in that list.
# From _INDEXES on, each selected arm has a row with its index against each arm that is not selected.
# _LEAST holds the smallest of those indexes in each column.
_ORDER, _PLACES, _LEAST, _INDEXES = range(4)


class TopModel(NamedTuple):
    size: int


@dataclass(eq=False)
class Top(Question):
    """Which ``top`` arms have the best means?"""

    top: int

    name = task = "top"
    default_agent = "ids"
    compared_agents: ClassVar[tuple[str, ...]] = "ids", "kl-lucb", "uniform"
    swept_agents: ClassVar[tuple[str, ...]] = "ids", "uniform"

    @classmethod
    def checked(cls, names: Sequence[Hashable], **given: Any) -> dict[str, Any]:
        top = checks.whole("top", given["top"], -(2**53))
        if not 1 <= top < len(names):
            raise ValueError(f"top must be from 1 to {len(names) - 1}, one fewer than the arms, got {top}")
        if top * len(names) > MOST_CELLS:
            raise ValueError(f"top times the number of arms must be at most {MOST_CELLS:,}, got {top * len(names):,}")
        return {"top": top}

    @classmethod
    def create(cls, *common: Any, **keywords: Any) -> Question:
        return (TopOne if keywords["top"] == 1 else cls)(*common, **keywords)

    @classmethod
    def example(cls, means: Floats) -> tuple[dict[str, Any], int]:
        return {"top": len(means) // 2}, len(means) // 2

    @property
    def model(self) -> NamedTuple:
        return TopModel(self.top)

    @property
    def pairs(self) -> tuple[int, int]:
        return self.top * (len(self.names) - self.top), self.top

    @property
    def work_shape(self) -> tuple[int, int]:
        return _INDEXES + self.top, len(self.names) + WIDTH

    def prepare(self, stats: Statistics) -> None:
        stats.sums["selected"][: self.top] = True
        stats.ranking["anchor"], stats.work[:] = math.nan, math.inf

    def answer(self, means: Floats) -> list[int]:
        return self.best_first(means)[: self.top]

    def claims(self, means: Floats) -> list[Contrast]:
        inside, outside = self.answer(means), self.best_first(means)[self.top :]
        if len(inside) * len(outside) <= _MOST_CLAIMS:
            return [Contrast(*pair, self.epsilon) for pair in product(inside, outside)]
        nearest = *product(inside[-1:], outside), *product(inside[:-1], outside[:1])
        return [Contrast(*pair, self.epsilon) for pair in nearest]

    def tie_in(self, means: Floats) -> str | None:
        last, next_best = self.best_first(means)[self.top - 1 : self.top + 1]
        if not tied_with(means[next_best], means[last]):
            return None
        return f"arms {self.name_of(last)} and {self.name_of(next_best)} tie for place {self.top}, at {means[last]:g}"

    def allocation(self, stats: Statistics) -> LowerBound:
        size, scores = self.top, stats.sign * stats.means
        order, slack = self.best_first(stats.means), 0.0 if are_alike(self, stats) else stats.epsilon
        sure = [arm for arm in order[:size] if scores[arm] >= scores[order[size]] + slack]
        doubtful = [arm for arm in order[len(sure) :] if scores[arm] > scores[order[size - 1]] - slack]
        if len(order) > _MOST_ARMS or math.comb(len(doubtful), size - len(sure)) > _MOST_ANSWERS:
            limits = f"{_MOST_ARMS:,} arms, and {_MOST_ANSWERS} answers within ε"
            raise ValueError(f"the bound for top takes at most {limits}")
        bounds = []
        for rest in combinations(doubtful, size - len(sure)):
            better, worse = np.meshgrid([*sure, *rest], np.setdiff1d(order, [*sure, *rest]))
            bounds.append(from_counts(cheapest_counts(stats, better.flatten(), worse.flatten()), len(order)))
        return min(bounds, key=lambda bound: bound.characteristic_time)

    def checked_recommendation(self, answer: Any) -> Any:
        flags = np.array(answer)
        if flags.dtype != bool or flags.shape != (len(self.names),) or flags.sum() != self.top:
            form = f"{len(self.names)} booleans, {self.top} of them true"
            raise ValueError(f"the recommendation must be {form}, got {checks.short_repr(flags)}")
        return flags

    # The wording.

    @property
    def title(self) -> str:
        return f"the top {self.top:,}"


class TopOne(BestArm, Top):
    """``top=1`` plays the best arm's episodes, but is worded and answered as a set."""

    asks_for_a_set = True
    title, label, goal = Top.title, Top.label, Top.goal
    statement, truth_line, checked_recommendation = Top.statement, Top.truth_line, Top.checked_recommendation

    def recommendation(self, stats: Statistics, arm: Any) -> Any:
        return np.arange(len(self.names)) == np.expand_dims(arm, -1)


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
def _update_cells(stats: Statistics, changed: int) -> bool:
    """Recompute the row or column of indexes of the arm that has changed, or all of them.

    Returns whether the selected arm is still ahead in each of those pairs.
    """
    counts, size, crossed = stats.counts, stats.question.size, False
    place = -1 if changed == EVERY_ARM else int(stats.work[_PLACES, unsigned(changed)])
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
            run = vector_at(cells, start)
            put(columns, start, min(run, vector_at(columns, start)) if row else run)
            least, start = min(least, run), start + WIDTH
        own = least_of(least)
        stats.indexes[_arm_at(stats, row)], weakest, gllr = own, where(own < gllr, row, weakest), min(gllr, own)
    for column in range(size, n_arms):
        stats.indexes[_arm_at(stats, column)] = columns[unsigned(column)]
    return weakest, gllr


@implements(rank, TopModel)
def _rank(stats: Statistics) -> None:
    ranking, counts, size = stats.ranking[0], stats.counts, stats.question.size
    changed = ranking.changed if ranking.ready else EVERY_ARM
    update_least_pulled(stats)
    while True:
        if changed == EVERY_ARM:
            _select(stats)
        if not ranking.ready:
            ranking.gllr = 0.0
            return
        if _update_cells(stats, changed) or changed == EVERY_ARM:
            break
        changed = EVERY_ARM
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


@implements(claim_count, TopModel)
def _claim_count(stats: Statistics) -> int:
    return stats.question.size * (len(stats.counts) - stats.question.size)


@implements(claim_at, TopModel)
def _claim_at(stats: Statistics, number: int) -> Claim:
    size = stats.question.size
    row, column = number % size, size + number // size
    return Claim(_arm_at(stats, row), _arm_at(stats, column), stats.work[_INDEXES + row, column])


implements(base.regret_of, TopModel)(regret_of_selection)
