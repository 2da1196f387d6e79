"""What a table's own columns say against a guarantee."""

import numpy as np

from bai_gym.data import words
from bai_gym.data.grid import Grid, names
from bai_gym.data.notes import listing, quote
from bai_gym.data.options import Options
from bai_gym.data.shapes.entries import Entries
from bai_gym.data.shapes.lists import items
from bai_gym.data.shapes.roles import Layout, identify_rows, with_name
from bai_gym.support.arrays import Floats

_FEWEST_ROWS = 3
_STEEPEST = 4  # so much growth is enough, however many rows it took


def add_cautions(grid: Grid, layout: Layout, entries: Entries, options: Options) -> None:
    """Note folds, failed runs, items that are scored twice, and running totals."""
    used = {*layout.arms, *layout.values}
    others = grid.with_columns([column for column in grid.columns if column not in used])
    found = _folds(others, layout), _failed_runs(others, layout), _repeated_items(others, layout, options)
    grid.notes.cautions += filter(None, [*found, running_totals(entries)])


def _folds(others: Grid, layout: Layout) -> str | None:
    numbered = [
        column for column in with_name(others.columns, words.FOLD) if column.kind == "number" and column.varies()
    ]
    if layout.shape in ("across", "lists"):
        numbered += [column for column in layout.values if words.FOLD & set(words.tokens(column.name))]
    if not numbered:
        return None
    return (
        f"Cross-validation folds ({names(numbered, 1)}) share their training data, so their scores are not independent "
        "and vary too little. Confirm the choice on fresh data, such as held-out items with bai_gym.race."
    )


def _failed_runs(others: Grid, layout: Layout) -> str | None:
    for column in with_name(others.columns, ("exit code", "exit codes", "exit status", "returncode", "return code")):
        cells = [column.text(row) for row in range(len(others.rows))]
        clean = {cell for cell in set(cells) if set(items(cell)) <= {"0"}}
        if failed := [row for row, cell in enumerate(cells) if cell not in clean]:
            arms = list(dict.fromkeys(" ".join(part.text(row) for part in layout.arms) for row in failed))
            return (
                f"Some runs{f' of {listing(arms, 3)}' if layout.arms else ''} failed, by {quote(column.name)}, and a "
                "run that fails may end early. Mend the command, or remove those runs."
            )
    return None


def _repeated_items(others: Grid, layout: Layout, options: Options) -> str | None:
    """In a file an arm, an item that has a row for each of several ways to score it."""
    if others.files is None or layout.shape != "long" or options.by:
        return None
    texts = [column for column in others.columns if column.kind == "text" and len(set(column.sample)) <= 5]
    for item in with_name(others.columns, words.ITEM - {"seed", "dataset", "task"} - words.FOLD):
        if item.records is None and not identify_rows([*layout.arms, item]):
            for way in [column for column in texts if identify_rows([*layout.arms, item, column])][:1]:
                return (
                    f"Each {quote(item.name)} has a row for each {quote(way.name)}, so the rows are not independent. "
                    f"Pass --arm {quote(f'file,{way.name}')} to keep them apart, or --by {quote(item.name)}."
                )
    return None


def _is_cumulative(counts: Floats, sums: Floats) -> bool:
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
        if all(_is_cumulative(counts[span][::way], sums[span][::way]) for span in spans):
            return (
                "Every arm's figures only grow from row to row, as running totals do. Rows are taken as separate "
                "results, so running totals count each result many times: if that is what they are, keep each arm's "
                "latest row, or give the differences between rows."
            )
    return None
