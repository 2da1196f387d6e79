"""Rewards with any distribution on a known interval. The index uses the divergence KL_inf.

KL_inf is the least divergence from an arm's sample to any distribution with a given mean. The sample is kept as a
histogram on a grid of levels. Each reward is split between the two nearest levels, which preserves the mean.

Kernels work on rewards scaled to [0, 1]. Moving a mean up is the mirror image of moving it down, so each level is
measured by its distance e from the edge that the mean moves towards. The nearest distribution gives a level its
observed weight times 1/(λ(e + pole)). If the pole is 0, any weight that is left goes on the edge itself. The names in
the code are ``pull`` for the Lagrange multiplier λ, ``ease`` for 1/λ, ``force`` for λ times the arm's count, and
``give`` for a slope of the mean's move.
"""

import math
from typing import NamedTuple

import numpy as np

from bai_gym.families import base, ladder
from bai_gym.families.bernoulli import betting_ratios, fit_less_regret, index_less_regrets, jeffreys_regret, regret
from bai_gym.families.family import Family
from bai_gym.families.index import Pair, pair, tie
from bai_gym.families.special import ROUNDER, log_excess
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import implements, inline, routine, unsigned
from bai_gym.kernels.vectors import WIDTH, Real, put, repeated, sum_of, vector_at, where
from bai_gym.support.arrays import Floats

# The rows of an arm's grid. HISTOGRAM has the weight on every level. The other three list only the levels that hold
# weight. They are read WIDTH at a time, so the last level is repeated, with no weight, up to a multiple of WIDTH.
HISTOGRAM, LEVELS, WEIGHTS, SHARES = range(4)
_INTERVALS = 120
_DOWN, _UP = 0.0, 1.0  # the edge that a mean moves towards


class BoundedModel(NamedTuple):
    low: float
    width: float
    intervals: int
    payoffs: Floats  # ln(1 + gain · level), with a row for each level of the grid and a column for each rung


class Bounded(Family):
    name = "bounded"
    sampler = "two-point"
    one_parameter = False
    pairs_in_lanes = False  # this family already uses its vectors for the levels of one arm
    extra = "histogram"
    usual_step = 1.0

    def __init__(self, low: float, high: float) -> None:
        self.low, self.high = self.mean_range = low, high
        self.rewards = f"within bounds ({low:g}, {high:g})"
        # Whole and half steps fall on the grid, so that ratings such as 1 to 10 lose nothing.
        steps = next((int(n) for n in (2 * (high - low), high - low) if n.is_integer() and n <= 200), 1)
        intervals = steps * math.ceil(_INTERVALS / steps)
        payoffs = np.log1p(np.outer(np.arange(intervals + 1) / intervals, ladder.GAINS))
        self.model = BoundedModel(low, high - low, intervals, payoffs)
        self.grid_shape = SHARES + 1, intervals + WIDTH

    def extra_view(self, stats: Statistics) -> Floats:
        return stats.grid[..., HISTOGRAM, : self.model.intervals + 1]

    def set_truth(self, stats: Statistics, laws: list[tuple[Floats, Floats]]) -> Statistics:
        """Use the true arms' own values as levels, so that the lower bound does not depend on the grid."""
        grid = np.zeros((len(laws), SHARES + 1, max(len(values) for values, _ in laws) + WIDTH))
        for arm, (values, weights) in enumerate(laws):
            levels, shares = (values[weights > 0] - self.low) / self.model.width, weights[weights > 0]
            grid[arm, LEVELS] = levels[-1]
            grid[arm, LEVELS, : len(levels)], grid[arm, SHARES, : len(levels)] = levels, shares
            stats.sums["centre"][arm], stats.sums["levels"][arm] = levels @ shares, len(levels)
            stats.variances[arm] = shares @ (levels - levels @ shares) ** 2
        return stats._replace(grid=grid)


@inline
def _step_of(stats: Statistics, level: Real) -> Real:
    """The position in the grid of a level from 0 to 1."""
    return (level * stats.model.intervals + ROUNDER) - ROUNDER


@inline
def _list_levels(stats: Statistics, arm: int) -> None:
    """List the levels that hold weight in the histogram."""
    grid, size = stats.grid[arm], 0
    for step in range(stats.model.intervals + 1):
        grid[LEVELS, size], grid[WEIGHTS, size] = step, grid[HISTOGRAM, step]
        size += grid[HISTOGRAM, step] > 0
    for level in range(size):
        grid[LEVELS, level] /= stats.model.intervals
    stats.sums[arm].levels = size
    _pad(grid, size)


