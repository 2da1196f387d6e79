"""The kernels that each family supplies, besides its index, which is ``pair`` in ``index.py``.

An arm's mixture is its likelihood ratio against a tested mean, averaged over a prior on the true mean. If the tested
mean is the true one, the mixture is a martingale. The rule ``product-mixture`` and the confidence intervals use it.
"""

import numpy as np

from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import by_family, inline, routine
from bai_gym.kernels.vectors import Arm, Real
from bai_gym.support.arrays import Floats

ROUNDING = 1e-6  # an observation may have been stored as float32


@inline
def _undefined(stats: Statistics, arm: int) -> float:
    if stats.counts[arm] >= 0:  # always true, but numba cannot compile a call to a function that never returns
        raise ValueError("this needs a one-parameter family")
    return np.nan


@by_family
def absorb(stats: Statistics, arm: int, reward: float, times: float) -> None:
    """Add a reward, seen ``times`` times, to an arm's statistics."""
    add_to_mean(stats, arm, reward, times)


@by_family
def divergence(stats: Statistics, arm: int, shift: float) -> float:
    """The divergence from an arm's sample to the nearest model whose mean is the sample mean plus ``shift``."""
    raise NotImplementedError


@by_family
def divergence_between(stats: Statistics, arm: int, mean: float, shift: float) -> float:
    """The divergence from ``mean`` to ``mean + shift``, in a one-parameter family."""
    return _undefined(stats, arm)


@by_family
def needs_solver(stats: Statistics) -> bool:
    """Whether the family lacks a closed formula for ``confidence_radius``, and for ``pair`` at some ε."""
    return True


@by_family
def has_closed_pair(stats: Statistics) -> bool:
    """Whether ``closed_pair`` gives the family's index at the problem's ε."""
    return not needs_solver(stats)


@by_family
def log_mixture(stats: Statistics, arm: int, shift: float) -> float:
    """The log of an arm's mixture against its sample mean plus ``shift``. It grows with the size of the shift."""
    raise NotImplementedError


@by_family
def pair_log_mixture(stats: Statistics, high: int, low: int, gap: float, index: float, level: float) -> float:
    """The least sum of two arms' log mixtures, over shifts that add up to ``gap``.

    The result may be another value that lies on the same side of ``level``.
    """
    raise NotImplementedError


@by_family
def threshold_factor(stats: Statistics, leader: int, rival: int) -> float:
    """The factor by which a ``Threshold`` is raised for this pair. Only ``gaussian-unknown`` raises it."""
    return 1.0


@by_family
def confidence_radius(stats: Statistics, arm: Arm, level: float, direction: Real) -> Real:
    """How far a mean can move in a direction (±1) before count × divergence reaches ``level``.

    It also takes vectors.
    """
    return direction * _undefined(stats, 0)


@by_family
def posterior_draw(stats: Statistics, arm: int, bits: np.uint64) -> float:
    """A draw of the arm's mean from its posterior under a flat prior."""
    return _undefined(stats, arm)


@by_family
def reward_variance(stats: Statistics, arm: int) -> float:
    """The variance of one of an arm's rewards: known, measured, or implied by the sample mean."""
    return stats.variances[arm]


@by_family
def is_mean(stats: Statistics, mean: float) -> bool:
    """Whether an observation may hold this sample mean."""
    return abs(mean) < np.inf


@by_family
def load_extra(stats: Statistics, arm: int, extra: Floats) -> bool:
    """Copy an arm's row of the family's extra observation key into the statistics. Returns whether it has changed."""
    return False


@inline
def add_to_mean(stats: Statistics, arm: int, reward: float, times: float) -> None:
    """Update an arm's count and sample mean. Whole-numbered rewards are summed exactly, so equal means tie exactly."""
    sums = stats.sums[arm]
    origin, count = sums.origin, stats.counts[arm] + times
    total = sums.sum + times * (reward - origin)
    stats.counts[arm], sums.sum, stats.means[arm] = count, total, origin + total / count


@routine
def certify(stats: Statistics, high: int, low: int, gap: float, start: float, level: float) -> float:
    """Compute ``pair_log_mixture`` where the sum may not be convex.

    ``start`` is the first arm's move at the likely minimum.

    For moves from t to t + step, the sum is at least the first arm's log mixture at t plus the second's at t + step.
    Covering the gap with such steps proves that the sum stays above ``level``. If the steps become too small, nothing
    is proved, and the result is ``level``.
    """
    likely = log_mixture(stats, high, -start) + log_mixture(stats, low, gap - start)
    if not likely > level:
        return likely
    move, step = 0.0, gap / 8
    first = log_mixture(stats, high, -0.0)
    while move < gap:
        ahead = min(move + step, gap)
        if first + log_mixture(stats, low, gap - ahead) > level:
            move, step = ahead, step * 1.5
            first = log_mixture(stats, high, -move)
        elif step > 1e-6 * gap:
            step *= 0.5
        else:
            return level
    return likely
