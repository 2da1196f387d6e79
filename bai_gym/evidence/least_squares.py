"""The least-squares fit of linear arms: V = ΣNₐxₐxₐᵀ and θ̂ = V⁻¹ΣNₐmₐxₐ, with no ridge.

One pull changes the fit by a rank-one update. Every few hundred pulls it is made anew from the counts and means, so
rounding never builds up. Both depend on the observations alone, so an agent that sees each observation has the same
fit as the compiled loop, to the last bit.

Every vector is padded to a whole number of ``WIDTH`` entries: features with zeros, and arms with copies of arm 0.
"""

import math
from typing import NamedTuple

import numpy as np

from bai_gym.evidence.matrices import (
    add_outer,
    add_scaled,
    assign,
    combine,
    copy,
    dot,
    fill,
    invert,
    quadratic,
    set_gram,
)
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import inline, routine
from bai_gym.kernels.vectors import WIDTH, aligned, fma, matrix_at, put, vector_at
from bai_gym.support.arrays import Floats

TIE = 1e-9
"""Values within this relative distance count as tied, so that rounding does not choose among symmetric arms."""
SCALES = 32
"""How many scales of the rule ``proven``'s prior a fit stores. They cover every possible number of pulls."""
_REFIT_EVERY = 256
_STEEP = 16.0  # a pull of an arm with a larger variance would cost a rank-one update too many digits
_NO_DISTANCE = 1e-12  # a squared distance from the span that counts as 0, for each dimension
_SAME_ROW = 1e-22  # a squared distance between two rows that counts as 0, for each dimension
_WORST_CONDITION = 1e12
_TOTAL, _SPANNED = range(2)  # in ``Fit.state``: the pulls that the fit has seen, and the dimensions that they span


class LinearModel(NamedTuple):
    """The features in standard coordinates, in which the mean of xxᵀ over the arms is the identity."""

    rows: Floats  # a row for each arm
    columns: Floats  # a row for each dimension


class Fit(NamedTuple):
    """Views of ``stats.work``. Variances are in units of σ². Any kernel may overwrite the spare fields."""

    gram: Floats  # V
    inverse: Floats  # V⁻¹
    spare_matrix: Floats
    other_spare_matrix: Floats
    theta: Floats
    difference: Floats  # y, as ``difference_of`` has left it
    direction: Floats  # also spare
    fitted: Floats  # the fitted means, which come first in ``stats.work`` so that ``Evidence`` can show them
    counts: Floats  # the counts and sample means that the fit was last made from
    means: Floats
    variances: Floats  # the variances of the fitted means
    pair_variances: Floats  # the variance of the leader's fitted mean minus each arm's
    spare: Floats
    state: Floats
    levels: Floats  # for the rule ``proven``: a level for each scale, and the total at which it was computed
    # Until the pulled arms span the features there is no fit, and these two use the memory of gram and variances.
    basis: Floats  # an orthonormal basis of the pulled arms' span
    distances: Floats  # each arm's squared distance from that span