@inline
def _pad(grid: Floats, size: int) -> None:
    for spare in range(size, size + WIDTH - 1):
        grid[LEVELS, spare], grid[WEIGHTS, spare] = grid[LEVELS, unsigned(max(size - 1, 0))], 0.0


@inline
def _add_weight(stats: Statistics, arm: int, step: int, weight: float) -> None:
    """Add to a level of the histogram, and keep the list of levels as ``_list_levels`` would make it."""
    if weight == 0:
        return
    grid, size, level, lower = stats.grid[arm], unsigned(stats.sums[arm].levels), step / stats.model.intervals, 0.0
    for start in range(0, size, WIDTH):
        lower += where(vector_at(grid[LEVELS], start) < level, 1.0, 0.0)
    place = unsigned(min(int(sum_of(lower)), size))
    if grid[HISTOGRAM, step] == 0:
        for higher in range(size - place):
            old = unsigned(size - 1 - higher)
            grid[LEVELS, old + 1], grid[WEIGHTS, old + 1] = grid[LEVELS, old], grid[WEIGHTS, old]
        grid[LEVELS, place], stats.sums[arm].levels = level, size + 1
        _pad(grid, size + 1)
    grid[WEIGHTS, place] = grid[HISTOGRAM, step] = grid[HISTOGRAM, step] + weight


@inline
def _summarise(stats: Statistics, arm: int) -> None:
    """Work out the shares of the listed levels, and their mean and variance."""
    grid, size = stats.grid[arm], stats.sums[arm].levels
    if size == 0:
        return
    levels, weights = grid[LEVELS], grid[WEIGHTS]
    total = moment = variance = 0.0
    for start in range(0, size, WIDTH):
        total += vector_at(weights, start)
        moment += vector_at(weights, start) * _step_of(stats, vector_at(levels, start))
    weight = sum_of(total)
    centre = sum_of(moment) / weight / stats.model.intervals if size > 1 else levels[0]
    for start in range(0, size, WIDTH):
        shares, deviation = vector_at(weights, start) / weight, vector_at(levels, start) - centre
        put(grid[SHARES], start, shares)
        variance += shares * deviation * deviation
    stats.sums[arm].centre, stats.variances[arm] = centre, sum_of(variance)


@implements(base.absorb, BoundedModel)
def _absorb(stats: Statistics, arm: int, reward: float, times: float) -> None:
    stats.sums[arm].origin = stats.model.low
    base.add_to_mean(stats, arm, reward, times)
    position = min(1.0, (reward - stats.model.low) / stats.model.width) * stats.model.intervals
    below = unsigned(int(position + 1e-9))
    above = position - below if position - below > 1e-9 else 0.0
    for side in range(1 + (above > 0)):
        _add_weight(stats, arm, below + side, times * where(side == 0, 1 - above, above))
    _summarise(stats, arm)


@implements(base.reward_variance, BoundedModel)
def _reward_variance(stats: Statistics, arm: int) -> float:
    return stats.variances[arm] * stats.model.width**2


@implements(base.load_extra, BoundedModel)
def _load_extra(stats: Statistics, arm: int, extra: Floats) -> bool:
    histogram = stats.grid[arm, HISTOGRAM]
    changed = False
    for step in range(len(extra)):
        changed |= histogram[step] != extra[step]
        histogram[step] = extra[step]
    if changed:
        _list_levels(stats, arm)
        _summarise(stats, arm)
    return changed


@inline
def _tolerance(pole: float, ease: float) -> float:
    """The relative size of a Newton step at which the solver ends.

    The error that remains is about the cube of the last step. Near the kink at a pole of 0 it is the square, so the
    tolerance is tighter there.
    """
    return 5e-3 if pole > 0.02 * ease else 7e-4


