"""Whole columns of cells as numbers, with one decimal mark and one unit of time for the table."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from bai_gym.data import words
from bai_gym.data.column import TEXT, Column
from bai_gym.data.grid import Grid, distinct
from bai_gym.data.limits import MAX_COUNT
from bai_gym.data.notes import quote
from bai_gym.data.options import OptionNeededError
from bai_gym.data.shapes.roles import Layout, unit_column
from bai_gym.data.units import common_unit
from bai_gym.data.words import is_missing, key, parse
from bai_gym.support.arrays import Flags, Floats
from bai_gym.support.checks import LARGEST
from bai_gym.support.units import SECONDS, convert, time_unit

_BLOCK = 16_384
_FEWEST_RISING = 10
_MARK_NAMES = {".": "point", ",": "comma"}


def read_numbers(
    grid: Grid, columns: Sequence[Column], decimal: str | None, counts: int = 0, alike: bool = True
) -> list[Floats]:
    """Each column's values, NaN where a cell has none.

    The first ``counts`` columns must be whole and not negative. The others should have one unit, if ``alike``.
    """
    mark, reason = (decimal, "as given") if decimal else decimal_mark(grid, columns, columns[:counts])
    if reason:
        grid.notes.add(f"Decimal mark: {_MARK_NAMES[mark]} ({reason}).")
    numbers, units = [], {}
    for position, column in enumerate(columns):
        values, unit = _read_column(grid, column, mark, reason)
        refuse(grid, column, np.isinf(values), "is not a finite number; correct the cell or empty it")
        if position < counts:
            refuse(grid, column, values < 0, "is negative, so not a count; correct the cell")
            refuse(grid, column, (unit == "%") & (values > 0), "is a rate, not a count; use a column of counts")
            refuse(grid, column, values % 1 > 0, "is not a whole number, so not a count; correct it or set --decimal")
            too_many = np.nancumsum(np.minimum(values, 2 * MAX_COUNT)) > MAX_COUNT
            refuse(grid, column, too_many, f"takes the sum over the limit of {MAX_COUNT:.0e}; check the cell")
        refuse(
            grid, column, np.abs(values) > LARGEST, f"is beyond the limit of ±{LARGEST:g}; check the cell or rescale"
        )
        numbers.append(values)
        if (np.abs(values) > 0).any():
            units[column.name] = unit
        grid.notes.reward_unit = column.unit or grid.notes.reward_unit
    if "%" in units.values():
        grid.notes.add("Percentages were divided by 100.")
    if alike and not counts:
        common_unit(list(units), list(units.values()), grid.notes, in_cells=True)
    return numbers


def read_times(grid: Grid, columns: Sequence[Column], decimal: str | None) -> list[Column]:
    """Columns of times such as '1.5 ms', as numbers in the smallest of their units."""
    parts = [[words.time_parts(cell) or (cell, "", 0) for cell in column.cells.tolist()] for column in columns]
    smallest = min({unit for split_cells in parts for _, unit, _ in split_cells} - {""}, key=SECONDS.__getitem__)
    factors = {unit: convert(1.0, unit, smallest) for unit in SECONDS} | {"": 0.0}
    bare = [
        Column(column.name, np.array([number for number, _, _ in split_cells], dtype=TEXT))
        for column, split_cells in zip(columns, parts, strict=True)
    ]
    grid.notes.add(f"Times are in {smallest}, the smallest of their units.")
    times = []
    for column, split_cells, values in zip(columns, parts, read_numbers(grid, bare, decimal), strict=True):
        scale, seconds = np.array([(factors[unit], seconds) for _, unit, seconds in split_cells]).T
        refuse(grid, column, (scale == 0) & (np.abs(values) > 0), "has no unit, unlike other cells; add it")
        times.append(replace(column, cells=(values + seconds) * scale, numerals=None, unit=smallest))
    return times


def read_levels(grid: Grid, column: Column, levels: Mapping[str, float]) -> Floats:
    """The values of a column of ratings written as words, NaN where a cell has none."""
    by_key = {key(name): value for name, value in levels.items()}
    known = dict(levels)
    values = np.empty(len(grid.rows))
    for index in range(len(values)):
        text = column.text(index)
        if text not in known:
            if key(text) not in by_key and not is_missing(text):
                raise grid.cell_error(column, index, "is not one of the levels; correct the cell or add it to --levels")
            known[text] = by_key.get(key(text), np.nan)
        values[index] = known[text]
    return values


def lenient_numbers(column: Column, places: Sequence[int] | None = None) -> Floats:
    """Some cells as numbers, to judge a column by; NaN for all that is not a finite number, and nothing is refused."""
    part = column if places is None else column.take(np.asarray(places, dtype=np.intp))
    if not part.is_text:
        values = part.cells.astype(np.float64)
    else:
        texts = part.cells.tolist()
        marks = ".," if any("," in text for text in texts) else "."
        readings = [[parse(text, mark) for text in texts] for mark in marks]
        best = min(readings, key=lambda reading: reading.count(None))
        values = np.array([parsed[0] if parsed else np.nan for parsed in best])
    return np.where(np.abs(values) <= LARGEST, values, np.nan)


def only_rises(column: Column) -> bool:
    """Whether a column of numbers takes at least ten values and never falls, as the x axis of a chart does."""
    sample = (parsed[0] for parsed in map(words.parse_either, column.sample) if parsed)
    if column.kind != "number" or any(later < earlier for earlier, later in pairwise(sample)):
        return False
    values = lenient_numbers(column)
    steps = np.diff(values[~np.isnan(values)])
    return bool((steps >= 0).all() and (steps > 0).sum() + 1 >= _FEWEST_RISING)


def resolution(text: str) -> float:
    """The step of a number's last written digit: 0.01 for '3.25'."""
    found = re.search(r"(?:[.,](\d*))?(?:e([+-]?\d{1,2}))?\D*$", text.lower())
    step = 10.0 ** (int(found[2] or 0) - len(found[1] or "")) if found else 1.0
    return step / 100 if text.endswith("%") else step


