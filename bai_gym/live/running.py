"""Calling the user's arms for an experiment: one trial after another, or side by side."""

from collections import defaultdict, deque
from collections.abc import Callable
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from bai_gym.live.answer import selection_of
from bai_gym.live.experiment import Experiment
from bai_gym.live.trials import Trials, uninterrupted
from bai_gym.simulation.arms import Sampler, checked_reward
from bai_gym.support import checks

BACKLOG = 4
"""At most this many trials a worker are running, or waiting behind a slower one of their arm."""


@dataclass(eq=False)
class _Trial:
    arm: int
    reward: float | None = None


class Runner:
    """Runs trials until the experiment is settled or has ``max_samples``. ``refresh`` is called as results come in."""

    def __init__(self, experiment: Experiment, samplers: list[Sampler], max_samples: int, seed: int) -> None:
        self._experiment, self._samplers, self._max_samples = experiment, samplers, max_samples
        # A resumed run must not replay the draws that it already holds, so the streams depend on the samples so far.
        self._entropy = [seed, self.samples]
        self._labels = [f"arms[{checks.shown(name)}]" for name in experiment.problem.names]
        self._open: defaultdict[int, deque[_Trial]] = defaultdict(deque)

    @property
    def samples(self) -> int:
        """The samples that have been taken in."""
        return int(self._experiment._stats.ranking["total"][0])

    def in_turn(self, refresh: Callable[[], None]) -> None:
        """One trial at a time, on this thread. Each arm has a generator of its own."""
        generator = cache(self._generator)
        while not self._experiment._record.stopped and self.samples < self._max_samples:
            arm = self._next_arm()
            self._experiment._take(arm, np.array([self._checked(arm, self._samplers[arm](generator(arm)))]))
            refresh()

    def side_by_side(self, executor: Executor, refresh: Callable[[], None]) -> None:
        """A trial on each worker. Each trial has a generator of its own.

        An arm's results are taken in the order of their starts, or the quick ones would be overrepresented. Trials
        that are running at a stop are awaited and counted. The stop stands, as the guarantee allows, unless they
        change the answer.
        """
        started, record = self.samples, self._experiment._record
        try:
            with Trials(executor, self._finish) as trials:
                while True:
                    limit = min(self._max_samples, self.samples + BACKLOG * trials.workers)
                    free = 0 if record.stopped else trials.workers - len(trials.running)
                    for _ in range(min(free, limit - started)):
                        trial, started = _Trial(self._next_arm()), started + 1
                        self._open[trial.arm].append(trial)
                        trials.start(trial, self._samplers[trial.arm], self._generator(trial.arm, started))
                    if not trials.running:
                        return
                    trials.collect()
                    refresh()
        finally:
            with uninterrupted():
                for arm, queue in self._open.items():  # results behind a trial that failed or never ended
                    for reward in [trial.reward for trial in queue if trial.reward is not None]:
                        self._experiment._take(arm, np.array([reward]))

    def _generator(self, *numbers: int) -> np.random.Generator:
        return np.random.default_rng(checks.derived_seed("trials", *self._entropy, *numbers))

    def _finish(self, trial: _Trial, reward: Any) -> None:
        trial.reward, queue = self._checked(trial.arm, reward), self._open[trial.arm]
        while queue and queue[0].reward is not None:
            self._take_keeping_a_stop(trial.arm, queue.popleft().reward)

    def _take_keeping_a_stop(self, arm: int, reward: Any) -> None:
        record = self._experiment._record
        settled = selection_of(record.problem, record.stats) if record.stopped else None
        self._experiment._take(arm, np.array([reward]))
        if settled is not None and not record.hold:
            record.stopped |= np.array_equal(settled, selection_of(record.problem, record.stats))

    def _next_arm(self) -> int:
        return self._experiment._position(self._experiment.ask()[0])

    def _checked(self, arm: int, reward: Any) -> float:
        return checked_reward(self._labels[arm], reward, self._experiment.problem._family)
