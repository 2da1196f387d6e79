"""Whether rewards of the family could have given an observation."""

import math

from bai_gym.families.bounded import HISTOGRAM, BoundedModel
from bai_gym.families.gaussian_unknown import UnknownVarianceModel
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


@by_family
def _require_extra(stats: Statistics, arm: int, count: float, extra: Floats) -> None:
    """Raise for an impossible row of the family's own observation key."""


@implements(_require_extra, UnknownVarianceModel)
def _require_variance(stats: Statistics, arm: int, count: float, extra: Floats) -> None:
    if not 0 <= extra[0] < math.inf:
        raise ValueError('obs["variances"] has a negative, infinite or NaN entry')


@implements(_require_extra, BoundedModel)
def _require_histogram(stats: Statistics, arm: int, count: float, extra: Floats) -> None:
    """A count may exceed the weight, as it does while an experiment has open requests."""
    known, changed = stats.grid[arm, HISTOGRAM], count != stats.counts[arm]
    for step in range(len(extra)):
        changed |= known[step] != extra[step]
    if changed:
        weight = 0.0
        for step in range(len(extra)):
            if not extra[step] >= 0:
                raise ValueError('obs["histogram"] has a negative or NaN entry')
            weight += extra[step]
        if weight > count * (1 + _ROUNDING) or weight == 0 < count:
            raise ValueError('obs["histogram"] needs a row for each arm, which adds up to its count')


@inline
def require_possible(stats: Statistics, counts: Floats, means: Floats, extra: Floats) -> None:
    """Raise for an impossible observation."""
    for arm in range(len(counts)):
        if not 0 <= counts[arm] < math.inf:
            raise ValueError('obs["counts"] has a negative, infinite or NaN entry')
        if not _is_mean(stats, means[arm]):
            raise ValueError('obs["means"] has an entry that is NaN, infinite or outside the range of the family')
        _require_extra(stats, arm, counts[arm], extra[arm])
