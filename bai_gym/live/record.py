"""All that a live experiment keeps of its rewards, and whether they settle it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from bai_gym.evidence.problem import Problem
from bai_gym.evidence.updates import new_statistics, record_many
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import HoldsKernels, bind, call
from bai_gym.live import holds
from bai_gym.live.diagnostics.sketch import Sketch
from bai_gym.live.history import History
from bai_gym.stopping.check import settled
from bai_gym.stopping.choice import stopping_rule_of
from bai_gym.stopping.threshold import ask_threshold
from bai_gym.support.arrays import Floats

_NOTHING = np.zeros(0, np.int64), np.zeros(0), np.zeros(0)


def _take_in(stats: Statistics, stopping: Any, arms: np.ndarray, rewards: Floats, times: Floats) -> None:
    record_many(stats, arms, rewards, times)
    settled(stopping, stats)


def copy_of(stats: Statistics) -> Statistics:
    """Statistics that share no array with these."""
    return Statistics(*(part.copy() if isinstance(part, np.ndarray) else part for part in stats))  # type: ignore[arg-type]


def passes(stats: Statistics) -> bool:
    """Whether the stopping rule has fired."""
    ranking = stats.ranking[0]
    return bool(ranking["gllr"] > ranking["threshold"])


class Record(HoldsKernels):
    """The statistics that the stopping rule reads, and the history that the diagnostics read."""

    def __init__(self, problem: Problem, min_samples: int) -> None:
        self.problem, self.min_samples = problem, min_samples
        self.stats, self.history = new_statistics(problem), History([Sketch()] * problem.n_arms)
        self._stopping = stopping_rule_of(problem)
        self.hold: holds.Hold | None = None
        self.stopped = False

    def add(self, arm: int, rewards: Floats) -> None:
        """Take in checked rewards of one arm, in their order."""
        if len(rewards):
            self.count(np.full(len(rewards), arm, np.int64), rewards, np.ones(len(rewards)))
            self.history.add(arm, rewards)
            self._review()

    def count(self, arms: np.ndarray, rewards: Floats, times: Floats) -> None:
        """Put rewards, each seen some times, into the statistics alone. Follow it with ``restore``."""
        if callable(self.problem.stopping):
            total = int(self.stats.ranking["total"][0] + times.sum())
            self._stopping = ask_threshold(self.problem.stopping, total, self.problem.delta)
            self._fast_take_in(self._stopping, arms, rewards, times)
        else:
            self._fast_take_in(arms, rewards, times)

    def restore(self, stats: Statistics, sketches: list[Sketch]) -> None:
        """Go on from these statistics, and the sketches of the same rewards."""
        self.stats, self.history = copy_of(stats), History(sketches)
        vars(self).pop("_fast_take_in", None)  # it is bound to the old arrays
        if stats.counts.any():
            self.count(*_NOTHING)
        self._review()

    def snapshot(self) -> tuple[Statistics, Statistics]:
        """A copy of the statistics, and the same with 0 for each variance that is only rounding noise."""
        stats = exact = copy_of(self.stats)
        if (noise := holds.rounding_noise(self.problem, stats)).any():
            exact = copy_of(stats)
            exact.variances[noise] = 0.0
            call(_take_in, exact, self._stopping, *_NOTHING)
        return stats, exact

    def prepare(self) -> None:
        """Compile now, and not on the first reward."""
        _ = self._fast_take_in

    def _review(self) -> None:
        fired = passes(self.stats)
        self.hold = self._hold() if fired else None
        self.stopped = fired and self.hold is None

    def _hold(self) -> holds.Hold | None:
        return (
            holds.too_few_samples(self.stats, self.min_samples)
            or holds.nearly_constant_arm(self.problem, self.stats, self.history.sketches())
            or (None if passes(self.snapshot()[1]) else holds.evidence_from_rounding(self.stats))
        )

    @cached_property
    def _fast_take_in(self) -> Callable[..., None]:
        if callable(self.problem.stopping):  # its threshold changes with every reward
            return bind(_take_in, [self.stats], self._stopping, *_NOTHING)
        return bind(_take_in, [self.stats, self._stopping], *_NOTHING)
