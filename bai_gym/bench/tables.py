"""The tables that compare agents, on one instance or over a sweep."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bai_gym.display.tables import html_table, latex_table, table
from bai_gym.evidence.problem import question_in
from bai_gym.support import checks
from bai_gym.support.text import encodable, labels, printable

Row = dict[str, Any]
"""One agent's entry in ``Results.summary()``."""
_QUANTILES = {"median": "median", "95th": "p95"}
_PAIRED = "± is a standard error. Brackets are 95% intervals: paired by seed for differences, exact for errors."


class Table(NamedTuple):
    """A table with lines of text above and below. Each row maps headings to cells; the first ``left`` hold names.

    ``timing_notes`` follow ``notes`` in a terminal or a notebook, and are left out of a paper. So are the
    ``optional`` columns, unless they are asked for.
    """

    rows: list[dict[str, str]]
    left: int
    heading: list[str]
    notes: list[str]
    timing_notes: Sequence[str] = ()
    optional: Sequence[str] = ()

    def _cells(self, columns: Sequence[str]) -> list[list[str]]:
        return [[row[column] for column in columns] for row in self.rows]

    def text(self) -> str:
        """Format the table for a terminal. A long name is shortened in the middle."""
        columns, short = list(map(printable, self.rows[0])), labels(row["agent"] for row in self.rows)
        rows = [
            [printable(cell) for cell in (row | {"agent": name}).values()]
            for row, name in zip(self.rows, short, strict=True)
        ]
        parts = "\n".join(self.heading), table(columns, rows, self.left), "\n".join([*self.notes, *self.timing_notes])
        return encodable("\n\n".join(filter(None, parts)))

    def html(self) -> str:
        """Format the table for a notebook."""
        columns = list(self.rows[0])
        return html_table(columns, self._cells(columns), self.left, self.heading, [*self.notes, *self.timing_notes])

    def latex(self, columns: Sequence[str] | None, math: bool) -> str:
        """Format the names and the given columns as LaTeX. The heading and the notes become comments."""
        names, figures = list(self.rows[0])[: self.left], list(self.rows[0])[self.left :]
        if columns is None:
            left_out = {"vs best", "time/sample", *self.optional}  # so that the table fits a page
            if all(row["truncated"] == "0" for row in self.rows):
                left_out.add("truncated")
            columns = [column for column in figures if column not in left_out]
        elif isinstance(columns, str):
            raise TypeError(f"columns must be a list, such as {figures[:2]}, got {checks.short_repr(columns)}")
        chosen = [checks.choice("columns", column, figures) for column in columns if column not in names]
        rows = [
            [*cells[: self.left], *(re.sub("(?<![a-z])-", "−", cell) for cell in cells[self.left :])]
            for cells in self._cells(names + chosen)
        ]
        comments = [f"% {printable(line)}" for line in (*self.heading, *self.notes)]
        return "\n".join([*comments, latex_table(names + chosen, rows, self.left, checks.flag("math", math))]) + "\n"


def rank_under_budget(row: Row) -> tuple[bool, float, float]:
    """Return the key by which agents are sorted under a budget: the error rate, and then the simple regret."""
    return row["error_rate"] is None, row["error_rate"] or 0.0, row["regret"] or 0.0


def is_cut_short(row: Row, settings: Mapping[str, Any]) -> bool:
    """Whether ``max_samples`` ended some of an agent's runs that a stopping rule should have ended."""
    return bool(row["truncated"]) and (settings["stopping"] != "never" or row["stopped_by"] == "agent")


def count_text(value: float, scale: float | None = None) -> str:
    """Format a number of samples. It gets one decimal if ``scale``, by default the number itself, is below 1,000."""
    return f"{value:,.0f}" if abs(value if scale is None else scale) >= 1000 else f"{value:,.1f}"


def mean_text(row: Row) -> str:
    """Format the mean samples ± their standard error. If runs were truncated, give a lower limit instead."""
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


