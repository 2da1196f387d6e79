"""Which columns play which part: arms, rewards, units of time, or mere labels of the rows."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from bai_gym.adapters import Adapter
from bai_gym.data import words
from bai_gym.data.column import FEWEST_ROWS, FIRST_CELLS, FIRST_ROWS, Column, names
from bai_gym.data.grid import Grid
from bai_gym.data.options import OptionNeededError
from bai_gym.support.units import time_unit


@dataclass(frozen=True)
class Layout:
    """A shape and its columns: ``arms`` name each row's arm, and ``parts`` says what the ``values`` are.

    ``tool`` is the adapter that gave the values, if one did. They are then all in one unit.
    """

    shape: str
    arms: list[Column]
    values: list[Column]
    parts: tuple[str, ...] = ()
    tool: Adapter | None = None


def given_arms(grid: Grid, arm: str | Sequence[str] | None) -> list[Column]:
    """The columns that ``--arm`` names."""
    if isinstance(arm, str):
        arm = [arm] if grid.has(arm) else arm.split(",")
    return [grid.find(str(name), "--arm") for name in arm or []]


def with_name(columns: Sequence[Column], vocabulary: Collection[str]) -> list[Column]:
    """The columns whose names are among these words."""
    return [column for column in columns if column.has_name(vocabulary)]


def field_name(column: Column) -> str:
    """A column's name without the records that it lies in: 'mean' for 'stats.mean'."""
    return column.name.rpartition(".")[2]


def measured(columns: Sequence[Column]) -> list[Column]:
    """The columns of numbers that do not count or label the rows."""
    return [column for column in columns if column.role == "measurement"]


def identify_rows(columns: Sequence[Column]) -> bool:
    """Whether no two rows are alike in all these columns."""
    rows = list(zip(*(column.cells[:FIRST_ROWS].tolist() for column in columns), strict=True))
    return len(set(rows)) == len(rows)


def varying_within_files(grid: Grid, columns: Sequence[Column]) -> list[Column]:
    """The columns that have several values within some file."""
    same = grid.files.cells[1:] == grid.files.cells[:-1] if grid.files else True
    return [column for column in columns if (same & (column.cells[1:] != column.cells[:-1])).any()]


def name_columns(grid: Grid) -> list[Column]:
    """The full columns of text that have names such as 'command', the likeliest first."""
    found = [column for name in words.NAMES for column in grid.columns if words.key(column.name) == name]
    texts = [column for column in found if column.kind == "text" or column.has_name({"command"})]  # even 'true'
    return [column for column in texts if column.filled().all()]


def evident_arm(grid: Grid, used: list[Column], by_row: bool = False) -> list[Column]:
    """The one column that plainly names the arms, if there is one."""
    taken = set(used)
    free = [column for column in grid.columns if column not in taken and column.filled().any()]
    texts = [column for column in free if column.kind in ("text", "empty") and not column.has_name(words.REMARK)]
    varied = [column for column in texts if column.varies()]
    arms = with_name(free, words.ARM)
    choices = [
        [column for column in arms if column.varies()],
        [column for column in varied if not column.has_index_name],
        with_name(varied, words.LABEL),
        arms,
        varied if by_row or len(grid.columns) == 2 else [],
        with_name(free, words.LABEL),
        texts if len(free) == 1 and (by_row or len(grid.columns) == 2) else [],
    ]
    if len(choices[0]) > 1:
        raise OptionNeededError(
            f"several columns could name the arms: {names(choices[0])}; choose with --arm",
            ({"arm": column.handle} for column in choices[0]),
        )
    found = next((choice for choice in choices if len(choice) == 1), [])
    if found and not found[0].has_name(words.ARM | words.LABEL):
        return [] if is_status(found[0]) or (not found[0].named and lists_measures(found[0])) else found
    return found


