"""Which rows are samples: those that the user keeps, without rows of statistics such as a mean."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from itertools import compress

import numpy as np
from numpy.typing import NDArray

from bai_gym.data import words
from bai_gym.data.column import TEXT, Column, names
from bai_gym.data.grid import Grid, distinct
from bai_gym.data.notes import listing, plural, quote
from bai_gym.data.options import Condition, OptionNeededError, Options
from bai_gym.data.shapes.entries import clean_name, distinct_names, normalized_name
from bai_gym.data.shapes.long import reward_columns
from bai_gym.data.shapes.numbers import lenient_numbers, resolution
from bai_gym.data.shapes.roles import (
    Layout,
    evident_arm,
    given_arms,
    identify_rows,
    measured,
    name_columns,
    unit_column,
    with_name,
)
from bai_gym.data.shapes.summaries import count_column
from bai_gym.support.arrays import Flags

_EDGE = 100  # statistics stand before or after their samples, so some lie near an end of the table
_COLUMNS = 30
_CHECKED = 10
_LONGEST = 1000
_KINDS = {word: kind for kind, spellings in words.STATISTICS.items() for word in spellings}
_KINDS |= dict.fromkeys(words.OTHER_STATISTICS, "other") | {"median": "median", "count": "count", "n": "count"}
_NAMES = "|".join(word.replace(" ", "[ _.]+") for word in _KINDS)
_LABEL = re.compile(rf"(?:(.*?[^\s_/:(-])[\s_/:(-]+)??({_NAMES}|[pq]\d\d?|\d\d?%)[.:)]?", re.IGNORECASE)
_CENTRES: dict[str, Callable[..., float]] = {"mean": np.mean, "sum": np.sum, "median": np.median}
_COMPLEXITY_FIT = "_BigO"  # a benchmark's fitted complexity, beside its '_RMS'


def rows_where(grid: Grid, options: Options) -> Grid:
    """The rows that ``--where`` keeps. A column that it leaves with one value plays no further part."""
    by_column: dict[Column, list[Condition]] = {}
    for condition in options.where:
        by_column.setdefault(grid.find(condition.column, "--where"), []).append(condition)
    if not by_column:
        return grid
    kept = np.logical_and.reduce([_meet(grid, column, conditions) for column, conditions in by_column.items()])
    if not kept.any():
        raise ValueError("--where: no row meets all the conditions; leave one out")
    if grid.files and grid.columns[0] not in by_column:
        left = set(distinct(grid.files.cells[kept])[0])
        if emptied := [file for file in distinct(grid.files.cells)[0] if file not in left]:
            raise ValueError(f"--where leaves no row of {listing(emptied)}; leave out the file, or give other values")
    grid.notes.add(f"Kept {int(kept.sum()):,} of {plural(len(kept), 'row')}, by {names(list(by_column))}.")
    needed = replace(options, where=()).mentioned | {words.FILE}
    spent = [
        column
        for column in by_column
        if not column.take(kept).varies()
        and not needed & {words.key(column.name), str(column.number)}
        and column is not unit_column(grid, [])
    ]
    return grid.without(spent).take(kept)


def _meet(grid: Grid, column: Column, conditions: list[Condition]) -> Flags:
    """Which cells have one of the wanted values, if any are wanted, and none of the unwanted ones."""
    values, codes = distinct_names(column, np.ones(len(column.cells), dtype=bool))
    wanted, unwanted = np.zeros((2, len(values)), dtype=bool)
    for condition in conditions:
        found = _equal(values, clean_name(condition.value))
        if not any(found) and not condition.negated:
            raise ValueError(
                f"--where: no row has {quote(condition.value)} in {quote(column.name)}, whose values are "
                f"{listing(values)}; give one of them, and --where again for each further condition"
            )
        forms = {_as_number(normalized_name(value)) for value in compress(values, found)}
        near = [
            value
            for value, same in zip(values, found, strict=True)
            if not same and _as_number(normalized_name(value)) in forms
        ]
        if near:
            grid.notes.warn(f"--where took {listing(near)} to differ from {quote(condition.value)}.")
        (unwanted if condition.negated else wanted)[found] = True
    return (wanted & ~unwanted if wanted.any() else ~unwanted)[codes]


def _equal(values: list[str], wanted: str) -> list[bool]:
    """Which values are the wanted one, in the strictest sense in which any is."""
    senses: list[Callable[[str], object]] = [str, words.key, _as_number, benchmark_name]
    for sense in senses:
        target = sense(wanted)
        if any(found := [sense(value) == target for value in values]):
            return found
    pattern = wanted.replace("[", "[[]").replace("?", "[?]")
    return [fnmatchcase(value, pattern) for value in values]


def _as_number(text: str) -> object:
    """The value of a number, so that 0.5 and 0.50 are equal. Long identifiers would be rounded, and stay text."""
    return (words.is_number(text) and len(text) < 16 and words.parse_either(text)) or text


def benchmark_name(text: str) -> str:
    """'Parse' for Go's 'BenchmarkParse-8', whose ending counts the processors."""
    return re.sub(r"^Benchmark(.+?)(-\d+)?$", r"\1", text)


