"""Run the user's own callables to a verdict."""

import math
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np

from bai_gym.evidence.problem import Stopping
from bai_gym.live.calls import CallOptions, Calls, Failure, is_async
from bai_gym.live.experiment import DEFAULT_BOUNDS, DEFAULT_FAMILY, DEFAULT_SIGMA, Experiment
from bai_gym.live.keywords import explaining_keywords
from bai_gym.live.running import run_to_verdict, uninterrupted
from bai_gym.live.verdict import Context, Verdict
from bai_gym.live.wording import terms_of
from bai_gym.policy.agent import Agent
from bai_gym.simulation.arms import Sampler, checked_reward, named, sampler_of
from bai_gym.simulation.episode import progress_of
from bai_gym.support import checks
from bai_gym.support.findings import Finding, Level
from bai_gym.support.text import printable

BACKLOG = 4
"""At most this many trials a worker are running, or waiting behind a slower one of their arm."""
_FAILURES_POSSIBLE = Finding("failures-possible", Level.GUESS, "which holds only if no call ever fails")
_FAILURES_OUTSIDE_THE_FAMILY = Finding(
    "failures-outside-family",
    Level.UNPROVEN,
    'failure scores do not fit this family; the family "bounded" allows for them',
)


@dataclass(eq=False)
class _Trial:
    arm: int
    reward: float | None = None


class _Trials:
    """Runs trials until the experiment is settled or has ``max_samples``."""

    def __init__(
        self,
        experiment: Experiment,
        samplers: dict[Hashable, Sampler],
        options: CallOptions,
        max_samples: int,
        seed: int,
    ) -> None:
        self._experiment, self._max_samples = experiment, max_samples
        # A resumed run must not replay the draws that it already holds, so the streams depend on the samples so far.
        self._entropy = [seed, self.samples]
        self._labels = [f"arms[{checks.short_repr(name)}]" for name in experiment.problem.names]
        self._open: defaultdict[int, deque[_Trial]] = defaultdict(deque)
        self._earlier_failure_score: float | None = None
        self._context = Context()
        family = experiment.problem._family
        self.calls: Calls[_Trial] = Calls(
            samplers, options, family, self._finish, lambda trial: self._labels[trial.arm]
        )

    @property
    def samples(self) -> int:
        """The samples that have been taken in."""
        return int(self._experiment._stats.ranking["total"][0])

    def resume(self, earlier: Verdict) -> None:
        """Count on from the retries and failures of an earlier verdict, and note that its samples are reused."""
        if earlier.samples:
            text = f"{earlier.samples:,} samples are from an earlier run, and were matched by the arms' names alone."
            self._context = self._context.adding(Finding("reused-scores", Level.NOTE, text, blocks_a_pass=True))
        self.calls.retries.update(earlier.retries)
        self.calls.failures.update(earlier.failures)
        if self.calls.failures.total():
            self._earlier_failure_score = terms_of(earlier).context.failure_score

    def run(self) -> None:
        """Call the arms."""
        if self.calls.in_turn:
            self._in_turn(self.calls)
        else:
            self._side_by_side(self.calls)

    def verdict(self) -> Verdict:
        """Where the experiment stands, with the retries and failures."""
        context = self.calls.reported(self._context)
        if self._earlier_failure_score is not None:
            agrees = context.failure_score in (None, self._earlier_failure_score)
            context = replace(context, failure_score=self._earlier_failure_score if agrees else math.nan)
        # Rewards within limits may have any shape. Any other family stops fitting once a fixed score is mixed in.
        if context.failure_score is not None and not np.isfinite(self._experiment.problem.mean_range).all():
            context = context.adding(
                _FAILURES_OUTSIDE_THE_FAMILY if self.calls.failures.total() else _FAILURES_POSSIBLE
            )
        return self._experiment._verdict(context)

    def _in_turn(self, calls: Calls[_Trial]) -> None:
        """One trial at a time, on this thread. Each arm has a generator of its own."""
        generator = cache(self._generator)
        with calls:
            while not self._experiment._record.stopped and self.samples < self._max_samples:
                trial = self._next_trial()
                calls.start(trial, trial.arm, generator(trial.arm))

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
                        calls.start(trial, trial.arm, self._generator(trial.arm, started))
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

    def _finish(self, trial: _Trial, reward: object) -> None:
        if isinstance(reward, Failure):
            reward = self.calls.score_of(reward, trial, trial.arm)
        family = self._experiment.problem._family
        trial.reward, queue = checked_reward(self._labels[trial.arm], reward, family), self._open[trial.arm]
        while queue and queue[0].reward is not None:
            self._take_keeping_a_stop(trial.arm, queue.popleft().reward)

    def _take_keeping_a_stop(self, arm: int, reward: float | None) -> None:
        record = self._experiment._record
        settled = set(record.answer()) if record.stopped else None
        self._experiment._take(arm, np.array([reward]))
        if settled is not None and not record.hold:
            record.stopped |= settled == set(record.answer())

    def _next_trial(self) -> _Trial:
        trial = _Trial(self._experiment._position(self._experiment.ask()[0]))
        self._open[trial.arm].append(trial)
        return trial


