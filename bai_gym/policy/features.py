"""A flat, bounded view of an observation that a small network can learn from."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from bai_gym.evidence.observation import Observation, Reader
from bai_gym.evidence.problem import Problem
from bai_gym.evidence.updates import load, new_statistics
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import HoldsKernels, bind, inline
from bai_gym.kernels.pointers import packed
from bai_gym.simulation.episode import progress_of
from bai_gym.stopping.check import StoppingRule, settled
from bai_gym.stopping.choice import stopping_rule_of
from bai_gym.stopping.threshold import ask_threshold
from bai_gym.support.arrays import Floats, Integers
from bai_gym.support.checks import arm_of, arms_of

_PER_ARM, _OVERALL = 5, 3


def feature_count(n_arms: int, ranked: bool) -> int:
    """The number of features.

    The ranked layout needs no flags to mark the leader, so the length tells the two layouts apart.
    """
    return _PER_ARM * n_arms + _OVERALL + (0 if ranked else n_arms)


@inline
def _fill(
    stopping: StoppingRule, stats: Statistics, counts: Floats, means: Floats, extra: Floats, order: Integers, out: Any
) -> None:
    load(stats, counts, means, extra)
    settled(stopping, stats)
    ranking, arms = stats.ranking[0], len(order)
    for place in range(arms):
        arm = order[place]
        out[place] = counts[arm] / max(ranking.total, 1.0)
        out[arms + place] = (1 + counts[arm]) ** -0.5
        if ranking.ready and arm != ranking.leader:
            index = stats.indexes[arm]
            gap = (2 * index * (1 / counts[ranking.leader] + 1 / counts[arm])) ** 0.5  # in standard deviations
            out[2 * arms + place] = 1 - 1 / (1 + gap)
            out[3 * arms + place] = progress_of(index, ranking.threshold)
            out[4 * arms + place] = 1 / (1 + index - ranking.gllr)
    overall = _PER_ARM * arms
    out[overall] = progress_of(ranking.gllr, ranking.threshold)
    out[overall + 1] = 1 - 1 / (2 + ranking.anchor) if ranking.ready else 0.5
    out[overall + 2] = 1 - 1 / (1 + (ranking.total / (100 * arms)) ** 0.5)
    if len(out) > overall + _OVERALL and ranking.total > 0:
        out[overall + _OVERALL + ranking.leader] = 1


def _fill_all(
    stats: Statistics, stopping: StoppingRule, counts: Floats, means: Floats, extra: Floats, order: Integers, out: Any
) -> None:
    for row in range(len(out)):
        _fill(stopping, stats, counts[row], means[row], extra[row], order[row], out[row])


class Featuriser(HoldsKernels):
    """Turns observations into features, and actions that refer to those features back into arms.

    It serves one episode, or many with a row for each.
    """

    def __init__(self, problem: Problem, ranked: bool) -> None:
        if problem.question != "best":
            raise ValueError(
                f"the features describe a leader and separate rivals, so they do not suit {problem._question.task}"
            )
        self.problem, self.ranked = problem, ranked
        self.space = spaces.Box(0, 1, (feature_count(problem.n_arms, ranked),), np.float32)
        self._read, self._stats, self._stopping = Reader(problem), new_statistics(problem), stopping_rule_of(problem)
        self._order = np.arange(problem.n_arms)[None]

    def features(self, obs: Observation) -> NDArray[np.float32]:
        """The features of an observation. In rank order, this also fixes what the next action means."""
        counts, means, extra = self._read(obs)
        stopping = self._fast_stopping
        if callable(self.problem.stopping) and 0 < counts.sum() < np.inf:
            stopping = ask_threshold(self.problem.stopping, int(counts.sum()), self.problem.delta)
        return self._rows(stopping, counts[None], means[None], extra[None])[0]

    def many(self, obs: Any, episodes: int) -> NDArray[np.float32]:
        """The features of a vector environment's observation, with a row for each episode."""
        return self._rows(self._fast_stopping, *self._read.many(obs, episodes))

    def arm(self, action: Any) -> int:
        """The arm at this place of the last features."""
        return int(self._order[0, arm_of(action, self.problem.n_arms)])

    def arms(self, actions: Any) -> Integers:
        """For each episode, the arm at the place that its action names in the last features."""
        return self._order[np.arange(len(self._order)), arms_of(actions, *self._order.shape)]

    def _rows(self, stopping: StoppingRule, counts: Floats, means: Floats, extra: Floats) -> NDArray[np.float32]:
        order, out = self._order, np.zeros((len(counts), *self.space.shape), np.float32)
        if self.ranked:
            order = np.where(counts > 0, -self._stats.sign * means, -np.inf).argsort(kind="stable")
        elif len(order) != len(counts):
            order = np.tile(order[0], (len(counts), 1))
        self._fast_fill(stopping, counts, means, extra, order, out)
        self._order = order
        return out

    @cached_property
    def _fast_stopping(self) -> StoppingRule:
        return self._stopping if callable(self.problem.stopping) else packed(self._stopping)

    @cached_property
    def _fast_fill(self) -> Callable[..., None]:
        rows, extra, out = np.zeros((1, 1)), np.zeros((1, 1, 1)), np.zeros((1, 1), np.float32)
        return bind(_fill_all, [self._stats], self._fast_stopping, rows, rows, extra, self._order, out)
