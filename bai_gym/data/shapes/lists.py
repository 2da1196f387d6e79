"""The shape in which a cell holds a list of rewards."""

import re

import numpy as np

from bai_gym.data import limits, words
from bai_gym.data.column import TEXT, Column, names
from bai_gym.data.grid import Grid
from bai_gym.data.notes import plural, quote
from bai_gym.data.options import OptionNeededError, Options
from bai_gym.data.shapes.entries import Codes, Entries, Reading, group_rows, read_values
from bai_gym.data.shapes.gaps import check_gaps
from bai_gym.data.shapes.numbers import lenient_numbers, read_times, unit_factors
from bai_gym.data.shapes.roles import Layout, field_name, identify_rows, measured, row_names, with_name
from bai_gym.data.shapes.summaries import statistic
from bai_gym.data.words import is_missing, is_number
from bai_gym.support.arrays import Floats

_WRAPPED = re.compile(r"np\.\w+\(([^()]*)\)")  # how NumPy writes a number in a list
_NESTED = re.compile(r"\[\s*(array\()?\[")
_INNER_LIST = re.compile(r"\[([^\[\]]*)\]")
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


def inner_lists(cell: str) -> list[str]:
    """The lists within '[[1, 2], [3]]', each as text. A cell that is not nested is returned whole."""
    return [f"[{inner}]" for inner in _INNER_LIST.findall(cell)] or ["[]"] if _NESTED.match(cell) else [cell]


def holds_lists(column: Column) -> bool:
    """Whether most cells are lists of numbers."""
    if not column.is_text or column.kind != "text":
        return False
    cells = [inner_lists(cell[:2000] + "]")[0] if _NESTED.match(cell) else cell for cell in column.sample[:_HEAD]]
    lists = [items(cell if len(cell) < 2000 else cell[:1000] + cell[-1])[:_HEAD] for cell in cells]
    parts = [part for listed in lists for part in listed if not is_missing(part)]
    several = any(len(listed) > 1 or cell.startswith("[") for cell, listed in zip(cells, lists, strict=True))
    numbers = sum(is_number(part) or words.time_parts(part) is not None for part in parts)
    return several and 4 * numbers >= 3 * len(parts) > 0


def find_lists(grid: Grid, options: Options, arms: list[Column]) -> Layout | None:
    """The layout, unless the table's lists are settings or traces beside a column of rewards."""
    if options.reward:
        found = [column for column in grid.matching(options.reward) if holds_lists(column)]
        return Layout("lists", arms or row_names(grid, found), found) if len(found) == 1 else None
    scalars = measured(grid.without(arms).columns)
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
        raise OptionNeededError(
            f"several columns hold lists of numbers: {names(found)}; choose with --reward",
            ({"reward": column.handle} for column in found),
        )
    return Layout("lists", arms, found) if found else None


def _by_name(grid: Grid, lists: list[Column], scalars: list[Column], is_log: bool) -> list[Column]:
    """The lists that are named as rewards, or all if the table has no other measurement."""
    others = [column for column in scalars if not column.has_name((*words.COUNT, *words.ARM, *words.OTHER_STATISTICS))]
    if len(others) == 1 and others[0].whole_numbers is None and not statistic(others[0].name)[0] and not is_log:
        if any("." in column.sample[0] for column in lists):
            grid.notes.warn(f"The lists in {names(lists)} were not taken for the rewards; --reward chooses them.")
        return []
    if is_log and others:
        return []
    vocabulary = words.SAMPLES | words.TIME | words.REWARD
    found = [column for column in lists if words.stem(field_name(column)) in vocabulary]
    if found or others or with_name(grid.columns, {"time"}):
        return found
    return [column for column in lists if column in grid.columns + grid.list_columns]


def _has_its_mean(grid: Grid, column: Column) -> bool:
    """Whether a column called 'mean' holds the mean of the first list, as far as it is rounded."""
    first = int(column.filled().argmax())
    values = lenient_numbers(Column.of("", items(column.text(first))))
    if np.isnan(values).all() or "exit" in words.tokens(column.name):
        return False
    means = [other for other in [*grid.columns, *grid.nested] if words.MEAN & set(words.tokens(field_name(other)))]
    return any(np.isclose(lenient_numbers(other, [first])[0], np.nanmean(values), rtol=1e-3, atol=0) for other in means)


