"""Measure verdicts of every kind of run: on results that fit their assumptions, on results that do not, and on threads.

python scripts/live_checks.py --only misfitting
"""

import argparse
import itertools
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

from bai_gym import Experiment, Verdict, identify, race
from bai_gym.data import read_table
from bai_gym.display.tables import table
from bai_gym.live.advice import advise, advise_paired
from bai_gym.live.verdict import Context
from bai_gym.support.findings import Finding, Level

Arms = list[Callable[[Generator], float]]
Case = Callable[[Generator], Verdict]
"""One run. Only the first arm counts as right, also where the arms are equal."""


def seed_of(rng: Generator) -> int:
    return int(rng.integers(2**31))


# The ways to run an experiment.


def identified(draw: Callable[[Any, Generator], float], *laws: Any, **options: Any) -> Case:
    """``identify`` on an arm for each of the laws."""
    arms = [partial(draw, law) for law in laws]
    return lambda rng: identify(arms, seed=seed_of(rng), max_samples=3000, **options)


def experimented(draw: Callable[[Any, Generator], float], *laws: Any, **options: Any) -> Case:
    """An ``Experiment`` in batches of 30."""

    def run(rng: Generator) -> Verdict:
        experiment = Experiment(len(laws), seed=seed_of(rng), **options)
        while not (verdict := experiment.verdict()).stopped and verdict.samples < 3000:
            for arm in experiment.ask(30):
                experiment.tell(arm, draw(laws[arm], rng))  # type: ignore[call-overload]
        return verdict

    return run


def timed(draw: Callable[[Any, Generator], float], *laws: Any, **options: Any) -> Case:
    """``race`` on endless items, which the arms ignore."""

    def run(rng: Generator) -> Verdict:
        arms = [partial(lambda law, _: draw(law, rng), law) for law in laws]
        return race(arms, seed=seed_of(rng), max_samples=3000, **options)

    return run


def raced(make: Callable[[Generator], tuple[np.ndarray, Any]], **options: Any) -> Case:
    """``race`` on a table with a row for each arm, and on items that have their column as ``id``."""

    def run(rng: Generator) -> Verdict:
        scores, items = make(rng)
        arms = [partial(lambda row, item: row[item["id"]], row.tolist()) for row in scores]
        return race(arms, items, seed=seed_of(rng), **options)

    return run


def advised(make: Callable[[Generator], dict[str, Any]], by: str | None = None, unit: str | None = None) -> Case:
    """``advise`` on a log with the columns ``arm`` and ``reward``, and the family that the reader suggests."""

    def run(rng: Generator) -> Verdict:
        log = read_table(make(rng), arm="arm", reward="reward", by=by, unit=unit)
        model = {"family": log.family, "delta": 0.05} | ({"bounds": log.bounds} if log.bounds else {})
        context = Context([*log.findings, Finding("guessed-family", Level.GUESS, "a guess")], cli=True)
        if by:
            return advise_paired(log, 1, context, 0, False, **model).verdict
        return advise(log, 1, context, 0, **model).verdict

    return run


# Results that fit.


def gaussian(mean: float, rng: Generator) -> float:
    return rng.normal(mean)


def covariates(rng: Generator, rows: int, arms: int, interaction: float) -> tuple[dict[str, Any], np.ndarray]:
    """Three columns with 3, 24 and 60 values, some of them rare, and their effect on each arm's reward in each row.

    Each value has an effect that the arms share, of about 0.5, and one on each arm alone, of about ``interaction``.
    """
    columns: dict[str, Any] = {}
    effect = np.zeros((arms, rows))
    for name, size in ("device", 3), ("hour", 24), ("country", 60):
        shares = 1 / np.arange(1, size + 1) ** (name == "country")
        values = rng.choice(size, rows, p=shares / shares.sum())
        columns[name] = values if name == "hour" else np.char.add(name, values.astype(str))
        effect += rng.normal(0, 0.5, size)[values]
        if interaction:
            effect += rng.normal(0, interaction, (arms, size))[:, values]
    return columns, effect


