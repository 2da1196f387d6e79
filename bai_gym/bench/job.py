"""A job is one agent on one environment. It picks the fastest way to play that gives the same episodes."""

import copy
import time
from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import cloudpickle
import gymnasium as gym
import numpy as np
from numpy.typing import NDArray

from bai_gym.bench.loop import CompiledLoop
from bai_gym.bench.play import acts_on_many, play_each, play_in_lockstep, prepare_lockstep, warn_if_its_answer_is_unused
from bai_gym.bench.reports import names_reported_by, unpacked_reports
from bai_gym.bench.runs import Runs
from bai_gym.bench.users_code import pickled_with_code
from bai_gym.env import BAIEnv, core_of
from bai_gym.kernels.jit import HoldsKernels
from bai_gym.policy.agent import stops_itself
from bai_gym.policy.compiled import CompiledRule
from bai_gym.policy.rule import Rule, for_a_worker, prepared, runs_compiled, unused_copy
from bai_gym.simulation.episode import EpisodeSettings
from bai_gym.stopping.threshold import compiled_threshold
from bai_gym.support.arrays import Floats, Integers
from bai_gym.wrappers import Features

_MOST_WORDS = 2**20  # of packed attributes that are kept at once to read reports from


def is_plain(env: Any, apart_from_threshold: bool = False) -> bool:
    """Tell whether an environment can run without Python: it has no wrapper, override, window or callable arm.

    A user's threshold also needs Python, unless ``apart_from_threshold`` says that the caller will compile it.
    """
    while type(env) in (gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker):
        env = env.env
    replaced = {"step", "reset"} & set(vars(env))
    if type(env) is not BAIEnv or replaced or env.render_mode == "human":
        return False
    return not (env._arms.samplers if apart_from_threshold else env._needs_python)


def _may_set_means(env: Any) -> bool:
    """Tell whether a user's code may choose an episode's means: a prior, or a wrapper or subclass of their own."""
    core, layers = core_of(env), [env]
    while isinstance(layers[-1], gym.Wrapper):
        layers.append(layers[-1].env)
    has_users_layer = any(
        not type(layer).__module__.startswith(("gymnasium.", "bai_gym.")) or {"step", "reset"} & set(vars(layer))
        for layer in layers
    )
    return core._arms.prior is not None or (has_users_layer and core._arms.are_known)


