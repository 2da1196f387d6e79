"""Compare agents over a grid of instances, δ, β and α."""

import argparse
import inspect
from itertools import product
from typing import Any

from bai_gym.cli.data_options import add_data_options
from bai_gym.cli.instance import add_model_options, add_stopping_options, env_of, flat, model_findings, numbers
from bai_gym.cli.linear import FORMAT_FLAGS, add_linear_option, with_features
from bai_gym.cli.output import show
from bai_gym.cli.running import add_run_options, agents_for, chosen_agents, notes_on_rule, results_data, run_keywords


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add = parser.add_argument_group("the grid").add_argument
    many: dict[str, Any] = {"type": numbers, "nargs": "+"}
    add("--means", **many, action="append", metavar="MEAN", help="an instance; repeat the flag for more")
    add("--delta", **many, default=[[0.001]], help="error probabilities (default: 0.001)")
    add("--beta", **many, help="values for each agent that has a beta and was given none")
    add("--alpha", **many, help="likewise, for alpha")
    add_linear_option(parser)
    add_model_options(parser, delta=None)
    add_stopping_options(parser)
    add_run_options(parser, runs=1000)
    add_data_options(parser, FORMAT_FLAGS)


def _variants(specs: list[str], grid: dict[str, list[float]]) -> list[str]:
    """Expand each agent into one variant for every point of the grid that applies to it."""
    from bai_gym.bench.suite import ORACLE
    from bai_gym.policy.registry import find

    variants, used = [], set()
    for spec in specs:
        factory, given = (lambda: None, {}) if spec == ORACLE else find(spec)
        keys = [key for key in grid if key in inspect.signature(factory).parameters and key not in given]
        used.update(keys)
        for point in product(*(grid[key] for key in keys)):
            setting = ",".join(f"{key}={value!r}" for key, value in zip(keys, point, strict=True))
            variants.append(f"{spec}{',' if given else ':'}{setting}" if keys else spec)
    for key in grid.keys() - used:
        raise ValueError(f"--{key} applies to none of the agents")
    return variants


def run(args: argparse.Namespace) -> None:
    """Run the grid and print a row for each point."""
    from bai_gym.bench.run import Cell, run_cells

    if not (args.means or args.linear):
        raise ValueError("the following arguments are required: --means")
    grid = {key: flat(getattr(args, key)) for key in ("beta", "alpha") if getattr(args, key)}
    cells: dict[str, Cell] = {}
    for means, delta in product(map(flat, args.means or [[]]), flat(args.delta)):
        keywords, notes = with_features(args, {"means": means, **model_findings(args)[0]})
        instance = f"means={','.join(f'{mean:.15g}' for mean in means)} " if means else ""
        env = env_of(args, **keywords, delta=delta)
        specs = _variants(chosen_agents(args, env, env.problem._question.swept_agents), grid)
        cells[f"{instance}delta={delta!r}"] = env, agents_for(specs, env)
    with run_keywords(args) as options:
        results = run_cells(cells, **options)
    data = {label: results_data(one) for label, one in results.items()}
    show(args, {"instances": data}, results, notes + notes_on_rule(args, results.values()))
    if args.csv:
        results.to_csv(args.csv)