@inline
def _tilt(stats: Statistics, arm: int, edge: float, ease: float, pole: float) -> tuple[float, float, float]:
    """Solve by Newton's method for the pole at λ = 1/``ease``. Returns it, the mean's move, and the move's slope in λ.

    The reciprocal of the distribution's total weight is concave in the pole, so the steps converge from any guess.
    """
    grid, sums = stats.grid[arm], stats.sums[arm]
    centre = abs(sums.centre - edge)
    nearest = 0 if edge == _DOWN else unsigned(sums.levels - 1)
    lowest = max(0.0, grid[SHARES, nearest] * ease - abs(grid[LEVELS, nearest] - edge))
    pole = max(pole, lowest)
    for _ in range(100):
        firsts = seconds = 0.0
        for start in range(0, sums.levels, WIDTH):
            distance = abs(vector_at(grid[LEVELS], start) - edge)
            lever = (distance - centre) / (distance + pole)
            weighted = vector_at(grid[SHARES], start) * lever
            firsts += weighted * (distance - centre)
            seconds += weighted * lever
        first, second = sum_of(firsts), sum_of(seconds)
        span = pole + centre
        scale = 1 / (span + first)
        move = span * first * scale
        give = max(0.0, second * span * span - first * first) * scale * scale
        damping = 1 / (1 + give)
        step = (ease - span + move) * damping
        if pole + step <= 0 and lowest == 0:  # a step may overshoot, so accept a pole of 0 only after a step from 0
            if pole == 0:
                return 0.0, centre - ease, ease * ease
            pole = 0.0
            continue
        moved = max(pole + step, lowest)
        step, pole = moved - pole, moved
        if abs(step) <= _tolerance(pole, ease) * (pole + abs(grid[LEVELS, nearest] - edge)):
            break
    return pole, move - give * step, give * damping * ease * ease


@inline
def _dispersion(stats: Statistics, arm: int) -> float:
    centre = stats.sums[arm].centre
    return (stats.variances[arm] + 1e-12) / (centre * (1 - centre) + 1e-12)


@inline
def _pole_at(stats: Statistics, arm: int, edge: float, ease: float, move: float) -> float:
    return ease - abs(stats.sums[arm].centre - edge) + move


@inline
def _kl_inf(stats: Statistics, arm: int, edge: float, pull: float, pole: float, move: float) -> float:
    """KL_inf by its dual, E ln(1 + λ(e − x)) at the mean x = 1/λ − pole, extended along its tangent to ``move``."""
    grid, sums = stats.grid[arm], stats.sums[arm]
    centre = abs(sums.centre - edge)
    span = pole + centre
    concavity = 0.0
    for start in range(0, sums.levels, WIDTH):
        distance = abs(vector_at(grid[LEVELS], start) - edge)
        concavity += vector_at(grid[SHARES], start) * log_excess(span, distance + pole, centre - distance)
    return max(0.0, pull * move - sum_of(concavity) / span - log_excess(1.0, pull * span, 1 - pull * span))


@routine
def _closest(stats: Statistics, high: int, high_count: float, low: int, low_count: float, gap: float) -> Pair:
    """The pair's index.

    This solves for the force at which the two moves add up to the gap, where each λ is force/count.
    """
    high_sums, low_sums = stats.sums[high], stats.sums[low]
    room = high_sums.centre + 1 - low_sums.centre - gap  # 1 − ε
    least, most = 0.0, (high_count + low_count) / room
    high_unit, low_unit = 1 / high_count, 1 / low_count
    # Start as if each variance kept its ratio to the largest that its mean allows, which is exact for 0/1 rewards.
    high_give, low_give = _dispersion(stats, high) * high_unit, _dispersion(stats, low) * low_unit
    down = min(gap * high_give / (high_give + low_give), 0.9 * high_sums.centre)
    meeting = min(high_sums.centre - down, 1 - 0.1 * (1 - low_sums.centre))
    force, up = min(most, gap / ((high_give + low_give) * max(meeting * (1 - meeting), 1e-300))), gap - down
    most *= 1 + 1e-9
    for _ in range(200):
        ease = 1 / force
        high_ease, low_ease = high_count * ease, low_count * ease
        high_pole, down, high_give = _tilt(stats, high, _DOWN, high_ease, _pole_at(stats, high, _DOWN, high_ease, down))
        low_pole, up, low_give = _tilt(stats, low, _UP, low_ease, _pole_at(stats, low, _UP, low_ease, up))
        high_give, low_give = high_give * high_unit, low_give * low_unit
        excess = down + up - gap
        step = -excess / (high_give + low_give)
        tolerance = min(_tolerance(high_pole, high_ease), _tolerance(low_pole, low_ease))
        if abs(step) <= tolerance * force and abs(excess) <= tolerance * gap + 1e-15:
            break
        least, most = (force, most) if excess < 0 else (least, force)
        if most - least <= 1e-14 * most:
            break
        # Comparing the chord from 0 with the tangent estimates the curvature, which gives a better step than Newton's.
        bent = 1 - 1.5 * step * ease * (1 - (down + up) * ease / (high_give + low_give))
        force += step * min(max(bent, 0.5), 1.5)
        if least < force < most:
            down, up = down + high_give * step, up + low_give * step
        else:
            force = 0.5 * (least + most)
    share = high_give / (high_give + low_give) if high_give + low_give > 0 else 0.5
    correction = 0.5 * excess * excess / (high_give + low_give) if high_give + low_give > 0 else 0.0
    down, up = down - excess * share, up - excess * (1 - share)
    high_cost = _kl_inf(stats, high, _DOWN, force * high_unit, high_pole, down) + correction * share * high_unit
    low_cost = _kl_inf(stats, low, _UP, force * low_unit, low_pole, up) + correction * (1 - share) * low_unit
    high_cost, low_cost = high_cost if down > 0 else 0.0, low_cost if up > 0 else 0.0
    if high_cost + low_cost == 0:
        return tie(high_count, low_count)
    index = high_count * high_cost + low_count * low_cost
    return Pair(index, high_cost, low_cost, down * stats.model.width, force * force * low_give * share)


