"""Noticing rows that each hold all the rows before them, as a dashboard's export may."""

import numpy as np

from bai_gym.data.shapes.entries import Entries
from bai_gym.data.shapes.numbers import Values

_FEWEST_ROWS = 3
_STEEPEST = 4  # so much growth is enough, however many rows it took


def _runs_up(counts: Values, sums: Values) -> bool:
    """Whether the counts grow about as a sum of like rows would, and the sums never fall back."""
    steps = np.diff(np.abs(sums)) + 1e-9 * np.abs(sums[1:])
    grown = counts[-1] >= counts[0] * min((len(counts) + 1) / 2, _STEEPEST)
    return bool(grown and (np.diff(counts) >= 0).all() and (steps >= 0).all())


def running_totals(entries: Entries) -> str | None:
    """A caution if every arm with several rows runs up, from the top of the table or from its foot."""
    if entries.counts is None or len(entries.rows) == 0:
        return None
    size = int(entries.rows.max()) + 1
    cells, groups = np.unique(entries.arms * size + entries.rows, return_inverse=True)
    counts, sums, _ = entries.pooled(groups, len(cells))
    ends = np.bincount(cells // size).cumsum()
    spans = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False) if end - start >= _FEWEST_ROWS]
    for way in (1, -1) if spans else ():
        if all(_runs_up(counts[span][::way], sums[span][::way]) for span in spans):
            return (
                "Every arm's figures only grow from row to row, as running totals do. Rows are taken as separate "
                "results, so running totals count each result many times: if that is what they are, keep each arm's "
                "latest row, or give the differences between rows."
            )
    return None
