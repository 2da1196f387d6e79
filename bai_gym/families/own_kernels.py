"""The kernels of a user's exponential family.

They call the user's ``kl`` and ``variance`` by address, so they are compiled once for all such families. The user's
code is only ever given means that lie inside the range, and never NaN.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from bai_gym.families import base
from bai_gym.families.index import Side
from bai_gym.families.one_parameter import (
    ModelAlone,
    excess_at,
    kl,
    limits_of_move,
    move_between,
    move_with_slack,
    one_parameter,
    variance_at,
    variance_of,
)
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.handles import COUNT, FIRSTS, LANE, RESULTS, SECONDS, apply
from bai_gym.kernels.jit import implements, inline, routine
from bai_gym.kernels.vectors import Flag, Real, any_of, where

KL, VARIANCE = range(2)
_NEAR = 3e-3  # two means are near if the variance changes by a smaller share than this between them
_FIRST_NODE, _SECOND_NODE = (6 - math.sqrt(6)) / 10, (6 + math.sqrt(6)) / 10  # Gauss's rule for ∫₀¹ t·f(t) dt
_FIRST_WEIGHT, _SECOND_WEIGHT = (9 - math.sqrt(6)) / 36, (9 + math.sqrt(6)) / 36
_SCAN = 1 / (1 + np.exp(-np.arange(-28.0, 28.1, 0.25)))  # shares of a move, which crowd towards both of its ends


@one_parameter
class OwnModel(NamedTuple):
    bottom: float
    top: float
    inner_bottom: float  # the means nearest to the edges that the user's code is given
    inner_top: float
    typical: float  # a mean for the lanes whose result is not needed
    log_concave: bool  # whether ln V is concave
    handle: int


def kl_in_lanes(family: Any, request: Any) -> None:
    """The function ``KL`` of ``apply``."""
    for lane in range(int(request[COUNT])):
        mean, other, request[LANE] = request[FIRSTS + lane], request[SECONDS + lane], lane
        value = request[RESULTS + lane] = 0.0 if mean == other else 1.0 * family.kl(mean, other)
        if not value > -math.inf:
            raise ValueError


def variance_in_lanes(family: Any, request: Any) -> None:
    """The function ``VARIANCE`` of ``apply``."""
    for lane in range(int(request[COUNT])):
        request[LANE] = lane
        value = request[RESULTS + lane] = 1.0 * family.variance(request[FIRSTS + lane])
        if not value > 0:
            raise ValueError


@inline
def _inside(model: OwnModel, mean: Real) -> Real:
    return where(mean == mean, min(max(mean, model.inner_bottom), model.inner_top), model.typical)


@implements(variance_of, OwnModel)
def _variance_of(stats: Statistics, mean: Real) -> Real:
    inside = _inside(stats.model, mean)
    return apply(stats.model.handle, VARIANCE, inside, inside)


@implements(variance_at, OwnModel)
def _variance_at(stats: Statistics, mean: Real) -> tuple[Real, Real]:
    """The derivative only steers the solvers, so a difference quotient towards the middle of the range will do."""
    mean = _inside(stats.model, mean)
    variance, below, above = variance_of(stats, mean), mean - stats.model.bottom, stats.model.top - mean
    size = max(1e-7 * min(min(below, above), abs(mean) + math.sqrt(variance)), 1e-13 * abs(mean))
    step = where(below > above, -size, size)
    return variance, (variance_of(stats, mean + step) - variance) / step


@implements(kl, OwnModel)
def _kl(stats: Statistics, mean: Real, shift: Real) -> Real:
    return _guarded_kl(ModelAlone(stats.model), mean, shift)


@routine
def _guarded_kl(stats: Any, mean: Real, shift: Real) -> Real:
    """The user's divergence, made safe on the edges of the range, and accurate for means that are near each other.

    There a formula loses its digits, so d(m, x) = ∫ₘˣ (t − m)/V(t) dt is computed by Gauss's rule in its place.
    """
    model, other = stats.model, mean + shift
    start, end = _inside(model, mean), _inside(model, other)
    impossible = ((other <= model.bottom) & (mean > model.inner_bottom)) | (
        (other >= model.top) & (mean < model.inner_top)
    )
    near, small = (shift != 0) & (abs(shift) < _NEAR * min(mean - model.bottom, model.top - mean)), 0.0 * other
    if any_of(near):
        own = variance_of(stats, mean)
        first, second = variance_of(stats, mean + _FIRST_NODE * shift), variance_of(stats, mean + _SECOND_NODE * shift)
        near = near & (max(abs(first - own), abs(second - own)) < _NEAR * own)
        small = shift * shift * (_FIRST_WEIGHT / first + _SECOND_WEIGHT / second)
    value = apply(model.handle, KL, start, where(near | impossible | (other != other), start, end))
    return where(near, small, where(impossible, math.inf, where(other == other, max(value, 0.0), other)))


@inline
def _is_convex_up_to(stats: Statistics, mean: Real, shift: Real) -> Flag:
    """Whether d(m, ·) is convex from m to m + shift, which needs V(x) > (x − m)·V′(x) at every x between.

    If V is convex or concave, the far end decides. The middle is tested too, for the sake of other families.
    """
    far, far_slope = variance_at(stats, mean + shift)
    middle, middle_slope = variance_at(stats, mean + 0.5 * shift)
    return (far > shift * far_slope) & (middle > 0.5 * shift * middle_slope)


@implements(move_with_slack, OwnModel)
def _move_with_slack(stats: Statistics, high: Side, low: Side, gap: Real, active: Flag) -> Real:
    """Where a pair's cost may have several local minima, scan for all of them, and keep the least.

    There is only one if both arms' costs are convex. That is also so if ln V is concave and the means cross, as they do
    with ε, since the ratio of the two arms' slopes then rises with the move.
    """
    least, most = limits_of_move(stats, high, low, gap)
    doubtful = where((gap >= high.mean - low.mean) & stats.model.log_concave, False, active & (least < most))
    if any_of(doubtful):
        convex = _is_convex_up_to(stats, high.mean, -most) & _is_convex_up_to(stats, low.mean, gap - least)
        doubtful = where(convex, False, doubtful)
    start = gap * low.pulls / (high.pulls + low.pulls)
    best = _move_between(stats, high, low, gap, least, most, start, where(doubtful, False, active))
    best_cost, last, falling = 0.0 * best + math.inf, least, doubtful
    for step in range(len(_SCAN) + 1 if any_of(doubtful) else 0):
        point, fell, falling = most, falling, doubtful & False
        if step < len(_SCAN):
            point = least + _SCAN[step] * (most - least)
            upper, lower = variance_of(stats, high.mean - point), variance_of(stats, low.mean + (gap - point))
            falling = doubtful & (excess_at(high, low, gap, point, upper, lower) < 0)
        turned = where(falling, False, fell)
        if any_of(turned):
            move = _move_between(stats, high, low, gap, last, point, 0.5 * (last + point), turned)
            cost = high.pulls * kl(stats, high.mean, -move) + low.pulls * kl(stats, low.mean, gap - move)
            better = turned & (cost <= best_cost)
            best, best_cost = where(better, move, best), where(better, cost, best_cost)
        last = point
    return best


@routine
def _move_between(
    stats: Any, high: Side, low: Side, gap: Real, least: Real, most: Real, move: Real, active: Flag
) -> Real:
    return move_between(stats, high, low, gap, least, most, move, active)


@implements(base.is_mean, OwnModel)
def _is_mean(stats: Statistics, mean: float) -> bool:
    """An edge need not be a whole number, so a mean of rewards that all lie on it may round to just beyond it."""
    slack = base.ROUNDING * abs(mean)
    return abs(mean) < math.inf and stats.model.bottom - slack <= mean <= stats.model.top + slack


@implements(base.log_mixture, OwnModel)
def _log_mixture(stats: Statistics, arm: int, shift: float) -> float:
    """N·d − 3 ln(1 + ln N), which Kaufmann and Koolen (2021) bound at all times. Only rendered intervals use it."""
    count = stats.counts[arm]
    return count * kl(stats, stats.means[arm], shift) - 3 * math.log1p(math.log(count))


@implements(base.posterior_draw, OwnModel)
def _posterior_draw(stats: Statistics, arm: int, bits: np.uint64) -> float:
    if stats.counts[arm] >= 0:  # always true, as in ``base._undefined``
        raise ValueError("an ExponentialFamily has no posterior to draw from; see problem.has_posterior")
    return math.nan
