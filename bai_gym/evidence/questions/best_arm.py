"""Which arm is best? The claims are that the leader beats each rival."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bai_gym.evidence import tournament
from bai_gym.evidence.pairs import anchor_term, index_of
from bai_gym.evidence.questions import base
from bai_gym.evidence.questions.base import Claim, Question
from bai_gym.evidence.ranking import find_challenger, is_ahead, scan, tied_with, update_least
from bai_gym.families.base import has_closed_pair
from bai_gym.families.statistics import EVERY_ARM, Statistics
from bai_gym.kernels.jit import by_question, implements, inline
from bai_gym.support.arrays import Floats

MANY_ARMS = 256
"""With more arms, redoing one index and its path in a tournament beats redoing all of them in eight lanes at once."""


class FewArms(NamedTuple):
    unused: int = 0  # numba takes no empty NamedTuple


class ManyArms(NamedTuple):
    unused: int = 0


class BestArm(Question):
    name = "best"

    def __init__(self, n_arms: int) -> None:
        self.pairs, self.model = (n_arms - 1, 1), FewArms()
        if n_arms > MANY_ARMS:
            self.model, self.work_shape = ManyArms(), tournament.shape_for(n_arms)

    def prepare(self, stats: Statistics) -> None:
        stats.work[: tournament.TERMS] = math.inf

    def tie_in(self, scores: Floats, name_of: Callable[[int], str], sign: float) -> str | None:
        if len(tied := np.flatnonzero(tied_with(scores, scores.max()))) < 2:
            return None
        return f"arms {name_of(tied[0])} and {name_of(tied[1])} tie for the best mean, {sign * scores.max():g}"


@inline
def _index_one_by_one(stats: Statistics, leader: int, first: int, end: int) -> None:
    for arm in range(first, end):
        if arm != leader:
            found = index_of(stats, leader, stats.counts[leader], arm, stats.counts[arm], stats.epsilon)
            stats.indexes[arm], stats.terms[arm] = found.value, anchor_term(found)


@by_question
def _index_range(stats: Statistics, leader: int, first: int, end: int) -> None:
    _index_one_by_one(stats, leader, first, end)


@by_question
def _find_leader(stats: Statistics) -> int:
    return scan(stats)[0]


implements(_find_leader, ManyArms)(tournament.leader_in_runs)


@implements(_index_range, ManyArms)
def _index_many(stats: Statistics, leader: int, first: int, end: int) -> None:
    if has_closed_pair(stats) and end > first + 1:
        tournament.index_in_runs(stats, leader)
    else:
        _index_one_by_one(stats, leader, first, end)


@inline
def _update_indexes(stats: Statistics) -> tuple[int, int]:
    """Find the leader, and redo the indexes that the pulled arm can have changed. Returns their range of arms."""
    ranking, counts = stats.ranking[0], stats.counts
    pulled, before, started = ranking.pulled, ranking.leader, ranking.fewest > 0
    update_least(stats)
    anew = (pulled == EVERY_ARM) | (pulled == before)
    leader = ranking.leader = _find_leader(stats) if anew else pulled if is_ahead(stats, pulled, before) else before
    if ranking.fewest == 0:
        ranking.gllr = 0.0
        return 0, 0
    first, end = (0, len(counts)) if anew or leader != before or not started else (pulled, pulled + 1)
    _index_range(stats, leader, first, end)
    stats.indexes[leader], stats.terms[leader] = math.inf, 0.0
    return first, end


@implements(base.rank, FewArms)
def _rank_by_scanning(stats: Statistics) -> None:
    if _update_indexes(stats)[1]:
        ranking = stats.ranking[0]
        ranking.challenger, ranking.gllr, ranking.anchor = find_challenger(stats)


@implements(base.rank, ManyArms)
def _rank_by_tournament(stats: Statistics) -> None:
    first, end = _update_indexes(stats)
    if end:
        ranking = stats.ranking[0]
        ranking.anchor = tournament.replay(stats, first, end) - 1
        ranking.challenger = tournament.winner(stats, tournament.KEYS)
        ranking.gllr = stats.indexes[ranking.challenger]


@implements(base.kept_improved_challenger, ManyArms)
def _improved_challenger(stats: Statistics) -> int:
    return tournament.winner(stats, tournament.IMPROVED_KEYS)


@implements(base.has_one_leader, FewArms, ManyArms)
def _has_one_leader(stats: Statistics) -> bool:
    return True


@implements(base.claim_count, FewArms, ManyArms)
def _claim_count(stats: Statistics) -> int:
    return len(stats.counts) - 1


@implements(base.claim_at, FewArms, ManyArms)
def _claim_at(stats: Statistics, number: int) -> Claim:
    leader = stats.ranking[0].leader
    rival = number + (number >= leader)
    return Claim(leader, rival, stats.indexes[rival])


@implements(base.mark_answer, FewArms, ManyArms)
def _mark_answer(stats: Statistics) -> None:
    for arm in range(len(stats.counts)):
        stats.sums[arm].selected = arm == stats.ranking[0].leader


@implements(base.regret_of, FewArms, ManyArms)
def regret_of_selection(stats: Statistics, arms: NDArray[Any]) -> float:
    """By how much the best arm that was left out beats the worst that was selected."""
    inside, outside = math.inf, -math.inf
    for arm in range(len(arms)):
        score, selected = stats.sign * arms[arm].mean, stats.sums[arm].selected
        inside = score if selected and score < inside else inside
        outside = score if not selected and score > outside else outside
    return outside - inside if outside > inside else 0.0
