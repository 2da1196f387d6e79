"""``trace`` records the counts, the indexes, the anchor and the answer's error at chosen times, over many runs."""

import copy
import math
import warnings
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

from bai_gym.bench.job import is_plain
from bai_gym.bench.play import stop_test_of
from bai_gym.bench.run import seeds_of
from bai_gym.bench.workers import run_tasks, threads, worker_count
from bai_gym.env import BAIEnv, core_of
from bai_gym.evidence.problem import Problem
from bai_gym.evidence.questions.base import regret_of
from bai_gym.evidence.updates import record
from bai_gym.kernels.jit import bind, inline
from bai_gym.kernels.pointers import pointer_to
from bai_gym.policy.agent import Agent, require_agent, stops_itself
from bai_gym.policy.compiled import CompiledRule, ask_all_to_stop, choose_all, first_lane_only, has_answer, own_answer
from bai_gym.policy.memory import Memory, fresh_memory, reset_memory
from bai_gym.policy.rule import Rule, memory_of, plain_copy, prepared, restore_memory, runs_compiled
from bai_gym.simulation.batch import Batch, episode_in, new_batch, width_for
from bai_gym.simulation.episode import EpisodeSettings, EpisodeState, begin, conclude, is_right, next_reward
from bai_gym.simulation.priors import take_means
from bai_gym.stopping.budget import Budget
from bai_gym.stopping.check import Threshold
from bai_gym.support import checks
from bai_gym.support.arrays import Flags, Floats, Integers
from bai_gym.support.warning_classes import UnusedAnswerWarning

_COUNT, _SUM, _SUM_OF_SQUARES = range(3)
_RUNS_AT_ONCE = 1000  # for which a prior's means are held
_AS_UNDER_A_BUDGET = Budget(0.0)  # which breaks ties at random, so that the order of the arms flatters no agent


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
        error: The share of runs whose present answer is wrong by more than ε; NaN if the true means are not known.
        regret: The mean simple regret of the present answer; NaN if the true means are not known.
        regret_std: The standard deviation of that regret between runs.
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
    error: Floats = field(default_factory=lambda: np.empty(0))
    regret: Floats = field(default_factory=lambda: np.empty(0))
    regret_std: Floats = field(default_factory=lambda: np.empty(0))


@inline
def _add(moments: Floats, column: int, value: float) -> None:
    if math.isfinite(value):
        moments[_COUNT, column] += 1
        moments[_SUM, column] += value
        moments[_SUM_OF_SQUARES, column] += value * value


@inline
def _add_moments(episode: EpisodeState, ties: Budget, marks: Flags, is_own: bool, moments: Floats) -> None:
    """Add the present state to the count, sum and sum of squares of one time.

    The columns of ``moments`` are the arms' counts, their indexes, the anchor, the error and the regret. If ``is_own``,
    ``marks`` holds the agent's own answer; otherwise the sample means give it. ``marks`` is overwritten.
    """
    stats = episode.stats
    arms, ranking = len(stats.counts), stats.ranking[0]
    for arm in range(arms):
        _add(moments, arm, stats.counts[arm])
        _add(moments, arms + arm, stats.indexes[arm] if ranking.ready else math.nan)
        was_selected = stats.sums[arm].selected != 0
        stats.sums[arm].selected = marks[arm] if is_own else was_selected
        marks[arm] = was_selected
    _add(moments, 2 * arms, ranking.anchor if ranking.ready else math.nan)
    if not is_own:
        conclude(ties, episode)
    _add(moments, 2 * arms + 1, 0.0 if is_right(episode) else 1.0)
    _add(moments, 2 * arms + 2, regret_of(stats, episode.arms))
    for arm in range(arms):  # the ranking of a set builds on its own marks
        stats.sums[arm].selected = marks[arm]


@inline
def _copy_memory(source: Memory, target: Memory) -> None:
    """Copy all that a rule's method can change in the first lane."""
    target.records[0] = source.records[0]
    for word in range(source.packed_attributes.shape[1]):
        target.packed_attributes[0, word] = source.packed_attributes[0, word]
    for row in range(source.rows.shape[1]):
        for arm in range(source.rows.shape[2]):
            target.rows[0, row, arm] = source.rows[0, row, arm]