class Job(HoldsKernels):
    """Plays episodes by seed, in the compiled loop where that gives the same episodes."""

    def __init__(self, env: gym.Env[Any, Any], agent: Any) -> None:
        self.env, self.agent, self.core = env, agent, core_of(env)
        self.stops_itself, self.reports = stops_itself(agent), names_reported_by(agent)
        self.records_means = _may_set_means(env)
        warn_if_its_answer_is_unused(agent, self.core.problem)
        self.compiled = (
            is_plain(env, apart_from_threshold=True)
            and runs_compiled(agent, self.core.problem)
            and self._loop_settings().stopping is not None
        )
        self.rule = CompiledRule(prepared(agent, self.core.problem), self.core.problem) if self.compiled else None
        inner = env.env if type(env) is Features and not {"step", "reset", "observation"} & set(vars(env)) else env
        is_asked_at_the_end = self.core.problem.budget is not None or self.stops_itself or bool(self.reports)
        self.in_lockstep = is_plain(inner) and acts_on_many(agent) and not is_asked_at_the_end

    @cached_property
    def _fast_loops(self) -> list[CompiledLoop]:
        """The pool of compiled loops that no thread is using at present."""
        return [self._new_loop()]

    def _loop_settings(self) -> EpisodeSettings:
        """Make the settings for a compiled loop. ``stopping`` is None if a user's threshold does not compile."""
        core, stopping = self.core, self.core.problem.stopping
        if self.stops_itself:  # a budget is part of the problem, and still holds
            return core._copy_with(stopping="never")._settings
        if callable(stopping):
            return core._settings._replace(stopping=compiled_threshold(stopping, core.problem.delta))
        return core._settings

    def _new_loop(self) -> CompiledLoop:
        assert self.rule is not None
        return CompiledLoop(
            self._loop_settings(), self.core.problem, self.rule, self.records_means or bool(self.reports)
        )

    def prepare(self) -> None:
        """Compile what ``run`` needs in advance, so that compilation is not timed and stays off the worker threads."""
        if self.compiled:
            _ = self._fast_loops
        elif self.in_lockstep:
            prepare_lockstep(self.env, self.agent)
        else:
            _ = self.core._fast_begin, self.core._fast_step, self.core._fast_judge

    def empty_runs(self, count: int) -> Runs:
        """Allocate the arrays for ``count`` runs of this job."""
        return Runs.empty(count, self.core.problem, self.compiled, "agent" if self.stops_itself else "environment")

    def run(self, seeds: Integers, halt: NDArray[np.bool_]) -> Runs:
        """Play an episode for each seed. Setting ``halt[0]`` abandons a compiled run."""
        self.prepare()
        if self.rule is None:
            return self._run_by_steps(play_in_lockstep if self.in_lockstep else play_each, self.env, self.agent, seeds)
        words = len(self.rule.program.words(self.rule.rule)) if self.reports else 0
        length = max(1, _MOST_WORDS // words) if words else len(seeds)
        if length >= len(seeds):
            return self._run_compiled(self.rule, seeds, words, halt)
        runs = self.empty_runs(len(seeds))
        for start in range(0, len(seeds), length):
            runs._fill(start, self._run_compiled(self.rule, seeds[start : start + length], words, halt))
        return runs

    def _run_by_steps(self, play: Callable[..., None], env: Any, agent: Any, seeds: Integers) -> Runs:
        runs, started = self.empty_runs(len(seeds)), time.thread_time()
        runs._recorded_means = np.zeros(runs.counts.shape) if self.records_means else None
        play(env, agent, seeds, runs)
        runs.seconds = time.thread_time() - started
        return runs

    def _run_compiled(self, rule: CompiledRule, seeds: Integers, words: int, halt: NDArray[np.bool_]) -> Runs:
        """Play in the compiled loop, keeping ``words`` words of the rule's attributes from each run."""
        runs, attributes = self.empty_runs(len(seeds)), np.zeros((len(seeds), words), np.int64)
        means = self.core._arms.drawn_means(seeds)
        started = time.thread_time()
        try:
            loop = self._fast_loops.pop()
        except IndexError:
            loop = self._new_loop()
        if not loop.play(seeds, means, runs, attributes, halt):
            # The compiled threshold failed, so replay in Python, on copies that no other thread shares.
            copies = self.core._copy_with(), unused_copy(self.agent)
            return self._run_by_steps(partial(play_each, halt=halt), *copies, seeds)
        self._fast_loops.append(loop)
        runs.seconds = time.thread_time() - started
        if self.reports and not halt[0]:
            runs.reports = unpacked_reports(self.agent, self.core.problem, rule, attributes)
        return runs

    def means_of(self, seeds: Integers) -> Floats:
        """Find the true means of runs that were saved without them. They are NaN if seeds do not fix them."""
        rows = np.zeros((2, len(seeds), self.core.problem.n_arms))
        for place, seed in enumerate(seeds.tolist()):
            for attempt in rows:
                self.env.reset(seed=seed)
                attempt[place] = self.core.true_means
        return rows[0] if (rows[0] == rows[1]).all() else np.full_like(rows[0], np.nan)

    @cached_property
    def _fast_pickle(self) -> bytes:
        names, job = {base.__module__ for base in type(self.agent).__mro__}, copy.copy(self)
        if isinstance(self.agent, Rule) and self.agent.compiled:
            names |= CompiledRule(prepared(self.agent, self.core.problem), self.core.problem).program.modules
            job.agent = for_a_worker(self.agent, self.core.problem)
        if prior := self.core._arms.prior:
            function = getattr(prior.function, "func", prior.function)  # a partial's own module is functools
            names.add(getattr(function, "__module__", ""))
        return pickled_with_code(job, names | self.core.problem._family.modules)

    def pickled(self) -> bytes:
        """Pickle the job for ``run_pickled``. The code of an agent, family or prior from a user's file is included."""
        return self._fast_pickle


def run_pickled(pickled_job: bytes, seeds: Integers) -> Runs:
    """Play the seeds with a job from ``Job.pickled``. This is what an executor's worker runs."""
    job: Job = cloudpickle.loads(pickled_job)
    return job.run(seeds, np.zeros(1, bool))
