"""Read a log of results so far, and say whether to stop or what to try next."""

import argparse
from collections import Counter

from bai_gym.cli.data_options import add_data_options, read_data
from bai_gym.cli.instance import add_model_options, model_of
from bai_gym.cli.output import show
from bai_gym.display.tables import table

_MODELS = {
    "gaussian": "are Gaussian with the given sigma",
    "bernoulli": "are 0 or 1",
    "poisson": "are Poisson counts",
    "exponential": "are exponential",
    "bounded": "can never leave the bounds",
    "gaussian-unknown": "are Gaussian",
}


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    log = parser.add_mutually_exclusive_group(required=True)
    log.add_argument("file", nargs="?", metavar="FILE", help="every result so far, in any shape that compare takes")
    log.add_argument("--data", metavar="FILE", help="the same, as a flag")
    parser.add_argument("--next", type=int, default=100, metavar="N", help="trials to spread (default: %(default)s)")
    add_model_options(parser, delta=0.05)
    add_data_options(parser)


def run(args: argparse.Namespace) -> None:
    """Print the verdict. The exit status is 0 whether it says to stop or to go on."""
    from bai_gym.live.experiment import MAX_BATCH, Experiment
    from bai_gym.support import checks

    trials = checks.whole("--next", args.next, 1, MAX_BATCH)
    log = read_data(args.data if args.file is None else args.file, args)
    model, notes = model_of(args, log)
    checks.arm_count("the file", len(log.arms))
    experiment = Experiment(list(log.arms), delta=args.delta, seed=0, **model)
    experiment._tell_tallies(log.arms)
    verdict = experiment.verdict()
    plan = Counter() if verdict.stopped else Counter(experiment.ask(trials))
    assumptions = (
        f"This assumes that samples are independent, that the means do not drift, "
        f"that rewards {_MODELS[model['family']]}, "
        "and that the log holds every result. Keep the arms and the settings fixed as the log grows."
    )
    data = {
        "stopped": verdict.stopped,
        "best": verdict.best,
        **{key: getattr(experiment.problem, key) for key in ("family", "bounds", "delta", "epsilon", "minimize")},
        "counts": verdict.counts,
        "means": verdict.means,
        "intervals": verdict.intervals,
        "samples_to_go": verdict.samples_to_go,
        "next": {name: plan[name] for name in log.arms} if plan else None,
        "assumptions": assumptions,
    }
    headers, rows = ["arm", "count", "mean", "interval"], verdict._cells()
    if verdict.stopped:
        advice = f"The chance of a wrong verdict is at most δ = {args.delta:g}, however often the log was checked."
    else:
        advice = (
            f"Spread the next {trials:,} trials as in the last column, where evidence is most lacking, and ask again."
        ) + "\nIf an arm close to the best would do, --epsilon ends a near tie sooner." * (not args.epsilon)
        headers, rows = (
            [*headers, "next"],
            [[*row, f"{plan[name]:,}"] for row, name in zip(rows, log.arms, strict=True)],
        )
    coverage = f"The intervals hold all together, at all times, with probability {1 - args.delta:.12g}."
    show(
        args, data, "\n".join([verdict._headline(), advice, "", table(headers, rows), "", coverage, assumptions]), notes
    )
