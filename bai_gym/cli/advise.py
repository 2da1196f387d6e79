"""Read a log of results so far, and say whether to stop or what to try next."""

import argparse
import os
from typing import TYPE_CHECKING

from bai_gym.cli.data_options import add_data_options, read_data
from bai_gym.cli.instance import add_costs_option, add_model_options, is_guessed, model_findings
from bai_gym.cli.output import add_verdict_options, show_verdict
from bai_gym.cli.running import check_outputs
from bai_gym.support.findings import Finding, Level
from bai_gym.support.text import printable

if TYPE_CHECKING:
    from bai_gym.data import Table
    from bai_gym.live.verdict import Context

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
    add_costs_option(add)
    add("--plot", metavar="FILE", help="draw each arm with its interval: .png, .svg or .pdf")
    add("--maximize", action="store_true", help="the default; with --gate on costs, it confirms that more is better")
    add_verdict_options(parser)
    add_model_options(parser, delta=0.05)
    add_data_options(parser)


def _check_direction(args: argparse.Namespace, log: "Table") -> list[Finding]:
    """A note if the larger cost wins by default. Nobody reads a gate's output, so a gate is refused."""
    if args.minimize and args.maximize:
        raise ValueError("give --minimize or --maximize, not both")
    if args.minimize and log.export and log.export.higher_is_better:
        cause = f"{log.export.tool} gives a rate here, of which more is better"
        if args.gate:
            raise ValueError(f"{cause}; leave out --minimize, or use bai-gym gate, which knows each tool's direction")
        return [Finding("direction", Level.NOTE, f"Warning: {cause}, so under --minimize the slowest wins.", True)]
    if args.minimize or args.maximize or not log.looks_like_cost:
        return []
    if args.gate:
        raise ValueError(
            "the rewards look like times, sizes or costs, so --gate needs --minimize if less is better, or else "
            f"--maximize{'. bai-gym gate OLD NEW needs neither' if log.export else ''}"
        )
    if log.timed or args.above is not None:  # A benchmark's times have a note of their own, and a level has no winner.
        return []
    text = "Warning: a larger time, size or cost counts as better here. If it is not, pass --minimize."
    return [Finding("direction", Level.NOTE, text, prominent=True)]


def _check_saved_benchmarks(args: argparse.Namespace, log: "Table") -> list[Finding]:
    """What limits a comparison of a benchmark tool's files. A gate on several benchmarks is refused."""
    export = log.export
    if export is None or not export.compares_files:
        return []
    is_chosen = args.arm and not (args.by or args.unit)  # the user has said what the arms are
    if (export.is_suite or export.names_differ) and not is_chosen:
        if export.is_suite:
            cause = "the files hold several benchmarks, and advise sets them against each other or averages them"
        else:
            cause = "the files hold different benchmarks (if that is meant, pass --arm file)"
        cure = "bai-gym gate OLD NEW compares each benchmark with its old self"
        if args.gate:
            raise ValueError(f"{cause}; {cure}")
        note = Finding("several-benchmarks", Level.NOTE, f"Warning: {cause}; {cure}.", prominent=True)
    else:
        text = "bai-gym gate --run times both sides in turns, each in fresh processes, and so can claim an error rate."
        note = Finding("gate-run", Level.NOTE, text, prominent=True)
    reason = "the files were timed apart, and times differ between processes by more than their samples show"
    return [note, Finding("timed-apart", Level.UNPROVEN, reason)]


def _context(args: argparse.Namespace, log: "Table", findings: list[Finding]) -> "Context":
    from bai_gym.live.verdict import Context

    summarized = log.shape in ("summary", "totals")
    findings = [Finding("columns", Level.NOTE, log.headline, prominent=True), *findings]
    findings += _check_saved_benchmarks(args, log) + _check_direction(args, log)
    if is_guessed(args, log):
        guess = "a guess from the values so far; --family or --bounds states it"
        if summarized:
            guess = "a guess, which totals and summaries cannot check; --family states it"
        findings.append(Finding("guessed-family", Level.GUESS, guess))
    sample_is = "a whole row of totals" if log.shape == "totals" else ""
    return Context(
        findings,
        unit=log.reward_unit,
        reward_name=log.reward_name,
        sample_is=f"an arm's mean over a whole '{printable(log.unit, 40)}'" if log.unit else sample_is,
        cli=True,
        gate=args.gate,
        takes_bounds=not summarized,
    )


def run(args: argparse.Namespace) -> None:
    """Print the verdict. Without ``--gate``, the exit status is 0 whether it says to stop or to go on."""
    from bai_gym.display.figures import picture_format, save_picture
    from bai_gym.live import pictures
    from bai_gym.live.advice import advise, advise_paired
    from bai_gym.live.experiment import MAX_BATCH
    from bai_gym.support import checks

    if bool(args.file) == bool(args.data):
        raise ValueError("give the log once, as FILE or as --data FILE")
    if args.costs and args.by is None:
        raise ValueError("--costs needs arms that were scored on the same items; name the column of those with --by")
    trials = checks.whole("--next", args.next, 1, MAX_BATCH)
    min_samples = checks.whole("--min-samples", args.min_samples, 0)
    if args.plot:
        check_outputs(args.plot)
        picture_format(args.plot)
    if folder := next(filter(os.path.isdir, args.file or args.data), None):
        raise ValueError(
            f"'{printable(folder, 80)}' is a folder; name the files in it, or compare two folders of benchmarks' "
            "results with bai-gym gate OLD NEW"
        )
    log = read_data(args.file or args.data, args)
    model, findings = model_findings(args, log)
    context = _context(args, log, findings)
    if len(log.arms) < 2 and log.cautions:
        raise ValueError(f"only one arm has results. {log.cautions[0]}")
    checks.arm_count("the file", len(log.arms))
    if args.by is not None:
        advice = advise_paired(log, trials, context, min_samples, bool(args.bounds), delta=args.delta, **model)
    else:
        advice = advise(log, trials, context, min_samples, delta=args.delta, **model)
    problem, verdict, batch = advice
    data = {
        "by": args.by,
        "family": problem.family,
        "guessed": is_guessed(args, log),
        "min_samples": min_samples,
        "next": batch,
        "resting": list(batch.values()).count(0) if batch else None,
        "assumptions": f"{verdict.assumptions} {_WHOLE_LOG}",
    }
    show_verdict(args, verdict, data, [_WHOLE_LOG])
    if args.plot:
        chart = pictures.chart_of(verdict)
        save_picture(args.plot, chart.draw, chart.height)