def rewards_at(levels: np.ndarray, binary: bool, rng: Generator) -> np.ndarray:
    """Gaussian rewards with these means, or their signs as 0 and 1."""
    rewards = rng.normal(levels)
    return 1.0 * (rewards > 0) if binary else 10 + rewards


def arm_names(arms: np.ndarray) -> np.ndarray:
    return np.char.add("arm", arms.astype(str))


def visits(binary: bool, rng: Generator, rows: int = 1500, interaction: float = 0.0) -> dict[str, Any]:
    """Independent visitors, each shown a random arm."""
    (columns, effect), arms = covariates(rng, rows, 2, interaction), rng.integers(2, size=rows)
    return {
        "arm": arm_names(arms),
        "reward": rewards_at(effect[arms, range(rows)] - 0.4 * arms, binary, rng),
        **columns,
    }


def purchases(rng: Generator, rows: int = 3000) -> dict[str, Any]:
    """What visitors spend, and eight outcomes that the arm moves, of which five show whether they bought."""
    arms = rng.integers(2, size=rows)
    clicked = rng.random(rows) < 0.4 - 0.15 * arms
    spent = clicked * (rng.random(rows) < 0.5) * rng.beta(5, 3, rows)
    return {
        "arm": arm_names(arms),
        "reward": spent,
        "conversion": 1 * (spent > 0),
        "visitor_type": np.where(spent > 0, "buyer", "browser"),
        "basket": np.array(["empty", "small", "large"])[np.digitize(spent, [1e-9, 0.6])],
        "product": np.where(spent > 0, np.char.add("item", rng.integers(30, size=rows).astype(str)), "nothing"),
        "order_date": np.where(spent > 0, np.char.add("2026-03-1", rng.integers(7, size=rows).astype(str)), ""),
        "clicked": 1 * clicked,
        "pages": rng.poisson(5 + 10 * clicked + 10 * spent),
        "dwell": rng.exponential(20 + 60 * clicked).round(),
    }


def seeds(gap: float, spread: float, rng: Generator, header: str = "seed") -> dict[str, Any]:
    """Two systems, each trained with three seeds that move its mean by about ``spread``, and scored on 200 queries."""
    arm, seed, query = np.indices((2, 3, 200)).reshape(3, -1)
    means = rng.normal(0.5, 0.1, 200)[query] + rng.normal(0, spread, (2, 3))[arm, seed] - gap * arm
    return {"arm": arm_names(arm), "reward": rng.normal(means, 0.05).clip(0, 1), header: seed, "query": query}


def shuffled(log: dict[str, Any], rng: Generator) -> dict[str, Any]:
    order = rng.permutation(len(log["arm"]))
    return {name: values[order] for name, values in log.items()}


def item_set(
    binary: bool, arms: int, rng: Generator, size: int = 600, interaction: float = 0.0
) -> tuple[np.ndarray, list[dict[str, Any]]]:
    """Independent items, whose covariates make them easy or hard."""
    columns, effect = covariates(rng, size, arms, interaction)
    fields = {"id": range(size)} | {name: values.tolist() for name, values in columns.items()}
    items = [dict(zip(fields, values, strict=True)) for values in zip(*fields.values(), strict=True)]
    return rewards_at(effect - 0.45 * np.arange(arms)[:, None], binary, rng), items


def flaky(law: tuple[float, float], rng: Generator) -> float:
    """A score of 0 or 1, given its mean and the share of calls that fail."""
    if rng.random() < law[1]:
        raise ConnectionError("no answer")
    return float(rng.random() < law[0])


def long_log(make: Callable[[Generator], tuple[np.ndarray, Any]], rng: Generator) -> dict[str, Any]:
    """A table of scores as a log, with a row for each arm and item."""
    scores, items = make(rng)
    columns = {name: [item[name] for item in items] * len(scores) for name in items[0]}
    return {
        "arm": np.repeat([f"arm{arm}" for arm in range(len(scores))], len(items)),
        "reward": scores.ravel(),
        **columns,
    }


