"""Tests of two saved samples: Mann and Whitney's on values, and Welch's on summaries.

Each gives the ratios of the new cost to the old that its one-sided tests do not reject, at one level for the lower end
and at another for the upper. SciPy has both tests, but it takes longer to load than a gate may take to answer.
"""

import math
from bisect import bisect_left, bisect_right
from functools import cache
from itertools import accumulate
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from bai_gym.live.gating.suite import cost_ratios
from bai_gym.live.verdict import Interval
from bai_gym.support.arrays import Floats

_MOST_EXACT = 8  # as in SciPy, the law of U is exact if a side has at most so many values and there are no ties
_PLENTY = 100  # so many values on each side have over 10⁵⁸ orders, and a fuller count would only take time
_MOST_PAIRS = 100_000  # more ratios than this are not all worked out


@cache
def _orders_up_to(fewer: int, more: int) -> list[int]:
    """For each u, how many orders of two samples have U ≤ u. Their generating function is Π (1 − qᵐ⁺ⁱ)/(1 − qⁱ)."""
    counts = [1] + [0] * (fewer * more)
    for i in range(1, fewer + 1):
        for u in reversed(range(more + i, len(counts))):
            counts[u] -= counts[u - more - i]
        for u in range(i, len(counts)):
            counts[u] += counts[u - i]
    return list(accumulate(counts))


def pairs_allowed(n: int, m: int, level: float, ties: int = 0) -> int:
    """How many of the n·m pairs may point the other way while the test still rejects; −1 if it never does.

    ``ties`` is Σ (t³ − t) over the groups of t equal values.
    """
    if not ties and min(n, m) <= _MOST_EXACT:
        orders = _orders_up_to(min(n, m), max(n, m))
        return bisect_right(orders, level * orders[-1] * (1 + 1e-12)) - 1
    total = n + m
    # No order is rarer than one in all the orders, whatever the normal law says of a few values with ties.
    if math.comb(total, min(n, m, _PLENTY)) < (1 - 1e-12) / level:
        return -1
    spread = math.sqrt(n * m / 12 * (total + 1 - ties / (total * (total - 1))))
    return min(n * m - 1, max(-1, math.floor(n * m / 2 - 0.5 + NormalDist().inv_cdf(level) * spread)))


def fewest_samples(level: float) -> int:
    """The fewest values on each side with which the test of ranks can reject at this level."""
    size = 1
    while pairs_allowed(size, size, level) < 0:
        size += 1
    return size


def _ranked_ratios(old: Floats, new: Floats, ranks: list[int]) -> list[float]:
    """Of the ratios of every new value to every old one, those with these ranks, counted from 0."""
    if old.size * new.size <= _MOST_PAIRS:
        return np.partition(cost_ratios(old[:, None], new).ravel(), ranks)[ranks].tolist()
    old, new = np.sort(old), np.sort(new)
    zeros = int((old == 0).sum()) * int((new == 0).sum())  # these pairs have the ratio 1

    def as_float(bits: int) -> float:
        return float(np.int64(bits).view(np.float64))

    def count_up_to(bits: int) -> int:
        ratio = as_float(bits)
        with np.errstate(over="ignore"):
            return int(np.searchsorted(new, ratio * old, "right").sum()) - (zeros if ratio < 1 else 0)

    finite = range(int(np.float64(np.inf).view(np.int64)))  # positive floats are in the order of their bits
    return [as_float(bisect_left(finite, rank + 1, key=count_up_to)) for rank in ranks]


def rank_interval(old: Floats, new: Floats, levels: tuple[float, float]) -> Interval:
    """The Mann–Whitney interval. A new value that equals the limit is not slower, so only ties within a side count."""
    sizes = (np.unique(values, return_counts=True)[1].tolist() for values in (old, new))
    ties, last = sum(size**3 - size for side in sizes for size in side), old.size * new.size - 1
    below, above = (pairs_allowed(old.size, new.size, level, ties) for level in levels)
    low, high = _ranked_ratios(old, new, [max(below, 0), last - max(above, 0)])
    return low if below >= 0 else 0.0, high if above >= 0 else math.inf


class Summary(NamedTuple):
    """A sample's size, mean and standard deviation."""

    size: int
    mean: float
    sd: float


def t_quantiles(freedom: float, levels: tuple[float, float]) -> Floats:
    """The values that Student's t exceeds with these chances, to three digits or more; 0 for a chance over ½.

    The density is summed from the far end by the midpoint rule, in u = asinh t, in which even the Cauchy tail is short.
    """
    depth = 12 - math.log(min(levels))  # the density falls by a factor of e to this power before it is cut off
    end = min(300.0, math.asinh(math.sqrt(freedom * math.expm1(min(600.0, 2 * depth / freedom)))))
    edges = np.linspace(end, 0, 2001)
    middles = (edges[1:] + edges[:-1]) / 2
    tails = np.cumsum(np.exp(np.log(np.cosh(middles)) - (freedom + 1) / 2 * np.log1p(np.sinh(middles) ** 2 / freedom)))
    return np.sinh(np.interp(np.log(levels), np.log(np.maximum(tails / (2 * tails[-1]), 1e-320)), edges[1:]))


def welch_interval(old: Summary, new: Summary, limit: float, levels: tuple[float, float]) -> Interval:
    """Fieller's interval: the ρ with |new − ρ·old| ≤ t·√(v_new + ρ²·v_old), where v is the variance of a mean.

    Welch's degrees of freedom are those at ρ = ``limit``, so that the interval agrees with his test there.
    """
    scale = max(old.mean, new.mean) or 1.0
    old_mean, new_mean = old.mean / scale, new.mean / scale
    old_variance, new_variance = ((side.sd / scale) ** 2 / side.size for side in (old, new))
    if not old_variance + new_variance:
        ratio = float(cost_ratios(np.array(old_mean), np.array(new_mean)))
        return ratio, ratio
    share = new_variance / (new_variance + limit**2 * old_variance)
    freedom = 1 / (share**2 / (new.size - 1) + (1 - share) ** 2 / (old.size - 1))

    def upper_end(top: float, top_variance: float, bottom: float, bottom_variance: float, t: float) -> float:
        square, product = bottom**2 - t**2 * bottom_variance, top * bottom
        if square <= 0:
            return math.inf
        return (product + t * math.sqrt(top**2 * bottom_variance + square * top_variance)) / square

    to_fail, to_pass = t_quantiles(freedom, levels).tolist()
    inverse = upper_end(old_mean, old_variance, new_mean, new_variance, to_fail)
    return 1 / inverse if inverse else math.inf, upper_end(new_mean, new_variance, old_mean, old_variance, to_pass)
