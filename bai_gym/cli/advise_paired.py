"""``advise --by``: the verdict on a log whose arms share items, or blocks such as days."""

import argparse
import shlex
from typing import TYPE_CHECKING, Any

from bai_gym.cli.output import show
from bai_gym.cli.paired_output import paired_data
from bai_gym.support.text import printable

if TYPE_CHECKING:
    from bai_gym.data import Table


def hint_on(log: "Table") -> list[str]:
    """A note that the flag exists, if the log looks paired."""
    if log.looks_paired_by is None:
        return []
    flag = printable(shlex.quote(log.looks_paired_by), 60)
    return [f"The arms seem to share their items. If they do, --by {flag} pairs them, which cancels what they share."]


def run(args: argparse.Namespace, log: "Table", model: dict[str, Any], notes: list[str], guess: str) -> None:
    """Print the verdict, with the keys of ``advise`` and those of ``race``."""
    from bai_gym.evidence.problem import make_problem
    from bai_gym.live.racing.log import verdict_on_log
    from bai_gym.live.racing.log_settings import settings_for

    if args.top not in (None, 1) or args.above is not None:
        raise ValueError("--by finds the one best arm; it does not go with --top or --above")
    problem = make_problem(list(log.arms), delta=args.delta, **model)
    settings, reason = settings_for(log, problem, bool(args.bounds))
    verdict = verdict_on_log(settings, log, int(args.min_samples), guess)
    left = [name for name in log.arms if name not in verdict.dropped or verdict.held]
    batch = {name: max(1, args.next // len(left)) * (name in left) for name in log.arms}
    data = paired_data(verdict) | {
        "family": problem.family,
        "top": args.top,
        "above": args.above,
        "by": args.by,
        "guessed": bool(guess),
        "min_samples": int(args.min_samples),
        "next": None if verdict.stopped else batch,
        "resting": None if verdict.stopped else len(batch) - len(left),
    }
    further = ["", "Next, run every arm that is not dropped on the same new items or blocks, and ask again."]
    if not (args.epsilon or verdict.held):
        further.append("If an arm close to the best would do, --epsilon ends a near tie sooner.")
    lines = [repr(verdict), *([] if verdict.stopped else [*further, verdict._assumed()])]
    show(args, data, "\n".join(lines), [*notes, f"Test: {reason}"])
