"""A flat, bounded view of an observation that a small network can learn from."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from bai_gym.evidence.observation import Reader
from bai_gym.evidence.problem import Problem
from bai_gym.evidence.updates import load, new_statistics
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import HoldsKernels, specialise
from bai_gym.simulation.episode import progress_of
from bai_gym.stopping.check import settled
from bai_gym.stopping.choice import stopping_rule_of
from bai_gym.stopping.threshold import ask_threshold
from bai_gym.support.arrays import Floats
from bai_gym.support.checks import arm_of

_PER_ARM, _OVERALL = 5, 3


def feature_count(n_arms: int, ranked: bool) -> int:
    """The length of the vector. In rank order the leader needs no flag, so the length tells the two layouts apart."""
    return _PER_ARM * n_arms + _OVERALL + (0 if ranked else n_arms)


def _fill(stopping: Any, stats: Statistics, counts: Floats, means: Floats, extra: Floats, order: Any, out: Any) -> None:
    load(stats, counts, means, extra)
    settled(stopping, stats)
    ranking, arms = stats.ranking[0], len(order)
    for place in range(arms):
        arm = order[place]
        out[place] = counts[arm] / max(ranking.total, 1.0)
        out[arms + place] = (1 + counts[arm]) ** -0.5
        if ranking.fewest > 0 and arm != ranking.leader:
            index = stats.indexes[arm]
            gap = (2 * index * (1 / counts[ranking.leader] + 1 / counts[arm])) ** 0.5  # in standard deviations
            out[2 * arms + place] = 1 - 1 / (1 + gap)
            out[3 * arms + place] = progress_of(index, ranking.threshold)
            out[4 * arms + place] = 1 / (1 + index - ranking.gllr)
    overall = _PER_ARM * arms
    out[overall] = progress_of(ranking.gllr, ranking.threshold)
    out[overall + 1] = 1 - 1 / (2 + ranking.anchor) if ranking.fewest > 0 else 0.5
    out[overall + 2] = 1 - 1 / (1 + (ranking.total / (100 * arms)) ** 0.5)
    if len(out) > overall + _OVERALL and ranking.total > 0:
        out[overall + _OVERALL + ranking.leader] = 1


class Featuriser(HoldsKernels):
    """Turns observations into features, and actions on those back into arms."""

    def __init__(self, problem: Problem, ranked: bool) -> None:
        if problem._question.name != "best":
            raise ValueError("the features describe a leader and its rivals, so they do not suit top or above")
        self.problem, self.ranked = problem, ranked
        self.space = spaces.Box(0, 1, (feature_count(problem.n_arms, ranked),), np.float32)
        self._read, self._stats, self._stopping = Reader(problem), new_statistics(problem), stopping_rule_of(problem)
        self._order = np.arange(problem.n_arms)

    def features(self, obs: Any) -> NDArray[np.float32]:
        """The features of an observation. In rank order, this also fixes what the next action means."""
        counts, means, extra = self._read(obs)
        stopping, out = self._stopping, np.zeros(self.space.shape, np.float32)
        if callable(self.problem.stopping) and counts.any():
            stopping = ask_threshold(self.problem.stopping, int(counts.sum()), self.problem.delta)
        if self.ranked:
            self._order = np.where(counts > 0, -self._stats.sign * means, -np.inf).argsort(kind="stable")
        self._fast_fill(stopping, self._stats, counts, means, extra, self._order, out)
        return out

    def arm(self, action: Any) -> int:
        """The arm at this place of the last features."""
        return int(self._order[arm_of(action, self.problem.n_arms)])

    @cached_property
    def _fast_fill(self) -> Callable[..., None]:
        stats, out = self._stats, np.zeros(1, np.float32)
        return specialise(_fill, self._stopping, stats, stats.counts, stats.means, self._read.nothing, self._order, out)