def _trace_all(
    settings: EpisodeSettings,
    batch: Batch,
    memory: Memory,
    playing: Integers,
    spare: Memory,
    marks: Flags,
    ties: Budget,
    first_asked: float,
    start: Integers,
    times: Integers,
    halt: Flags,
    seeds: Integers,
    means: Floats,
    moments: Floats,
) -> None:
    """Play each seed in one lane of the compiled loop, and add its state at each time to ``moments``.

    ``spare`` holds the rule's memory while it gives its answer, so that asking leaves the episode as it was.
    """
    episode, request = episode_in(batch, 0), pointer_to((batch, memory, playing))
    stats = episode.stats
    for run in range(len(seeds)):
        begin(settings, episode, seeds[run])
        take_means(episode.arms, means, run)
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
            is_due = (memory.records[0].stops != 0) | (stats.ranking[0].total >= first_asked)
            is_own = is_due & (memory.answer_code != 0) & (stats.ranking[0].ready != 0)
            if is_own:
                _copy_memory(memory, spare)
                answer = own_answer(batch, memory, 0)
                _copy_memory(spare, memory)
                for arm in range(len(marks)):
                    marks[arm] = arm == answer
            _add_moments(episode, ties, marks, is_own, moments[moment])


def _first_asked(agent: Agent, problem: Problem) -> float:
    """The total count from which an agent that has not stopped is asked for its own answer.

    An agent that works towards a budget or towards its own stop may have no answer before then.
    """
    return float(problem.budget or (math.inf if stops_itself(agent) else 0))


def _has_own_answer(agent: Any, problem: Problem) -> bool:
    if getattr(type(agent), "recommend", None) is Rule.recommend:
        return callable(getattr(type(agent), "answer", None)) and not problem._asks_for_a_set
    return callable(getattr(agent, "recommend", None))


def _answer_in_passing(agent: Any, obs: Any) -> Any:
    """Ask an agent for its answer, and leave it as it was."""
    if not (isinstance(agent, Rule) and type(agent).recommend is Rule.recommend and agent._player):
        return copy.deepcopy(agent).recommend(obs)
    saved, answer = memory_of(agent), agent._player.answer(obs)
    restore_memory(agent, saved)
    return answer


