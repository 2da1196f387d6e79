"""The figures that summarise each agent's runs, and the ranking of the agents."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bai_gym.bench.runs import Runs
from bai_gym.bench.tables import Row, is_cut_short, rank_under_budget


def exact_interval(events: int, trials: int) -> list[float]:
    """The Clopper–Pearson 95% interval for a rate."""
    from scipy.special import betaincinv

    low = betaincinv(events, trials - events + 1, 0.025) if events else 0.0
    high = betaincinv(events + 1, trials - events, 0.975) if events < trials else 1.0
    return [float(low), float(high)]


def standard_error(values: np.ndarray) -> float | None:
    """The standard error of the mean of these values, or None if there is only one."""
    return float(values.std(ddof=1)) / math.sqrt(len(values)) if len(values) > 1 else None


def _mean_interval(values: np.ndarray) -> list[float] | None:
    """Return the 95% t interval for the mean, or None if there is only one value."""
    from scipy.special import stdtrit

    if (error := standard_error(values)) is None:
        return None
    radius = float(stdtrit(len(values) - 1, 0.975)) * error
    return [float(values.mean()) - radius, float(values.mean()) + radius]


def _paired_difference(samples: np.ndarray, best: np.ndarray) -> Row:
    return {"difference": float((samples - best).mean()), "difference_interval": _mean_interval(samples - best)}


def _summary_row(runs: Runs, bound: float | None) -> Row:
    """Summarise one agent's runs. A figure that truncated runs leave unknown is None."""
    samples, truncated = runs.samples, int(runs.truncated.sum())
    answered, judged = len(samples) - truncated, runs.correct.dtype == bool
    errors = answered - int(runs.correct.sum()) if judged else None
    finished = np.where(runs.truncated, 1e300, samples)  # a quantile that depends on a truncated run comes out huge
    quantiles = {key: float(np.quantile(finished, q)) for key, q in (("median", 0.5), ("p95", 0.95))}
    return {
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
        "error_rate": errors / answered if errors is not None and answered else None,
        "error_interval": exact_interval(errors, answered) if errors is not None and answered else None,
        "seconds_per_sample": runs.seconds / float(samples.sum()),
        "compiled": runs.compiled,
        "stopped_by": runs.stopped_by,
        "exceeds_delta": False,
    }


def _regret_summary(runs: Runs) -> Row:
    regrets = np.empty(0) if runs.regret is None else runs.regret[~runs.truncated]
    if not len(regrets) or np.isnan(regrets).any():
        return {"regret": None, "regret_interval": None}
    ends = _mean_interval(regrets)
    return {"regret": float(regrets.mean()), "regret_interval": ends and [max(0.0, ends[0]), ends[1]]}


def _measure_summary(values: np.ndarray, best: np.ndarray | None) -> Row:
    """Summarise one measure of one agent. Every figure is None if the value of some run is not finite."""
    row: Row = dict.fromkeys(["mean", "standard_error", "interval", "difference", "difference_interval"])
    if np.isfinite(values).all():
        row |= {"mean": float(values.mean()), "standard_error": standard_error(values)}
        row["interval"] = _mean_interval(values)
        row |= _paired_difference(values, best) if best is not None and np.isfinite(best).all() else {}
    return row


def _ranking_by(measure: str, agents: Mapping[str, Runs], left_out: set[str]) -> list[str]:
    """List the agents that can be ranked by a measure, least first."""
    values = {name: runs.measures[measure] for name, runs in agents.items() if name not in left_out}
    return sorted((name for name in values if np.isfinite(values[name]).all()), key=lambda name: values[name].mean())


def measures_in(agents: Mapping[str, Runs]) -> list[str]:
    """The names of the measures that all agents have. The first ranks them."""
    first, *others = agents.values()
    return [name for name in first.measures if all(name in runs.measures for runs in others)]


def summarise(agents: Mapping[str, Runs], bound: float | None, settings: Mapping[str, Any]) -> dict[str, Row]:
    """Make a summary row for each agent. An agent whose own stop clearly errs more often than δ cannot be the best.

    With measures, the rows come in the order of the first.
    """
    rows, measures = {name: _summary_row(runs, bound) for name, runs in agents.items()}, measures_in(agents)
    has_budget = any(runs.regret is not None for runs in agents.values())
    for name, row in rows.items():
        if has_budget:
            row |= _regret_summary(agents[name])
        elif row["stopped_by"] == "agent" and row["error_interval"]:
            row["exceeds_delta"] = row["error_interval"][0] > settings["delta"]
    cut_short = {name for name, row in rows.items() if is_cut_short(row, settings)}
    if measures:
        ranking = _ranking_by(measures[0], agents, cut_short | {n for n in rows if rows[n]["exceeds_delta"]})
        rows = {name: rows[name] for name in dict.fromkeys([*ranking, *rows])}
    elif has_budget:
        first = min(rows, key=lambda name: rank_under_budget(rows[name]))
        ranking = [] if rows[first]["regret"] is None else [first]
    else:
        sound = [name for name, row in rows.items() if not (row["truncated"] or row["exceeds_delta"])]
        ranking = sorted(sound, key=lambda name: agents[name].counts.sum())
    best = agents[ranking[0]] if ranking else None
    for name, row in rows.items():
        row["best"] = name in ranking[:1]
        if best is not None and not (has_budget or row["truncated"] or best.truncated.any()):
            row |= _paired_difference(agents[name].samples, best.samples)
        for measure in measures:
            against = None if best is None or name in cut_short else best.measures[measure]
            row[measure] = _measure_summary(agents[name].measures[measure], against)
    return rows
