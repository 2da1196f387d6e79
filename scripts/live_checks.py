"""Measure the verdicts of identify on arms that fit their family, on arms that do not, and on an executor."""

import argparse
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from bai_gym import Experiment, Verdict, identify
from bai_gym.display.tables import table
from bai_gym.live.unpaired import passes

Arms = list[Callable[[Generator], float]]


class Case(NamedTuple):
    """``arms`` makes fresh arms for a run. The first of them is the best."""

    arms: Callable[[], Arms]
    options: dict[str, Any]


def each(draw: Callable[[Any, Generator], float], *parameters: Any) -> Callable[[], Arms]:
    """An arm for each parameter."""
    return lambda: [partial(draw, parameter) for parameter in parameters]


def revenue(buyers: tuple[float, float], rng: Generator) -> float:
    """What a visitor spends, given the share who buy and the scale of a purchase."""
    return (rng.random() < buyers[0]) * rng.gamma(9, buyers[1])


def latency(law: tuple[float, float, float], rng: Generator) -> float:
    """A Gaussian time, with a stall one time in 100."""
    return rng.normal(*law[:2]) + law[2] * (rng.random() < 0.01)


def clocked(law: tuple[float, float, float], rng: Generator) -> float:
    """One of two durations, as the difference of two readings of a clock."""
    start = rng.uniform(0, 2)
    return (start + (law[0] if rng.random() < law[2] else law[1])) - start


def drifting() -> Arms:
    """Three means with unit noise, on one random walk that takes a step at each call."""
    walk = 0.0

    def draw(mean: float, rng: Generator) -> float:
        nonlocal walk
        walk += rng.normal(0, 0.5)
        return rng.normal(mean + walk)

    return each(draw, 100, 100.3, 100.6)()


GAUSSIAN = each(lambda mean, rng: rng.normal(mean), 1.0, 0.3, 0.0)
FITTING = {
    "Gaussian, unknown variance": Case(GAUSSIAN, {}),
    "Gaussian": Case(GAUSSIAN, {"family": "gaussian"}),
    "Bernoulli": Case(each(lambda rate, rng: rng.random() < rate, 0.3, 0.1, 0.02), {"family": "bernoulli"}),
    "bounded": Case(each(lambda shape, rng: rng.beta(shape, 3), 5, 2, 0.5), {"family": "bounded"}),
    "Poisson": Case(each(lambda mean, rng: rng.poisson(mean), 2, 1, 0.2), {"family": "poisson"}),
    "exponential": Case(each(lambda mean, rng: rng.exponential(mean), 2, 1, 0.5), {"family": "exponential"}),
}
STALLS = each(latency, (120, 15, 0), (100, 25, 4000))
MISFITTING = {
    "revenue from 2% of visitors": Case(each(revenue, (0.02, 60), (0.5, 1)), {}),
    "a stall one time in 100": Case(STALLS, {"minimize": True}),
    "the same, min_samples=500": Case(STALLS, {"minimize": True, "min_samples": 500}),
    "a shared random walk": Case(drifting, {"minimize": True}),
    "rounding noise": Case(each(clocked, (0.2, 0.3, 0.9), (0.1, 1.1, 0.8)), {"minimize": True}),
    "overdispersed counts": Case(
        each(lambda mean, rng: rng.poisson(rng.exponential(mean)), 6, 5), {"family": "poisson"}
    ),
}


def verdicts(case: Case, runs: int, max_samples: int = 3000) -> list[Verdict]:
    """One for each seed."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return [identify(case.arms(), seed=seed, max_samples=max_samples, **case.options) for seed in range(runs)]


def is_held(case: Case, seed: int) -> bool:
    """Whether an experiment goes on when its stopping rule first passes."""
    arms = case.arms()
    experiment = Experiment(len(arms), seed=seed, **case.options)
    rng = np.random.default_rng(seed)
    while not passes(experiment._stats):
        arm: Any = experiment.ask()[0]
        experiment.tell(arm, arms[arm](rng))
    return not experiment.verdict().stopped


def fitting(runs: int) -> str:
    """False cautions, and what the holds cost."""
    rows = []
    for name, case in FITTING.items():
        found = verdicts(case, runs)
        samples = np.mean([verdict.samples for verdict in found])
        held = np.mean([is_held(case, seed) for seed in range(runs)])
        cautioned = np.mean([bool(verdict.cautions) for verdict in found])
        rows.append([name, f"{cautioned:.1%}", f"{samples:,.1f}", f"{held:.1%}"])
    return table(["arms that fit", "with a caution", "samples", "held"], rows)


def misfitting(runs: int) -> str:
    """Wrong stops, as shares of all runs."""
    rows = []
    for name, case in MISFITTING.items():
        found = verdicts(case, runs)
        stops = [verdict for verdict in found if verdict.stopped]
        wrong = [verdict for verdict in stops if verdict.best != 0]
        counts = len(stops), len(wrong), sum(not verdict.cautions for verdict in wrong)
        rows.append([name, *(f"{count / runs:.1%}" for count in counts)])
    return table(["arms that do not", "stopped", "wrong", "wrong with no caution"], rows)


def sleepers(seed: int) -> Arms:
    """Trials of 5 to 15 ms. An arm's n-th call has the same reward however it is run, which pairs the comparison."""

    def trial(arm: tuple[float, Generator], rng: Generator) -> float:
        reward = arm[1].normal(arm[0])
        time.sleep(rng.uniform(0.005, 0.015))
        return reward

    return each(trial, *zip([1.0, 0.5, 0.0], np.random.default_rng(seed).spawn(3), strict=True))()


def threads(runs: int) -> str:
    """Eight threads against none."""
    rows = []
    identify(GAUSSIAN(), seed=0)  # compile
    with ThreadPoolExecutor(8) as pool, warnings.catch_warnings(action="ignore", category=UserWarning):
        for name, executor in ("in turn", None), ("8 threads", pool):
            start = time.perf_counter()
            samples = np.array([identify(sleepers(seed), seed=seed, executor=executor).samples for seed in range(runs)])
            seconds = (time.perf_counter() - start) / runs
            spread = f"{samples.mean():.0f} ± {samples.std(ddof=1) / runs**0.5:.0f}"
            rows.append([name, spread, f"{seconds:.3f}", f"{1000 * seconds / samples.mean():.2f}"])
    return table(["trials that sleep", "samples", "seconds", "ms a sample"], rows)


def main() -> None:
    """Print the tables that were asked for, or all."""
    parts = {"fitting": (fitting, 1000), "misfitting": (misfitting, 200), "threads": (threads, 60)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--runs", type=int)
    args = parser.parse_args()
    for name, (measure, runs) in parts.items():
        if args.only in (None, name):
            print(measure(args.runs or runs), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
