"""Rows that are no samples: statistics such as a mean and an sd mixed among them, and runs that failed."""

import re
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bai_gym.data import words
from bai_gym.data.column import TEXT, Column
from bai_gym.data.grid import Grid
from bai_gym.data.notes import plural, quote
from bai_gym.data.shapes.naming import distinct
from bai_gym.data.shapes.numbers import glance, resolution
from bai_gym.data.shapes.roles import called, name_columns

_EDGE = 100
_COLUMNS = 30
_KINDS = {word: kind for kind, own in words.STATISTICS.items() for word in own}
_KINDS |= dict.fromkeys(words.OTHER_STATISTICS, "other") | {"count": "count", "n": "count"}
_NAMES = "|".join(word.replace(" ", "[ _.]+") for word in _KINDS)
_LABEL = re.compile(rf"(?:(.*[^\s_/:(-])[\s_/:(-]+)??({_NAMES}|[pq]\d\d?|\d\d?%)[.:)]?", re.IGNORECASE)
_FAILURES = {"error occurred": "error message", "skipped": "skip message"}


@dataclass(frozen=True)
class Marks:
    """For each row, its statistic ('' for a sample), and the cell of ``column`` without the statistic's name."""

    column: Column
    kinds: NDArray[np.str_]
    bases: NDArray[np.str_]


def without_failures(grid: Grid) -> Grid:
    """The rows that are not flagged as failed, whose time of 0 would win."""
    for flag, message in _FAILURES.items():
        for column in called(grid.columns, [flag]) if called(grid.columns, [message]) else []:
            failed = glance(column) == 1
            if failed.all():
                raise ValueError(f"every row has {quote(column.name)} set; run the trials again")
            if failed.any():
                first = [f", {quote(own.text(int(failed.argmax())))}" for own in name_columns(grid)[:1]]
                place = f"row {grid.rows[failed][0]}{''.join(first)}"
                grid.notes.warn(
                    f"Skipped {plural(int(failed.sum()), 'row')} with {quote(column.name)} (first: {place})."
                )
                grid = grid.take(~failed)
    return grid


def find_marks(grid: Grid) -> Marks | None:
    """The rows that hold statistics, if the table says so, their values show it, or it has nothing else."""
    size = len(grid.rows)
    edge = np.unique(np.clip(np.r_[:_EDGE, size - _EDGE : size], 0, size - 1))
    declared = np.zeros(size, dtype=bool)
    for column in called(grid.columns, ("run type", "row type", "type", "kind")):
        if column.is_text:
            declared |= np.isin(np.strings.lower(column.cells), ["aggregate", "summary"])
    for column in [own for own in grid.columns[:_COLUMNS] if own.is_text and own.name != words.FILE]:
        cells = {cell for cell in column.cells[edge].tolist() if len(cell) < 1000 and not cell[-3:].isdecimal()}
        if {_split(cell)[0] for cell in cells} & {"mean", "sum"} or any(cell.endswith("_BigO") for cell in cells):
            marks = _marks(column, declared if name_columns(grid) else np.zeros(size, dtype=bool))
            if (declared & (marks.kinds != "")).any() or _are_statistics(grid, marks):
                return marks
    return None


def _split(label: str) -> tuple[str, str]:
    """'BM_copy/64_stddev' gives 'sd' and 'BM_copy/64'."""
    found = _LABEL.fullmatch(label)
    if not found:
        return "", label
    return _KINDS.get(words.key(found[2].replace(".", " ")), "other"), found[1] or ""


def _marks(column: Column, declared: NDArray[np.bool_]) -> Marks:
    labels, codes = distinct(column.cells)
    parts = [_split(label) if len(label) < 1000 else ("", label) for label in labels]
    summed = {base for kind, base in parts if kind in ("mean", "sum")}
    fitted = {label.removesuffix("_BigO") for label in labels if label.endswith("_BigO")}
    spread = {base for kind, base in parts if kind in words.SPREADS} & summed
    once = np.bincount(codes) == 1
    for at, (label, (kind, base)) in enumerate(zip(labels, parts, strict=True)):
        stem = label.rpartition("_")[0]
        if label in summed or (kind and base not in summed | fitted):  # an arm may be called 'find_max'
            parts[at] = "", label
        elif not kind and stem and stem in spread and once[at] and f"{stem}_stddev" in labels[max(0, at - 20) : at]:
            parts[at] = "other", stem  # a statistic of the user's own, after the usual ones
    kinds, bases = (np.array(own, dtype=TEXT)[codes] for own in zip(*parts, strict=True))
    kinds[declared & (kinds == "")] = "other"
    return Marks(column, kinds, bases)


def _are_statistics(grid: Grid, marks: Marks) -> bool:
    """Whether a 'mean' row is the mean of its samples, or stands with a spread in place of them."""
    samples, found = marks.kinds == "", set(marks.kinds.tolist())
    centres = np.flatnonzero((marks.kinds == "mean") | (marks.kinds == "sum"))
    if not len(centres):
        return True  # only fits of complexity
    if (~samples).sum() == 1 and not marks.bases[centres[0]]:
        return False  # a lone 'Total' is judged with the numbers in hand
    for row in centres[:10].tolist():
        if any(_sums_up(grid, marks, row, group) for group in _groups(grid, marks, row) if group.sum() > 1):
            return True
    alone = any(base not in set(marks.bases[samples].tolist()) for base in marks.bases[centres[:1]].tolist())
    return (
        "mean" in found
        and bool(found & set(words.SPREADS))
        and (not samples.any() or (alone and bool(marks.bases[centres[0]])))
    )


def _groups(grid: Grid, marks: Marks, row: int) -> list[NDArray[np.bool_]]:
    """The sets of samples that a row may sum up."""
    samples = marks.kinds == ""
    group = samples & (marks.bases == marks.bases[row]) if marks.bases[row] else samples.copy()
    for column in grid.columns[:_COLUMNS]:
        labels = column.kind in ("text", "date") or called([column], words.ARM)
        if column is not marks.column and labels and (alike := group & (column.cells == column.cells[row])).any():
            group = alike
    return [group, samples]


def _sums_up(grid: Grid, marks: Marks, row: int, group: NDArray[np.bool_]) -> bool:
    for column in [own for own in grid.columns[:_COLUMNS] if own is not marks.column and own.kind == "number"]:
        values = glance(column, [row, *np.flatnonzero(group).tolist()])
        given, parts = values[0], values[1:][~np.isnan(values[1:])]
        if len(parts) > 1 and parts.min() < parts.max():
            expected = parts.mean() if marks.kinds[row] == "mean" else parts.sum()
            if abs(given - expected) <= resolution(column.text(row)) + 1e-5 * abs(expected):
                return True
    return False
