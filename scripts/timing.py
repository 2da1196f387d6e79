"""Measure speed and memory, beside another checkout if one is given. Run it on an idle machine.

A case is a line of data in ``cases``: a timer, its keywords, and what it is set against. Each checkout is timed by a
process of its own, through public names alone, and the two sides of a ratio take turns. The part `peer` first installs
PyPI's best-arm, which needs an old scipy, into a virtual environment of its own. The part `linear` first installs
PyPI's NORDic, without its dependencies, into a folder of its own.
"""

import argparse
import importlib
import io
import json
import os
import platform
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import time
import warnings
from collections.abc import Callable
from contextlib import ExitStack, redirect_stderr, redirect_stdout
from functools import cache
from pathlib import Path
from statistics import median
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import Mock

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
NORDIC = ROOT / ".venv-nordic"
OWN_CODE = """
import math
from dataclasses import dataclass
from bai_gym import Evidence, Rule

@dataclass
class Anchored(Rule):
    margin: float = 1e-12

    def choose(self, evidence: Evidence) -> int:
        if evidence.counts[evidence.least_pulled] ** 2 * len(evidence.counts) < evidence.total:
            return evidence.least_pulled
        return evidence.leader if evidence.anchor > self.margin else evidence.challenger

class Plain:
    def reset(self, problem, seed=None):
        pass

    def act(self, obs):
        counts = obs["counts"].tolist()
        return counts.index(min(counts))

def threshold(n, delta):
    return math.log((1 + math.log(n)) / delta)
"""
OWN_FAMILY = """
import math
from scipy import stats
from bai_gym import ExponentialFamily

class Counts(ExponentialFamily):
    mean_range = 0, math.inf

    def kl(self, mean, other):
        return mean * math.log(mean / other) - mean + other

    def variance(self, mean):
        return mean

    def distribution(self, mean):
        return stats.poisson(mean)
"""
FILES = {
    "own.py": OWN_CODE,
    "own_family.py": OWN_FAMILY,
    "log.csv": "page,clicks,views\nold,100,1000\nnew,125,1000\nplain,60,1000\n",
}


# The timers. Each gives seconds, or bytes, and imports the library only once it runs in the checkout's process.


def elapsed(work: Callable[[], Any]) -> float:
    """The wall time of a call."""
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def _linear_instance(name: str) -> dict[str, Any]:
    return dict(importlib.import_module("bai_gym.bench.suite").SUITES["linear-v1"].instances()[name])


def _environment(beta_shapes: Any = None, own_threshold: bool = False, of_linear_v1: str = "", **keywords: Any) -> Any:
    from scipy import stats

    from bai_gym import BAIEnv

    if of_linear_v1:
        keywords |= _linear_instance(of_linear_v1)
    if beta_shapes:
        keywords["arms"] = [stats.beta(*shape) for shape in beta_shapes]
    if own_threshold:
        keywords["stopping"] = importlib.import_module("own").threshold
    if keywords.get("family") == "own":
        keywords["family"] = importlib.import_module("own_family").Counts()
    return BAIEnv(**keywords)


def _agent(name: str, env: Any) -> Any:
    if name != "PPO":
        return getattr(importlib.import_module("own" if name == "Anchored" else "agents"), name)()
    from stable_baselines3 import PPO

    from agents import Policy
    from bai_gym.wrappers import Features

    return Policy(PPO("MlpPolicy", Features(env, ranked=True), seed=0, device="cpu"))


def sample(agent: str, runs: int, workers: int = 1, **instance: Any) -> float:
    """The time of a whole ``benchmark`` call, over its samples."""
    from bai_gym import benchmark

    env = _environment(**instance)
    field = [_agent(agent, env)]
    benchmark(env, field, 1, progress=False)
    started = time.perf_counter()
    (played,) = benchmark(env, field, runs, workers=workers, progress=False).values()
    return (time.perf_counter() - started) / played.counts.sum()


def prior_overhead(runs: int) -> float:
    """What ``prior=f`` adds to a run of a benchmark. Here ``f`` only returns the means that the other side has."""
    from agents import AT2
    from bai_gym import BAIEnv, benchmark

    def time_of(**instance: Any) -> float:
        benchmark(env := BAIEnv(**instance), [AT2()], 1, progress=False)
        return elapsed(lambda: benchmark(env, [AT2()], runs, workers=1, progress=False))

    means = np.array([3.0, 0.0, 0.5, 1.0])
    return (time_of(prior=lambda rng: means) - time_of(means=means)) / runs


