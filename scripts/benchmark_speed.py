"""Measure speed and memory, beside another checkout if one is given. Run it on an idle machine.

The two sides of a ratio are timed in turns. Each figure is the median turn, with the least and greatest ratio. The part
`peer` first installs PyPI's best-arm, which needs an old scipy, into a virtual environment of its own.
"""

import argparse
import json
import os
import platform
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from bai_gym.display.tables import table

HERE = Path(__file__).resolve().parent
GAUSSIAN: dict[str, Any] = {"family": "gaussian", "means": [7.25, 7.05, 7, 7.1]}
BERNOULLI: dict[str, Any] = {"family": "bernoulli", "means": [0.5, 0.45, 0.43, 0.4]}
BOUNDED: dict[str, Any] = {"family": "bounded", "shapes": [(1.5, 1), (2, 6), (1, 1.5), (1, 7)]}
UNKNOWN: dict[str, Any] = GAUSSIAN | {"family": "gaussian-unknown"}
RELEASED_AGENTS = "AT2 IAT2 BetaTopTwo IDS TCB ITCB TrackAndStop EBTCEpsilon T3C TTUCB KLLUCB Uniform"
Timer = Callable[[], float]
Ask = Callable[..., Timer]
Rows = Iterator[tuple[str, Timer, Timer | None]]


def start(stack: ExitStack, command: list[Any], **scope: str) -> Callable[[Any], float]:
    """A process that answers each line of JSON with a number."""
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    process = stack.enter_context(subprocess.Popen(command, env=os.environ | scope, **pipes))

    def ask(request: Any) -> float:
        assert process.stdin and process.stdout
        print(json.dumps(request), file=process.stdin, flush=True)
        return float(process.stdout.readline())

    return ask


def timers_of(stack: ExitStack, checkout: Path) -> Ask:
    """``f(timer, **keywords)``, which makes one of the timers of timers.py for a checkout."""
    ask = start(stack, [sys.executable, HERE / "timers.py"], PYTHONPATH=str(checkout.resolve()))
    return lambda timer, **keywords: partial(ask, [timer, keywords])


def beside(title: str, ours: Ask, other: Ask | None, timer: str, **keywords: Any) -> tuple[str, Timer, Timer | None]:
    """The same thing in both checkouts."""
    return title + "; the other checkout" * bool(other), ours(timer, **keywords), other and other(timer, **keywords)


def agents(ours: Ask, other: Ask | None) -> Rows:
    """Each agent in the compiled loop."""
    for instance, runs in (GAUSSIAN, 1500), (BERNOULLI, 400):
        for agent in RELEASED_AGENTS.split():
            yield beside(
                f"{agent}, {instance['family']}", ours, other, "sample", instance=instance, agent=agent, runs=runs
            )
    for instance, runs in (BOUNDED, 1500), (UNKNOWN, 200):
        yield beside(f"AT2, {instance['family']}", ours, other, "sample", instance=instance, agent="AT2", runs=runs)


def peer(ours: Ask, stack: ExitStack, folder: Path) -> Rows:
    """Against best-arm's EB-TC and Track-and-Stop."""
    python = folder / "bin" / "python"
    if not (folder / "ready").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        subprocess.run([python, "-m", "pip", "install", "--quiet", "best-arm==0.1.1"], check=True)
        (folder / "ready").touch()
    ask = start(stack, [python, HERE / "time_best_arm.py"])
    for instance in GAUSSIAN, BERNOULLI:
        for agent, algorithm, runs in ("AT2", "top_two", 6000), ("TrackAndStop", "track_and_stop", 1500):
            theirs = partial(ask, [algorithm, instance["family"], instance["means"]])
            yield (
                f"best-arm; {agent}, {instance['family']}",
                theirs,
                ours("sample", instance=instance, agent=agent, runs=runs),
            )


def rules(ours: Ask) -> Rows:
    """A user's rule in a file of its own, and the top k."""
    sample = partial(ours, "sample", runs=1500)
    yield (
        "a user's copy of AT2; AT2",
        sample(instance=GAUSSIAN, agent="Anchored"),
        sample(instance=GAUSSIAN, agent="AT2"),
    )
    compare = ["-m", "bai_gym", "compare", "--agents"]
    edited = ours("command", arguments=[*compare, "own_rule:Anchored"], edit=True)
    yield "compare with that rule just edited; with AT2", edited, ours("command", arguments=[*compare, "at2"])
    for family, step in ("gaussian", 0.2), ("bernoulli", 0.07):
        ten = {"family": family, "means": [0.15 + step * arm for arm in range(10)]}
        for top in 2, 5:
            top_k = sample(instance=ten | {"top": top}, agent="IDS")
            yield f"IDS, top {top} of 10, {family}; AT2 on those arms", top_k, sample(instance=ten, agent="AT2")


