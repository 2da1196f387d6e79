"""Following weights: the arm that lags most, and the optimal weights from one pull to the next.

Both take one episode, or a batch with an episode in each lane.
"""

import math
from typing import Any

from bai_gym.evidence.pairs import entry_of, side_at
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import inline
from bai_gym.kernels.vectors import any_of, get, put, where
from bai_gym.support.arrays import Floats
from bai_gym.theory.weights import NEWTON_STEPS, newton_step


@inline
def furthest_below(counts: Floats, shares: Floats, total: Any) -> tuple[Any, Any]:
    """The arm furthest below its share of the total, and by how many pulls it leads the next."""
    scale = 0.0
    for arm in range(len(counts)):
        scale += get(shares, arm)
    scale = total / scale
    chosen, most, next_most = 0, -math.inf, -math.inf
    for arm in range(len(counts)):
        lag = get(shares, arm) * scale - get(counts, arm)
        ahead = lag > most
        runner_up = where(ahead, most, lag)
        next_most = where(runner_up > next_most, runner_up, next_most)
        chosen, most = where(ahead, arm, chosen), where(ahead, lag, most)
    return chosen, most - next_most


@inline
def refresh_ratios(
    stats: Statistics, leader: Any, gllr: Any, total: Any, ratios: Floats, work: Floats, rough: bool
) -> Any:
    """Take Newton's steps from the last ratios, while the leader is the same. Says whether they found the weights.

    ``rough`` stops once the arm that lags is plain.
    """
    leading, going, found = side_at(stats, leader), gllr > 0, False
    anew = going & (entry_of(ratios, leader) != 1)
    if any_of(anew):
        for arm in range(len(ratios)):
            guess = min(1.0, get(stats.counts, arm) / leading.size * gllr / get(stats.indexes, arm))
            put(ratios, arm, where(anew, where(leader == arm, 1.0, guess), get(ratios, arm)))
    for _ in range(NEWTON_STEPS):
        change = newton_step(stats, leader, leading, ratios, work, going)
        close = change < 1e-4  # convergence is quadratic: what is left is near change²
        if rough:
            close |= (change < 0.05) & (furthest_below(stats.counts, ratios, total)[1] > total * change * change)
        found |= going & close
        going = where(close, False, going & (change < math.inf))
        if not any_of(going):
            break
    return found
