"""The least-squares fit of linear arms: V = ΣNₐxₐxₐᵀ and θ̂ = V⁻¹ΣNₐmₐxₐ, with no ridge.

One pull changes the fit by a rank-one update. Every few hundred pulls it is made anew from the counts and means, so
rounding never builds up. Both depend on the observations alone, so an agent that sees each observation holds the same
bits as the compiled loop.

Every vector is padded to a whole number of ``WIDTH`` entries: features with zeros, and arms with copies of arm 0.
"""

import math
from typing import NamedTuple

import numpy as np

from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import inline, routine
from bai_gym.kernels.vectors import (
    WIDTH,
    aligned,
    any_of,
    first_true,
    fma,
    least_of,
    matrix_at,
    put,
    repeated,
    run_from,
    sum_of,
)
from bai_gym.support.arrays import Floats

TIE = 1e-9
"""Values this close, in ratio, tie. So rounding does not choose among symmetric arms."""
SCALES = 32
"""The scales of the proven rule's prior that have room in a fit; they cover every possible number of pulls."""
_REFIT_EVERY = 256
_STEEP = 16.0  # a pull of an arm with a larger variance would cost a rank-one update too many digits
_NO_DISTANCE = 1e-12  # a squared distance from the span that counts as 0, for each dimension
_SAME_ROW = 1e-22  # the same, between two rows
_WORST_CONDITION = 1e12
_TOTAL, _SPANNED = range(2)  # in ``Fit.state``: the pulls that the fit has seen, and the dimensions that they span


class LinearModel(NamedTuple):
    """The features in standard coordinates, in which the mean of xxᵀ over the arms is the identity."""

    rows: Floats  # a row an arm
    columns: Floats  # a row a dimension


class Fit(NamedTuple):
    """Views of ``stats.work``. Variances are in units of σ². Any kernel may overwrite what is called spare."""

    gram: Floats  # V; until the pulled arms span, an orthonormal basis of their span
    inverse: Floats
    spare_matrix: Floats
    other_spare_matrix: Floats
    theta: Floats
    difference: Floats  # y, as ``difference_of`` has left it
    direction: Floats  # spare
    counts: Floats  # as last seen
    means: Floats
    fitted: Floats
    variances: Floats  # of the fitted means; until the pulled arms span, the squared distances from their span
    pair_variances: Floats  # of the leader's fitted mean less each arm's
    spare: Floats
    state: Floats
    levels: Floats  # the proven rule's: a level for each scale, and the total at which it was found