def peer_sample(algorithm: str, family: str, means: list[float]) -> float:
    """A sample of best-arm's EB-TC or Track-and-Stop."""
    from best_arm import Bandit, BaseEnvironment

    settings: dict[str, dict[str, Any]] = {
        "top_two": {"algo_args": {"confidence": 0.001, "beta": 0.5, "leader_type": "EB", "challenger_type": "TC"}},
        "track_and_stop": {"algo_args": {"confidence": 0.1}, "tracker_name": "d_tracking"},
    }
    options = settings[algorithm]
    normal = {"env_name": "normal", "state": {"mu": means, "sigma": 1.0}}
    instance = normal if family == "gaussian" else {"env_name": "bernoulli", "state": {"probs": means}}
    samples, started = 0, time.perf_counter()
    while time.perf_counter() - started < 0.3:
        env = BaseEnvironment.from_dict(instance)
        samples += sum(Bandit(env_instance=env, algo_name=algorithm, stopping_name="chernoff", **options).run()[1])
    return (time.perf_counter() - started) / samples


def nordic_sample(folder: str, of_linear_v1: str) -> float:
    """A sample of NORDic's LinGapE, under the same threshold as ours."""
    if not Path(folder, "NORDic").is_dir():
        install = [sys.executable, "-m", "pip", "install", "--quiet", "--no-deps", "--target", folder, "NORDic==2.8.1"]
        subprocess.run(install, check=True, stdout=sys.stderr)
    sys.path.append(folder)
    sys.modules["quadprog"] = Mock()  # its module imports this solver, which LinGapE does not use
    bandits, instance = importlib.import_module("NORDic.NORDic_DR.bandits"), _linear_instance(of_linear_v1)
    rng, features = np.random.default_rng(0), instance["linear"].T
    problem = SimpleNamespace(X=features, reward=lambda arm: rng.normal(instance["means"][arm]))
    threshold = bandits.heuristic(features, instance["delta"], 1, 0)
    agent, samples, started = bandits.LinGapE({"beta_linear": threshold, "m": 1, "epsilon": 0}), 0, time.perf_counter()
    with redirect_stdout(None), warnings.catch_warnings(action="ignore"):
        while time.perf_counter() - started < 0.3:
            agent.clear()
            samples += agent.apply(problem)[1]
    return (time.perf_counter() - started) / samples


def step(name: str, steps: int = 30_000, **instance: Any) -> float:
    """A step from Python; on ``BAI-v0``, with AT2's choice."""
    import gymnasium as gym

    from agents import AT2

    env, agent, ours = gym.make(name, **instance), AT2(), name == "BAI-v0"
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
    import gymnasium as gym

    importlib.import_module("bai_gym")
    envs = gym.make_vec(name, 1024, **json.loads(instance))
    envs.reset(seed=0)
    actions = np.array([envs.action_space.sample() for _ in range(2000)])
    envs.step(actions[0])
    return envs, actions


def vector_step(name: str, **instance: Any) -> float:
    """A step of one of 1,024 environments under random actions."""
    envs, actions = _vector_env(name, json.dumps(instance))
    return elapsed(lambda: all(map(envs.step, actions))) / actions.size


def race_call(arms: int, items: int, span: float, races: int = 1, out: bool = False, **options: Any) -> float:
    """A race's own work for each call, with arms that only look their scores up. ``span`` is that of their means."""
    from bai_gym import race

    rng, calls = np.random.default_rng(0), 0
    scores = rng.uniform(0, 0.5, (arms, items)) + rng.uniform(0, 0.2, items) + np.linspace(0, span, arms)[:, None]
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        started = time.perf_counter()
        for seed in range(races):
            file = Path(folder, f"{seed}.jsonl") if out else None
            calls += race([row.item for row in scores], range(items), seed=seed, out=file, **options).samples
        return (time.perf_counter() - started) / calls


def experiment_step(steps: int, **options: Any) -> float:
    """One ``ask``, one ``tell`` and a look at ``verdict().stopped``, on four equal arms."""
    from bai_gym import Experiment

    experiment, rewards = Experiment(4, seed=0, **options), np.random.default_rng(0).normal(size=2 * steps).tolist()

    def run(part: list[float]) -> int:
        stops = 0
        for reward in part:
            experiment.tell(experiment.ask()[0], reward)
            stops += experiment.verdict().stopped
        return stops

    run(rewards[:steps])
    return elapsed(lambda: run(rewards[steps:])) / steps


