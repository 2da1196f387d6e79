"""Optimal weights: the shares of the pulls that gather evidence fastest, if the sample means were the true ones.

This is the max-min problem (1) of the paper. Where one leader is in every claim, its solution has equal indexes and an
anchor of 0 (Proposition 2.2). The unknowns here are ``ratios``, each rival's weight divided by the leader's.
``newton_step`` is fast from a nearby start, and takes one episode or a batch. ``solve_by_brackets`` is slow, but needs
neither a start nor smoothness.

For any other set of pairs, ``cheapest_counts`` solves the convex program.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bai_gym.families.index import Pair, Side, anchor_term, closed_index, entry_of, index_of, leader_share, side_at
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import bind, by_arm, by_question, call, implements, inline, routine
from bai_gym.kernels.vectors import Arm, Flag, Real, Vector, any_of, get, put, repeated, where
from bai_gym.support import checks
from bai_gym.support.arrays import Floats, Integers

_SMALLEST, _LARGEST = 1e-30, 1e12
WORK_ROWS = 2
NEWTON_STEPS = 20


@dataclass(frozen=True, eq=False)
class LowerBound:
    """The fewest samples that an instance needs, as ``lower_bound`` returns them.

    Attributes:
        characteristic_time: T*, the samples needed for each unit of evidence.
        weights: Each arm's share of the samples at the optimum. They add up to 1.

    Example:
        >>> bound = bai_gym.lower_bound([1, 0])
        >>> round(bound.characteristic_time, 6), bound.weights.round(6).tolist()
        (8.0, [0.5, 0.5])
    """

    characteristic_time: float
    weights: Floats

    def samples(self, delta: float) -> float:
        """T* · kl(δ, 1 − δ): no method that errs with probability δ at most needs fewer samples on average.

        Args:
            delta: The error probability δ.

        Returns:
            The number of samples, which need not be whole.

        Example:
            >>> round(bai_gym.lower_bound([1, 0]).samples(0.01))
            36
        """
        delta = checks.probability("delta", delta)
        return self.characteristic_time * max(0.0, 1 - 2 * delta) * abs(math.log1p(-delta) - math.log(delta))


def from_counts(counts: Floats | None, n_arms: int) -> LowerBound:
    """The lower bound, given the cheapest counts at which every index is 1. They are None if no counts achieve that."""
    total = math.inf if counts is None else float(counts.sum())
    if counts is None or not 0 < total < math.inf:
        return LowerBound(total, np.full(n_arms, 1 / n_arms))
    return LowerBound(total, counts / total)


@by_question
def rival_index(stats: Statistics, leader: int, leader_count: float, rival: int, rival_count: float) -> Pair:
    """A rival's index, for a question that has one leader in every claim.

    If more than one claim about the rival would be right, this is the index of the one that is easiest to prove.
    """
    return index_of(stats, leader, leader_count, rival, rival_count, stats.epsilon)


@by_arm
def index_at_ratio(stats: Statistics, leader: Arm, leading: Side, rival: int, ratio: Real) -> Pair:
    """A rival's index when the leader has the weight 1 and the rival has ``ratio``.

    ``leading`` is the leader's side.
    """
    return rival_index(stats, leader, 1.0, rival, ratio)


@implements(index_at_ratio, Vector)
def _index_in_each_lane(stats: Statistics, leader: Arm, leading: Side, rival: int, ratio: Real) -> Pair:
    first = Side(repeated(1.0), leading.mean, leading.variance)
    return closed_index(stats, first, Side(ratio, get(stats.means, rival), get(stats.variances, rival)))


@inline
def newton_step(stats: Statistics, leader: Arm, leading: Side, ratios: Floats, work: Floats, active: Flag) -> Real:
    """Improve all ratios at once. Returns the largest relative change, or infinity where the step is undefined.

    For Gaussian arms 1/index is linear in 1/ratio, and (anchor + 1)^(−½) nearly so; the step is taken in those terms.
    In a batch, only the lanes that are ``active`` change.
    """
    indexes, gains = work[0], work[1]
    terms = weight = weighted = 0.0
    for arm in range(len(ratios)):
        rival = leader != arm
        if any_of(rival):
            ratio = get(ratios, arm)
            found = index_at_ratio(stats, leader, leading, arm, ratio)
            term = anchor_term(found)
            gain = 1 + term / ratio  # d(ln ratio)/d(ln index)
            response = found.curvature * (gain * (gain * gain)) * ratio  # the index times d(term)/d(ln index)
            put(indexes, arm, found.value)
            put(gains, arm, gain)
            terms += where(rival, term, 0.0)
            weight += where(rival, response / found.value, 0.0)
            weighted += where(rival, response, 0.0)
    inverse_index = (2 * terms * (math.sqrt(terms) - 1) + weight) / weighted
    defined, change = (abs(inverse_index) > 0) & (abs(inverse_index) < math.inf), 0.0
    for arm in range(len(ratios)):
        shrink = (inverse_index * get(indexes, arm) - 1) * get(gains, arm)
        shrink = where(active & defined & (leader != arm), shrink, 0.0)
        change = max(change, abs(shrink))
        put(ratios, arm, get(ratios, arm) / (1 + min(max(shrink, -0.6), 4.0)))
    return where(defined, change, math.inf)


@inline
def _ratio_for(stats: Statistics, leader: int, arm: int, index: float, ratio: float) -> tuple[float, float]:
    """Solve for the ratio at which an arm has this index, starting from ``ratio``.

    Returns it and the arm's anchor term.
    """
    least, most = _SMALLEST, _LARGEST
    for _ in range(100):
        if not least < ratio < most:
            ratio = math.sqrt(least * most)
        found = rival_index(stats, leader, 1.0, arm, ratio)
        if abs(found.value - index) <= 1e-13 * index or most - least <= 1e-12 * most:
            break
        least, most = (ratio, most) if found.value < index else (least, ratio)
        ratio /= 1 + (found.value / index - 1) / (1 - leader_share(found, 1.0, ratio))
    # An arm that reaches the index with no weight at all is no constraint, and adds no term to the anchor.
    return ratio, anchor_term(found) if ratio > 2 * _SMALLEST else 0.0


@routine
def solve_by_brackets(stats: Statistics, leader: int, ratios: Floats, rest: float) -> None:
    """Fill ``ratios`` by bisection on the index that all rivals share, until the anchor is 0.

    If ``rest`` is positive, the condition is instead that the ratios add up to it, which fixes the leader's share.
    """
    least, most = 0.0, math.inf
    for arm in range(len(ratios)):
        if arm != leader:
            most = min(most, rival_index(stats, leader, 1.0, arm, _LARGEST).value)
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
    """Improve ``ratios`` in place. Returns whether they converged, and the least index at a leader's weight of 1."""
    change = smallest = math.inf
    for _ in range(steps):
        change = newton_step(stats, leader, side_at(stats, leader), ratios, work, True)
        if not 1e-9 < change < math.inf:
            break
    for arm in range(len(ratios)):
        if arm != leader:
            smallest = min(smallest, rival_index(stats, leader, 1.0, arm, ratios[arm]).value)
    return change <= 1e-9, smallest


