"""The shape in which a cell holds a list of rewards."""

import re

import numpy as np

from bai_gym.data import limits, words
from bai_gym.data.grid import TEXT, Column, Grid, names
from bai_gym.data.notes import quote
from bai_gym.data.options import Options
from bai_gym.data.shapes.entries import Entries, Reading, group_rows, read_values
from bai_gym.data.shapes.numbers import lenient_numbers, unit_factors
from bai_gym.data.shapes.roles import Layout, identify_rows, leaf, measured, row_names, whole_numbers, with_name
from bai_gym.data.shapes.summaries import statistic
from bai_gym.data.words import is_missing, is_number

_WRAPPED = re.compile(r"np\.\w+\(([^()]*)\)")  # how NumPy writes a number in a list
_BRACKETS = ("[]", "()", "{}")
_HEAD = 20


def items(cell: str) -> list[str]:
    """The parts of '[1, 2]', '[1. 2.]', '1,5; 2,5' or '1 2'."""
    bracketed = cell[:1] + cell[-1:] in _BRACKETS
    text = _WRAPPED.sub(r"\1", cell[1:-1] if bracketed else cell).strip()
    for mark in (";", "|", ", "):
        if mark in text:
            return [part.strip(" '\"\r\n") for part in text.removesuffix(mark).split(mark)]
    parts = text.split()
    return [part.strip("'\"") for part in (text.split(",") if len(parts) == 1 else parts)]


def holds_lists(column: Column) -> bool:
    """Whether most cells are lists of numbers."""
    if not column.is_text or column.kind != "text":
        return False
    cells = column.sample[:_HEAD]
    lists = [items(cell if len(cell) < 2000 else cell[:1000] + cell[-1])[:_HEAD] for cell in cells]
    parts = [part for own in lists for part in own if not is_missing(part)]
    several = any(len(own) > 1 or cell.startswith("[") for cell, own in zip(cells, lists, strict=True))
    return several and 4 * sum(map(is_number, parts)) >= 3 * len(parts) > 0


def find_lists(grid: Grid, options: Options, arms: list[Column]) -> Layout | None:
    """The layout, unless the table's lists are settings or traces beside a column of rewards."""
    if options.reward:
        found = [column for column in grid.matching(options.reward) if holds_lists(column)]
        return Layout("lists", arms or row_names(grid, found), found) if len(found) == 1 else None
    scalars = measured([column for column in grid.columns if column not in arms])
    named = with_name(scalars, words.REWARD)
    if named and len(grid.rows) > limits.MAX_ARMS:
        return None
    free = [column for column in grid.columns if column not in arms and not column.has_name(words.ARM)]
    lists = [column for column in free + grid.nested if holds_lists(column)]
    if not lists:
        return None
    arms = arms or row_names(grid, lists)
    is_log = bool(scalars) and not identify_rows(arms)
    found = [] if is_log and named else [column for column in lists if _has_its_mean(grid, column)]
    if not found and not named:
        found = _by_name(grid, lists, scalars, is_log)
    if len(found) > 1:
        raise ValueError(f"several columns hold lists of numbers: {names(found)}; choose with --reward")
    return Layout("lists", arms, found) if found else None


def _by_name(grid: Grid, lists: list[Column], scalars: list[Column], is_log: bool) -> list[Column]:
    """The lists that are named as rewards, or all if the table has no other measurement."""
    others = [column for column in scalars if not column.has_name((*words.COUNT, *words.ARM, *words.OTHER_STATISTICS))]
    if len(others) == 1 and whole_numbers(others[0]) is None and not statistic(others[0].name)[0] and not is_log:
        if any("." in column.sample[0] for column in lists):
            grid.notes.warn(f"The lists in {names(lists)} were not taken for the rewards; --reward chooses them.")
        return []
    if is_log and others:
        return []
    vocabulary = words.SAMPLES | words.TIME | words.REWARD
    found = [column for column in lists if words.stem(leaf(column)) in vocabulary]
    if found or others or with_name(grid.columns, {"time"}):
        return found
    return [column for column in lists if column in grid.columns + grid.list_columns]


def _has_its_mean(grid: Grid, column: Column) -> bool:
    """Whether a column called 'mean' holds the mean of the first list, as far as it is rounded."""
    first = int(column.filled().argmax())
    values = lenient_numbers(Column.of("", items(column.text(first))))
    if np.isnan(values).all() or "exit" in words.tokens(column.name):
        return False
    means = [other for other in [*grid.columns, *grid.nested] if words.MEAN & set(words.tokens(leaf(other)))]
    return any(np.isclose(lenient_numbers(other, [first])[0], np.nanmean(values), rtol=1e-3, atol=0) for other in means)


def read_lists(grid: Grid, layout: Layout, options: Options) -> Reading:
    """The lists' numbers, read as if each had a row of its own."""
    (column,) = layout.values
    lists = [[] if is_missing(cell) else items(cell) for cell in column.cells.tolist()]
    sizes = np.array([len(own) for own in lists])
    limits.check_cells(int(sizes.sum()), 1)
    rows = np.repeat(np.arange(len(lists)), sizes)
    cells = np.array([part for own in lists for part in own], dtype=TEXT)
    if (cells == "...").any():
        raise ValueError(f"the lists in column {quote(column.name)} are cut short with '...'; write them whole")
    bracketed = np.strings.startswith(column.cells, "[") & (np.strings.find(column.cells, ";") < 0)
    parts = Column(column.name, cells)
    spread = grid.with_columns([]).take(rows).with_columns([parts])
    spread.point_is_decimal |= bool(bracketed.all())
    values = read_values(spread, Layout("lists", [], [parts]), options)[0][0] if len(rows) else np.empty(0)
    kept = (sizes > 0) | np.logical_or.reduce([part.filled() for part in layout.arms])
    arms, own = group_rows(grid, layout.arms, kept)
    codes, present = np.repeat(own, sizes[kept]), ~np.isnan(values)
    places = np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows]
    values = values * unit_factors(grid, layout.arms)[rows]
    return Reading.listed(arms, Entries(codes[present], rows[present], values[present], places=places[present]))
