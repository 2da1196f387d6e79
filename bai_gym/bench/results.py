"""What a benchmark gives, and its saved form."""

import csv
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bai_gym.bench import report
from bai_gym.bench.runs import ARRAYS, Runs
from bai_gym.bench.settings import rename_proven
from bai_gym.bench.summary import summarise
from bai_gym.support.extras import require
from bai_gym.support.files import PathLike, reading_archive, replacing, write_archive
from bai_gym.support.text import encodable, spreadsheet_cell

_FORMAT, _VERSION = "bai-gym results", 2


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
        return encodable(report.comparison(self.summary(), self.settings["env"], self.lower_bound))

    def summary(self) -> dict[str, dict[str, Any]]:
        """The table's figures as plain numbers, by agent. One that truncated runs leave unknown is None."""
        return summarise(self, self.lower_bound)

    def save(self, path: PathLike) -> None:
        """Write a file for ``load_results``. An existing file is replaced only once the new one is complete."""
        agents = [{"name": name, "seconds": runs.seconds, "compiled": runs.compiled} for name, runs in self.items()]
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
            )
            for position, agent in enumerate(header["agents"])
        }
        return Results(runs, arrays["seeds"], header["settings"], header["lower_bound"])
