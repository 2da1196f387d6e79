"""Numbers that are not rewards: row numbers, identifiers and totals."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bai_gym.data import words
from bai_gym.data.column import Column
from bai_gym.data.grid import Grid
from bai_gym.data.notes import quote
from bai_gym.data.shapes.numbers import Values
from bai_gym.data.spelling import parse

_HEAD = 200
_ENOUGH = 6  # fewer rows than this may count up or repeat by chance


def whole_numbers(column: Column) -> NDArray[np.int64] | None:
    """The first cells as integers, if they all are. The last cell may be a label such as 'Total'."""
    texts = [column.text(index) for index in range(min(_HEAD, len(column.cells)))]
    if not texts[-1].isdecimal():
        texts.pop()
    if not texts or not all(text.isdecimal() and len(text) < 19 for text in texts):
        return None
    return np.array([int(text) for text in texts], dtype=np.int64)


def has_index_name(column: Column) -> bool:
    return words.stem(column.name) in words.INDEX or words.key(column.name).endswith(" id")


def counts_up(column: Column, least: int) -> bool:
    """Whether at least ``least`` cells rise by one from row to row."""
    values = whole_numbers(column)
    return values is not None and len(values) >= least and bool((np.diff(values) == 1).all())


def is_index(column: Column) -> bool:
    """Whether a column dates, numbers or labels the rows."""
    if column.kind != "number":
        return column.kind == "date" or has_index_name(column)
    if counts_up(column, _ENOUGH if column.named else 2):
        return words.stem(column.name) not in words.REWARD
    name = words.stem(column.name)
    if not has_index_name(column):
        return False
    if (values := whole_numbers(column)) is None:
        readings = [parse(text, ".") or parse(text, ",") for text in column.sample]
        steps = np.diff([reading[0] for reading in readings if reading])
        return name == "time" and len(steps) > 1 and bool((steps > 0).all())
    # 'day' beside 'night' is an arm and 'time' may be a reward, unless they rise.
    steps = np.diff(values)
    restarts = name != "time" and len(values) > 3 and values[0] <= 1 and (steps == 1).mean() >= 0.5
    if restarts and ((steps == 1) | (values[1:] == values[0])).all():
        return True
    return name not in ("day", "time", "run", "number") or bool((steps >= 0).all())


def looks_like_arm_ids(column: Column, others: Sequence[Column]) -> bool:
    """Whether whole numbers repeat as the arm column of a long table would, unlike the other columns."""
    values = whole_numbers(column)
    if values is None or len(values) < 4:
        return False
    distinct = len(np.unique(values))
    if 2 * distinct > len(values) or (distinct == 1 and len(column.cells) <= _HEAD):
        return False
    rest = [whole_numbers(other) for other in others[:10] if other is not column]
    if all(other is None or len(np.unique(other)) > 2 * distinct for other in rest):
        return True
    in_order = (np.diff(values) >= 0).all() or (values[distinct:] == values[:-distinct]).all()
    return bool(in_order) and len(values) >= _ENOUGH and values.max() > 1 and distinct > 1


def summarises(label: str, summary: Values, parts: Values) -> bool:
    """Whether ``summary`` is, up to rounding, the sum or the mean of the rows of ``parts``, as ``label`` says."""
    with np.errstate(all="ignore"):
        total = np.nansum(parts, axis=0)
        mean = total / np.maximum(1, (~np.isnan(parts)).sum(axis=0))
        expected = mean if _summary_word(label) in words.MEAN else total
        given = ~np.isnan(summary)
        return bool(given.any() and np.allclose(summary[given], expected[given], rtol=0.005, atol=0.005))


def is_summary_label(text: str) -> bool:
    word = _summary_word(text)
    return word in words.SUM or word in words.MEAN


def data_rows(grid: Grid, arm_columns: Sequence[Column], numbers: Sequence[Values]) -> NDArray[np.bool_]:
    """Which rows are data: all but totals and averages at the top or the bottom."""
    size = len(grid.rows)
    labelled: dict[int, Column] = {}
    for column in grid.columns:
        for index in (
            sorted({0, *range(max(0, size - 3), size)}) if column.is_text and column.name != words.FILE else []
        ):
            if is_summary_label(label := column.text(index)) and (column.cells == label).sum() == 1:
                labelled.setdefault(index, column)
    kept = np.ones(size, dtype=bool)
    kept[list(labelled)] = False
    parts = np.column_stack([values[kept] for values in numbers]) if labelled else np.empty(0)
    for index, column in labelled.items():
        label, row = column.text(index), grid.rows[index]
        names_arm = arm_columns and all(part.text(index) for part in arm_columns)
        if not names_arm or summarises(label, np.array([values[index] for values in numbers]), parts):
            grid.notes.warn(f"Skipped row {row}, {quote(label)}: it sums up the other rows.")
        else:
            kept[index] = True
            grid.notes.warn(f"Kept row {row}, {quote(label)}, as data: it is not the sum or mean of the other rows.")
    return kept


def _summary_word(label: str) -> str:
    return words.key(label[:40]).rstrip(":")
