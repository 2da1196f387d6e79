"""Following weights: the arm that lags most, and the optimal weights from one pull to the next."""

import math

from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import inline
from bai_gym.kernels.vectors import where
from bai_gym.support.arrays import Floats
from bai_gym.theory.weights import NEWTON_STEPS, newton_step, solve_by_brackets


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


@inline
def refresh_ratios(stats: Statistics, ratios: Floats, work: Floats, rough: bool) -> None:
    """Solve from the last ratios, while the leader is the same. ``rough`` stops once the arm that lags is plain."""
    ranking = stats.ranking[0]
    leader = ranking.leader
    if ratios[leader] != 1:
        for arm in range(len(ratios)):
            ratios[arm] = min(1.0, stats.counts[arm] / stats.counts[leader] * ranking.gllr / stats.indexes[arm])
        ratios[leader] = 1.0
    for _ in range(NEWTON_STEPS):
        change = newton_step(stats, leader, ratios, work)
        if change == math.inf:
            break
        if change < 1e-4:  # convergence is quadratic: what is left is near change²
            return
        if rough and change < 0.05:
            lead = furthest_below(stats.counts, ratios, ranking.total)[1]
            if lead > ranking.total * change * change:
                return
    solve_by_brackets(stats, leader, ratios, 0.0)
