"""Race commands: time them side by side, or score them on shared items."""

import argparse
import warnings
from contextlib import nullcontext
from typing import TYPE_CHECKING, Any

from bai_gym.cli.instance import add_baseline_options, add_costs_option, amount, asked_in, costs_in, flat, numbers
from bai_gym.cli.output import add_verdict_options, show_verdict
from bai_gym.support.files import check_outputs

if TYPE_CHECKING:
    from bai_gym.live.processes import Processes
    from bai_gym.live.verdict import Verdict

_TIMING_SECONDS = 300.0
_FOR_ITEMS = "bounds", "population", "workers", "encoding"


def seconds(text: str) -> float:
    """A number, or a time such as 500ms in seconds."""
    from bai_gym.support import units

    try:
        return units.convert(*time, "s") if (time := units.parse_time(text)) else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number, or a time such as 500ms") from None


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add = parser.add_argument
    add("commands", nargs="+", metavar="COMMAND", help="two or more, each in quotes; no shell runs them")
    add("--delta", type=float, default=0.05, help="error probability (default: %(default)s)")
    add("--epsilon", "--tolerance", type=amount, default=0.0, help="an answer this close will do, such as 0.01 or 2ms")
    add_baseline_options(add)
    add_costs_option(add)
    add("--time-limit", type=seconds, metavar="SECONDS", help=f"default: {_TIMING_SECONDS:g}, but none with --items")
    add("--max-samples", type=float, default=10_000_000, metavar="N", help="the most runs of all commands together")
    add("--min-samples", type=int, metavar="N", help="judge no command on fewer runs (default for timing: 10 to 100)")
    add("--prepare", action="append", metavar="COMMAND", help="an untimed step before each run; one, or one a command")
    add("--timeout", type=seconds, metavar="SECONDS", help="end a run after this long; it then counts as failed")
    add("--retries", type=int, default=0, metavar="N", help="further tries of a failed run, but not of a timed timeout")
    add("--failure", type=seconds, metavar="SCORE", help="the score or time of a run that still fails")
    add("--warmup", type=int, metavar="N", help="runs of each command that are not timed (default: 1)")
    add("--seed", type=int, help="sets the random orders (default: a new one, or that of --out)")
    add("--out", metavar="FILE", help="keep each result in this file, and reuse those that it holds")
    add("--plot", metavar="FILE", help="draw the race: .png, .svg or .pdf")
    add_verdict_options(parser)
    add = parser.add_argument_group("scores in place of times").add_argument
    add("--items", metavar="FILE", help="each line replaces {}; the last line that a command prints is its score")
    add("--bounds", type=numbers, nargs="+", metavar="END", help="least and greatest possible score")
    add("--minimize", action="store_true", help="look for the smallest mean score")
    add("--population", action="store_true", help="take the items for a sample of all such items")
    add("--workers", type=int, metavar="N", help="commands to run at once (default: 1)")
    add("--encoding", metavar="NAME", help="the encoding of a file of items that is not Unicode")


def _asked(args: argparse.Namespace) -> dict[str, Any]:
    return asked_in(args, "s" if args.items is None else None)


def _check(args: argparse.Namespace) -> None:
    from bai_gym.support import checks

    if len(args.commands) < 2:
        raise ValueError("a race needs at least two commands, each in quotes")
    for name in _FOR_ITEMS if args.items is None else ():
        if getattr(args, name):
            raise ValueError(f"--{name} is for scores, and needs --items FILE")
    if args.items is not None and args.warmup:
        raise ValueError("--warmup is for timing, and does not go with --items")
    for flag, limit in (("--time-limit", args.time_limit), ("--timeout", args.timeout)):
        if limit is not None and not limit > 0:
            raise ValueError(f"{flag} must be above 0, got {limit:g}")
    if args.items is None and args.failure is not None and not (args.timeout and args.failure >= args.timeout):
        raise ValueError("for timing, --failure needs a --timeout and must be at least that, or failing would be fast")
    if args.prepare and len(args.prepare) not in (1, len(args.commands)):
        raise ValueError(f"give --prepare once, or once for each of the {len(args.commands):,} commands")
    checks.probability("--delta", args.delta)
    checks.non_negative("--epsilon", _asked(args)["epsilon"])
    checks.whole("--max-samples", args.max_samples, len(args.commands))
    for name in ("warmup", "retries", "min_samples"):
        checks.whole(f"--{name.replace('_', '-')}", getattr(args, name) or 0, 0)
    checks.whole("--workers", 1 if args.workers is None else args.workers, 1, 256)
    check_outputs(args.out, args.plot)