def last_round(grid: Grid, options: Options) -> Grid:
    """Of a search by successive halving, the last round alone: the earlier ones had fewer resources."""
    if not (rounds := with_name(grid.columns, {"iter"})) or not with_name(grid.columns, {"n resources"}):
        return grid
    numbers = lenient_numbers(rounds[0])
    last = numbers == np.nanmax(numbers, initial=-np.inf)
    if last.all() or not last.any() or options.mentioned & {"iter", "n resources"}:
        return grid
    final = f"the last round of this halving search, 'iter' {rounds[0].text(int(last.argmax()))}"
    if last.sum() == 1:
        before = f"iter={np.nanmax(numbers[~last]):g}"
        raise OptionNeededError(
            f"{final}, has one setting and so nothing to compare; --where {before} reads the round before it",
            [{"where": [before]}],
        )
    grid.notes.warn(f"Read only {final}: {int(last.sum()):,} of {plural(len(last), 'row')}. --where chooses another.")
    return grid.take(last)


@dataclass(frozen=True)
class StatisticRows:
    """For each row, its statistic ('' for a sample), and the cell of ``column`` without the statistic's name."""

    column: Column
    kinds: NDArray[np.str_]
    bases: NDArray[np.str_]

    @property
    def suffixed(self) -> bool:
        """Whether the statistics are written after their arms' names, as in 'copy_mean'."""
        return bool((self.bases[self.kinds != ""] != "").any())

    def arm_keys(self, grid: Grid) -> list[tuple[object, ...]]:
        """For each row, what tells its arm from the others."""
        if self.suffixed:
            parts = [self.bases, *([grid.files.cells] if grid.files else [])]
        else:
            parts = [column.cells for column in _labels(grid) if column is not self.column]
        return list(zip(*(part.tolist() for part in parts), strict=True)) if parts else [()] * len(grid.rows)


def find_statistic_rows(grid: Grid, reward: str | None) -> StatisticRows | None:
    """The rows that hold statistics, if the table says so, their values show it, or it has nothing else."""
    size = len(grid.rows)
    edge = np.unique(np.clip(np.r_[:_EDGE, size - _EDGE : size], 0, size - 1))
    declared = np.zeros(size, dtype=bool)
    for column in with_name(grid.columns, ("run type", "row type")) if name_columns(grid) else []:
        declared |= column.cells.astype(TEXT) == "aggregate"
    texts = [other for other in grid.columns[:_COLUMNS] if other.is_text and other.name != words.FILE]
    for column in sorted(texts, key=lambda other: words.key(other.name) != "name"):
        cells = {cell for cell in column.cells[edge].tolist() if not cell[-1:].isdecimal()}
        if any(_split(cell)[0] in _CENTRES or cell.endswith(_COMPLEXITY_FIT) for cell in cells):
            statistics = _label_rows(column)
            if (declared & (statistics.kinds != "")).any() or _are_statistics(grid, statistics, reward):
                statistics.kinds[declared & (statistics.kinds == "")] = "other"
                return statistics
    return None


def _labels(grid: Grid) -> list[Column]:
    return [
        column
        for column in grid.columns[:_COLUMNS]
        if column.kind in ("text", "date") or column.has_name({"arm", "variant"})
    ]


def _split(label: str) -> tuple[str, str]:
    """The statistic that ends a label, if any, and the rest: 'copy/64_stddev' gives 'sd' and 'copy/64'."""
    found = _LABEL.fullmatch(label) if len(label) < _LONGEST else None
    return (_KINDS.get(words.key(found[2].replace(".", " ")), "other"), found[1] or "") if found else ("", label)


