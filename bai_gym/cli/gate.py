"""Tell whether any benchmark of a suite has become slower: run two versions in turn, or compare saved results."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING

from bai_gym.cli.output import show, verdict_data
from bai_gym.cli.race import seconds
from bai_gym.support.findings import Finding, spelled
from bai_gym.support.text import printable

if TYPE_CHECKING:
    from bai_gym.live.gating.options import GateOptions
    from bai_gym.live.gating.rounds import Rounds
    from bai_gym.live.verdict import Verdict

_SCHEDULE = "time_limit", "max_samples", "warmup", "seed"


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    parser.set_defaults(compiles=False)
    parser.epilog = "Exit status: 0 passed, 1 failed, 2 an error, 3 not settled or a benchmark without a result."
    add = parser.add_argument
    add("sides", nargs="+", metavar="SIDE", help="the old and the new: saved files or folders, or commands in quotes")
    add("--within", action="append", metavar="[PATTERN=]P%", help="the slowdown allowed (default: 5%%); repeatable")
    add("--only", action="append", metavar="PATTERN", help="count only these benchmarks; * stands for any text")
    add("--skip", action="append", metavar="PATTERN", help="do not count these benchmarks")
    add("--measure", metavar="NAME", help="another of the tool's measures, such as B/op")
    add("--score", default="best", metavar="KIND", help="a run's best (default), median or mean sample is its score")
    add("--delta", type=float, default=0.05, help="error probability (default: %(default)s)")
    add("--markdown", metavar="FILE", help="also write a report for a pull request")
    add("--plot", metavar="FILE", help="draw each change with its interval: .png, .svg or .pdf")
    add("--verbose", action="store_true", help="also print the benchmarks that passed, and every assumption and note")
    group = parser.add_argument_group("running the sides as commands, through no shell")
    add = group.add_mutually_exclusive_group().add_argument
    add("--run", dest="reads", action="store_true", help="read what the commands print, or what they write to {out}")
    add("--time", action="store_true", help="time the commands themselves")
    add = group.add_argument
    add("--in", dest="folders", nargs=2, metavar=("OLD", "NEW"), help="the working folders; one command can serve both")
    add("--time-limit", type=seconds, metavar="SECONDS", help="default: 600")
    add("--max-samples", type=float, metavar="N", help="the most runs of both sides together")
    add("--prepare", action="append", metavar="COMMAND", help="an untimed step before each run; one, or one a side")
    add("--timeout", type=seconds, metavar="SECONDS", help="end a run after this long, with an error")
    add("--warmup", type=int, metavar="N", help="first rounds that do not count (default: 1)")
    add("--seed", type=int, help="sets the random order within each round (default: a new one)")


def _margins(texts: list[str] | None) -> dict[str, str]:
    """The values of ``--within`` by pattern, in the order in which each was last given."""
    margins: dict[str, str] = {}
    for text in texts or ():
        pattern, equals, percentage = text.rpartition("=")
        margins.pop(pattern := pattern if equals else "*", None)
        margins[pattern] = percentage
    return margins


def _on_files(args: argparse.Namespace, options: "GateOptions") -> "Verdict":
    from bai_gym.live.gating.saved import gate_on_files

    for name in ("folders", "prepare", "timeout", *_SCHEDULE):
        if getattr(args, name) is not None:
            flag = "--in" if name == "folders" else options.name_of(name)
            raise ValueError(f"{flag} is for commands, and needs --run or --time")
    if len(args.sides) != 2:
        raise ValueError("give two saved files or folders, the old and the new; or commands, with --run or --time")
    for path in args.sides:
        if not Path(path).exists():
            raise ValueError(f"there is no file or folder {printable(path)}; a command needs --run or --time")
    return gate_on_files(args.sides[0], args.sides[1], options)


def _tell(finding: Finding) -> None:
    from tqdm import tqdm

    tqdm.write(spelled(finding.text, cli=True), sys.stderr)


def _rounds(args: argparse.Namespace, options: "GateOptions") -> "Rounds":
    from bai_gym.live.gating.rounds import Rounds, Schedule, check_seconds
    from bai_gym.live.gating.sides import OUT, ToolCommand, WallTime
    from bai_gym.live.processes import Command, Processes, words_of

    if len(args.sides) != 2 and not (len(args.sides) == 1 and args.folders):
        raise ValueError("give two commands, the old and the new, each in quotes; or one command, and --in OLD NEW")
    if len(args.prepare or ()) > 2:
        raise ValueError("give --prepare once, or once for each of the two sides")
    if args.time and args.measure is not None:
        raise ValueError("--measure picks one of a benchmark tool's measures, and needs --run in place of --time")
    for folder in args.folders or ():
        if not Path(folder).is_dir():
            raise ValueError(f"--in: there is no folder {printable(folder)}")
    check_seconds("--timeout", args.timeout)
    processes, steps = Processes(), [words_of(step, False) for step in args.prepare or ()]

    def side(end: int) -> ToolCommand | WallTime:
        parts = processes, words_of(args.sides[end], False), steps[end] if steps else None, args.timeout
        whole = args.reads and OUT not in args.sides[end]
        command = Command(*parts, folder=args.folders and args.folders[end], place=OUT, whole=whole)
        return WallTime(command) if args.time else ToolCommand(command, options.measure)

    schedule = Schedule(**{name: value for name in _SCHEDULE if (value := getattr(args, name)) is not None})
    return Rounds((side(0), side(-1)), options, schedule, "the wall times" if args.time else "", processes, _tell)


def run(args: argparse.Namespace) -> None:
    """Print the verdict, also after the time limit or Ctrl-C. After Ctrl-C with no answer, the exit status is 130."""
    from bai_gym.live.export import as_text
    from bai_gym.live.gating.options import gate_options
    from bai_gym.live.gating.run import check_reports, write_reports
    from bai_gym.live.gating.wording import terms_of
    from bai_gym.live.processes import INTERRUPTED

    options = gate_options(_margins(args.within), args.only, args.skip, args.measure, args.score, args.delta, cli=True)
    rounds = _rounds(args, options) if args.reads or args.time else None
    check_reports(args.markdown, args.plot, () if rounds else args.sides)
    verdict = rounds.run(progress=None) if rounds else _on_files(args, options)
    ended = rounds.ended_by if rounds and not verdict.stopped else None
    args.status, terms = verdict.exit_status, terms_of(verdict)
    try:
        write_reports(verdict, args.markdown, args.plot)  # first, since a closed pipe ends the command
    finally:
        if args.json:
            benchmarks = {name: row._asdict() for name, row in terms.rows.items()}
            data = {"benchmarks": benchmarks, "ended_by": ended, "gate": args.status}
            show(args, verdict_data(verdict) | data, "", verdict.notes)
        else:
            print(as_text(terms.report(verdict, args.verbose)))
    if ended == INTERRUPTED:
        raise KeyboardInterrupt
