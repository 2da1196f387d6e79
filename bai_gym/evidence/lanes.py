"""Ranking for a batch, which holds WIDTH episodes side by side, each in one lane of a vector.

Every lane gets the same result, to the last bit, as ``ranking.rank`` gives for that episode alone.
"""

import math
from collections.abc import Callable
from typing import Any

from bai_gym.evidence.ranking import find_challenger
from bai_gym.families.index import Pair, anchor_term, index_of
from bai_gym.families.statistics import EVERY_ARM, NO_ARM, Statistics, number_at
from bai_gym.kernels.jit import by_question, inline, unsigned
from bai_gym.kernels.vectors import WIDTH, Arm, Real, lane_numbers, lane_value, stack_buffer, vector_from_buffer, where


@by_question
def rank_lanes(stats: Statistics) -> None:
    """Do what ``rank`` does in every lane of a batch, for a family whose index has a closed formula."""
    raise NotImplementedError("this question lacks the kernel rank_lanes")


@by_question
def solve_lanes(stats: Statistics, one_by_one: Callable[[Any], None], batch: Any) -> None:
    """Do what ``rank`` does in every lane, for a family whose index needs a solver.

    By default this calls ``one_by_one`` with the batch, which ranks the lanes in turn.
    """
    one_by_one(batch)


@inline
def finish_lanes(stats: Statistics, leader: Arm, least: Arm, fewest: Real) -> None:
    """Find the challenger of each lane of a batch whose indexes are up to date, and write each lane's ranking."""
    challenger, gllr, anchor = find_challenger(stats)
    gllr = where(fewest > 0, gllr, 0.0)
    for lane in range(WIDTH):
        ranking = stats.ranking[0, lane]
        ranking.leader, ranking.challenger = lane_value(leader, lane), lane_value(challenger, lane)
        ranking.gllr, ranking.anchor = lane_value(gllr, lane), lane_value(anchor, lane)
        ranking.least_pulled, ranking.fewest_pulls = lane_value(least, lane), lane_value(fewest, lane)
        ranking.ready = ranking.fewest_pulls > 0


@inline
def _changed_rivals(stats: Statistics, lane: int, leader: int, fewest: float) -> tuple[int, int]:
    """The range of arms whose indexes must be recomputed in one lane. The lane is marked as up to date."""
    ranking = stats.ranking[0, lane]
    changed, ranking.changed = ranking.changed, NO_ARM
    if changed == NO_ARM or fewest == 0:
        return 0, 0
    stats.indexes[leader, lane], stats.anchor_terms[leader, lane] = math.inf, 0.0
    redo_all = (changed == EVERY_ARM) | (changed == leader) | (leader != ranking.leader) | (ranking.ready == 0)
    return where(redo_all, 0, changed), where(redo_all, len(stats.counts), changed + 1)


@by_question
def claims_at(stats: Statistics, leading: Arm, rivals: Arm, slack: Real) -> Pair:
    """The indexes of WIDTH claims at once. ``leading`` and ``rivals`` are vectors of places; see ``number_at``."""
    return index_of(stats, leading, number_at(stats.counts, leading), rivals, number_at(stats.counts, rivals), slack)


@inline
def solve_changed_pairs(stats: Statistics, leaders: Arm, least: Arm, fewest: Real) -> None:
    """Rank a batch whose indexes need a solver.

    Solving every pair would be slow. So the pairs that have changed are gathered from all lanes, and solved WIDTH at a
    time.
    """
    lane, leader, arm, end = -1, 0, 0, 0
    while lane < WIDTH:
        firsts, seconds, size = stack_buffer(0), stack_buffer(0), 0
        while size < WIDTH:
            if arm < end:
                firsts[size], seconds[size] = leader * WIDTH + lane, arm * WIDTH + lane
                size, arm = size + (arm != leader), arm + 1
            elif (lane := lane + 1) < WIDTH:
                leader = unsigned(lane_value(leaders, lane))
                arm, end = _changed_rivals(stats, lane, leader, lane_value(fewest, lane))
            else:
                break
        if size:
            slack = where(lane_numbers() < size, stats.epsilon, -math.inf)  # an unused lane has no gap to close
            found = claims_at(stats, vector_from_buffer(firsts), vector_from_buffer(seconds), slack)
            terms = anchor_term(found)
            for used in range(size):
                place = unsigned(seconds[used]) >> 3, seconds[used] & 7
                stats.indexes[place], stats.anchor_terms[place] = lane_value(found.value, used), lane_value(terms, used)
                stats.sums[place].move = lane_value(found.first_move, used)
    finish_lanes(stats, leaders, least, fewest)
