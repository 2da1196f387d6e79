"""The table that compares agents on one instance."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bai_gym.display.tables import table
from bai_gym.evidence.problem import question_in
from bai_gym.support.text import labels

Row = dict[str, Any]
"""One agent's entry in ``Results.summary()``."""
_QUANTILES = {"median": "median", "95th": "p95"}


def rank_under_budget(row: Row) -> tuple[bool, float, float]:
    """What agents are ranked by: errors, then simple regret."""
    return row["error_rate"] is None, row["error_rate"] or 0.0, row["regret"] or 0.0


def count_text(value: float, scale: float | None = None) -> str:
    """A number of samples, with a decimal only where the scale is small."""
    return f"{value:,.0f}" if abs(value if scale is None else scale) >= 1000 else f"{value:,.1f}"


def mean_text(row: Row) -> str:
    """Mean ± standard error; with truncated runs, a lower limit."""
    if row["truncated"]:
        return f"> {count_text(row['mean_at_least'])}"
    error = "" if row["standard_error"] is None else f" ± {count_text(row['standard_error'], row['mean'])}"
    return count_text(row["mean"]) + error


def percent_text(rate: float) -> str:
    """A rate in percent, to two digits."""
    return f"{100 * rate:.0f}" if rate >= 0.0995 else f"{100 * rate:.2g}"


def error_text(row: Row) -> str:
    """The error rate in percent, with its interval."""
    if row["error_rate"] is None:
        return "–"
    return "{} [{}, {}]".format(*map(percent_text, (row["error_rate"], *row["error_interval"])))


def _difference_text(row: Row) -> str:
    if row["best"] or row["difference"] is None:
        return "best" if row["best"] else "–"
    ends = [count_text(end, row["mean"]) for end in row["difference_interval"] or ()]
    return f"+{count_text(row['difference'], row['mean'])}" + (" [{}, {}]".format(*ends) if ends else "")


def _time_text(seconds: float) -> str:
    return f"{seconds * 1e9:.0f} ns" if seconds < 1e-6 else f"{seconds * 1e6:,.1f} µs"


def _heading(settings: Mapping[str, Any], runs: int, bound: float | None) -> list[str]:
    stopping, budget = (
        settings["stopping"] if isinstance(settings["stopping"], str) else "custom",
        settings.get("budget"),
    )
    question, means = question_in(settings), settings["means"]
    facts = [f"{settings['n_arms']:,} {settings['family']} arms"]
    if question.keywords:
        facts.append(question.label)
    facts.append(f"a budget of {budget:,}" if budget else f"δ = {settings['delta']:g}")
    if settings["epsilon"]:
        facts.append(f"ε = {settings['epsilon']:g}")
    if settings["minimize"]:
        facts.append("smallest mean")
    if not budget:
        facts.append(f"{stopping} stopping")
    lines = [", ".join([*facts, f"{runs:,} runs"])]
    if means is not None:
        lines.append(question.truth_line(np.array(means)))
    if bound:
        lines.append(f"Lower bound: {count_text(bound)} samples")
    return lines


def regret_text(row: Row) -> str:
    """The mean simple regret, with its interval."""
    if row["regret"] is None:
        return "–"
    return f"{row['regret']:.3g}" + (
        " [{:.3g}, {:.3g}]".format(*row["regret_interval"]) if row["regret_interval"] else ""
    )


def _sample_cells(row: Row) -> dict[str, str]:
    return {
        "samples": mean_text(row),
        **{title: "–" if row[key] is None else f"{row[key]:,.0f}" for title, key in _QUANTILES.items()},
        "/bound": "–" if row["ratio_to_bound"] is None else f"{row['ratio_to_bound']:.2f}",
        "vs best": _difference_text(row),
        "error %": error_text(row),
    }


def _budget_cells(row: Row) -> dict[str, str]:
    return {"error %": error_text(row), "simple regret": regret_text(row)}


def comparison(rows: Mapping[str, Row], settings: Mapping[str, Any], bound: float | None) -> str:
    """The table with its heading and footnotes."""
    cells_of = _sample_cells
    notes = ["± is a standard error. Brackets are 95% intervals: paired by seed for samples, exact for errors."]
    if settings.get("budget"):
        rows, cells_of = dict(sorted(rows.items(), key=lambda item: rank_under_budget(item[1]))), _budget_cells
        notes = ["Ranked by errors, then by regret. Brackets are 95% intervals, exact for errors."]
    cells = [
        {"agent": label, **cells_of(row), "truncated": f"{row['truncated']:,}"}
        | {"time/sample": _time_text(row["seconds_per_sample"]) + ("" if row["compiled"] else "*")}
        for label, row in zip(labels(rows), rows.values(), strict=True)
    ]
    if any(row["truncated"] for row in rows.values()):
        notes.append("> marks a lower limit: truncated runs count at their cap there, and not at all in error rates.")
    stepped = [not row["compiled"] for row in rows.values()]
    notes.append(
        "* ran through reset/step, not the compiled loop." if any(stepped) else "All ran in the compiled loop."
    )
    heading = _heading(settings, next(iter(rows.values()))["runs"], bound)
    return "\n".join([*heading, "", table(list(cells[0]), [list(row.values()) for row in cells]), "", *notes])
