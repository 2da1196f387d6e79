"""Columns that only restate the reward, as "converted" restates "revenue above 0". They are no blocks or units."""

import numpy as np

from bai_gym.support.arrays import Floats, Integers

_ROWS_A_RANGE = 10  # with fewer rows, a column may sort with the rewards by chance
_FEWEST_ROWS = 3


def is_determined(values: Floats | Integers, rewards: Floats) -> bool:
    """Whether each row's value follows from the range that its reward lies in.

    A value may have two ranges, each of several rows. Segments whose rewards lie far apart also have ranges of their
    own. So two ranges must meet with little more of a gap than there is within them, unless one is a single reward.
    """
    order = np.argsort(rewards)
    steps, ordered = np.diff(rewards[order]), values[order]
    edges = np.flatnonzero(ordered[1:] != ordered[:-1])
    starts = np.append(0, edges + 1)
    if not 0 < len(edges) < min(len(rewards) // _ROWS_A_RANGE, 2 * len(np.unique(values))):
        return False
    if not steps[edges].all() or np.diff(starts, append=len(rewards)).min() < _FEWEST_ROWS:
        return False
    gaps, steps[edges] = steps[edges], 0
    widest = np.maximum.reduceat(steps, starts)
    below, above = widest[:-1], widest[1:]
    return bool(((np.minimum(below, above) == 0) | (gaps <= 2 * np.maximum(below, above))).all())


def marks_one_reward(codes: Integers, rewards: Floats) -> bool:
    """Whether a column's commonest value fills many rows, and just those with one reward, as "no purchase" does."""
    marked = codes == np.bincount(codes).argmax()
    many = marked.sum() >= max(_ROWS_A_RANGE, len(codes) / 5)
    return bool(many and np.array_equal(marked, rewards == rewards[marked.argmax()]))
