"""The shapes that count rewards: successes in trials, and ratings."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bai_gym.data import words
from bai_gym.data.column import Column, names
from bai_gym.data.grid import Grid
from bai_gym.data.notes import plural
from bai_gym.data.options import OptionNeededError, Options
from bai_gym.data.shapes.entries import Entries, Reading, Rewards, arms_of_rows, read_values
from bai_gym.data.shapes.numbers import require
from bai_gym.data.shapes.roles import Layout, with_name
from bai_gym.support.arrays import Flags, Floats
from bai_gym.support.tally import Tally


def count_columns(grid: Grid, options: Options, arms: list[Column]) -> list[Column]:
    """Successes and trials, or nothing if the table is not one of counts."""
    free = [column for column in grid.columns if column not in arms and not words.key(column.name).endswith(" id")]
    successes = [grid.find(options.successes, "--successes")] if options.successes else with_name(free, words.SUCCESSES)
    trials = [grid.find(options.trials, "--trials")] if options.trials else with_name(free, words.TRIALS)
    if not (options.successes or options.trials or (successes and trials and not grid.has("reward"))):
        return []
    for flag, found in (("successes", successes), ("trials", trials)):
        if len(found) != 1:
            raise OptionNeededError(
                f"name the column of {flag} with --{flag}: one of {names(found or grid.columns)}",
                ({flag: column.handle} for column in found),
            )
    return successes + trials


def read_counts(grid: Grid, layout: Layout, options: Options) -> Reading:
    """Each arm's tally, added up over its rows."""
    numbers, kept = read_values(grid, layout, options, counts=True)
    if layout.shape == "counts":
        _check_counts(grid, layout, numbers, kept)
    arms, codes, rows = arms_of_rows(grid, layout, numbers, kept)
    if len(codes) > len(arms):
        grid.notes.add(f"Added up {plural(len(codes), 'row')} into {plural(len(arms), 'arm')}.")
    times, levels = np.nan_to_num(np.column_stack(numbers)[rows]), list(options.levels.values())
    if layout.shape == "counts":
        times, levels = np.column_stack([times[:, 1] - times[:, 0], times[:, 0]]), [0.0, 1.0]
    sums = np.column_stack([np.bincount(codes, level_counts, len(arms)) for level_counts in times.T])
    entries = Entries(
        np.repeat(codes, len(levels)), np.repeat(rows, len(levels)), np.tile(levels, len(rows)), times.ravel()
    )
    return Reading(_tallies(arms, levels, sums), entries)


def _check_counts(grid: Grid, layout: Layout, numbers: Sequence[Floats], kept: Flags) -> None:
    successes, trials = numbers
    for column, counts, other in zip(layout.values, numbers, (trials, successes), strict=True):
        require(grid, column, np.isnan(counts) & (other > 0) & kept, "the count is missing; fill it in (0 for none)")
    if (excess := (successes > trials) & kept).any():
        index = int(excess.argmax())
        raise grid.cell_error(
            layout.values[0],
            index,
            f"is more than the {trials[index]:,.0f} trials in column {names(layout.values[1:])}; "
            "correct the row, or swap --successes and --trials",
        )


def _tallies(arms: list[str], levels: list[float], sums: NDArray[np.number]) -> Rewards:
    values, place = np.unique(levels, return_inverse=True)
    counts = (sums @ (place[:, None] == np.arange(len(values)))).astype(np.int64)
    return {arm: Tally(values[row > 0], row[row > 0]) for arm, row in zip(arms, counts, strict=True)}
