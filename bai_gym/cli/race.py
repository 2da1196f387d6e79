"""Race commands: time them side by side, or score them on shared items."""

import argparse
import warnings
from concurrent.futures import ThreadPoolExecutor
from contextlib import nullcontext, suppress
from functools import partial
from typing import TYPE_CHECKING, Any

from bai_gym.cli.instance import add_baseline_options, amount, asked_in, flat, numbers
from bai_gym.cli.output import add_verdict_options, show_verdict
from bai_gym.cli.running import check_outputs

if TYPE_CHECKING:
    from bai_gym.live.racing.commands import Processes
    from bai_gym.live.verdict import Verdict

_TIMING_SECONDS = 300.0
_FOR_ITEMS = "bounds", "population", "workers", "encoding"


def add_options(parser: argparse.ArgumentParser) -> None:
    """Add this command's flags."""
    add = parser.add_argument
    add("commands", nargs="+", metavar="COMMAND", help="two or more, each in quotes; no shell runs them")
    add("--delta", type=float, default=0.05, help="error probability (default: %(default)s)")
    add("--epsilon", "--tolerance", type=amount, default=0.0, help="an answer this close will do, such as 0.01 or 2ms")
    add_baseline_options(add)
    add("--time-limit", type=float, metavar="SECONDS", help=f"default: {_TIMING_SECONDS:g}, but none with --items")
    add("--max-samples", type=float, default=10_000_000, metavar="N", help="the most runs of all commands together")
    add("--warmup", type=int, metavar="N", help="runs of each command that are not timed (default: 1)")
    add("--seed", type=int, help="sets the random orders (default: a new one, or that of --out)")
    add("--out", metavar="FILE", help="keep each result in this file, and resume from it")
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
    from bai_gym.evidence.problem import make_problem
    from bai_gym.live.racing.commands import distinct_names
    from bai_gym.support import checks

    if len(args.commands) < 2:
        raise ValueError("a race needs at least two commands, each in quotes")
    for name in _FOR_ITEMS if args.items is None else ():
        if getattr(args, name):
            raise ValueError(f"--{name} is for scores, and needs --items FILE")
    if args.items is not None and args.warmup:
        raise ValueError("--warmup is for timing, and does not go with --items")
    if args.time_limit is not None and not args.time_limit > 0:
        raise ValueError(f"--time-limit must be above 0, got {args.time_limit:g}")
    checks.probability("--delta", args.delta)
    checks.non_negative("--epsilon", (asked := _asked(args))["epsilon"])
    make_problem(distinct_names(args.commands), "gaussian-unknown", minimize=args.minimize or not args.items, **asked)
    checks.whole("--max-samples", args.max_samples, len(args.commands))
    checks.whole("--warmup", args.warmup or 0, 0)
    checks.whole("--workers", 1 if args.workers is None else args.workers, 1, 256)
    check_outputs(args.out, args.plot)


def _race(args: argparse.Namespace, items: list[str] | None, processes: "Processes") -> "Verdict":
    from bai_gym.live.racing.commands import Halted, distinct_names, score_of, time_of, words_of
    from bai_gym.live.racing.run import race
    from bai_gym.live.verdict import Context

    timing = items is None
    commands = [words_of(command, not timing) for command in args.commands]
    arms = [partial(time_of if timing else score_of, processes, words) for words in commands]
    keywords = {name: getattr(args, name) for name in ("delta", "population", "seed", "max_samples", "out")}
    keywords |= {"bounds": args.bounds and flat(args.bounds), "minimize": timing or args.minimize, **_asked(args)}
    unit = "s" if timing else ""
    keywords["_context"] = Context(unit=unit, noun="command", cli=True, takes_bounds=not timing, gate=args.gate)
    pool = ThreadPoolExecutor(args.workers) if (args.workers or 1) > 1 else nullcontext()
    with processes.limited(args.time_limit or (_TIMING_SECONDS if timing else None)), pool as executor:
        with suppress(Halted):
            for _ in range(int(timing) if args.warmup is None else args.warmup):
                for words in commands:
                    processes.run(words)
        try:
            return race(
                dict(zip(distinct_names(args.commands), arms, strict=True)), items, executor=executor, **keywords
            )
        except Halted as halted:
            return halted.verdict  # type: ignore[attr-defined]
        except OSError as error:
            if timing:  # the error names the command, and a round is no item to the user
                error.__notes__ = [note for note in getattr(error, "__notes__", []) if " on item " not in note]
            raise


def run(args: argparse.Namespace) -> None:
    """Print the verdict, also after the time limit or Ctrl-C. After Ctrl-C, the exit status is 130."""
    from bai_gym.display.figures import picture_format, save_picture
    from bai_gym.live.racing.commands import INTERRUPTED, TIME_LIMIT, Processes, read_items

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
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?!The stop is held)", UserWarning)  # the verdict prints its cautions
        verdict = _race(args, items, processes)
    ended = None if verdict.stopped else processes.reason
    advice = "The time limit ended the race: raise --time-limit, or accept a near tie with --epsilon."
    said = [advice] if ended == TIME_LIMIT else []
    show_verdict(args, verdict, {"ended_by": ended}, [*notes, *said], said)
    if args.plot and verdict.samples:
        save_picture(args.plot, lambda axes: plots.race(verdict, axes))
    if ended == INTERRUPTED:
        raise KeyboardInterrupt