def _arms(args: argparse.Namespace, processes: "Processes") -> dict[str, Any]:
    from bai_gym.live.processes import PLACE, words_of
    from bai_gym.live.racing.commands import ScoringCommand, TimedCommand, distinct_names

    timing, arms = args.items is None, {}
    steps = [words_of(step, not timing and PLACE in step) for step in args.prepare or ()]
    for position, (name, line) in enumerate(zip(distinct_names(args.commands), args.commands, strict=True)):
        parts = processes, words_of(line, not timing), steps[position % len(steps)] if steps else None, args.timeout
        warmup = 1 if args.warmup is None else args.warmup
        arms[name] = TimedCommand(*parts, warmup, args.failure is not None) if timing else ScoringCommand(*parts)
    return arms


def _race(args: argparse.Namespace, items: list[str] | None, processes: "Processes") -> "Verdict":
    from bai_gym.live.background import DaemonThreads
    from bai_gym.live.calls import CallOptions
    from bai_gym.live.racing.commands import CommandRace, TimedRace
    from bai_gym.live.verdict import Context

    timing = items is None
    keywords = {name: getattr(args, name) for name in ("delta", "population", "max_samples")} | _asked(args)
    keywords |= {"bounds": args.bounds and flat(args.bounds), "minimize": timing or args.minimize}
    keywords["costs"] = costs_in(args, args.commands)
    keywords["min_samples"] = args.min_samples if timing else args.min_samples or 0
    unit, time_limit = ("s", args.time_limit or _TIMING_SECONDS) if timing else ("", args.time_limit)
    keywords["context"] = Context(unit=unit, noun="command", cli=True, takes_bounds=not timing, gate=args.gate)
    with DaemonThreads(args.workers) if (args.workers or 1) > 1 else nullcontext() as executor:
        options = CallOptions(executor, retries=args.retries, failure=args.failure)
        race = (TimedRace if timing else CommandRace)(_arms(args, processes), items, options, time_limit, **keywords)
        return race.run(args.seed, args.out, progress=None)


def run(args: argparse.Namespace) -> None:
    """Print the verdict, also after the time limit or Ctrl-C. After Ctrl-C, the exit status is 130."""
    from bai_gym.display.figures import picture_format, save_picture
    from bai_gym.live.processes import INTERRUPTED, Processes
    from bai_gym.live.racing.commands import read_items
    from bai_gym.support.findings import CautionWarning

    _check(args)
    if args.plot:
        from bai_gym import plots

        picture_format(args.plot)
    if args.items is None:
        items, notes = None, ["Goal: the least mean wall time, in seconds"]
    else:
        items, notes = read_items(args.items, args.encoding)
        notes.append(f"Goal: the {'smallest mean' if args.minimize else 'largest mean (--minimize for the smallest)'}")
    processes = Processes()
    with warnings.catch_warnings(action="ignore", category=CautionWarning):  # the verdict prints its cautions
        verdict = _race(args, items, processes)
    ended = None if verdict.stopped else processes.reason
    show_verdict(args, verdict, {"ended_by": ended}, notes)
    if args.plot and verdict.samples:
        save_picture(args.plot, lambda axes: plots.race(verdict, axes))
    if ended == INTERRUPTED:
        raise KeyboardInterrupt
