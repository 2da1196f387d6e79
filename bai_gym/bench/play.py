"""One episode through ``reset`` and ``step``."""

import warnings
from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from bai_gym.env import core_of
from bai_gym.evidence.observation import answer_of
from bai_gym.evidence.problem import Problem
from bai_gym.policy.agent import Agent, require_agent
from bai_gym.support.arrays import Floats

PATIENCE = 25_000
"""The steps between two looks for a stall."""
_STALLED = "{} has stalled: it hardly pulls the challenger, so the run may go on to max_samples, {:,}; lower that cap"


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


def warn_if_stalled(agent: Agent, problem: Problem, counts: Floats, before: Floats, challenger: int) -> None:
    """Warn if the arm that holds up the stop has few pulls, and hardly more than at the last look."""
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
        if (steps := steps + 1) % PATIENCE == 0:
            warn_if_stalled(agent, core.problem, stats.counts, before, stats.ranking["challenger"][0])
            before = stats.counts.copy()
    counts = stats.counts.astype(np.int64)
    correct = None if core.true_means is None else bool(terminated and info.get("is_success"))
    answer, regret = answer_of(core.problem, stats, int(stats.ranking["leader"][0])), None
    if core.problem.budget is not None and terminated:
        own = agent.recommend(obs) if hasattr(agent, "recommend") else None
        answer, right, regret = core._judged(info["recommendation"] if own is None else own)
        correct, regret = (None, None) if correct is None else (right, regret)
    return Episode(int(counts.sum()), counts, answer, correct, not terminated, regret)
