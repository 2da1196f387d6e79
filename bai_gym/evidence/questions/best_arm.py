"""Which arm is best? The claims are that the leader beats each rival.

This is the paper's question, so its ranking is the default in ``evidence/ranking.py``. The kernels here are quicker
forms of that, for a batch and for very many arms.
"""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from bai_gym.evidence import tournament
from bai_gym.evidence.allocation import LowerBound, best_allocation
from bai_gym.evidence.lanes import finish_lanes, rank_lanes, solve_changed_pairs, solve_lanes
from bai_gym.evidence.questions import base
from bai_gym.evidence.questions.base import Amount, Contrast, PairedView, Question, plain
from bai_gym.evidence.ranking import find_leader, index_one_by_one, index_rivals, rank, scan, tied_with, update_indexes
from bai_gym.families.base import has_closed_pair
from bai_gym.families.index import anchor_term, closed_index, either, side_at
from bai_gym.families.statistics import Records, Statistics
from bai_gym.kernels.jit import implements
from bai_gym.kernels.vectors import put, where
from bai_gym.support import checks, text
from bai_gym.support.arrays import Floats
from bai_gym.support.names import DEFAULT_AGENT

MANY_ARMS = 256
"""Above this many arms, updating one index in a tournament is quicker than recomputing all of them in eight lanes."""


class FewArms(NamedTuple):
    unused: int = 0  # numba takes no empty NamedTuple


class ManyArms(NamedTuple):
    unused: int = 0


class BestArm(Question):
    """Which arm has the best mean? It is asked when no keyword asks another question."""

    name, task = "best", "finding the best arm"
    default_agent = DEFAULT_AGENT
    compared_agents: ClassVar[tuple[str, ...]] = "at2", "iat2", "beta-top-two", "tcb", "track-and-stop", "uniform"
    swept_agents: ClassVar[tuple[str, ...]] = "at2", "iat2", "beta-top-two"
    further_proofs: ClassVar[tuple[str, ...]] = "kaufmann-koolen", "product-mixture"
    asks_for_a_set, leader_is = False, "leader"

    @classmethod
    def example(cls, means: Floats) -> tuple[dict[str, Any], int]:
        return {}, 1

    @property
    def model(self) -> NamedTuple:
        return ManyArms() if len(self.names) > MANY_ARMS else FewArms()

    @property
    def pairs(self) -> tuple[int, int]:
        return len(self.names) - 1, 1

    @property
    def work_shape(self) -> tuple[int, int]:
        return tournament.shape_for(len(self.names)) if isinstance(self.model, ManyArms) else (0, 0)

    @property
    def ranks_in_lanes(self) -> bool:
        return self.family.pairs_in_lanes and isinstance(self.model, FewArms)

    def prepare(self, stats: Statistics) -> None:
        stats.work[: tournament.TERMS] = math.inf

    def answer(self, means: Floats) -> list[int]:
        return self.best_first(means)[:1]

    def claims(self, means: Floats) -> list[Contrast]:
        order = self.best_first(means)
        return [Contrast(order[0], rival, self.epsilon) for rival in order[1:]]

    def tie_in(self, means: Floats) -> str | None:
        best = means[self.answer(means)[0]]
        if len(tied := np.flatnonzero(tied_with(means, best))) < 2:
            return None
        return f"arms {self.name_of(tied[0])} and {self.name_of(tied[1])} tie for the best mean, {best:g}"

    def allocation(self, stats: Statistics) -> LowerBound:
        return self.allocation_at(stats, None)

    def allocation_at(self, stats: Statistics, beta: float | None) -> LowerBound:
        scores = stats.sign * stats.means
        answers = 1 if are_alike(self, stats) else max(1, int(np.sum(scores > scores.max() - stats.epsilon)))
        return best_allocation(stats, self.best_first(stats.means)[:answers], beta)

    def plan(self, stats: Statistics) -> LowerBound:
        return best_allocation(stats, [stats.ranking["leader"][0]])

    def recommendation(self, stats: Statistics, arm: Any) -> Any:
        return arm

    def checked_recommendation(self, answer: Any) -> Any:
        return checks.arm_of(answer, len(self.names), "the recommendation")

    def judge_pairs(self, view: PairedView) -> bool:
        if view.exact:
            return True
        view.retire(view.beaten())
        rivals = view.left[view.left != view.leader]
        return not len(rivals) or (self.epsilon > 0 and bool(view.behind(rivals, view.leader, self.epsilon).all()))

    # The wording.

    @property
    def title(self) -> str:
        return "the best arm"

    @property
    def label(self) -> str:
        return ""

    @property
    def goal(self) -> str:
        return self.direction

    def statement(self, labels: Sequence[str], amount: Amount = plain, best: str = "best") -> str:
        if self.epsilon:
            return f"{labels[0]} is within {amount(self.epsilon)} of the {best}"
        return f"{labels[0]} is {best}"

    @property
    def tie_advice(self) -> str:
        return "Arms that tie never separate; an epsilon above 0 accepts either."

    def truth_line(self, means: Floats) -> str:
        best = self.answer(means)[0]
        others = np.count_nonzero(means == means[best]) - 1
        tied = f", tied with {others} more" if others else ""
        return f"Best arm: {text.labels(self.names, 200)[best]} (mean {means[best]:.10g}{tied})"


