"""Time agents that do not run compiled: plain Python on one core and on two, and a Stable-Baselines3 model.

With --against, the same programs also run on another checkout, in alternating turns. The model needs the extra `rl`.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

HERE = Path(__file__).resolve().parents[1]
AGENT = """
class LeastPulled:
    def reset(self, problem, seed=None):
        pass

    def act(self, obs):
        counts = obs["counts"].tolist()
        return counts.index(min(counts))
"""
STEP_AND_ACT = """
import sys, time
from agents import AT2
from bai_gym import BAIEnv, play
env, agent = BAIEnv([0.5, 0.45, 0.4, 0.3], family=sys.argv[1], stopping="never", max_samples=50_000), AT2()
play(env, agent, 0)
started = time.process_time()
play(env, agent, 1)
print((time.process_time() - started) / 50_000 * 1e6)
"""
MODEL = """
import sys, time, torch
from stable_baselines3 import PPO
from agents import Policy
from bai_gym import BAIEnv, benchmark
from bai_gym.wrappers import Features
torch.set_num_threads(1)
env = BAIEnv(prior={"n_arms": 5, "low": 0, "high": 2, "min_gap": 0.2}, delta=0.01, max_samples=300)
agents = {"ppo": Policy(PPO("MlpPolicy", Features(env, ranked=True), seed=0, device="cpu"))}
benchmark(env, agents, 1)
started = time.process_time()
samples = benchmark(env, agents, int(sys.argv[1]))["ppo"].samples.sum()
print((time.process_time() - started) / samples * 1e6)
"""


def python(checkout: Path, folder: str, *words: str) -> str:
    """What Python prints with that checkout's library."""
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    return subprocess.check_output([sys.executable, *words], cwd=folder, env=environment, text=True)


def printed(checkout: Path, folder: str, program: str, argument: object) -> float:
    """The figure that a program prints."""
    return float(python(checkout, folder, "-c", program, str(argument)))


def command_seconds(checkout: Path, folder: str, runs: int, workers: int) -> float:
    """The whole of ``bai-gym compare`` for the plain agent, with the start of Python."""
    flags = f"--means 10 9.4 7 6.5 --agents plain:LeastPulled --runs {runs} --workers {workers}"
    started = time.perf_counter()
    python(checkout, folder, "-m", "bai_gym", "compare", *flags.split())
    return time.perf_counter() - started


def compare(title: str, unit: str, turns: int, sides: dict[str, partial[float]]) -> None:
    """Print each side's median and range, and the first median over the last."""
    figures = list(zip(*([measure() for measure in sides.values()] for _ in range(turns)), strict=True))
    medians = [statistics.median(side) for side in figures]
    parts = [
        f"{name} {median:.3g} {unit} [{min(side):.3g}, {max(side):.3g}]"
        for name, median, side in zip(sides, medians, figures, strict=True)
    ]
    print(f"{title}: {'; '.join(parts)}" + f"; ratio {medians[0] / medians[-1]:.2f}" * (len(sides) > 1), flush=True)


def main() -> None:
    """Print the timings."""
    parts = ["processes", "act", "model"]
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="another version of bai-gym")
    parser.add_argument("--turns", type=int, default=3)
    parser.add_argument("--runs", type=int, default=20_000, help="of the plain agent")
    parser.add_argument("--model-runs", type=int, default=300)
    args = parser.parse_args()
    checkouts = ({"other": args.against.resolve()} if args.against else {}) | {"this": HERE}
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "plain.py").write_text(AGENT)
        if "processes" in args.only:
            command_seconds(HERE, folder, 1, 1)
            for runs in args.runs, 20:
                sides = {f"{count} workers": partial(command_seconds, HERE, folder, runs, count) for count in (1, 2)}
                compare(f"A plain agent, {runs:,} runs", "s", args.turns, sides)
        programs = [(f"step and act, {family}", STEP_AND_ACT, family) for family in ("gaussian", "bounded")]
        programs *= "act" in args.only
        programs += [("A sample of a PPO model", MODEL, args.model_runs)] * ("model" in args.only)
        for title, program, argument in programs:
            sides = {name: partial(printed, path, folder, program, argument) for name, path in checkouts.items()}
            compare(title, "µs", args.turns, sides)


if __name__ == "__main__":
    main()
