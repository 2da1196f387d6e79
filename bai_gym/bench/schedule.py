"""``benchmark`` and ``sweep``: agents on environments, seed by seed, in chunks."""

import math
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import nullcontext, suppress
from typing import Any, NamedTuple

import gymnasium as gym
from tqdm import tqdm

from bai_gym.bench.checkpoint import Checkpoint
from bai_gym.bench.job import Job, Seeds, run_parcel
from bai_gym.bench.precompile import prepare_all
from bai_gym.bench.results import Results
from bai_gym.bench.runs import Runs
from bai_gym.bench.settings import describe, settings_of
from bai_gym.bench.workers import drain, seeds_of, threads, worker_count
from bai_gym.env import core_of
from bai_gym.kernels.jit import announcing
from bai_gym.policy.agent import Agent, require_agent
from bai_gym.support import checks
from bai_gym.support.files import PathLike
from bai_gym.support.version import VERSION
from bai_gym.theory.bound import bound_of

Agents = Mapping[str, Agent] | Sequence[Agent]
Cell = tuple[gym.Env[Any, Any], Agents]


class _Chunk(NamedTuple):
    job: int
    start: int
    seeds: Seeds


def _named_agents(agents: Agents) -> dict[str, Agent]:
    if not isinstance(agents, Mapping | list | tuple):
        raise TypeError(f'agents must be a dict such as {{"AT2": AT2()}}, or a list, got {checks.shown(agents)}')
    pairs = agents.items() if isinstance(agents, Mapping) else [(type(agent).__name__, agent) for agent in agents]
    named = {str(name): agent for name, agent in pairs}
    if not named or len(named) < len(agents):
        raise ValueError("agents must hold at least one agent, each under a name of its own")
    for name, agent in named.items():
        require_agent(f"agents[{checks.shown(name)}]", agent)
    return named


def _bound_in_samples(env: gym.Env[Any, Any]) -> float | None:
    core = core_of(env)
    if core.problem.budget is not None:
        return None
    with suppress(ValueError):  # callables, priors and ties have no bound
        samples = bound_of(core._arms).samples(core.problem.delta)
        return samples if 0 < samples < math.inf else None
    return None


def _chunk_size(runs: int) -> int:
    """Enough chunks to share out and to show progress, yet enough runs in each to keep a batch's lanes busy."""
    return min(max(math.ceil(runs / 32), min(24, math.ceil(runs / 4))), 5000)


def _run(
    jobs: list[Job],
    seeds: Seeds,
    size: int,
    workers: int,
    executor: Executor | None,
    store: Checkpoint | None,
    bar: Any,
) -> list[Runs]:
    gathered = [Runs.empty(len(seeds), job.core.problem, job.compiled) for job in jobs]

    def finish(chunk: _Chunk, runs: Runs, fresh: bool = True) -> None:
        if store and fresh:
            store.save(chunk.job, chunk.start, runs)
        gathered[chunk.job]._fill(chunk.start, runs)
        bar.update(len(chunk.seeds))

    chunks = []
    for number, job in enumerate(jobs):
        for start in range(0, len(seeds), size):
            chunk = _Chunk(number, start, seeds[start : start + size])
            if store and (saved := store.load(number, start, (len(chunk.seeds), job.core.problem.n_arms))):
                finish(chunk, saved, fresh=False)
            else:
                chunks.append(chunk)
    if executor is not None:
        drain(chunks, lambda chunk: executor.submit(run_parcel, jobs[chunk.job].parcel(), chunk.seeds), finish)
        return gathered
    prepare_all([jobs[number] for number in dict.fromkeys(chunk.job for chunk in chunks)], workers)
    with threads(workers) as (pool, halt):
        compiled = [chunk for chunk in chunks if jobs[chunk.job].compiled]
        drain(compiled, lambda chunk: pool.submit(jobs[chunk.job].run, chunk.seeds, halt), finish, 4 * workers)
        for chunk in chunks:  # users' objects stay on the user's thread
            if not jobs[chunk.job].compiled:
                finish(chunk, jobs[chunk.job].run(chunk.seeds, halt))
    return gathered


def run_cells(
    cells: Mapping[str, Cell],
    runs: int,
    seed: int | None,
    workers: int | None,
    executor: Executor | None,
    progress: bool | None,
    out: PathLike | None,
) -> dict[str, Results]:
    """``sweep``, where each environment has agents of its own."""
    seed = checks.seed(seed)
    seeds, workers = seeds_of(seed, runs), worker_count(workers)
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError("executor must be a concurrent.futures.Executor; for Dask, pass client.get_executor()")
    plan = {label: (env, _named_agents(agents)) for label, (env, agents) in cells.items()}
    jobs = [Job(env, agent) for env, agents in plan.values() for agent in agents.values()]
    settings = {
        label: {"env": settings_of(env), "agents": {name: describe(agent) for name, agent in agents.items()}}
        for label, (env, agents) in plan.items()
    }
    common = {"runs": len(seeds), "seed": seed}
    size = _chunk_size(len(seeds))
    store = None if out is None else Checkpoint(out, common | {"instances": settings}, size)
    shown = bool(sys.stderr and sys.stderr.isatty()) if progress is None else checks.flag("progress", progress)
    with (
        announcing() if shown else nullcontext(),
        tqdm(total=len(jobs) * len(seeds), unit="run", disable=not shown, delay=not progress, leave=False) as bar,
    ):
        played = iter(_run(jobs, seeds, store.chunk_size if store else size, workers, executor, store, bar))
        common["library"] = VERSION  # type: ignore[assignment]
        return {
            label: Results(
                {name: next(played) for name in agents}, seeds, settings[label] | common, _bound_in_samples(env)
            )
            for label, (env, agents) in plan.items()
        }


def sweep(
    envs: Mapping[str, gym.Env[Any, Any]],
    agents: Agents,
    runs: int = 1000,
    seed: int | None = 0,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    *,
    out: PathLike | None = None,
) -> dict[str, Results]:
    """``benchmark`` on several environments, by name, as one piece of work with one folder."""
    if not isinstance(envs, Mapping) or not envs or not all(isinstance(label, str) for label in envs):
        raise TypeError(f"envs must be a dict of environments, named by strings, got {checks.shown(envs)}")
    return run_cells(
        {label: (env, agents) for label, env in envs.items()}, runs, seed, workers, executor, progress, out
    )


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
    """Play ``runs`` episodes with each agent. Run i equals ``play(env, agent, int(results.seeds[i]))``.

    Built-in agents run compiled on ``workers`` threads (default: all cores). Any other agent, a wrapped environment,
    or one with callables runs through ``reset`` and ``step``. An ``executor`` takes over both kinds of work.
    ``progress`` shows a bar (default: on a terminal). With ``out``, finished chunks are kept in that folder, and the
    same call resumes from them.
    """
    return sweep({"benchmark": env}, agents, runs, seed, workers, executor, progress, out=out)["benchmark"]
