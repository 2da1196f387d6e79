"""Creating and clearing the statistics, and updating them from rewards or from an observation."""

import math

import numpy as np

from bai_gym.evidence.problem import Problem
from bai_gym.evidence.ranking import rank
from bai_gym.families import base
from bai_gym.families.bounded import HISTOGRAM, BoundedModel
from bai_gym.families.gaussian_unknown import UnknownVarianceModel
from bai_gym.families.statistics import EVERY_ARM, RANKING, SUMS, Statistics
from bai_gym.kernels.jit import by_family, implements, inline
from bai_gym.support.arrays import Floats, Integers


def new_statistics(problem: Problem) -> Statistics:
    """Allocate statistics that hold no sample."""
    family, question, arms = problem._family, problem._question, problem.n_arms
    stats = Statistics(
        family.model,
        question.model,
        problem.epsilon,
        -1.0 if problem.minimize else 1.0,
        ranking=np.zeros(1, RANKING),
        counts=np.zeros(arms),
        means=np.full(arms, family.resting_mean),
        variances=np.zeros(arms),
        indexes=np.zeros(arms),
        anchor_terms=np.zeros(arms),
        sums=np.zeros(arms, SUMS),
        grid=np.zeros((arms, *family.grid_shape)),
        work=np.zeros(question.work_shape),
    )
    family.prepare(stats)
    question.prepare(stats)
    return stats


@inline
def clear(stats: Statistics, blank: Statistics) -> None:
    """Forget every sample."""
    stats.ranking[0] = blank.ranking[0]
    for arm in range(len(stats.counts)):
        stats.counts[arm] = stats.indexes[arm] = stats.anchor_terms[arm] = 0.0
        stats.means[arm], stats.variances[arm] = blank.means[arm], blank.variances[arm]
        stats.sums[arm] = blank.sums[arm]
        for step in range(stats.grid.shape[2]):
            stats.grid[arm, 0, step] = 0.0


@inline
def add_reward(stats: Statistics, arm: int, reward: float) -> None:
    """Add one reward to an arm's statistics. Call ``rank`` before reading the ranking or adding another reward."""
    base.absorb(stats, arm, reward, 1.0)
    stats.ranking[0].total += 1
    stats.ranking[0].changed = arm


@inline
def record(stats: Statistics, arm: int, reward: float) -> None:
    """Add one reward, and rank the arms."""
    add_reward(stats, arm, reward)
    rank(stats)


@inline
def record_many(stats: Statistics, arms: Integers, rewards: Floats, times: Floats) -> None:
    """Add many rewards, each of which was seen a number of times, and rank the arms."""
    for entry in range(len(arms)):
        base.absorb(stats, arms[entry], rewards[entry], times[entry])
        stats.ranking[0].total += times[entry]
    stats.ranking[0].changed = EVERY_ARM
    rank(stats)


@inline
def load(stats: Statistics, counts: Floats, means: Floats, extra: Floats) -> None:
    """Set the statistics to an observation, and rank the arms. Only what has changed is recomputed.

    An impossible observation raises an error, and changes nothing.
    """
    require_possible(stats, counts, means, extra)
    ranking, changes, grown, total = stats.ranking[0], 0, EVERY_ARM, 0.0
    for arm in range(len(stats.counts)):
        moved = counts[arm] != stats.counts[arm] or means[arm] != stats.means[arm]
        if base.load_extra(stats, arm, extra[arm]) or moved:
            changes, grown = changes + 1, arm if counts[arm] > stats.counts[arm] else EVERY_ARM
            stats.counts[arm], stats.means[arm] = counts[arm], means[arm]
            stats.sums[arm].sum = counts[arm] * means[arm]
        total += counts[arm]
    ranking.total, ranking.changed = total, grown if changes == 1 else EVERY_ARM
    rank(stats)


@implements(base.is_mean, BoundedModel)
def _is_within_bounds(stats: Statistics, mean: float) -> bool:
    low, width = stats.model.low, stats.model.width
    slack = base.ROUNDING * (abs(low) + width)
    return low - slack <= mean <= low + width + slack


@by_family
def _require_extra(stats: Statistics, arm: int, count: float, extra: Floats) -> None:
    """Raise if an arm's row of the family's extra observation key is impossible."""


@implements(_require_extra, UnknownVarianceModel)
def _require_variance(stats: Statistics, arm: int, count: float, extra: Floats) -> None:
    if not 0 <= extra[0] < math.inf:
        raise ValueError('obs["variances"] has a negative, infinite or NaN entry')


@implements(_require_extra, BoundedModel)
def _require_histogram(stats: Statistics, arm: int, count: float, extra: Floats) -> None:
    """Raise if an arm's histogram is impossible.

    The count may exceed the histogram's total, because an experiment also counts the pulls whose results are still to
    come.
    """
    known, changed = stats.grid[arm, HISTOGRAM], count != stats.counts[arm]
    for step in range(len(extra)):
        changed |= known[step] != extra[step]
    if changed:
        weight = 0.0
        for step in range(len(extra)):
            if not extra[step] >= 0:
                raise ValueError('obs["histogram"] has a negative or NaN entry')
            weight += extra[step]
        if weight > count * (1 + base.ROUNDING) or weight == 0 < count:
            raise ValueError('obs["histogram"] needs a row for each arm, which adds up to its count')


@inline
def require_possible(stats: Statistics, counts: Floats, means: Floats, extra: Floats) -> None:
    """Raise for an impossible observation."""
    for arm in range(len(counts)):
        if not 0 <= counts[arm] < math.inf:
            raise ValueError('obs["counts"] has a negative, infinite or NaN entry')
        if not base.is_mean(stats, means[arm]):
            raise ValueError('obs["means"] has an entry that is NaN, infinite or outside the range of the family')
        _require_extra(stats, arm, counts[arm], extra[arm])
