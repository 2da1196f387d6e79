"""A table's one decimal mark."""

from collections.abc import Iterator, Sequence

import numpy as np

from bai_gym.data.column import Column
from bai_gym.data.grid import Grid
from bai_gym.data.notes import quote
from bai_gym.data.spelling import parse

_BLOCK = 16_384


def _marked_cells(columns: Sequence[Column]) -> Iterator[tuple[Column, int]]:
    for column in columns:
        for start in range(0, len(column.cells), _BLOCK):
            block = column.cells[start : start + _BLOCK]
            marked = (np.strings.find(block, ".") >= 0) | (np.strings.find(block, ",") >= 0)
            if column.numerals is not None:
                marked &= ~column.numerals[start : start + _BLOCK]
            for index in np.flatnonzero(marked).tolist():
                yield column, start + index


def decimal_mark(grid: Grid, columns: Sequence[Column], counted: Sequence[Column]) -> tuple[str, str]:
    """The mark and the evidence for it: the first cell that is a number with one mark only."""
    texts = [column for column in columns if column.is_text]
    only_points = grid.point_is_decimal and not any((np.strings.find(text.cells, ",") >= 0).any() for text in texts)
    doubt = None
    for column, index in _marked_cells(texts):
        text, counts = column.cells[index], column in counted
        readings = {mark: parsed[0] for mark in ".," if (parsed := parse(text, mark))}
        if len(readings) == 1:
            return next(iter(readings)), f"from {quote(text)} in row {grid.rows[index]}"
        if not readings:
            continue
        if counts and _is_grouped_count(grid, column, text):
            return "." if "," in text else ",", f"the count {quote(text)} has a thousands separator"
        if only_points and not (counts and text.endswith(".000")):
            return ".", "as usual in this format"
        doubt = doubt or (column, index, readings)
    if doubt:
        column, index, readings = doubt
        raise grid.mistake(
            column,
            index,
            f"may be {readings['.']:g} or {readings[',']:g}, and no other cell settles the decimal mark; "
            "pass --decimal point for the first or --decimal comma for the second",
        )
    return ".", "the default" if any(column.is_text and column.numerals is None for column in columns) else ""


def _is_grouped_count(grid: Grid, column: Column, text: str) -> bool:
    """Whether a count such as 1,234 or 2.000 plainly means thousands."""
    if grid.point_is_decimal:
        return "," in text
    return not text.endswith("000") or any(cell.isdecimal() for cell in column.sample)
