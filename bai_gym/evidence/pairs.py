"""The index of a pair of arms, whichever way is better."""

from typing import Any

from bai_gym.families import base
from bai_gym.families.base import Pair, Side
from bai_gym.families.statistics import Statistics, number_at
from bai_gym.kernels.jit import by_arm, by_question, implements, inline
from bai_gym.kernels.vectors import Vector, get, repeated, where
from bai_gym.support.arrays import Floats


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
def index_of(stats: Statistics, leader: Any, leader_count: Any, rival: Any, rival_count: Any, slack: Any) -> Pair:
    """The rival's index at these counts. The leader is the pair's first arm, whichever way its mean moves.

    As in ``base.pair``, the arms and counts may be vectors.
    """
    gap = gap_between(stats, number_at(stats.means, leader), number_at(stats.means, rival), slack)
    high, high_count, low, low_count = leader, leader_count, rival, rival_count
    if stats.sign < 0:
        high, high_count, low, low_count = low, low_count, high, high_count
    return leader_first(stats, base.pair(stats, high, high_count, low, low_count, gap), gap)


@inline
def closed_index(stats: Statistics, leading: Side, rival: Side) -> Pair:
    """The rival's index in each lane of a vector, for a family whose index has a closed form."""
    gap = gap_between(stats, leading.mean, rival.mean, stats.epsilon)
    high, low = (leading, rival) if stats.sign > 0 else (rival, leading)
    return leader_first(stats, base.closed_pair(stats, high, low, gap), gap)


@by_arm
def entry_of(array: Floats, arm: Any) -> Any:
    """An arm's entry of an array. In a batch, each lane may ask for an arm of its own."""
    return get(array, arm)


@implements(entry_of, Vector)
def _entry_in_each_lane(array: Floats, arm: Any) -> Any:
    entry = get(array, 0)
    for other in range(1, len(array)):
        entry = where(arm == other, get(array, other), entry)
    return entry


@inline
def either(condition: Any, yes: Side, no: Side) -> Side:
    """The first arm's side where the condition holds, and else the second's; in a batch, lane by lane."""
    size, mean = where(condition, yes.size, no.size), where(condition, yes.mean, no.mean)
    return Side(size, mean, where(condition, yes.variance, no.variance))


@inline
def side_at(stats: Statistics, arm: Any) -> Side:
    """An arm's count, mean and variance. In a batch, ``arm`` is one for all lanes, or a vector with one for each."""
    return Side(entry_of(stats.counts, arm), entry_of(stats.means, arm), entry_of(stats.variances, arm))


@by_question
def rival_index(stats: Statistics, leader: int, leader_count: float, rival: int, rival_count: float) -> Pair:
    """The index of the cheapest right claim about a rival, where one leader is in every claim."""
    return index_of(stats, leader, leader_count, rival, rival_count, stats.epsilon)


@by_arm
def index_at_ratio(stats: Statistics, leader: Any, leading: Side, rival: int, ratio: Any) -> Pair:
    """The index when the leader, whose side is ``leading``, has the weight 1 and the rival ``ratio``."""
    return rival_index(stats, leader, 1.0, rival, ratio)


@implements(index_at_ratio, Vector)
def _index_in_each_lane(stats: Statistics, leader: Any, leading: Side, rival: int, ratio: Any) -> Pair:
    first = Side(repeated(1.0), leading.mean, leading.variance)
    return closed_index(stats, first, Side(ratio, get(stats.means, rival), get(stats.variances, rival)))


@inline
def anchor_term(found: Pair) -> float:
    """The leader's divergence over the rival's."""
    return found.first_cost / found.second_cost


@inline
def leader_share(found: Pair, leader_count: float, rival_count: float) -> float:
    """The part of the index that is the leader's."""
    own = leader_count * found.first_cost
    return own / (own + rival_count * found.second_cost)
