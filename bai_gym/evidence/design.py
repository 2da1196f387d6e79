"""Optimal weights for linear arms. Weights w have the design matrix A = Σwₐxₐxₐᵀ.

Let yⱼ be the leader's features minus those of rival j, and zⱼ = √2 yⱼ/gapⱼ. That rival needs fⱼ = zⱼᵀA⁻¹zⱼ pulls for an
index of 1, so T* is the least over w of the largest fⱼ. For any shares q of the rivals, let sₐ = Σⱼqⱼ(xₐᵀA⁻¹zⱼ)². Then
(qᵀf)²/max s ≤ T* ≤ max f, and the updates w ∝ w√s and q ∝ q√f bring these two bounds together.
"""

import math
from dataclasses import dataclass

import numpy as np

from bai_gym.evidence.allocation import LowerBound
from bai_gym.evidence.least_squares import TIE, are_distinct, difference_of, fit_of, update_fit
from bai_gym.evidence.matrices import add_outer, assign, combine, dot, fill, first_largest, invert, quadratic, set_gram
from bai_gym.families.statistics import EVERY_ARM, Statistics
from bai_gym.kernels.jit import bind, inline, routine
from bai_gym.kernels.vectors import WIDTH, fma, put, repeated, sum_of, vector_at, where
from bai_gym.support.arrays import Floats

EVEN_SHARE = 1e-11
"""This much weight is spread evenly over the arms, which adds a multiple of the identity and keeps A invertible."""
_NEGLIGIBLE = 1e-16
_FAINT = 0.01  # an arm may be dropped only if its leverage is below this share of the mean leverage
_ROUND = 16  # the number of updates in a round
_GAP, _COSTLY_GAP, _TRACKED_GAP, _ROUGH_GAP = 1e-8, 1e-4, 1e-3, 1e-2  # the relative gaps at which solving ends
_MOST_ROUNDS, _MOST_TRACKED_ROUNDS = 4_000, 100

# Work is counted in entries of A, once for each arm or rival that an update looks at.
_WORK_TO_SKIP = 30
_MUCH_WORK, _MOST_WORK, _MOST_TRACKED_WORK = 5e8, 3e10, 2e9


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
    """The fitted lead of the first arm of the last ``difference_of`` over the second, plus ε; 0 if that is negative."""
    fit = fit_of(stats)
    return max(stats.sign * dot(fit.difference, fit.theta) + epsilon, 0.0)


@routine
def hardest_rival(stats: Statistics, inverse: Floats, leader: int, epsilon: float) -> int:
    """The rival with the smallest index against ``leader``, which may be any arm. ``inverse`` is A⁻¹."""
    fit, columns, own = fit_of(stats), stats.question.columns, stats.question.rows[leader]
    for at in range(0, len(fit.spare), WIDTH):
        lead = variance = distance = repeated(0.0)
        for row in range(len(columns)):
            y = own[row] - vector_at(columns[row], at)
            half = 0.5 * inverse[row, row] * y
            for other in range(row):
                half = fma(inverse[row, other], own[other] - vector_at(columns[other], at), half)
            lead, variance, distance = fma(fit.theta[row], y, lead), fma(y, half, variance), fma(y, y, distance)
        gap = max(stats.sign * lead + epsilon, 0.0)
        put(fit.spare, at, where(are_distinct(distance, len(columns)), gap * gap / variance, math.inf))
    return first_largest(fit.spare, -1.0, TIE)


