"""Gaussian rewards with a known standard deviation for each arm. Their index is the default one, in ``index.py``."""

import math
from typing import NamedTuple

import numpy as np

from bai_gym.families import base, ladder
from bai_gym.families.family import Family
from bai_gym.families.statistics import Statistics, number_at
from bai_gym.kernels import streams
from bai_gym.kernels.jit import implements, inline
from bai_gym.kernels.vectors import Arm, Real
from bai_gym.support.arrays import Floats

PRIOR_COUNT = 10.0
"""The mixture's prior has the spread of a mean of this many samples."""
_FAR_TAIL = -30.0  # below this z, Φ would underflow, and Mills's lower bound stands in for it


class GaussianModel(NamedTuple):
    family: int = 0


class Gaussian(Family):
    name = sampler = "gaussian"
    model = GaussianModel()

    def __init__(self, sigma: Floats) -> None:
        self.sigma = sigma

    def prepare(self, stats: Statistics) -> None:
        stats.variances[:] = self.sigma**2

    def interval_level(self, risk: float) -> float:
        return risk + math.log(2)  # a one-sided martingale for each end


@implements(base.absorb, GaussianModel)
@inline
def absorb_from_first(stats: Statistics, arm: int, reward: float, times: float) -> None:
    """Add a reward. The arm's first reward becomes the origin of its sums, so that large means lose no digits."""
    if stats.counts[arm] == 0:
        stats.sums[arm].origin = reward
    base.add_to_mean(stats, arm, reward, times)


@implements(base.divergence, GaussianModel)
def _divergence(stats: Statistics, arm: int, shift: float) -> float:
    """d(m, x) = (m − x)²/(2σ²), with x = m + shift."""
    return 0.5 * shift * shift / stats.variances[arm]


@implements(base.divergence_between, GaussianModel)
def _divergence_between(stats: Statistics, arm: int, mean: float, shift: float) -> float:
    return base.divergence(stats, arm, shift)


@implements(base.needs_solver, GaussianModel)
def _needs_solver(stats: Statistics) -> bool:
    return False


@implements(base.confidence_radius, GaussianModel)
def _confidence_radius(stats: Statistics, arm: Arm, level: float, direction: Real) -> Real:
    return math.sqrt(2 * level * number_at(stats.variances, arm) / number_at(stats.counts, arm))


@implements(base.posterior_draw, GaussianModel)
def _posterior_draw(stats: Statistics, arm: int, bits: np.uint64) -> float:
    return stats.means[arm] + streams.normal(bits) * math.sqrt(stats.variances[arm] / stats.counts[arm])


@inline
def _sharpness(stats: Statistics, arm: int) -> float:
    """The factor that turns a shift of the mean into the mixture's z-score."""
    count = stats.counts[arm]
    return count / math.sqrt(stats.variances[arm] * (count + PRIOR_COUNT))


@inline
def _half_normal_mixture(count: float, z: float) -> float:
    if z < _FAR_TAIL:
        return math.log(math.sqrt(2 / math.pi) * -z / (z * z + 1) / math.sqrt(1 + count / PRIOR_COUNT))
    return 0.5 * z * z + math.log(math.erfc(-z / math.sqrt(2)) / math.sqrt(1 + count / PRIOR_COUNT))


@inline
def _mixture_slopes(z: float) -> tuple[float, float]:
    """The first two derivatives of ``_half_normal_mixture`` in z."""
    if z < _FAR_TAIL:
        return (1 - z * z) / (z * (z * z + 1)), (z**4 - 4 * z * z - 1) / (z * (z * z + 1)) ** 2
    hazard = math.sqrt(2 / math.pi) * math.exp(-0.5 * z * z) / math.erfc(-z / math.sqrt(2))
    return z + hazard, 1 - hazard * (z + hazard)


@implements(base.log_mixture, GaussianModel)
def _log_mixture(stats: Statistics, arm: int, shift: float) -> float:
    return _half_normal_mixture(stats.counts[arm], abs(shift) * _sharpness(stats, arm))


@implements(base.pair_log_mixture, GaussianModel)
def _pair_log_mixture(stats: Statistics, high: int, low: int, gap: float, index: float, level: float) -> float:
    """The sum is convex, so Newton's method finds its minimum. That may lie outside the two sample means."""
    first, second = _sharpness(stats, high), _sharpness(stats, low)
    counts = stats.counts
    move = gap * second**2 / (first**2 + second**2)
    for _ in range(100):
        high_z, low_z = first * move, second * (gap - move)
        value = _half_normal_mixture(counts[high], high_z) + _half_normal_mixture(counts[low], low_z)
        if not value > level:
            return value
        (high_slope, high_curve), (low_slope, low_curve) = _mixture_slopes(high_z), _mixture_slopes(low_z)
        slope = first * high_slope - second * low_slope
        step = slope / (first**2 * high_curve + second**2 * low_curve)
        if slope * step < 1e-12 * (1 + abs(value)):
            return value
        move -= step
    return level  # no minimum was found, so nothing is proven


@implements(ladder.log_ratios, GaussianModel)
def _log_ratios(stats: Statistics, window: ladder.Window, lead: float) -> tuple[Real, Real]:
    """In this family, a step is a number of standard deviations."""
    unit, pulls = 1 / math.sqrt(window.variance), window.pulls * window.steps
    return pulls * (lead * unit - 0.5 * window.steps), pulls * unit