def scaling(ours: Ask, other: Ask | None) -> Rows:
    """Many arms, and two cores."""
    for arms, runs in (1000, 16), (10_000, 1):
        instance = {"means": [9] * (arms - 1) + [10], "max_samples": 300_000}
        yield beside(f"IAT2, {arms:,} arms", ours, other, "sample", instance=instance, agent="IAT2", runs=runs)
    one, two = (ours("sample", instance=GAUSSIAN, agent="AT2", runs=8000, workers=workers) for workers in (1, 2))
    yield "AT2 on one core; on two", one, two


def stepping(ours: Ask, other: Ask | None) -> Rows:
    """The Gymnasium interfaces."""
    for title, timer in ("env.step + AT2.act", "step"), ("one of 1,024 environments", "vector_step"):
        cartpole = ours(timer, name="CartPole-v1", instance={})
        yield f"CartPole; {title}", cartpole, ours(timer, name="BAI-v0", instance=GAUSSIAN)
        if other:
            yield beside(title, ours, other, timer, name="BAI-v0", instance=GAUSSIAN)


def commands(ours: Ask, other: Ask | None, cold: bool) -> Rows:
    """New processes, with the kernel cache full or empty."""
    first_step = "import gymnasium as gym; env = gym.make('bai_gym:BAI-v0'); env.reset(); env.step(0)"
    lines = {"reset and step": ["-c", first_step], "advise": ["-m", "bai_gym", "advise", "log.csv"]}
    lines |= {name: ["-m", "bai_gym", name] for name in ("compare", "--help")[: 1 if cold else 2]}
    for name, arguments in lines.items():
        yield beside(
            f"{name}, {'first run' if cold else 'warm'}", ours, other, "command", arguments=arguments, cold=cold
        )


def memory(ours: Ask, other: Ask | None) -> Rows:
    """Many runs, and one long run."""
    yield beside("MB for a million runs", ours, other, "megabytes", env="[10, 9.4, 7, 6.5]", runs=10**6)
    long, short = (ours("megabytes", env=f"stopping='never', max_samples={size}", runs=1) for size in (10**8, 1000))
    yield "MB for a run of 1e8 samples; of 1,000", long, short


def shown(value: float, title: str) -> str:
    """A time in its natural unit, or megabytes."""
    unit, scale = ("ns", 1e9) if value < 1e-6 else ("µs", 1e6) if value < 0.01 else ("s", 1)
    return (
        f"{value:.0f} MB" if title.startswith("MB") else f"{value * scale:,.{3 if value * scale < 999 else 4}g} {unit}"
    )


def measure(title: str, first: Timer, second: Timer | None, turns: int) -> list[str]:
    """A row of the table."""
    firsts, seconds = zip(*((first(), second() if second else 1.0) for _ in range(turns)), strict=True)
    if second is None:
        return [
            title,
            shown(median(firsts), title),
            "",
            "",
            f"{shown(min(firsts), title)} to {shown(max(firsts), title)}",
        ]
    ratios = sorted(one / other for one, other in zip(firsts, seconds, strict=True))
    middle, least, most = (
        f"{ratio:,.{0 if ratio > 99 else 3 if ratio < 0.2 else 2}f}"
        for ratio in (median(ratios), ratios[0], ratios[-1])
    )
    return [title, shown(median(firsts), title), shown(median(seconds), title), middle, f"{least} to {most}"]


def main() -> None:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--against", type=Path, metavar="CHECKOUT", help="another version's source folder")
    parser.add_argument("--peer", type=Path, default=HERE.parent / ".venv-best-arm", metavar="FOLDER")
    parser.add_argument("--turns", type=int, default=9, help="default: 9; first runs and memory take a third of them")
    parser.add_argument(
        "--only", nargs="+", metavar="PART", help="agents, peer, rules, scaling, stepping, warm, cold, memory"
    )
    args = parser.parse_args()
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n", flush=True)
    with ExitStack() as stack:
        ours, other = timers_of(stack, HERE.parent), args.against and timers_of(stack, args.against)
        parts = {"agents": agents(ours, other), "peer": peer(ours, stack, args.peer), "rules": rules(ours)}
        parts |= {"scaling": scaling(ours, other), "stepping": stepping(ours, other), "memory": memory(ours, other)}
        parts |= {"warm": commands(ours, other, cold=False), "cold": commands(ours, other, cold=True)}
        turns = {name: -(-args.turns // 3) if name in ("cold", "memory") else args.turns for name in parts}
        rows = [measure(*row, turns[name]) for name in args.only or parts for row in parts[name]]
    print(table(["what; against what", "first", "second", "ratio", "range"], rows))


if __name__ == "__main__":
    main()
