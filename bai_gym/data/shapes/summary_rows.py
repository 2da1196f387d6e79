"""Finding the rows that hold statistics, such as a mean and an sd, among samples or in place of them."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bai_gym.data import words
from bai_gym.data.column import TEXT, Column
from bai_gym.data.grid import Grid
from bai_gym.data.shapes.lookalikes import has_index_name
from bai_gym.data.shapes.naming import distinct
from bai_gym.data.shapes.numbers import glance, resolution
from bai_gym.data.shapes.roles import called, measured, name_columns

_EDGE = 100  # statistics stand before or after their samples, so some lie near an end of the table
_COLUMNS = 30
_CHECKED = 10
_LONGEST = 1000
_KINDS = {word: kind for kind, own in words.STATISTICS.items() for word in own}
_KINDS |= dict.fromkeys(words.OTHER_STATISTICS, "other") | {"median": "median", "count": "count", "n": "count"}
_NAMES = "|".join(word.replace(" ", "[ _.]+") for word in _KINDS)
_LABEL = re.compile(rf"(?:(.*?[^\s_/:(-])[\s_/:(-]+)??({_NAMES}|[pq]\d\d?|\d\d?%)[.:)]?", re.IGNORECASE)
_CENTRES: dict[str, Callable[..., float]] = {"mean": np.mean, "sum": np.sum, "median": np.median}
_FIT = "_BigO"  # a benchmark's fitted complexity, beside its '_RMS'


@dataclass(frozen=True)
class Marks:
    """For each row, its statistic ('' for a sample), and the cell of ``column`` without the statistic's name."""

    column: Column
    kinds: NDArray[np.str_]
    bases: NDArray[np.str_]

    @property
    def suffixed(self) -> bool:
        """Whether the statistics are written after their arms' names, as in 'copy_mean'."""
        return bool((self.bases[self.kinds != ""] != "").any())

    def owners(self, grid: Grid) -> list[tuple[object, ...]]:
        """For each row, what tells its arm from the others."""
        if self.suffixed:
            parts = [self.bases, *([grid.files.cells] if grid.files else [])]
        else:
            parts = [column.cells for column in _labels(grid) if column is not self.column]
        return list(zip(*(part.tolist() for part in parts), strict=True)) if parts else [()] * len(grid.rows)


def find_marks(grid: Grid, reward: str | None) -> Marks | None:
    """The rows that hold statistics, if the table says so, their values show it, or it has nothing else."""
    size = len(grid.rows)
    edge = np.unique(np.clip(np.r_[:_EDGE, size - _EDGE : size], 0, size - 1))
    declared = np.zeros(size, dtype=bool)
    for column in called(grid.columns, ("run type", "row type")) if name_columns(grid) else []:
        declared |= column.cells.astype(TEXT) == "aggregate"
    texts = [own for own in grid.columns[:_COLUMNS] if own.is_text and own.name != words.FILE]
    for column in sorted(texts, key=lambda own: words.key(own.name) != "name"):
        cells = {cell for cell in column.cells[edge].tolist() if not cell[-1:].isdecimal()}
        if any(_split(cell)[0] in _CENTRES or cell.endswith(_FIT) for cell in cells):
            marks = _marks(column)
            if (declared & (marks.kinds != "")).any() or _are_statistics(grid, marks, reward):
                marks.kinds[declared & (marks.kinds == "")] = "other"
                return marks
    return None


def _labels(grid: Grid) -> list[Column]:
    return [own for own in grid.columns[:_COLUMNS] if own.kind in ("text", "date") or called([own], {"arm", "variant"})]


def _split(label: str) -> tuple[str, str]:
    """'copy/64_stddev' gives 'sd' and 'copy/64'."""
    found = _LABEL.fullmatch(label) if len(label) < _LONGEST else None
    return (_KINDS.get(words.key(found[2].replace(".", " ")), "other"), found[1] or "") if found else ("", label)


