"""Where to pull linear arms: weights w, their design A = Σwₐxₐxₐᵀ, and the weights that settle an answer soonest.

Against a leader, rival j has zⱼ = √2 yⱼ/gapⱼ, and needs fⱼ = zⱼᵀA⁻¹zⱼ pulls for an index of 1. So T* is the least over
w of the largest fⱼ. For any shares q of the rivals, let sₐ = Σⱼqⱼ(xₐᵀA⁻¹zⱼ)². Then (qᵀf)²/max s ≤ T* ≤ max f, and the
updates w ∝ w√s and q ∝ q√f bring the two ends together.
"""

import math
from dataclasses import dataclass

import numpy as np

from bai_gym.evidence.allocation import LowerBound
from bai_gym.evidence.least_squares import (
    TIE,
    add_outer,
    assign,
    combine,
    difference_of,
    dot,
    fill,
    first_largest,
    fit_of,
    invert,
    quadratic,
    set_gram,
    update_fit,
)
from bai_gym.families.statistics import EVERY_ARM, Statistics
from bai_gym.kernels.jit import bind, inline, routine
from bai_gym.support.arrays import Floats

EVEN_SHARE = 1e-11
"""This much weight is spread evenly over the arms, which adds a multiple of the identity and keeps A invertible."""
_NEGLIGIBLE = 1e-16
_GAP, _TRACKED_GAP, _ROUGH_GAP = 1e-8, 1e-3, 1e-2  # the relative gaps at which solving ends
_MOST_UPDATES, _MOST_TRACKED_UPDATES = 50_000, 2_000
_MOST_WORK, _MOST_TRACKED_WORK = 2e10, 1e9  # updates, times the arms, times the entries of A


@dataclass(frozen=True, eq=False)
class LinearBound(LowerBound):
    """The lower bound for linear arms. The weights achieve ``characteristic_time``, and others may do so too.

    Attributes:
        gap: A certificate: T* is at least 1 − ``gap`` times ``characteristic_time``. ``samples`` uses that lower end.
    """

    gap: float

    def samples(self, delta: float) -> float:
        return (1 - self.gap) * super().samples(delta)


@inline
def gap_of(stats: Statistics, epsilon: float) -> float:
    """By how much the first arm of the last ``difference_of`` is ahead, plus ε; 0 if it is further behind."""
    fit = fit_of(stats)
    return max(stats.sign * dot(fit.difference, fit.theta) + epsilon, 0.0)


@routine
def _invert_design(stats: Statistics, weights: Floats, total: float) -> Floats:
    """A⁻¹, for weights with this total, in the fit's first spare matrix."""
    fit = fit_of(stats)
    set_gram(fit.spare_matrix, stats.question.rows, weights, _NEGLIGIBLE * total, EVEN_SHARE * total)
    invert(fit.spare_matrix, fit.direction)
    return fit.spare_matrix


@routine
def hardest_rival(stats: Statistics, inverse: Floats, leader: int, epsilon: float) -> int:
    """The rival of any arm that has the smallest index, under the design with this inverse."""
    fit = fit_of(stats)
    fill(fit.spare, math.inf)
    for arm in range(len(stats.counts)):
        if difference_of(stats, leader, arm):
            gap = gap_of(stats, epsilon)
            fit.spare[arm] = gap * gap / quadratic(inverse, fit.difference, fit.direction)
    return first_largest(fit.spare, -1.0, TIE)


@routine
def nearest_tie(stats: Statistics, weights: Floats, result: Floats) -> None:
    """Fill ``result`` with the means under θ′, the nearest θ in the design's norm at which the leader is not best."""
    fit, leader, total = fit_of(stats), stats.ranking[0].leader, 0.0
    for arm in range(len(weights)):
        total += weights[arm] if weights[arm] >= 0 else math.nan
    if not 0 < total < math.inf:
        raise ValueError("weights must be finite, 0 or more, and not all 0")
    inverse = _invert_design(stats, weights, total)
    difference_of(stats, leader, hardest_rival(stats, inverse, leader, stats.epsilon))
    move = stats.sign * gap_of(stats, stats.epsilon) / quadratic(inverse, fit.difference, fit.direction)
    combine(stats.question.columns, fit.direction, fit.spare)
    for arm in range(len(result)):
        result[arm] = fit.fitted[arm] - move * fit.spare[arm]


@inline
def _normalise(shares: Floats) -> None:
    """Make shares add up to 1. None falls so low that it could not grow again."""
    total = 0.0
    for at in range(len(shares)):
        total += shares[at]
    for at in range(len(shares)):
        shares[at] = max(shares[at] / total, _NEGLIGIBLE)