@routine
def nearest_tie(stats: Statistics, weights: Floats, result: Floats) -> None:
    """Fill ``result`` with the means under θ′, the nearest θ in the design's norm at which the leader is not best."""
    fit, columns, leader, total = fit_of(stats), stats.question.columns, stats.ranking[0].leader, 0.0
    fill(fit.spare, 0.0)
    for arm in range(len(weights)):
        fit.spare[arm] = weights[arm]
        total += weights[arm] if weights[arm] >= 0 else math.nan
    if not 0 < total < math.inf:
        raise ValueError("weights must be finite, 0 or more, and not all 0")

    # A learner gives every arm some weight, so A is summed across the arms, which is quicker than ``set_gram``.
    inverse = fit.spare_matrix
    for row in range(len(columns)):
        fill(inverse[row], 0.0)
        for other in range(row + 1):
            entry = repeated(0.0)
            for at in range(0, len(fit.spare), WIDTH):
                weighted = vector_at(fit.spare, at) * vector_at(columns[row], at)
                entry = fma(weighted, vector_at(columns[other], at), entry)
            inverse[row, other] = inverse[other, row] = sum_of(entry)
        inverse[row, row] += EVEN_SHARE * total
    invert(inverse, fit.direction)
    difference_of(stats, leader, hardest_rival(stats, inverse, leader, stats.epsilon))
    move = stats.sign * gap_of(stats, stats.epsilon) / quadratic(inverse, fit.difference, fit.direction)
    combine(columns, fit.direction, fit.spare)
    for arm in range(len(result)):
        result[arm] = fit.fitted[arm] - move * fit.spare[arm]


@inline
def _normalise(shares: Floats) -> None:
    """Scale the shares to add up to 1. Each is kept above 0, so that it can grow again."""
    total = 0.0
    for at in range(len(shares)):
        total += shares[at]
    for at in range(len(shares)):
        shares[at] = max(shares[at] / total, _NEGLIGIBLE)


@routine
def _update(stats: Statistics, leader: int, weights: Floats, shares: Floats, faint: float) -> tuple[float, float]:
    """Update w and q once. Returns the lower and upper bounds on T* at the given weights, which are infinite at a tie.

    If ``faint`` is 0, negligible arms and rivals are skipped, so the bounds are not certain. Otherwise ``faint`` is a
    limit on an arm's leverage wxᵀA⁻¹x. An arm below it is dropped if its weight is falling, and raised to the limit if
    its weight is growing.
    """
    fit, rows, nearest = fit_of(stats), stats.question.rows, math.inf
    least = 0.0 if faint else _NEGLIGIBLE
    for arm in range(len(weights)):
        is_rival = shares[arm] > least and difference_of(stats, leader, arm)
        fit.spare[arm] = gap_of(stats, stats.epsilon) if is_rival else math.inf
        nearest = min(nearest, fit.spare[arm])

    # Gaps are measured in units of the smallest gap, so that none overflows.
    inverse, mixed, most, mean = fit.spare_matrix, fit.other_spare_matrix, 0.0, 0.0
    set_gram(inverse, rows, weights, _NEGLIGIBLE, EVEN_SHARE)
    invert(inverse, fit.direction)
    assign(mixed, inverse, 0.0, 0.0)
    for arm in range(len(weights)):
        need = 0.0
        if fit.spare[arm] < math.inf:
            difference_of(stats, leader, arm)
            closeness = 1.0 if fit.spare[arm] == nearest else nearest / fit.spare[arm]
            need = closeness * closeness * quadratic(inverse, fit.difference, fit.direction)
            if shares[arm] > _NEGLIGIBLE:
                add_outer(mixed, fit.direction, shares[arm] * closeness * closeness)
                mean += shares[arm] * need
        most, shares[arm] = max(most, need), shares[arm] * math.sqrt(need)

    steepest = 0.0
    for arm in range(len(weights)):
        slope = max(quadratic(mixed, rows[arm], fit.direction), 0.0) if weights[arm] > least else 0.0
        if faint and (slope < mean) == (weights[arm] > _NEGLIGIBLE):
            faint_weight = faint / quadratic(inverse, rows[arm], fit.direction)
            if weights[arm] < faint_weight:
                weights[arm] = 0.0 if slope < mean else faint_weight
        steepest, weights[arm] = max(steepest, slope), weights[arm] * math.sqrt(slope)
    _normalise(weights)
    _normalise(shares)
    unit = 2 * stats.variances[0] / (nearest * nearest)
    return unit * mean * mean / steepest, unit * most


