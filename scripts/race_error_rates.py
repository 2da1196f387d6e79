"""How often a race is wrong, on cases made to fool it. The exit status is 1 if any rate is surely above δ.

python scripts/race_error_rates.py --races 400
"""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.stats import binom

from bai_gym import race
from bai_gym.display.tables import table
from bai_gym.support.arrays import Floats

Rng = np.random.Generator


class Case(NamedTuple):
    """``make`` gives the arms and the items. Only arm 0 is right."""

    make: Callable[[Rng], tuple[list[Callable[[Any], float]], Any]]
    options: dict[str, Any]


def listed(*columns: np.ndarray) -> tuple[list[Callable[[Any], float]], Any]:
    return [column.tolist().__getitem__ for column in columns], range(len(columns[0]))


def few_items(rng: Rng) -> Any:
    """The rivals lead by 0.05 on all but 26 of 500 items, where they score 0 against 0.95."""
    rare = np.arange(500) < 26
    return listed(np.where(rare, 0.95, 0.5), np.where(rare, 0, 0.55), np.where(rare, 0, 0.55))


def one_more(arms: int, rng: Rng, items: int = 400) -> Any:
    """Each arm passes a random half of the items, and the first passes one more."""
    return listed(*(rng.permutation(items) < items // 2 + (arm == 0) for arm in range(arms)))


def just_beyond(rng: Rng) -> Any:
    """Four rivals, each 0.1025 behind on 400 items with 0/1 scores."""
    return listed(*(rng.permutation(400) < passed for passed in (240, 199, 199, 199, 199)))


def in_sorted_order(rng: Rng) -> Any:
    """The rival wins the first 199 items, and loses the other 201."""
    early = np.arange(400) < 199
    return listed(1.0 - early, 1.0 * early)


def rare_in_a_population(rng: Rng) -> Any:
    rare = rng.random(1000) < 0.05
    return listed(np.where(rare, 1.0, 0.5), np.where(rare, 0, 0.55))


def beyond_in_a_population(rng: Rng) -> Any:
    return listed(*(rng.random(1000) < rate for rate in (0.6, 0.499, 0.499)))


def gaussian_beyond(rng: Rng) -> Any:
    difficulty = rng.normal(0, 10, 1000)
    return listed(*(difficulty + rng.normal(mean, 1, 1000) for mean in (0, 0.301, 0.301)))


def around_the_line(rng: Rng) -> Any:
    """On 400 items, the first arm is one item within 0.1 of the best, and the two cheaper arms are one item beyond."""
    return listed(*(rng.permutation(400) < passed for passed in (201, 199, 199, 240)))


def around_in_a_population(rng: Rng) -> Any:
    return listed(*(rng.random(2000) < rate for rate in (0.501, 0.499, 0.499, 0.6)))


def losses_around(rng: Rng) -> Any:
    """Losses for m = 0.15 and ε = 0.05: the first arm is just within m − ε, and the cheaper ones just beyond m + ε."""
    return listed(*(rng.random(2000) < rate for rate in (0.399, 0.501, 0.501, 0.3)))


def drifting(rng: Rng) -> Any:
    """Unit noise, and one random walk that takes a step at every call."""
    walk = 0.0

    def call(mean: float) -> float:
        nonlocal walk
        walk += rng.normal(0, 0.5)
        return mean + walk + rng.normal()

    return [lambda _, mean=mean: call(mean) for mean in (100, 100.3, 100.6)], None  # type: ignore[misc]


UNIT = {"bounds": (0, 1)}
COSTED = UNIT | {"costs": {0: 2, 1: 1, 2: 1, 3: 3}, "within": 0.1, "delta": 0.2}
CASES = {
    "the best owes its mean to a few items": Case(few_items, UNIT),
    "the same, in a population": Case(rare_in_a_population, UNIT | {"population": True}),
    **{
        f"{k} arms, the best one item ahead, δ = 0.2": Case(partial(one_more, k), UNIT | {"delta": 0.2})
        for k in (2, 20, 200)
    },
    "rivals just beyond ε": Case(just_beyond, UNIT | {"epsilon": 0.1}),
    "the same, in a population of 0/1 scores": Case(
        beyond_in_a_population, UNIT | {"epsilon": 0.1, "population": True}
    ),
    "the same, Gaussian": Case(gaussian_beyond, {"epsilon": 0.3, "minimize": True, "population": True}),
    "the cheapest, with arms either side of m, δ = 0.2": Case(around_the_line, COSTED),
    "the same, in a population, δ = 0.2": Case(around_in_a_population, COSTED | {"population": True}),
    "the same, for losses with ε, δ = 0.2": Case(
        losses_around, COSTED | {"population": True, "minimize": True, "within": 0.15, "epsilon": 0.05}
    ),
    "items in sorted order": Case(in_sorted_order, UNIT),
    "arms that drift together": Case(drifting, {"minimize": True}),
}


def measure(case: Case, races: int, delta: float) -> Floats:
    """A row (wrong, settled, cautioned, calls) for each race."""
    rows = []
    options: dict[str, Any] = {"delta": delta} | case.options
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        for seed in range(races):
            arms, items = case.make(np.random.default_rng([seed, 99]))
            verdict = race(arms, items, seed=seed, progress=False, **options)
            wrong = verdict.stopped and verdict.best != 0
            rows.append([wrong, verdict.stopped, bool(verdict.cautions), verdict.samples])
    return np.array(rows, float)


def main(argv: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--races", type=int, default=400)
    parser.add_argument("--delta", type=float, default=0.05)
    args = parser.parse_args(argv)
    rows, failed = [], False
    for name, case in CASES.items():
        wrong, settled, cautioned, calls = measure(case, args.races, args.delta).mean(axis=0)
        failed |= round(wrong * args.races) > binom.ppf(0.999, args.races, case.options.get("delta", args.delta))
        rows.append([name, f"{wrong:.2%}", f"{settled:.1%}", f"{cautioned:.1%}", f"{calls:,.0f}"])
    print(f"{args.races:,} races each, δ = {args.delta:g}")
    print(table(["case", "wrong", "settled", "with a caution", "mean calls"], rows))
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main())
