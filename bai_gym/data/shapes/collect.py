"""From columns to arms, for each of the four shapes."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bai_gym.data.grid import Column, Grid, names
from bai_gym.data.limits import check_arms
from bai_gym.data.notes import listing, plural, quote
from bai_gym.data.options import Options
from bai_gym.data.shapes.layout import Layout
from bai_gym.data.shapes.lookalikes import data_rows, is_summary_label, summarises
from bai_gym.data.shapes.naming import clean_name, group_rows
from bai_gym.data.shapes.numbers import Values, read_levels, read_numbers
from bai_gym.support.tally import Tally

Rewards = dict[str, Values | Tally]


def collect(grid: Grid, layout: Layout, options: Options) -> Rewards:
    """Each arm's rewards: in the table's order where it lists them, tallied where it counts them."""
    _describe(grid, layout, options)
    if layout.shape == "long" and options.levels:
        numbers = [read_levels(grid, layout.values[0], options.levels)]
    else:
        numbers = read_numbers(grid, layout.values, options.decimal, counts=layout.shape in ("counts", "ratings"))
    kept = data_rows(grid, layout.arms, numbers)
    _count_empty_cells(grid, layout.values, numbers, kept)
    if layout.shape == "wide":
        return _wide(grid, layout.values, [values[kept] for values in numbers], chosen=bool(options.arm))
    has_value = np.logical_or.reduce([~np.isnan(values) for values in numbers])
    kept &= has_value | np.logical_or.reduce([column.filled() for column in layout.arms])
    if layout.shape == "counts":
        _check_counts(grid, layout, numbers, kept)
    arms, codes = group_rows(grid, layout.arms, kept)
    if layout.shape == "long":
        return dict(zip(arms, _split(numbers[0][kept], codes, len(arms)), strict=False))
    if len(codes) > len(arms):
        grid.notes.add(f"Added up {plural(len(codes), 'row')} into {plural(len(arms), 'arm')}.")
    sums = np.column_stack([np.bincount(codes, np.nan_to_num(values[kept]), len(arms)) for values in numbers])
    if layout.shape == "counts":
        return _tallies(arms, [0.0, 1.0], np.column_stack([sums[:, 1] - sums[:, 0], sums[:, 0]]))
    return _tallies(arms, list(options.levels.values()), sums)


def _describe(grid: Grid, layout: Layout, options: Options) -> None:
    arms = f"arms from {names(layout.arms)}" if layout.arms else "arms named by row"
    if layout.shape == "wide":
        parts = f"an arm in each of the columns {names(layout.values, 6)}"
    elif layout.shape == "long":
        parts = f"{arms}, rewards from {names(layout.values)}"
    elif layout.shape == "counts":
        parts = f"{arms}, successes from {names(layout.values[:1])}, trials from {names(layout.values[1:])}"
    else:
        levels = zip(layout.values, options.levels.values(), strict=True)
        parts = f"{arms}, counts from " + ", ".join(f"{quote(column.name)} = {value:g}" for column, value in levels)
    grid.notes.add(f"Shape: {layout.shape}, {plural(len(grid.rows), 'row')}; {parts}.")
    used = {*layout.arms, *layout.values}
    ignored = [column for column in grid.columns if column not in used]
    if ignored:
        grid.notes.add(f"Ignored {plural(len(ignored), 'column')}: {names(ignored)}.")
    if layout.shape != "wide" and not layout.arms and any(column.kind == "text" for column in ignored):
        grid.notes.warn("No one column plainly names the arms, so each row is an arm; --arm chooses columns.")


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


def _wide(grid: Grid, columns: Sequence[Column], numbers: list[Values], chosen: bool) -> Rewards:
    check_arms(len(columns))
    arms = {clean_name(column.name): values for column, values in zip(columns, numbers, strict=True)}
    if len(arms) < len(columns):
        raise ValueError("two columns of the header differ only in unseen characters; give each its own name")
    parts = [values for name, values in arms.items() if not is_summary_label(name)]
    if not chosen and 1 < len(parts) < len(arms):
        stacked = np.array(parts)
        totals = [name for name in arms if is_summary_label(name) and summarises(name, arms[name], stacked)]
        if totals:
            grid.notes.warn(f"Skipped columns that sum up the others: {listing(totals)}.")
            arms = {name: values for name, values in arms.items() if name not in totals}
    return {name: values[~np.isnan(values)] for name, values in arms.items()}


def _split(rewards: Values, codes: NDArray[np.intp], arm_count: int) -> list[Values]:
    present = ~np.isnan(rewards)
    codes = codes[present].astype(np.min_scalar_type(arm_count))  # narrow integers sort in linear time
    ends = np.cumsum(np.bincount(codes, minlength=arm_count))
    return np.split(rewards[present][np.argsort(codes, kind="stable")], ends[:-1])


def _check_counts(grid: Grid, layout: Layout, numbers: Sequence[Values], kept: NDArray[np.bool_]) -> None:
    successes, trials = numbers
    for column, own, other in zip(layout.values, numbers, (trials, successes), strict=True):
        if (lone := np.isnan(own) & (other > 0) & kept).any():
            raise ValueError(
                f"{grid.place(column, int(lone.argmax()))}: the count is missing; fill it in (0 for none), "
                "or delete the row"
            )
    if (excess := (successes > trials) & kept).any():
        index = int(excess.argmax())
        raise grid.mistake(
            layout.values[0],
            index,
            f"is more than the {trials[index]:,.0f} trials in column {names(layout.values[1:])}; "
            "correct the row, or swap --successes and --trials",
        )


def _tallies(arms: list[str], levels: list[float], sums: NDArray[np.number]) -> Rewards:
    values, place = np.unique(levels, return_inverse=True)
    counts = (sums @ (place[:, None] == np.arange(len(values)))).astype(np.int64)
    return {arm: Tally(values[row > 0], row[row > 0]) for arm, row in zip(arms, counts, strict=True)}