def _padded(size: int) -> int:
    return -(-size // WIDTH) * WIDTH


def work_size(model: LinearModel) -> int:
    """How many numbers ``fit_of`` needs in ``stats.work``."""
    (size, arms), width = model.columns.shape, model.rows.shape[1]
    return (4 * size + 3) * width + 6 * arms + WIDTH + 2 * SCALES


@inline
def fit_of(stats: Statistics) -> Fit:
    """The fit of an episode."""
    (size, arms), width, work = stats.question.columns.shape, stats.question.rows.shape[1], stats.work
    square, start, end = size * width, 6 * arms, 6 * arms + (4 * size + 3) * width
    by_arm, by_feature = matrix_at(work, 0, 6, arms), matrix_at(work, start + 4 * square, 3, width)
    gram = matrix_at(work, start, size, width)
    return Fit(
        gram, matrix_at(work, start + square, size, width),
        matrix_at(work, start + 2 * square, size, width), matrix_at(work, start + 3 * square, size, width),
        by_feature[0], by_feature[1], by_feature[2], by_arm[0], by_arm[1], by_arm[2], by_arm[3], by_arm[4], by_arm[5],
        matrix_at(work, end, 1, WIDTH)[0], matrix_at(work, end + WIDTH, 2, SCALES), gram, by_arm[3],
    )  # fmt: skip


def standardised(features: Floats) -> LinearModel:
    """The model of checked features. Features that differ by an invertible change give the same one, up to rounding.

    It has as many dimensions as the features have rank, and equal rows stay equal to the last bit.
    """
    distinct, position, copies = np.unique(features, axis=0, return_inverse=True, return_counts=True)
    scales, weights = np.abs(distinct).max(axis=0), np.sqrt(copies / len(features))[:, None]
    left, values, _ = np.linalg.svd(distinct[:, scales > 0] / scales[scales > 0] * weights, full_matrices=False)
    size = int(np.sum(values > values[0] * max(distinct.shape) * np.finfo(float).eps))
    whitened, position = left[:, :size] / weights, position.reshape(-1)

    # Any rotation would do as well. This one has its axes along the arms that an episode starts with.
    distances, chosen, rest = (whitened**2).sum(axis=1), [], whitened
    for _ in range(size):
        chosen.append(position[np.argmax(distances[position] >= distances.max() * (1 - TIE))])
        axis = rest[chosen[-1]] / np.linalg.norm(rest[chosen[-1]])
        rest = rest - np.outer(rest @ axis, axis)
        distances = np.einsum("ij,ij->i", rest, rest)
    rotation, triangle = np.linalg.qr(whitened[chosen].T)
    rows = (whitened @ (rotation * np.sign(np.diag(triangle))))[position]

    rows = np.vstack([rows, np.tile(rows[0], (_padded(len(rows)) - len(rows), 1))])
    return LinearModel(aligned(np.pad(rows, ((0, 0), (0, _padded(size) - size)))), aligned(rows.T))


@routine
def difference_of(stats: Statistics, first: int, second: int) -> bool:
    """Store y, the first arm's features minus the second's, in ``fit.difference``. Returns False if they are equal."""
    rows, difference = stats.question.rows, fit_of(stats).difference
    for at in range(0, len(difference), WIDTH):
        put(difference, at, vector_at(rows[first], at) - vector_at(rows[second], at))
    return are_distinct(dot(difference, difference), len(stats.question.columns))


@inline
def are_distinct(squared_distance: float, size: int) -> bool:
    """Whether two rows of a model with so many dimensions differ by more than rounding."""
    return squared_distance > _SAME_ROW * size


def forget(stats: Statistics) -> None:
    """Mark new statistics as not yet fitted."""
    stats.work[0, -WIDTH - 2 * SCALES + _TOTAL] = math.nan


@routine
def _extend_span(stats: Statistics, arm: int) -> None:
    """Add an arm's features to the basis, if they lie outside its span."""
    fit, model = fit_of(stats), stats.question
    spanned, rest = int(fit.state[_SPANNED]), fit.direction
    if spanned == len(fit.basis):
        return
    copy(rest, model.rows[arm])
    for _ in range(2):  # the second pass of Gram-Schmidt removes the rounding of the first
        for row in range(spanned):
            add_scaled(rest, fit.basis[row], -dot(rest, fit.basis[row]))
    distance = dot(rest, rest)
    if distance > _NO_DISTANCE * len(fit.basis):
        fill(fit.basis[spanned], 0.0)
        add_scaled(fit.basis[spanned], rest, 1 / math.sqrt(distance))
        fit.state[_SPANNED] += 1
        combine(model.columns, fit.basis[spanned], fit.spare)
        for other in range(len(fit.spare)):
            fit.distances[other] -= fit.spare[other] * fit.spare[other]


@routine
def _start_over(stats: Statistics) -> None:
    """Rebuild the basis from all arms that have been pulled."""
    fit, rows = fit_of(stats), stats.question.rows
    fit.state[_SPANNED] = 0.0
    fill(fit.levels[1], 0.0)
    for arm in range(len(rows)):
        fit.distances[arm] = dot(rows[arm], rows[arm])
    for arm in range(len(stats.counts)):
        fit.counts[arm], fit.means[arm] = stats.counts[arm], stats.means[arm]
        if stats.counts[arm] > 0:
            _extend_span(stats, arm)


@routine
def _refit(stats: Statistics) -> bool:
    """Fit from the counts and means. Returns False if V is too close to singular for its inverse to be trusted."""
    fit, model = fit_of(stats), stats.question
    set_gram(fit.gram, model.rows, fit.counts, 0.0, 0.0)
    assign(fit.inverse, fit.gram, 1.0, 0.0)
    logarithm, trace, inverse_trace = invert(fit.inverse, fit.direction), 0.0, 0.0
    for row in range(len(fit.gram)):
        trace, inverse_trace = trace + fit.gram[row, row], inverse_trace + fit.inverse[row, row]
    if not (abs(logarithm) < math.inf and trace * inverse_trace < _WORST_CONDITION):
        for arm in range(len(fit.distances)):  # this makes the least-pulled arm the next opening pull
            fit.distances[arm] = -fit.counts[arm if arm < len(stats.counts) else 0]
        return False
    fill(fit.theta, 0.0)
    fill(fit.fitted, 0.0)
    for _ in range(2):  # the second pass fits the residuals, which matters where the means are far from 0
        for arm in range(len(fit.spare)):
            fit.spare[arm] = fit.counts[arm] * (fit.means[arm] - fit.fitted[arm])
        combine(model.rows, fit.spare, fit.difference)
        combine(fit.inverse, fit.difference, fit.direction)
        add_scaled(fit.theta, fit.direction, 1.0)
        combine(model.columns, fit.theta, fit.fitted)
    for arm in range(len(fit.variances)):
        fit.variances[arm] = quadratic(fit.inverse, model.rows[arm], fit.direction)
    return True


@inline
def _add_pull(stats: Statistics, arm: int, residual: float) -> None:
    """The Sherman-Morrison update, for a reward that exceeds the arm's fitted mean by ``residual``."""
    fit, model = fit_of(stats), stats.question
    gain = 1 / (1 + quadratic(fit.inverse, model.rows[arm], fit.direction))
    combine(model.columns, fit.direction, fit.spare)
    add_outer(fit.gram, model.rows[arm], 1.0)
    add_outer(fit.inverse, fit.direction, -gain)
    add_scaled(fit.theta, fit.direction, gain * residual)
    for at in range(0, len(fit.spare), WIDTH):
        covariance = vector_at(fit.spare, at)
        put(fit.fitted, at, fma(gain * residual, covariance, vector_at(fit.fitted, at)))
        put(fit.variances, at, fma(-gain * covariance, covariance, vector_at(fit.variances, at)))


@inline
def update_fit(stats: Statistics, fitted_before: bool) -> bool:
    """Update the fit after the statistics of ``ranking.changed`` have changed. Returns whether the pulled arms span."""
    fit, arm, total = fit_of(stats), stats.ranking[0].changed, stats.ranking[0].total
    one_more = arm >= 0 and total == fit.state[_TOTAL] + 1 and stats.counts[arm] == fit.counts[arm] + 1
    fit.state[_TOTAL] = total
    if one_more:
        count, before, mean = fit.counts[arm], fit.means[arm], stats.means[arm]
        fit.counts[arm], fit.means[arm] = count + 1, mean
        if not fitted_before:
            _extend_span(stats, arm)
        elif int(total) % _REFIT_EVERY and fit.variances[arm] < _STEEP:
            _add_pull(stats, arm, (mean - fit.fitted[arm]) + count * (mean - before))
            return True
    else:
        changed = not fitted_before
        for other in range(len(stats.counts)):
            changed |= (stats.counts[other] != fit.counts[other]) | (stats.means[other] != fit.means[other])
        if not changed:
            return True
        _start_over(stats)
    return fit.state[_SPANNED] == len(fit.gram) and _refit(stats)
