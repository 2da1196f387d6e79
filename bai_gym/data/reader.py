"""The two ways in: ``read_table`` and ``read_arms``."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bai_gym.data import limits
from bai_gym.data.formats.frames import read_frame
from bai_gym.data.formats.sources import read_file
from bai_gym.data.notes import Notes, listing, plural
from bai_gym.data.options import Options, parse_decimal, parse_delimiter, parse_levels
from bai_gym.data.shapes.collect import Rewards, collect
from bai_gym.data.shapes.layout import choose_layout
from bai_gym.data.table import Table, suggest_family
from bai_gym.support.tally import Tally
from bai_gym.support.text import printable


def read_table(
    source: Any,
    *,
    arm: str | Sequence[str] | None = None,
    reward: str | None = None,
    wide: bool = False,
    successes: str | None = None,
    trials: str | None = None,
    levels: str | Mapping[str, float] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    sheet: str | int | None = None,
) -> Table:
    """Read arms as tallies, with notes on how they were read and a suggested family.

    The arguments are those of ``read_arms``. An arm with no results is kept, and nothing is printed or warned.
    """
    marks = parse_decimal(decimal), parse_delimiter(delimiter)
    options = Options(arm, reward, wide, successes, trials, parse_levels(levels), encoding, *marks, sheet)
    shape, rewards, notes = _read(source, options)
    arms = {name: own if isinstance(own, Tally) else Tally.of(own) for name, own in rewards.items()}
    if empty := _empty_arms(rewards):
        notes.add(f"No results yet for {plural(len(empty), 'arm')}: {listing(empty)}.")
    family, bounds, reason = suggest_family(shape, arms.values(), options.levels.values())
    return Table(arms, shape, notes.lines, family, bounds, reason, notes.warnings)


def read_arms(
    source: Any,
    *,
    arm: str | Sequence[str] | None = None,
    reward: str | None = None,
    wide: bool = False,
    successes: str | None = None,
    trials: str | None = None,
    levels: str | Mapping[str, float] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    sheet: str | int | None = None,
) -> Rewards:
    """Read recorded rewards, ready for ``BAIEnv(arms=...)``. Where the shape is plain, no keyword is needed.

    Args:
        source: The path of a CSV, TSV, JSON Lines, xlsx or Parquet file, or a pandas or Polars data frame.
        arm: The column that names the arms, or several as a list or ``"a,b"``. With ``wide``, the columns to read.
        reward: The column of rewards, in a table with a row for each reward.
        wide: Each column holds the rewards of one arm.
        successes: The column that counts successes.
        trials: The column that counts trials.
        levels: The value of each rating, as a dict or ``"bad=1,good=2"``. The names are columns of counts or,
            with ``reward``, the words in that column.
        encoding: The encoding of a text file that is not UTF-8 and has no byte-order mark.
        decimal: ``"."`` or ``","``, where the numbers do not settle it.
        delimiter: The character between cells, where it is not detected.
        sheet: A worksheet's name, or its number from 1.

    Returns:
        A float64 array of rewards for each arm, by name. Counts of more than 100 million rewards in all stay
        ``Tally`` objects, which the environment takes as arms too.

    Raises:
        ValueError: The table is ambiguous, a cell is unreadable, or an arm has no rewards.

    Skipped cells and guesses are reported as ``UserWarning``.
    """
    marks = parse_decimal(decimal), parse_delimiter(delimiter)
    options = Options(arm, reward, wide, successes, trials, parse_levels(levels), encoding, *marks, sheet)
    _, rewards, notes = _read(source, options)
    if empty := _empty_arms(rewards):
        raise ValueError(f"there are no rewards for {listing(empty)}; add some, or remove the arm from the table")
    for warning in notes.warnings:
        warnings.warn(warning, UserWarning, stacklevel=2)
    if sum(own.size for own in rewards.values()) > limits.MAX_EXPANDED:
        return rewards
    return {name: np.repeat(own.values, own.counts) if isinstance(own, Tally) else own for name, own in rewards.items()}


def _read(source: Any, options: Options) -> tuple[str, Rewards, Notes]:
    notes = Notes()
    path = os.fsdecode(source) if isinstance(source, str | os.PathLike) else None
    try:
        grid = read_frame(source, notes) if path is None else read_file(path, options, notes)
        layout = choose_layout(grid, options)
        rewards = collect(grid, layout, options)
        if not rewards:
            raise ValueError("no row names an arm; add at least one row of data")
    except ValueError as error:
        where = "" if path is None else f"{printable(os.path.basename(path), 80)}: "
        raise ValueError(where + printable(error)) from None
    return layout.shape, rewards, notes


def _empty_arms(rewards: Rewards) -> list[str]:
    return [name for name, own in rewards.items() if not own.size]
