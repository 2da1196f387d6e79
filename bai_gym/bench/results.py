"""The results of a benchmark: all agents' runs, and how they are measured, saved and exported."""

import csv
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bai_gym.bench import tables
from bai_gym.bench.runs import MeansFromSettings, Runs
from bai_gym.bench.summary import measures_in, summarise
from bai_gym.support import checks
from bai_gym.support.arrays import Floats
from bai_gym.support.extras import require
from bai_gym.support.files import PathLike, reading_archive, replacing, write_archive
from bai_gym.support.text import printable, spreadsheet_cell

_FORMAT, _VERSION = "bai-gym results", 4
_PLAIN_VERSION = 3  # which is still written where there are no reports, measures or true means to keep
Measure = Callable[[Runs], Any]
_OWN_COLUMNS = re.compile(
    r"instance|agent|run|seed|samples|recommendation|recommended_arm|correct|(count|true_mean)_\d+|report_.*"
    r"|stop|95th|/bound|error %|simple regret|time/sample|(.* )?vs best"
)
"""The headings of frames and tables, which no measure may take. Nor may it take a key of the summary."""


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
                With measures, it leaves out the percentiles too.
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
            ``instance``, a budget adds ``regret``, and an agent that stops itself adds ``stopped_by``. Each
            measure has a column under its name. A report has ``report_NAME``, or ``report_NAME_0`` onwards for an
            array. Means that a user's prior or wrapper varies are in ``true_mean_0`` onwards.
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
            writer.writerow(map(spreadsheet_cell, header))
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
    row for each run, and ``regret`` under a budget. ``true_means`` has a row for each run too, and ``reports`` and
    ``measures`` are dicts of such arrays. Its ``stopped_by`` is ``"agent"`` or ``"environment"``.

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
        env, means = settings["env"], MeansFromSettings(settings["env"], seeds)
        for one in runs.values():
            one._means_from_settings = one._means_from_settings or means
            if env["means"] is None and env["prior"] is None and one._recorded_means is None:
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
        return tables.comparison(self.summary(), self.settings["env"], self.lower_bound, measures_in(self))

    def summary(self) -> dict[str, dict[str, Any]]:
        """Give the table's figures as plain numbers.

        Returns:
            For each agent, a dict with ``mean``, ``standard_error``, ``median``, ``p95``, ``error_rate``,
            ``error_interval``, ``stopped_by`` and more. A figure that truncated runs leave unknown is None. Under
            each measure's name is a dict of its ``mean``, ``standard_error``, ``interval``, and its paired
            ``difference`` from the best agent with its ``difference_interval``.
        """
        return summarise(self, self.lower_bound, self.settings["env"])

    def measure(self, /, **measures: Measure) -> "Results":
        """Judge the agents by measures of your own, such as a cost.

        Args:
            **measures: Functions by name. Each takes one agent's runs, as in ``results[name]``, and gives a number for
                each run. A measure may read earlier ones from ``runs.measures``.

        Returns:
            The same results with more columns, ranked by the first of these measures, least first. The numbers are
            kept and the functions are not, so the results can be saved.

        Example:
            >>> results = bai_gym.benchmark(bai_gym.BAIEnv([2.0, 0.0]), [agents.Uniform()], runs=50)
            >>> measured = results.measure(cost=lambda runs: runs.counts @ [1, 10])
            >>> measured.summary()["Uniform"]["cost"]["mean"] > results.summary()["Uniform"]["mean"]
            True
        """
        if not measures:
            raise TypeError("measure needs a function under a name, as in measure(cost=lambda runs: 2 * runs.samples)")
        taken = set(next(iter(self.summary().values()))) - set(measures_in(self))
        for name in measures:
            if name in taken or _OWN_COLUMNS.fullmatch(name) or not name.strip():
                raise ValueError(f"a measure cannot be named {checks.short_repr(name)}, which the results use already")
        measured = {agent: replace(runs, measures=dict(runs.measures)) for agent, runs in self.items()}
        for agent, runs in measured.items():
            for name, function in measures.items():
                runs.measures[name] = _values_of(name, function, agent, runs)
            runs.measures = {name: runs.measures[name] for name in (*measures, *runs.measures)}
        return Results(measured, self.seeds, self.settings, self.lower_bound)

    def save(self, path: PathLike) -> None:
        """Write a file for ``load_results``.

        Args:
            path: The file. One that exists is replaced only once the new one is complete.
        """
        version = _VERSION if any(runs._has_extras() for runs in self.values()) else _PLAIN_VERSION
        agents, arrays = [], {"seeds": self.seeds}
        for position, (name, runs) in enumerate(self.items()):
            entries, own_arrays = runs._to_archive()
            agents.append({"name": name, **entries, "stopped_by": runs.stopped_by})
            arrays |= {f"{key}_{position}": array for key, array in own_arrays.items()}
        header = {"format": _FORMAT, "version": version, "settings": self.settings, "agents": agents}
        write_archive(path, header | {"lower_bound": self.lower_bound}, arrays)

    def _columns(self, name: str, with_stop: bool) -> dict[str, NDArray[Any]]:
        runs, env = self[name], self.settings["env"]
        arms = np.array(range(env["n_arms"]) if env["shuffle"] else env["names"], object)
        has_varying_means = env["means"] is None and runs._recorded_means is not None
        return {
            "agent": np.full(len(self.seeds), name, object),
            "run": np.arange(len(self.seeds)),
            "seed": self.seeds,
            "samples": runs.samples,
            **_answer_columns(runs.recommendation, arms),
            "correct": runs.correct,
            "truncated": runs.truncated,
            **({} if runs.regret is None else {"regret": runs.regret}),
            **_numbered_columns("count", runs.counts),
            **({"stopped_by": np.full(len(self.seeds), runs.stopped_by, object)} if with_stop else {}),
            **runs.measures,
            **_report_columns(runs),
            **(_numbered_columns("true_mean", runs.true_means) if has_varying_means else {}),
        }


