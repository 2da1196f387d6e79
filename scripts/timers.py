"""Time one thing at a time for benchmark_speed.py, with whichever bai-gym is on the path.

Reads lines of JSON, [timer, keywords], and answers each with a number. Only public names are used, so that an
earlier release can be timed the same way.
"""

import importlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import stats

import agents
import bai_gym

RULE = """
from dataclasses import dataclass
from bai_gym import Evidence, Rule

@dataclass
class Anchored(Rule):
    margin: float = 1e-12

    def choose(self, evidence: Evidence) -> int:
        if evidence.counts[evidence.least_pulled] ** 2 * len(evidence.counts) < evidence.total:
            return evidence.least_pulled
        return evidence.leader if evidence.anchor > self.margin else evidence.challenger
"""
FILES = {"own_rule.py": RULE, "log.csv": "page,clicks,views\nold,100,1000\nnew,125,1000\nplain,60,1000\n"}


def elapsed(work: Callable[[], Any]) -> float:
    """Wall time of a call."""
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def sample(instance: dict[str, Any], agent: str, runs: int, workers: int = 1) -> float:
    """Wall time a sample of a whole ``benchmark`` call. ``shapes`` in the instance are those of Beta arms."""
    if "shapes" in instance:
        instance["arms"] = [stats.beta(*shape) for shape in instance.pop("shapes")]
    env = bai_gym.BAIEnv(**instance)
    field = [getattr(importlib.import_module("own_rule") if agent == "Anchored" else agents, agent)()]
    bai_gym.benchmark(env, field, 1, progress=False)
    started = time.perf_counter()
    (played,) = bai_gym.benchmark(env, field, runs, workers=workers, progress=False).values()
    return (time.perf_counter() - started) / played.counts.sum()


def step(name: str, instance: dict[str, Any], steps: int = 30_000) -> float:
    """A step from Python; on ``BAI-v0``, with AT2's choice."""
    env, agent, ours = gym.make(name, **instance), agents.AT2(), name == "BAI-v0"
    obs, _ = env.reset(seed=0)
    if ours:
        agent.reset(env.get_wrapper_attr("problem"))
        obs = env.step(agent.act(obs))[0]
    started = time.perf_counter()
    for number in range(steps):
        obs, _, terminated, truncated, _ = env.step(agent.act(obs) if ours else number & 1)
        if terminated or truncated:
            pause = time.perf_counter()
            obs, _ = env.reset()
            started += time.perf_counter() - pause
    return (time.perf_counter() - started) / steps


@cache
def _vector_env(name: str, instance: str) -> tuple[Any, np.ndarray]:
    envs = gym.make_vec(name, 1024, **json.loads(instance))
    envs.reset(seed=0)
    actions = np.array([envs.action_space.sample() for _ in range(2000)])
    envs.step(actions[0])
    return envs, actions


def vector_step(name: str, instance: dict[str, Any]) -> float:
    """A step of one of 1,024 environments under random actions."""
    envs, actions = _vector_env(name, json.dumps(instance))
    return elapsed(lambda: all(map(envs.step, actions))) / actions.size


def command(arguments: list[str], cold: bool = False, edit: bool = False) -> float:
    """A new Python process. ``cold`` gives it an empty kernel cache; ``edit`` changes a constant of the own rule."""
    Path("own_rule.py").write_text(RULE.replace("** 2 *", f"** 2 * (1 + 0 * {time.time_ns()}) *") if edit else RULE)
    with tempfile.TemporaryDirectory() as cache_folder:
        scope = os.environ | ({"NUMBA_CACHE_DIR": cache_folder} if cold else {})
        seconds = elapsed(
            lambda: subprocess.run([sys.executable, *arguments], env=scope, check=True, capture_output=True)
        )
    Path("own_rule.py").write_text(RULE)
    return seconds


def megabytes(env: str, runs: int) -> float:
    """The peak memory of a new process that runs a benchmark and prints its table. Linux only."""
    program = f"from bai_gym import *; from agents import AT2; print(benchmark(BAIEnv({env}), [AT2()], {runs}))"
    status = subprocess.check_output([sys.executable, "-c", f"{program}; print(open('/proc/self/status').read())"])
    return int(status.split(b"VmHWM:")[1].split()[0]) * 1024 / 1e6


def main() -> None:
    """Answer requests, from a folder outside any checkout."""
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        sys.path.append(folder)
        for name, text in FILES.items():
            Path(name).write_text(text)
        for line in sys.stdin:
            timer, keywords = json.loads(line)
            print(globals()[timer](**keywords), flush=True)


if __name__ == "__main__":
    main()
