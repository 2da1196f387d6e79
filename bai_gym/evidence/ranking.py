"""The ranking of an episode's arms: the leader, the indexes, the challenger, the GLLR and the anchor.

The bodies here are for the paper's question, which arm is best. Each other question replaces those marked
``@by_question`` in its own file under ``questions/``.

The ranking depends on the statistics alone, never on the order in which they were updated. An agent that rebuilds the
statistics from an observation therefore gets the same ranking as the environment, to the last bit.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bai_gym.families.base import has_closed_pair
from bai_gym.families.index import Side, anchor_term, either, index_of, side_at
from bai_gym.families.statistics import EVERY_ARM, Statistics
from bai_gym.kernels.jit import by_question, inline, unsigned
from bai_gym.kernels.vectors import Arm, Real, get, where


@by_question
def rank(stats: Statistics) -> None:
    """Bring the indexes and ``stats.ranking`` up to date, after the statistics of ``ranking.changed`` have changed."""
    ranking, (first, end) = stats.ranking[0], update_indexes(stats)
    if first < end:
        ranking.challenger, ranking.gllr, ranking.anchor = find_challenger(stats)


@inline
def find_challenger(stats: Statistics) -> tuple[Arm, Real, Real]:
    """Find the challenger, the GLLR and the anchor, from the rivals' indexes Iₐ and anchor terms.

    The generalized log-likelihood ratio is the smallest index (Section 3 of the paper, "Stopping Rule"), and the
    challenger is the rival that has it (step 4 of AT2). The anchor g is defined at the end of Section 2:

        GLLR = minₐ Iₐ,    g = Σₐ d(m₁, xₐ)/d(mₐ, xₐ) − 1.

    Both run over the rivals a. The loop need not skip the leader, whose index is stored as infinity and its term as 0.
    """
    challenger, smallest, gllr, anchor = 0, math.inf, 0.0, -1.0
    for arm in range(len(stats.counts)):
        index = get(stats.indexes, arm)
        key = challenger_key(index, get(stats.counts, arm))
        less = key < smallest
        challenger, smallest, gllr = where(less, arm, challenger), where(less, key, smallest), where(less, index, gllr)
        anchor += get(stats.anchor_terms, arm)
    return challenger, gllr, anchor


@inline
def update_indexes(stats: Statistics) -> tuple[int, int]:
    """Find the leader, and recompute the indexes that may have changed. Returns the range of those arms.

    A pull of a rival changes its own index alone, unless it becomes the leader. Until every arm has a pull, the range
    is empty and the GLLR is 0.
    """
    ranking = stats.ranking[0]
    changed, before, was_ready = ranking.changed, ranking.leader, ranking.ready
    update_least_pulled(stats)
    rescan = (changed == EVERY_ARM) | (changed == before)
    leader = ranking.leader = find_leader(stats) if rescan else changed if is_ahead(stats, changed, before) else before
    if not ranking.ready:
        ranking.gllr = 0.0
        return 0, 0
    first, end = (0, len(stats.counts)) if rescan or leader != before or not was_ready else (changed, changed + 1)
    index_rivals(stats, leader, first, end)
    stats.indexes[leader], stats.anchor_terms[leader] = math.inf, 0.0
    return first, end


@by_question
def find_leader(stats: Statistics) -> int:
    """The leader, which is the arm with the best sample mean: î in Section 3 of the paper."""
    return scan(stats)[0]


@by_question
def index_rivals(stats: Statistics, leader: int, first: int, end: int) -> None:
    """Store the index and the anchor term of each rival from ``first`` up to, but not including, ``end``."""
    index_one_by_one(stats, leader, first, end)


@inline
def index_one_by_one(stats: Statistics, leader: int, first: int, end: int) -> None:
    """``index_rivals`` by a plain loop, in which ``index_of`` gives Iₐ = N₁·d(m₁, x) + Nₐ·d(mₐ, x)."""
    for arm in range(first, end):
        if arm != leader:
            found = index_of(stats, leader, stats.counts[leader], arm, stats.counts[arm], stats.epsilon)
            stats.indexes[arm], stats.anchor_terms[arm] = found.value, anchor_term(found)
            if not has_closed_pair(stats):
                stats.sums[arm].move = found.first_move


class Claim(NamedTuple):
    """A claim that one arm is better than another. The stopping rule tests every claim that the answer rests on.

    In a claim that compares one arm with a fixed level, ``better`` and ``worse`` are both that arm.
    """

    better: int
    worse: int
    value: float  # the claim's index


@by_question
def claim_count(stats: Statistics) -> int:
    """How many claims the answer rests on. For the best arm there is one for each rival: that the leader beats it."""
    return len(stats.counts) - 1


@by_question
def claim_at(stats: Statistics, number: int) -> Claim:
    """The claim with this number, from 0 to one less than ``claim_count``."""
    leader = stats.ranking[0].leader
    rival = number + (number >= leader)
    return Claim(leader, rival, stats.indexes[rival])


@by_question
def weakest_claim(stats: Statistics) -> Claim:
    """The claim whose index is the GLLR."""
    ranking = stats.ranking[0]
    return Claim(unsigned(ranking.leader), unsigned(ranking.challenger), ranking.gllr)


@inline
def update_least_pulled(stats: Statistics) -> None:
    """Bring ``ranking.least_pulled``, ``fewest_pulls`` and ``ready`` up to date.

    Counts only grow. So after a pull of the least-pulled arm, only later arms can still have its former count.
    """
    ranking = stats.ranking[0]
    if ranking.changed == ranking.least_pulled:
        for arm in range(ranking.least_pulled, len(stats.counts)):
            if stats.counts[arm] == ranking.fewest_pulls:
                ranking.least_pulled = arm
                return
    elif ranking.changed != EVERY_ARM:
        return
    _, _, ranking.least_pulled, ranking.fewest_pulls = scan(stats)
    ranking.ready = ranking.fewest_pulls > 0


@inline
def scan(stats: Statistics) -> tuple[Arm, Side, Arm, Real]:
    """Find the leader and its ``Side``, and the least-pulled arm and its count. A tie goes to the lowest arm.

    The compiler drops the work for any result that a caller does not use.
    """
    leading = side_at(stats, 0)
    leader, best, least, fewest = 0, score_of(stats, leading.pulls, leading.mean), 0, leading.pulls
    for arm in range(1, len(stats.counts)):
        side = side_at(stats, arm)
        score = score_of(stats, side.pulls, side.mean)
        leader, leading, best = where(score > best, arm, leader), either(score > best, side, leading), max(best, score)
        least, fewest = where(side.pulls < fewest, arm, least), min(fewest, side.pulls)
    return leader, leading, least, fewest


@inline
def score_of(stats: Statistics, count: Real, mean: Real) -> Real:
    """The value by which arms are ordered, largest first. An arm with no pull comes last."""
    return where(count > 0, stats.sign * mean, -math.inf)


@inline
def _score(stats: Statistics, arm: int) -> Real:
    return score_of(stats, get(stats.counts, arm), get(stats.means, arm))


@inline
def is_ahead(stats: Statistics, arm: int, other: int) -> bool:
    """Whether an arm comes before another: by its mean, with unpulled arms last, and then by its number."""
    own, others = _score(stats, arm), _score(stats, other)
    return (own > others) | ((own == others) & (arm < other))


@inline
def challenger_key(index: float, count: float) -> float:
    """The value by which rivals are ordered: the index, plus a tiny multiple of the count.

    Among rivals whose indexes are 0 the least-pulled one then comes first, so that none of them is passed over for
    ever.
    """
    return index + 1e-300 * count


def tied_with(scores: Any, score: float) -> Any:
    """Which of ``scores`` differ from ``score`` by rounding alone."""
    return np.abs(scores - score) <= 4 * np.spacing(abs(score))
