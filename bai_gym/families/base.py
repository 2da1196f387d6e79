"""The kernels that each family supplies."""

from typing import Any, NamedTuple

import numpy as np

from bai_gym.families.statistics import Statistics, number_at
from bai_gym.kernels.jit import by_family, inline, routine
from bai_gym.kernels.vectors import where
from bai_gym.support.arrays import Floats


class Side(NamedTuple):
    """One arm of a pair."""

    size: Any
    mean: Any
    variance: Any


class Pair(NamedTuple):
    """The cheapest way to close the gap between two arms: the first mean moves down, the second up.

    The costs are the two divergences up to a common factor, which keeps their ratio defined at a tie.
    """

    value: float  # the index
    first_cost: float
    second_cost: float
    first_move: float
    bend: float  # −n² times the index's second derivative in n, for either count n


@inline
def _undefined(stats: Statistics, arm: int) -> float:
    if stats.counts[arm] >= 0:  # always; but code that never returns has no type, and its callers do not compile
        raise ValueError("this needs a one-parameter family")
    return np.nan


@by_family
def absorb(stats: Statistics, arm: int, reward: float, times: float) -> None:
    """Add a reward, seen ``times`` times, to an arm's statistics."""
    add_to_mean(stats, arm, reward, times)


@by_family
def divergence(stats: Statistics, arm: int, shift: float) -> float:
    """The divergence from an arm's sample to the nearest model whose mean is the sample mean plus ``shift``."""
    raise NotImplementedError


@by_family
def divergence_between(stats: Statistics, arm: int, mean: float, shift: float) -> float:
    """The divergence from ``mean`` to ``mean + shift``, in a one-parameter family."""
    return _undefined(stats, arm)


@by_family
def pair(stats: Statistics, high: Any, high_count: Any, low: Any, low_count: Any, gap: Any) -> Pair:
    """Minimise the count-weighted divergences of two arms over moves that add up to ``gap`` ≥ 0.

    A solver is one long chain of divisions, so eight take little longer than one. If the family has ``pairs_in_lanes``,
    the arguments may be vectors, with places (see ``number_at``) for arms. A lane gets the bits that it would alone.
    """
    raise NotImplementedError


@by_family
def needs_solver(stats: Statistics) -> bool:
    """Whether ``reach``, and ``pair`` at some ε, have no closed form."""
    return True


@by_family
def has_closed_pair(stats: Statistics) -> bool:
    """Whether ``closed_pair`` serves at the problem's ε."""
    return not needs_solver(stats)


@by_family
def closed_pair(stats: Statistics, high: Side, low: Side, gap: Any) -> Pair:
    """The cheapest moves that close a gap, by a formula with no branch. It needs ``has_closed_pair`` to hold."""
    return Pair(gap, gap, gap, gap, gap)


@by_family
def evidence(stats: Statistics, arm: int, shift: float) -> float:
    """The log of an arm's mixture martingale at the sample mean plus ``shift``. It grows with the size of the shift."""
    raise NotImplementedError


@by_family
def pair_evidence(stats: Statistics, high: int, low: int, gap: float, index: float, level: float) -> float:
    """The least summed evidence over moves that add up to ``gap``; at least, a value on the same side of ``level``."""
    raise NotImplementedError


@by_family
def threshold_factor(stats: Statistics, leader: int, rival: int) -> float:
    """The factor by which a plain threshold is raised for this pair."""
    return 1.0


@by_family
def reach(stats: Statistics, arm: Any, level: float, direction: Any) -> Any:
    """How far the mean can move in a direction (±1) before count × divergence reaches ``level``; also for vectors."""
    return direction * _undefined(stats, 0)


@by_family
def posterior_draw(stats: Statistics, arm: int, bits: np.uint64) -> float:
    """A draw of the arm's mean from its posterior under a flat prior."""
    return _undefined(stats, arm)


@by_family
def reward_variance(stats: Statistics, arm: int) -> float:
    """The variance of one of an arm's rewards: known, measured, or implied by the sample mean."""
    return stats.variances[arm]


@by_family
def load_extra(stats: Statistics, arm: int, extra: Floats) -> bool:
    """Copy an arm's row of the family's own observation key into the statistics, and say whether it differed."""
    return False


@inline
def add_to_mean(stats: Statistics, arm: int, reward: float, times: float) -> None:
    """Update the count and the mean. Whole rewards sum exactly, so equal means tie exactly."""
    sums = stats.sums[arm]
    origin, count = sums.origin, stats.counts[arm] + times
    total = sums.sum + times * (reward - origin)
    stats.counts[arm], sums.sum, stats.means[arm] = count, total, origin + total / count


@inline
def side_of(stats: Statistics, arm: Any, count: Any) -> Side:
    """An arm at a given count."""
    return Side(count, number_at(stats.means, arm), number_at(stats.variances, arm))


@inline
def tie(high_count: Any, low_count: Any) -> Pair:
    """The limit of ``pair`` as the gap closes."""
    return Pair(0.0, low_count * low_count, high_count * high_count, 0.0, 0.0)


@inline
def pair_where(condition: Any, yes: Pair, no: Pair) -> Pair:
    """The first pair where the condition holds, and else the second; for vectors, lane by lane."""
    return Pair(
        where(condition, yes.value, no.value),
        where(condition, yes.first_cost, no.first_cost),
        where(condition, yes.second_cost, no.second_cost),
        where(condition, yes.first_move, no.first_move),
        where(condition, yes.bend, no.bend),
    )


@routine
def certify(stats: Statistics, high: int, low: int, gap: float, start: float, level: float) -> float:
    """Find on which side of ``level`` two arms' least summed evidence lies. ``start`` is the first's likely move.

    Over the moves from t to t + step the sum is at least the first arm's evidence at t plus the second's at t + step.
    Walking such steps across the gap proves that the sum stays above ``level``. If the walk stalls, it does not count.
    """
    likely = evidence(stats, high, -start) + evidence(stats, low, gap - start)
    if not likely > level:
        return likely
    move, step = 0.0, gap / 8
    first = evidence(stats, high, -0.0)
    while move < gap:
        ahead = min(move + step, gap)
        if first + evidence(stats, low, gap - ahead) > level:
            move, step = ahead, step * 1.5
            first = evidence(stats, high, -move)
        elif step > 1e-6 * gap:
            step *= 0.5
        else:
            return level
    return likely