FAILING: dict[str, Any] = {"failure": 0.0, "bounds": (0, 1)}
UNEVEN_ITEMS = partial(item_set, False, 2, interaction=0.3)
FITTING = {
    "identify, Gaussian": identified(gaussian, 1.0, 0.3, 0.0),
    "identify, Poisson": identified(lambda mean, rng: rng.poisson(mean), 2, 1, 0.2, family="poisson"),
    "identify, exponential": identified(lambda mean, rng: rng.exponential(mean), 2, 1, 0.5, family="exponential"),
    "identify, bounded": identified(lambda shape, rng: rng.beta(shape, 3), 5, 2, 0.5, family="bounded"),
    "Experiment, known variance": experimented(gaussian, 1.0, 0.3, 0.0, family="gaussian"),
    "Experiment, 0/1": experimented(lambda rate, rng: rng.random() < rate, 0.3, 0.1, 0.02, family="bernoulli"),
    "advise, Gaussian": advised(partial(visits, False)),
    "advise, 0/1": advised(partial(visits, True)),
    "race, endless items": timed(gaussian, 1.0, 0.5),
    "race, a list": raced(partial(item_set, True, 2), bounds=(0, 1)),
    "race, a population, Gaussian": raced(partial(item_set, False, 4), population=True),
    "race, a population, 0/1": raced(partial(item_set, True, 2), bounds=(0, 1), population=True),
    "advise --by, Gaussian": advised(partial(long_log, partial(item_set, False, 2, size=200)), by="id"),
    "advise --by, 0/1": advised(partial(long_log, partial(item_set, True, 3)), by="id"),
    "covariates that change the lead: advise, Gaussian": advised(partial(visits, False, interaction=0.3)),
    "covariates that change the lead: advise, 0/1": advised(partial(visits, True, interaction=0.3)),
    "covariates that change the lead: advise --by": advised(partial(long_log, UNEVEN_ITEMS), by="id"),
    "covariates that change the lead: race": raced(UNEVEN_ITEMS, population=True),
    "outcome columns: advise": advised(purchases),
    "seeds that do not matter: advise": advised(lambda rng: shuffled(seeds(0.04, 0, rng), rng)),
    "seeds that do not matter: advise --by": advised(partial(seeds, 0.04, 0), by="query"),
    "2% of calls fail: race": timed(flaky, (0.8, 0.02), (0.6, 0.02), **FAILING),
    "2% of calls fail: identify": identified(flaky, (0.8, 0.02), (0.6, 0.02), family="bernoulli", failure=0.0),
}


# Results that do not.


def revenue(buyers: tuple[float, float], rng: Generator) -> float:
    """What a visitor spends, given the share who buy and the scale of a purchase."""
    return (rng.random() < buyers[0]) * rng.gamma(9, buyers[1])


def latency(law: tuple[float, float], rng: Generator) -> float:
    """A Gaussian time, with a stall one time in 20."""
    return rng.normal(law[0], 3) + law[1] * (rng.random() < 0.05)


def clocked(law: tuple[float, float, float], rng: Generator) -> float:
    """One of two durations, as the difference of two readings of a clock."""
    start = rng.uniform(0, 2)
    return (start + (law[0] if rng.random() < law[2] else law[1])) - start


def drifting(rng: Generator) -> Verdict:
    """Three means with unit noise, on one random walk that takes a step at each call."""
    walk = itertools.accumulate(rng.normal(0, 0.5) for _ in itertools.count())
    return identified(lambda mean, own: own.normal(mean + next(walk)), 100, 100.3, 100.6, minimize=True)(rng)


def numbered(scores: np.ndarray, ids: Any = None) -> tuple[np.ndarray, list[dict[str, int]]]:
    return scores, [{"id": int(number)} for number in (range(scores.shape[1]) if ids is None else ids)]


