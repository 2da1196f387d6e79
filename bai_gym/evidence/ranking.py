"""The scans that find the leader, the challenger and the least-pulled arm, for one episode or a vector of them.

All that ranking finds is a function of the statistics alone, never of the order of updates. So an agent that rebuilds
them from observations holds the same bits as the compiled loop, which shares them between environment and agent.
"""

import math
from typing import Any

import numpy as np

from bai_gym.evidence.pairs import anchor_term, either, index_of, side_at
from bai_gym.families.base import Pair, Side
from bai_gym.families.statistics import EVERY_ARM, NO_ARM, Statistics, number_at
from bai_gym.kernels.jit import by_question, inline, unsigned
from bai_gym.kernels.vectors import WIDTH, get, lane_numbers, part, room_for, vector_in, where


@inline
def challenger_key(index: float, count: float) -> float:
    """What challengers are ordered by. Among indexes of 0 the least-pulled rival comes first, so ties never stall."""
    return index + 1e-300 * count


def tied_with(scores: Any, score: float) -> Any:
    """Which true means differ from this one by rounding alone."""
    return np.abs(scores - score) <= 4 * np.spacing(abs(score))


@inline
def score_of(stats: Statistics, count: Any, mean: Any) -> Any:
    """What arms are ordered by, the largest first."""
    return where(count > 0, stats.sign * mean, -math.inf)


@inline
def _score(stats: Statistics, arm: int) -> Any:
    return score_of(stats, get(stats.counts, arm), get(stats.means, arm))


@inline
def is_ahead(stats: Statistics, arm: int, other: int) -> bool:
    """Whether an arm comes before another: by its mean, with unpulled arms last, and then by its number."""
    own, others = _score(stats, arm), _score(stats, other)
    return (own > others) | ((own == others) & (arm < other))


@inline
def scan(stats: Statistics) -> tuple[Any, Side, Any, Any]:
    """The leader and its side; the least-pulled arm and its count. Each is the first of equals.

    The compiler drops whatever a caller does not use.
    """
    leading = side_at(stats, 0)
    leader, best, least, fewest = 0, score_of(stats, leading.size, leading.mean), 0, leading.size
    for arm in range(1, len(stats.counts)):
        side = side_at(stats, arm)
        score = score_of(stats, side.size, side.mean)
        leader, leading, best = where(score > best, arm, leader), either(score > best, side, leading), max(best, score)
        least, fewest = where(side.size < fewest, arm, least), min(fewest, side.size)
    return leader, leading, least, fewest


@inline
def find_challenger(stats: Statistics) -> tuple[Any, Any, Any]:
    """The challenger, its index and the anchor. The leader's own index is infinite, and its term 0."""
    challenger, smallest, gllr, anchor = 0, math.inf, 0.0, -1.0
    for arm in range(len(stats.counts)):
        index = get(stats.indexes, arm)
        key = challenger_key(index, get(stats.counts, arm))
        less = key < smallest
        challenger, smallest, gllr = where(less, arm, challenger), where(less, key, smallest), where(less, index, gllr)
        anchor += get(stats.terms, arm)
    return challenger, gllr, anchor


@inline
def finish_lanes(stats: Statistics, leader: Any, least: Any, fewest: Any) -> None:
    """Find the challenger of each lane of a batch whose indexes are up to date, and write each lane's ranking."""
    challenger, gllr, anchor = find_challenger(stats)
    gllr = where(fewest > 0, gllr, 0.0)
    for lane in range(WIDTH):
        ranking = stats.ranking[0, lane]
        ranking.leader, ranking.least, ranking.fewest = part(leader, lane), part(least, lane), part(fewest, lane)
        ranking.challenger, ranking.gllr, ranking.anchor = part(challenger, lane), part(gllr, lane), part(anchor, lane)


@inline
def _changed_rivals(stats: Statistics, lane: int, leader: int, fewest: float) -> tuple[int, int]:
    """The range of arms whose indexes must be redone in a lane of a batch, which has not been ranked since its pull."""
    ranking = stats.ranking[0, lane]
    pulled, ranking.pulled = ranking.pulled, NO_ARM
    if pulled == NO_ARM or fewest == 0:
        return 0, 0
    stats.indexes[leader, lane], stats.terms[leader, lane] = math.inf, 0.0
    anew = (pulled == EVERY_ARM) | (pulled == leader) | (leader != ranking.leader) | (ranking.fewest == 0)
    return where(anew, 0, pulled), where(anew, len(stats.counts), pulled + 1)


@by_question
def claims_at(stats: Statistics, leading: Any, rivals: Any, slack: Any) -> Pair:
    """The pairs of the claims about vectors of places in a batch, each a lane's leader and one of its rivals."""
    return index_of(stats, leading, number_at(stats.counts, leading), rivals, number_at(stats.counts, rivals), slack)


@inline
def solve_changed_pairs(stats: Statistics, leaders: Any, least: Any, fewest: Any) -> None:
    """Rank a batch whose pairs need a solver, too slow for all: those that changed are solved WIDTH at a time."""
    lane, leader, arm, end = -1, 0, 0, 0
    while lane < WIDTH:
        firsts, seconds, size = room_for(0), room_for(0), 0
        while size < WIDTH:
            if arm < end:
                firsts[size], seconds[size] = leader * WIDTH + lane, arm * WIDTH + lane
                size, arm = size + (arm != leader), arm + 1
            elif (lane := lane + 1) < WIDTH:
                leader = unsigned(part(leaders, lane))
                arm, end = _changed_rivals(stats, lane, leader, part(fewest, lane))
            else:
                break
        if size:
            slack = where(lane_numbers() < size, stats.epsilon, -math.inf)  # an unused lane has no gap to close
            found = claims_at(stats, vector_in(firsts), vector_in(seconds), slack)
            terms = anchor_term(found)
            for used in range(size):
                place = unsigned(seconds[used]) >> 3, seconds[used] & 7
                stats.indexes[place], stats.terms[place] = part(found.value, used), part(terms, used)
                stats.sums[place].move = part(found.first_move, used)
    finish_lanes(stats, leaders, least, fewest)


@inline
def update_least(stats: Statistics) -> None:
    """Keep ``ranking.least``. Counts only grow, so after a pull of that arm the next with its count comes after it."""
    ranking = stats.ranking[0]
    if ranking.pulled == ranking.least:
        for arm in range(ranking.least, len(stats.counts)):
            if stats.counts[arm] == ranking.fewest:
                ranking.least = arm
                return
    elif ranking.pulled != EVERY_ARM:
        return
    _, _, ranking.least, ranking.fewest = scan(stats)
