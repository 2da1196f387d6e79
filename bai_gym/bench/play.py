"""Episodes through ``reset`` and ``step``: one at a time, or many in lockstep for an agent with ``act_many``."""

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from bai_gym.bench.results import Runs
from bai_gym.env import core_of
from bai_gym.evidence.observation import answer_of
from bai_gym.evidence.problem import Problem
from bai_gym.policy.agent import Agent, require_agent
from bai_gym.policy.features import Featuriser
from bai_gym.simulation.episode import RUNNING
from bai_gym.support import checks
from bai_gym.support.arrays import Floats, Integers
from bai_gym.vector_env import RESTING, BAIVectorEnv
from bai_gym.wrappers import Features

_STALL_INTERVAL = 25_000
"""The steps between two checks for a stall."""
_STALLED = "{} has stalled: it hardly pulls the challenger, so the run may go on to max_samples, {:,}; lower that cap"
_MOST_EPISODES = 1024
_MOST_NUMBERS = 2**17  # in one observation of them all


@dataclass(frozen=True, eq=False)
class Episode:
    """How an episode went. ``correct`` is None where the truth is not known, and False after truncation.

    ``regret`` is the simple regret under a budget, where the truth is known.
    """

    samples: int
    counts: NDArray[np.int64]
    recommendation: Any
    correct: bool | None
    truncated: bool
    regret: float | None = None


def _warn_if_stalled(agent: Agent, problem: Problem, counts: Floats, before: Floats, challenger: int) -> None:
    """Warn if the arm that holds up the stop has few pulls, and hardly more than at the last check."""
    arm = challenger if counts.all() else counts.argmin()
    if problem.stopping != "never" and counts[arm] <= min(counts.sum() ** 0.5, 1.01 * before[arm]):
        warnings.warn(_STALLED.format(type(agent).__name__, problem.max_samples), stacklevel=3)


def play(env: gym.Env[Any, Any], agent: Agent, seed: int | None = None) -> Episode:
    """Play one episode. The seed goes to both the environment and the agent, whose random streams stay separate."""
    core = core_of(env)
    require_agent("agent", agent)
    obs, info = env.reset(seed=seed)
    agent.reset(core.problem, seed=seed)
    stats, steps, before = core._episode.stats, 0, np.zeros(core.problem.n_arms)
    terminated = truncated = False
    while not (terminated or truncated):
        obs, _, terminated, truncated, info = env.step(agent.act(obs))
        if (steps := steps + 1) % _STALL_INTERVAL == 0:
            _warn_if_stalled(agent, core.problem, stats.counts, before, stats.ranking["challenger"][0])
            before = stats.counts.copy()
    counts = stats.counts.astype(np.int64)
    correct = None if core.true_means is None else bool(terminated and info.get("is_success"))
    answer, regret = answer_of(core.problem, stats, int(stats.ranking["leader"][0])), None
    if core.problem.budget is not None and terminated:
        own = agent.recommend(obs) if hasattr(agent, "recommend") else None
        answer, right, regret = core._judged(info["recommendation"] if own is None else own)
        correct, regret = (None, None) if correct is None else (right, regret)
    return Episode(int(counts.sum()), counts, answer, correct, not terminated, regret)


def play_each(env: Any, agent: Any, seeds: Integers, runs: Runs) -> None:
    """Fill ``runs`` with the episode of each seed, played one after another."""
    for i, seed in enumerate(seeds.tolist()):
        try:
            episode = play(env, agent, seed)
        except Exception as error:
            error.add_note(f"while {type(agent).__name__} played the seed {seed}")
            raise
        runs.counts[i], runs.recommendation[i] = episode.counts, episode.recommendation
        runs.correct[i], runs.truncated[i] = bool(episode.correct), episode.truncated
        if runs.regret is not None:
            runs.regret[i] = np.nan if episode.regret is None else episode.regret


def acts_on_many(agent: Any) -> bool:
    """Whether an agent has ``act_many``, and no subclass or the object itself has replaced ``act`` or ``reset``."""
    owners = [agent, *type(agent).__mro__]
    for names in (getattr(owner, "__dict__", {}) for owner in owners):
        if "act_many" in names:
            return callable(agent.act_many)
        if "act" in names or "reset" in names:
            break
    return False


def _arms_for(agent: Any, obs: Mapping[str, Any], featuriser: Featuriser | None) -> Any:
    count, n_arms = obs["counts"].shape
    actions = checks.arms_of(agent.act_many(featuriser.many(obs, count) if featuriser else obs), count, n_arms)
    return featuriser.arms(actions) if featuriser else actions


def _featuriser_of(env: Any) -> Featuriser | None:
    return Featuriser(core_of(env).problem, env._featuriser.ranked) if isinstance(env, Features) else None


def prepare_lockstep(env: Any, agent: Any) -> None:
    """Take one step, which compiles what the environment and the agent need."""
    envs = BAIVectorEnv._like(core_of(env), 1)
    agent.reset(envs.problem, seed=0)
    envs.step(_arms_for(agent, envs.reset(seed=0)[0], _featuriser_of(env)))


def play_in_lockstep(env: Any, agent: Any, seeds: Integers, runs: Runs) -> None:
    """Fill ``runs`` with the episodes that ``play`` gives. ``env`` is plain, or ``Features`` of a plain one."""
    core = core_of(env)
    problem, numbers = core.problem, sum(view.size for _, view in core._fast_views)
    started = min(len(seeds), _MOST_EPISODES, max(1, _MOST_NUMBERS // numbers))
    envs, featuriser = BAIVectorEnv._like(core, started), _featuriser_of(env)
    obs, _ = envs.reset(seed=seeds[:started].tolist())
    agent.reset(problem, seed=int(seeds[0]))
    playing, actions, busy = np.arange(started), np.zeros(started, np.int64), np.arange(started)
    before, steps, finished = np.zeros_like(obs["counts"]), 0, 0
    while finished < len(seeds):
        if len(busy):
            actions[busy] = _arms_for(agent, {key: rows[busy] for key, rows in obs.items()}, featuriser)
        obs, _, terminated, truncated, info = envs.step(actions)
        for i in np.flatnonzero(terminated | truncated):
            run, finished, before[i] = playing[i], finished + 1, 0
            runs.counts[run], runs.recommendation[run] = obs["counts"][i], info["recommendation"][i]
            runs.correct[run], runs.truncated[run] = info["is_success"][i], truncated[i]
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
