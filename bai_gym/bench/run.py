"""``benchmark`` and ``sweep`` decide which runs to play, and on which threads, processes or executor."""

import copy
import json
import math
import sys
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext, suppress
from itertools import groupby
from numbers import Real
from typing import Any

import gymnasium as gym
import numpy as np
from tqdm import tqdm

from bai_gym.bench.job import Job, run_pickled
from bai_gym.bench.play import AnyEnv
from bai_gym.bench.results import Results, Sweep
from bai_gym.bench.runs import Runs
from bai_gym.bench.storage import SweepFolder, describe_cell, fingerprints_of
from bai_gym.bench.workers import SharedPlay, Task, prepare_all, run_tasks, threads, worker_count
from bai_gym.env import core_of
from bai_gym.kernels.jit import announcing
from bai_gym.policy.agent import Agent, require_agent
from bai_gym.simulation.arms import Arms
from bai_gym.support import checks
from bai_gym.support.arrays import Floats, Integers
from bai_gym.support.files import PathLike
from bai_gym.support.memory import memory_size
from bai_gym.support.version import VERSION
from bai_gym.theory.bound import bound_of

Agents = Mapping[Any, Agent] | Sequence[Agent]
Cell = tuple[AnyEnv, Agents]
"""One cell of a sweep's grid: an environment, and the agents that play it."""
# The runs in one lockstep task. It should be long, since it ends by waiting for its longest episode.
_LOCKSTEP_RUNS, _LOCKSTEP_RUNS_ON_EXECUTOR = 5000, 250
_TASKS_PER_PROCESS = 64  # so that no process is idle for long at the end
_SUMMARY_BYTES = 40  # a run's seed, and its share of the arrays that a summary makes


def benchmark(
    env: gym.Env[Any, Any],
    agents: Agents,
    runs: int = 1000,
    seed: int | None = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    *,
    out: PathLike | None = None,
) -> Results:
    """Play many episodes with each agent, on the same seeds.

    Run i equals ``play(env, agent, int(results.seeds[i]))``, however the work is spread or resumed.

    Args:
        env: A ``BAIEnv``, with or without wrappers.
        agents: A dict of agents by name, or a list, whose agents are named after their classes.
        runs: The number of episodes for each agent.
        seed: The seed from which the episodes' seeds come, or None for a fresh one.
        workers: The number of threads for compiled rules; by default, one a core. Any other agent, and any agent in a
            wrapped environment or one with callable arms, plays through ``reset`` and ``step`` on the calling thread.
        executor: A ``concurrent.futures.Executor``, such as a process pool or Dask's, that takes over all the work.
        progress: Whether to show a progress bar; by default, on a terminal.
        out: A folder that keeps finished runs. The same call resumes from it, and a different call is refused.

    Returns:
        The ``Results``: each agent's runs by name, which print as a table.

    Example:
        >>> env = bai_gym.BAIEnv([1.0, 0.5, 0.0], delta=0.05)
        >>> results = bai_gym.benchmark(env, {"AT2": agents.AT2(), "uniform": agents.Uniform()}, runs=200)
        >>> bool(results["AT2"].samples.mean() < results["uniform"].samples.mean())
        True
    """
    return run_cells({"benchmark": (env, agents)}, runs, seed, workers, executor, progress, out)["benchmark"]


