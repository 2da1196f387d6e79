"""``benchmark`` and ``sweep``: agents on environments, seed by seed, in chunks."""

import json
import math
import sys
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, suppress
from dataclasses import replace
from typing import Any

import gymnasium as gym
from tqdm import tqdm

from bai_gym.bench.checkpoint import Checkpoint
from bai_gym.bench.dispatch import play_here, play_through
from bai_gym.bench.job import Job
from bai_gym.bench.ledger import Ledger
from bai_gym.bench.results import Results
from bai_gym.bench.settings import agent_settings, settings_of
from bai_gym.bench.workers import seeds_of, worker_count
from bai_gym.env import core_of
from bai_gym.kernels.jit import announcing
from bai_gym.policy.agent import Agent, require_agent
from bai_gym.support import checks
from bai_gym.support.files import PathLike
from bai_gym.support.version import VERSION
from bai_gym.theory.bound import bound_of

Agents = Mapping[str, Agent] | Sequence[Agent]
Cell = tuple[gym.Env[Any, Any], Agents]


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


def _jobs_of(plan: Mapping[str, tuple[Any, dict[str, Agent]]]) -> list[Job]:
    return [Job(env, agent) for env, agents in plan.values() for agent in agents.values()]


def _cell_settings(env: Any, agents: dict[str, Agent]) -> dict[str, Any]:
    problem = core_of(env).problem
    return {"env": settings_of(env), "agents": {name: agent_settings(agent, problem) for name, agent in agents.items()}}


def run_cells(
    cells: Mapping[str, Cell],
    runs: int,
    seed: int | None,
    workers: int | None,
    executor: Executor | None,
    progress: bool | None,
    out: PathLike | None,
    processes: bool = False,
) -> dict[str, Results]:
    """``sweep``, where each environment has agents of its own. ``processes`` spreads plain Python agents too."""
    if executor is not None and not isinstance(executor, Executor):
        raise TypeError("executor must be a concurrent.futures.Executor; for Dask, pass client.get_executor()")
    plan = {label: (env, _named_agents(agents)) for label, (env, agents) in cells.items()}
    jobs, seed, workers = _jobs_of(plan), checks.seed(seed), worker_count(workers)
    seeds = seeds_of(seed, runs, sum(8 * job.core.problem.n_arms + 10 for job in jobs))
    shown = bool(sys.stderr and sys.stderr.isatty()) if progress is None else checks.flag("progress", progress)
    settings = {label: _cell_settings(*cell) for label, cell in plan.items()}
    common: dict[str, Any] = {"runs": len(seeds), "seed": seed}
    size = _chunk_size(len(seeds))
    store = None if out is None else Checkpoint(out, common | {"instances": settings}, size)
    with ExitStack() as stack:
        for label, (env, _) in plan.items():
            core, stopping = core_of(env), settings[label]["env"]["stopping"]
            if isinstance(stopping, str) and stopping != core.problem.stopping:  # the folder began under this rule
                stack.callback(core._adopt, core.problem)
                core._adopt(replace(core.problem, stopping=stopping))
                jobs = []
        jobs = jobs or _jobs_of(plan)
        if shown:
            stack.enter_context(announcing())
        bar = tqdm(total=len(jobs) * len(seeds), unit="run", disable=not shown, delay=not progress, leave=False)
        ledger = Ledger(jobs, seeds, store.chunk_size if store else size, store, stack.enter_context(bar).update)
        if executor is None:
            play_here(jobs, ledger, workers, processes)
        else:
            play_through(executor, jobs, ledger)
        played, plain = iter(ledger.runs), json.loads(json.dumps(settings))
        common["library"] = VERSION
        return {
            label: Results(
                {name: next(played) for name in agents}, seeds, plain[label] | common, _bound_in_samples(env)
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

    Rules run compiled on ``workers`` threads (default: all cores). Any other agent, a wrapped environment, or one with
    callables runs through ``reset`` and ``step`` on this thread. An ``executor`` takes over both kinds of work.
    ``progress`` shows a bar (default: on a terminal). With ``out``, finished chunks are kept in that folder, and the
    same call resumes from them.
    """
    return sweep({"benchmark": env}, agents, runs, seed, workers, executor, progress, out=out)["benchmark"]