def refuse(grid: Grid, column: Column, wrong: Flags, cause: str) -> None:
    """Raise for the first cell that is wrong, if any."""
    if wrong.any():
        raise grid.cell_error(column, int(wrong.argmax()), cause)


def require(grid: Grid, column: Column, missing: Flags, what: str) -> None:
    """Raise for the first cell that lacks a value which its row needs, if any."""
    if missing.any():
        raise ValueError(f"{grid.place(column, int(missing.argmax()))}: {what}, or delete the row")


def _read_column(grid: Grid, column: Column, mark: str, reason: str) -> tuple[Floats, str]:
    """The values and their unit. Blocks of plain numbers are converted at once, others cell by cell."""
    if not column.is_text:
        return column.cells.astype(np.float64), ""
    values = np.full(len(column.cells), np.nan)
    first_with_unit: dict[str, int] = {}
    written = column.filled()
    if column.numerals is not None:
        values[column.numerals] = column.cells[column.numerals].astype(np.float64)
        written &= ~column.numerals
    for start in range(0, len(values), _BLOCK):
        block = column.cells[start : start + _BLOCK]
        used = written[start : start + _BLOCK]
        places = start + np.flatnonzero(used)
        block = block if used.all() else block[used]
        plain = _plain_numbers(block, mark)
        if plain is not None:
            values[places] = plain
            for index in places[np.abs(plain) > 0][:1].tolist():
                first_with_unit.setdefault("", index)
            continue
        for index, text in zip(places.tolist(), block.tolist(), strict=True):
            if parsed := parse(text, mark):
                values[index] = parsed[0]
                if parsed[0]:
                    first_with_unit.setdefault(parsed[1], index)
            elif not is_missing(text):
                raise _unreadable(grid, column, index, mark, reason)
    if "%" not in first_with_unit:
        first_with_unit.pop("", None)
    if len(first_with_unit) > 1:
        first, second, *_ = first_with_unit.values()
        other = f"{quote(column.text(first))} in row {grid.rows[first]}"
        raise grid.cell_error(column, second, f"is not in the same unit as {other}; write the whole column one way")
    return values, next(iter(first_with_unit), "")


def _plain_numbers(block: NDArray[np.str_], mark: str) -> Floats | None:
    # float() would read 1_000, and under a decimal comma 1.000, in its own way.
    if any((np.strings.find(block, char) >= 0).any() for char in ("_" if mark == "." else "_.")):
        return None
    try:
        with np.errstate(over="ignore"):
            return (block if mark == "." else np.strings.replace(block, ",", ".")).astype(np.float64)
    except ValueError:
        return None


def _unreadable(grid: Grid, column: Column, index: int, mark: str, reason: str) -> ValueError:
    """The error for a cell that is not a number."""
    text, cause = column.text(index), "is not a number; correct the cell, or empty it to skip it"
    if parse(text, "," if mark == "." else "."):
        cause = f"does not fit the decimal {_MARK_NAMES[mark]} ({reason}); write all numbers with the same mark"
    elif words.time_parts(text):
        cause = "has a unit, unlike other cells; write the whole column one way"
    elif choices := level_choices(column):
        cause = "is not a number; give each word its value with --levels"
        return OptionNeededError(str(grid.cell_error(column, index, cause)), choices)
    elif column.kind == "text" and not any(char.isdigit() for char in text):
        cause = "is not a number; correct the cell, or give each word its value with --reward and --levels"
    return grid.cell_error(column, index, cause)


def level_choices(column: Column) -> list[dict[str, str]]:
    """The keywords that read a column of words such as 'pass' and 'fail' as rewards; none for any other column."""
    if column.kind != "text" or not all(key(text) in words.LEVELS for text in column.sample):
        return []
    found = {key(text): text for text in distinct(column.cells)[0] if key(text) in words.LEVELS}
    ranked = sorted(found, key=lambda word: -words.LEVELS[word])
    return [{"reward": column.handle, "levels": ",".join(f"{found[word]}={words.LEVELS[word]:g}" for word in ranked)}]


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
    """The decimal mark and the reason for it, from the first cell that is a number with only one of the two marks."""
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
        raise grid.cell_error(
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


def unit_factors(grid: Grid, layout: Layout) -> Floats:
    """The factor that brings each row to the smallest unit of time, if the table has a column of units."""
    column = unit_column(grid, layout.arms, layout.values[-1])
    if column is None or layout.values[-1].unit or layout.tool:
        return np.ones(len(grid.rows))
    written, codes = distinct(column.cells)
    units = [time_unit(text.removesuffix("/op")) or text for text in written]
    if len(units) == 1:
        grid.notes.reward_unit = units[0]
        return np.ones(len(grid.rows))
    unknown = np.array([unit not in SECONDS for unit in units])[codes]
    refuse(grid, column, unknown, "is not a unit of time; write one such as ms, or keep one unit with --where")
    smallest = grid.notes.reward_unit = min(units, key=SECONDS.__getitem__)
    grid.notes.add(f"Converted every row to {quote(smallest)}, by the column {quote(column.name)}.")
    return np.array([convert(1.0, unit, smallest) for unit in units])[codes]
