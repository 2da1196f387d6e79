"""Measure speed and memory against the library's targets. Run it on an idle machine.

The two sides of each ratio are timed in turns, and the median turn is shown. The first run installs PyPI's
best-arm, which needs an old scipy, into a virtual environment of its own.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from scipy import stats

from agents import AT2, BetaTopTwo, TrackAndStop
from bai_gym import BAIEnv, benchmark, read_arms
from bai_gym.display.tables import table
from bai_gym.kernels.jit import specialise
from bai_gym.simulation.sampling import draw

GAUSSIAN: dict[str, Any] = {"family": "gaussian", "means": [7.25, 7.05, 7, 7.1]}
BERNOULLI: dict[str, Any] = {"family": "bernoulli", "means": [0.5, 0.45, 0.43, 0.4]}
SHORT: dict[str, Any] = {"means": [10, 9.4, 7, 6.5]}
TURNS = 9
Timer = Callable[[], float]
Rows = Iterator[list[str]]


def in_turns(*timers: Timer) -> list[float]:
    """The times of the typical turn: the one with the median ratio of the first timer to the last."""
    turns = [[timer() for timer in timers] for _ in range(TURNS)]
    return sorted(turns, key=lambda turn: turn[0] / (turn[-1] if len(turn) > 1 else 1))[TURNS // 2]


def shown(seconds: float) -> str:
    """A time in its natural unit."""
    return (
        f"{seconds * 1e9:.1f} ns"
        if seconds < 1e-6
        else f"{seconds * 1e6:,.2f} µs"
        if seconds < 0.01
        else f"{seconds:.2f} s"
    )


def verdict(value: float, target: float, most: bool, unit: str = "×") -> list[str]:
    """The value, the target, and whether it is met."""
    met = value <= target if most else value >= target
    return [
        f"{value:,.{0 if value >= 100 else 2}f}{unit}",
        f"{'≤' if most else '≥'} {target:,g}{unit}",
        "yes" if met else "NO",
    ]


def sample_timer(instance: dict[str, Any], agent: Any, runs: int, workers: int = 1, **more: Any) -> Timer:
    """Wall time a sample of a whole ``benchmark`` call, with its scheduling."""
    env = BAIEnv(**instance, **more)
    benchmark(env, [agent], 1, progress=False)

    def timer() -> float:
        started = time.perf_counter()
        (played,) = benchmark(env, [agent], runs, workers=workers, progress=False).values()
        return (time.perf_counter() - started) / played.counts.sum()

    return timer


def _sum_rewards(truth: Any, arms: Any, count: int) -> float:
    total = 0.0
    for position in range(count):
        total += draw(truth, arms[position & 3], position)
    return total


def rewards() -> Rows:
    """The floor: drawing a reward and nothing else."""
    for instance in GAUSSIAN, BERNOULLI:
        env = BAIEnv(**instance)
        env.reset(seed=0)
        arguments = env._settings.truth, env._episode.arms, 10**7
        (seconds,) = in_turns(partial(elapsed, partial(specialise(_sum_rewards, *arguments), *arguments)))
        yield [f"a bare reward, {instance['family']}", shown(seconds / 10**7), "", "", "", ""]


def elapsed(work: Callable[[], Any]) -> float:
    """Wall time of a call."""
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def against_peer(folder: Path) -> Rows:
    """Built-in agents against best-arm's."""
    python = folder / "bin" / "python"
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "best-arm==0.1.1"], check=True)
        (folder / "ready").touch()
    command = [python, Path(__file__).with_name("time_best_arm.py")]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True) as peer:

        def ask(algorithm: str, instance: dict[str, Any]) -> float:
            assert peer.stdin and peer.stdout
            print(json.dumps([algorithm, instance["family"], instance["means"]]), file=peer.stdin, flush=True)
            return float(peer.stdout.readline())

        for instance, tracking_target in (GAUSSIAN, 2500), (BERNOULLI, 10_000):
            for name, agent, algorithm, runs, target in (
                ("β-top-two", BetaTopTwo(), "top_two", 3000, 2500),
                ("AT2", AT2(), "top_two", 3000, 2500),
                ("Track-and-Stop", TrackAndStop(), "track_and_stop", 600, tracking_target),
            ):
                ours, theirs = in_turns(sample_timer(instance, agent, runs), partial(ask, algorithm, instance))
                what = f"{name}, {instance['family']}; best-arm"
                yield [what, shown(ours), shown(theirs), *verdict(theirs / ours, target, False)]


def scaling() -> Rows:
    """Short runs, many arms and two cores."""
    short, long = in_turns(sample_timer(SHORT, AT2(), 60_000), sample_timer(GAUSSIAN, AT2(), 3000))
    yield ["runs of 200 samples; of 4,000", shown(short), shown(long), *verdict(short / long, 1.5, True)]
    thousand, hundred = ({"means": [10] + [9] * (arms - 1)} for arms in (1000, 100))
    many, fewer = in_turns(sample_timer(thousand, AT2(), 24), sample_timer(hundred, AT2(), 1024))
    yield ["1,000 arms; 100 arms", shown(many), shown(fewer), *verdict(many / fewer, 10, True)]
    two, one = in_turns(*(sample_timer(GAUSSIAN, AT2(), 8000, workers) for workers in (2, 1)))
    yield ["two cores; one", shown(two), shown(one), *verdict(one / two, 1.8, False)]