def row_names(grid: Grid, used: list[Column]) -> list[Column]:
    """The columns that name the arms of a table whose rows hold many rewards each."""
    free = grid.without(used).columns
    # In a benchmark's export, 'group' gathers arms and 'system' is a time.
    plain = [column for column in with_name(free, words.ARM - {"group", "system"}) if column.varies()]
    choices = plain if len(plain) == 1 and plain[0].filled().all() else []
    titles = name_columns(grid)
    choices = choices or [column for column in titles if not column.has_name(words.SETTINGS)] or titles
    settings = [column for column in with_name(free, words.SETTINGS) if column.filled().all() and column.varies()]
    apart = [[column] for column in choices] + [[column, other] for column in choices for other in settings]
    if not choices and (parameters := [column for column in free if words.key(column.name).startswith("param ")]):
        apart = [[column for column in parameters if column.filled().all()]]
    if found := next((columns for columns in apart if columns and identify_rows(columns)), choices[:1]):
        return found
    labels = [column for column in free if column.kind != "number" or column.has_name(words.ARM | words.LABEL)]
    labels = [column for column in labels if not (column.sample and column.sample[0].startswith("["))]
    if found := evident_arm(grid.with_columns(labels), [], by_row=True):
        return found
    return [free[0]] if free[:1] == grid.columns[:1] and len(measured(free)) == 1 and measured(free[:1]) else []


def looks_like_arm_ids(column: Column, others: Sequence[Column]) -> bool:
    """Whether whole numbers repeat as the arm column of a long table would, unlike the other columns."""
    values = column.whole_numbers
    if values is None or len(values) < 4:
        return False
    distinct = len(np.unique(values))
    if 2 * distinct > len(values) or (distinct == 1 and len(column.cells) <= FIRST_CELLS):
        return False
    rest = [other.whole_numbers for other in others[:10] if other is not column]
    if all(other is None or len(np.unique(other)) > 2 * distinct for other in rest):
        return True
    in_order = (np.diff(values) >= 0).all() or (values[distinct:] == values[:-distinct]).all()
    return bool(in_order) and len(values) >= FEWEST_ROWS and values.max() > 1 and distinct > 1


def unit_headers(rewards: Column | None) -> set[str]:
    """The names that a column of units may have, such as 'unit', or 'latency unit' beside the rewards 'latency'."""
    return {f"{start}{word}" for start in ("", "time ", f"{rewards.stem} " if rewards else "") for word in words.UNIT}


def unit_column(grid: Grid, arms: Sequence[Column], rewards: Column | None = None) -> Column | None:
    """The column such as 'time_unit' that holds 'ns', 'ms' and the like, or the 'scoreUnit' beside the rewards."""
    if rewards and "." in rewards.name and (beside := grid.matching(f"{rewards.name.rpartition('.')[0]}.scoreUnit")):
        return beside[0]
    unnamed = [column for column in grid.columns if not column.named and rewards and not rewards.named]
    for column in with_name(grid.columns, unit_headers(rewards)) + unnamed:
        known = sum(time_unit(text.removesuffix("/op")) is not None for text in column.sample)
        if column not in arms and (2 * known > len(column.sample) or (known and words.key(column.name) == "time unit")):
            return column
    return None


def is_status(column: Column) -> bool:
    """Whether a column tells how each run ended, as 'COMPLETE' and 'FAIL' do."""
    known = [words.key(text) in words.STATUS for text in column.sample]
    return any(known) and (all(known) or column.has_name({"status", "state"}))


def lists_measures(column: Column) -> bool:
    """Whether a column holds the names of several measures, such as 'accuracy' and 'loss'."""
    cells = dict.fromkeys(column.cells[:FIRST_CELLS].tolist()) if column.kind == "text" else {}
    return len({found[1] for cell in cells if (found := words.MEASURE_NAME.match(words.key(cell)))}) > 1


def tuned_settings(grid: Grid) -> list[Column]:
    """The columns of the settings that a tuner varied, such as 'params_depth', if it varied several."""
    named = [column for column in grid.columns if re.match(r"(params?|config|hparams?)[ ./]\S", words.key(column.name))]
    varied = [column for column in named if column.varies()]
    return varied if len(varied) > 1 else []


def is_timing_export(grid: Grid) -> bool:
    """Whether the table has a benchmark's columns: a time such as 'real_time', and its unit."""
    return bool(with_name(grid.columns, words.METRIC)) and unit_column(grid, []) is not None
