"""``trace`` records the counts, the indexes and the anchor at chosen times, with their mean and spread over runs."""

import math
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np

from bai_gym.bench.job import is_plain
from bai_gym.bench.play import stop_test_of
from bai_gym.bench.run import seeds_of
from bai_gym.bench.workers import run_tasks, threads, worker_count
from bai_gym.env import BAIEnv, core_of
from bai_gym.evidence.updates import record
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import bind, inline
from bai_gym.kernels.pointers import pointer_to
from bai_gym.policy.agent import Agent, require_agent
from bai_gym.policy.compiled import CompiledRule, ask_all_to_stop, choose_all, first_lane_only
from bai_gym.policy.memory import Memory, fresh_memory, reset_memory
from bai_gym.policy.rule import prepared, runs_compiled
from bai_gym.simulation.batch import Batch, episode_in, new_batch, width_for
from bai_gym.simulation.episode import EpisodeSettings, begin, next_reward
from bai_gym.stopping.check import Threshold
from bai_gym.support import checks
from bai_gym.support.arrays import Flags, Floats, Integers

_COUNT, _SUM, _SUM_OF_SQUARES = range(3)


@dataclass(frozen=True, eq=False)
class Trace:
    """What ``trace`` returns. Each array has a row for each time.

    Attributes:
        times: The total counts at which the state was recorded.
        counts: Each arm's mean count.
        indexes: Each arm's mean index over the runs in which it is not the leader; NaN if there is none.
        anchor: The mean anchor.
        counts_std: The standard deviation of the counts between runs.
        indexes_std: The same for the indexes.
        anchor_std: The same for the anchor.
        runs: The number of runs.
        names: The arms' names.
    """

    times: Integers
    counts: Floats
    indexes: Floats
    anchor: Floats
    counts_std: Floats
    indexes_std: Floats
    anchor_std: Floats
    runs: int
    names: tuple[Any, ...]


@inline
def _add_moments(stats: Statistics, moments: Floats) -> None:
    """Add the present state to the count, sum and sum of squares of one time.

    The columns of ``moments`` are the arms' counts, then their indexes, then the anchor.
    """
    arms, ranking = len(stats.counts), stats.ranking[0]
    for column in range(2 * arms + 1 if ranking.ready else arms):
        if column < arms:
            value = stats.counts[column]
        else:
            value = stats.indexes[column - arms] if column < 2 * arms else ranking.anchor
        if math.isfinite(value):
            moments[_COUNT, column] += 1
            moments[_SUM, column] += value
            moments[_SUM_OF_SQUARES, column] += value * value


def _trace_all(
    settings: EpisodeSettings,
    batch: Batch,
    memory: Memory,
    playing: Integers,
    start: Integers,
    times: Integers,
    halt: Flags,
    seeds: Integers,
    moments: Floats,
) -> None:
    """Play each seed in one lane of the compiled loop, and add its state at each time to ``moments``."""
    episode, request = episode_in(batch, 0), pointer_to((batch, memory, playing))
    stats = episode.stats
    for run in range(len(seeds)):
        begin(settings, episode, seeds[run])
        reset_memory(memory, 0, seeds[run])
        forced_arm = 0
        for moment in range(len(times)):
            while stats.ranking[0].total < times[moment] and not (memory.records[0].stops or halt[0]):
                while forced_arm < len(start) and stats.counts[forced_arm] >= start[forced_arm]:
                    forced_arm += 1
                arm = forced_arm
                if forced_arm == len(start):
                    choose_all(memory, request)
                    arm = memory.records[0].choice
                record(stats, arm, next_reward(settings.truth, episode, arm))
                if memory.stop_code:
                    ask_all_to_stop(memory, request)
            _add_moments(stats, moments[moment])


def _trace_by_steps(
    env: BAIEnv, agent: Agent, start: Integers, times: Integers, seeds: Integers, moments: Floats
) -> None:
    stats, should_stop = env._episode.stats, stop_test_of(agent)
    add_moments = bind(_add_moments, [stats], moments[0])
    for seed in seeds.tolist():
        obs, _ = env.reset(seed=seed)
        agent.reset(env.problem, seed=seed)
        forced = iter(np.repeat(np.arange(len(start)), start).tolist())
        pulls, stopped = 0, False
        for moment, time in enumerate(times.tolist()):
            while pulls < time and not stopped:
                arm = next(forced, None)
                obs = env.step(agent.act(obs) if arm is None else arm)[0]
                pulls, stopped = pulls + 1, should_stop is not None and should_stop(obs)
            add_moments(moments[moment])


