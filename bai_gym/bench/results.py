"""The results of a benchmark: each agent's runs, their statistics, and how they are saved and exported."""

import csv
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bai_gym.bench import tables
from bai_gym.bench.tables import Row, rank_under_budget
from bai_gym.evidence.problem import Problem
from bai_gym.support.extras import require
from bai_gym.support.files import PathLike, reading_archive, replacing, write_archive
from bai_gym.support.text import printable, spreadsheet_cell

ARRAYS = ("counts", "recommendation", "correct", "truncated")
_FORMAT, _VERSION = "bai-gym results", 3


@dataclass(eq=False)
class Runs:
    """One agent's episodes, as arrays with a row for each run.

    Attributes:
        counts: The pulls of each arm. ``samples`` has their sums.
        recommendation: The arm that was named; where the question asks for a set, a row of booleans.
        correct: Whether that is right. It is False for a truncated run, and None where the truth is not known.
        truncated: Whether the run was cut off, as by ``max_samples``.
        seconds: The processor time spent on all the episodes, without compilation.
        compiled: Whether they ran in the compiled loop.
        regret: The simple regret, under a budget. It is NaN where the truth is not known, or the run was truncated.
        stopped_by: Whose stopping rule was in force: ``"agent"`` if it has ``should_stop``, else ``"environment"``.
    """

    counts: NDArray[np.int64]
    recommendation: NDArray[Any]
    correct: NDArray[Any]
    truncated: NDArray[np.bool_]
    seconds: float
    compiled: bool
    regret: NDArray[np.float64] | None = None
    stopped_by: str = "environment"

    @classmethod
    def empty(cls, runs: int, problem: Problem, compiled: bool, stopped_by: str) -> "Runs":
        """Allocate the arrays for this many runs."""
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
        """Copy the runs of ``part`` into the rows from ``start`` on, and add its time."""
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


def _summary(agents: Mapping[str, Runs], bound: float | None, delta: float) -> dict[str, Row]:
    """Make a summary row for each agent. An agent whose own stop clearly errs more often than δ cannot be the best."""
    rows = {name: _summary_row(runs, bound) for name, runs in agents.items()}
    if any(runs.regret is not None for runs in agents.values()):
        rows = {name: row | _regret_summary(agents[name]) for name, row in rows.items()}
        first = min(rows.values(), key=rank_under_budget)
        return {name: row | {"best": row is first and row["regret"] is not None} for name, row in rows.items()}
    for row in rows.values():
        if row["stopped_by"] == "agent" and row["error_interval"]:
            row["exceeds_delta"] = row["error_interval"][0] > delta
    ranked = [name for name, row in rows.items() if not (row["truncated"] or row["exceeds_delta"])]
    best = min(ranked, key=lambda name: agents[name].counts.sum(), default=None)
    for name, row in rows.items():
        row["best"] = name == best
        if best is not None and not row["truncated"]:
            row |= _paired_difference(agents[name].samples, agents[best].samples)
    return rows


class _Exports(ABC):
    """The methods for display and export that ``Results`` and ``Sweep`` share."""

    @abstractmethod
    def _table(self) -> tables.Table: ...

    @abstractmethod
    def _instances(self) -> Mapping[Any, "Results"]:
        """Return the results by instance. A single benchmark has the key None, and gets no ``instance`` column."""

    def __repr__(self) -> str:
        return self._table().text()

    def _repr_html_(self) -> str:
        return self._table().html()

    def to_latex(self, columns: Sequence[str] | None = None, *, math: bool = False) -> str:
        """Give the table as LaTeX, with the names escaped. It needs no package.

        Args:
            columns: The columns after the names, by their printed headings, such as ``["samples", "error %"]``. The
                default leaves out ``vs best`` and ``time/sample``, and also ``truncated`` if no run was truncated.
            math: Whether to typeset the text between dollar signs in a name as mathematics.

        Returns:
            A ``tabular`` environment, under the table's heading and notes as comments.
        """
        return self._table().latex(columns, math)

    def to_frame(self) -> Any:
        """Give the runs to pandas.

        Returns:
            A data frame with a row for each run of each agent: ``agent``, ``run``, ``seed``, ``samples``,
            ``recommendation``, ``recommended_arm``, ``correct``, ``truncated`` and ``count_0`` onwards. A sweep adds
            ``instance``, a budget adds ``regret``, and an agent that stops itself adds ``stopped_by``.
        """
        pandas = require("pandas", "data")
        return pandas.concat(map(pandas.DataFrame, self._column_blocks()), ignore_index=True)[self._header()]

    def to_csv(self, path: PathLike) -> None:
        """Write the rows of ``to_frame``. A name that looks like a formula gets an apostrophe.

        Args:
            path: The file. One that exists is replaced only once the new one is complete.
        """
        header = self._header()
        with replacing(path, "w", newline="", encoding="utf-8", errors="backslashreplace") as file:
            writer = csv.writer(file)
            writer.writerow(header)
            for block in self._column_blocks():
                blank = [""] * len(block["run"])
                for row in zip(*(block.get(name, blank) for name in header), strict=True):
                    writer.writerow([spreadsheet_cell(value) if isinstance(value, str) else value for value in row])

    def _column_blocks(self) -> Iterator[dict[str, Any]]:
        """Yield the columns of the exported table, in one block for each agent on each instance."""
        instances = self._instances()
        with_stop = any(runs.stopped_by == "agent" for results in instances.values() for runs in results.values())
        for key, results in instances.items():
            instance = {} if key is None else {"instance": [key] * len(results.seeds)}
            for name in results:
                yield instance | results._columns(name, with_stop)

    def _header(self) -> list[str]:
        """List all column names. Instances may differ in their number of arms, and in whether they have a regret."""
        blocks = sorted(map(list, self._column_blocks()), key=len, reverse=True)
        return list(dict.fromkeys(name for names in blocks for name in names))