def reading(rows: int) -> float:
    """Reading a long CSV file of 20 arms in random order, whose rewards are nearly all distinct."""
    from bai_gym import read_arms

    if not (path := Path(f"{rows}.csv")).exists():
        rng = np.random.default_rng(0)
        columns = rng.integers(20, size=rows).tolist(), rng.normal(100, 15, size=rows).tolist()
        path.write_text("arm,reward\n" + "".join(map("variant {},{:.6f}\n".format, *columns)))
    return elapsed(lambda: read_arms(path))


def _benchmark_results(tool: str, benchmarks: int) -> str:
    """Write a line of Go's for each benchmark, or a short summary in pytest-benchmark's form. Give the file's name."""
    times = np.random.default_rng(0).uniform(100, 999, benchmarks).tolist()
    if tool == "go":
        lines = (f"BenchmarkCase{n}-2 \t 9000\t {t:.1f} ns/op\t 64 B/op\t 2 allocs/op\n" for n, t in enumerate(times))
        text = "pkg: demo\n" + "".join(lines)
    else:
        stats = ({"min": t, "max": 2 * t, "mean": 1.1 * t, "stddev": t / 100, "rounds": 10, "median": t} for t in times)
        cases = [{"name": f"test_{n}", "fullname": f"a.py::test_{n}", "stats": one} for n, one in enumerate(stats)]
        text = json.dumps({"benchmarks": cases}, indent=4)
    Path(name := f"{tool}-{benchmarks}").write_text(text)
    return name


def gate_round(tool: str, benchmarks: int) -> float:
    """The processor time of a whole ``gate --run``, without that of its commands, over its rounds."""
    from bai_gym.cli import main

    line, started = f"cat {_benchmark_results(tool, benchmarks)}", time.process_time()
    with redirect_stdout(io.StringIO()) as output, redirect_stderr(io.StringIO()):
        main(["gate", "--run", line, line, "--warmup", "0", "--delta", "1e-14", "--json"])  # a pass takes 50 rounds
    return (time.process_time() - started) / max(json.loads(output.getvalue())["counts"].values())


def gate_on_files(benchmarks: int, fresh: bool) -> float:
    """A new process that compares two saved files. If ``fresh``, no installed package has any bytecode yet."""
    words = [sys.executable, "-m", "bai_gym", "gate", *[_benchmark_results("pytest", benchmarks)] * 2]
    with tempfile.TemporaryDirectory() as bytecode:
        scope = os.environ | {"PYTHONPYCACHEPREFIX": bytecode, "PYTHONDONTWRITEBYTECODE": ""}
        subprocess.run(words, env=scope, check=True, capture_output=True)
        for folder in (sysconfig.get_path("purelib"), str(ROOT)) if fresh else ():
            shutil.rmtree(Path(bytecode, *Path(folder).parts[1:]), ignore_errors=True)
        return elapsed(lambda: subprocess.run(words, env=scope, check=True, capture_output=True))


def command(arguments: list[str], cold: bool = False, edit: bool = False) -> float:
    """A new Python process. ``cold`` gives it an empty kernel cache; ``edit`` changes a constant of the own rule."""
    edited = OWN_CODE.replace("** 2 *", f"** 2 * (1 + 0 * {time.time_ns()}) *")
    Path("own.py").write_text(edited if edit else OWN_CODE)
    with tempfile.TemporaryDirectory() as cache_folder:
        scope = os.environ | ({"NUMBA_CACHE_DIR": cache_folder} if cold else {})
        seconds = elapsed(
            lambda: subprocess.run([sys.executable, *arguments], env=scope, check=True, capture_output=True)
        )
    Path("own.py").write_text(OWN_CODE)
    return seconds


def memory(env: str, runs: int) -> float:
    """The peak memory of a new process that runs a benchmark and prints its table. Linux only."""
    program = f"from bai_gym import *; from agents import AT2; print(benchmark(BAIEnv({env}), [AT2()], {runs}))"
    status = subprocess.check_output([sys.executable, "-c", f"{program}; print(open('/proc/self/status').read())"])
    return int(status.split(b"VmHWM:")[1].split()[0]) * 1024


# The cases.


class Timing(NamedTuple):
    """A timer's name and keywords, and whose code it times: ``ours``, the ``other`` checkout's or the ``peer``'s."""

    timer: str
    keywords: dict[str, Any]
    code: str = "ours"