@routine
def improve_weights(stats: Statistics, leader: int, weights: Floats, shares: Floats) -> tuple[float, float]:
    """One update of w and q. Returns the two ends for T* at the given weights, which are infinite at a tie."""
    fit, rows, nearest = fit_of(stats), stats.question.rows, math.inf
    for arm in range(len(weights)):
        fit.spare[arm] = gap_of(stats, stats.epsilon) if difference_of(stats, leader, arm) else math.inf
        nearest = min(nearest, fit.spare[arm])

    # Gaps are counted in units of the least, so that none overflows.
    inverse, mixed, most, mean = _invert_design(stats, weights, 1.0), fit.other_spare_matrix, 0.0, 0.0
    assign(mixed, inverse, 0.0, 0.0)
    for arm in range(len(weights)):
        difference_of(stats, leader, arm)
        closeness = 1.0 if fit.spare[arm] == nearest else nearest / fit.spare[arm]
        need = closeness * closeness * quadratic(inverse, fit.difference, fit.direction)
        if shares[arm] > _NEGLIGIBLE:
            add_outer(mixed, fit.direction, shares[arm] * closeness * closeness)
            mean += shares[arm] * need
        most, shares[arm] = max(most, need), shares[arm] * math.sqrt(need)

    steepest = 0.0
    for arm in range(len(weights)):
        slope = max(quadratic(mixed, rows[arm], fit.direction), 0.0)
        steepest, weights[arm] = max(steepest, slope), weights[arm] * math.sqrt(slope)
    _normalise(weights)
    _normalise(shares)
    unit = 2 * stats.variances[0] / (nearest * nearest)
    return unit * mean * mean / steepest, unit * most


@inline
def _cost_of_update(stats: Statistics) -> int:
    return stats.question.rows.size * len(stats.question.columns)


@routine
def solve_weights(stats: Statistics, weights: Floats, shares: Floats, rough: bool) -> None:
    """Fill ``weights`` with those that would be optimal if θ̂ were true, closely enough to track them."""
    for arm in range(len(weights)):
        weights[arm] = shares[arm] = 1 / len(weights)
    for _ in range(1 + int(min(_MOST_TRACKED_UPDATES, _MOST_TRACKED_WORK / _cost_of_update(stats)))):
        lower, upper = improve_weights(stats, stats.ranking[0].leader, weights, shares)
        if upper < math.inf and lower >= upper * (1 - (_ROUGH_GAP if rough else _TRACKED_GAP)):
            return


def _fit_and_improve(stats: Statistics, weights: Floats, shares: Floats, leader: int) -> tuple[float, float]:
    if stats.ranking[0].fewest == 0:
        stats.ranking[0].fewest = update_fit(stats, False)
    return improve_weights(stats, leader, weights, shares)


def lower_bound_for(stats: Statistics, answers: list[int]) -> LinearBound:
    """The bound for the easiest of these right answers, the best first, if the statistics' means are the truth."""
    arms, rows = len(stats.counts), stats.question.rows
    stats.counts[:], stats.ranking["total"], stats.ranking["pulled"] = 1.0, arms, EVERY_ARM
    weights, shares = np.zeros(arms), np.zeros(arms)
    improve = bind(_fit_and_improve, [stats, weights, shares], 0)

    # No design gives y a smaller variance than |y|²/max|x|², which bounds an answer's time before any solving.
    gaps = stats.epsilon - np.abs(stats.means[answers[1:]] - stats.means[answers[0]])
    variances = ((rows[answers[1:]] - rows[answers[0]]) ** 2).sum(axis=1) / (rows**2).sum(axis=1).max()
    lowers = np.append(0.0, 2 * stats.variances[0] * variances / gaps**2)

    least, best, updates_left = math.inf, np.full(arms, 1 / arms), int(_MOST_WORK / _cost_of_update(stats))
    for number, answer in enumerate(answers):
        weights[:] = shares[:] = 1 / arms
        for _ in range(min(_MOST_UPDATES, updates_left if answer == answers[-1] else (updates_left + 1) // 2)):
            if lowers[number] >= (1 - _GAP) * least:
                break
            before, (lower, upper) = weights.copy(), improve(answer)
            lowers[number], updates_left = max(lowers[number], lower), updates_left - 1
            if upper < least:
                least, best = upper, before + EVEN_SHARE / arms
    return LinearBound(least, best / best.sum(), max(0.0, 1 - float(lowers.min()) / least))
