"""What every shape is read into, and the steps that the shapes share."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bai_gym.data.column import Column
from bai_gym.data.grid import Grid
from bai_gym.data.notes import plural, quote
from bai_gym.data.options import Options
from bai_gym.data.shapes.lookalikes import data_rows
from bai_gym.data.shapes.naming import group_rows
from bai_gym.data.shapes.numbers import Values, read_levels, read_numbers
from bai_gym.data.shapes.roles import Layout
from bai_gym.data.shapes.units import in_one_unit
from bai_gym.support.tally import Summary, Tally

Codes = NDArray[np.intp]
Rewards = dict[str, Values | Tally | Summary]


@dataclass(frozen=True)
class Entries:
    """Rewards in the table's order: single ones, or with ``counts``, the means of groups of them.

    ``rows`` index the grid. ``squares`` are the groups' summed squared distances from their means. Where a row or
    an arm's column holds many rewards, ``places`` numbers them, so that equal places may be the same item.
    """

    arms: Codes
    rows: Codes
    means: Values
    counts: Values | None = None
    squares: Values | None = None
    places: Codes | None = None

    def pooled(self, groups: Codes, size: int) -> tuple[Values, Values, Values]:
        """The count, the sum and the squares of each of ``size`` groups of entries."""
        weights = np.ones(len(groups)) if self.counts is None else self.counts

        def total(values: Values) -> Values:
            return np.bincount(groups, values, size).astype(np.float64)

        counts, sums = total(weights), total(weights * self.means)
        # Distances are taken from a member's own value, so that equal values give exactly none.
        origin = np.zeros(size)
        origin[groups] = self.means
        shifted = self.means - origin[groups]
        centres = total(weights * shifted) / np.where(counts > 0, counts, 1)
        within = 0.0 if self.squares is None else self.squares
        return counts, sums, total(within + weights * (shifted - centres[groups]) ** 2)


@dataclass(frozen=True)
class Reading:
    """The arms, and the entries that they were made from."""

    arms: Rewards
    entries: Entries

    @classmethod
    def listed(cls, names: list[str], entries: Entries) -> "Reading":
        """Arms as arrays of rewards, each in the table's order."""
        codes = entries.arms.astype(np.min_scalar_type(len(names)))  # narrow integers sort in linear time
        ends = np.cumsum(np.bincount(codes, minlength=len(names)))
        rewards = np.split(entries.means[np.argsort(codes, kind="stable")], ends[:-1])
        return cls(dict(zip(names, rewards, strict=False)), entries)


def read_values(
    grid: Grid, layout: Layout, options: Options, counts: bool = False
) -> tuple[list[Values], NDArray[np.bool_]]:
    """The numbers in the layout's columns of values, and which rows are data."""
    if layout.shape == "long" and options.levels:
        numbers = [read_levels(grid, layout.values[0], options.levels)]
    else:
        numbers = read_numbers(grid, layout.values, options.decimal, counts * len(layout.values))
    kept = data_rows(grid, layout.arms, numbers)
    _count_empty_cells(grid, layout.values, numbers, kept)
    return numbers, kept


def arms_of_rows(
    grid: Grid, layout: Layout, numbers: Sequence[Values], kept: NDArray[np.bool_]
) -> tuple[list[str], Codes, Codes]:
    """The arms' names, and the arm and the index of each kept row that has a name or a value."""
    has_value = np.logical_or.reduce([~np.isnan(values) for values in numbers])
    kept = kept & (has_value | np.logical_or.reduce([column.filled() for column in layout.arms]))
    return *group_rows(grid, layout.arms, kept), np.flatnonzero(kept)


def read_rows(grid: Grid, layout: Layout, options: Options) -> Reading:
    """Rows that each hold an arm and a reward in every column of values."""
    numbers, kept = read_values(grid, layout, options)
    arms, codes, rows = arms_of_rows(grid, layout, numbers, kept)
    matrix = (np.column_stack(numbers) * in_one_unit(grid, layout.arms)[:, None])[rows]
    present = ~np.isnan(matrix)
    within, places = np.nonzero(present)
    entries = Entries(codes[within], rows[within], matrix[present], places=places if len(numbers) > 1 else None)
    return Reading.listed(arms, entries)


def _count_empty_cells(
    grid: Grid, columns: Sequence[Column], numbers: Sequence[Values], kept: NDArray[np.bool_]
) -> None:
    gaps = [(column, np.flatnonzero(np.isnan(values) & kept)) for column, values in zip(columns, numbers, strict=True)]
    gaps = [(column, places) for column, places in gaps if len(places)]
    if gaps:
        first, places = min(gaps, key=lambda gap: gap[1][0])
        content = f", {quote(text)}" if (text := first.text(places[0])) else ""
        total = plural(sum(len(places) for _, places in gaps), "empty cell")
        grid.notes.warn(f"Skipped {total} (first: {grid.place(first, places[0])}{content}).")
