"""The verdict of an experiment, worked out from its record as each part is read."""

from collections.abc import Hashable
from dataclasses import fields
from functools import cached_property
from typing import Any

import numpy as np

from bai_gym.evidence.intervals import intervals_on
from bai_gym.live.answer import answer_of, resolution_on, samples_to_settle
from bai_gym.live.assumptions import terms_of
from bai_gym.live.diagnostics.dispersion import dispersion_caution
from bai_gym.live.diagnostics.order import REMEDY, REMEDY_FOR_SETS, order_caution
from bai_gym.live.diagnostics.shape import shape_caution
from bai_gym.live.record import Record
from bai_gym.live.verdict import Terms, Verdict
from bai_gym.support.text import labels


class Findings(Verdict):
    """Loops read ``stopped`` after every reward, so the costlier fields wait until they are asked for."""

    def __init__(self, record: Record) -> None:
        self._problem, self._min_samples, self._hold = record.problem, record.min_samples, record.hold
        self._stats, self._exact = record.snapshot()
        self._sketches = record.history.sketches()
        vars(self).update(
            best=answer_of(self._problem, self._stats), stopped=record.stopped, held=record.hold and record.hold.reason
        )

    def amended(self, **changes: Any) -> Verdict:
        """A plain verdict with some fields changed."""
        kept = {field.name: getattr(self, field.name) for field in fields(self) if field.name not in changes}
        return Verdict(**kept, **changes)

    @cached_property
    def counts(self) -> dict[Hashable, int]:  # type: ignore[override]
        return dict(zip(self._problem.names, map(round, self._stats.counts.tolist()), strict=True))

    @cached_property
    def means(self) -> dict[Hashable, float]:  # type: ignore[override]
        means = np.where(self._stats.counts > 0, self._stats.means, np.nan)
        return dict(zip(self._problem.names, means.tolist(), strict=True))

    @cached_property
    def intervals(self) -> dict[Hashable, tuple[float, float]]:  # type: ignore[override]
        ends = intervals_on(self._problem, self._exact).tolist()
        return {name: (low, high) for name, (low, high) in zip(self._problem.names, ends, strict=True)}

    @cached_property
    def samples_to_go(self) -> int | None:  # type: ignore[override]
        if self.stopped:
            return 0
        needs = np.maximum(self._min_samples, self._hold.needs if self._hold else 0)
        owed = int(np.maximum(needs - self._stats.counts, 0).sum())
        guess = samples_to_settle(self._problem, self._exact)
        return None if guess is None else max(guess, owed)

    @cached_property
    def cautions(self) -> list[str]:  # type: ignore[override]
        problem, resolution = self._problem, resolution_on(self._problem, self._stats)
        sketches = dict(zip(_labels_of(problem.names), self._sketches, strict=True))
        found = [
            order_caution(sketches, REMEDY_FOR_SETS if problem._asks_for_a_set else REMEDY, resolution),
            shape_caution(sketches, resolution=resolution) if problem.family.startswith("gaussian") else None,
            dispersion_caution(problem, sketches),
        ]
        return list(filter(None, found))

    @cached_property
    def _terms(self) -> Terms:  # type: ignore[override]
        return terms_of(self._problem, int(self._stats.counts.min()))


def _labels_of(names: tuple[Hashable, ...]) -> list[str]:
    """Distinct even for the names 1 and "1"."""
    return [f"arm {label}" for label in labels(map(repr, names))]