def costly_items(rng: Generator) -> tuple[np.ndarray, Any]:
    """Of 240 items, 10 cost 1,000 times as much. The first arm is 30% cheaper on those, and the second on the rest."""
    costly = np.arange(240) < 10
    return numbered(np.array([np.where(costly, 700, 1.0), np.where(costly, 1000, 0.7)]) * rng.normal(1, 0.1, (2, 240)))


def few_items(rng: Generator) -> tuple[np.ndarray, Any]:
    """The rival leads by 0.05 on all but 26 of 500 items, where it scores 0 against 0.95. There is a little noise."""
    rare = np.arange(500) < 26
    return numbered(np.array([np.where(rare, 0.95, 0.5), np.where(rare, 0.01, 0.55)]) + rng.normal(0, 0.001, (2, 500)))


def repeated_items(rng: Generator) -> tuple[np.ndarray, Any]:
    """Equal arms on 200 items, each listed 10 times, in a random order."""
    return numbered(1.0 * (rng.random((2, 200)) < 0.5), rng.permutation(2000) % 200)


def passages(rng: Generator) -> tuple[np.ndarray, Any]:
    """Equal arms on 100 passages of 20 questions, in order. Each arm is good at some passages."""
    return numbered(1.0 * (rng.random((2, 2000)) < np.repeat(rng.beta(0.7, 0.7, (2, 100)), 20, axis=1)))


def days(rng: Generator) -> tuple[np.ndarray, Any]:
    """Equal arms on 60 days, with differences that correlate by 0.8 from one day to the next."""
    return numbered(50 + lfilter([1], [1, -0.8], rng.normal(size=(2, 100)))[:, 40:])


def curves(rng: Generator) -> tuple[np.ndarray, Any]:
    """The learning curves of two equal agents."""
    return numbered(100 + np.linspace(0, 20, 120) + rng.normal(0, 0.3, (2, 120)).cumsum(axis=1))


def customers(rng: Generator) -> dict[str, Any]:
    """Equal variants, each with 60 customers who come about ten times."""
    who = rng.integers(120, size=1200)
    bought = 1.0 * (rng.random(1200) < rng.beta(0.3, 1.3, 120)[who])
    return {"arm": arm_names(who % 2), "reward": bought, "who": np.char.add("c", who.astype(str))}


def costs(rng: Generator) -> dict[str, Any]:
    """Savings of .5 to .7 against .7 to .9, but the second arm loses 25 in 1% of its rows."""
    rewards = rng.uniform([[0.5], [0.7]], [[0.7], [0.9]], (2, 100))
    rewards[1, rng.random(100) < 0.01] = -25
    return long_log(lambda _: numbered(rewards), rng)


STALLS, POPULATION = [(100, 0), (95, 200)], {"bounds": (0, 1), "population": True}
MISFITTING = {
    "a drift that the arms share": drifting,
    "revenue from 2% of visitors": identified(revenue, (0.02, 60), (0.5, 1)),
    "rounding noise": identified(clocked, (0.2, 0.3, 0.9), (0.1, 1.1, 0.8), minimize=True),
    "overdispersed counts": identified(lambda mean, rng: rng.poisson(rng.exponential(mean)), 6, 5, family="poisson"),
    "a stall one time in 20": timed(latency, *STALLS, minimize=True),
    "the same, min_samples=100": timed(latency, *STALLS, minimize=True, min_samples=100),
    "a rare cost beyond guessed bounds": advised(costs),
    "a list with a few costly items, no bounds": raced(costly_items, minimize=True),
    "a mean owed to a few items, no bounds": raced(few_items),
    "the same, with bounds": raced(few_items, bounds=(0, 1)),
    "learning curves, by step": advised(partial(long_log, curves), by="id"),
    "days that correlate by 0.8": advised(partial(long_log, days), by="id"),
    "ten rows a customer": advised(customers),
    "the same, with the customer as the unit": advised(customers, unit="who"),
    "each item listed ten times": raced(repeated_items, **POPULATION),
    "20 questions a passage": raced(passages, **POPULATION),
    "three seeds a system, by query": advised(partial(seeds, 0, 0.03), by="query"),
    "three seeds a system, unpaired": advised(partial(seeds, 0, 0.03)),
    "three seeds under another header, by query": advised(partial(seeds, 0, 0.03, header="init"), by="query"),
    "the better arm fails a third of its calls": timed(flaky, (0.9, 1 / 3), (0.75, 0), **FAILING),
    "one of two equal arms fails a third: race": timed(flaky, (0.7, 1 / 3), (0.7, 0), **FAILING),
    "one of two equal arms fails a third: identify": identified(
        flaky, (0.7, 1 / 3), (0.7, 0), family="bernoulli", failure=0.0
    ),
}


