"""What the tracking rules share."""

import math

from bai_gym.kernels.jit import inline
from bai_gym.kernels.vectors import where
from bai_gym.support.arrays import Floats


@inline
def furthest_below(counts: Floats, shares: Floats, total: float) -> tuple[int, float]:
    """The arm furthest below its share of the total, and by how many pulls it leads the next."""
    scale = 0.0
    for arm in range(len(counts)):
        scale += shares[arm]
    scale = total / scale
    chosen, most, next_most = 0, -math.inf, -math.inf
    for arm in range(len(counts)):
        lag = shares[arm] * scale - counts[arm]
        ahead = lag > most
        runner_up = where(ahead, most, lag)
        next_most = where(runner_up > next_most, runner_up, next_most)
        chosen, most = where(ahead, arm, chosen), where(ahead, lag, most)
    return chosen, most - next_most