def read_lists(grid: Grid, layout: Layout, options: Options) -> Reading:
    """The lists' numbers, read as if each had a row of its own. In a list of lists, an inner list's mean is one."""
    (column,) = layout.values
    cells = ["" if is_missing(cell) else cell for cell in column.cells.tolist()]
    nested = any(map(_NESTED.match, cells))
    if nested:
        _check_nesting(grid, column, cells)
    by_row = [[items(inner) if inner else [] for inner in inner_lists(cell)] for cell in cells]
    lists = [inner for row in by_row for inner in row]
    limits.check_cells(sum(map(len, lists)), 1)
    list_rows = np.repeat(np.arange(len(cells)), list(map(len, by_row)))
    of_list = np.repeat(np.arange(len(lists)), list(map(len, lists)))
    rows = list_rows[of_list]
    values = _values(grid, column, [part for inner in lists for part in inner], rows, options)
    if nested:
        known = ~np.isnan(values)
        counts, sums = (np.bincount(of_list[known], weights, len(lists)) for weights in (None, values[known]))
        rows, values = list_rows, np.where(counts > 0, sums / np.maximum(counts, 1), np.nan)
        grid.notes.add(f"The mean of each inner list is one sample: {plural(int((counts > 0).sum()), 'sample')}.")
    sizes, present = np.bincount(rows, minlength=len(cells)), ~np.isnan(values)
    places = np.arange(len(rows)) - (np.cumsum(sizes) - sizes)[rows]
    kept = (np.bincount(rows[present], minlength=len(cells)) > 0) | np.logical_or.reduce(
        [part.filled() for part in layout.arms]
    )
    arms, of_row = group_rows(grid, layout.arms, kept)
    rows, values, places, present = (part[kept[rows]] for part in (rows, values, places, present))
    codes = of_row[(np.cumsum(kept) - 1)[rows]]
    gaps, filled = (np.bincount(codes[which], minlength=len(arms)) for which in (~present, present))
    check_gaps(arms, gaps, filled, grid.notes)
    values = values * unit_factors(grid, layout)[rows]
    return Reading.listed(arms, Entries(codes[present], rows[present], values[present], places=places[present]))


def _values(grid: Grid, column: Column, parts: list[str], rows: Codes, options: Options) -> Floats:
    """The parts of a column's lists as numbers. ``rows`` has the row of each."""
    if "..." in parts:
        raise ValueError(f"the lists in column {quote(column.name)} are cut short with '...'; write them whole")
    if not parts:
        return np.empty(0)
    flat = Column(column.name, np.array(parts, dtype=TEXT))
    spread = grid.with_columns([]).take(rows)
    bracketed = np.strings.startswith(column.cells, "[") & (np.strings.find(column.cells, ";") < 0)
    spread.point_is_decimal |= bool(bracketed.all())
    if flat.holds_times:
        (flat,) = read_times(spread, [flat], options.decimal)
    return read_values(spread.with_columns([flat]), Layout("lists", [], [flat]), options)[0][0]


def _check_nesting(grid: Grid, column: Column, cells: list[str]) -> None:
    """Refuse cells that are not all lists of lists of rewards."""
    for index, cell in enumerate(cells):
        outline = re.sub(r"array\(|(, dtype=\w+)?\)|[\s,]", "", _INNER_LIST.sub("", cell))
        if outline != "[]" and cell not in ("", "[]"):
            raise grid.cell_error(column, index, "is not a list of lists of numbers; give every cell two levels")
        inner = [items(text) for text in inner_lists(cell)]
        if len(inner) > 2 and all(len(pair) == 2 for pair in inner):
            firsts = [pair[0] for pair in inner]
            if all(map(str.isdecimal, firsts)) and firsts == sorted(set(firsts), key=int):
                raise grid.cell_error(column, index, "looks like pairs of a step and a value; list the values alone")
