"""The statistics behind the comparison table."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from bai_gym.bench.runs import Runs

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


def _mean_interval(values: np.ndarray) -> list[float] | None:
    """The 95% t interval; None for a single value."""
    from scipy.special import stdtrit

    if (error := standard_error(values)) is None:
        return None
    reach = float(stdtrit(len(values) - 1, 0.975)) * error
    return [float(values.mean()) - reach, float(values.mean()) + reach]


def _paired(samples: np.ndarray, best: np.ndarray) -> Row:
    return {"difference": float((samples - best).mean()), "difference_interval": _mean_interval(samples - best)}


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


def _regret(runs: Runs) -> Row:
    regrets = np.empty(0) if runs.regret is None else runs.regret[~runs.truncated]
    if not len(regrets) or np.isnan(regrets).any():
        return {"regret": None, "regret_interval": None}
    ends = _mean_interval(regrets)
    return {"regret": float(regrets.mean()), "regret_interval": ends and [max(0.0, ends[0]), ends[1]]}


def standing_under_a_budget(row: Row) -> tuple[bool, float, float]:
    """What agents are ranked by: errors, then simple regret."""
    return row["error_rate"] is None, row["error_rate"] or 0.0, row["regret"] or 0.0


def summarise(agents: Mapping[str, Runs], bound: float | None) -> dict[str, Row]:
    """A row for each agent. A figure that truncated runs leave unknown is None."""
    if any(runs.regret is not None for runs in agents.values()):
        rows = {name: _row(runs, None, None) | _regret(runs) for name, runs in agents.items()}
        first = min(rows.values(), key=standing_under_a_budget)
        return {name: row | {"best": row is first and row["regret"] is not None} for name, row in rows.items()}
    complete = [runs for runs in agents.values() if not runs.truncated.any()]
    best = min(complete, key=lambda runs: runs.counts.sum(), default=None)
    return {name: _row(runs, bound, best) | {"best": runs is best} for name, runs in agents.items()}