def best_allocation(stats: Statistics, leaders: Sequence[int], beta: float | None = None) -> LowerBound:
    """The cheapest way to prove that any one of ``leaders`` is a right answer.

    With ``beta``, the leader gets that share.
    """
    work = np.zeros((WORK_ROWS, len(stats.means)))
    newton = bind(solve_by_newton, [stats], 0, stats.means, work, 0)
    bounds = []
    for leader in leaders:
        ratios = np.ones(len(stats.means))
        solved, index = newton(int(leader), ratios, work, 3 * NEWTON_STEPS if beta is None else 0)
        if not solved:  # this is rare, so the slow solver is compiled only when it is needed
            call(solve_by_brackets, stats, int(leader), ratios, 0.0 if beta is None else 1 / beta - 1)
            index = newton(int(leader), ratios, work, 0)[1]
        bounds.append(LowerBound(float(ratios.sum()) / index if index > 0 else math.inf, ratios / ratios.sum()))
    return min(bounds, key=lambda bound: bound.characteristic_time)


@inline
def furthest_below(counts: Floats, shares: Floats, total: Real) -> tuple[Arm, Real]:
    """The arm whose count lags furthest behind its share of ``total``, and how much further it lags than the next."""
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
    stats: Statistics, leader: Arm, gllr: Real, total: Real, ratios: Floats, work: Floats, rough: bool
) -> Flag:
    """Update ``ratios`` by Newton's method, and return whether it has converged.

    The start is the last solution, or a guess if the leader has changed. With ``rough``, the steps end as soon as it is
    clear which arm lags furthest behind its share.
    """
    leading, active, found = side_at(stats, leader), gllr > 0, False
    redo_all = active & (entry_of(ratios, leader) != 1)
    if any_of(redo_all):
        for arm in range(len(ratios)):
            guess = min(1.0, get(stats.counts, arm) / leading.pulls * gllr / get(stats.indexes, arm))
            put(ratios, arm, where(redo_all, where(leader == arm, 1.0, guess), get(ratios, arm)))
    for _ in range(NEWTON_STEPS):
        change = newton_step(stats, leader, leading, ratios, work, active)
        close = change < 1e-4  # convergence is quadratic: what is left is near change²
        if rough:
            close |= (change < 0.05) & (furthest_below(stats.counts, ratios, total)[1] > total * change * change)
        found |= active & close
        active = where(close, False, active & (change < math.inf))
        if not any_of(active):
            break
    return found


