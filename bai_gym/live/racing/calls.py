"""Calling the arms, here or on an executor. Each score is checked and kept as it arrives."""

import math
import uuid
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np

from bai_gym.live.racing.items import ItemOrder
from bai_gym.live.racing.record import Record
from bai_gym.live.racing.settings import RaceSettings
from bai_gym.live.trials import Trials
from bai_gym.simulation.arms import checked_reward
from bai_gym.support import checks
from bai_gym.support.arrays import Floats, Integers

Arm = Callable[[Any], Any]
Cell = tuple[int, int]
"""A call's place in a block: the row of its arm, and the column of its item."""
_PLAIN = float, int, np.floating, np.integer, np.bool_
_LEAST_IN_FLIGHT = 32


class _Call:
    """One call as an object that Dask neither looks into nor takes for an equal call."""

    def __init__(self, arm: Arm, item: Any) -> None:
        self.arm, self.item, self.token = arm, item, uuid.uuid4().hex


def _score(call: _Call) -> Any:
    return call.arm(call.item)


class Caller:
    """Fills blocks of scores. Within a round the arms are called in a random order, so that none always goes first."""

    def __init__(
        self,
        arms: Sequence[Arm],
        settings: RaceSettings,
        order: ItemOrder,
        seed: int,
        executor: Executor | None,
        record: Record | None,
    ) -> None:
        self._arms, self._settings, self._order, self._executor, self._record = arms, settings, order, executor, record
        self._rng = np.random.default_rng(checks.derived_seed("order of calls", seed))
        self._low, self._high = settings.limits
        self._left: list[int] = []
        self._start = self.calls = 0
        self._block = np.empty((0, 0))

    def whole_rounds(self) -> Floats:
        """The latest block, up to the first item on which some arm has no score yet. It is given only once."""
        block, self._block = self._block, np.empty((0, 0))
        gaps = np.flatnonzero(np.isnan(block).any(axis=0))
        return block[:, : gaps[0]] if len(gaps) else block

    def fill(self, left: Integers, start: int, rounds: int, refresh: Callable[[], None]) -> None:
        """Score the arms ``left`` in so many rounds from ``start``, but for the calls that the record holds."""
        self._left, self._start, self._block = left.tolist(), start, np.full((len(left), rounds), math.nan)
        for row, arm in enumerate(self._left if self._record else ()):
            known = self._record.known[arm][start : start + rounds]  # type: ignore[union-attr]
            self._block[row, : len(known)] = known
        self.calls += int(np.count_nonzero(~np.isnan(self._block)))
        if self._executor is None:
            for cell, arm, item in self._wanted():
                try:
                    score = arm(item)
                except Exception as error:
                    self._blame(cell, error)
                    raise
                self._take(cell, score)
                refresh()
            return
        with Trials(self._executor, self._take, self._blame) as trials:
            for cell, arm, item in self._wanted():
                while len(trials.running) >= max(2 * trials.workers, _LEAST_IN_FLIGHT):
                    trials.collect()
                    refresh()
                trials.start(cell, _score, _Call(arm, item))
            while trials.running:
                trials.collect()
                refresh()

    def _wanted(self) -> Iterator[tuple[Cell, Arm, Any]]:
        turns, missing = self._rng.random(self._block.T.shape).argsort(axis=1), np.isnan(self._block)
        for column in np.flatnonzero(missing.any(axis=0)).tolist():
            item = self._order.item(self._start + column)
            for row in turns[column].tolist():
                if missing[row, column]:
                    yield (row, column), self._arms[self._left[row]], item

    def _take(self, cell: Cell, score: Any) -> None:
        if not (isinstance(score, _PLAIN) and self._low <= float(score) <= self._high):
            score = checked_reward(self._words(cell), score, self._settings.problem._family)
        self._block[cell], self.calls = score, self.calls + 1
        if self._record:
            self._record.keep(self._start + cell[1], self._left[cell[0]], float(score))

    def _blame(self, cell: Cell, error: BaseException) -> None:
        error.add_note(f"This came from {self._words(cell)}.")

    def _words(self, cell: Cell) -> str:
        name = self._settings.names[self._left[cell[0]]]
        return f"arm {checks.shown(name)} on {self._order.words(self._start + cell[1])}"
