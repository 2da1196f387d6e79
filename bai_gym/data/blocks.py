"""Results grouped by something that the arms share, such as a day or a test item, or by their unit."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import fdtrc

from bai_gym.data import limits, words
from bai_gym.data.column import Column
from bai_gym.data.grid import Grid, distinct
from bai_gym.data.notes import plural, quote
from bai_gym.data.outcomes import is_determined, marks_one_reward
from bai_gym.data.runs import chance_of_run_effects, is_numbering, names_a_run
from bai_gym.data.shapes.entries import Codes, Entries, distinct_names
from bai_gym.data.shapes.roles import Layout, identify_rows, unit_column
from bai_gym.support.arrays import Floats

_TIME_OF_DAY = re.compile(r"(?<=\d)[T ,]+\d\d?:\d\d.*")
_MOST_COLUMNS = 12
_FEWEST_CLUSTERS = 20
_MOST_LEVELS = 25  # in a sample of a column of text whose name does not tell what it is
_TIME = words.PERIOD | words.DATE | {"time", "step", "epoch", "iteration", "round", "batch", "cohort"}


@dataclass(frozen=True, eq=False)
class Blocks:
    """A row for each value of a column, in order of first appearance, and a column for each arm of the table.

    Attributes:
        column: The column's name.
        labels: Its values.
        counts: The number of rewards; for totals, of units.
        sums: The sum of the rewards.
        squares: The sum of their squared distances from the cell's own mean. NaN for totals, which do not tell.
        codes: The row that each of the table's entries belongs to, in the table's order.
        is_time: Whether the column says when a reward came, which no arm can change.
        run_chance: If the values are runs of the arms, such as seeds, the chance that independent rewards would make
            the runs differ as much as they do. Otherwise None.
    """

    column: str
    labels: list[str]
    counts: Floats
    sums: Floats
    squares: Floats
    codes: Codes = field(default_factory=lambda: np.zeros(0, dtype=np.intp), kw_only=True)
    is_time: bool = False
    run_chance: float | None = None

    @property
    def means(self) -> Floats:
        """The mean rewards, NaN where an arm has none in a block."""
        return np.divide(self.sums, self.counts, out=np.full(self.sums.shape, np.nan), where=self.counts > 0)


@dataclass(frozen=True)
class Grouper:
    """Groups a table's entries by any of its columns. ``arms`` is the number of arms.

    If each entry is the mean of a unit, ``unit_sizes`` has the number of rewards behind it.
    """

    grid: Grid
    layout: Layout
    entries: Entries
    arms: int
    unit_sizes: Floats | None = None

    def by(self, name: str) -> Blocks:
        """The blocks of the column that the user names, or of the places in a row or a column."""
        if self.entries.places is not None and not self.grid.has(name):
            return self._blocks(name, *self._places())
        column = self.grid.find(name, "--by")
        labels, codes = self._codes(column)
        if "" in labels:
            place = self.grid.place(column, int(self.entries.rows[np.argmax(codes == labels.index(""))]))
            raise ValueError(f"{place}: the cell is empty, so --by cannot place the row; fill it in, or delete the row")
        if self.arms > 1 and len(codes) and not _has_mixed_group(codes, self.entries.arms):
            raise ValueError(f"--by: no two arms share a value of {quote(column.name)}; name a column that pairs them")
        return self._blocks(column.name, labels, codes)

    def by_unit(self, name: str, paired: Blocks | None) -> tuple["Grouper", Blocks | None]:
        """One entry for each arm's mean in each unit, and the pairing of these entries.

        The blocks of ``paired`` stay if no unit spans two of them. Otherwise the units themselves pair the arms.
        """
        name, labels, units = self._units(name)
        cells, samples = distinct(units * self.arms + self.entries.arms)
        counts, sums, _ = self.entries.pooled(samples, len(cells))
        first = np.unique(samples, return_index=True)[1][counts > 0]
        means = sums[counts > 0] / counts[counts > 0]
        entries = Entries(self.entries.arms[first], self.entries.rows[first], means)
        grouper = replace(self, entries=entries, unit_sizes=counts[counts > 0])
        self.grid.notes.add(f"An arm's mean in each {quote(name)} is one sample: {plural(len(means), 'sample')}.")
        if paired is None or not len(means):
            return grouper, paired
        if not _has_mixed_group(samples, paired.codes):
            return grouper, grouper._blocks(paired.column, paired.labels, paired.codes[first])
        if not _has_mixed_group(units, self.entries.arms):
            raise ValueError(
                f"each {quote(name)} spans several values of {quote(paired.column)} and belongs to one arm, so nothing "
                "is left to pair the arms by; leave out --by"
            )
        self.grid.notes.add(f"Each {quote(name)} spans several values of {quote(paired.column)}, so it pairs the arms.")
        return grouper, grouper._blocks(name, labels, units[first])

    def clusters(self, used: list[str]) -> list[Blocks]:
        """The blocks of each column that names runs, or in which many values repeat.

        The columns of the arms and the rewards are left out, and so are those that the user has ``used``.
        """
        found = []
        taken = {*self.layout.arms, *self.layout.values}
        for column in [*self.grid.columns, *self.grid.nested]:
            if column in taken or column.name in used or column.records is not None or column.kind == "empty":
                continue
            labels, codes = self._unit_codes(column)
            repeated = np.count_nonzero(np.bincount(codes, self.entries.counts) > 1)
            if repeated < 2 or len(labels) * self.arms > limits.MAX_BLOCK_CELLS:
                continue
            chance = self._run_chance(column, labels, codes, used)
            if chance is not None or (repeated >= _FEWEST_CLUSTERS and not marks_one_reward(codes, self.entries.means)):
                found.append(replace(self._blocks(column.name, labels, codes), run_chance=chance))
        return found

    def evident(self) -> list[Blocks]:
        """The blocks of each unused column that looks like a period, an item or a segment, if arms share it."""
        return self._evident

    @cached_property
    def _evident(self) -> list[Blocks]:
        entries, used = self.entries, {*self.layout.arms, *self.layout.values, unit_column(self.grid, [])}
        columns = [column for column in self.grid.columns if column not in used and self._is_block(column)]
        columns.sort(key=lambda column: not (column.kind == "date" or column.has_name(words.BLOCK)))
        found = []
        for column in columns[:_MOST_COLUMNS]:
            if column.kind != "date" and entries.places is None and _distinct_cells(column) == len(column.cells):
                continue
            (labels, codes), is_time = self._codes(column), _is_time(column)
            crosses = _has_mixed_group(codes, entries.arms) and _has_mixed_group(entries.arms, codes)
            fits = len(labels) * self.arms <= limits.MAX_BLOCK_CELLS
            if not (crosses and fits):
                continue
            always_dated = is_time and not any(map(words.is_missing, labels))  # unlike the date of a purchase
            if always_dated or not (is_determined(codes, entries.means) or marks_one_reward(codes, entries.means)):
                found.append(replace(self._blocks(column.name, labels, codes), is_time=is_time))
        return found

    def _run_chance(self, column: Column, labels: list[str], codes: Codes, used: list[str]) -> float | None:
        """As ``Blocks.run_chance``.

        A column names runs if its header says so, if it splits each arm into a few parts of its own, or if it numbers
        the repeats of the same items. In the last case it may be a setting, so what moves all arms alike is let pass.
        """
        few = len(labels) < _FEWEST_CLUSTERS and "" not in labels
        plain = names_a_run(column.name) or (few and not _has_mixed_group(codes, self.entries.arms))
        if not (plain or (few and is_numbering(labels) and not _is_time(column))):
            return None
        items = [self._codes(own)[1] for own in self.grid.columns if own.name in used]
        items += [blocks.codes for blocks in self._evident]
        return chance_of_run_effects(self.entries, codes, items, certain=plain)

    def pairing(self, evident: list[Blocks]) -> str | None:
        """What ``--by`` should name, if the arms plainly met the same items.

        Pairing weighs all values alike, so it is not advised for segments of unequal size.
        """
        for blocks in sorted(evident, key=lambda own: names_a_run(own.column)):
            met, sizes = blocks.counts > 0, blocks.counts.max(axis=1)
            nearly_full = len(met) > 2 and (met.sum(axis=1) > 1).mean() >= 0.8
            once = self.entries.counts is not None or sizes.max() == 1
            name = words.stem(blocks.column)
            dated = name in words.PERIOD or words.is_date(blocks.labels[0])
            alike = (dated or sizes.min() == sizes.max()) and _move_together(blocks.means)
            if nearly_full and (name in words.ITEM | {"item"} or (once and dated) or alike):
                return blocks.column
        if self.entries.places is None or not len(self.entries.places):
            return None
        labels, codes = self._places()
        if len(labels) * self.arms > limits.MAX_BLOCK_CELLS:
            return None
        if folds := words.FOLD & set(words.tokens(self.layout.values[0].name)):
            return min(folds)
        return words.ROW if _move_together(self._blocks(words.ROW, labels, codes).means) else None

    def _is_block(self, column: Column) -> bool:
        own = set(words.tokens(column.name))
        if column.kind == "empty" or column.records is not None or own & (words.OUTCOME | words.REMARK):
            return False
        if column.kind == "date" or column.has_name(words.BLOCK):
            return True
        if column.kind == "text" and column.has_index_name:
            return True
        # Anything else may be a result of the arm, unless it rises through the file or has one row for each arm.
        crossed = identify_rows([column, *self.layout.arms])
        if column.kind == "text":
            return not column.sample[0].startswith("[") and (crossed or len(set(column.sample)) < _MOST_LEVELS)
        values = column.whole_numbers
        if values is None or own & (words.REWARD | words.EXPOSURE | words.SUCCESSES | words.TIME):
            return False
        in_order = len(values) >= 20 and bool((np.diff(values) >= 0).all())
        if in_order and np.ptp(values) <= 1:  # the first cells of a rare flag are in order too
            in_order = int((column.cells[1:] != column.cells[:-1]).sum()) < self.arms * _distinct_cells(column)
        return column.has_index_name or in_order or (crossed and 2 * len(set(values.tolist())) <= len(values))

    def _codes(self, column: Column) -> tuple[list[str], Codes]:
        """The column's values and each entry's place among them. Timestamps that mostly differ are cut to their day."""
        texts, own = distinct_names(column, np.ones(len(column.cells), dtype=bool))
        if column.kind == "date" and 2 * len(texts) > len(own) + 1 and self.layout.shape != "wide":
            texts, days = distinct(np.array([_TIME_OF_DAY.sub("", text) for text in texts], dtype=object))
            own = days[own]
        present, codes = distinct(own[self.entries.rows])
        return [texts[at] for at in present], codes

    def _units(self, name: str) -> tuple[str, list[str], Codes]:
        """The name of the column that ``--unit`` gives, its values, and each entry's place among them."""
        if words.key(name) == words.ROW and not self.grid.has(name):
            rows, codes = distinct(self.entries.rows)
            return words.ROW, [str(self.grid.rows[row]) for row in rows], codes
        column = self.grid.find(name, "--unit")
        labels, codes = self._unit_codes(column)
        if unnamed := labels.count(""):
            self.grid.notes.warn(f"Took {plural(unnamed, 'row')} with no {quote(column.name)} for a unit each.")
        return column.name, labels, codes

    def _unit_codes(self, column: Column) -> tuple[list[str], Codes]:
        """As ``_codes``, but each row with no value is a unit of its own, with an empty label."""
        labels, codes = self._codes(column)
        unnamed = np.array([words.is_missing(label) for label in labels], dtype=bool)[codes]
        if not unnamed.any():
            return labels, codes
        present, codes = distinct(np.where(unnamed, -1 - self.entries.rows, codes))
        return [labels[at] if at >= 0 else "" for at in present], codes

    def _places(self) -> tuple[list[str], Codes]:
        assert self.entries.places is not None
        places, codes = np.unique(self.entries.places, return_inverse=True)
        if self.layout.shape == "across":
            return [self.layout.values[place].name for place in places], codes
        return [str(place + 1) for place in places.tolist()], codes

    def _blocks(self, name: str, labels: list[str], codes: Codes) -> Blocks:
        limits.check_cells(len(labels), self.arms, limits.MAX_BLOCK_CELLS)
        parts = self.entries.pooled(codes * self.arms + self.entries.arms, len(labels) * self.arms)
        counts, sums, squares = (part.reshape(len(labels), self.arms) for part in parts)
        return Blocks(name, labels, counts, sums, squares, codes=codes)


def _distinct_cells(column: Column) -> int:
    return len(set(column.cells.tolist()))


def _is_time(column: Column) -> bool:
    return column.kind == "date" or column.has_name(_TIME)


def _has_mixed_group(groups: Codes, members: Codes) -> bool:
    """Whether some group holds two different members."""
    one = np.zeros(int(groups.max()) + 1, dtype=np.intp)
    one[groups] = members
    return bool((one[groups] != members).any())


def _move_together(means: Floats) -> bool:
    """Whether some rows of a nearly full matrix are higher than others for all arms, by a two-way F test at 0.001."""
    full = means[~np.isnan(means).any(axis=1)]
    rows, arms = full.shape
    if rows < max(3, 0.8 * len(means)) or arms < 2:
        return False
    centred = full - full.mean(axis=0)
    centred /= np.where((spread := centred.std(axis=0)) > 0, spread, 1)
    shared = centred.mean(axis=1, keepdims=True)
    between, rest = arms * float((shared**2).sum()), float(((centred - shared) ** 2).sum())
    return between > 0 and (not rest or fdtrc(rows - 1, (rows - 1) * (arms - 1), between * (arms - 1) / rest) < 1e-3)
