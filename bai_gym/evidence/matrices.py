"""Linear algebra for kernels, which cannot allocate or call NumPy. The length of every row is a multiple of WIDTH."""

import math

from bai_gym.kernels.jit import inline, routine
from bai_gym.kernels.vectors import WIDTH, any_of, first_true, fma, least_of, put, repeated, sum_of, vector_at
from bai_gym.support.arrays import Floats


@inline
def fill(vector: Floats, value: float) -> None:
    """Set every entry."""
    for at in range(0, len(vector), WIDTH):
        put(vector, at, repeated(value))


@inline
def copy(target: Floats, vector: Floats) -> None:
    """Set one vector to another."""
    for at in range(0, len(target), WIDTH):
        put(target, at, vector_at(vector, at))


@inline
def add_scaled(target: Floats, vector: Floats, scale: float) -> None:
    """Add ``scale`` times a vector to another."""
    for at in range(0, len(target), WIDTH):
        put(target, at, fma(scale, vector_at(vector, at), vector_at(target, at)))


@inline
def dot(first: Floats, second: Floats) -> float:
    """The inner product."""
    total = repeated(0.0)
    for at in range(0, len(first), WIDTH):
        total = fma(vector_at(first, at), vector_at(second, at), total)
    return sum_of(total)


@routine
def combine(matrix: Floats, factors: Floats, result: Floats) -> None:
    """Add up the rows of a matrix, each times its factor. For a symmetric matrix that is its product with them."""
    at = 0
    while at + 2 * WIDTH <= len(result):  # two sums at a time, as each term waits for the one before it
        first = second = repeated(0.0)
        for row in range(len(matrix)):
            first = fma(factors[row], vector_at(matrix[row], at), first)
            second = fma(factors[row], vector_at(matrix[row], at + WIDTH), second)
        put(result, at, first)
        put(result, at + WIDTH, second)
        at += 2 * WIDTH
    if at < len(result):
        first = repeated(0.0)
        for row in range(len(matrix)):
            first = fma(factors[row], vector_at(matrix[row], at), first)
        put(result, at, first)


@inline
def quadratic(matrix: Floats, vector: Floats, product: Floats) -> float:
    """Return xᵀMx for a symmetric M, and store Mx in ``product``."""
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
            put(target[row], at, scale * vector_at(matrix[row], at))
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
    """Invert a symmetric matrix in place. Returns its ln det, which is finite if it is positive definite."""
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
        least = min(least, sign * vector_at(values, at))
    return least_of(least)


@routine
def first_largest(values: Floats, sign: float, tie: float) -> int:
    """The first entry that ties for the largest, once all are multiplied by ``sign``."""
    least = smallest(values, -sign)
    limit = least + tie * abs(least)
    for at in range(0, len(values), WIDTH):
        tied = -sign * vector_at(values, at) <= limit
        if any_of(tied):
            return at + first_true(tied)
    return 0
