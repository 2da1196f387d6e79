"""A column that gives each row's unit of time."""

from collections.abc import Sequence

import numpy as np

from bai_gym.data import words
from bai_gym.data.column import Column
from bai_gym.data.grid import Grid
from bai_gym.data.notes import quote
from bai_gym.data.shapes.naming import distinct
from bai_gym.data.shapes.numbers import Values, refuse
from bai_gym.data.shapes.roles import called


def unit_column(grid: Grid, arms: Sequence[Column]) -> Column | None:
    """The column such as 'time_unit' that holds 'ns', 'ms' and the like."""
    for column in called(grid.columns, ("time unit", "unit", "units")):
        known = sum(words.key(text) in words.SECONDS for text in column.sample)
        if column not in arms and (2 * known > len(column.sample) or (known and words.key(column.name) == "time unit")):
            return column
    return None


def is_timing_export(grid: Grid) -> bool:
    """Whether the table has a benchmark's columns: a time such as 'real_time', and its unit."""
    return bool(called(grid.columns, words.METRIC)) and unit_column(grid, []) is not None


def in_one_unit(grid: Grid, arms: Sequence[Column]) -> Values:
    """The factor that brings each row to the smallest of the table's units."""
    column = unit_column(grid, arms)
    if column is None or not column.varies():
        return np.ones(len(grid.rows))
    units, codes = distinct(column.cells)
    seconds = np.array([words.SECONDS.get(words.key(unit), np.nan) for unit in units])
    unknown = np.isnan(seconds)[codes]
    refuse(grid, column, unknown, f"is not a unit of time; write one of {', '.join(words.SECONDS)}")
    grid.notes.add(f"Converted every row to {quote(units[seconds.argmin()])}, by the column {quote(column.name)}.")
    return np.round(seconds / seconds.min())[codes]
