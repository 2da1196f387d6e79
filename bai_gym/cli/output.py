"""What a command prints: an answer as text or as JSON, or a user's mistake as one line."""

import argparse
import json
import math
import re
import traceback
from collections.abc import Iterable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bai_gym.support.sources import is_users_file

if TYPE_CHECKING:
    from bai_gym.live.verdict import Verdict

_EXPECTED = ValueError, TypeError, OSError, ImportError, MemoryError


def _finite(value: object) -> object:
    """JSON has no infinity or NaN; they become null."""
    if isinstance(value, dict):
        return {key: _finite(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(entry) for entry in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def show(args: argparse.Namespace, data: dict[str, Any], text: object, notes: Iterable[str] = ()) -> None:
    """Print the text under its notes; with ``--json``, the data with the notes as a key."""
    notes = list(notes)
    if args.json:
        print(json.dumps(_finite(data | {"notes": notes}), indent=2))
    else:
        print(*notes, f"\n{text}" if notes else text, sep="\n")


def add_verdict_options(parser: argparse.ArgumentParser) -> None:
    """The flags that ``show_verdict`` reads."""
    parser.add_argument("--verbose", action="store_true", help="also print every assumption, note and interval")
    parser.add_argument(
        "--gate",
        action="store_true",
        help="exit with 0 if settled and no arm fails against --baseline, 1 if one fails, 3 if open or in doubt",
    )


def _gate_line(verdict: "Verdict") -> str:
    """The exit status under ``--gate``, the reason for it, and which way counted as better."""
    from bai_gym.live.decision import FAILED, PASSED, UNDECIDED

    reason = {
        PASSED: "passed" if verdict.standing else "settled; without --baseline, no arm can fail",
        FAILED: "failed",
        UNDECIDED: "left in doubt by the caution" if verdict.stopped else "not settled",
    }[verdict.exit_status]
    better = "Lower" if verdict._terms.settings["minimize"] else "Higher"
    return f"Gate: {reason} (exit status {verdict.exit_status}). {better} counted as better."


def verdict_data(verdict: "Verdict") -> dict[str, Any]:
    """A verdict's fields, findings and settings, under their keys in JSON."""
    found = {field.name: getattr(verdict, field.name) for field in fields(verdict) if field.name != "_terms"}
    found["findings"] = [{"kind": one.kind, "level": one.level, "text": one.text} for one in verdict.findings]
    return found | {"assumptions": verdict.assumptions, **verdict._terms.settings}


def show_verdict(args: argparse.Namespace, verdict: "Verdict", data: dict[str, Any], notes: Sequence[str]) -> None:
    """Print a verdict. ``--verbose`` adds the command's ``notes``, and ``--json`` its ``data`` as well.

    Under ``--gate``, ``args.status`` becomes the exit status, before anything is printed to a pipe that may be closed.
    """
    from bai_gym.live.export import as_text

    last = []
    if args.gate:
        args.status, last = verdict.exit_status, [_gate_line(verdict)]
    if args.json:
        found = verdict_data(verdict) | data | {"gate": args.status if args.gate else None}
        show(args, found, "", [*verdict.notes, *notes, *last])
    else:
        report = verdict._terms.report(verdict, args.verbose)
        print(as_text(report._replace(below=[*report.below, *(notes if args.verbose else ()), *last])))


def mistake_in(error: Exception) -> str | None:
    """What went wrong, with the place if that is in the user's own code. None if the library is at fault."""
    text = " ".join([re.sub(r"^\[Errno \w+\] ", "", str(error)), *getattr(error, "__notes__", [])])
    if isinstance(error, MemoryError):
        text = f"out of memory; fewer --runs, --agents or arms need less. {text}".strip()
    frames = traceback.extract_tb(error.__traceback__)
    own = [f"{Path(frame.filename).name}, line {frame.lineno}" for frame in frames if is_users_file(frame.filename)]
    if own or isinstance(error, SyntaxError):
        place = f" at {own[-1]}" if own else ""
        return f"{type(error).__name__}{place}: {text} (BAI_GYM_TRACEBACK=1 shows the traceback)"
    return text if isinstance(error, _EXPECTED) else None
