"""``Runs``: one agent's episodes, as arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bai_gym.bench.reports import Reports, require_same_shape
from bai_gym.evidence.problem import Problem, question_in
from bai_gym.simulation.priors import redrawn_means
from bai_gym.support.arrays import Floats, Integers

_ARRAYS = "counts", "recommendation", "correct", "truncated"


class MeansFromSettings:
    """Gives the true means that follow from an environment's settings and the runs' seeds, so that none are stored."""

    def __init__(self, settings: Mapping[str, Any], seeds: Integers) -> None:
        self._settings, self._seeds = settings, seeds

    @cached_property
    def rows(self) -> Floats | None:
        """A row for each run, or None if the settings do not tell."""
        settings = self._settings
        is_uniform = settings["prior"] is not None and "low" in settings["prior"]
        # A user's class is described by a dotted name. Such a wrapper may have passed its own means to ``reset``.
        if any("." in wrapper["name"] for wrapper in settings["wrappers"]) or not (is_uniform or settings["means"]):
            return None
        means = settings["means"]
        if is_uniform or settings["shuffle"]:
            means = redrawn_means(settings, question_in(settings).pinned_arm, self._seeds)
        return np.broadcast_to(means, (len(self._seeds), settings["n_arms"]))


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
        reports: For each name in the agent's ``reports``, that attribute as each episode left it.
        measures: For each name that was given to ``Results.measure``, its number for each run.
    """

    counts: NDArray[np.int64]
    recommendation: NDArray[Any]
    correct: NDArray[Any]
    truncated: NDArray[np.bool_]
    seconds: float
    compiled: bool
    regret: NDArray[np.float64] | None = None
    stopped_by: str = "environment"
    reports: Reports = field(default_factory=dict)
    measures: dict[str, Floats] = field(default_factory=dict)
    # The true means are recorded only where a user's code may set them. If all runs share them, one row is kept.
    _recorded_means: Floats | None = field(default=None, repr=False)
    _means_from_settings: MeansFromSettings | None = field(default=None, repr=False)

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

    @property
    def true_means(self) -> Floats | None:
        """The arms' true means in each run, in the order of ``counts``; None if they are not known. It is read-only."""
        if self._recorded_means is not None:
            return np.broadcast_to(self._recorded_means, self.counts.shape)
        return None if self._means_from_settings is None else self._means_from_settings.rows

    def _arrays(self) -> dict[str, NDArray[Any]]:
        return {name: array for name in (*_ARRAYS, "regret") if (array := getattr(self, name)) is not None}

    def _fill(self, start: int, part: "Runs") -> None:
        """Copy the runs of ``part`` into the rows from ``start`` on, and add its time."""
        rows, count = slice(start, start + len(part.counts)), len(self.counts)
        for name in self._arrays():
            getattr(self, name)[rows] = getattr(part, name)
        self.seconds += part.seconds
        for name, values in part.reports.items():
            whole = self.reports[name] if name in self.reports else np.zeros((count, *values.shape[1:]), values.dtype)
            require_same_shape(name, whole.shape[1:], values.shape[1:])
            self.reports[name] = whole = whole.astype(np.result_type(whole, values), copy=False)
            whole[rows] = values
        if (means := part._recorded_means) is not None:
            kept = means[:1].copy() if self._recorded_means is None else self._recorded_means
            if len(kept) < count and not (means == kept).all():
                kept = np.repeat(kept, count, axis=0)
            if len(kept) == count:
                kept[rows] = means
            self._recorded_means = kept

    def _part(self, rows: slice, seconds: float) -> "Runs":
        """Some of the runs, as views."""
        arrays: dict[str, Any] = {name: array[rows] for name, array in self._arrays().items()}
        reports, means = {name: array[rows] for name, array in self.reports.items()}, self._recorded_means
        means = means if means is None or len(means) == 1 else means[rows]
        return Runs(**arrays, seconds=seconds, compiled=self.compiled, reports=reports, _recorded_means=means)

    def _has_extras(self) -> bool:
        """Whether there is anything to save that the formats of release 0.3.0 have no place for."""
        return bool(self.reports or self.measures) or self._recorded_means is not None

    def _to_archive(self) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        """Give the entries for a file's header, and its arrays. Users' names stay out of the arrays' names."""
        header: dict[str, Any] = {"seconds": self.seconds, "compiled": self.compiled}
        arrays = self._arrays() | {"correct": self.correct.astype(bool, copy=False)}
        for kind, named in (("reports", self.reports), ("measures", self.measures)):
            header |= {kind: list(named)} if named else {}
            arrays |= {f"{kind}{place}": array for place, array in enumerate(named.values())}
        return header, arrays if self._recorded_means is None else arrays | {"true_means": self._recorded_means}

    @classmethod
    def _from_archive(cls, header: Mapping[str, Any], arrays: Mapping[str, Any], suffix: str = "") -> "Runs":
        """Read what ``_to_archive`` gave, from arrays whose names end in ``suffix``."""

        def named(kind: str) -> dict[str, Any]:
            return {name: arrays[f"{kind}{place}{suffix}"] for place, name in enumerate(header.get(kind, ()))}

        return cls(
            **{name: arrays[name + suffix] for name in _ARRAYS},
            seconds=header["seconds"],
            compiled=header["compiled"],
            regret=arrays.get("regret" + suffix),
            stopped_by=header.get("stopped_by", "environment"),
            reports=named("reports"),
            measures=named("measures"),
            _recorded_means=arrays.get("true_means" + suffix),
        )
