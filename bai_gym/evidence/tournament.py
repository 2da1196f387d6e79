"""The least index and the sum of the anchor's terms over very many arms, redone in time ln K after a pull.

Each row of ``stats.work`` is a tree, stored level after level from the arms upwards. A node has WIDTH children, and
each level is padded to a multiple of WIDTH. A node depends on its children alone, never on the order of updates.
"""

import math

from bai_gym.evidence.ranking import challenger_key
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import inline, unsigned
from bai_gym.kernels.vectors import WIDTH, first_true, least_of, run_from, sum_of

KEYS, IMPROVED_KEYS, TERMS, _LOGGED_COUNTS, _LOGS = range(5)


@inline
def _size(n_arms: int, level: int) -> int:
    return (((n_arms - 1) >> (3 * level + 3)) + 1) * WIDTH  # WIDTH is 2³


def shape_for(n_arms: int) -> tuple[int, int]:
    """The shape of ``stats.work``."""
    return _LOGS + 1, sum(_size(n_arms, level) for level in range(8))


@inline
def replay(stats: Statistics, first: int, end: int) -> float:
    """Enter the indexes of a range of arms, and redo the nodes above them. Returns the sum of all terms."""
    work, n_arms = stats.work, len(stats.counts)
    keys, improved, terms = work[KEYS], work[IMPROVED_KEYS], work[TERMS]
    for position in range(first, end):
        arm = unsigned(position)
        index, count = stats.indexes[arm], stats.counts[arm]
        if work[_LOGGED_COUNTS, arm] != count:
            work[_LOGGED_COUNTS, arm], work[_LOGS, arm] = count, math.log(count)
        keys[arm], improved[arm], terms[arm] = challenger_key(index, count), index + work[_LOGS, arm], stats.terms[arm]
    start = level = 0
    while _size(n_arms, level) > WIDTH:
        above, first, end = start + _size(n_arms, level), first >> 3, (end + WIDTH - 1) >> 3
        for node in range(first, end):
            parent, children = unsigned(above + node), start + WIDTH * node
            keys[parent], improved[parent] = least_of(run_from(keys, children)), least_of(run_from(improved, children))
            terms[parent] = sum_of(run_from(terms, children))
        start, level = above, level + 1
    return sum_of(run_from(terms, start))


@inline
def winner(stats: Statistics, row: int) -> int:
    """The arm with the least key in one of the trees; the first of equals."""
    keys, n_arms = stats.work[row], len(stats.counts)
    start = level = node = 0
    while _size(n_arms, level) > WIDTH:
        start, level = start + _size(n_arms, level), level + 1
    least = least_of(run_from(keys, start))
    for below in range(level - 1, -2, -1):
        node = WIDTH * node + first_true(run_from(keys, start + WIDTH * node) == least)
        start -= _size(n_arms, below) if below >= 0 else 0
    return node