def verdicts(name: str, runs: int) -> list[Verdict]:
    """One for each run of a case. No two cases share their random numbers."""
    case = (FITTING | MISFITTING)[name]
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        return [case(np.random.default_rng([seed, *name.encode()])) for seed in range(runs)]


def wrong_stops(name: str, runs: int) -> list[Verdict]:
    """The wrong stops among so many runs of a case that does not fit."""
    return [verdict for verdict in verdicts(name, runs) if verdict.stopped and verdict.best not in (0, "arm0")]


def fitting(runs: int, match: str) -> str:
    """False cautions."""
    rows = []
    for name in FITTING:
        if match in name:
            found = [(verdict.stopped, bool(verdict.cautions)) for verdict in verdicts(name, runs)]
            rows.append([name, *(f"{share:.1%}" for share in np.mean(found, axis=0))])
    return table(["results that fit", "stopped", "with a caution"], rows)


def misfitting(runs: int, match: str) -> str:
    """Wrong stops, and those that claim a guarantee, as shares of all runs."""
    rows = []
    for name in MISFITTING:
        if match in name:
            claims = [verdict.guarantee for verdict in wrong_stops(name, runs)]
            counts = len(claims), claims.count("assumed"), claims.count("proven")
            rows.append([name, *(f"{count / runs:.1%}" for count in counts)])
    return table(["results that do not", "wrong", "and assumed", "and proven"], rows)


def sleepers(seed: int) -> Arms:
    """Trials of 5 to 15 ms. An arm's n-th call has the same reward however it is run, which pairs the comparison."""

    def trial(mean: float, own: Generator, rng: Generator) -> float:
        reward = own.normal(mean)
        time.sleep(rng.uniform(0.005, 0.015))
        return reward

    return [partial(trial, *arm) for arm in zip([1.0, 0.5, 0.0], np.random.default_rng(seed).spawn(3), strict=True)]


def threads(runs: int, match: str) -> str:
    """Eight threads against none."""
    rows = []
    verdicts("identify, Gaussian", 1)  # compile
    with ThreadPoolExecutor(8) as pool, warnings.catch_warnings(action="ignore", category=UserWarning):
        for name, executor in ("in turn", None), ("8 threads", pool):
            if match in name:
                start = time.perf_counter()
                samples = [identify(sleepers(seed), seed=seed, executor=executor).samples for seed in range(runs)]
                seconds, mean = (time.perf_counter() - start) / runs, np.mean(samples)
                spread = f"{mean:.0f} ± {np.std(samples, ddof=1) / runs**0.5:.0f}"
                rows.append([name, spread, f"{seconds:.3f}", f"{1000 * seconds / mean:.2f}"])
    return table(["trials that sleep", "samples", "seconds", "ms a sample"], rows)


def main() -> None:
    """Print the tables that were asked for, or all."""
    parts = {"fitting": (fitting, 400), "misfitting": (misfitting, 200), "threads": (threads, 10)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--only", choices=parts)
    parser.add_argument("--match", default="", help="only the rows whose name holds this text")
    parser.add_argument("--runs", type=int)
    args = parser.parse_args()
    for name, (measure, runs) in parts.items():
        if args.only in (None, name):
            print(measure(args.runs or runs, args.match), end="\n\n", flush=True)


if __name__ == "__main__":
    main()