def _difference_text(figures: Row, is_best: bool, number_text: Callable[[float], str]) -> str:
    if is_best or figures["difference"] is None:
        return "best" if is_best else "–"
    # An end that would round to 0 keeps a digit, since its sign tells whether the interval excludes 0.
    ends = [
        number_text(end) if not end or number_text(end).strip("-0.") else f"{end:.1g}"
        for end in figures["difference_interval"] or ()
    ]
    sign = "+" if figures["difference"] >= 0 else ""
    return f"{sign}{number_text(figures['difference'])}" + (" [{}, {}]".format(*ends) if ends else "")


def _number_format(figures: Row) -> Callable[[float], str]:
    """Choose how to write a measure: to two digits of its standard error, or to four of its mean if it has none."""
    error, size = figures["standard_error"] or 0.0, max(abs(figures["mean"]), abs(figures["difference"] or 0))
    if error <= 1e-9 * size or not 1e-4 <= max(size, error) < 1e12:
        return "{:.4g}".format if not 1e4 <= size < 1e12 else "{:,.0f}".format
    return f"{{:,.{max(0, 1 - math.floor(math.log10(error)))}f}}".format


def _measure_cells(row: Row, measures: Sequence[str], settings: Mapping[str, Any]) -> dict[str, str]:
    """Make two cells for each measure: its mean, and its paired difference from the best agent."""
    cells: dict[str, str] = {}
    for name in measures:
        figures, mean, difference = row.get(name), "–", "–"
        if isinstance(figures, dict) and figures["mean"] is not None:
            text, error = _number_format(figures), figures["standard_error"]
            mean = text(figures["mean"]) + ("" if error is None else f" ± {text(error)}")
            mean = f"({mean})" if is_cut_short(row, settings) else mean
            difference = _difference_text(figures, row["best"], text)
        cells |= {name: mean, f"{name} vs best": difference}
    return cells


def _measure_notes(cells: Sequence[Mapping[str, str]], measures: Sequence[str]) -> list[str]:
    means = [row[name] for row in cells for name in measures]
    notes = [
        f"Ranked by {printable(name)}, least first. Differences are from the best by that." for name in measures[:1]
    ]
    if any(mean.startswith("(") for mean in means):
        notes.append("A measure in parentheses counts truncated runs as they stood; that agent is not ranked.")
    if "–" in means:
        notes.append("A measure is left out where it is not a finite number in every run.")
    return notes


def _time_text(seconds: float) -> str:
    return f"{seconds * 1e9:.0f} ns" if seconds < 1e-6 else f"{seconds * 1e6:,.1f} µs"


def _stop_name(settings: Mapping[str, Any]) -> str:
    """Name the rule that ends an episode in this environment."""
    if settings.get("budget"):
        return "budget"
    return settings["stopping"] if isinstance(settings["stopping"], str) else "custom"


def _heading(settings: Mapping[str, Any], rows: Sequence[Row], bound: float | None) -> list[str]:
    question, means, budget = question_in(settings), settings["means"], settings.get("budget")
    facts = [f"{settings['n_arms']:,} {settings['family']} arms"]
    if question.keywords:
        facts.append(question.label)
    facts.append(f"a budget of {budget:,}" if budget else f"δ = {settings['delta']:g}")
    if settings["epsilon"]:
        facts.append(f"ε = {settings['epsilon']:g}")
    if settings["minimize"]:
        facts.append("smallest mean")
    if not budget and any(row["stopped_by"] == "environment" for row in rows):
        facts.append(f"{_stop_name(settings)} stopping")
    lines = [", ".join([*facts, f"{rows[0]['runs']:,} runs"])]
    if means is not None:
        lines.append(question.truth_line(np.array(means)))
    if bound:
        proviso = " (with ε above 0, it holds only as δ tends to 0)" if settings["epsilon"] else ""
        lines.append(f"Lower bound: {count_text(bound)} samples{proviso}")
    return lines


def regret_text(row: Row) -> str:
    """The mean simple regret, with its interval."""
    if row.get("regret") is None:
        return "–"
    interval = " [{:.3g}, {:.3g}]".format(*row["regret_interval"]) if row["regret_interval"] else ""
    return f"{row['regret']:.3g}{interval}"


