"""The two ways in: ``read_table`` and ``read_arms``."""

import os
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np

from bai_gym.data import limits
from bai_gym.data.formats.files import read_files
from bai_gym.data.formats.frames import read_frame
from bai_gym.data.formats.sources import read_file
from bai_gym.data.grid import Grid
from bai_gym.data.notes import Notes, listing, plural
from bai_gym.data.options import Options, parse_decimal, parse_delimiter, parse_levels
from bai_gym.data.shapes.blocking import Blocking
from bai_gym.data.shapes.collect import collect
from bai_gym.data.shapes.entries import Rewards
from bai_gym.data.simulated import simulated
from bai_gym.data.table import Table, is_benchmark, suggest_family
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
    per: str | None = None,
    by: str | None = None,
) -> Table:
    """Read arms as tallies or summaries, with notes on how they were read and a suggested family.

    The arguments are those of ``read_arms``, and ``by``: the column of items or blocks that pairs the arms, or
    ``"row"``. An arm with no results is kept, and nothing is printed or warned.
    """
    marks = parse_decimal(decimal), parse_delimiter(delimiter)
    options = Options(arm, reward, wide, successes, trials, parse_levels(levels), encoding, *marks, sheet, per, by)
    with _naming(source):
        grid, layout, reading = collect(_grid(source, options), options)
        blocking = Blocking(grid, layout, reading.entries, len(reading.arms))
        paired = blocking.by(by) if by else None
    arms = {name: Tally.of(own) if isinstance(own, np.ndarray) else own for name, own in reading.arms.items()}
    notes = grid.notes
    if empty := _empty_arms(reading.arms):
        notes.add(f"No results yet for {plural(len(empty), 'arm')}: {listing(empty)}.")
    family = suggest_family(grid, layout, arms.values(), options.levels.values())
    guessed = layout.shape != "counts" and not options.levels
    table = Table(arms, layout.shape, notes.lines, *family, notes.warnings, notes.cautions, guessed, paired, blocking)
    return replace(table, timed=is_benchmark(grid, layout))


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
    per: str | None = None,
) -> dict[str, Any]:
    """Read recorded rewards, ready for ``BAIEnv(arms=...)``. Where the shape is plain, no keyword is needed.

    Args:
        source: The path of a CSV, TSV, JSON, xlsx or Parquet file, which may be gzipped; a list of paths, a file an
            arm; a pandas or Polars data frame; or a dict of columns.
        arm: The column that names the arms, or several as a list or ``"a,b"``. With ``wide``, the columns to read.
        reward: The column of rewards, or several as ``"a,b"`` or ``"run*"``.
        wide: Each column holds the rewards of one arm.
        successes: The column that counts successes.
        trials: The column that counts trials.
        levels: The value of each rating, as a dict or ``"bad=1,good=2"``. The names are columns of counts or,
            with ``reward``, the words in that column.
        encoding: The encoding of a text file that is not UTF-8 and has no byte-order mark.
        decimal: ``"."`` or ``","``, where the numbers do not settle it.
        delimiter: The character between cells, where it is not detected.
        sheet: A worksheet's name, or its number from 1.
        per: The column that counts the units in each row's total, or ``"row"`` if rows are not totals.

    Returns:
        A float64 array of rewards for each arm, by name. Counts of more than 100 million rewards in all stay
        ``Tally`` objects, which the environment takes as arms too. A summary or totals cannot be resampled:
        each arm is then a SciPy normal distribution with its mean and variance, and a warning says so.

    Raises:
        ValueError: The table is ambiguous, a cell is unreadable, or an arm has no rewards.

    Skipped cells and guesses are reported as ``UserWarning``.
    """
    marks = parse_decimal(decimal), parse_delimiter(delimiter)
    options = Options(arm, reward, wide, successes, trials, parse_levels(levels), encoding, *marks, sheet, per)
    with _naming(source):
        grid, _, reading = collect(_grid(source, options), options)
    if empty := _empty_arms(reading.arms):
        raise ValueError(f"there are no rewards for {listing(empty)}; add some, or remove the arm from the table")
    rewards, said = simulated(reading.arms)
    for warning in [*grid.notes.warnings, *grid.notes.cautions, *said]:
        warnings.warn(warning, UserWarning, stacklevel=2)
    if sum(own.size for own in reading.arms.values()) > limits.MAX_EXPANDED:
        return rewards
    return {name: np.repeat(own.values, own.counts) if isinstance(own, Tally) else own for name, own in rewards.items()}


def _paths(source: Any) -> list[str]:
    """The paths that a source names; none if it is a table in memory."""
    parts = source if isinstance(source, list | tuple) else [source]
    return list(map(os.fsdecode, parts)) if all(isinstance(part, str | os.PathLike) for part in parts) else []


def _grid(source: Any, options: Options) -> Grid:
    paths, notes = _paths(source), Notes()
    if not paths:
        return read_frame(source, notes)
    return read_file(paths[0], options, notes) if len(paths) == 1 else read_files(paths, options, notes)


@contextmanager
def _naming(source: Any) -> Iterator[None]:
    """Make a refusal one printable line that starts with the file's name."""
    try:
        yield
    except ValueError as error:
        paths = _paths(source)
        where = f"{printable(os.path.basename(paths[0]), 80)}: " if len(paths) == 1 else ""
        raise ValueError(where + printable(error)) from None


def _empty_arms(rewards: Rewards) -> list[str]:
    return [name for name, own in rewards.items() if not own.size]