def are_alike(question: Question, stats: Statistics) -> bool:
    """Whether the arms differ only in their means. If so, the best arms are also the easiest right answer to prove."""
    return question.family.one_parameter and bool((stats.variances == stats.variances[0]).all())


implements(find_leader, ManyArms)(tournament.leader_by_vectors)


@implements(index_rivals, ManyArms)
def _index_many(stats: Statistics, leader: int, first: int, end: int) -> None:
    if has_closed_pair(stats) and end > first + 1:
        tournament.index_by_vectors(stats, leader)
    else:
        index_one_by_one(stats, leader, first, end)


@implements(rank_lanes, FewArms)
def _rank_side_by_side(stats: Statistics) -> None:
    leader, leading, least, fewest = scan(stats)
    # In each lane, the n-th rival is arm n if that comes before the lane's leader, and otherwise arm n + 1.
    index, term = math.inf, 0.0
    for arm in range(len(stats.counts) - 1):
        before = leader > arm
        found = closed_index(stats, leading, either(before, side_at(stats, arm), side_at(stats, arm + 1)))
        put(stats.indexes, arm, where(before, found.value, index))
        put(stats.anchor_terms, arm, where(before, anchor_term(found), term))
        index, term = where(before, math.inf, found.value), where(before, 0.0, anchor_term(found))
    put(stats.indexes, len(stats.counts) - 1, index)
    put(stats.anchor_terms, len(stats.counts) - 1, term)
    finish_lanes(stats, leader, least, fewest)


@implements(solve_lanes, FewArms)
def _solve_side_by_side(stats: Statistics, one_by_one: Any, batch: Any) -> None:
    leaders, _, least, fewest = scan(stats)
    solve_changed_pairs(stats, leaders, least, fewest)


@implements(rank, ManyArms)
def _rank_by_tournament(stats: Statistics) -> None:
    first, end = update_indexes(stats)
    if end:
        tournament.rank(stats, first, end)


implements(base.kept_improved_challenger, ManyArms)(tournament.improved_challenger)


@implements(base.has_one_leader, FewArms, ManyArms)
def _has_one_leader(stats: Statistics) -> bool:
    return True


@implements(base.mark_answer, FewArms, ManyArms)
def _mark_answer(stats: Statistics) -> None:
    for arm in range(len(stats.counts)):
        stats.sums[arm].selected = arm == stats.ranking[0].leader


@implements(base.regret_of, FewArms, ManyArms)
def regret_of_selection(stats: Statistics, arms: Records) -> float:
    """By how much the best arm that was left out beats the worst that was selected."""
    inside, outside = math.inf, -math.inf
    for arm in range(len(arms)):
        score, selected = stats.sign * arms[arm].mean, stats.sums[arm].selected
        inside = score if selected and score < inside else inside
        outside = score if not selected and score > outside else outside
    return outside - inside if outside > inside else 0.0
