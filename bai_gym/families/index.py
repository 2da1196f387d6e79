"""The index of a pair of arms: the evidence that one has a better mean than the other.

Section 3 of the paper ("Notation") defines the empirical index of a rival a against the leader, the arm with the best
sample mean. The paper calls the leader î. With 1 for the leader, the index is

    Iₐ = N₁·d(m₁, x) + Nₐ·d(mₐ, x),  where x = (N₁m₁ + Nₐmₐ)/(N₁ + Nₐ).

N is an arm's count, m its sample mean, and d the family's Kullback-Leibler divergence. This x is the common mean that
makes the sum least. With a tolerance ε, which the paper does not have, the two means end ε apart instead.

``index_of`` calls ``pair``, which calls ``closed_pair``. The bodies here are those for Gaussian arms, the default. Each
other family replaces them in its own file, with ``@implements``.
"""

from typing import NamedTuple

from bai_gym.families.statistics import Statistics, number_at
from bai_gym.kernels.jit import by_arm, by_family, implements, inline
from bai_gym.kernels.vectors import Arm, Flag, Real, Vector, get, where
from bai_gym.support.arrays import Floats


class Side(NamedTuple):
    """The count, sample mean and variance of one arm of a pair."""

    pulls: Real
    mean: Real
    variance: Real


class Pair(NamedTuple):
    """A pair's index, and the parts that it is made of.

    The two costs are d(m₁, x) and d(mₐ, x) times a common factor, which keeps their ratio defined when the means tie.
    """

    value: Real  # the index
    first_cost: Real
    second_cost: Real
    first_move: Real  # |m₁ − x|, the distance that the first arm's mean moves
    curvature: Real  # −n²·∂²I/∂n², which is the same for either arm's count n


@inline
def index_of(stats: Statistics, leader: Arm, leader_count: Real, rival: Arm, rival_count: Real, slack: Real) -> Pair:
    """The index Iₐ of a rival against the leader, at these counts. ``slack`` is the tolerance ε.

    The leader is the first arm of the result, also when the smallest mean is the best.
    """
    gap = gap_between(stats, number_at(stats.means, leader), number_at(stats.means, rival), slack)
    high, high_count, low, low_count = leader, leader_count, rival, rival_count
    if stats.sign < 0:
        high, high_count, low, low_count = low, low_count, high, high_count
    return _leader_first(stats, pair(stats, high, high_count, low, low_count, gap), gap)


@inline
def gap_between(stats: Statistics, leader_mean: Real, rival_mean: Real, slack: Real) -> Real:
    """The gap m₁ − mₐ + ε, or 0 if that is negative. The sign of m₁ − mₐ is reversed under ``minimize``."""
    gap = stats.sign * (leader_mean - rival_mean) + slack
    return where(gap > 0, gap, 0.0)


@by_family
def pair(stats: Statistics, high: Arm, high_count: Real, low: Arm, low_count: Real, gap: Real) -> Pair:
    """The least N·d + N·d of two arms, if the mean of ``high`` moves down and that of ``low`` up, by ``gap`` in all.

    If the family has ``pairs_in_lanes``, the arguments may be vectors, with places (see ``number_at``) for the arms.
    Solving eight pairs at once takes little longer than solving one, and gives each the same result to the last bit.
    """
    return closed_pair(stats, side_of(stats, high, high_count), side_of(stats, low, low_count), gap)


