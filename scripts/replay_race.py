"""Replay a full table of scores as a race, in many orders, and count the calls and the wrong verdicts.

python scripts/replay_race.py scores.csv --by problem --bounds 0 1 --orders 200

The table may have any shape that `bai-gym advise --by` takes. For a wide one with no column of items, leave --by out.
"""

import argparse
import warnings
from typing import Any

import numpy as np

from bai_gym import race
from bai_gym.cli.data_options import add_data_options, read_data
from bai_gym.support.arrays import Floats
from bai_gym.support.text import printable


def replay(scores: Floats, orders: int, draws: int | None = None, **options: Any) -> Floats:
    """A row (calls, wrong, settled, cautioned) for each order. With ``draws``, items are drawn with replacement."""
    arms = [column.__getitem__ for column in scores.T.tolist()]
    means = scores.mean(axis=0) * (-1 if options.get("minimize") else 1)
    wrong = means < means.max() - options.get("epsilon", 0) - 1e-12 * np.abs(means).max()
    rows = []
    for seed in range(orders):
        drawn = None if draws is None else np.random.default_rng(seed).integers(len(scores), size=draws).tolist()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            verdict = race(
                arms, drawn or range(len(scores)), population=bool(draws), seed=seed, progress=False, **options
            )
        failed = verdict.stopped and wrong[list(verdict.counts).index(verdict.best)]
        rows.append([verdict.samples, failed, verdict.stopped, bool(verdict.cautions)])
    return np.array(rows, float)


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("file")
    parser.add_argument("--by", default="row", metavar="COLUMN", help="the column that names the items")
    parser.add_argument("--bounds", type=float, nargs=2, metavar=("LOW", "HIGH"))
    parser.add_argument("--delta", type=float, default=0.05)
    parser.add_argument("--epsilon", type=float, default=0.0)
    parser.add_argument("--minimize", action="store_true")
    parser.add_argument("--orders", type=int, default=200)
    parser.add_argument("--draws", type=int, metavar="N", help="draw up to N items, with the table as the population")
    add_data_options(parser)
    args = parser.parse_args(argv)
    table = read_data(args.file, args)
    if table.paired is None or np.isnan(scores := table.paired.means).any():
        parser.error("every arm must have a score on every item")
    options = {name: getattr(args, name) for name in ("bounds", "delta", "epsilon", "minimize")}
    calls, wrong, settled, cautioned = replay(scores, args.orders, args.draws, **options).T
    print(
        f"{printable(args.file)}: {scores.shape[1]:,} arms, {len(scores):,} items, {scores.size:,} cells\n"
        f"calls {calls.mean():,.0f} ± {calls.std() / np.sqrt(max(1, args.orders - 1)):,.0f} "
        f"({calls.mean() / scores.size:.0%}); of {args.orders:,} orders, {settled.sum():,.0f} settled, "
        f"{wrong.sum():,.0f} wrong, {cautioned.sum():,.0f} with a caution"
    )


if __name__ == "__main__":
    main()
