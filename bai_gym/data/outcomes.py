"""Columns that only restate the reward, as "converted" restates "revenue above 0". They are no blocks or units."""

import numpy as np

from bai_gym.support.arrays import Floats, Integers

_ROWS_A_RANGE = 10  # with fewer rows, a column may sort with the rewards by chance


def is_determined(values: Floats | Integers, rewards: Floats) -> bool:
    """Whether each row's value follows from the range that its reward lies in.

    Segments whose rewards lie far apart also have ranges of their own. So two ranges must meet with no more of a gap
    than there is within them, unless one of them is a single reward.
    """
    order = np.argsort(rewards)
    steps, ordered = np.diff(rewards[order]), values[order]
    edges = np.flatnonzero(ordered[1:] != ordered[:-1])
    if not 0 < len(edges) < len(rewards) // _ROWS_A_RANGE or not steps[edges].all():
        return False
    gaps, steps[edges] = steps[edges], 0
    widest = np.maximum.reduceat(np.append(steps, 0), np.append(0, edges + 1))
    below, above = widest[:-1], widest[1:]
    return bool(((np.minimum(below, above) == 0) | (gaps <= 2 * np.maximum(below, above))).all())
