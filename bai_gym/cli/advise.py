"""Read a log of results so far, and say whether to stop or what to try next."""

import argparse
from typing import TYPE_CHECKING

from bai_gym.cli import advise_paired
from bai_gym.cli.data_options import add_data_options, read_data
from bai_gym.cli.instance import add_model_options, is_guessed, model_of
from bai_gym.cli.output import show
from bai_gym.display.tables import table

if TYPE_CHECKING:
    from bai_gym.data import Table
    from bai_gym.live.advice import Advice

_WHOLE_LOG = "The log must hold every result. Keep the arms and the settings fixed as it grows."


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add = parser.add_argument
    add(
        "file", nargs="*", metavar="FILE", help="every result so far, in any shape that compare takes; or a file an arm"
    )
    add("--data", nargs="+", metavar="FILE", help="the same, as a flag")
    add("--next", type=int, default=100, metavar="N", help="trials to spread (default: %(default)s)")
    add("--min-samples", type=float, default=0, metavar="N", help="no stop before every arm has this many samples")
    add("--by", metavar="COLUMN", help="compare within items or days that the arms share; 'row' pairs a wide table")
    add_model_options(parser, delta=0.05)
    add_data_options(parser)


def _guess(args: argparse.Namespace, log: "Table", family: str) -> str:
    """What of the model was guessed, and how to state it."""
    if not is_guessed(args, log):
        return ""
    if log.shape in ("summary", "totals"):
        return "a guess, which totals and summaries cannot check; --family states it"
    flags = "" if family == "bounded" else "the family with --family, or "
    return f"a guess from the values so far; state {flags}the true limits with --bounds LOW HIGH"


def _resting(advice: "Advice") -> int:
    return list((advice.batch or {}).values()).count(0)


def _text(advice: "Advice") -> str:
    problem, verdict, batch = advice
    lines, (headers, rows) = verdict._summary(), verdict._columns()
    if batch:
        headers, rows = [*headers, "next"], [[*row, f"{n:,}"] for row, n in zip(rows, batch.values(), strict=True)]
        lines.append(f"Run the next {sum(batch.values()):,} trials side by side as in the last column, and ask again.")
        if resting := _resting(advice):
            lines.append(f"{resting:,} of the {len(batch):,} arms {'is' if resting == 1 else 'are'} resting for now.")
        if not (problem.epsilon or verdict.held or verdict.cautions):
            lines.append("If a nearly right answer would do, --epsilon ends a near tie sooner.")
    coverage = f"The intervals hold all together, at all times, with probability {1 - problem.delta:.12g}."
    below = [*[coverage] * (not verdict.cautions), *[verdict._assumed()] * (not verdict.stopped), _WHOLE_LOG]
    return "\n".join([*lines, "", table(headers, rows), "", *below])


def run(args: argparse.Namespace) -> None:
    """Print the verdict. The exit status is 0 whether it says to stop or to go on."""
    from bai_gym.live.advice import advise
    from bai_gym.live.experiment import MAX_BATCH
    from bai_gym.support import checks

    if bool(args.file) == bool(args.data):
        raise ValueError("give the log once, as FILE or as --data FILE")
    trials = checks.whole("--next", args.next, 1, MAX_BATCH)
    min_samples = checks.whole("--min-samples", args.min_samples, 0)
    log = read_data(args.file or args.data, args)
    model, notes = model_of(args, log)
    checks.arm_count("the file", len(log.arms))
    guess = _guess(args, log, model["family"])
    if args.by is not None:
        return advise_paired.run(args, log, model, notes, guess)
    notes += advise_paired.hint_on(log) if args.top is None and args.above is None else []
    advice = advise(log, trials, guess, delta=args.delta, min_samples=min_samples, **model)
    verdict = advice.verdict
    data = {
        **{key: getattr(verdict, key) for key in ("stopped", "best", "cautions", "held")},
        **{key: getattr(advice.problem, key) for key in ("family", "bounds", "delta", "epsilon", "minimize")},
        "top": args.top,
        "above": args.above,
        "guessed": bool(guess),
        "min_samples": min_samples,
        **{key: getattr(verdict, key) for key in ("counts", "means", "intervals", "samples_to_go")},
        "next": advice.batch,
        "resting": _resting(advice) if advice.batch else None,
        "assumptions": f"{verdict.assumptions} {_WHOLE_LOG}",
    }
    show(args, data, _text(advice), notes)
