"""The index of a pair of arms, whichever way is better."""

from typing import Any

from bai_gym.families import base
from bai_gym.families.base import Pair
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import inline
from bai_gym.kernels.vectors import where


@inline
def gap_between(stats: Statistics, leader_mean: Any, rival_mean: Any, slack: float) -> Any:
    """How far two means must move in all for the rival to be better by ``slack``."""
    gap = stats.sign * (leader_mean - rival_mean) + slack
    return where(gap > 0, gap, 0.0)


@inline
def leader_first(stats: Statistics, found: Pair, gap: Any) -> Pair:
    """When the smallest mean is the best, the leader is a pair's second arm; make it the first."""
    if stats.sign > 0:
        return found
    return Pair(found.value, found.second_cost, found.first_cost, gap - found.first_move, found.bend)


@inline
def index_of(stats: Statistics, leader: int, leader_count: float, rival: int, rival_count: float, slack: float) -> Pair:
    """The rival's index at these counts. The leader is the pair's first arm, whichever way its mean moves."""
    gap = gap_between(stats, stats.means[leader], stats.means[rival], slack)
    high, high_count, low, low_count = leader, leader_count, rival, rival_count
    if stats.sign < 0:
        high, high_count, low, low_count = low, low_count, high, high_count
    return leader_first(stats, base.pair(stats, high, high_count, low, low_count, gap), gap)


@inline
def anchor_term(found: Pair) -> float:
    """The leader's divergence over the rival's."""
    return found.first_cost / found.second_cost


@inline
def leader_share(found: Pair, leader_count: float, rival_count: float) -> float:
    """The part of the index that is the leader's."""
    own = leader_count * found.first_cost
    return own / (own + rival_count * found.second_cost)