@by_family
def closed_pair(stats: Statistics, high: Side, low: Side, gap: Real) -> Pair:
    """``pair`` by a closed formula. The result is valid only where ``base.has_closed_pair`` holds.

    For Gaussian arms d(m, x) = (m − x)²/(2σ²), so the index N₁·d(m₁, x) + Nₐ·d(mₐ, x) of Section 3 is

        Iₐ = gap² / (2(σ₁²/N₁ + σₐ²/Nₐ)) = ½·gap² · N₁Nₐ/(σ₁²Nₐ + σₐ²N₁).

    Each mean moves in proportion to its σ²/N, so the ratio of the costs is d(m₁, x)/d(mₐ, x) = σ₁²Nₐ²/(σₐ²N₁²).
    """
    high_weight, low_weight = high.variance * low.pulls, low.variance * high.pulls  # σ₁²Nₐ and σₐ²N₁
    scale = 1 / (high_weight + low_weight)
    index = (0.5 * gap * gap) * (high.pulls * low.pulls * scale)
    share = high_weight * scale  # the share of the gap by which the higher mean moves
    return Pair(index, high_weight * low.pulls, low_weight * high.pulls, gap * share, 2 * index * share * (1 - share))


@inline
def anchor_term(found: Pair) -> Real:
    """A rival's term d(m₁, x)/d(mₐ, x) in the anchor function, which the paper defines at the end of Section 2."""
    return found.first_cost / found.second_cost


@inline
def _leader_first(stats: Statistics, found: Pair, gap: Real) -> Pair:
    """Make the leader the pair's first arm. ``pair`` gives it second when the smallest mean is the best."""
    if stats.sign > 0:
        return found
    return Pair(found.value, found.second_cost, found.first_cost, gap - found.first_move, found.curvature)


@inline
def leader_share(found: Pair, leader_count: float, rival_count: float) -> float:
    """The leader's share of the index: N₁·d(m₁, x)/Iₐ."""
    own = leader_count * found.first_cost
    return own / (own + rival_count * found.second_cost)


@inline
def closed_index(stats: Statistics, leading: Side, rival: Side) -> Pair:
    """Like ``index_of``, but from two ``Side`` values, for a family whose index has a closed formula."""
    gap = gap_between(stats, leading.mean, rival.mean, stats.epsilon)
    high, low = (leading, rival) if stats.sign > 0 else (rival, leading)
    return _leader_first(stats, closed_pair(stats, high, low, gap), gap)


@by_arm
def entry_of(array: Floats, arm: Arm) -> Real:
    """An arm's entry in an array. In a batch, the arm may differ from lane to lane."""
    return get(array, arm)


@implements(entry_of, Vector)
def _entry_in_each_lane(array: Floats, arm: Arm) -> Real:
    entry = get(array, 0)
    for other in range(1, len(array)):
        entry = where(arm == other, get(array, other), entry)
    return entry


@inline
def side_at(stats: Statistics, arm: Arm) -> Side:
    """An arm's count, mean and variance. In a batch, the arm may differ from lane to lane."""
    return Side(entry_of(stats.counts, arm), entry_of(stats.means, arm), entry_of(stats.variances, arm))


@inline
def either(condition: Flag, yes: Side, no: Side) -> Side:
    """``yes`` where the condition holds, and otherwise ``no``. In a batch the choice is made lane by lane."""
    pulls, mean = where(condition, yes.pulls, no.pulls), where(condition, yes.mean, no.mean)
    return Side(pulls, mean, where(condition, yes.variance, no.variance))


@inline
def side_of(stats: Statistics, arm: Arm, count: Real) -> Side:
    """An arm's mean and variance, with another count in place of its own."""
    return Side(count, number_at(stats.means, arm), number_at(stats.variances, arm))


@inline
def tie(high_count: Real, low_count: Real) -> Pair:
    """The limit of ``pair`` as the gap closes."""
    return Pair(0.0, low_count * low_count, high_count * high_count, 0.0, 0.0)


@inline
def pair_where(condition: Flag, yes: Pair, no: Pair) -> Pair:
    """``yes`` where the condition holds, and otherwise ``no``. For vectors the choice is made lane by lane."""
    return Pair(
        where(condition, yes.value, no.value),
        where(condition, yes.first_cost, no.first_cost),
        where(condition, yes.second_cost, no.second_cost),
        where(condition, yes.first_move, no.first_move),
        where(condition, yes.curvature, no.curvature),
    )