async def _awaiting(sampler: Sampler, rng: np.random.Generator) -> object:
    return await sampler(rng)


def _sampler(name: Hashable, arm: object) -> Sampler:
    """The arm as a function of a generator, which is ``async def`` if the arm is."""
    sampler = sampler_of(f"arms[{checks.short_repr(name)}]", arm)
    return partial(_awaiting, sampler) if is_async(arm) else sampler


def _status(experiment: Experiment) -> tuple[float, str]:
    with experiment._lock:
        ranking, answer = experiment._stats.ranking[0].copy(), experiment.verdict().best
    words = f"{ranking['total']:,.0f} samples, leading: {printable(answer, 30)}"
    share = progress_of(float(ranking["gllr"]), float(ranking["threshold"]))
    return share, words + ", stop held" * bool(experiment._record.hold)


@explaining_keywords
def identify(
    arms: Mapping[Any, Callable[..., Any]] | Sequence[Callable[..., Any]],
    delta: float = 0.05,
    family: str = DEFAULT_FAMILY,
    *,
    epsilon: float = 0.0,
    minimize: bool = False,
    max_samples: int = 10_000_000,
    sigma: Any = DEFAULT_SIGMA,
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
    concurrency: int = 1,
    retries: int = 0,
    timeout: float | None = None,
    failure: float | None = None,
) -> Verdict:
    """Call the arms, most often those that are hard to tell apart, until it is settled which is best.

    Args:
        arms: A dict by name, or a list, of functions that return one reward: ``f()``, or ``f(rng)`` to get a NumPy
            generator. They may be ``async def``.
        delta: The chance of a wrong verdict that you accept.
        family: What the rewards are like: "gaussian-unknown", "gaussian", "bernoulli", "bounded", "poisson" or
            "exponential". With the default, or that of ``sigma`` or ``bounds``, the guarantee is only "assumed".
        epsilon: An arm this close to the best will do. Without it, a tie is never settled.
        minimize: Look for the smallest mean.
        max_samples: The most samples, those of ``resume`` included. There, as after Ctrl-C, ``stopped`` is False.
        sigma: For "gaussian", the standard deviation: one number, or one for each arm.
        bounds: For "bounded", the least and greatest possible reward.
        stopping: The name of a stopping rule, or a threshold ``f(total, delta)``. "heuristic" has no proof.
        agent: What picks the next arm. None takes the question's default.
        seed: Seeds the agent, and the generators that the arms get.
        progress: Show a bar (default: on a terminal).
        resume: An earlier verdict on the same problem, to go on from.
        min_samples: No verdict is settled before every arm has so many samples.
        executor: A pool or a Dask client. Each of its workers runs a trial at a time.
        top: Find the best so many arms. ``best`` is then a list of names.
        above: Find the arms whose mean is above this level, as a list.
        baseline: An arm's name or position. Find the arms that beat it, as a list.
        margin: The lead over the baseline that an arm needs: a number, or a percentage of its mean such as ``"5%"``.
        within: In place of ``margin``, how much worse than the baseline an arm may be.
        concurrency: The most calls in flight: coroutines, or threads for plain functions.
        retries: The further tries of a call that raises an error or times out, after waits that grow from 0.1 s.
        timeout: The seconds after which a call is ended, and fails. It cannot end a plain function in a thread.
        failure: The reward of a call that fails at every try. Without it, the error is raised, with the samples so
            far as its attribute ``verdict``, which ``resume`` takes.

    Returns:
        The ``Verdict``. Each of its cautions is also given as a warning.

    Example:
        >>> pages = {"old": lambda rng: rng.random() < 0.2, "new": lambda rng: rng.random() < 0.6}
        >>> verdict = bai_gym.identify(pages, family="bernoulli", seed=0)
        >>> verdict.best, verdict.stopped
        ('new', True)
    """
    samplers = {name: _sampler(name, arm) for name, arm in named("arms", arms).items()}
    calling = CallOptions(executor, concurrency, retries, timeout, failure)
    max_samples, seed = checks.whole("max_samples", max_samples), checks.seed(seed)
    options = {"epsilon": epsilon, "minimize": minimize, "sigma": sigma, "bounds": bounds, "stopping": stopping}
    options |= {"min_samples": min_samples, "top": top, "above": above}
    options |= {"baseline": baseline, "margin": margin, "within": within}
    experiment = Experiment(list(samplers), family, delta, agent=agent, seed=seed, **options)
    if resume is not None:
        experiment._resume(resume)
    trials = _Trials(experiment, samplers, calling, max_samples, seed)
    if resume is not None:
        trials.resume(resume)
    experiment._record.prepare()  # Ctrl-C in the middle of compiling would cost a sample
    how_to_resume = "To go on, pass the verdict so far (after an error, its .verdict) as resume=."
    status = partial(_status, experiment)
    return run_to_verdict(trials.run, trials.verdict, status, progress, how_to_resume, stacklevel=4)
