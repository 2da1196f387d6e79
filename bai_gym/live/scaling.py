"""What the stopping rule and the agent see of an experiment's rewards, which a margin in percent may scale.

The claim μₐ > c·μ₀ is the claim μₐ/c > μ₀. One of the two forms scales its rewards down, so rewards that lie between 0
and a bound stay there, and the family ``bounded`` tests the claim with no margin. ``docs/mathematics/races.md`` has the
proof.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from bai_gym.evidence.problem import Problem
from bai_gym.evidence.questions.base import Contrast
from bai_gym.evidence.questions.baseline import Baseline
from bai_gym.evidence.updates import load, new_statistics
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import HoldsKernels, bind
from bai_gym.stopping.check import settled
from bai_gym.stopping.choice import stopping_rule_of
from bai_gym.support.arrays import Floats


class Scaling:
    """The usual case, in which nothing is scaled.

    Attributes:
        kept: The problem in whose statistics the rewards are kept as they came.
        tested: The problem that the stopping rule and the agent work on.
        rule: The stopping rule.
    """

    def __init__(self, problem: Problem) -> None:
        self.kept = self.tested = problem
        self.rule = stopping_rule_of(problem)

    def judged(self, stats: Statistics, stopping: Any) -> Statistics:
        """The statistics of ``tested``, ranked and checked by the stopping rule, given those of ``kept``."""
        return stats

    def stating(self, stats: Statistics, claim: Contrast) -> Statistics:
        """Like ``Question.stating``, given the statistics of ``kept``."""
        return self.tested._question.stating(stats, claim)


def _load_and_check(stats: Statistics, stopping: Any, counts: Floats, means: Floats, histograms: Floats) -> None:
    load(stats, counts, means, histograms)
    settled(stopping, stats)


@lru_cache(maxsize=16)
def _shares_on_grid(least: float, most: float, levels: int, grid_levels: int) -> Floats:
    """A row for each of ``levels`` evenly spaced values, which splits it between two levels of a grid on [0, 1].

    Those are the two nearest levels, and the split keeps the mean.
    """
    places = np.round(np.linspace(least, most, levels) * (grid_levels - 1), 9)
    return np.maximum(0.0, 1 - np.abs(places[:, None] - np.arange(grid_levels)))


class _ScaledDown(Scaling, HoldsKernels):
    """A percentage of the baseline's mean, where the rewards have bounds and are never negative."""

    def __init__(self, problem: Problem, question: Baseline) -> None:
        self._baseline, self._ratio = question.baseline, question.ratio
        self.kept = replace(problem, margin=None, within=None)
        bounds, epsilon = (0.0, problem.mean_range[1]), problem.epsilon / max(1.0, self._ratio)
        self.tested = replace(self.kept, family="bounded", bounds=bounds, epsilon=epsilon)
        # The rules of the two families differ only in their priors, and rates need fewer samples under their own.
        self.rule = stopping_rule_of(self.kept if self.kept.discrete else self.tested)

    def judged(self, stats: Statistics, stopping: Any) -> Statistics:
        return self._scaled(stats, self._ratio, stopping)

    def stating(self, stats: Statistics, claim: Contrast) -> Statistics:
        ratio = claim.better_scale * claim.worse_scale  # only the baseline's is not 1
        unscaled = Contrast(claim.better, claim.worse, claim.slack / max(1.0, ratio))
        return super().stating(self._scaled(stats, ratio, self.rule), unscaled)

    def _scaled(self, stats: Statistics, ratio: float, stopping: Any) -> Statistics:
        """New statistics, in which the baseline's rewards are multiplied by ``ratio``, or the others' divided by it."""
        scaled = new_statistics(self.tested)
        if self.kept.discrete:
            weights = np.column_stack([stats.counts - stats.sums["sum"], stats.sums["sum"]])
        else:
            weights = self.kept._family.extra_view(stats)
        is_baseline, histograms = np.arange(len(weights)) == self._baseline, np.zeros(self._shape)
        means, (low, high) = stats.means.copy(), self.kept.mean_range
        sizes = weights.shape[1], histograms.shape[1]
        for arms, factor in (is_baseline, min(ratio, 1.0)), (~is_baseline, 1 / max(ratio, 1.0)):
            means[arms] *= factor
            histograms[arms] = weights[arms] @ _shares_on_grid(factor * low / high, factor, *sizes)
        self._fast_load(scaled, stopping, stats.counts, means, histograms)
        return scaled

    @cached_property
    def _shape(self) -> tuple[int, ...]:
        return self.tested._family.extra_view(new_statistics(self.tested)).shape

    @cached_property
    def _fast_load(self) -> Callable[..., None]:
        stats = new_statistics(self.tested)
        return bind(_load_and_check, [], stats, self.rule, stats.counts, stats.means, np.zeros(self._shape))


def scaling_for(problem: Problem) -> Scaling:
    """The scaling that a problem needs."""
    question = problem._question
    if isinstance(question, Baseline) and question.compares_ratios and question.can_scale_down:
        return _ScaledDown(problem, question)
    return Scaling(problem)
