"""The features of linear arms, from a file with a row for each arm."""

import json
import re
from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from bai_gym.data import limits, words
from bai_gym.data.column import Column, names
from bai_gym.data.formats import read_file
from bai_gym.data.grid import Grid
from bai_gym.data.notes import Notes, listing, plural, quote
from bai_gym.data.options import Options
from bai_gym.data.shapes.numbers import lenient_numbers, read_numbers, refuse
from bai_gym.support.arrays import Floats
from bai_gym.support.text import printable

_NAMING = words.ARM | words.LABEL | {"id", "index", "idx", "row", "no", "no.", "nr", "#", "unnamed: 0", "index level 0"}
_MEANS = words.MEAN | {"means", "true mean", "mu", "μ", "reward"}


class FeatureTable(NamedTuple):
    """What a file of features holds. ``names`` and ``means`` are None if it has no column of them."""

    rows: Floats
    names: list[str] | None
    means: Floats | None
    notes: list[str]


def read_features(path: str, n_arms: int | None, options: Options) -> FeatureTable:
    """Read a table or a matrix. ``n_arms``, if it is known, tells a header of column numbers from a row."""
    try:
        grid = _read_matrix(path) or read_file(path, options, Notes())
        return _table_of(_with_true_header(grid, n_arms), options.decimal)
    except ValueError as error:
        raise ValueError(f"--linear {printable(Path(path).name, 80)}: {printable(error)}") from None


def in_order_of(arms: Sequence[str], table: FeatureTable) -> tuple[Floats, str]:
    """The rows of these named arms, and a line that says how they were matched."""
    if table.names is None:
        return table.rows, f"The features have no names, so their rows are taken as those of {listing(arms, 5)}."
    places = {name: place for place, name in enumerate(table.names)}
    if lacking := [name for name in arms if name not in places]:
        raise ValueError(f"--linear has no row for {listing(lacking, 5)}; its rows are {listing(table.names, 5)}")
    unused = f"; left out {plural(len(places) - len(arms), 'row')} with no rewards" if len(places) > len(arms) else ""
    return table.rows[[places[name] for name in arms]], f"Matched the features to the arms by name{unused}."


def _read_matrix(path: str) -> Grid | None:
    """A .npy file, or a .json file that is a list of rows. None for any other file."""
    file = Path(path).expanduser()
    if file.suffix.lower() not in (".npy", ".json"):
        return None
    limits.check_bytes(file.stat().st_size)
    if file.suffix.lower() == ".json" and not re.match(rb"(\xef\xbb\xbf)?\s*\[\s*\[", raw := file.read_bytes()):
        return None
    wanted = "the file must hold a whole matrix of numbers, with a row for each arm"
    try:
        array = np.array(json.loads(raw)) if file.suffix.lower() == ".json" else np.lib.format.open_memmap(file, "r")
    except (ValueError, RecursionError):
        raise ValueError(wanted) from None
    if array.ndim != 2 or array.dtype.kind not in "biuf":
        raise ValueError(f"{wanted}, but it has {array.dtype.name} in the shape {array.shape}")
    return Grid([Column("", np.array(cells)) for cells in array.T], np.arange(1, len(array) + 1), Notes(), False)


def _with_true_header(grid: Grid, n_arms: int | None) -> Grid:
    """Allow for the headers that NumPy and pandas write: '# a b', and the column numbers from 0."""
    columns = grid.columns
    if grid.list_columns:
        raise ValueError(f"{names(grid.list_columns)} holds lists or records; give each feature a column of its own")
    if columns[0].name == "#" and not columns[-1].filled().any():
        return grid.with_columns([Column(b.name, a.cells, a.numerals) for a, b in pairwise(columns)])
    if columns[0].name.startswith("# "):
        columns[0].name = columns[0].name[2:]
    first = [column.text(0) for column in columns]
    has_index = not first[0] or words.stem(first[0]) in _NAMING
    numbered = first[has_index:] == [str(number) for number in range(len(first) - has_index)]
    if not grid.has_header and numbered and len(grid.rows) > 1 and (has_index or len(grid.rows) - 1 == n_arms):
        grid.notes.warn(f"Row {grid.rows[0]} numbers the columns, so it was read as their header.")
        for column, title in zip(columns, first, strict=True):
            column.name, column.named = title or column.name, bool(title)
        grid.has_header = True
        return grid.take(np.arange(1, len(grid.rows)))
    return grid


def _counts_rows(grid: Grid, column: Column) -> bool:
    """Whether a column of numbers is a data frame's index or the arms' numbers, and so no feature."""
    if not grid.has_header or (column.named and not column.has_name(_NAMING)):
        return False
    values = lenient_numbers(column)
    return bool((values % 1 == 0).all()) and len(np.unique(values)) == len(values)


def _table_of(grid: Grid, decimal: str | None) -> FeatureTable:
    columns = [column for column in grid.columns if not column.has_name(words.REMARK)]
    texts = [column for column in columns if column.kind in ("text", "date")]
    counters = [column for column in columns if column not in texts and _counts_rows(grid, column)]
    means = [column for column in columns if column not in texts and column.has_name(_MEANS)]
    features = [column for column in columns if column not in (*texts, *counters, *means)]
    if len(means) > 1:
        raise ValueError(f"{names(means)} each look like the arms' means; keep one, and rename any that is a feature")
    if len(texts) > 1 or (texts and len(set(texts[0].cells.tolist())) < len(grid.rows)):
        raise ValueError(
            f"only one column may hold text, with a different name for each arm, but {names(texts)} "
            f"{'hold' if texts[1:] else 'repeats'} text; give a category a column of 0 and 1 for each of its values"
        )
    if not features:
        raise ValueError(f"there is no column of features, only {names(grid.columns)}")
    for column in texts:
        refuse(grid, column, ~column.filled(), "is empty; give every arm a name")
        if words.key(column.text(-1)) in words.SUM | words.MEAN:
            raise grid.cell_error(column, -1, "looks like a summary of the other rows; remove it, or rename the arm")
    numbers = read_numbers(grid, features + means, decimal, alike=False)
    for column, values in zip(features + means, numbers, strict=True):
        refuse(grid, column, np.isnan(values), "is not a number; every arm needs a value in every column")
    if not grid.has_header and len(grid.rows) > 2 and (np.diff(numbers[0]) == 1).all():
        grid.notes.warn("The first feature counts up by 1. If it only numbers the arms, head that column 'arm'.")

    naming = next(iter(texts + [column for column in counters if column.named]), None)
    parts = [f"{plural(len(features), 'feature')} ({names(features, 5) if grid.has_header else 'no header'})"]
    parts += [f"names from {quote(naming.name)}"] if naming else []
    parts += [f"{quote(column.name)} only numbers the rows" for column in counters if column is not naming]
    notes = [f"Read {plural(len(grid.rows), 'arm')} with {'; '.join(parts)}.", *grid.notes.warnings]
    arms = [naming.text(row) for row in range(len(grid.rows))] if naming else None
    return FeatureTable(np.column_stack(numbers[: len(features)]), arms, numbers[-1] if means else None, notes)
