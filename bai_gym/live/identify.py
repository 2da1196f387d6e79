"""Run the user's own callables to a verdict."""

from collections import defaultdict, deque
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np

from bai_gym.evidence.problem import Stopping
from bai_gym.live.calls import Calls, run_to_verdict, uninterrupted
from bai_gym.live.experiment import DEFAULT_BOUNDS, DEFAULT_FAMILY, Experiment
from bai_gym.live.verdict import Verdict
from bai_gym.policy.agent import Agent
from bai_gym.simulation.arms import Sampler, checked_reward, named, sampler_of
from bai_gym.simulation.episode import progress_of
from bai_gym.support import checks
from bai_gym.support.text import printable

BACKLOG = 4
"""At most this many trials a worker are running, or waiting behind a slower one of their arm."""


@dataclass(eq=False)
class _Trial:
    arm: int
    reward: float | None = None


class _Trials:
    """Runs trials until the experiment is settled or has ``max_samples``."""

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

    def run(self, executor: Executor | None, refresh: Callable[[], None]) -> None:
        """Call the arms, and call ``refresh`` as results come in."""
        calls = Calls(executor, self._finish, refresh)
        if calls.in_turn:
            self._in_turn(calls)
        else:
            self._side_by_side(calls)

    def _in_turn(self, calls: Calls[_Trial]) -> None:
        """One trial at a time, on this thread. Each arm has a generator of its own."""
        generator = cache(self._generator)
        while not self._experiment._record.stopped and self.samples < self._max_samples:
            trial = self._next_trial()
            calls.start(trial, self._samplers[trial.arm], generator(trial.arm))

    def _side_by_side(self, calls: Calls[_Trial]) -> None:
        """A trial on each worker. Each trial has a generator of its own.

        An arm's results are taken in the order of their starts, or the quick ones would be overrepresented. Trials
        that are running at a stop are awaited and counted. The stop stands, as the guarantee allows, unless they
        change the answer.
        """
        started, record = self.samples, self._experiment._record
        try:
            with calls:
                while True:
                    limit = min(self._max_samples, self.samples + BACKLOG * calls.slots)
                    free = 0 if record.stopped else calls.slots - calls.open
                    for _ in range(min(free, limit - started)):
                        trial, started = self._next_trial(), started + 1
                        calls.start(trial, self._samplers[trial.arm], self._generator(trial.arm, started))
                    if not calls.open:
                        return
                    calls.collect()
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
        settled = set(record.answer()) if record.stopped else None
        self._experiment._take(arm, np.array([reward]))
        if settled is not None and not record.hold:
            record.stopped |= settled == set(record.answer())

    def _next_trial(self) -> _Trial:
        trial = _Trial(self._experiment._position(self._experiment.ask()[0]))
        self._open[trial.arm].append(trial)
        return trial

    def _checked(self, arm: int, reward: Any) -> float:
        return checked_reward(self._labels[arm], reward, self._experiment.problem._family)


def _status(experiment: Experiment) -> tuple[float, str]:
    ranking, answer = experiment._stats.ranking[0], experiment.verdict().best
    words = f"{ranking['total']:,.0f} samples, leading: {printable(answer, 30)}"
    share = progress_of(float(ranking["gllr"]), float(ranking["threshold"]))
    return share, words + ", stop held" * bool(experiment._record.hold)


def identify(
    arms: Mapping[Any, Callable[..., float]] | Sequence[Callable[..., float]],
    delta: float = 0.05,
    family: str = DEFAULT_FAMILY,
    *,
    epsilon: float = 0.0,
    minimize: bool = False,
    max_samples: int = 10_000_000,
    sigma: Any = 1.0,
    bounds: Any = DEFAULT_BOUNDS,
    stopping: Stopping = "proven",
    agent: Agent | None = None,
    seed: int | None = None,
    progress: bool | None = None,
    resume: Verdict | None = None,
    min_samples: int = 0,
    executor: Executor | None = None,
    top: int | None = None,
    above: float | None = None,
    baseline: Any = None,
    margin: float | str | None = None,
    within: float | str | None = None,
) -> Verdict:
    """Call ``arms``, each an ``f()`` or ``f(rng)`` that returns one reward, until the best is settled.

    The verdict's ``stopped`` is False if ``max_samples`` came first, or Ctrl-C. An exception from an arm is raised
    again with the samples so far as its attribute ``verdict``. Pass either verdict as ``resume`` to go on from it;
    ``max_samples`` counts those samples too. ``progress`` shows a bar (default: on a terminal).

    No verdict is settled before every arm has ``min_samples`` samples. With an ``executor``, each of its workers runs
    a trial at a time. Each of the verdict's cautions is also given as a warning. ``top=k`` asks for the best k
    arms and ``above=level`` for those above a level; ``best`` is then a list of names. So it is with ``baseline``, an
    arm's name or position, which asks for the arms that beat it by over ``margin``, or are at most ``within`` worse.
    """
    samplers = {name: sampler_of(f"arms[{checks.shown(name)}]", arm) for name, arm in named("arms", arms).items()}
    max_samples, seed = checks.whole("max_samples", max_samples), checks.seed(seed)
    options = {"epsilon": epsilon, "minimize": minimize, "sigma": sigma, "bounds": bounds, "stopping": stopping}
    options |= {"min_samples": min_samples, "top": top, "above": above}
    options |= {"baseline": baseline, "margin": margin, "within": within}
    experiment = Experiment(list(samplers), family, delta, agent=agent, seed=seed, **options)
    if resume is not None:
        experiment._resume(resume)
    experiment._record.prepare()  # Ctrl-C in the middle of compiling would cost a sample
    trials = _Trials(experiment, list(samplers.values()), max_samples, seed)
    how_to_resume = "To go on, pass the verdict so far (after an error, its .verdict) as resume=."
    status = partial(_status, experiment)
    return run_to_verdict(partial(trials.run, executor), experiment.verdict, status, progress, how_to_resume)