def _trace_by_steps(
    env: BAIEnv, agent: Any, asks: bool, start: Integers, times: Integers, seeds: Integers, moments: Floats
) -> None:
    problem, marks = env.problem, np.zeros(env.problem.n_arms, bool)
    if asks and isinstance(agent, Rule) and not has_answer(agent, problem):  # its player would not compile ``answer``
        agent = plain_copy(agent)
    should_stop, first_asked = stop_test_of(agent), _first_asked(agent, problem)
    add_moments = bind(_add_moments, [env._episode, _AS_UNDER_A_BUDGET, marks], False, moments[0])
    for seed in seeds.tolist():
        obs, _ = env.reset(seed=seed)
        agent.reset(problem, seed=seed)
        forced = iter(np.repeat(np.arange(len(start)), start).tolist())
        pulls, stopped = 0, False
        for moment, time in enumerate(times.tolist()):
            while pulls < time and not stopped:
                arm = next(forced, None)
                obs = env.step(agent.act(obs) if arm is None else arm)[0]
                pulls, stopped = pulls + 1, should_stop is not None and should_stop(obs)
            is_due = stopped or (pulls >= first_asked and (problem.budget or env._episode.stats.ranking["ready"][0]))
            if is_own := (answer := _answer_in_passing(agent, obs) if asks and is_due else None) is not None:
                answer = problem._question.checked_recommendation(answer)
                marks[:] = answer if problem._asks_for_a_set else np.arange(len(marks)) == answer
            add_moments(is_own, moments[moment])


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
    """Follow an agent, and record its state and its answer's error when the total count reaches each of ``times``.

    The environment's stopping rule is off. An agent with ``should_stop`` still ends its runs, and a run that has ended
    keeps its last state at all later times. Memory follows the number of times, not the runs or their length.

    The answer is the agent's own, if it has ``answer`` or ``recommend``. Otherwise the sample means give it, as they do
    before an agent's own stop and before the end of a budget.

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
        ``counts_std``, ``indexes_std`` and ``anchor_std`` are standard deviations between runs. ``error`` and
        ``regret`` are the error rate and the mean simple regret of the answer at each time.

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
    asks = core._arms.are_known and _has_own_answer(agent, core.problem)
    try:
        moments = _moments_of(core, agent, asks, start, times, seeds, workers)
    except Exception as error:
        if not asks:
            raise
        moments = _moments_of(core, agent, False, start, times, seeds, workers)  # any other fault is raised again
        text = f"{type(agent).__name__} could not give its own answer at every time, so the sample means give it"
        warnings.warn(f"{text}: {error}", UnusedAnswerWarning, stacklevel=2)
    if not core._arms.are_known:
        moments[:, :, -2:] = 0
    with np.errstate(invalid="ignore"):
        mean = moments[:, _SUM] / moments[:, _COUNT]
        std = np.sqrt(np.maximum(moments[:, _SUM_OF_SQUARES] / moments[:, _COUNT] - mean**2, 0))
    counts, indexes, anchor, wrong, regret = slice(arms), slice(arms, 2 * arms), -3, -2, -1
    return Trace(
        times,
        counts=mean[:, counts],
        indexes=mean[:, indexes],
        anchor=mean[:, anchor],
        counts_std=std[:, counts],
        indexes_std=std[:, indexes],
        anchor_std=std[:, anchor],
        runs=len(seeds),
        names=core.problem.names,
        error=mean[:, wrong],
        regret=mean[:, regret],
        regret_std=std[:, regret],
    )


def _moments_of(
    env: BAIEnv, agent: Any, asks: bool, start: Integers, times: Integers, seeds: Integers, workers: int
) -> Floats:
    """Play the runs, and return the moments of each time. ``asks`` says whether to ask for the agent's own answer."""
    problem, moments = env.problem, np.zeros((len(times), 3, 2 * env.problem.n_arms + 3))
    if not (is_plain(env) and runs_compiled(agent, problem)) or (asks and type(agent).recommend is not Rule.recommend):
        _trace_by_steps(env, agent, asks, start, times, seeds, moments)
        return moments
    chunks = np.array_split(seeds, min(len(seeds), 16))
    parts: dict[int, Floats] = {}
    rule, width = CompiledRule(prepared(agent, problem), problem), width_for(problem)
    rule.answers = asks
    first = rule.memory_for(new_batch(problem, width))
    with threads(workers) as (pool, halt):

        def work(chunk: int, runs: int | None = None) -> Floats:
            part, memory, own_seeds = np.zeros_like(moments), fresh_memory(first), chunks[chunk][:runs]
            lane = (batch := new_batch(problem, width)), memory, first_lane_only(batch)
            asking = fresh_memory(first), np.zeros(len(start), bool), _AS_UNDER_A_BUDGET, _first_asked(agent, problem)
            fixed, examples = [env._settings, *lane, *asking, start, times, halt], (own_seeds, np.zeros((1, 1)), part)
            kernel = bind(_trace_all, fixed, *examples)
            for begun in range(0, len(own_seeds), _RUNS_AT_ONCE):
                some = own_seeds[begun : begun + _RUNS_AT_ONCE]
                if not halt[0]:
                    rule.run(memory, partial(kernel, some, env._arms.drawn_means(some), part))
            return part

        work(0, runs=0)  # compile on this thread, where Ctrl-C can interrupt it
        run_tasks(range(len(chunks)), lambda chunk: pool.submit(work, chunk), parts.__setitem__)
    return moments + sum(parts[chunk] for chunk in range(len(chunks)))  # in order, so that no rounding hangs on workers
