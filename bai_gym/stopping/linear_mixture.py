"""The rule ``proven`` for linear arms: a mixture of Gaussian priors of all scales.

In standard coordinates the j-th prior has the precision Λⱼ = λⱼI, with λⱼ = d·4ʲ. A claim about y passes at scale j if
its index exceeds (1 + λⱼ|V⁻¹y|²/yᵀV⁻¹y) times the level ln((j + 1)(j + 2)/δ) + ½ ln det(I + V/λⱼ).
``docs/mathematics/stopping.md#linear-arms`` has the proof.
"""

import math
from typing import NamedTuple

from bai_gym.evidence.least_squares import SCALES, difference_of, fit_of
from bai_gym.evidence.matrices import assign, dot, invert, quadratic
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import implements, routine
from bai_gym.stopping.check import base_threshold, pair_threshold

_STALE = 1.01
"""A level only grows with the pulls, so an old value is enough to show that a claim fails. It is recomputed whenever
the claim would pass it. It is also recomputed once the total has grown by this factor, to keep the threshold accurate.
"""


class LinearMixture(NamedTuple):
    risk: float  # ln(1/δ)


@implements(base_threshold, LinearMixture)
def _base_threshold(rule: LinearMixture, total: float) -> float:
    return rule.risk + math.log(2)


@implements(pair_threshold, LinearMixture)
def _pair_threshold(
    rule: LinearMixture, stats: Statistics, better: int, worse: int, index: float, base: float
) -> float:
    return _index_needed(rule, stats, better, worse, index, base)


@routine
def _index_needed(rule: LinearMixture, stats: Statistics, better: int, worse: int, index: float, base: float) -> float:
    if not difference_of(stats, better, worse):
        return base  # a copy of the leader is no rival, and its index is infinite
    fit, total = fit_of(stats), stats.ranking[0].total
    variance = quadratic(fit.inverse, fit.difference, fit.direction)
    spread = dot(fit.direction, fit.direction) / variance
    levels, found_at, needed, precision = fit.levels[0], fit.levels[1], math.inf, 1.0 * len(fit.gram)
    for scale in range(SCALES):
        factor = 1 + precision * spread
        if factor * base >= needed:
            break
        if total > _STALE * found_at[scale] or (total != found_at[scale] and index > factor * levels[scale]):
            assign(fit.spare_matrix, fit.gram, 1 / precision, 1.0)
            weight = math.log((scale + 1) * (scale + 2))
            levels[scale], found_at[scale] = rule.risk + weight + 0.5 * invert(fit.spare_matrix, fit.direction), total
        needed, precision = min(needed, factor * levels[scale]), 4 * precision
    return needed