def _evaluate(stats: Statistics, better: Integers, worse: Integers, out: Floats, counts: Floats) -> None:
    for pair in range(len(better)):
        first, second = counts[better[pair]], counts[worse[pair]]
        found = index_of(stats, better[pair], first, worse[pair], second, stats.epsilon)
        out[0, pair], out[1, pair], out[2, pair] = found.value, leader_share(found, first, second), found.curvature


def cheapest_counts(stats: Statistics, better: Integers, worse: Integers) -> Floats | None:
    """The counts with the least sum at which every pair's index is at least 1; None if some pair's index is always 0.

    This is a barrier method. An index is concave in its two counts, and ``index_of`` gives its slopes and curvature, so
    Newton's steps use exact derivatives. General solvers estimate the curvature, and stall at four digits or take
    minutes beyond some tens of arms.
    """
    arms, out = len(stats.means), np.zeros((3, len(better)))
    evaluate, counts = bind(_evaluate, [stats, better, worse, out], out[0]), np.ones(len(stats.means))
    (indexes, shares, curvatures), pairs = out, np.stack([better, worse])
    evaluate(counts)
    if not indexes.min() > 0:
        return None
    counts *= 2 / indexes.min()

    def penalised(counts: Floats, price: float) -> float:
        evaluate(counts)
        inside = counts.min() > 0 and indexes.min() > 1
        return price * counts.sum() - np.log(indexes - 1).sum() - np.log(counts).sum() if inside else math.inf

    gap = 1.0  # the sum of the counts is within this share of the least possible
    while gap > 1e-9:
        price = (len(better) + arms) / (gap * counts.sum())
        for _ in range(50):
            value, room = penalised(counts, price), indexes - 1
            slopes = np.stack([shares, 1 - shares]) * indexes / room  # d ln(index − 1)/d ln(count)
            gradient = price * counts - np.bincount(pairs.ravel(), slopes.ravel(), arms) - 1
            hessian = np.eye(arms)
            for row, column in np.ndindex(2, 2):
                cells = slopes[row] * slopes[column] + np.maximum(curvatures, 0) / room * (1 if row == column else -1)
                np.add.at(hessian, (pairs[row], pairs[column]), cells)
            step = -np.linalg.solve(hessian, gradient)
            sizes = (size for size in 0.5 ** np.arange(30) if penalised(counts * (1 + size * step), price) < value)
            if -gradient @ step < 1e-6 or (size := next(sizes, None)) is None:
                break
            counts = counts * (1 + size * step)
        gap /= 8
    evaluate(counts)
    return counts / indexes.min()