class Results(_Exports, Mapping[str, Runs]):
    """What ``benchmark`` returns: each agent's runs, by name. It prints as a table, also in a notebook.

    ``results[name]`` has the arrays ``samples``, ``counts``, ``recommendation``, ``correct`` and ``truncated``, with a
    row for each run, and ``regret`` under a budget. Its ``stopped_by`` is ``"agent"`` or ``"environment"``.

    Args:
        runs: Each agent's runs, by name.
        seeds: Each run's seed, which is the same for all agents. This and the next two are also attributes.
        settings: What was run, and with which version of the library.
        lower_bound: The lower bound on the mean samples, or None where the instance has none.

    Example:
        >>> results = bai_gym.benchmark(bai_gym.BAIEnv([2.0, 0.0]), {"AT2": agents.AT2()}, runs=50)
        >>> results["AT2"].counts.shape, results.summary()["AT2"]["errors"]
        ((50, 2), 0)
    """

    def __init__(
        self, runs: dict[str, Runs], seeds: NDArray[np.int64], settings: dict[str, Any], lower_bound: float | None
    ) -> None:
        self._runs, self.seeds, self.settings, self.lower_bound = runs, seeds, settings, lower_bound
        if settings["env"]["means"] is None and settings["env"]["prior"] is None:
            for one in runs.values():
                one.correct = np.full(len(seeds), None)

    def __getitem__(self, name: object) -> Runs:
        return self._runs[str(name)]  # an agent may have been given under a number

    def __iter__(self) -> Iterator[str]:
        return iter(self._runs)

    def __len__(self) -> int:
        return len(self._runs)

    def _instances(self) -> Mapping[Any, "Results"]:
        return {None: self}

    def _table(self) -> tables.Table:
        return tables.comparison(self.summary(), self.settings["env"], self.lower_bound)

    def summary(self) -> dict[str, dict[str, Any]]:
        """Give the table's figures as plain numbers.

        Returns:
            For each agent, a dict with ``mean``, ``standard_error``, ``median``, ``p95``, ``error_rate``,
            ``error_interval``, ``stopped_by`` and more. A figure that truncated runs leave unknown is None.
        """
        return _summary(self, self.lower_bound, self.settings["env"]["delta"])

    def save(self, path: PathLike) -> None:
        """Write a file for ``load_results``.

        Args:
            path: The file. One that exists is replaced only once the new one is complete.
        """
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

    def _columns(self, name: str, with_stop: bool) -> dict[str, NDArray[Any]]:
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
            **({"stopped_by": np.full(len(self.seeds), runs.stopped_by, object)} if with_stop else {}),
        }


class Sweep(_Exports, dict[Any, Results]):
    """What ``sweep`` returns: a dict with the ``Results`` of each environment. It prints as one table."""

    def __repr__(self) -> str:
        return super().__repr__() if self else "{}"

    def _instances(self) -> Mapping[Any, Results]:
        return self

    def _table(self) -> tables.Table:
        return tables.overview(
            [
                (str(key), name, row, results.settings["env"])
                for key, results in self.items()
                for name, row in results.summary().items()
            ]
        )


def _answer_columns(answers: NDArray[Any], names: NDArray[Any]) -> dict[str, NDArray[Any]]:
    """Make the two columns that give each run's answer. A set of arms is joined into one string."""
    if answers.ndim == 1:
        return {"recommendation": answers, "recommended_arm": names[answers]}
    chosen = [np.flatnonzero(answer) for answer in answers]
    return {
        "recommendation": np.array([" ".join(map(str, arms)) for arms in chosen], object),
        "recommended_arm": np.array(["; ".join(map(str, names[arms])) for arms in chosen], object),
    }


def load_results(path: PathLike) -> Results:
    """Read a file that ``Results.save`` wrote, in this release or an earlier one.

    Args:
        path: The file.

    Returns:
        The ``Results``.

    Example:
        >>> bai_gym.benchmark(bai_gym.BAIEnv([2.0, 0.0]), [agents.AT2()], runs=20).save("results.npz")
        >>> list(bai_gym.load_results("results.npz"))
        ['AT2']
    """
    if Path(path).is_dir():
        raise IsADirectoryError(
            f"{printable(path)} is a folder; to read what out= holds, repeat the call that wrote it, with the same out"
        )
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
    """Upgrade settings from format 1, where "proven" meant the product mixture. Return whether they changed."""
    if renamed := settings["stopping"] == "proven":
        settings["stopping"] = "product-mixture"
    return bool(renamed)