def sweep(
    envs: Mapping[Any, gym.Env[Any, Any]],
    agents: Agents,
    runs: int = 1000,
    seed: int | None = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    *,
    out: PathLike | None = None,
) -> Sweep:
    """Run ``benchmark`` on several environments, as one piece of work with one folder.

    Args:
        envs: A dict of environments. A key is a name, a number such as δ, or a tuple of these.
        agents: A dict of agents by name, or a list, whose agents are named after their classes.
        runs: The number of episodes for each agent in each environment.
        seed: The seed from which the episodes' seeds come, or None for a fresh one.
        workers: The number of threads for compiled rules; by default, one a core.
        executor: A ``concurrent.futures.Executor`` that takes over all the work.
        progress: Whether to show a progress bar; by default, on a terminal.
        out: A folder that keeps finished runs. The same call resumes from it, and a different call is refused.

    Returns:
        A dict with the ``Results`` of each environment, under the keys of ``envs``. It prints as one table, and its
        ``to_frame``, ``to_csv`` and ``to_latex`` cover the whole sweep.

    Example:
        >>> envs = {delta: bai_gym.BAIEnv([1.0, 0.0], delta=delta) for delta in (0.1, 0.001)}
        >>> by_delta = bai_gym.sweep(envs, [agents.AT2()], runs=20)
        >>> by_delta[0.1]["AT2"].samples.shape
        (20,)
    """
    if not isinstance(envs, Mapping) or not envs:
        raise TypeError(f"envs must be a dict of environments, got {checks.short_repr(envs)}")
    cells = {_label_of(key): (env, agents) for key, env in envs.items()}
    if len(cells) < len(envs):
        raise ValueError(f"the keys of envs must differ as text, got {checks.short_repr(list(envs))}")
    return Sweep(zip(envs, run_cells(cells, runs, seed, workers, executor, progress, out).values(), strict=True))


def _label_of(key: object) -> str:
    """Turn a key of ``envs`` into the name under which a sweep's folder stores that environment."""
    parts = key if isinstance(key, tuple) else [key]
    if not all(isinstance(part, str | Real) for part in parts):
        raise TypeError(f"the keys of envs must be names, numbers or tuples of these, got {checks.short_repr(key)}")
    return ", ".join(map(str, parts))


def run_cells(
    cells: Mapping[str, Cell],
    runs: int,
    seed: int | None,
    workers: int | None,
    executor: Executor | None,
    progress: bool | None,
    out: PathLike | None,
    processes: bool = False,
) -> Sweep:
    """Run a sweep in which each environment has its own agents.

    With ``processes``, agents that are not compiled are spread over worker processes.
    """
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError("executor must be a concurrent.futures.Executor; for Dask, pass client.get_executor()")
    plan = {label: (env, _named_agents(agents)) for label, (env, agents) in cells.items()}
    shown = bool(sys.stderr and sys.stderr.isatty()) if progress is None else checks.flag("progress", progress)
    with announcing() if shown else nullcontext():
        jobs, seed, workers = _jobs_of(plan), checks.seed(seed), worker_count(workers)
        seeds = seeds_of(seed, runs, sum(map(_bytes_of_a_run, jobs)))
        settings = {label: describe_cell(*cell) for label, cell in plan.items()}
        common: dict[str, Any] = {"runs": len(seeds), "seed": seed}
        folder = None
        if out is not None:
            code = {label: fingerprints_of(*cell) for label, cell in plan.items()}
            folder = SweepFolder(out, common | {"instances": settings}, code, _chunk_size(len(seeds)))
        if folder and (folder.under_product_mixture or folder.without_own_stops):
            for label in folder.under_product_mixture:
                plan[label] = _with_product_mixture(plan[label][0]), plan[label][1]
            for label, name in folder.without_own_stops:
                plan[label][1][name] = _WithoutShouldStop(plan[label][1][name])
            jobs = _jobs_of(plan)
        with tqdm(total=len(jobs) * len(seeds), unit="run", disable=not shown, delay=not progress, leave=False) as bar:
            collector = _Collector(jobs, seeds, folder, bar.update)
            if executor is None:
                _play_locally(jobs, collector, workers, processes)
            else:
                _play_on_executor(executor, jobs, collector)
    played, plain = iter(collector.runs), json.loads(json.dumps(settings))
    common["library"] = VERSION
    return Sweep(
        (label, _results_of(env, {name: next(played) for name in agents}, seeds, plain[label] | common))
        for label, (env, agents) in plan.items()
    )


def _bytes_of_a_run(job: Job) -> int:
    return (8 if job.core._arms.prior is None else 16) * job.core.problem.n_arms + 10


def seeds_of(seed: int | None, runs: int, bytes_a_run: int = 0) -> Integers:
    """Derive distinct episode seeds that are short enough for a spreadsheet. Asking for more runs extends the list.

    Raise if the results, at ``bytes_a_run`` bytes for each run, would not fit in memory.
    """
    runs, each, memory = checks.whole("runs", runs, 1, 10**9), bytes_a_run + _SUMMARY_BYTES, memory_size()
    if runs * each > memory:
        raise ValueError(
            f"runs must be at most {int(memory / each):,} here: {runs:,} need {runs * each / 1e9:,.1f} GB of memory, "
            f"and there are {memory / 1e9:,.1f} GB"
        )
    first = int(np.random.SeedSequence(checks.seed(seed)).generate_state(1, np.uint64)[0]) >> 16
    return np.arange(first, first + runs)


