"""Where a live experiment stands."""

import math
from collections.abc import Hashable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bai_gym.display.tables import mean_and_interval, table
from bai_gym.evidence.intervals import intervals_on
from bai_gym.evidence.problem import Problem
from bai_gym.families.statistics import Statistics
from bai_gym.support.text import labels, printable
from bai_gym.theory.bound import best_allocation


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """``best`` is the leader's name (None before any sample), and ``stopped`` says whether that is settled.

    ``counts``, ``means`` and ``intervals`` are dicts by name. An arm with no sample has the mean NaN.
    """

    best: Hashable | None
    stopped: bool
    _problem: Problem
    _stats: Statistics

    @property
    def samples(self) -> int:
        """The number of samples so far."""
        return int(self._stats.ranking["total"][0])

    @cached_property
    def counts(self) -> dict[Hashable, int]:
        """The samples of each arm."""
        return dict(zip(self._problem.names, map(int, self._stats.counts), strict=True))

    @cached_property
    def means(self) -> dict[Hashable, float]:
        """The sample mean of each arm."""
        means = np.where(self._stats.counts > 0, self._stats.means, np.nan)
        return dict(zip(self._problem.names, means.tolist(), strict=True))

    @cached_property
    def intervals(self) -> dict[Hashable, tuple[float, float]]:
        """With probability 1 − δ, all of these hold their true means at all times. They may overlap once settled."""
        ends = intervals_on(self._problem, self._stats).tolist()
        return {name: (low, high) for name, (low, high) in zip(self._problem.names, ends, strict=True)}

    @cached_property
    def samples_to_go(self) -> int | None:
        """A rough count, as if the sample means were true and the rest were spent well; None if they give no guide."""
        ranking, counts = self._stats.ranking[0], self._stats.counts
        if self.stopped:
            return 0
        if not (ranking["gllr"] > 0 and math.isfinite(ranking["threshold"])):
            return None
        plan = best_allocation(self._stats, [ranking["leader"]])
        catch_up = np.maximum(plan.weights * plan.characteristic_time * ranking["threshold"] - counts, 0).sum()
        carry_on = counts.sum() * (ranking["threshold"] / ranking["gllr"] - 1)
        return max(1, math.ceil(min(catch_up, carry_on)))

    def _headline(self) -> str:
        problem, name = self._problem, printable(self.best, 200)
        if self.stopped:
            return f"stop: {name} is " + (f"within {problem.epsilon:g} of the best" if problem.epsilon else "best")
        if self.best is None:
            return "go on: there is no sample yet"
        to_go = (
            "" if self.samples_to_go is None else f"; roughly {float(f'{self.samples_to_go:.2g}'):,.0f} samples to go"
        )
        return f"go on: not settled{to_go}. The leader so far: {name}"

    def _cells(self) -> list[list[str]]:
        rows = []
        for label, name in zip(labels(self._problem.names), self._problem.names, strict=True):
            figures = mean_and_interval(self.means[name], *self.intervals[name]) if self.counts[name] else ["–", "–"]
            rows.append([label, f"{self.counts[name]:,}", *figures])
        return rows

    def __repr__(self) -> str:
        return self._headline() + "\n\n" + table(["arm", "count", "mean", "interval"], self._cells())