def _padded(size: int) -> int:
    return -(-size // WIDTH) * WIDTH


def work_size(model: LinearModel) -> int:
    """The numbers that ``fit_of`` lays out."""
    (size, arms), width = model.columns.shape, model.rows.shape[1]
    return (4 * size + 3) * width + 6 * arms + WIDTH + 2 * SCALES


@inline
def fit_of(stats: Statistics) -> Fit:
    """The fit of an episode."""
    (size, arms), width, work = stats.question.columns.shape, stats.question.rows.shape[1], stats.work
    square, start = size * width, (4 * size + 3) * width
    short, long = matrix_at(work, 4 * square, 3, width), matrix_at(work, start, 6, arms)
    return Fit(
        matrix_at(work, 0, size, width), matrix_at(work, square, size, width),
        matrix_at(work, 2 * square, size, width), matrix_at(work, 3 * square, size, width),
        short[0], short[1], short[2],
        long[0], long[1], long[2], long[3], long[4], long[5],
        matrix_at(work, start + 6 * arms, 1, WIDTH)[0], matrix_at(work, start + 6 * arms + WIDTH, 2, SCALES),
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


# Vectors and matrices.


@inline
def fill(vector: Floats, value: float) -> None:
    """Set every entry."""
    for at in range(0, len(vector), WIDTH):
        put(vector, at, repeated(value))


@inline
def copy(target: Floats, vector: Floats) -> None:
    """Set one vector to another."""
    for at in range(0, len(target), WIDTH):
        put(target, at, run_from(vector, at))


@inline
def add_scaled(target: Floats, vector: Floats, scale: float) -> None:
    """Add ``scale`` times a vector to another."""
    for at in range(0, len(target), WIDTH):
        put(target, at, fma(scale, run_from(vector, at), run_from(target, at)))


@inline
def dot(first: Floats, second: Floats) -> float:
    """The inner product."""
    total = repeated(0.0)
    for at in range(0, len(first), WIDTH):
        total = fma(run_from(first, at), run_from(second, at), total)
    return sum_of(total)


@routine
def combine(matrix: Floats, factors: Floats, result: Floats) -> None:
    """Add up the rows of a matrix, each times its factor. For a symmetric matrix that is its product with them."""
    at = 0
    while at + 2 * WIDTH <= len(result):  # two sums at a time, as each term waits for the one before it
        first = second = repeated(0.0)
        for row in range(len(matrix)):
            first = fma(factors[row], run_from(matrix[row], at), first)
            second = fma(factors[row], run_from(matrix[row], at + WIDTH), second)
        put(result, at, first)
        put(result, at + WIDTH, second)
        at += 2 * WIDTH
    if at < len(result):
        first = repeated(0.0)
        for row in range(len(matrix)):
            first = fma(factors[row], run_from(matrix[row], at), first)
        put(result, at, first)


@inline
def quadratic(matrix: Floats, vector: Floats, product: Floats) -> float:
    """xᵀMx for a symmetric M. Leaves Mx in ``product``."""
    combine(matrix, vector, product)
    return dot(vector, product)


@routine
def add_outer(matrix: Floats, vector: Floats, scale: float) -> None:
    """Add ``scale`` · xxᵀ to a matrix."""
    for row in range(len(matrix)):
        add_scaled(matrix[row], vector, scale * vector[row])


@routine
def assign(target: Floats, matrix: Floats, scale: float, ridge: float) -> None:
    """Set the target to ``scale`` times a matrix, plus ``ridge`` times the identity."""
    for row in range(len(target)):
        for at in range(0, target.shape[1], WIDTH):
            put(target[row], at, scale * run_from(matrix[row], at))
        target[row, row] += ridge


@routine
def set_gram(target: Floats, rows: Floats, weights: Floats, least: float, ridge: float) -> None:
    """Set the target to Σwₐxₐxₐᵀ over the weights above ``least``, plus ``ridge`` times the identity."""
    for row in range(len(target)):
        fill(target[row], 0.0)
        target[row, row] = ridge
    for arm in range(len(weights)):
        if weights[arm] > least:
            add_outer(target, rows[arm], weights[arm])


@routine
def invert(matrix: Floats, spare: Floats) -> float:
    """Invert a symmetric matrix in place. Returns the given one's ln det, which is finite if that is definite."""
    logarithm = 0.0
    for pivot in range(len(matrix)):  # the sweep operator, which ends at the negative of the inverse
        copy(spare, matrix[pivot])
        scale = 1 / spare[pivot]
        logarithm -= math.log(scale)
        add_outer(matrix, spare, -scale)
        for row in range(len(matrix)):
            matrix[row, pivot] = matrix[pivot, row] = scale * spare[row]
        matrix[pivot, pivot] = -scale
    assign(matrix, matrix, -1.0, 0.0)
    return logarithm


@inline
def smallest(values: Floats, sign: float) -> float:
    """The least entry, once all are multiplied by ``sign``."""
    least = repeated(math.inf)
    for at in range(0, len(values), WIDTH):
        least = min(least, sign * run_from(values, at))
    return least_of(least)


@routine
def first_largest(values: Floats, sign: float, tie: float) -> int:
    """The first entry that ties for the largest, once all are multiplied by ``sign``."""
    least = smallest(values, -sign)
    limit = least + tie * abs(least)
    for at in range(0, len(values), WIDTH):
        tied = -sign * run_from(values, at) <= limit
        if any_of(tied):
            return at + first_true(tied)
    return 0


@routine
def difference_of(stats: Statistics, first: int, second: int) -> bool:
    """Leave y, the first arm's features less the second's, in the fit. Returns False if they are copies."""
    rows, difference = stats.question.rows, fit_of(stats).difference
    for at in range(0, len(difference), WIDTH):
        put(difference, at, run_from(rows[first], at) - run_from(rows[second], at))
    return are_distinct(dot(difference, difference), len(stats.question.columns))


@inline
def are_distinct(squared_distance: float, size: int) -> bool:
    """Whether two rows of a model with so many dimensions differ by more than rounding."""
    return squared_distance > _SAME_ROW * size


# Keeping the fit up to date.


def forget(stats: Statistics) -> None:
    """Mark new statistics as not yet fitted."""
    stats.work[0, -WIDTH - 2 * SCALES + _TOTAL] = math.nan


@routine
def _extend_span(stats: Statistics, arm: int) -> None:
    """Add an arm's features to the basis, if they lie outside its span."""
    fit, model = fit_of(stats), stats.question
    spanned, rest = int(fit.state[_SPANNED]), fit.direction
    if spanned == len(fit.gram):
        return
    copy(rest, model.rows[arm])
    for _ in range(2):  # the second pass of Gram-Schmidt removes the rounding of the first
        for row in range(spanned):
            add_scaled(rest, fit.gram[row], -dot(rest, fit.gram[row]))
    distance = dot(rest, rest)
    if distance > _NO_DISTANCE * len(fit.gram):
        fill(fit.gram[spanned], 0.0)
        add_scaled(fit.gram[spanned], rest, 1 / math.sqrt(distance))
        fit.state[_SPANNED] += 1
        combine(model.columns, fit.gram[spanned], fit.spare)
        for other in range(len(fit.spare)):
            fit.variances[other] -= fit.spare[other] * fit.spare[other]


@routine
def _start_over(stats: Statistics) -> None:
    fit, rows = fit_of(stats), stats.question.rows
    fit.state[_SPANNED] = 0.0
    fill(fit.levels[1], 0.0)
    for arm in range(len(rows)):
        fit.variances[arm] = dot(rows[arm], rows[arm])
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
        for arm in range(len(fit.variances)):  # so the least-pulled arm comes next
            fit.variances[arm] = -fit.counts[arm if arm < len(stats.counts) else 0]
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
        covariance = run_from(fit.spare, at)
        put(fit.fitted, at, fma(gain * residual, covariance, run_from(fit.fitted, at)))
        put(fit.variances, at, fma(-gain * covariance, covariance, run_from(fit.variances, at)))


@inline
def update_fit(stats: Statistics, fitted_before: bool) -> bool:
    """Bring the fit up to date after a change of ``ranking.pulled``. Returns whether the pulled arms span."""
    fit, arm, total = fit_of(stats), stats.ranking[0].pulled, stats.ranking[0].total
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
