"""One agent's episodes, as arrays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bai_gym.evidence.problem import Problem

ARRAYS = ("counts", "recommendation", "correct", "truncated")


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

    @classmethod
    def empty(cls, runs: int, problem: Problem, compiled: bool) -> "Runs":
        """Room for this many runs."""
        counts, regret = np.zeros((runs, problem.n_arms), np.int64), None if problem.budget is None else np.zeros(runs)
        answers = np.zeros(counts.shape, bool) if problem._asks_for_a_set else np.zeros(runs, np.int64)
        return cls(counts, answers, np.zeros(runs, bool), np.zeros(runs, bool), 0.0, compiled, regret)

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
