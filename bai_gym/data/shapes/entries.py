"""The rewards that every shape is read into, and the shared steps of finding each row's values and its arm."""

import shlex
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bai_gym.data import words
from bai_gym.data.column import Column, as_text
from bai_gym.data.grid import Grid, distinct
from bai_gym.data.limits import check_arms
from bai_gym.data.notes import listing, plural, quote
from bai_gym.data.options import Options
from bai_gym.data.shapes.gaps import check_gaps, inner_gaps
from bai_gym.data.shapes.numbers import read_levels, read_numbers, unit_factors
from bai_gym.data.shapes.roles import Layout
from bai_gym.support.arrays import Flags, Floats
from bai_gym.support.tally import Summary, Tally

Codes = NDArray[np.intp]
Rewards = dict[str, Floats | Tally | Summary]
_CHECKED_ROWS = 10
_INVISIBLE = " \t\r\n\0\u00a0\u200b\ufeff"
_LOOK_ALIKES = str.maketrans(
    "авекмнорстухіјѕαβεικνορτχ_-‐–—", "abekmhopctyxijsabeikvoptx     "
)  # Cyrillic, Greek, dashes


@dataclass(frozen=True)
class Entries:
    """Rewards in the table's order: single ones, or with ``counts``, the means of groups of them.

    ``rows`` index the grid. ``squares`` are the groups' summed squared distances from their means. Where a row or
    an arm's column holds many rewards, ``places`` numbers them, so that equal places may be the same item.
    """

    arms: Codes
    rows: Codes
    means: Floats
    counts: Floats | None = None
    squares: Floats | None = None
    places: Codes | None = None

    def pooled(self, groups: Codes, size: int) -> tuple[Floats, Floats, Floats]:
        """The count, the sum and the squares of each of ``size`` groups of entries."""
        weights = np.ones(len(groups)) if self.counts is None else self.counts

        def total(values: Floats) -> Floats:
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


def read_values(grid: Grid, layout: Layout, options: Options, counts: bool = False) -> tuple[list[Floats], Flags]:
    """The numbers in the layout's columns of values, and which rows are data."""
    if layout.shape == "long" and options.levels:
        numbers = [read_levels(grid, layout.values[0], options.levels)]
    else:
        numbers = read_numbers(grid, layout.values, options.decimal, len(layout.values) if counts else 0)
    kept = data_rows(grid, layout.arms, numbers)
    _count_empty_cells(grid, layout.values, numbers, kept)
    return numbers, kept


def arms_of_rows(grid: Grid, layout: Layout, numbers: Sequence[Floats], kept: Flags) -> tuple[list[str], Codes, Codes]:
    """The arms' names, and the arm and the index of each kept row that has a name or a value."""
    has_value = np.logical_or.reduce([~np.isnan(values) for values in numbers])
    kept = kept & (has_value | np.logical_or.reduce([column.filled() for column in layout.arms]))
    arms, codes = group_rows(grid, layout.arms, kept)
    gaps, filled = (~has_value).astype(np.int64), has_value.astype(np.int64)
    if layout.shape == "across":
        missing = np.isnan(np.column_stack(numbers))
        gaps, filled = inner_gaps(missing), (~missing).sum(axis=1)
    if gaps.any():
        gaps, filled = (np.bincount(codes, counts[kept]).astype(np.int64) for counts in (gaps, filled))
        check_gaps(arms, gaps, filled, grid.notes)
    return arms, codes, np.flatnonzero(kept)


def read_rows(grid: Grid, layout: Layout, options: Options) -> Reading:
    """Rows that each hold an arm and a reward in every column of values."""
    numbers, kept = read_values(grid, layout, options)
    arms, codes, rows = arms_of_rows(grid, layout, numbers, kept)
    matrix = (np.column_stack(numbers) * unit_factors(grid, layout)[:, None])[rows]
    present = ~np.isnan(matrix)
    within, places = np.nonzero(present)
    entries = Entries(codes[within], rows[within], matrix[present], places=places if len(numbers) > 1 else None)
    return Reading.listed(arms, entries)


def _count_empty_cells(grid: Grid, columns: Sequence[Column], numbers: Sequence[Floats], kept: Flags) -> None:
    gaps = [(column, np.flatnonzero(np.isnan(values) & kept)) for column, values in zip(columns, numbers, strict=True)]
    gaps = [(column, places) for column, places in gaps if len(places)]
    if gaps:
        first, places = min(gaps, key=lambda gap: gap[1][0])
        content = f", {quote(text)}" if (text := first.text(places[0])) else ""
        total = plural(sum(len(places) for _, places in gaps), "empty cell")
        grid.notes.warn(f"Skipped {total} (first: {grid.place(first, places[0])}{content}).", "gaps")


def clean_name(text: str) -> str:
    """A name without padding, and with its accents composed so that equal names compare equal."""
    return unicodedata.normalize("NFC", text.strip(_INVISIBLE).replace("\u00a0", " "))


