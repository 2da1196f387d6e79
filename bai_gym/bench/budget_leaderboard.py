"""Agents ranked over several instances that have a budget."""

from collections.abc import Mapping
from statistics import fmean
from typing import Any

from bai_gym.bench.report import error_text, percent_text, regret_text
from bai_gym.bench.results import Results
from bai_gym.display.tables import table
from bai_gym.support.text import labels


def standings(results: Mapping[str, Results]) -> list[dict[str, Any]]:
    """For each agent, best first: its mean error rate, and its error rate and simple regret on each instance."""
    summaries, entries = {instance: one.summary() for instance, one in results.items()}, []
    for agent in dict.fromkeys(agent for rows in summaries.values() for agent in rows):
        rows = {instance: rows[agent] for instance, rows in summaries.items() if agent in rows}
        figures = {key: {instance: row[key] for instance, row in rows.items()} for key in ("error_rate", "regret")}
        entries.append({"agent": agent, "mean_error_rate": fmean(figures["error_rate"].values()), **figures})
    return sorted(entries, key=lambda entry: (-len(entry["error_rate"]), entry["mean_error_rate"]))


def leaderboard(results: Mapping[str, Results]) -> str:
    """A table of error rates and one of simple regrets, with 95% intervals."""
    entries, summaries = standings(results), [one.summary() for one in results.values()]
    errors, regrets = (
        [
            [
                label,
                *(text(rows[entry["agent"]]) if entry["agent"] in rows else "n/a" for rows in summaries),
            ]
            for entry, label in zip(entries, labels(entry["agent"] for entry in entries), strict=True)
        ]
        for text in (error_text, regret_text)
    )
    errors = [[*row, percent_text(entry["mean_error_rate"])] for row, entry in zip(errors, entries, strict=True)]
    budgets = ["budget", *(f"{one.settings['env']['budget']:,}" for one in results.values()), ""]
    tables = table(["error %", *results, "mean"], [budgets, *errors]), table(["simple regret", *results], regrets)
    return "\n\n".join([*tables, "Brackets are 95% intervals. n/a: the agent does not suit the instance."])
