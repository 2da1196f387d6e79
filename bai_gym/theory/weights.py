"""Optimal weights: every index equal and the anchor at 0.

The unknowns are ``ratios``, each rival's weight over the leader's. ``newton_step`` is fast from a near start;
``solve_by_brackets`` is slow and needs neither a start nor smoothness.
"""

import math
from typing import Any

from bai_gym.evidence.pairs import anchor_term, index_at_ratio, index_of, leader_share, side_at
from bai_gym.families.base import Side
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import inline, routine
from bai_gym.kernels.vectors import any_of, get, put, where
from bai_gym.support.arrays import Floats

_SMALLEST, _LARGEST = 1e-30, 1e12
WORK_ROWS = 2
NEWTON_STEPS = 20


@inline
def newton_step(stats: Statistics, leader: Any, leading: Side, ratios: Floats, work: Floats, going: Any) -> Any:
    """Improve all ratios at once. Returns the largest relative change, or infinity where the step is undefined.

    For Gaussian arms 1/index is linear in 1/ratio, and (anchor + 1)^(−½) nearly so; the step is taken in those terms.
    In a batch, only the lanes that are ``going`` change.
    """
    indexes, gains = work[0], work[1]
    terms = weight = weighted = 0.0
    for arm in range(len(ratios)):
        rival = leader != arm
        if any_of(rival):
            ratio = get(ratios, arm)
            found = index_at_ratio(stats, leader, leading, arm, ratio)
            term = anchor_term(found)
            gain = 1 + term / ratio  # the change in ln ratio for a change in ln index
            response = found.bend * (gain * (gain * gain)) * ratio  # the index times the term's change for the same
            put(indexes, arm, found.value)
            put(gains, arm, gain)
            terms += where(rival, term, 0.0)
            weight += where(rival, response / found.value, 0.0)
            weighted += where(rival, response, 0.0)
    inverse_index = (2 * terms * (math.sqrt(terms) - 1) + weight) / weighted
    defined, change = (abs(inverse_index) > 0) & (abs(inverse_index) < math.inf), 0.0
    for arm in range(len(ratios)):
        shrink = (inverse_index * get(indexes, arm) - 1) * get(gains, arm)
        shrink = where(going & defined & (leader != arm), shrink, 0.0)
        change = max(change, abs(shrink))
        put(ratios, arm, get(ratios, arm) / (1 + min(max(shrink, -0.6), 4.0)))
    return where(defined, change, math.inf)


@inline
def _ratio_for(stats: Statistics, leader: int, arm: int, index: float, ratio: float) -> tuple[float, float]:
    """The ratio at which an arm has this index, from a guess, and its anchor term there."""
    least, most = _SMALLEST, _LARGEST
    for _ in range(100):
        if not least < ratio < most:
            ratio = math.sqrt(least * most)
        found = index_of(stats, leader, 1.0, arm, ratio, stats.epsilon)
        if abs(found.value - index) <= 1e-13 * index or most - least <= 1e-12 * most:
            break
        least, most = (ratio, most) if found.value < index else (least, ratio)
        ratio /= 1 + (found.value / index - 1) / (1 - leader_share(found, 1.0, ratio))
    # An arm that reaches the index with no weight at all does not bind, and has no say in the anchor.
    return ratio, anchor_term(found) if ratio > 2 * _SMALLEST else 0.0


@routine
def solve_by_brackets(stats: Statistics, leader: int, ratios: Floats, rest: float) -> None:
    """Bisect on the common index. With ``rest`` > 0 the ratios add up to it, in place of the anchor's condition."""
    least, most = 0.0, math.inf
    for arm in range(len(ratios)):
        if arm != leader:
            most = min(most, index_of(stats, leader, 1.0, arm, _LARGEST, stats.epsilon).value)
    for _ in range(200):
        last = most - least <= 1e-12 * most
        index = least if last else 0.5 * (least + most)  # at a kink, only the lower side is the optimum
        terms = total = 0.0
        for arm in range(len(ratios)):
            if arm != leader:
                ratios[arm], term = _ratio_for(stats, leader, arm, index, ratios[arm])
                terms += term
                total += ratios[arm]
        least, most = (least, index) if (total > rest if rest > 0 else terms > 1) else (index, most)
        if last:
            break
    for arm in range(len(ratios)):
        ratios[arm] *= rest / total if rest > 0 else 1.0
    ratios[leader] = 1.0


def solve_by_newton(stats: Statistics, leader: int, ratios: Floats, work: Floats, steps: int) -> tuple[bool, float]:
    """Whether so many steps reached full precision, and then the smallest index when the leader's weight is 1."""
    change = smallest = math.inf
    for _ in range(steps):
        change = newton_step(stats, leader, side_at(stats, leader), ratios, work, True)
        if not 1e-9 < change < math.inf:
            break
    for arm in range(len(ratios)):
        if arm != leader:
            smallest = min(smallest, index_of(stats, leader, 1.0, arm, ratios[arm], stats.epsilon).value)
    return change <= 1e-9, smallest