def group_rows(grid: Grid, columns: Sequence[Column], kept: Flags) -> tuple[list[str], NDArray[np.intp]]:
    """The arms' names in order of first appearance, and the arm of each kept row."""
    if not columns:
        check_arms(int(kept.sum()))
        return [f"row {row}" for row in grid.rows[kept]], np.arange(kept.sum())
    parts: list[tuple[str, ...]] = []
    codes = np.zeros(0, dtype=np.intp)
    for position, column in enumerate(columns):
        texts, part_codes = distinct_names(column, kept, check_arms)
        if "" in texts:
            index = int(np.flatnonzero(kept)[np.argmax(part_codes == texts.index(""))])
            raise ValueError(f"{grid.place(column, index)}: the arm's name is empty; fill it in, or delete the row")
        if position == 0:
            parts, codes = [(text,) for text in texts], part_codes
        else:
            pairs, codes = distinct(codes * len(texts) + part_codes, check_arms)
            parts = [(*parts[pair // len(texts)], texts[pair % len(texts)]) for pair in pairs]
    arms = [" ".join(part) for part in parts]
    if len(set(arms)) < len(arms):
        arms = [shlex.join(part) for part in parts]
        grid.notes.add("Parts of the arms' names are in quotes, since joining them would make two arms alike.")
    warn_of_doubtful_names(grid, arms)
    return arms, codes


def distinct_names(
    column: Column, kept: Flags, check: Callable[[int], object] = bool
) -> tuple[list[str], NDArray[np.intp]]:
    """The different names in the kept cells of a column, and the place of each cell among them."""
    cells = column.cells if kept.all() else column.cells[kept]
    if cells.dtype.kind == "f":
        missing, cells = np.isnan(cells), cells.astype(object)
        cells[missing] = None  # no two NaNs are equal
    values, codes = distinct(cells, check)
    texts, merged = distinct(np.array([clean_name(as_text(value)) for value in values], dtype=object))
    return texts, merged[codes]


def normalized_name(name: str) -> str:
    """What is left of a name without its case, width, spacing, unseen characters and stray punctuation."""
    seen = "".join(char for char in unicodedata.normalize("NFKC", name) if unicodedata.category(char) != "Cf")
    text = seen.casefold().strip("'\"`“”‘’ ").rstrip(".,;:。")
    return " ".join((text[:1].replace("-", "−") + text[1:]).translate(_LOOK_ALIKES).split())


def warn_of_doubtful_names(grid: Grid, arms: list[str]) -> None:
    """Warn of names that may be one arm typed in two ways, or no arm at all."""
    alike = defaultdict(list)
    for arm in arms:
        alike[normalized_name(arm)].append(arm)
    if near := [arm for group in alike.values() if len(group) > 1 for arm in group]:
        grid.notes.warn(f"These differ only in case, spacing or form, and were kept as separate arms: {listing(near)}.")
    if totals := [arm for arm in arms if arm.casefold().endswith((" total", "subtotal"))]:
        grid.notes.warn(f"These look like subtotals, and were read as arms: {listing(totals)}.")


def summarises(label: str, summary: Floats, parts: Floats) -> bool:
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


def data_rows(grid: Grid, arm_columns: Sequence[Column], numbers: Sequence[Floats]) -> Flags:
    """Which rows are data: all but totals and averages, whose label is found at the top or the bottom."""
    size = len(grid.rows)
    labelled: dict[int, Column] = {}
    kept = np.ones(size, dtype=bool)
    for column in [column for column in grid.columns if column.is_text and column.name != words.FILE]:
        edges = dict.fromkeys(column.text(index) for index in (0, *range(max(0, size - 3), size)))
        for label in filter(is_summary_label, edges):
            rows = column.cells == label
            if column not in arm_columns and _sum_up_their_arms(column, rows, arm_columns, numbers):
                count = plural(int(rows.sum()), "row")
                grid.notes.warn(f"Skipped {count} with {quote(label)} in {quote(column.name)}, as a sum or a mean.")
                kept &= ~rows
            elif rows.sum() == 1:
                labelled.setdefault(int(rows.argmax()), column)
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


def _sum_up_their_arms(column: Column, rows: Flags, arm_columns: Sequence[Column], numbers: Sequence[Floats]) -> bool:
    """Whether rows with a label such as 'all' stand among numbered items, or hold each arm's sum or mean."""
    if not arm_columns or not all(part.filled()[rows].all() for part in arm_columns):
        return False
    if column.kind in ("number", "date"):
        return True
    values = np.column_stack(numbers)
    for row in np.flatnonzero(rows)[:_CHECKED_ROWS]:
        same_arm = np.logical_and.reduce([part.cells == part.cells[row] for part in arm_columns])
        given, parts = values[same_arm & rows], values[same_arm & ~rows]
        is_mean = len(given) == 1 and summarises("mean", given[0], parts)
        if len(parts) < 2 or not (is_mean or summarises("sum", np.nansum(given, axis=0), parts)):
            return False
    return True


def _summary_word(label: str) -> str:
    return words.key(label[:40]).rstrip(":")