def _named_agents(agents: Agents) -> dict[str, Agent]:
    if not isinstance(agents, Mapping | list | tuple):
        raise TypeError(f'agents must be a dict such as {{"AT2": AT2()}}, or a list, got {checks.short_repr(agents)}')
    pairs = agents.items() if isinstance(agents, Mapping) else [(type(agent).__name__, agent) for agent in agents]
    named = {str(name): agent for name, agent in pairs}
    if not named:
        raise ValueError("agents must hold at least one agent, each under a name of its own")
    if len(named) < len(agents):
        ((repeated, _),) = Counter(str(name) for name, _ in pairs).most_common(1)
        raise ValueError(
            f"agents has the name {checks.short_repr(repeated)} more than once; give each agent a name of its own in "
            'a dict, such as {"first": ..., "second": ...}'
        )
    for name, agent in named.items():
        require_agent(f"agents[{checks.short_repr(name)}]", agent)
    return named


def _jobs_of(plan: Mapping[str, tuple[AnyEnv, dict[str, Agent]]]) -> list[Job]:
    return [Job(env, agent) for env, agents in plan.values() for agent in agents.values()]


def _with_product_mixture(env: AnyEnv) -> AnyEnv:
    """Copy an environment with its wrappers, and make the copy stop by the product mixture."""
    core = core_of(env)
    try:
        return copy.deepcopy(env, {id(core): core._copy_with(stopping="product-mixture")})
    except TypeError as error:
        raise ValueError(f'this folder needs stopping="product-mixture", as env cannot be copied: {error}') from error


class _WithoutShouldStop:
    """Hides an agent's ``should_stop``, so that a folder from a release that never called it resumes unchanged."""

    def __init__(self, agent: Agent) -> None:
        self.reset, self.act, self.recommend = agent.reset, agent.act, getattr(agent, "recommend", lambda obs: None)


def _results_of(env: AnyEnv, runs: dict[str, Runs], seeds: Integers, settings: dict[str, Any]) -> Results:
    """Make one environment's results. Their settings and bound follow the means that the episodes really had."""
    arms = core_of(env)._arms
    recorded = [one._recorded_means for one in runs.values() if one._recorded_means is not None]
    if all(_are_means_of(arms, rows) for rows in recorded):
        return Results(runs, seeds, settings, _bound_in_samples(arms))
    means = recorded[0][0]
    if not all((rows == means).all() for rows in recorded):
        settings["env"]["means"] = None
        return Results(runs, seeds, settings, None)
    settings["env"]["means"] = means.tolist()
    return Results(runs, seeds, settings, _bound_in_samples(arms, means))


def _are_means_of(arms: Arms, rows: Floats) -> bool:
    """Whether every row has the fixed means of these arms, in any order if they are shuffled."""
    if (means := arms.means) is None:
        return False
    return bool((np.sort(rows) == np.sort(means) if arms.truth.shuffle else rows == means).all())


def _bound_in_samples(arms: Arms, means: Floats | None = None) -> float | None:
    """The lower bound on the mean samples for these arms, or for arms like them that have other ``means``."""
    if arms.problem.budget is not None:
        return None
    with suppress(ValueError):  # callables, priors and ties have no bound
        arms = arms if means is None else Arms(arms.problem, means, None, None, arms.sigma, False)
        samples = bound_of(arms).samples(arms.problem.delta)
        return samples if 0 < samples < math.inf else None
    return None


def _chunk_size(runs: int) -> int:
    """Choose how many runs are saved together.

    There should be enough chunks to share among workers and to show progress. Each should still have enough runs to
    fill the lanes of the compiled loop.
    """
    return min(max(math.ceil(runs / 32), min(24, math.ceil(runs / 4))), 5000)