def _sample_cells(row: Row) -> dict[str, str]:
    return {
        "samples": mean_text(row),
        **{title: "–" if row[key] is None else f"{row[key]:,.0f}" for title, key in _QUANTILES.items()},
        "/bound": "–" if row["ratio_to_bound"] is None else f"{row['ratio_to_bound']:.2f}",
        "vs best": _difference_text(row, row["best"], partial(count_text, scale=row["mean"])),
        "error %": error_text(row),
    }


def _budget_cells(row: Row) -> dict[str, str]:
    return {"error %": error_text(row), "simple regret": regret_text(row)}


def _stop_column(entries: Sequence[tuple[Row, Mapping[str, Any]]]) -> tuple[list[dict[str, str]], list[str]]:
    """Make the column that says whose stopping rule ended each row's runs, and the notes that explain it.

    The column is left out unless some agent stops itself.
    """
    if all(row["stopped_by"] == "environment" for row, _ in entries):
        return [{} for _ in entries], []
    stops = [
        _stop_name(settings) if row["stopped_by"] == "environment" else "own!" if row["exceeds_delta"] else "own"
        for row, settings in entries
    ]
    notes = ["own: the agent ended its episodes itself, in place of the environment's stopping rule."]
    if any(row["exceeds_delta"] for row, _ in entries):
        notes.append("! marks an agent that errs more often than δ allows; it cannot count as the best.")
    return [{"stop": stop} for stop in stops], notes


def comparison(
    rows: Mapping[str, Row], settings: Mapping[str, Any], bound: float | None, measures: Sequence[str]
) -> Table:
    """The table of one instance, from ``Results.summary()`` and the environment's settings."""
    cells_of = _sample_cells
    notes = ["± is a standard error. Brackets are 95% intervals: paired by seed for samples, exact for errors."]
    if measures:
        cells_of = _budget_cells if settings.get("budget") else _sample_cells
        notes = [_PAIRED]
    elif settings.get("budget"):
        rows, cells_of = dict(sorted(rows.items(), key=lambda item: rank_under_budget(item[1]))), _budget_cells
        notes = ["Ranked by errors, then by regret. Brackets are 95% intervals, exact for errors."]
    stops, notes_on_stops = _stop_column([(row, settings) for row in rows.values()])
    cells = [
        {"agent": name, **stop, **_measure_cells(row, measures, settings), **cells_of(row)}
        | {"truncated": f"{row['truncated']:,}"}
        | {"time/sample": _time_text(row["seconds_per_sample"]) + ("" if row["compiled"] else "*")}
        for (name, row), stop in zip(rows.items(), stops, strict=True)
    ]
    notes += _measure_notes(cells, measures) + notes_on_stops
    if any(row["truncated"] for row in rows.values()):
        notes.append("> marks a lower limit: truncated runs count at their cap there, and not at all in error rates.")
    compiled = all(row["compiled"] for row in rows.values())
    timing = "All ran in the compiled loop." if compiled else "* ran through reset/step, not the compiled loop."
    return Table(
        cells, 1, _heading(settings, list(rows.values()), bound), notes, [timing], list(_QUANTILES) if measures else ()
    )


def overview(entries: Sequence[tuple[str, str, Row, Mapping[str, Any]]], measures: Sequence[str]) -> Table:
    """The table of a sweep. An entry is an instance, an agent, its summary and the environment's settings."""
    stops, notes = _stop_column([(row, settings) for _, _, row, settings in entries])
    budgeted = [bool(settings.get("budget")) for *_, settings in entries]
    cells = [
        {"instance": instance, "agent": agent, **stop, **_measure_cells(row, measures, settings)}
        | ({} if all(budgeted) else {"samples": mean_text(row)})
        | ({"simple regret": regret_text(row) if settings.get("budget") else "–"} if any(budgeted) else {})
        | {"error %": error_text(row), "truncated": f"{row['truncated']:,}"}
        for (instance, agent, row, settings), stop in zip(entries, stops, strict=True)
    ]
    return Table(cells, 2, [], [_PAIRED, *_measure_notes(cells, measures), *notes] if measures else notes)
