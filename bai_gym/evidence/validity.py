"""Whether rewards of the family could have given an observation."""

import math

from bai_gym.families.bounded import BoundedModel
from bai_gym.families.one_parameter import BernoulliModel, ExponentialModel, PoissonModel
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import by_family, implements, inline
from bai_gym.support.arrays import Floats

_ROUNDING = 1e-6  # an observation may have been stored as float32


@by_family
def _is_mean(stats: Statistics, mean: float) -> bool:
    return abs(mean) < math.inf


@implements(_is_mean, BernoulliModel)
def _is_share(stats: Statistics, mean: float) -> bool:
    return 0 <= mean <= 1


@implements(_is_mean, PoissonModel, ExponentialModel)
def _is_rate(stats: Statistics, mean: float) -> bool:
    return 0 <= mean < math.inf


@implements(_is_mean, BoundedModel)
def _is_within_bounds(stats: Statistics, mean: float) -> bool:
    low, width = stats.model.low, stats.model.width
    slack = _ROUNDING * (abs(low) + width)
    return low - slack <= mean <= low + width + slack


@inline
def require_possible(stats: Statistics, counts: Floats, means: Floats, extra: Floats) -> None:
    """Raise for an impossible observation. A count may exceed its histogram's weight, as it does with open requests."""
    for arm in range(len(counts)):
        if not 0 <= counts[arm] < math.inf:
            raise ValueError('obs["counts"] has a negative, infinite or NaN entry')
        if not _is_mean(stats, means[arm]):
            raise ValueError('obs["means"] has an entry that is NaN, infinite or outside the range of the family')
        weight, valid = 0.0, True
        for entry in range(extra.shape[1]):
            valid &= extra[arm, entry] >= 0
            weight += extra[arm, entry]
        if not (valid and weight < math.inf):
            raise ValueError("the variances or the histogram of obs have a negative, infinite or NaN entry")
        if extra.shape[1] > 1 and (weight > counts[arm] * (1 + _ROUNDING) or weight == 0 < counts[arm]):
            raise ValueError('obs["histogram"] needs a row for each arm, which adds up to its count')
