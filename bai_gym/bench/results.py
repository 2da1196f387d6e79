"""What a benchmark gives: each agent's runs, their statistics, and their saved and exported forms."""

import csv
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bai_gym.bench import tables
from bai_gym.bench.tables import Row, rank_under_budget
from bai_gym.evidence.problem import Problem
from bai_gym.support.extras import require
from bai_gym.support.files import PathLike, reading_archive, replacing, write_archive
from bai_gym.support.text import encodable, spreadsheet_cell

ARRAYS = ("counts", "recommendation", "correct", "truncated")
_FORMAT, _VERSION = "bai-gym results", 3


@dataclass(eq=False)
class Runs:
    """One row a run. ``correct`` is False for a truncated run, and None throughout where the truth is not known."""

    counts: NDArray[np.int64]
    recommendation: NDArray[Any]
    """An arm; under ``top`` or ``above``, a row of booleans."""
    correct: NDArray[Any]
    truncated: NDArray[np.bool_]
    seconds: float
    """Processor time spent on the episodes, without compilation."""
    compiled: bool
    regret: NDArray[np.float64] | None = None
    """The simple regret, under a budget. It is NaN for a run whose truth is not known, or that was truncated."""
    stopped_by: str = "environment"
    """Whose stopping rule was in force: ``"agent"`` for an agent with ``should_stop``."""

    @classmethod
    def empty(cls, runs: int, problem: Problem, compiled: bool, stopped_by: str) -> "Runs":
        """Room for this many runs."""
        counts, regret = np.zeros((runs, problem.n_arms), np.int64), None if problem.budget is None else np.zeros(runs)
        answers = np.zeros(counts.shape, bool) if problem._asks_for_a_set else np.zeros(runs, np.int64)
        return cls(counts, answers, np.zeros(runs, bool), np.zeros(runs, bool), 0.0, compiled, regret, stopped_by)

    @property
    def samples(self) -> NDArray[np.int64]:
        """The pulls that each run made."""
        return self.counts.sum(axis=1)

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return {name: array for name in (*ARRAYS, "regret") if (array := getattr(self, name)) is not None}

    def _fill(self, start: int, part: "Runs") -> None:
        for name in self._arrays():
            getattr(self, name)[start : start + len(part.counts)] = getattr(part, name)
        self.seconds += part.seconds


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
        "stopped_by": runs.stopped_by,
    }
    return row if truncated or best is None else row | _paired(samples, best.samples)


def _regret(runs: Runs) -> Row:
    regrets = np.empty(0) if runs.regret is None else runs.regret[~runs.truncated]
    if not len(regrets) or np.isnan(regrets).any():
        return {"regret": None, "regret_interval": None}
    ends = _mean_interval(regrets)
    return {"regret": float(regrets.mean()), "regret_interval": ends and [max(0.0, ends[0]), ends[1]]}


def summarise(agents: Mapping[str, Runs], bound: float | None) -> dict[str, Row]:
    """A row for each agent. A figure that truncated runs leave unknown is None."""
    if any(runs.regret is not None for runs in agents.values()):
        rows = {name: _row(runs, None, None) | _regret(runs) for name, runs in agents.items()}
        first = min(rows.values(), key=rank_under_budget)
        return {name: row | {"best": row is first and row["regret"] is not None} for name, row in rows.items()}
    complete = [runs for runs in agents.values() if not runs.truncated.any()]
    best = min(complete, key=lambda runs: runs.counts.sum(), default=None)
    return {name: _row(runs, bound, best) | {"best": runs is best} for name, runs in agents.items()}