@implements(pair, BoundedModel)
def _pair(stats: Statistics, high: int, high_count: float, low: int, low_count: float, gap: float) -> Pair:
    if gap <= 1e-12 * stats.model.width:  # ratings such as 0.1, 0.2 and 0.3 tie only up to rounding
        return tie(high_count, low_count)
    return _closest(stats, high, high_count, low, low_count, gap / stats.model.width)


@implements(base.divergence, BoundedModel)
def _divergence(stats: Statistics, arm: int, shift: float) -> float:
    edge, move = _UP if shift > 0 else _DOWN, abs(shift) / stats.model.width
    room = abs(stats.sums[arm].centre - edge) - move
    if move == 0 or room <= 0:
        return 0.0 if move == 0 else math.inf
    least, most = 0.0, 1 / room
    for _ in range(60):
        pull = 0.5 * (least + most)
        pole, moved, _ = _tilt(stats, arm, edge, 1 / pull, _pole_at(stats, arm, edge, 1 / pull, move))
        least, most = (pull, most) if moved < move else (least, pull)
    return _kl_inf(stats, arm, edge, pull, pole, move)


@implements(regret, BoundedModel)
def _regret(stats: Statistics, arm: int) -> float:
    """The most by which the best constant bet beats the Beta(½, ½) mixture of bets.

    Equal outcomes are the worst case.
    """
    return jeffreys_regret(stats.counts[arm], 0.0)


implements(base.log_mixture, BoundedModel)(fit_less_regret)
implements(base.pair_log_mixture, BoundedModel)(index_less_regrets)


@implements(ladder.step_worth, BoundedModel)
def _step_worth(stats: Statistics, arm: int, shift: float, information: float) -> float:
    move = shift / stats.model.width
    return math.sqrt(information / (stats.variances[arm] + move * move))


@implements(ladder.fits_of, BoundedModel)
def _fits_of(stats: Statistics, arm: int, direction: float, first: int) -> Real:
    grid, edge, fits = stats.grid[arm], _DOWN if direction > 0 else _UP, repeated(0.0)
    for level in range(stats.sums[arm].levels):
        step = unsigned(int(abs(grid[LEVELS, level] - edge) * stats.model.intervals + 0.5))
        fits += grid[SHARES, level] * vector_at(stats.model.payoffs[step], first)
    return fits


@implements(ladder.log_ratios, BoundedModel)
def _log_ratios(stats: Statistics, window: ladder.Window, lead: float) -> tuple[Real, Real]:
    """The ratios are bets, which equal the Bernoulli family's ratios on rewards of 0 or 1."""
    width = stats.model.width
    centre = min(1.0, (stats.means[window.arm] - stats.model.low) / width)  # a mean can round past the bound
    return betting_ratios(window, window.fits, (centre if window.direction > 0 else 1 - centre) - lead / width, width)
