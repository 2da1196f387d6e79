"""The wide shape: a column for each arm."""

import numpy as np

from bai_gym.data import words
from bai_gym.data.column import Column, names
from bai_gym.data.grid import Grid
from bai_gym.data.limits import check_arms
from bai_gym.data.notes import listing, quote
from bai_gym.data.options import OptionNeededError, Options
from bai_gym.data.shapes.entries import (
    Entries,
    Reading,
    clean_name,
    is_summary_label,
    read_values,
    summarises,
    warn_of_doubtful_names,
)
from bai_gym.data.shapes.roles import Layout, identify_rows, looks_like_arm_ids, measured, only_rises, with_name
from bai_gym.data.words import is_number


def find_wide(grid: Grid, labels: list[Column]) -> Layout | None:
    """The layout, if the table is plainly wide. ``labels`` seemed to name the arms, and must then name items."""
    if labels and not (with_name(labels, words.ITEM) and identify_rows(labels)):
        return None
    grid = grid.without(labels)
    return Layout("wide", [], wide_columns(grid)) if _is_plainly_wide(grid) else None


def _is_plainly_wide(grid: Grid) -> bool:
    """Whether every column is an arm, apart from those that label the rows."""
    arms, numbers = [own for own in grid.columns if own.role in ("measurement", "empty")], measured(grid.columns)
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
    """The columns that may be arms."""
    arms = []
    for column in grid.columns:
        if column.kind == "empty":
            if not column.has_name(words.REMARK | words.DATE):
                arms.append(column)
        elif column.role == "index":
            if column.named and column.kind == "number" and not column.has_index_name:
                grid.notes.warn(f"Column {quote(column.name)} counts the rows; to read it, list the arms with --arm.")
        elif column.kind == "number" and column.named:
            arms.append(column)
            if column.counts_up(3) and column is grid.columns[0]:
                grid.notes.warn(f"Column {quote(column.name)} may count the rows; if so, list the arms with --arm.")
        elif any(is_number(text) or text[0].isdigit() for text in column.sample):
            cause = "most of its cells are not numbers" if column.named else "it has no name"
            grid.notes.warn(f"Column {quote(column.name)} is not read as an arm: {cause}.")
    if not arms:
        raise ValueError(f"--wide needs a column of numbers for each arm, and {names(grid.columns)} are not")
    return arms


def without_chart_parts(grid: Grid, arms: list[Column], by: list[Column], stated: bool) -> list[Column]:
    """The arms of a wide table, without a chart's x axis and bands. ``stated`` says that the user called it wide."""
    arms = _without_bands(grid, arms)
    items = [own for own in by + with_name(grid.columns, words.ITEM | {"item", "id"}) if own not in arms]
    if any(own.kind != "date" and identify_rows([own]) and not only_rises(own) for own in items):
        return arms  # the rows are items, which may have been sorted by one arm's results
    rising = [column for column in arms if only_rises(column)]
    others = [column for column in arms if column not in rising]
    if rising and len(others) > 1:
        grid.notes.warn(f"Left out {names(rising)}: a column that only rises is no arm, unless --wide --arm lists it.")
        return others
    if rising and (len(arms) > 2 or not stated):
        handles = [column.handle for column in arms]
        raise OptionNeededError(
            f"the values of {names(rising)} only rise, as the x axis of a chart does, and such a column is no arm; "
            f"if they are sorted rewards, pass --wide --arm {quote(','.join(handles))}"
        )
    return arms


def _without_bands(grid: Grid, arms: list[Column]) -> list[Column]:
    """The columns without those of the band that a chart draws around an arm, such as 'a__MIN' and 'a__MAX'."""
    by_key = {words.key(column.name): column for column in arms}
    pairs = [(by_key.get(f"{name} min"), by_key.get(f"{name} max")) for name in by_key]
    bands = [column for low, high in pairs if low and high for column in (low, high)]
    if bands:
        grid.notes.warn(f"Left out {names(bands, 2)}: they are the range around an arm.")
    return [column for column in arms if column not in bands]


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
            grid.notes.warn(f"Skipped columns that sum up the others: {listing(totals)}.")
            arms = {name: values for name, values in arms.items() if name not in totals}
    warn_of_doubtful_names(grid, list(arms))
    matrix = np.array(list(arms.values())).T
    present = ~np.isnan(matrix)
    rows, codes = np.nonzero(present)
    return Reading.listed(list(arms), Entries(codes, np.flatnonzero(kept)[rows], matrix[present], places=rows))