def timing(timer: Callable[..., float], code: str = "ours", **keywords: Any) -> Timing:
    """A call of a timer, to be made later."""
    return Timing(timer.__name__, keywords, code)


GAUSSIAN: dict[str, Any] = {"family": "gaussian", "means": [7.25, 7.05, 7, 7.1]}
BERNOULLI: dict[str, Any] = {"family": "bernoulli", "means": [0.5, 0.45, 0.43, 0.4]}
POISSON: dict[str, dict[str, Any]] = {"": {"means": [4, 5, 3.5]}, ", with ε": {"means": [4, 5, 3.5], "epsilon": 0.1}}
REAL_REWARDS: dict[str, dict[str, Any]] = {
    "bounded, Beta arms": {"family": "bounded", "beta_shapes": [(1.5, 1), (2, 6), (1, 1.5), (1, 7)], "runs": 1000},
    "bounded, close Beta arms": {"family": "bounded", "beta_shapes": [(5, 4), (5, 5), (4, 5)], "runs": 100},
    "bounded, ratings": {
        "family": "bounded",
        "arms": [[0] * low + [0.5] * 5 + [1] * (10 - low) for low in (5, 4, 6, 5)],
        "runs": 100,
    },
    "unknown variance": GAUSSIAN | {"family": "gaussian-unknown", "runs": 200},
}
AGENTS = "AT2 IAT2 BetaTopTwo IDS TCB ITCB TrackAndStop EBTCEpsilon T3C TTUCB KLLUCB Uniform"
SUITE_AGENTS = (  # those that every release can run
    *("at2", "iat2", "beta-top-two", "beta-top-two:improved=true", "tcb", "itcb", "ids", "ids:thompson=true", "t3c"),
    *("ttucb", "eb-tc-epsilon", "eb-tc-epsilon:epsilon=0.1", "kl-lucb", "track-and-stop", "fws", "dkm", "uniform"),
    "oracle",
)
UNIT: dict[str, Any] = {"bounds": (0, 1), "progress": False}
BAI_GYM, FIRST_STEP = ["-m", "bai_gym"], "import gymnasium as g; e = g.make('bai_gym:BAI-v0'); e.reset(); e.step(0)"
COMMANDS = {
    "reset and step": ["-c", FIRST_STEP],
    "advise": [*BAI_GYM, "advise", "log.csv"],
    "compare": [*BAI_GYM, "compare"],
}
Case = Timing | tuple[Timing, Timing]
"""One timing, which is set against the other checkout if there is one; or two, which are set against each other."""