def _label_rows(column: Column) -> StatisticRows:
    """Split each label into a statistic and an arm. A suffix counts only if that arm also has a mean or a sum."""
    labels, codes = distinct(column.cells)
    parts = [_split(label) for label in labels]
    centred = {base for kind, base in parts if kind in ("mean", "sum")} or {b for kind, b in parts if kind == "median"}
    fitted = {label.removesuffix(_COMPLEXITY_FIT) for label in labels if label.endswith(_COMPLEXITY_FIT)}
    summed, once = centred | fitted, np.bincount(codes) == 1
    for at, (label, (kind, base)) in enumerate(zip(labels, parts, strict=True)):
        stem = label.rpartition("_")[0]
        if label in summed or (kind and base not in summed):  # an arm may be called 'find_max'
            parts[at] = "", label
        elif not kind and once[at] and at and stem in centred and parts[at - 1] in (("sd", stem), ("other", stem)):
            parts[at] = "other", stem  # a statistic of the user's own, after the usual ones
    kinds, bases = (np.array(field, dtype=TEXT)[codes] for field in zip(*parts, strict=True))
    return StatisticRows(column, kinds, bases)


def _are_statistics(grid: Grid, statistics: StatisticRows, reward: str | None) -> bool:
    """Whether the 'mean' rows are the means of their samples, or stand with a spread in place of them."""
    samples, found = statistics.kinds == "", set(statistics.kinds.tolist())
    kind = next((kind for kind in _CENTRES if kind in found), None)
    if kind is None:
        return any(cell.endswith(_COMPLEXITY_FIT) for cell in statistics.column.cells[~samples].tolist())
    centres = np.flatnonzero(statistics.kinds == kind)
    if (~samples).sum() == 1 and not statistics.suffixed and kind != "median":
        return False  # a lone 'Total' is judged with the numbers in hand
    numbers = [
        column for column in grid.columns[:_COLUMNS] if column is not statistics.column and column.kind == "number"
    ]
    numbers = [column for column in numbers if not column.has_index_name or column.has_name({"time"})]
    rewards = (
        [column for column in grid.matching(reward or "") if column in numbers]
        or with_name(numbers, words.REWARD)
        or numbers
    )
    if statistics.suffixed and not identify_rows(
        [label.take(centres) for label in (statistics.column, *_labels(grid))]
    ):
        return False  # 'knn_mean' in many rows is an arm
    groups = {row: _groups(grid, statistics, row) for row in centres[:_CHECKED].tolist()}
    if samples.sum() > len(centres) and any(_sums_up(column, kind, groups) for column in rewards):
        return True
    if kind != "mean" or not found & set(words.SPREADS):
        return False
    every = statistics.arm_keys(grid)
    owners = {every[row] for row in centres.tolist()}
    bare = owners - {owner for owner, is_sample in zip(every, samples, strict=True) if is_sample}
    several = len(set(every)) > 1 or "count" in found or len(measured(numbers)) > 1
    return len(owners) == len(centres) and several and (not samples.any() or (statistics.suffixed and bool(bare)))


def _groups(grid: Grid, statistics: StatisticRows, row: int) -> list[list[int]]:
    """The samples that a row may sum up: those of its arm, those just above it, or all."""
    samples = statistics.kinds == ""
    same_arm = samples & (statistics.bases == statistics.bases[row]) if statistics.bases[row] else samples
    for column in _labels(grid):
        if column is not statistics.column and (alike := same_arm & (column.cells == column.cells[row])).any():
            same_arm = alike
    above = np.flatnonzero(samples[:row])
    above = np.split(above, np.flatnonzero(np.diff(above) > 1) + 1)[-1]
    return [group.tolist() for group in (np.flatnonzero(same_arm), above, np.flatnonzero(samples)) if len(group)]


def _sums_up(column: Column, kind: str, groups: dict[int, list[list[int]]]) -> bool:
    """Whether each row holds that statistic of some group, up to rounding, and not only of equal values."""
    telling = False
    for row, choices in groups.items():
        for group in choices:
            values = lenient_numbers(column, [row, *group])
            given, parts = values[0], values[1:][~np.isnan(values[1:])]
            step = min(resolution(column.text(at)) for at in group[:_CHECKED])
            rounding = (resolution(column.text(row)) + (step / np.sqrt(len(group)) if step < 1 else 0)) / 2
            tolerance = min(rounding, 0.02 * np.abs(parts).max(initial=0)) + 1e-5 * abs(given)
            if len(parts) and abs(given - _CENTRES[kind](parts)) <= tolerance:
                telling |= bool(parts.min() < parts.max())
                break
        else:
            return False
    return telling


