"""Leader, indexes and anchor, kept up to date as rewards arrive.

All of them are functions of the statistics alone, never of the order of updates. So an agent that rebuilds them
from observations holds the same bits as the compiled loop, which shares them between environment and agent.
"""

import math
from typing import Any

from bai_gym.evidence.pairs import anchor_term, index_of
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import inline
from bai_gym.kernels.vectors import WIDTH, get, part, run_from, sum_of, where

EVERY_ARM = -1
MANY_ARMS = 256
"""With more arms, episodes are played one at a time: redoing one index beats redoing all in eight lanes."""


@inline
def challenger_key(index: float, count: float) -> float:
    """What challengers are ordered by. Among indexes of 0 the least-pulled rival comes first, so ties never stall."""
    return index + 1e-300 * count


@inline
def find_leader(stats: Statistics) -> Any:
    """The pulled arm with the best mean; the first of equals."""
    leader, best = 0, -math.inf
    for arm in range(len(stats.counts)):
        mean = where(get(stats.counts, arm) > 0, stats.sign * get(stats.means, arm), -math.inf)
        leader, best = where(mean > best, arm, leader), where(mean > best, mean, best)
    return leader


@inline
def find_least(stats: Statistics) -> tuple[Any, Any]:
    """The least-pulled arm, the first of equals, and its count."""
    least, fewest = 0, math.inf
    for arm in range(len(stats.counts)):
        count = get(stats.counts, arm)
        least, fewest = where(count < fewest, arm, least), where(count < fewest, count, fewest)
    return least, fewest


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
def _find_challenger_among_many(stats: Statistics) -> tuple[int, float, float]:
    """``find_challenger``, with each lane of a vector scanning every WIDTH-th arm."""
    whole = len(stats.counts) // WIDTH * WIDTH
    starts, keys, terms = 0, math.inf, 0.0
    for start in range(0, whole, WIDTH):
        key = challenger_key(run_from(stats.indexes, start), run_from(stats.counts, start))
        starts, keys = where(key < keys, start, starts), where(key < keys, key, keys)
        terms += run_from(stats.terms, start)
    best, anchor = (math.inf, 0), sum_of(terms) - 1
    for lane in range(WIDTH):
        found = part(keys, lane), part(starts, lane) + lane
        best = found if found < best else best
    for arm in range(whole, len(stats.counts)):
        found = challenger_key(stats.indexes[arm], stats.counts[arm]), arm
        best = found if found < best else best
        anchor += stats.terms[arm]
    return best[1], stats.indexes[best[1]], anchor


@inline
def rank(stats: Statistics) -> None:
    """Find the leader and the challenger, redoing only what the arm ``ranking.pulled`` can have changed."""
    ranking, counts, means = stats.ranking[0], stats.counts, stats.means
    pulled, leader = ranking.pulled, ranking.leader
    every = pulled == EVERY_ARM or ranking.fewest == 0
    if every or pulled == ranking.least:
        ranking.least, ranking.fewest = find_least(stats)
    if every or pulled == leader or stats.sign * (means[pulled] - means[leader]) >= 0:
        ranking.leader = find_leader(stats)
        every, leader = every or pulled == leader or ranking.leader != leader, ranking.leader
    if ranking.fewest == 0:
        ranking.gllr = 0.0
        return
    for arm in range(0 if every else pulled, len(counts) if every else pulled + 1):
        if arm != leader:
            found = index_of(stats, leader, counts[leader], arm, counts[arm], stats.epsilon)
            stats.indexes[arm], stats.terms[arm] = found.value, anchor_term(found)
    stats.indexes[leader], stats.terms[leader] = math.inf, 0.0
    scanned = _find_challenger_among_many(stats) if len(counts) > MANY_ARMS else find_challenger(stats)
    ranking.challenger, ranking.gllr, ranking.anchor = scanned