class Results(Mapping[str, Runs]):
    """Each agent's runs, by name. Prints as a table.

    ``seeds`` has each run's seed, ``settings`` describes what was run and with which version of the library, and
    ``lower_bound`` is in samples, or None where the instance has none.
    """

    def __init__(
        self, runs: dict[str, Runs], seeds: NDArray[np.int64], settings: dict[str, Any], lower_bound: float | None
    ) -> None:
        self._runs, self.seeds, self.settings, self.lower_bound = runs, seeds, settings, lower_bound
        if settings["env"]["means"] is None and settings["env"]["prior"] is None:
            for one in runs.values():
                one.correct = np.full(len(seeds), None)

    def __getitem__(self, name: str) -> Runs:
        return self._runs[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._runs)

    def __len__(self) -> int:
        return len(self._runs)

    def __repr__(self) -> str:
        return encodable(tables.comparison(self.summary(), self.settings["env"], self.lower_bound))

    def summary(self) -> dict[str, dict[str, Any]]:
        """The table's figures as plain numbers, by agent. One that truncated runs leave unknown is None."""
        return summarise(self, self.lower_bound)

    def save(self, path: PathLike) -> None:
        """Write a file for ``load_results``. An existing file is replaced only once the new one is complete."""
        agents = [
            {"name": name, "seconds": runs.seconds, "compiled": runs.compiled, "stopped_by": runs.stopped_by}
            for name, runs in self.items()
        ]
        header = {"format": _FORMAT, "version": _VERSION, "settings": self.settings, "agents": agents}
        arrays: dict[str, Any] = {"seeds": self.seeds}
        for position, runs in enumerate(self.values()):
            arrays |= {f"{name}_{position}": array for name, array in runs._arrays().items()}
            arrays[f"correct_{position}"] = runs.correct.astype(bool)
        write_archive(path, header | {"lower_bound": self.lower_bound}, arrays)

    def _columns(self, name: str) -> dict[str, NDArray[Any]]:
        runs, env = self[name], self.settings["env"]
        arms = np.array(range(env["n_arms"]) if env["shuffle"] else env["names"], object)
        return {
            "agent": np.full(len(self.seeds), name, object),
            "run": np.arange(len(self.seeds)),
            "seed": self.seeds,
            "samples": runs.samples,
            **_answer_columns(runs.recommendation, arms),
            "correct": runs.correct,
            "truncated": runs.truncated,
            **({} if runs.regret is None else {"regret": runs.regret}),
            **{f"count_{arm}": column for arm, column in enumerate(runs.counts.T)},
        }

    def to_frame(self) -> Any:
        """A pandas data frame with one row for each run of each agent."""
        pandas = require("pandas", "data")
        return pandas.concat([pandas.DataFrame(self._columns(name)) for name in self], ignore_index=True)

    def to_csv(self, path: PathLike) -> None:
        """The rows of ``to_frame``. Names are made inert: a formula gets an apostrophe, controls are spelled out."""
        write_csv(path, {"": self}, labelled=False)


def _answer_columns(answers: NDArray[Any], names: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """A set of arms is written as one text."""
    if answers.ndim == 1:
        return {"recommendation": answers, "recommended_arm": names[answers]}
    chosen = [np.flatnonzero(answer) for answer in answers]
    return {
        "recommendation": np.array([" ".join(map(str, arms)) for arms in chosen], object),
        "recommended_arm": np.array(["; ".join(map(str, names[arms])) for arms in chosen], object),
    }


def write_csv(path: PathLike, cells: Mapping[str, Results], labelled: bool = True) -> None:
    """One row a run; if ``labelled``, behind a column that names the instance."""
    widest = max(cells.values(), key=lambda results: results.settings["env"]["n_arms"])
    header = ["instance"] * labelled + list(widest._columns(next(iter(widest))))
    with replacing(path, "w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        writer = csv.writer(file)
        writer.writerow(header)
        for label, results in cells.items():
            for name in results:
                for row in zip(*results._columns(name).values(), strict=True):
                    values = [label] * labelled + list(row)
                    values += [""] * (len(header) - len(values))
                    writer.writerow([spreadsheet_cell(value) if isinstance(value, str) else value for value in values])


def load_results(path: PathLike) -> Results:
    """Read a file written by ``Results.save``."""
    with reading_archive(path, _FORMAT, _VERSION) as (header, arrays):
        if header["version"] == 1:
            rename_proven(header["settings"]["env"])
        runs = {
            agent["name"]: Runs(
                **{name: arrays[f"{name}_{position}"] for name in ARRAYS},
                seconds=agent["seconds"],
                compiled=agent["compiled"],
                regret=arrays.get(f"regret_{position}"),
                stopped_by=agent["stopped_by"] if header["version"] >= 3 else "environment",
            )
            for position, agent in enumerate(header["agents"])
        }
        return Results(runs, arrays["seeds"], header["settings"], header["lower_bound"])


def rename_proven(settings: dict[str, Any]) -> bool:
    """Bring an environment's settings of format 1 up to date: what it calls "proven" is the product mixture."""
    if renamed := settings["stopping"] == "proven":
        settings["stopping"] = "product-mixture"
    return bool(renamed)
