"""A tournament tree for very many arms. After a pull it finds the least index, and the anchor, in time ln K.

Each row of ``stats.work`` is a tree, stored level by level from the arms upwards. A node has WIDTH children, and each
level is padded to a multiple of WIDTH. A node's value depends on its children alone, never on the order of updates. The
statistics must be contiguous, as those of a batch with one lane are.
"""

import math

from bai_gym.evidence.ranking import challenger_key, score_of
from bai_gym.families.index import Side, anchor_term, closed_index
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import inline, unsigned
from bai_gym.kernels.vectors import WIDTH, any_of, first_true, least_of, put, repeated, sum_of, vector_at, where

KEYS, IMPROVED_KEYS, TERMS, _LOGGED_COUNTS, _LOGS = range(5)


@inline
def _size(n_arms: int, level: int) -> int:
    """The number of nodes in one level of a tree, with its padding."""
    return (((n_arms - 1) >> (3 * level + 3)) + 1) * WIDTH  # WIDTH is 2³


def shape_for(n_arms: int) -> tuple[int, int]:
    """The shape of ``stats.work``."""
    return _LOGS + 1, sum(_size(n_arms, level) for level in range(8))


@inline
def _start_of(run: int, n_arms: int) -> int:
    """The first arm of a run, which is WIDTH consecutive arms. The last run overlaps the one before it."""
    return unsigned(min(WIDTH * run, n_arms - WIDTH))


@inline
def leader_by_vectors(stats: Statistics) -> int:
    """Find the same leader as ``scan``, looking at WIDTH arms at a time."""
    n_arms, least, starts = len(stats.counts), repeated(math.inf), repeated(0.0)
    for run in range(_size(n_arms, 0) >> 3):
        start = _start_of(run, n_arms)
        loss = -score_of(stats, vector_at(stats.counts, start), vector_at(stats.means, start))
        least, starts = min(least, loss), where(loss < least, 1.0 * start, starts)
    starts = where(least == least_of(least), starts, math.inf)
    return int(least_of(starts)) + first_true(starts == least_of(starts))


@inline
def index_by_vectors(stats: Statistics, leader: int) -> None:
    """Recompute every arm's index and anchor term, WIDTH arms at a time. The index must have a closed formula."""
    counts, means, variances = stats.counts, stats.means, stats.variances
    leading = Side(repeated(counts[leader]), repeated(means[leader]), repeated(variances[leader]))
    for run in range(_size(len(counts), 0) >> 3):
        start = _start_of(run, len(counts))
        rivals = Side(vector_at(counts, start), vector_at(means, start), vector_at(variances, start))
        found = closed_index(stats, leading, rivals)
        put(stats.indexes, start, found.value)
        put(stats.anchor_terms, start, anchor_term(found))


@inline
def update_trees(stats: Statistics, first: int, end: int) -> float:
    """Copy the indexes of a range of arms into the trees, and update the nodes above.

    Returns the sum of the anchor terms.
    """
    work, n_arms = stats.work, len(stats.counts)
    keys, improved, terms = work[KEYS], work[IMPROVED_KEYS], work[TERMS]
    logged, logs = work[_LOGGED_COUNTS], work[_LOGS]
    for run in range(first >> 3, (end + WIDTH - 1) >> 3):
        start = _start_of(run, n_arms)
        index, count = vector_at(stats.indexes, start), vector_at(stats.counts, start)
        if any_of(vector_at(logged, start) != count):
            for arm in range(start, start + WIDTH):
                if logged[arm] != stats.counts[arm]:
                    logged[arm], logs[arm] = stats.counts[arm], math.log(stats.counts[arm])
        put(keys, start, challenger_key(index, count))
        put(improved, start, index + vector_at(logs, start))
        put(terms, start, vector_at(stats.anchor_terms, start))
    start = level = 0
    while _size(n_arms, level) > WIDTH:
        above, first, end = start + _size(n_arms, level), first >> 3, (end + WIDTH - 1) >> 3
        for node in range(first, end):
            parent, children = unsigned(above + node), start + WIDTH * node
            keys[parent] = least_of(vector_at(keys, children))
            improved[parent] = least_of(vector_at(improved, children))
            terms[parent] = sum_of(vector_at(terms, children))
        start, level = above, level + 1
    return sum_of(vector_at(terms, start))


@inline
def winner(stats: Statistics, row: int) -> int:
    """The arm with the least key in one of the trees. A tie goes to the lowest arm."""
    keys, n_arms = stats.work[row], len(stats.counts)
    start = level = node = 0
    while _size(n_arms, level) > WIDTH:
        start, level = start + _size(n_arms, level), level + 1
    least = least_of(vector_at(keys, start))
    for below in range(level - 1, -2, -1):
        node = WIDTH * node + first_true(vector_at(keys, start + WIDTH * node) == least)
        start -= _size(n_arms, below) if below >= 0 else 0
    return node


@inline
def rank(stats: Statistics, first: int, end: int) -> None:
    """Find the anchor, the challenger and the GLLR, once the indexes of a range of arms have changed."""
    ranking = stats.ranking[0]
    ranking.anchor = update_trees(stats, first, end) - 1
    ranking.challenger = winner(stats, KEYS)
    ranking.gllr = stats.indexes[ranking.challenger]


@inline
def improved_challenger(stats: Statistics) -> int:
    """The rival with the smallest index + ln Nₐ."""
    return winner(stats, IMPROVED_KEYS)