def step_timer(name: str, steps: int = 50_000) -> Timer:
    """Time a step from Python; on ``BAI-v0``, with AT2's choice."""
    env, agent = gym.make(name, **(GAUSSIAN if name == "BAI-v0" else {})), AT2()
    agent.reset(BAIEnv(**GAUSSIAN).problem)

    def timer() -> float:
        obs, _ = env.reset(seed=0)
        ours, started = name == "BAI-v0", time.perf_counter()
        for step in range(steps):
            obs, _, terminated, truncated, _ = env.step(agent.act(obs) if ours else step & 1)
            if terminated or truncated:
                pause = time.perf_counter()
                obs, _ = env.reset()
                started += time.perf_counter() - pause
        return (time.perf_counter() - started) / steps

    return timer


def vector_timer(name: str, **instance: Any) -> Timer:
    """Time a step of one of 1,024 environments under random actions."""
    envs = gym.make_vec(name, 1024, **instance)
    envs.reset(seed=0)
    actions = np.array([envs.action_space.sample() for _ in range(2000)])
    return lambda: elapsed(lambda: all(map(envs.step, actions))) / actions.size


def stepping() -> Rows:
    """The Gymnasium interfaces against CartPole's."""
    ours, theirs = in_turns(step_timer("BAI-v0"), step_timer("CartPole-v1"))
    yield ["env.step + AT2.act; CartPole", shown(ours), shown(theirs), *verdict(ours / theirs, 0.5, True)]
    ours, theirs = in_turns(vector_timer("BAI-v0", **GAUSSIAN), vector_timer("CartPole-v1"))
    yield ["1,024 environments; CartPole", shown(ours), shown(theirs), *verdict(theirs / ours, 2, False)]


def bounded(captions: Path | None) -> Rows:
    """Bounded AT2, at its own episode length and at ten times that."""
    arms = [stats.beta(1.5, 1), stats.beta(2, 6), stats.beta(1, 1.5), stats.beta(1, 7)]
    cases: list[tuple[str, dict[str, Any], int, float]] = [("Beta arms", {"arms": arms}, 150, 5)]
    if captions:
        ratings = read_arms(captions, levels={"unfunny": 1, "somewhat_funny": 2, "funny": 3})
        cases.append(("captions", {"arms": ratings, "bounds": (1, 3), "delta": 0.05}, 5000, 3))
    for name, instance, length, target in cases:
        runs, instance["family"] = 250_000 // length, "bounded"
        endless = sample_timer(instance, AT2(), runs // 10, stopping="never", max_samples=10 * length)
        for suffix, timer in ("", sample_timer(instance, AT2(), runs)), (", 10× as long", endless):
            (cost,), (cartpole,) = in_turns(timer), in_turns(step_timer("CartPole-v1", 10_000))
            yield [
                f"bounded, {name}{suffix}; CartPole",
                shown(cost),
                shown(cartpole),
                *verdict(cost * 1e6, target, True, " µs"),
            ]


def commands() -> Rows:
    """Start-up times."""
    for arguments, target in (["--help"], 0.5), (["compare"], 3):
        run = partial(subprocess.run, [sys.executable, "-m", "bai_gym", *arguments], check=True, capture_output=True)
        (seconds,) = in_turns(partial(elapsed, run))
        yield [f"bai-gym {arguments[0]}, warm", shown(seconds), "", *verdict(seconds, target, True, " s")]


def peak_megabytes(env: str, runs: int) -> float:
    """The peak memory of a new process that runs a benchmark and prints its table. Linux only."""
    program = f"from bai_gym import *; from agents import AT2; print(benchmark(BAIEnv({env}), [AT2()], {runs}))"
    output = subprocess.check_output(
        [sys.executable, "-c", program + "; print(open('/proc/self/status').read())"], text=True
    )
    return int(output.split("VmHWM:")[1].split()[0]) * 1024 / 1e6


def memory() -> Rows:
    """Many runs, and one long run."""
    peak = peak_megabytes("[10, 9.4, 7, 6.5]", 10**6)
    yield ["a million runs", f"{peak:.0f} MB", "", *verdict(peak, 500, True, " MB")]
    long, short = (peak_megabytes(f"stopping='never', max_samples={length}", 1) for length in (10**8, 1000))
    yield ["a run of 1e8 samples; of 1,000", f"{long:.0f} MB", f"{short:.0f} MB", *verdict(long / short, 1.02, True)]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peer", type=Path, default=Path(__file__).parents[1] / ".venv-best-arm", metavar="FOLDER")
    parser.add_argument("--captions", type=Path, metavar="FILE", help="the ratings of New Yorker caption contest 509")
    parser.add_argument(
        "--only", nargs="+", metavar="PART", help="rewards, peer, scaling, stepping, bounded, commands, memory"
    )
    args = parser.parse_args()
    parts = {"rewards": rewards(), "peer": against_peer(args.peer), "scaling": scaling(), "stepping": stepping()}
    parts |= {"bounded": bounded(args.captions), "commands": commands(), "memory": memory()}
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n", flush=True)
    rows = [row for name in args.only or parts for row in parts[name]]
    print(table(["what; against what", "cost", "other", "result", "target", "met"], rows))


if __name__ == "__main__":
    main()