def cases(nordic: Path = NORDIC) -> dict[str, dict[str, Case]]:
    """The cases of each part, by title."""
    at2 = timing(sample, agent="AT2", runs=1500, **GAUSSIAN)
    ten: dict[str, Any] = {"means": [0.15 + 0.2 * arm for arm in range(10)], "runs": 1500}
    prior = {"n_arms": 5, "low": 0, "high": 2, "min_gap": 0.2}
    compare, plain = [*COMMANDS["compare"], "--agents"], ["own:Plain", "--means", "10", "9.4", "7", "--runs", "5000"]
    return {
        "agents": {
            f"{agent}, {instance['family']}": timing(sample, agent=agent, runs=runs, **instance)
            for instance, runs in ((GAUSSIAN, 1500), (BERNOULLI, 400))
            for agent in AGENTS.split()
        },
        "families": {
            f"IAT2, {name}, {stopping}": timing(sample, agent="IAT2", stopping=stopping, **instance)
            for name, instance in ({"gaussian": GAUSSIAN | {"runs": 500}} | REAL_REWARDS).items()
            for stopping in ("heuristic", "proven")
        },
        "peer": {
            f"best-arm; {agent}, {instance['family']}": (
                timing(peer_sample, "peer", algorithm=algorithm, **instance),
                timing(sample, agent=agent, runs=runs, **instance),
            )
            for instance in (GAUSSIAN, BERNOULLI)
            for agent, algorithm, runs in (("AT2", "top_two", 6000), ("TrackAndStop", "track_and_stop", 1500))
        },
        "rules": {
            "a user's copy of AT2; AT2": (timing(sample, agent="Anchored", runs=1500, **GAUSSIAN), at2),
            "a user's threshold; the same built in": (
                at2._replace(keywords=at2.keywords | {"own_threshold": True}),
                at2,
            ),
            "what a user's prior adds to a run": timing(prior_overhead, runs=10_000),
            **{
                f"a user's copy of Poisson{title}; the built-in one": (
                    timing(sample, agent="AT2", runs=6000, family="own", **instance),
                    timing(sample, agent="AT2", runs=6000, family="poisson", **instance),
                )
                for title, instance in POISSON.items()
            },
            "compare with the copy of AT2 just edited; with AT2": (
                timing(command, arguments=[*compare, "own:Anchored"], edit=True),
                timing(command, arguments=[*compare, "at2"]),
            ),
            "a plain agent on one core; on two": (
                timing(command, arguments=[*compare, *plain, "--workers", "1"]),
                timing(command, arguments=[*compare, *plain, "--workers", "2"]),
            ),
        },
        "model": {"a small PPO model": timing(sample, agent="PPO", runs=300, prior=prior, max_samples=300)},
        "questions": {
            "IDS, top 5 of 10; AT2": (timing(sample, agent="IDS", top=5, **ten), timing(sample, agent="AT2", **ten)),
            **{
                f"AT2, {name}, against a baseline; for the best arm": (
                    timing(sample, agent="AT2", runs=800, baseline=0, **asked, **arms),
                    timing(sample, agent="AT2", runs=800, **arms),
                )
                for name, arms, asked in (
                    ("Gaussian", {"means": [0, 0.5, -0.5, 0.25, 1]}, {"within": 0.2}),
                    ("Bernoulli", {"means": [0.1, 0.14, 0.07, 0.2], "family": "bernoulli"}, {}),
                    (
                        "in percent",
                        {"means": [10, 10.5, 9.5, 10.3, 11], "family": "gaussian-unknown"},
                        {"within": "2%"},
                    ),
                )
            },
        },
        "linear": {
            "NORDic's LinGapE; ours, Soare": (
                timing(nordic_sample, folder=str(nordic.resolve()), of_linear_v1="soare-2"),
                timing(sample, agent="LinGapE", runs=1000, of_linear_v1="soare-2"),
            ),
            **{
                f"{agent}, factorial; AT2": (timing(sample, agent=agent, runs=100, of_linear_v1="factorial"), at2)
                for agent in ("GreedyTopTwo", "LinGapE", "LinGame", "TrackAndStop")
            },
        },
        "scaling": {
            "AT2, episodes of about 200 samples": timing(sample, agent="AT2", runs=30_000, means=[10, 9.4, 7, 6.5]),
            "IAT2, 1,000 arms": timing(sample, agent="IAT2", runs=16, means=[9] * 999 + [10], max_samples=300_000),
            "IAT2, 10,000 arms": timing(sample, agent="IAT2", runs=1, means=[9] * 9999 + [10], max_samples=300_000),
            "AT2 on one core; on two": (
                timing(sample, agent="AT2", runs=8000, **GAUSSIAN),
                timing(sample, agent="AT2", runs=8000, workers=2, **GAUSSIAN),
            ),
        },
        "stepping": {
            "env.step and AT2.act": timing(step, name="BAI-v0", **GAUSSIAN),
            "one of 1,024 environments": timing(vector_step, name="BAI-v0", **GAUSSIAN),
            "a CartPole step": timing(step, name="CartPole-v1"),
            "one of 1,024 CartPoles": timing(vector_step, name="CartPole-v1"),
        },
        "races": {
            "40 arms": timing(race_call, arms=40, items=1000, span=0.3, races=10, **UNIT),
            "40 arms, no bounds": timing(race_call, arms=40, items=1000, span=0.3, races=10, progress=False),
            "40 arms, with out": timing(race_call, arms=40, items=1000, span=0.3, races=10, out=True, **UNIT),
            "2 equal arms": timing(race_call, arms=2, items=1000, span=0.0, races=20, **UNIT),
            "3,000 arms": timing(race_call, arms=3000, items=300, span=0.3, **UNIT),
        },
        "gate": {
            **{
                f"a round, {size:,} benchmarks, {tool}": timing(gate_round, tool=tool, benchmarks=size)
                for tool, size in (("go", 1000), ("pytest", 1000), ("go", 4000))
            },
            "two files of 20 benchmarks": timing(gate_on_files, benchmarks=20, fresh=False),
            "the same in a fresh install": timing(gate_on_files, benchmarks=20, fresh=True),
        },
        "experiments": {
            "a step, the default family": timing(experiment_step, steps=4000),
            "a step, a stated family": timing(experiment_step, steps=4000, family="gaussian", sigma=1.0),
        },
        "reading": {"a million CSV rows": timing(reading, rows=10**6)},
        "warm": {name: timing(command, arguments=words) for name, words in COMMANDS.items()},
        "cold": {f"{name}, first run": timing(command, arguments=words, cold=True) for name, words in COMMANDS.items()},
        "memory": {
            "a million runs": timing(memory, env="[10, 9.4, 7, 6.5]", runs=10**6),
            "a run of 1e8 samples": timing(memory, env="stopping='never', max_samples=10**8", runs=1),
        },
        "suite": {
            "the suite": timing(command, arguments=[*BAI_GYM, "suite", "--runs", "200", "--agents", *SUITE_AGENTS])
        },
    }