def _marks(column: Column) -> Marks:
    labels, codes = distinct(column.cells)
    parts = [_split(label) for label in labels]
    centred = {base for kind, base in parts if kind in ("mean", "sum")} or {b for kind, b in parts if kind == "median"}
    fitted = {label.removesuffix(_FIT) for label in labels if label.endswith(_FIT)}
    summed, once = centred | fitted, np.bincount(codes) == 1
    for at, (label, (kind, base)) in enumerate(zip(labels, parts, strict=True)):
        stem = label.rpartition("_")[0]
        if label in summed or (kind and base not in summed):  # an arm may be called 'find_max'
            parts[at] = "", label
        elif not kind and once[at] and at and stem in centred and parts[at - 1] in (("sd", stem), ("other", stem)):
            parts[at] = "other", stem  # a statistic of the user's own, after the usual ones
    kinds, bases = (np.array(own, dtype=TEXT)[codes] for own in zip(*parts, strict=True))
    return Marks(column, kinds, bases)


def _are_statistics(grid: Grid, marks: Marks, reward: str | None) -> bool:
    """Whether the 'mean' rows are the means of their samples, or stand with a spread in place of them."""
    samples, found = marks.kinds == "", set(marks.kinds.tolist())
    kind = next((kind for kind in _CENTRES if kind in found), None)
    if kind is None:
        return any(cell.endswith(_FIT) for cell in marks.column.cells[~samples].tolist())
    centres = np.flatnonzero(marks.kinds == kind)
    if (~samples).sum() == 1 and not marks.suffixed and kind != "median":
        return False  # a lone 'Total' is judged with the numbers in hand
    numbers = [own for own in grid.columns[:_COLUMNS] if own is not marks.column and own.kind == "number"]
    numbers = [own for own in numbers if not has_index_name(own) or called([own], {"time"})]
    rewards = [own for own in grid.alike(reward or "") if own in numbers] or called(numbers, words.REWARD) or numbers
    keys = [own.cells[centres].tolist() for own in (marks.column, *_labels(grid))]
    if marks.suffixed and len(set(zip(*keys, strict=True))) < len(centres):
        return False  # 'knn_mean' in many rows is an arm
    groups = {row: _groups(grid, marks, row) for row in centres[:_CHECKED].tolist()}
    if samples.sum() > len(centres) and any(_sums_up(column, kind, groups) for column in rewards):
        return True
    if kind != "mean" or not found & set(words.SPREADS):
        return False
    every = marks.owners(grid)
    owners = {every[row] for row in centres.tolist()}
    bare = owners - {owner for owner, is_sample in zip(every, samples, strict=True) if is_sample}
    several = len(set(every)) > 1 or "count" in found or len(measured(numbers)) > 1
    return len(owners) == len(centres) and several and (not samples.any() or (marks.suffixed and bool(bare)))


def _groups(grid: Grid, marks: Marks, row: int) -> list[list[int]]:
    """The samples that a row may sum up: those of its arm, those just above it, or all."""
    samples = marks.kinds == ""
    own = samples & (marks.bases == marks.bases[row]) if marks.bases[row] else samples
    for column in _labels(grid):
        if column is not marks.column and (alike := own & (column.cells == column.cells[row])).any():
            own = alike
    above = np.flatnonzero(samples[:row])
    above = np.split(above, np.flatnonzero(np.diff(above) > 1) + 1)[-1]
    return [group.tolist() for group in (np.flatnonzero(own), above, np.flatnonzero(samples)) if len(group)]


def _sums_up(column: Column, kind: str, groups: dict[int, list[list[int]]]) -> bool:
    """Whether each row holds that statistic of some group, up to rounding, and not only of equal values."""
    telling = False
    for row, choices in groups.items():
        for group in choices:
            values = glance(column, [row, *group])
            given, parts = values[0], values[1:][~np.isnan(values[1:])]
            step = min(resolution(column.text(at)) for at in group[:_CHECKED])
            rounding = (resolution(column.text(row)) + step * (step < 1) / np.sqrt(len(group))) / 2
            if len(parts) and abs(given - _CENTRES[kind](parts)) <= min(
                rounding, 0.02 * np.abs(parts).max()
            ) + 1e-5 * abs(given):
                telling |= bool(parts.min() < parts.max())
                break
        else:
            return False
    return telling
