"""The wide shape: a column for each arm."""

from itertools import compress

import numpy as np

from bai_gym.data import words
from bai_gym.data.column import Column, names
from bai_gym.data.grid import Grid
from bai_gym.data.limits import check_arms
from bai_gym.data.notes import listing, quote
from bai_gym.data.options import Options
from bai_gym.data.shapes.charts import caution_of_lost_arm
from bai_gym.data.shapes.entries import (
    Entries,
    Reading,
    clean_name,
    is_summary_label,
    read_values,
    summarises,
    warn_of_doubtful_names,
)
from bai_gym.data.shapes.failures import is_failure_mark
from bai_gym.data.shapes.gaps import check_gaps, inner_gaps
from bai_gym.data.shapes.roles import Layout, identify_rows, looks_like_arm_ids, measured, with_name
from bai_gym.data.units import common_unit, header_units
from bai_gym.data.words import is_number


def find_wide(grid: Grid, labels: list[Column]) -> Layout | None:
    """The layout, if the table is plainly wide. ``labels`` seemed to name the arms, and must then name items."""
    if labels and not (with_name(labels, words.ITEM) and identify_rows(labels)):
        return None
    grid = grid.without(labels)
    return Layout("wide", [], wide_columns(grid)) if _is_plainly_wide(grid) else None


def _is_plainly_wide(grid: Grid) -> bool:
    """Whether every column is an arm, apart from those that label the rows."""
    arms, numbers = (
        [column for column in grid.columns if column.role in ("measurement", "empty")],
        measured(grid.columns),
    )
    telling = words.REWARD | words.SUCCESSES | (words.TRIALS - {"total", "n"}) | {"count", "votes", "rank"}
    if not grid.has_header or len(arms) < 2 or not numbers or with_name(grid.columns, telling):
        return False
    named = [] if with_name(arms, words.CONTROL) else with_name(grid.columns, words.ARM)
    if len(named) == 1 and (named[0].kind != "number" or named[0].whole_numbers is not None):
        return False
    texts = [column for column in grid.columns if column.role == "text"]
    if len(texts) > len(with_name(texts, words.REMARK)):
        return False
    ends = [numbers[0], numbers[-1]] if len(numbers) > 1 else []
    return not any(looks_like_arm_ids(column, numbers) for column in ends)


def wide_columns(grid: Grid) -> list[Column]:
    """The columns that may be arms. One that is left out although it could be an arm gets a caution."""
    arms = [
        column
        for column in grid.columns
        if (column.role == "measurement" and column.named)
        or (column.kind == "empty" and not column.has_name(words.REMARK | words.DATE))
    ]
    marks = [column for column in arms if is_failure_mark(column, arms)]
    arms = [column for column in arms if column not in marks]
    if not arms:
        raise ValueError(f"--wide needs a column of numbers for each arm, and {names(grid.columns)} are not")
    if arms[0] is grid.columns[0] and arms[0].counts_up(3):
        grid.notes.warn(f"Column {quote(arms[0].name)} may count the rows; if so, list the arms with --arm.")
    for column in grid.without(arms + marks).columns:
        if cause := _why_left_out(column, arms):
            caution_of_lost_arm(grid, [column], cause)
        elif column.role == "index" and column.named and column.kind == "number" and not column.has_index_name:
            grid.notes.warn(f"Column {quote(column.name)} counts the rows; to read it, list the arms with --arm.")
    return arms


def _why_left_out(column: Column, arms: list[Column]) -> str:
    """Why a column that could be an arm is not read as one; "" if it is plainly none."""
    if column.role == "text" and not column.has_name(words.REMARK | words.STATUS_COLUMN | words.ITEM):
        results = [is_number(text) or words.key(text) in words.FAILED for text in column.sample]
        with_units = all(text[0] in "123456789" or text[:2] == "0." for text in column.sample)
        return "most of its cells are not numbers" if any(results) or with_units else ""
    values = column.whole_numbers
    if column.kind == "number" and not column.named:  # a data frame's index, sorted or not, has no value twice
        return "it has no name" if values is None or not identify_rows([column]) else ""
    if column.kind != "number" or values is None or values.min() <= 1 or "id" in column.tokens:
        return ""
    peers = [arm.whole_numbers for arm in arms if arm.whole_numbers is not None]
    if not any(0.5 <= np.median(values) / max(np.median(peer), 1) <= 2 for peer in peers):
        return ""
    if not column.has_index_name:
        return "it counts up by one"
    is_label = (np.diff(values) >= 0).all() or column.has_name(words.ITEM | words.PERIOD | {"user", "subject"})
    return "" if is_label else "its header is one for row numbers"


def read_wide(grid: Grid, layout: Layout, options: Options) -> Reading:
    """Each column's rewards, without the columns that sum up the others."""
    check_arms(len(layout.values))
    numbers, kept = read_values(grid, layout, options)
    arms = {clean_name(column.name): values[kept] for column, values in zip(layout.values, numbers, strict=True)}
    if len(arms) < len(numbers):
        raise ValueError("two columns of the header differ only in unseen characters; give each its own name")
    parts = [values for name, values in arms.items() if not is_summary_label(name)]
    if not options.arm and 1 < len(parts) < len(arms):
        stacked = np.array(parts)
        totals = [name for name in arms if is_summary_label(name) and summarises(name, arms[name], stacked)]
        if totals:
            grid.notes.warn(f"Skipped columns that sum up the others: {listing(totals)}.", "statistics")
            arms = {name: values for name, values in arms.items() if name not in totals}
    warn_of_doubtful_names(grid, list(arms))
    matrix = np.array(list(arms.values())).T
    present = ~np.isnan(matrix)
    if not present.all() and (present.sum(axis=1) > 1).any():  # with one value a row, the empty cells are no gaps
        check_gaps(list(arms), inner_gaps(~present.T), present.sum(axis=0), grid.notes)
    of_cells, tried = {clean_name(column.name): column.unit for column in layout.values}, present.any(axis=0)
    titles = list(compress(arms, tried))
    units = [of_cells[title] or unit for title, unit in zip(titles, header_units(titles), strict=True)]
    matrix[:, tried] *= common_unit(titles, units, grid.notes)
    rows, codes = np.nonzero(present)
    return Reading.listed(list(arms), Entries(codes, np.flatnonzero(kept)[rows], matrix[present], places=rows))
