"""Plays episodes through ``reset`` and ``step``.

An agent with ``act_many`` plays in lockstep: many episodes advance together, with one call of the agent for each step.
"""

import warnings
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from bai_gym.bench.reports import reports_of, stacked
from bai_gym.bench.runs import Runs
from bai_gym.env import core_of
from bai_gym.evidence.problem import Problem
from bai_gym.policy.agent import Agent, checked_stop, require_agent, stops_itself
from bai_gym.policy.features import Featuriser
from bai_gym.policy.rule import Rule
from bai_gym.simulation.episode import RUNNING
from bai_gym.support import checks
from bai_gym.support.arrays import Flags, Floats, Integers
from bai_gym.support.warning_classes import StallWarning, UnusedAnswerWarning
from bai_gym.vector_env import RESTING, BAIVectorEnv
from bai_gym.wrappers import Features

AnyEnv = gym.Env[Any, Any]
"""A ``BAIEnv``, with or without wrappers, which may change its observations and actions."""
_STALL_INTERVAL = 25_000
"""The steps between two checks for a stall."""
_STALLED = "{} has stalled: it hardly pulls the challenger, so the run may go on to max_samples, {:,}; lower that cap"
_MOST_EPISODES = 1024  # that are played in lockstep at once
_MAX_OBSERVED_VALUES = 2**17  # in the observations of all those episodes together


@dataclass(frozen=True, eq=False)
class Episode:
    """How an episode went.

    Attributes:
        samples: The number of pulls.
        counts: The pulls of each arm.
        recommendation: The arm that was named; where the question asks for a set, a boolean array over the arms.
        correct: Whether that is right. It is None where the true means are not known, and False after truncation.
        truncated: Whether the episode was cut off, as by ``max_samples``.
        regret: The simple regret under a budget, where the true means are known.
        stopped_by: Whose stopping rule was in force: ``"agent"`` if it has ``should_stop``, else ``"environment"``.
        true_means: The arms' true means, or None if they are not known.
        reports: For each name in the agent's ``reports``, that attribute as the episode left it.
    """

    samples: int
    counts: NDArray[np.int64]
    recommendation: Any
    correct: bool | None
    truncated: bool
    regret: float | None = None
    stopped_by: str = "environment"
    true_means: Floats | None = None
    reports: dict[str, Any] = field(default_factory=dict)


def stop_test_of(agent: Any) -> Callable[[Any], bool] | None:
    """Return a function that tells from an observation whether the agent stops, or None if it never does."""
    if not stops_itself(agent):
        return None
    return agent.wants_to_stop if isinstance(agent, Rule) else lambda obs: checked_stop(agent, agent.should_stop(obs))


def warn_if_its_answer_is_unused(agent: Agent, problem: Problem) -> None:
    """Warn if the question asks for a set of arms, but a rule that stops itself names a single one with ``answer``."""
    leaves_it_to_answer = getattr(type(agent), "recommend", None) is Rule.recommend and hasattr(agent, "answer")
    if leaves_it_to_answer and stops_itself(agent) and problem._asks_for_a_set:
        warnings.warn(
            f"{type(agent).__name__}.answer names one arm, so it is not asked here, and the sample means give the set. "
            "To name a set, write recommend(obs), which returns a boolean for each arm",
            UnusedAnswerWarning,
            stacklevel=1,
        )


def _warn_if_stalled(agent: Agent, problem: Problem, counts: Floats, before: Floats, challenger: int) -> None:
    """Warn if the arm that delays the stop has few pulls, and hardly more than at the last check."""
    arm = challenger if counts.all() else counts.argmin()
    needed = problem.stopping != "never" and problem.linear is None  # a linear arm can be known without any pull
    if needed and counts[arm] <= min(counts.sum() ** 0.5, 1.01 * before[arm]):
        warnings.warn(_STALLED.format(type(agent).__name__, problem.max_samples), StallWarning, stacklevel=3)


def play(env: gym.Env[Any, Any], agent: Agent, seed: int | None = None) -> Episode:
    """Play one episode through ``reset`` and ``step``.

    An agent with ``should_stop`` ends the episode itself, and the environment's stopping rule is then off. The answer
    is the agent's own where it gives one, and otherwise ``info["recommendation"]``, which a wrapper may set.

    Args:
        env: A ``BAIEnv``, with or without wrappers.
        agent: Any object with ``reset`` and ``act``.
        seed: The seed of both the environment and the agent, whose random streams stay separate.

    Returns:
        An ``Episode``, with ``samples``, ``counts``, ``recommendation``, ``correct``, ``truncated``, ``regret``,
        ``stopped_by``, ``true_means`` and ``reports``.

    Example:
        >>> episode = bai_gym.play(bai_gym.BAIEnv([0.0, 2.0, 1.0]), agents.AT2(), seed=0)
        >>> episode.recommendation, episode.correct
        (1, True)
    """
    core = core_of(env)
    require_agent("agent", agent)
    problem, should_stop = core.problem, stop_test_of(agent)
    warn_if_its_answer_is_unused(agent, problem)
    obs, info = env.reset(seed=seed)
    agent.reset(problem, seed=seed)
    if should_stop:
        core._leave_the_stop_to_the_agent()
    stats, steps, before = core._episode.stats, 0, np.zeros(problem.n_arms)
    terminated = truncated = False
    while not (terminated or truncated):
        obs, _, terminated, truncated, info = env.step(agent.act(obs))
        if should_stop:
            terminated = should_stop(obs) or terminated
        elif (steps := steps + 1) % _STALL_INTERVAL == 0:
            _warn_if_stalled(agent, problem, stats.counts, before, stats.ranking["challenger"][0])
            before = stats.counts.copy()
    counts, right, regret = stats.counts.astype(np.int64), False, None
    answer = problem._question.recommendation(stats, int(stats.ranking["leader"][0]))
    if terminated:
        is_asked = hasattr(agent, "recommend") and (should_stop or problem.budget is not None)
        own = agent.recommend(obs) if is_asked else None  # type: ignore[attr-defined]
        answer, right, regret = core._judged(info.get("recommendation", answer) if own is None else own)
    means = core.true_means
    correct, regret = (None, None) if means is None else (right, None if problem.budget is None else regret)
    stopped_by = "agent" if should_stop else "environment"
    reports = reports_of(agent, problem)
    return Episode(int(counts.sum()), counts, answer, correct, not terminated, regret, stopped_by, means, reports)


