"""One agent on one environment: run here, or packed up for another process."""

import sys
import threading
import time
from collections.abc import Callable
from functools import cached_property
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from bai_gym.bench.loop import IDLE, OUTCOME, play_all
from bai_gym.bench.play import play
from bai_gym.bench.runs import Runs
from bai_gym.env import BAIEnv, core_of
from bai_gym.kernels.jit import HoldsKernels, specialise
from bai_gym.policy.registry import is_users_file
from bai_gym.policy.rule import CompiledAgent, runs_compiled
from bai_gym.simulation.batch import new_batch, width_for

Seeds = NDArray[np.int64]
_packing = threading.Lock()


def is_plain(env: Any) -> bool:
    """Whether the compiled loop would play exactly the episodes that this environment gives."""
    while type(env) in (gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker):
        env = env.env
    replaced = {"step", "reset"} & set(vars(env))
    return type(env) is BAIEnv and not replaced and not env._needs_python and env.render_mode != "human"


class Job(HoldsKernels):
    """Plays episodes by seed, in the compiled loop where that gives the same episodes."""

    def __init__(self, env: gym.Env[Any, Any], agent: Any) -> None:
        self.env, self.agent, self.core = env, agent, core_of(env)
        self.compiled = is_plain(env) and runs_compiled(agent)
        self.rule = agent._rule(self.core.problem) if isinstance(agent, CompiledAgent) and self.compiled else None

    def _arguments(self, seeds: Seeds, halt: NDArray[np.bool_]) -> tuple[Any, ...]:
        problem = self.core.problem
        counts, outcomes = np.zeros((len(seeds), problem.n_arms), np.int64), np.zeros(len(seeds), OUTCOME)
        width = width_for(problem)
        lanes = new_batch(problem, width), self.agent._memory(problem, width), np.full(width, IDLE)
        return self.core._settings, self.rule, *lanes, seeds, counts, outcomes, halt

    @cached_property
    def _fast_loop(self) -> Callable[..., None]:
        return specialise(play_all, *self._arguments(np.zeros(1, np.int64), np.zeros(1, bool)))

    def prepare(self) -> None:
        """Compile what ``run`` needs, so that it neither waits on a worker thread nor counts the time."""
        _ = self._fast_loop if self.compiled else (self.core._fast_begin, self.core._fast_step)

    def run(self, seeds: Seeds, halt: NDArray[np.bool_]) -> Runs:
        """Play an episode for each seed. Setting ``halt[0]`` abandons a compiled run."""
        self.prepare()
        runs = Runs.empty(len(seeds), self.core.problem.n_arms, self.compiled)
        if self.compiled:
            *_, runs.counts, outcomes, _ = arguments = self._arguments(np.array(seeds, np.int64), halt)
            started = time.thread_time()
            self._fast_loop(*arguments)
            runs.recommendation, runs.correct, runs.truncated = (outcomes[name] for name in OUTCOME.names or ())
        else:
            started = time.thread_time()
            for i, seed in enumerate(seeds.tolist()):
                try:
                    episode = play(self.env, self.agent, seed)
                except Exception as error:
                    error.add_note(f"while {type(self.agent).__name__} played the seed {seed}")
                    raise
                runs.counts[i], runs.recommendation[i] = episode.counts, episode.recommendation
                runs.correct[i], runs.truncated[i] = bool(episode.correct), episode.truncated
        runs.seconds = time.thread_time() - started
        return runs

    @cached_property
    def _fast_parcel(self) -> bytes:
        module = sys.modules.get(type(self.agent).__module__)
        by_value = not isinstance(self.rule, tuple) and _is_local(module)
        with _packing:
            try:
                if by_value:
                    cloudpickle.register_pickle_by_value(module)
                return bytes(cloudpickle.dumps(self))
            except Exception as error:
                raise TypeError(f"executor needs an agent and an environment that can be pickled: {error}") from error
            finally:
                if by_value:
                    cloudpickle.unregister_pickle_by_value(module)

    def parcel(self) -> bytes:
        """The job for ``run_parcel``. An agent from a user's own file travels with its code."""
        return self._fast_parcel


def _is_local(module: Any) -> bool:
    """Whether a module is a user's own file, which a worker may not be able to import."""
    file = getattr(module, "__file__", None)
    if file is None or module.__name__ in ("__main__", *cloudpickle.list_registry_pickle_by_value()):
        return False
    return is_users_file(file)


def run_parcel(parcel: bytes, seeds: Seeds) -> Runs:
    """What an executor's worker runs."""
    job: Job = cloudpickle.loads(parcel)
    return job.run(seeds, np.zeros(1, bool))
