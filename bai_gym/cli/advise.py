"""Read a log of results so far, and say whether to stop or what to try next."""

import argparse
import shlex
from typing import TYPE_CHECKING

from bai_gym.cli.data_options import add_data_options, read_data
from bai_gym.cli.instance import add_model_options, is_guessed, model_of
from bai_gym.cli.output import add_verdict_options, show_verdict
from bai_gym.cli.running import check_outputs
from bai_gym.support.text import printable

if TYPE_CHECKING:
    from bai_gym.data import Table
    from bai_gym.live.verdict import Context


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
    add("--plot", metavar="FILE", help="draw each arm with its interval: .png, .svg or .pdf")
    add("--maximize", action="store_true", help="the default; with --gate on costs, it confirms that more is better")
    add_verdict_options(parser)
    add_model_options(parser, delta=0.05)
    add_data_options(parser)


def _context(args: argparse.Namespace, log: "Table") -> "Context":
    from bai_gym.live.verdict import Context

    summarized = log.shape in ("summary", "totals")
    guess = "a guess from the values so far; --family or --bounds states it"
    if summarized:
        guess = "a guess, which totals and summaries cannot check; --family states it"
    return Context(
        unit=log.reward_unit,
        reward_name=log.reward_name,
        cli=True,
        gate=args.gate,
        guess=guess if is_guessed(args, log) else "",
        takes_bounds=not summarized,
        cautions=list(log.cautions),
    )


def _check_direction(args: argparse.Namespace, log: "Table") -> list[str]:
    """Warnings on a comparison in which the larger cost passes. A gate's output is not read, so it is refused."""
    from bai_gym.data.words import names_a_cost
    from bai_gym.support.units import SECONDS

    if args.minimize and args.maximize:
        raise ValueError("give --minimize or --maximize, not both")
    is_named_so = names_a_cost(log.reward_name) or all(map(names_a_cost, log.arms))  # a wide table's arms are headers
    if args.minimize or args.maximize or not (log.timed or log.reward_unit in SECONDS or is_named_so):
        return []
    if args.gate:
        raise ValueError(
            "the rewards look like times or costs, so --gate needs --minimize if less is better, or else --maximize"
        )
    unwarned = args.baseline is not None and not log.timed
    return ["Warning: a larger time or cost counts as better here. If not, pass --minimize."] if unwarned else []


def run(args: argparse.Namespace) -> None:
    """Print the verdict. Without ``--gate``, the exit status is 0 whether it says to stop or to go on."""
    from bai_gym.display.figures import picture_format, save_picture
    from bai_gym.live import pictures
    from bai_gym.live.advice import advise, advise_paired
    from bai_gym.live.experiment import MAX_BATCH
    from bai_gym.live.wording import WHOLE_LOG
    from bai_gym.support import checks

    if bool(args.file) == bool(args.data):
        raise ValueError("give the log once, as FILE or as --data FILE")
    trials = checks.whole("--next", args.next, 1, MAX_BATCH)
    min_samples = checks.whole("--min-samples", args.min_samples, 0)
    if args.plot:
        check_outputs(args.plot)
        picture_format(args.plot)
    log = read_data(args.file or args.data, args)
    model, notes = model_of(args, log)
    notes += _check_direction(args, log)
    checks.arm_count("the file", len(log.arms))
    context, brief = _context(args, log), [note for note in notes if note in log.warnings or note.startswith("Warning")]
    if args.by is not None:
        advice = advise_paired(log, trials, context, min_samples, bool(args.bounds), delta=args.delta, **model)
    else:
        advice = advise(log, trials, context, min_samples, delta=args.delta, **model)
        if advice.problem._question.paired and log.looks_paired_by is not None:
            flag = printable(shlex.quote(log.looks_paired_by), 60)
            notes.append(f"The arms seem to share their items. If they do, --by {flag} pairs them.")
            brief += [] if advice.verdict.stopped else notes[-1:]
    problem, verdict, batch = advice
    data = {
        "by": args.by,
        "family": problem.family,
        "guessed": bool(context.guess),
        "min_samples": min_samples,
        "next": batch,
        "resting": list(batch.values()).count(0) if batch else None,
        "assumptions": f"{verdict.assumptions} {WHOLE_LOG}",
    }
    show_verdict(args, verdict, data, [*notes, WHOLE_LOG], [log.headline, *brief], batch)
    if args.plot:
        save_picture(args.plot, lambda axes: pictures.verdict(verdict, axes), pictures.height_for(verdict))
