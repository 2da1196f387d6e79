"""Arms from rows of statistics, where the samples that they sum up are absent."""

from dataclasses import replace

import numpy as np

from bai_gym.data import words
from bai_gym.data.column import Column, names
from bai_gym.data.grid import Grid
from bai_gym.data.notes import plural, quote
from bai_gym.data.options import Options
from bai_gym.data.shapes.long import reward_columns
from bai_gym.data.shapes.roles import Layout, called, evident_arm, given_arms, measured
from bai_gym.data.shapes.statistic_names import count_column
from bai_gym.data.shapes.summary_rows import Marks

_NO_COUNT = (
    "the rows of statistics give no count, and so do not say how well a mean is known; add a row or a column 'n'"
)


def without_statistics(grid: Grid, marks: Marks, options: Options) -> tuple[Grid, Layout | None]:
    """The samples alone; or, if some arm has only statistics, a row for each summary or sample, and its layout."""
    samples, means = marks.kinds == "", marks.kinds == "mean"
    suffixed = bool((marks.bases[means] != "").any())
    owners = _owners(grid, marks, suffixed)
    sampled = {owner for owner, is_sample in zip(owners, samples, strict=True) if is_sample}
    bare = (
        means & np.array([owner not in sampled for owner in owners]) if suffixed or not samples.any() else means & False
    )
    if not bare.any():
        if not samples.any():
            raise ValueError("every row is a statistic, and none is a mean; add the samples")
        first = int(samples.argmin())
        grid.notes.warn(
            f"Skipped {plural(int((~samples).sum()), 'row')} of statistics "
            f"(first: row {grid.rows[first]}, {quote(marks.column.text(first))})."
        )
        return grid.take(samples), None
    rows: dict[str, dict[tuple[str, ...], int]] = {}
    for row in np.flatnonzero(~samples).tolist():
        kind = str(marks.kinds[row])
        if rows.setdefault(kind, {}).setdefault(owners[row], row) != row and kind != "other":
            raise grid.mistake(
                marks.column, row, "is given twice for one arm; keep one, or give the arms different names"
            )
    spread = next((kind for kind in words.SPREADS if kind in rows), None)
    if spread is None:
        raise ValueError(f"{quote(marks.column.text(int(bare.argmax())))} has no samples and no sd; add either")
    labels = [column for column in grid.columns if column is not marks.column]
    if suffixed:
        arms = [Column(marks.column.name, marks.bases)]
        arms = grid.columns[:1] + arms if grid.files else arms
    else:
        arms = (given_arms(grid, options.arm) if not options.wide else []) or evident_arm(
            grid.having(labels), measured(labels)
        )
    if not arms:
        return _transposed(grid, rows, spread, given_arms(grid, options.arm) or measured(labels))
    count = count_column(labels) if "count" not in rows else None
    plain = grid.having([column for column in labels if column is not count])
    rewards = [grid.find(options.reward, "--reward")] if options.reward else reward_columns(plain, arms)
    if len(rewards) != 1:
        raise ValueError(f"name the column of rewards with --reward: one of {names(rewards or labels)}")
    if count is None and "count" not in rows:
        raise ValueError(_NO_COUNT)
    kept = np.flatnonzero(bare | samples)

    def statistic(kind: str, title: str, of_sample: str) -> Column:
        found = [rows[kind].get(owners[row]) if bare[row] else None for row in kept.tolist()]
        texts = [
            of_sample if samples[own] else "" if row is None else rewards[0].text(row)
            for own, row in zip(kept, found, strict=True)
        ]
        return replace(
            Column.of(title, texts),
            numerals=rewards[0].numerals if rewards[0].numerals is None else np.array([text != "" for text in texts]),
        )

    counts = (
        statistic("count", "count", "1")
        if count is None
        else Column.of(count.name, [count.text(row) if bare[row] else "1" for row in kept.tolist()])
    )
    values = [counts, rewards[0].take(kept), statistic(spread, f"{rewards[0].name} {spread}", "")]
    arms, units = [column.take(kept) for column in arms], called(labels, ("time unit", "unit", "units"))
    table = grid.take(kept).having([*arms, *values, *(column.take(kept) for column in units)])
    return table, Layout("summary", arms, values, ("count", "mean", spread))


def _owners(grid: Grid, marks: Marks, suffixed: bool) -> list[tuple[str, ...]]:
    """For each row, what tells its arm from the others."""
    if suffixed:
        parts = [marks.bases, *([grid.files.cells] if grid.files else [])]
    else:
        labels = [column for column in grid.columns if column.kind in ("text", "date") or called([column], {"arm"})]
        parts = [column.cells for column in labels if column is not marks.column] or [np.zeros(len(grid.rows))]
    return list(zip(*(part.tolist() for part in parts), strict=True))


def _transposed(
    grid: Grid, rows: dict[str, dict[tuple[str, ...], int]], spread: str, arms: list[Column]
) -> tuple[Grid, Layout]:
    """A column for each arm and a row for each statistic, as a data frame's ``describe`` gives."""
    if "count" not in rows:
        raise ValueError(_NO_COUNT)
    kinds = ("count", "mean", spread)
    places = [next(iter(rows[kind].values())) for kind in kinds]
    values = [
        Column.joined([replace(arm.take(np.array([place])), name=kind) for arm in arms])
        for kind, place in zip(kinds, places, strict=True)
    ]
    titles = Column.of("header", [arm.name for arm in arms])
    table = grid.having([]).take(np.full(len(arms), places[1])).having([titles, *values])
    return table, Layout("summary", [titles], values, kinds)
