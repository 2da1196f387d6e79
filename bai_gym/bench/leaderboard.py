"""Agents ranked over several instances."""

import math
from collections.abc import Mapping
from statistics import geometric_mean
from typing import Any

from bai_gym.bench.report import count_text, percent_text
from bai_gym.bench.results import Results
from bai_gym.bench.suite import ORACLE
from bai_gym.bench.summary import Row
from bai_gym.display.tables import table
from bai_gym.support.text import labels

_COLUMNS = 7  # instances in one block of the table


def _labels(agents: list[str]) -> dict[str, str]:
    """The suite's instances have no ε, so EB-TCε's default slack is not the published one."""
    return dict(zip(agents, labels(agent + " (slack 0)" * (agent == "eb-tc-epsilon") for agent in agents), strict=True))


def _reference(rows: Mapping[str, Row]) -> float:
    """The fewest mean samples of an agent that does not know the means, preferring those that always finished."""
    return float(min((name == ORACLE, row["truncated"] > 0, row["mean_at_least"]) for name, row in rows.items())[2])


def standings(results: Mapping[str, Results]) -> list[dict[str, Any]]:
    """For each agent, best first: samples over the best agent's on each instance, and errors."""
    summaries = {instance: one.summary() for instance, one in results.items()}
    entries = []
    for agent in dict.fromkeys(agent for rows in summaries.values() for agent in rows):
        rows = {instance: rows[agent] for instance, rows in summaries.items() if agent in rows}
        relative = {instance: row["mean_at_least"] / _reference(summaries[instance]) for instance, row in rows.items()}
        entries.append(
            {
                "agent": agent,
                "typical": geometric_mean(relative.values()),
                "worst": max(relative.values()),
                "truncated": sum(row["truncated"] for row in rows.values()),
                "relative": relative,
                "error_rate": {instance: row["error_rate"] for instance, row in rows.items()},
            }
        )
    return sorted(entries, key=lambda entry: (entry["agent"] == ORACLE, entry["truncated"] > 0, entry["typical"]))


def _cell(row: Row | None, relative: float) -> str:
    if row is None:
        return "n/a"
    errors = "–" if row["error_rate"] is None else percent_text(row["error_rate"])
    return f"{'>' * bool(row['truncated'])}{relative:.2f} ({errors})"


def leaderboard(results: Mapping[str, Results]) -> str:
    """The ranking, and the instances in blocks that fit a terminal."""
    entries = standings(results)
    summaries = {instance: one.summary() for instance, one in results.items()}
    label = _labels([entry["agent"] for entry in entries])
    overall = [
        [
            label[entry["agent"]],
            *(f"{'>' * bool(entry['truncated'])}{entry[key]:.2f}" for key in ("typical", "worst")),
            f"{len(entry['relative'])}/{len(results)}",
            f"{entry['truncated']:,}",
        ]
        for entry in entries
    ]
    blocks = [table(["agent", "geometric mean", "worst", "instances", "truncated"], overall)]
    for start in range(0, len(results), _COLUMNS):
        names = list(results)[start : start + _COLUMNS]
        rows = [
            ["δ", *(f"{results[name].settings['env']['delta']:g}" for name in names)],
            ["samples of the best", *(count_text(_reference(summaries[name])) for name in names)],
        ]
        for entry in entries:
            cells = [
                _cell(summaries[name].get(entry["agent"]), entry["relative"].get(name, math.nan)) for name in names
            ]
            rows.append([label[entry["agent"]], *cells])
        blocks.append(table(["", *names], rows))
    key = (
        "Cells: mean samples over those of the best agent that does not know the means (error rate in %).\n"
        "> marks a lower limit, as runs were truncated. n/a: the agent does not suit the instance."
    )
    return "\n\n".join([*blocks, key])