def play_each(env: AnyEnv, agent: Agent, seeds: Integers, runs: Runs, halt: Flags | tuple[bool] = (False,)) -> None:
    """Fill ``runs`` with the episode of each seed, played one after another. Another thread may set ``halt[0]``."""
    reports = []
    for i, seed in enumerate(seeds.tolist()):
        if halt[0]:
            return
        try:
            episode = play(env, agent, seed)
        except Exception as error:
            error.add_note(f"while {type(agent).__name__} played the seed {seed}")
            raise
        runs.counts[i], runs.recommendation[i] = episode.counts, episode.recommendation
        runs.correct[i], runs.truncated[i] = bool(episode.correct), episode.truncated
        if runs.regret is not None:
            runs.regret[i] = np.nan if episode.regret is None else episode.regret
        if runs._recorded_means is not None:
            runs._recorded_means[i] = episode.true_means
        reports += [episode.reports] if episode.reports else []
    runs.reports = stacked(reports)


def acts_on_many(agent: Any) -> bool:
    """Tell whether an agent has ``act_many``, and no subclass or instance has since overridden ``act`` or ``reset``."""
    owners = [agent, *type(agent).__mro__]
    for names in (getattr(owner, "__dict__", {}) for owner in owners):
        if "act_many" in names:
            return callable(agent.act_many)
        if "act" in names or "reset" in names:
            break
    return False


def _choose_arms(agent: Any, obs: Mapping[str, Any], featuriser: Featuriser | None, seeds: Integers) -> Integers:
    """Ask the agent about many episodes. One that draws at random is also told each episode's seed and pulls."""
    count, n_arms = obs["counts"].shape
    places = (seeds, obs["counts"].sum(axis=1)) if hasattr(agent.act_many, "takes_seeds") else ()
    actions = checks.arms_of(agent.act_many(featuriser.many(obs, count) if featuriser else obs, *places), count, n_arms)
    return featuriser.arms(actions) if featuriser else actions


def _featuriser_of(env: AnyEnv) -> Featuriser | None:
    return Featuriser(core_of(env).problem, env._featuriser.ranked) if isinstance(env, Features) else None


def prepare_lockstep(env: AnyEnv, agent: Agent) -> None:
    """Take one step, which compiles what the environment and the agent need."""
    envs = BAIVectorEnv._like(core_of(env), 1)
    agent.reset(envs.problem, seed=0)
    envs.step(_choose_arms(agent, envs.reset(seed=0)[0], _featuriser_of(env), np.zeros(1, np.int64)))


def play_in_lockstep(env: AnyEnv, agent: Agent, seeds: Integers, runs: Runs) -> None:
    """Fill ``runs`` with the episodes that ``play`` gives. ``env`` is plain, or ``Features`` of a plain one."""
    core = core_of(env)
    problem, numbers = core.problem, sum(view.size for _, view in core._fast_views)
    started = min(len(seeds), _MOST_EPISODES, max(1, _MAX_OBSERVED_VALUES // numbers))
    envs, featuriser = BAIVectorEnv._like(core, started), _featuriser_of(env)
    obs, _ = envs.reset(seed=seeds[:started].tolist())
    agent.reset(problem, seed=int(seeds[0]))
    playing, actions, busy = np.arange(started), np.zeros(started, np.int64), np.arange(started)
    before, steps, finished = np.zeros_like(obs["counts"]), 0, 0
    while finished < len(seeds):
        if len(busy):
            shown = {key: rows[busy] for key, rows in obs.items()}
            actions[busy] = _choose_arms(agent, shown, featuriser, seeds[playing[busy]])
        obs, _, terminated, truncated, info = envs.step(actions)
        for i in np.flatnonzero(terminated | truncated):
            run, finished, before[i] = playing[i], finished + 1, 0
            runs.counts[run], runs.recommendation[run] = obs["counts"][i], info["recommendation"][i]
            runs.correct[run], runs.truncated[run] = info["is_success"][i], truncated[i]
            if runs._recorded_means is not None:
                runs._recorded_means[run] = envs._true_means_of(int(i))
            if started < len(seeds):  # the next step begins that episode
                envs._seeds[i], playing[i], started = seeds[started], started, started + 1
            else:
                envs._statuses[i] = RESTING
        busy = np.flatnonzero(envs._statuses == RUNNING)
        if (steps := steps + 1) % _STALL_INTERVAL == 0:
            challengers = envs._batches.stats.ranking["challenger"].ravel()
            for i in busy[obs["counts"][busy].sum(axis=1) >= _STALL_INTERVAL]:
                _warn_if_stalled(agent, problem, obs["counts"][i], before[i], challengers[i])
                before[i] = obs["counts"][i]
