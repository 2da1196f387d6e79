"""Rank agents on a standard suite of instances."""

import argparse

from bai_gym.cli.output import show
from bai_gym.cli.running import add_run_options, results_data, run_keywords


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add_run_options(parser, runs=2000)
    parser.add_argument("--instances", nargs="+", metavar="NAME", help="only these instances of the suite")
    parser.add_argument(
        "--suite",
        default="standard-v1",
        metavar="NAME",
        help="standard-v1 (default), top-v1, above-v1, baseline-v1, budget-v1 or linear-v1",
    )


def run(args: argparse.Namespace) -> None:
    """Run the suite and print its leaderboard."""
    from bai_gym.bench import suite
    from bai_gym.bench.run import run_cells
    from bai_gym.bench.storage import agents_in

    # A folder resumes with the agents that it began with, even if the suite has gained default agents since.
    cells = suite.cells(args.suite, args.agents or (args.out and agents_in(args.out)), args.instances)
    with run_keywords(args) as options:
        results = run_cells(cells, **options)
    if any(one.settings["env"].get("budget") for one in results.values()):
        standings, leaderboard = suite.budget_standings(results), suite.budget_leaderboard(results)
    else:
        standings, leaderboard = suite.standings(results), suite.leaderboard(results)
    instances = {name: results_data(one) for name, one in results.items()}
    data = {"suite": args.suite, "leaderboard": standings, "instances": instances}
    show(args, data, f"Suite {args.suite}, {args.runs:,.0f} runs, seed {args.seed}\n\n{leaderboard}")
    if args.csv:
        results.to_csv(args.csv)
