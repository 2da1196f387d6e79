"""The fewest samples at which each of many pairs has an index of 1: a convex program, solved by a barrier method.

An index is concave in its two counts, and its slopes and curvature come with it, so Newton's steps are exact.
General solvers, which estimate the curvature, stall at four digits or take minutes beyond some tens of arms.
"""

import math

import numpy as np

from bai_gym.evidence.pairs import index_of, leader_share
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import bind
from bai_gym.support.arrays import Floats, Integers


def _evaluate(stats: Statistics, better: Integers, worse: Integers, out: Floats, counts: Floats) -> None:
    for pair in range(len(better)):
        first, second = counts[better[pair]], counts[worse[pair]]
        found = index_of(stats, better[pair], first, worse[pair], second, stats.epsilon)
        out[0, pair], out[1, pair], out[2, pair] = found.value, leader_share(found, first, second), found.bend


def cheapest_counts(stats: Statistics, better: Integers, worse: Integers) -> Floats | None:
    """The counts with the least sum, if the statistics were the truth. None if some pair's index is always 0."""
    arms, out = len(stats.means), np.zeros((3, len(better)))
    evaluate, counts = bind(_evaluate, [stats, better, worse, out], out[0]), np.ones(len(stats.means))
    (indexes, shares, bends), pairs = out, np.stack([better, worse])
    evaluate(counts)
    if not indexes.min() > 0:
        return None
    counts *= 2 / indexes.min()

    def penalised(counts: Floats, price: float) -> float:
        evaluate(counts)
        inside = counts.min() > 0 and indexes.min() > 1
        return price * counts.sum() - np.log(indexes - 1).sum() - np.log(counts).sum() if inside else math.inf

    gap = 1.0  # the sum is within this share of the least
    while gap > 1e-9:
        price = (len(better) + arms) / (gap * counts.sum())
        for _ in range(50):
            value, room = penalised(counts, price), indexes - 1
            slopes = np.stack([shares, 1 - shares]) * indexes / room  # of ln(index − 1), in ln count
            gradient = price * counts - np.bincount(pairs.ravel(), slopes.ravel(), arms) - 1
            curvature = np.eye(arms)
            for row, column in np.ndindex(2, 2):
                cells = slopes[row] * slopes[column] + np.maximum(bends, 0) / room * (1 if row == column else -1)
                np.add.at(curvature, (pairs[row], pairs[column]), cells)
            step = -np.linalg.solve(curvature, gradient)
            sizes = (size for size in 0.5 ** np.arange(30) if penalised(counts * (1 + size * step), price) < value)
            if -gradient @ step < 1e-6 or (size := next(sizes, None)) is None:
                break
            counts = counts * (1 + size * step)
        gap /= 8
    evaluate(counts)
    return counts / indexes.min()