@routine
def _improve(stats: Statistics, leader: int, weights: Floats, shares: Floats, gap: float) -> tuple[float, float, float]:
    """Make one round of updates, given the relative gap between the bounds so far.

    Returns the two bounds on T* at the given weights, and the work done. Few arms and rivals matter after the first
    rounds, so only the first update of a round looks at all of them.
    """
    size, arms = len(stats.question.columns), len(weights)
    lower, upper = _update(stats, leader, weights, shares, (gap if gap < _FAINT else _FAINT) * size / arms)
    looked_at = 2.0 * arms
    for _ in range(_ROUND - 1):
        for arm in range(arms):
            looked_at += (weights[arm] > _NEGLIGIBLE) + (shares[arm] > _NEGLIGIBLE)
        _update(stats, leader, weights, shares, 0.0)
    return lower, upper, looked_at * size * stats.question.rows.shape[1] + _ROUND * _WORK_TO_SKIP * arms


@routine
def solve_weights(stats: Statistics, weights: Floats, shares: Floats, rough: bool) -> None:
    """Fill ``weights`` with those that would be optimal if θ̂ were true, closely enough to track them."""
    for arm in range(len(weights)):
        weights[arm] = shares[arm] = 1 / len(weights)
    gap, work_left = 1.0, _MOST_TRACKED_WORK
    for _ in range(_MOST_TRACKED_ROUNDS):
        lower, upper, work = _improve(stats, stats.ranking[0].leader, weights, shares, gap)
        gap, work_left = 1 - lower / upper, work_left - work
        if gap <= (_ROUGH_GAP if rough else _TRACKED_GAP) or work_left <= 0:
            return


def _fit_and_improve(stats: Statistics, weights: Floats, shares: Floats, leader: int, gap: float) -> tuple[float, ...]:
    if not stats.ranking[0].ready:
        stats.ranking[0].ready = update_fit(stats, False)
    return _improve(stats, leader, weights, shares, gap)


def lower_bound_for(stats: Statistics, answers: list[int]) -> LinearBound:
    """The lower bound for the easiest of these right answers, if the statistics' means are the true ones.

    The best arm must come first in ``answers``.
    """
    arms, rows = len(stats.counts), stats.question.rows
    stats.counts[:], stats.ranking["total"], stats.ranking["changed"] = 1.0, arms, EVERY_ARM
    weights, shares = np.zeros(arms), np.zeros(arms)
    improve = bind(_fit_and_improve, [stats, weights, shares], 0, 1.0)

    # No design gives y a smaller variance than |y|²/max|x|², which bounds an answer's time before any solving.
    gaps = stats.epsilon - np.abs(stats.means[answers[1:]] - stats.means[answers[0]])
    variances = ((rows[answers[1:]] - rows[answers[0]]) ** 2).sum(axis=1) / (rows**2).sum(axis=1).max()
    lowers = np.append(0.0, 2 * stats.variances[0] * variances / gaps**2)

    least, best, done = math.inf, np.full(arms, 1 / arms), 0.0
    for number, answer in enumerate(answers):
        weights[:] = shares[:] = 1 / arms
        gap, most_work = 1.0, _MOST_WORK if answer == answers[-1] else (done + _MOST_WORK) / 2
        for _ in range(_MOST_ROUNDS):
            if done >= most_work or lowers[number] >= least * (1 - (_GAP if done < _MUCH_WORK else _COSTLY_GAP)):
                break
            before, (lower, upper, work) = weights.copy(), improve(answer, gap)
            lowers[number], done = max(lowers[number], lower), done + work
            gap = max(1 - lowers[number] / upper, _GAP)
            if upper < least:
                least, best = upper, before + EVEN_SHARE / arms
    return LinearBound(least, best / best.sum(), max(0.0, 1 - float(lowers.min()) / least))
