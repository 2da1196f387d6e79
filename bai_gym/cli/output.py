"""Printing an answer as text or as JSON."""

import argparse
import json
import math
from collections.abc import Iterable
from typing import Any


def _finite(value: Any) -> Any:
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
        print(*notes, *[""] * bool(notes), text, sep="\n")
