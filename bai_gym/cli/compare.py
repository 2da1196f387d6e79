"""Compare agents with each other and with the lower bound."""

import argparse

from bai_gym.cli.instance import add_instance_options, add_stopping_options, env_of, instance_of
from bai_gym.cli.output import show
from bai_gym.cli.running import (
    add_run_options,
    agents_for,
    check_outputs,
    chosen_agents,
    notes_on_rule,
    results_data,
    run_keywords,
)

_COSTLY_AGENTS = ["tcb", "track-and-stop", "kl-lucb"]


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add_instance_options(parser)
    add_stopping_options(parser)
    add_run_options(parser, runs=1000)
    parser.add_argument("--plot", metavar="FILE", help="draw the stopping times: .png, .svg or .pdf")
    parser.add_argument("--save", metavar="FILE", help="write the results for bai_gym.load_results")


def run(args: argparse.Namespace) -> None:
    """Run the comparison and print its table."""
    from bai_gym.bench.run import run_cells

    keywords, notes = instance_of(args)
    env = env_of(args, **keywords, delta=args.delta)
    specs = chosen_agents(args, env, env.problem._question.compared_agents)
    costly = [spec for spec in specs if spec in _COSTLY_AGENTS]
    if costly and not args.agents and (env.problem.n_arms > 20 or not env.problem.one_parameter):
        specs = [spec for spec in specs if spec not in costly]
        notes.append(f"Left out as slow or unsuited here: {' and '.join(costly)} (--agents adds them)")
    agents = agents_for(specs, env)
    check_outputs(args.plot, args.save)
    if args.plot:
        from bai_gym import plots
        from bai_gym.display.figures import picture_format, save_picture

        picture_format(args.plot)
    with run_keywords(args) as options:
        results = run_cells({"benchmark": (env, agents)}, **options)["benchmark"]
    show(args, results_data(results), results, notes + notes_on_rule(args, [results]))
    if args.save:
        results.save(args.save)
    if args.csv:
        results.to_csv(args.csv)
    if args.plot:
        save_picture(args.plot, lambda axes: plots.stopping_times(results, axes))