def _whole_numbers(name: str, values: Any, least: int) -> Integers:
    array = checks.vector(name, values)
    if not len(array) or (array != np.floor(array)).any() or array.min() < least or array.max() >= 2**53:
        raise ValueError(f"{name} must be whole numbers, each {least} or more, got {checks.short_repr(values)}")
    return array.astype(np.int64)


def trace(
    env: gym.Env[Any, Any],
    agent: Agent,
    times: Any,
    runs: int = 1,
    seed: int | None = 0,
    workers: int | None = None,
    *,
    start: Any = None,
) -> Trace:
    """Follow an agent, and record the counts, indexes and anchor when the total count reaches each of ``times``.

    The environment's stopping rule is off. An agent with ``should_stop`` still ends its runs, and a run that has ended
    keeps its last state at all later times. Memory follows the number of times, not the runs or their length.

    Args:
        env: A ``BAIEnv`` without wrappers.
        agent: Any object with ``reset`` and ``act``.
        times: The total counts at which to record, rising.
        runs: The number of runs. They have the seeds that ``benchmark`` gives them.
        seed: The seed from which the runs' seeds come, or None for a fresh one.
        workers: The number of threads for a compiled rule; by default, one a core.
        start: A count for each arm, pulled before the agent takes over.

    Returns:
        A ``Trace``. Its ``counts``, ``indexes`` and ``anchor`` are means over the runs, with a row for each time, and
        ``counts_std``, ``indexes_std`` and ``anchor_std`` are standard deviations between runs.

    Example:
        >>> bai_gym.trace(bai_gym.BAIEnv([1.0, 0.0]), agents.Uniform(), times=[10, 100]).counts.tolist()
        [[5.0, 5.0], [50.0, 50.0]]
    """
    if core_of(env) is not env and not is_plain(env):
        raise ValueError("trace needs an environment without wrappers")
    core = core_of(env)._copy_with(stopping="never", max_samples=2**53)
    core._settings = core._settings._replace(stopping=Threshold(math.inf))  # agents see a budget, but run past it
    require_agent("agent", agent)
    arms, seeds, workers = core.problem.n_arms, seeds_of(seed, runs), worker_count(workers)
    times = _whole_numbers("times", times, 1)
    start = _whole_numbers("start", np.zeros(arms) if start is None else start, 0)
    if (np.diff(times) <= 0).any() or len(start) != arms:
        raise ValueError(f"times must rise, and start must have {arms} entries, one an arm")
    moments = np.zeros((len(times), 3, 2 * arms + 1))
    if is_plain(core) and runs_compiled(agent, core.problem):
        _trace_compiled(core, agent, start, times, seeds, moments, workers)
    else:
        _trace_by_steps(core, agent, start, times, seeds, moments)
    with np.errstate(invalid="ignore"):
        mean = moments[:, _SUM] / moments[:, _COUNT]
        std = np.sqrt(np.maximum(moments[:, _SUM_OF_SQUARES] / moments[:, _COUNT] - mean**2, 0))
    parts = [part for table in (mean, std) for part in (table[:, :arms], table[:, arms:-1], table[:, -1])]
    return Trace(times, parts[0], parts[1], parts[2], parts[3], parts[4], parts[5], len(seeds), core.problem.names)


def _trace_compiled(
    env: BAIEnv, agent: Any, start: Integers, times: Integers, seeds: Integers, moments: Floats, workers: int
) -> None:
    chunks = np.array_split(seeds, min(len(seeds), 16))
    parts: dict[int, Floats] = {}
    rule = CompiledRule(prepared(agent, env.problem), env.problem)
    width = width_for(env.problem)
    first = rule.memory_for(new_batch(env.problem, width))
    with threads(workers) as (pool, halt):

        def work(chunk: int, runs: int | None = None) -> Floats:
            part, memory = np.zeros_like(moments), fresh_memory(first)
            lane = (batch := new_batch(env.problem, width)), memory, first_lane_only(batch)
            rule.run(memory, bind(_trace_all, [env._settings, *lane, start, times, halt, chunks[chunk][:runs], part]))
            return part

        work(0, runs=0)  # compile on this thread, where Ctrl-C can interrupt it
        run_tasks(range(len(chunks)), lambda chunk: pool.submit(work, chunk), parts.__setitem__)
    moments += sum(parts[chunk] for chunk in range(len(chunks)))  # in order, so that workers do not change the rounding
