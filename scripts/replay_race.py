"""Replay a full table of scores as a race, in many orders, and count the calls and the wrong verdicts.

python scripts/replay_race.py scores.csv --by problem --bounds 0 1 --orders 200

The table may have any shape that `bai-gym advise --by` takes. For a wide one with no column of items, leave --by out.
With --cost-ratio R, each arm costs R times as much as the next worse one, and --within asks for the cheapest arm.
"""

import argparse
import asyncio
import tempfile
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bai_gym import race
from bai_gym.cli.data_options import add_data_options, read_data
from bai_gym.support.arrays import Flags, Floats
from bai_gym.support.text import printable


def arms_on(scores: Floats, sleep: float) -> dict[int, Callable[[Any], Any]]:
    """An arm for each column, which looks up an item or a batch; if ``sleep`` is above 0, after so many seconds."""

    async def slowly(column: Floats, item: Any) -> Any:
        await asyncio.sleep(sleep)
        return column[item]

    return {arm: partial(slowly, column) if sleep else column.__getitem__ for arm, column in enumerate(scores.T)}


def costs_by_merit(scores: Floats, ratio: float, minimize: bool = False) -> dict[int, float]:
    """Costs that rise by ``ratio`` from each arm to the next better one, so that no arm beats a costlier one."""
    worst_first = np.argsort(scores.mean(axis=0) * (-1 if minimize else 1), kind="stable")
    return {arm: ratio**place for place, arm in enumerate(worst_first.tolist())}


def wrong_arms(means: Floats, epsilon: float, within: float | None, costs: dict[int, float] | None) -> Flags:
    """Which arms it would be wrong to name: those too far behind, and those costlier than one that is close enough."""
    behind, rounding = means.max() - means, 1e-12 * np.abs(means).max()
    if within is None or costs is None:
        return behind > epsilon + rounding
    prices = np.array([costs[arm] for arm in range(len(means))])
    return (behind > within + epsilon + rounding) | (prices > prices[behind <= within - epsilon + rounding].min())


def replay(
    scores: Floats, orders: int, draws: int | None = None, sleep: float = 0, add_one: bool = False, **options: Any
) -> Floats:
    """A row (scores paid for, wrong, settled, cautioned, share of the cost, mean of the arm named) for each order.

    With ``draws``, items are drawn with replacement. With ``add_one``, each arm in its turn joins a finished race of
    the others, and only the second race is counted.
    """
    arms, means = arms_on(scores, sleep), scores.mean(axis=0) * (-1 if options.get("minimize") else 1)
    wrong = wrong_arms(means, options.get("epsilon", 0), options.get("within"), options.get("costs"))
    rows = []
    for seed in range(orders):
        drawn = None if draws is None else np.random.default_rng(seed).integers(len(scores), size=draws).tolist()
        items = drawn or range(len(scores))
        settings: dict[str, Any] = options | {"population": bool(draws), "seed": seed}
        with warnings.catch_warnings(action="ignore"), tempfile.TemporaryDirectory() as folder:
            if add_one:
                settings["out"] = Path(folder, "race.jsonl")
                race({name: arms[name] for name in arms if name != seed % len(arms)}, items, progress=False, **settings)
            verdict = race(arms, items, progress=False, **settings)
        failed = verdict.stopped and wrong[verdict.best]
        share, named = 1 - (verdict.cost_saved or 0), scores[:, verdict.best].mean()
        rows.append([verdict.samples - verdict.reused, failed, verdict.stopped, bool(verdict.cautions), share, named])
    return np.array(rows, float)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file")
    parser.add_argument("--by", default="row", metavar="COLUMN", help="the column that names the items")
    parser.add_argument("--bounds", type=float, nargs=2, metavar=("LOW", "HIGH"))
    parser.add_argument("--delta", type=float, default=0.05)
    parser.add_argument("--epsilon", type=float, default=0.0)
    parser.add_argument("--minimize", action="store_true")
    parser.add_argument("--cost-ratio", type=float, metavar="R")
    parser.add_argument("--within", type=float, metavar="M")
    parser.add_argument("--orders", type=int, default=200)
    parser.add_argument("--draws", type=int, metavar="N", help="draw up to N items, with the table as the population")
    parser.add_argument("--batch", type=int, metavar="N")
    parser.add_argument("--concurrency", type=int, default=1, metavar="N")
    parser.add_argument("--sleep", type=float, default=0.0, metavar="SECONDS", help="the time of one call")
    parser.add_argument("--add-one", action="store_true", help="count the calls that adding an arm to a race takes")
    add_data_options(parser)
    args = parser.parse_args(argv)
    table = read_data(args.file, args)
    if table.paired is None or np.isnan(scores := table.paired.means).any():
        parser.error("every arm must have a score on every item")
    if args.cost_ratio and args.add_one:
        parser.error("--add-one counts calls, and does not go with --cost-ratio")
    names = "draws", "sleep", "add_one", "bounds", "delta", "epsilon", "minimize", "batch", "concurrency", "within"
    options = {name: getattr(args, name) for name in names}
    options["costs"] = costs_by_merit(scores, args.cost_ratio, args.minimize) if args.cost_ratio else None
    started = time.perf_counter()
    calls, wrong, settled, cautioned, share, named = replay(scores, args.orders, **options).T
    print(
        f"{printable(args.file)}: {scores.shape[1]:,} arms, {len(scores):,} items, {scores.size:,} cells\n"
        f"calls {calls.mean():,.0f} ± {calls.std() / np.sqrt(max(1, args.orders - 1)):,.0f} "
        f"({calls.mean() / scores.size:.0%}); of {args.orders:,} orders, {settled.sum():,.0f} settled, "
        f"{wrong.sum():,.0f} wrong, {cautioned.sum():,.0f} with a caution"
    )
    if args.cost_ratio:
        error = share.std() / np.sqrt(max(1, args.orders - 1))
        print(f"{share.mean():.1%} ± {error:.1%} of the full cost; the arm named has the mean {named.mean():.4f}")
    if args.sleep:
        print(f"{calls.sum() * args.sleep / (time.perf_counter() - started):.1f} times as fast as these calls in turn")


if __name__ == "__main__":
    main()
