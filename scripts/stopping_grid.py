"""Compare the samples of ``proven`` with those of ``product-mixture``, over arms, gaps, δ and ratios of counts.

A run here is noiseless: the sample means are the true ones, and the counts grow smoothly from 1, in proportion, until
the rule stops. So a gap of 0.001 σ takes no longer than any other. One arm is best and its rivals are equal. Exits with
status 1 if ``proven`` never stops somewhere, or needs over 20% more. ``--runs`` adds noisy runs at the grid's corners
and its worst cells.
"""

import argparse
import itertools
import math
import sys
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import stats as laws

from agents import FixedWeights
from bai_gym import BAIEnv, benchmark
from bai_gym.bench.tables import mean_text
from bai_gym.display.tables import table
from bai_gym.evidence.problem import make_problem
from bai_gym.evidence.ranking import rank
from bai_gym.evidence.updates import new_statistics, record_many
from bai_gym.families.statistics import EVERY_ARM, Statistics
from bai_gym.kernels.jit import call, specialise
from bai_gym.stopping.check import settled
from bai_gym.stopping.choice import stopping_rule_of

MODELS = {  # the family, and a rival's mean and σ
    "Gaussian": ("gaussian", 0.0, 1.0),
    "Bernoulli at 0.4": ("bernoulli", 0.4, 0.24**0.5),
    "Bernoulli at 0.01": ("bernoulli", 0.01, 0.0099**0.5),
    "Poisson at 0.1": ("poisson", 0.1, 0.1**0.5),
    "Poisson at 4": ("poisson", 4.0, 2.0),
    "Poisson at 10,000": ("poisson", 1e4, 100.0),
    "exponential": ("exponential", 1.0, 1.0),
    "bounded, σ = 0.2": ("bounded", 0.32, 0.2),
    "bounded, σ = 0.02": ("bounded", 0.05, 0.02),
    "unknown variance": ("gaussian-unknown", 0.0, 1.0),
}
ARMS = 2, 3, 10, 100, 100_000
GAPS = 0.001, 0.01, 0.03, 0.1, 0.2, 0.3, 0.45, 0.6, 1, 2, 3, 10
DELTAS = 0.1, 0.05, 0.001, 1e-9
RATIOS = (
    None,
    0.001,
    0.03,
    0.2,
    0.5,
    1,
    2,
    5,
    30,
    1000,
)
"""The best arm's count over a rival's. None stands for √(K − 1), which is optimal."""
LONGEST = 1e15
RULES = "proven", "product-mixture"
CORNERS = [(0.001, 0.05, 1), *itertools.product((0.6, 1, 10), (0.1, 0.001), (0.001, 0.2, 1, 2, 1000))]


class Cell(NamedTuple):
    model: str
    arms: int
    gap: float
    delta: float
    ratio: float | None


def cells(models: list[str]) -> Iterator[Cell]:
    """The grid, less the gaps that a family has no room for."""
    for cell in itertools.starmap(Cell, itertools.product(models, ARMS, GAPS, DELTAS, RATIOS)):
        family, mean, sigma = MODELS[cell.model]
        if mean + cell.gap * sigma < {"bernoulli": 1, "bounded": 1 - 1.6 * sigma}.get(family, math.inf):
            yield cell


@cache
def pair_of(model: str, gap: float) -> Statistics:
    """The statistics of the best arm and a rival."""
    family, low, sigma = MODELS[model]
    stats, means = new_statistics(make_problem(range(2), family)), np.array([low + gap * sigma, low])
    spread = laws.norm.ppf((np.arange(6) + 0.5) / 6) * (family in ("bounded", "gaussian-unknown"))
    rewards = means[:, None] + sigma * spread / (spread.std() or 1)
    call(record_many, stats, np.repeat([0, 1], 6), rewards.ravel(), np.ones(12))
    return stats


def _fewest(rule: Any, stats: Statistics, ratio: float) -> float:
    """The smaller of the two counts at the stop, by bisection."""
    least, most = 1.0, LONGEST
    while most > 1.001 * least:
        middle = math.sqrt(least * most)
        for arm, share in enumerate((max(ratio, 1.0), max(1 / ratio, 1.0))):
            stats.counts[arm] = middle * share
            stats.sums[arm].sum = stats.counts[arm] * stats.means[arm]
        stats.ranking[0].changed = EVERY_ARM
        rank(stats)
        least, most = (least, middle) if settled(rule, stats) else (middle, most)
    return most


@cache
def rule_of(family: str, arms: int, delta: float, stopping: str) -> Any:
    """A stopping rule in compiled form."""
    return stopping_rule_of(make_problem(range(arms), family, delta=delta, stopping=stopping))


@cache
def _compiled(model: str, stopping: str) -> Callable[..., float]:
    return specialise(_fewest, rule_of(MODELS[model][0], 2, 0.1, stopping), pair_of(model, 0.1), 1.0)


def samples(cell: Cell, stopping: str) -> float:
    """The smaller of the best arm's count and a rival's, at the stop."""
    rule, stats = rule_of(MODELS[cell.model][0], cell.arms, cell.delta, stopping), pair_of(cell.model, cell.gap)
    return _compiled(cell.model, stopping)(rule, stats, float(cell.ratio or math.sqrt(cell.arms - 1)))


def simulated(runs: int) -> str:
    """Mean samples of both rules on two Gaussian arms, pulled in a fixed ratio."""
    rows = []
    for gap, delta, ratio in CORNERS:
        agent, share = FixedWeights([ratio, 1]), min(1.0, (gap / 0.3) ** 2 * 10 / (ratio + 1 / ratio))
        envs = (BAIEnv([gap, 0], delta=delta, stopping=rule, max_samples=10**10) for rule in RULES)
        new, old = (benchmark(env, {"": agent}, max(2, int(share * runs))).summary()[""] for env in envs)
        figures = mean_text(new), mean_text(old), f"{new['mean'] / old['mean']:.2f}", str(new["truncated"])
        rows.append([f"{gap:g}", f"{delta:g}", f"{ratio:g}", *figures])
    return table(["gap", "δ", "ratio of counts", *RULES, "ratio", "truncated"], rows)


def main() -> int:
    """Print a row for each model."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", default="", help="only the models whose name holds this text")
    parser.add_argument(
        "--runs", type=int, default=0, help="noisy runs of a short cell; long ones get fewer, but take minutes"
    )
    args, rows, failed = parser.parse_args(), [], False
    for model in (model for model in MODELS if args.only in model):
        grid = list(cells([model]))
        new, old = (np.array([samples(cell, rule) for cell in grid]) for rule in RULES)
        ratios, endless = new / old, int((new == LONGEST).sum())
        worst, over = int(ratios.argmax()), int((ratios > 1.2).sum())
        where = "K = {}, gap {:g} σ, δ = {:g}, ratio {}".format(*grid[worst][1:])
        figures = (f"{figure:.2f}" for figure in (ratios.min(), laws.gmean(ratios), ratios[worst]))
        rows.append([model, f"{where}: {new[worst]:,.0f} for {old[worst]:,.0f}", str(len(grid)), *figures])
        rows[-1] += [str(over), str(endless)]
        failed |= over + endless > 0
    print(table(["model", "worst cell", "cells", "least", "mean", "most", "over 1.2", "endless"], rows, left=2))
    if args.runs:
        print(f"\n{simulated(args.runs)}")
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
