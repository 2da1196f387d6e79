"""One agent on one environment: run here, or packed up for another process."""

import time
from functools import cached_property
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from bai_gym.bench.lockstep import acts_on_many, play_in_lockstep, prepare_lockstep
from bai_gym.bench.loop import CompiledLoop
from bai_gym.bench.parcels import pickled_with_code
from bai_gym.bench.play import play
from bai_gym.bench.runs import Runs
from bai_gym.env import BAIEnv, core_of
from bai_gym.kernels.jit import HoldsKernels
from bai_gym.policy.compiled import CompiledRule
from bai_gym.policy.rule import Rule, prepared, runs_compiled
from bai_gym.wrappers import Features

Seeds = NDArray[np.int64]


def is_plain(env: Any) -> bool:
    """Whether the compiled loop would play exactly the episodes that this environment gives."""
    while type(env) in (gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker):
        env = env.env
    replaced = {"step", "reset"} & set(vars(env))
    return type(env) is BAIEnv and not replaced and not env._needs_python and env.render_mode != "human"


def _play_each(env: Any, agent: Any, seeds: Seeds, runs: Runs) -> None:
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


class Job(HoldsKernels):
    """Plays episodes by seed, in the compiled loop where that gives the same episodes."""

    def __init__(self, env: gym.Env[Any, Any], agent: Any) -> None:
        self.env, self.agent, self.core = env, agent, core_of(env)
        self.compiled = is_plain(env) and runs_compiled(agent, self.core.problem)
        self.rule = CompiledRule(prepared(agent, self.core.problem), self.core.problem) if self.compiled else None
        inner = env.env if type(env) is Features and not {"step", "reset", "observation"} & set(vars(env)) else env
        self.in_lockstep = is_plain(inner) and self.core.problem.budget is None and acts_on_many(agent)

    @cached_property
    def _fast_loops(self) -> list[CompiledLoop]:
        """The loops that no thread is using."""
        assert self.rule is not None
        return [CompiledLoop(self.core._settings, self.core.problem, self.rule)]

    def prepare(self) -> None:
        """Compile what ``run`` needs, so that it neither waits on a worker thread nor counts the time."""
        if self.compiled:
            _ = self._fast_loops
        elif self.in_lockstep:
            prepare_lockstep(self.env, self.agent)
        else:
            _ = self.core._fast_begin, self.core._fast_step

    def run(self, seeds: Seeds, halt: NDArray[np.bool_]) -> Runs:
        """Play an episode for each seed. Setting ``halt[0]`` abandons a compiled run."""
        runs = Runs.empty(len(seeds), self.core.problem, self.compiled)
        self.prepare()
        started = time.thread_time()
        if self.rule is not None:
            try:
                loop = self._fast_loops.pop()
            except IndexError:
                loop = CompiledLoop(self.core._settings, self.core.problem, self.rule)
            loop.play(seeds, runs, halt)
            self._fast_loops.append(loop)
        else:
            (play_in_lockstep if self.in_lockstep else _play_each)(self.env, self.agent, seeds, runs)
        runs.seconds = time.thread_time() - started
        return runs

    @cached_property
    def _fast_parcel(self) -> bytes:
        names = {base.__module__ for base in type(self.agent).__mro__}
        if isinstance(self.agent, Rule) and self.agent.compiled:
            names |= CompiledRule(prepared(self.agent, self.core.problem), self.core.problem).program.modules
        return pickled_with_code(self, names)

    def parcel(self) -> bytes:
        """The job for ``run_parcel``. An agent from a user's own file travels with its code."""
        return self._fast_parcel


def run_parcel(parcel: bytes, seeds: Seeds) -> Runs:
    """What an executor's worker runs."""
    job: Job = cloudpickle.loads(parcel)
    return job.run(seeds, np.zeros(1, bool))
