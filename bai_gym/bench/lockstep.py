"""Many episodes in step, for an agent that chooses for all of them in one call, as a neural network does best."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bai_gym.bench.play import PATIENCE, warn_if_stalled
from bai_gym.bench.runs import Runs
from bai_gym.env import core_of
from bai_gym.policy.features import Featuriser
from bai_gym.simulation.episode import RUNNING
from bai_gym.support import checks
from bai_gym.support.arrays import Integers
from bai_gym.vector_env import RESTING, BAIVectorEnv
from bai_gym.wrappers import Features

_MOST_EPISODES = 1024
_MOST_NUMBERS = 2**17  # in one observation of them all


def acts_on_many(agent: Any) -> bool:
    """Whether an agent has ``act_many``, and no subclass or the object itself has replaced ``act`` or ``reset``."""
    for names in map(vars, [agent] * hasattr(agent, "__dict__") + list(type(agent).__mro__)):
        if "act_many" in names:
            return callable(agent.act_many)
        if "act" in names or "reset" in names:
            break
    return False


def _arms_for(agent: Any, obs: Mapping[str, Any], view: Featuriser | None) -> Any:
    count, n_arms = obs["counts"].shape
    actions = checks.arms_of(agent.act_many(view.many(obs, count) if view else obs), count, n_arms)
    return view.arms(actions) if view else actions


def _view_of(env: Any) -> Featuriser | None:
    return Featuriser(core_of(env).problem, env._featuriser.ranked) if isinstance(env, Features) else None


def prepare_lockstep(env: Any, agent: Any) -> None:
    """Take one step, which compiles what the environment and the agent need."""
    envs = BAIVectorEnv._like(core_of(env), 1)
    agent.reset(envs.problem, seed=0)
    envs.step(_arms_for(agent, envs.reset(seed=0)[0], _view_of(env)))


def play_in_lockstep(env: Any, agent: Any, seeds: Integers, runs: Runs) -> None:
    """Fill ``runs`` with the episodes that ``play`` gives. ``env`` is plain, or ``Features`` of a plain one."""
    core = core_of(env)
    problem, numbers = core.problem, sum(view.size for _, view in core._fast_views)
    started = min(len(seeds), _MOST_EPISODES, max(1, _MOST_NUMBERS // numbers))
    envs, view = BAIVectorEnv._like(core, started), _view_of(env)
    obs, _ = envs.reset(seed=seeds[:started].tolist())
    agent.reset(problem, seed=int(seeds[0]))
    playing, actions, busy = np.arange(started), np.zeros(started, np.int64), np.arange(started)
    before, steps, finished = np.zeros_like(obs["counts"]), 0, 0
    while finished < len(seeds):
        if len(busy):
            actions[busy] = _arms_for(agent, {key: rows[busy] for key, rows in obs.items()}, view)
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
        if (steps := steps + 1) % PATIENCE == 0:
            challengers = envs._batches.stats.ranking["challenger"].ravel()
            for i in busy[obs["counts"][busy].sum(axis=1) >= PATIENCE]:
                warn_if_stalled(agent, problem, obs["counts"][i], before[i], challengers[i])
                before[i] = obs["counts"][i]
