"""Printing an answer as text or as JSON."""

import argparse
import json
import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bai_gym.bench.results import Results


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


def results_data(results: "Results") -> dict[str, Any]:
    """One comparison, for JSON."""
    from bai_gym.bench.tables import best_arms, right_arms

    env = results.settings["env"]
    keys = "family", "delta", "epsilon", "minimize", "sigma", "bounds", "stopping", "max_samples", "names", "means"
    return {
        **{key: env[key] for key in keys},
        "best_arm": next((env["names"][arm] for arm in best_arms(env)), None),
        **{key: env.get(key) for key in ("top", "above", "budget")},
        "answer": None if (arms := right_arms(env)) is None else [env["names"][arm] for arm in arms],
        "runs": results.settings["runs"],
        "seed": results.settings["seed"],
        "lower_bound": results.lower_bound,
        "agents": results.summary(),
    }
