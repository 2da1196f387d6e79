"""The comparison table and the statistics behind it."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bai_gym.bench.runs import Runs
from bai_gym.display.tables import table
from bai_gym.support.text import labels, printable

Row = dict[str, Any]


def exact_interval(events: int, trials: int) -> list[float]:
    """The Clopper–Pearson 95% interval for a rate."""
    from scipy.special import betaincinv

    low = betaincinv(events, trials - events + 1, 0.025) if events else 0.0
    high = betaincinv(events + 1, trials - events, 0.975) if events < trials else 1.0
    return [float(low), float(high)]


def standard_error(values: np.ndarray) -> float | None:
    """Of the mean; None for a single value."""
    return float(values.std(ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else None


def _paired(samples: np.ndarray, best: np.ndarray) -> Row:
    from scipy.special import stdtrit

    mean, error = float((samples - best).mean()), standard_error(samples - best)
    reach = None if error is None else float(stdtrit(len(samples) - 1, 0.975)) * error
    return {"difference": mean, "difference_interval": None if reach is None else [mean - reach, mean + reach]}


def _row(runs: Runs, bound: float | None, best: Runs | None) -> Row:
    samples, truncated = runs.samples, int(runs.truncated.sum())
    verdicts, judged = len(samples) - truncated, runs.correct.dtype == bool
    errors = verdicts - int(runs.correct.sum()) if judged else None
    finished = np.where(runs.truncated, 1e300, samples)
    quantiles = {key: float(np.quantile(finished, q)) for key, q in (("median", 0.5), ("p95", 0.95))}
    row = {
        "runs": len(samples),
        "truncated": truncated,
        "mean": None if truncated else float(samples.mean()),
        "mean_at_least": float(samples.mean()),
        "standard_error": None if truncated else standard_error(samples),
        **{key: value if value < 1e100 else None for key, value in quantiles.items()},
        "ratio_to_bound": float(samples.mean()) / bound if bound and not truncated else None,
        "difference": None,
        "difference_interval": None,
        "errors": errors,
        "error_rate": errors / verdicts if errors is not None and verdicts else None,
        "error_interval": exact_interval(errors, verdicts) if errors is not None and verdicts else None,
        "seconds_per_sample": runs.seconds / float(samples.sum()),
        "compiled": runs.compiled,
    }
    return row if truncated or best is None else row | _paired(samples, best.samples)


def summarise(agents: Mapping[str, Runs], bound: float | None) -> dict[str, Row]:
    """A row for each agent. A figure that truncated runs leave unknown is None."""
    complete = [runs for runs in agents.values() if not runs.truncated.any()]
    best = min(complete, key=lambda runs: runs.counts.sum(), default=None)
    return {name: _row(runs, bound, best) | {"best": runs is best} for name, runs in agents.items()}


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


def best_arms(settings: Mapping[str, Any]) -> list[int]:
    """The positions of the arms with the best true mean, where that is known."""
    means = settings["means"] or []
    best = (min if settings["minimize"] else max)(means, default=None)
    return [arm for arm, mean in enumerate(means) if mean == best]


def _heading(settings: Mapping[str, Any], runs: int, bound: float | None) -> list[str]:
    stopping = settings["stopping"] if isinstance(settings["stopping"], str) else "custom"
    facts = [f"{settings['n_arms']:,} {settings['family']} arms", f"δ = {settings['delta']:g}"]
    facts += [f"ε = {settings['epsilon']:g}"] * bool(settings["epsilon"]) + ["smallest mean"] * settings["minimize"]
    lines = [", ".join([*facts, f"{stopping} stopping", f"{runs:,} runs"])]
    if best := best_arms(settings):
        others = f", tied with {len(best) - 1} more" if len(best) > 1 else ""
        lines.append(
            f"Best arm: {printable(settings['names'][best[0]], 200)} (mean {settings['means'][best[0]]:.10g}{others})"
        )
    return lines + ([f"Lower bound: {count_text(bound)} samples"] if bound else [])


def comparison(rows: Mapping[str, Row], settings: Mapping[str, Any], bound: float | None) -> str:
    """The table with its heading and footnotes."""
    cells = [
        [
            label,
            mean_text(row),
            *("–" if row[key] is None else f"{row[key]:,.0f}" for key in ("median", "p95")),
            "–" if row["ratio_to_bound"] is None else f"{row['ratio_to_bound']:.2f}",
            _difference_text(row),
            error_text(row),
            f"{row['truncated']:,}",
            _time_text(row["seconds_per_sample"]) + ("" if row["compiled"] else "*"),
        ]
        for label, row in zip(labels(rows), rows.values(), strict=True)
    ]
    headers = ["agent", "samples", "median", "95th", "/bound", "vs best", "error %", "truncated", "time/sample"]
    notes = ["± is a standard error. Brackets are 95% intervals: paired by seed for samples, exact for errors."]
    if any(row["truncated"] for row in rows.values()):
        notes.append("> marks a lower limit: truncated runs count at their cap there, and not at all in error rates.")
    stepped = [not row["compiled"] for row in rows.values()]
    notes.append(
        "* ran through reset/step, not the compiled loop." if any(stepped) else "All ran in the compiled loop."
    )
    heading = _heading(settings, next(iter(rows.values()))["runs"], bound)
    return "\n".join([*heading, "", table(headers, cells), "", *notes])