class _Collector:
    """Gathers each job's runs, beginning with those saved in a folder. It tells ``report`` how many have arrived.

    Runs are played in tasks of any length, and saved in chunks of ``chunk_size``.
    """

    def __init__(self, jobs: list[Job], seeds: Integers, folder: SweepFolder | None, report: Callable[[int], object]):
        self.seeds, self._folder, self._report = seeds, folder, report
        self.chunk_size = folder.chunk_size if folder else _chunk_size(len(seeds))
        self.runs = [job.empty_runs(len(seeds)) for job in jobs]
        self._unfinished: dict[tuple[int, int], tuple[int, float]] = {}  # a chunk's missing runs and seconds so far
        for number, job in enumerate(jobs):
            for start in range(0, len(seeds), self.chunk_size):
                length = min(self.chunk_size, len(seeds) - start)
                saved = folder.load(number, start, (length, job.core.problem.n_arms)) if folder else None
                if saved and tuple(saved.reports) == job.reports:
                    if job.records_means and saved._recorded_means is None:  # an earlier release saved this chunk
                        saved._recorded_means = job.means_of(seeds[start : start + length])
                    self.runs[number]._fill(start, saved)
                    report(length)
                else:
                    self._unfinished[number, start] = length, 0.0

    def tasks(self, job: int, length: int) -> list[Task]:
        """Split the runs that a job has yet to play into tasks of at most ``length`` runs."""
        tasks, size = [], self.chunk_size
        chunk_starts = range(0, len(self.seeds), size)
        for unfinished, group in groupby(chunk_starts, lambda start: (job, start) in self._unfinished):
            starts = list(group)
            end = min(starts[-1] + size, len(self.seeds))
            for start in range(starts[0], end, length) if unfinished else ():
                tasks.append(Task(job, start, self.seeds[start : min(start + length, end)]))
        return tasks

    def finish(self, task: Task, runs: Runs) -> None:
        """Take in a task's runs, and save the chunks that they complete."""
        whole, end, size = self.runs[task.job], task.start + len(task.seeds), self.chunk_size
        whole._fill(task.start, runs)
        for start in range(task.start - task.start % size, end, size):
            missing, seconds = self._unfinished.pop((task.job, start))
            played = min(end, start + size) - max(task.start, start)
            seconds += runs.seconds * played / len(task.seeds)
            if played < missing:
                self._unfinished[task.job, start] = missing - played, seconds
            elif self._folder:
                self._folder.save(task.job, start, whole._part(slice(start, start + size), seconds))
        self._report(len(task.seeds))


def _play_on_executor(executor: Executor, jobs: list[Job], collector: _Collector) -> None:
    """Hand all missing runs to a user's executor."""
    tasks, size = [], collector.chunk_size
    for number, job in enumerate(jobs):
        tasks += collector.tasks(number, max(size, _LOCKSTEP_RUNS_ON_EXECUTOR) if job.in_lockstep else size)
    run_tasks(tasks, lambda task: executor.submit(run_pickled, jobs[task.job].pickled(), task.seeds), collector.finish)


def _play_locally(jobs: list[Job], collector: _Collector, workers: int, processes: bool) -> None:
    """Play all missing runs on this machine. Uncompiled agents stay on this thread, unless ``processes`` is set."""
    short = min(collector.chunk_size, math.ceil(len(collector.seeds) / (_TASKS_PER_PROCESS * workers)))
    compiled, shared, own = list[Task](), list[Task](), list[Task]()
    for number, job in enumerate(jobs):
        if job.compiled:
            compiled += collector.tasks(number, collector.chunk_size)
        elif job.in_lockstep:
            own += collector.tasks(number, _LOCKSTEP_RUNS)
        elif processes and workers > 1:
            shared += collector.tasks(number, short)
        else:
            own += collector.tasks(number, collector.chunk_size)
    prepare_all([jobs[number] for number in dict.fromkeys(task.job for task in compiled + shared + own)], workers)
    with threads(workers) as (pool, halt):
        run_tasks(
            compiled, lambda task: pool.submit(jobs[task.job].run, task.seeds, halt), collector.finish, 4 * workers
        )
        for task in own:
            collector.finish(task, jobs[task.job].run(task.seeds, halt))
    if shared:
        SharedPlay(jobs, shared).play(workers, collector.finish)
