"""Leaving out rows of statistics, or making summaries of them where their samples are absent."""

from dataclasses import replace

import numpy as np

from bai_gym.data import words
from bai_gym.data.column import Column, names
from bai_gym.data.grid import Grid
from bai_gym.data.notes import plural, quote
from bai_gym.data.options import Options
from bai_gym.data.shapes.long import reward_columns
from bai_gym.data.shapes.roles import Layout, evident_arm, given_arms, measured
from bai_gym.data.shapes.statistic_names import count_column
from bai_gym.data.shapes.summary_rows import Marks
from bai_gym.data.shapes.units import unit_column


def without_statistics(grid: Grid, marks: Marks, options: Options) -> tuple[Grid, Layout | None]:
    """The samples alone; or, if some arm has only statistics, a row for each summary or sample, and its layout."""
    samples, owners = marks.kinds == "", marks.owners(grid)
    sampled = {owner for owner, is_sample in zip(owners, samples, strict=True) if is_sample}
    bare = (marks.kinds == "mean") & np.array([owner not in sampled for owner in owners])
    if not samples.any() or (marks.suffixed and bare.any()):
        return _summaries(grid, marks, np.flatnonzero(bare | samples), options)
    first = int(samples.argmin())
    grid.notes.warn(
        f"Skipped {plural(int((~samples).sum()), 'row')} of statistics "
        f"(first: row {grid.rows[first]}, {quote(marks.column.text(first))})."
    )
    return grid.take(samples), None


def _summaries(grid: Grid, marks: Marks, kept: np.ndarray, options: Options) -> tuple[Grid, Layout]:
    """The kept rows, samples and means, each with its count and spread beside it."""
    kinds, owners = marks.kinds.tolist(), marks.owners(grid)
    spread = next((kind for kind in words.SPREADS if kind in kinds), None)
    if spread is None or "mean" not in kinds:
        raise ValueError("an arm has rows of statistics but no samples; add them, or its mean, its sd and a count")
    rows: dict[tuple[object, ...], int] = {}
    for row, (kind, owner) in enumerate(zip(kinds, owners, strict=True)):
        if kind in ("count", "mean", spread) and rows.setdefault((kind, *owner), row) != row:
            raise grid.mistake(marks.column, row, "is given twice for one arm; give each arm its own name")
    others = [column for column in grid.columns if column is not marks.column]
    arms = _arms(grid, marks, others, options)
    count = None if "count" in kinds else count_column(others)
    if "count" not in kinds and (count is None or not arms):
        raise ValueError("the statistics have no count, and so do not say how well a mean is known; add a row 'n'")
    if not arms:
        return _transposed(grid, kinds, spread, given_arms(grid, options.arm) or measured(others))
    plain = grid.having([column for column in others if column is not count])
    rewards = [grid.find(options.reward, "--reward")] if options.reward else reward_columns(plain, arms)
    if len(rewards) != 1:
        raise ValueError(f"name the column of rewards with --reward: one of {names(rewards or others)}")

    def beside(column: Column, kind: str, name: str, of_sample: str) -> Column:
        """The cell of each kept mean's row of that kind; samples, and means that lack one, get other text."""
        padded = Column.joined([replace(column, name=name), Column.of(name, ["", of_sample])])
        places = [rows.get((kind, *owners[row]), -2) if kinds[row] else -1 for row in kept.tolist()]
        return padded.take(np.array(places))

    counts = beside(rewards[0], "count", "count", "1") if count is None else beside(count, "mean", count.name, "1")
    values = [counts, rewards[0].take(kept), beside(rewards[0], spread, f"{rewards[0].name} {spread}", "")]
    units = [column.take(kept) for column in filter(None, [unit_column(grid, arms)])]
    arms = [column.take(kept) for column in arms]
    table = grid.having([]).take(kept).having([*arms, *values, *units])
    return table, Layout("summary", arms, values, ("count", "mean", spread))


def _arms(grid: Grid, marks: Marks, others: list[Column], options: Options) -> list[Column]:
    if marks.suffixed:
        return [*(grid.columns[:1] if grid.files else []), Column(marks.column.name, marks.bases)]
    if options.wide:
        return []
    return given_arms(grid, options.arm) or evident_arm(grid.having(others), measured(others))


def _transposed(grid: Grid, kinds: list[str], spread: str, arms: list[Column]) -> tuple[Grid, Layout]:
    """A column for each arm and a row for each statistic, as a data frame's ``describe`` gives."""
    if kinds.count("mean") > 1 or not arms:
        raise ValueError("no column plainly names the arms of the statistics; name it with --arm")
    parts = ("count", "mean", spread)
    values = [
        Column.joined([replace(arm.take(np.array([kinds.index(part)])), name=part) for arm in arms]) for part in parts
    ]
    titles = Column.of("the header", [arm.name for arm in arms])
    table = grid.having([]).take(np.full(len(arms), kinds.index("mean"))).having([titles, *values])
    return table, Layout("summary", [titles], values, parts)