class Sweep(_Exports, dict[Any, Results]):
    """What ``sweep`` returns: a dict with the ``Results`` of each environment. It prints as one table."""

    def __repr__(self) -> str:
        return super().__repr__() if self else "{}"

    def _instances(self) -> Mapping[Any, Results]:
        return self

    def measure(self, /, **measures: Measure) -> "Sweep":
        """Apply ``Results.measure`` to the results of each environment.

        Args:
            **measures: Functions by name. Each takes one agent's runs, and gives a number for each run.

        Returns:
            The same sweep with more columns.
        """
        return Sweep((key, results.measure(**measures)) for key, results in self.items())

    def _table(self) -> tables.Table:
        return tables.overview(
            [
                (str(key), name, row, results.settings["env"])
                for key, results in self.items()
                for name, row in results.summary().items()
            ],
            list(dict.fromkeys(name for results in self.values() for name in measures_in(results))),
        )


def _values_of(name: str, function: Measure, agent: str, runs: Runs) -> Floats:
    """Call a user's measure on one agent's runs, and check that it gives a number for each."""
    measure, count = f"the measure {checks.short_repr(name)}", len(runs.counts)
    if not callable(function):
        raise TypeError(f"{measure} must be a function of an agent's runs, got {checks.short_repr(function)}")
    try:
        given = function(runs)
    except Exception as error:
        error.add_note(f"while {measure} read the runs of {checks.short_repr(agent)}")
        if isinstance(error, KeyError):
            error.add_note(f"That agent reports {list(runs.reports)}; runs.reports.get(name, default) allows for this")
        raise
    values = np.ma.filled(given.astype(float), np.nan) if np.ma.isMaskedArray(given) else np.asarray(given)
    if values.dtype.kind not in "biuf" or values.shape != (count,):
        found = f"an array of shape {values.shape}" if values.ndim > 1 else checks.short_repr(given)
        raise ValueError(
            f"{measure} must give a number for each of the {count:,} runs, but for {checks.short_repr(agent)} it gave "
            f"{found}"
        )
    return values.astype(float)


def _numbered_columns(name: str, rows: Any) -> dict[str, NDArray[Any]]:
    """Make a column for each entry of the runs' rows, such as ``count_0`` and ``count_1``."""
    return {"_".join([name, *map(str, place)]): rows[:, *place] for place in np.ndindex(rows.shape[1:])}


def _report_columns(runs: Runs) -> dict[str, NDArray[Any]]:
    columns: dict[str, NDArray[Any]] = {}
    for name, rows in runs.reports.items():
        own = _numbered_columns(f"report_{name}", rows)
        for repeated in own.keys() & columns.keys():
            raise ValueError(f"two reports would both fill the column {repeated!r}; rename one of them")
        columns |= own
    return columns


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
            agent["name"]: Runs._from_archive(agent, arrays, f"_{position}")
            for position, agent in enumerate(header["agents"])
        }
        return Results(runs, arrays["seeds"], header["settings"], header["lower_bound"])


def rename_proven(settings: dict[str, Any]) -> bool:
    """Upgrade settings from format 1, where "proven" meant the product mixture. Return whether they changed."""
    if renamed := settings["stopping"] == "proven":
        settings["stopping"] = "product-mixture"
    return bool(renamed)