def without_statistics(grid: Grid, statistics: StatisticRows, options: Options) -> tuple[Grid, Layout | None]:
    """The grid without its rows of statistics, and None.

    If some arm has statistics but no samples, the grid is rewritten as a table of summaries and comes with its layout.
    """
    samples, owners = statistics.kinds == "", statistics.arm_keys(grid)
    sampled = {owner for owner, is_sample in zip(owners, samples, strict=True) if is_sample}
    bare = (statistics.kinds == "mean") & np.array([owner not in sampled for owner in owners])
    if not samples.any() or (statistics.suffixed and bare.any()):
        return _summaries(grid, statistics, np.flatnonzero(bare | samples), options)
    first = int(samples.argmin())
    grid.notes.warn(
        f"Skipped {plural(int((~samples).sum()), 'row')} of statistics "
        f"(first: row {grid.rows[first]}, {quote(statistics.column.text(first))})."
    )
    return grid.take(samples), None


def _summaries(grid: Grid, statistics: StatisticRows, kept: NDArray[np.intp], options: Options) -> tuple[Grid, Layout]:
    """A table of summaries from the rows ``kept``. A mean gets its arm's count and spread, and a sample counts 1."""
    kinds, owners = statistics.kinds.tolist(), statistics.arm_keys(grid)
    spread = next((kind for kind in words.SPREADS if kind in kinds), None)
    if spread is None or "mean" not in kinds:
        raise ValueError("an arm has rows of statistics but no samples; add them, or its mean, its sd and a count")
    rows: dict[tuple[object, ...], int] = {}
    for row, (kind, owner) in enumerate(zip(kinds, owners, strict=True)):
        if kind in ("count", "mean", spread) and rows.setdefault((kind, *owner), row) != row:
            raise grid.cell_error(statistics.column, row, "is given twice for one arm; give each arm its own name")
    others = [column for column in grid.columns if column is not statistics.column]
    arms = _arms(grid, statistics, others, options)
    count = None if "count" in kinds else count_column(others)
    if "count" not in kinds and (count is None or not arms):
        raise ValueError("the statistics have no count, and so do not say how well a mean is known; add a row 'n'")
    if not arms:
        return _transposed(grid, kinds, spread, given_arms(grid, options.arm) or measured(others))
    plain = grid.with_columns([column for column in others if column is not count])
    rewards = [grid.find(options.reward, "--reward")] if options.reward else reward_columns(plain, arms)
    if len(rewards) != 1:
        raise ValueError(f"name the column of rewards with --reward: one of {names(rewards or others)}")

    def beside(column: Column, kind: str, name: str, of_sample: str) -> Column:
        """A new column with each mean's statistic of this ``kind``, or an empty cell; samples get ``of_sample``."""
        padded = Column.joined([replace(column, name=name), Column.of(name, ["", of_sample])])
        places = [rows.get((kind, *owners[row]), -2) if kinds[row] else -1 for row in kept.tolist()]
        return padded.take(np.array(places))

    counts = beside(rewards[0], "count", "count", "1") if count is None else beside(count, "mean", count.name, "1")
    values = [counts, rewards[0].take(kept), beside(rewards[0], spread, f"{rewards[0].name} {spread}", "")]
    units = [column.take(kept) for column in filter(None, [unit_column(grid, arms)])]
    arms = [column.take(kept) for column in arms]
    table = grid.with_columns([]).take(kept).with_columns([*arms, *values, *units])
    return table, Layout("summary", arms, values, ("count", "mean", spread))


def _arms(grid: Grid, statistics: StatisticRows, others: list[Column], options: Options) -> list[Column]:
    if statistics.suffixed:
        return [*(grid.columns[:1] if grid.files else []), Column(statistics.column.name, statistics.bases)]
    if options.wide:
        return []
    return given_arms(grid, options.arm) or evident_arm(grid.with_columns(others), measured(others))


def _transposed(grid: Grid, kinds: list[str], spread: str, arms: list[Column]) -> tuple[Grid, Layout]:
    """A column for each arm and a row for each statistic, as a data frame's ``describe`` gives."""
    if kinds.count("mean") > 1 or not arms:
        raise ValueError("no column plainly names the arms of the statistics; name it with --arm")
    parts = ("count", "mean", spread)
    values = [
        Column.joined([replace(arm.take(np.array([kinds.index(part)])), name=part) for arm in arms]) for part in parts
    ]
    titles = Column.of("the header", [arm.name for arm in arms])
    table = grid.with_columns([]).take(np.full(len(arms), kinds.index("mean"))).with_columns([titles, *values])
    return table, Layout("summary", [titles], values, parts)