# The harness.


def serve() -> None:
    """Answer each line of JSON, [timer, keywords], with a number, from a folder outside any checkout."""
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        sys.path.append(folder)
        for name, text in FILES.items():
            Path(name).write_text(text)
        for line in sys.stdin:
            timer, keywords = json.loads(line)
            print(globals()[timer](**keywords), flush=True)


def peer_python(folder: Path) -> Path:
    """The interpreter that has best-arm, which is installed on first use."""
    python = folder / "bin" / "python"
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "best-arm==0.1.1"], check=True)
        (folder / "ready").touch()
    return python


class Servers(ExitStack):
    """A process for each body of code, started when it is first asked."""

    def __init__(self, other: Path | None, peer: Path) -> None:
        super().__init__()
        self._checkouts, self._peer = {"ours": ROOT, "other": other and other.resolve(), "peer": ""}, peer
        self._processes: dict[str, Any] = {}

    def measure(self, what: Timing) -> float:
        """The figure that a timer gives."""
        if what.code not in self._processes:
            python = peer_python(self._peer) if what.code == "peer" else sys.executable
            scope = os.environ | {"PYTHONPATH": str(self._checkouts[what.code])}
            pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            started = subprocess.Popen([python, __file__, "--serve"], env=scope, **pipes)
            self._processes[what.code] = self.enter_context(started)
        process = self._processes[what.code]
        print(json.dumps([what.timer, what.keywords]), file=process.stdin, flush=True)
        return float(process.stdout.readline())


def shown(value: float, what: Timing) -> str:
    """A time in its natural unit, or megabytes."""
    unit, scale = ("ns", 1e9) if value < 1e-6 else ("µs", 1e6) if value < 0.01 else ("s", 1)
    return f"{value / 1e6:.0f} MB" if what.timer == "memory" else f"{value * scale:.4g} {unit}"


def line_for(title: str, sides: list[Timing], figures: list[list[float]]) -> str:
    """The median of each side; then the median, least and greatest ratio of the turns."""
    cells = [f"{shown(median(turns), side):>10}" for side, turns in zip(sides, zip(*figures, strict=True), strict=True)]
    if len(sides) == 2:
        ratios = [first / second for first, second in figures]
        cells.append(f"{median(ratios):9,.2f} [{min(ratios):,.2f}, {max(ratios):,.2f}]")
    return " ".join([f"{title:<50}", *cells])


def main(argv: list[str] | None = None) -> None:
    """Print a line for each case."""
    parts = cases()
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="another version's source folder")
    parser.add_argument("--peer", type=Path, default=ROOT / ".venv-best-arm", metavar="FOLDER")
    parser.add_argument("--nordic", type=Path, default=NORDIC, metavar="FOLDER")
    parser.add_argument("--turns", type=int, default=9, help="default: 9; the slowest parts take a third of them")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts), metavar="PART", help=", ".join(parts))
    parser.add_argument("--titled", default="", metavar="TEXT", help="only the cases with this in their titles")
    parser.add_argument("--serve", action="store_true", help=argparse.SUPPRESS)
    args = parser.parse_args(argv)
    if args.serve:
        return serve()
    if args.against and not (args.against / "bai_gym").is_dir():
        parser.error(f"{args.against} has no folder bai_gym")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}", flush=True)
    with Servers(args.against, args.peer) as servers:
        for part in args.only:
            turns = -(-args.turns // 3) if part in ("cold", "memory", "suite") else args.turns
            for title, case in cases(args.nordic)[part].items():
                if args.titled not in title:
                    continue
                sides = [case] if isinstance(case, Timing) else list(case)
                if args.against and len(sides) == 1:
                    sides.append(sides[0]._replace(code="other"))
                figures = [[servers.measure(side) for side in sides] for _ in range(turns)]
                print(line_for(title, sides, figures), flush=True)


if __name__ == "__main__":
    main()
