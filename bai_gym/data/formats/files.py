"""Several files as one table, with a column that says which file each row is from."""

import os
import re
from collections.abc import Sequence

import numpy as np

from bai_gym.data import limits, words
from bai_gym.data.column import TEXT, Column
from bai_gym.data.formats.sources import read_file
from bai_gym.data.grid import Grid
from bai_gym.data.notes import Notes, quote
from bai_gym.data.options import Options

_ENDING = re.compile(r"(?i)(\.(csv|tsv|txt|log|dat|json|jsonl|ndjson|xlsx|parquet))?(\.gz)?$")


def read_files(paths: Sequence[str], options: Options, notes: Notes) -> Grid:
    """The files' rows one below the other. Columns are matched by name."""
    limits.check_arms(len(paths))
    labels = _labels(paths)
    grids, height, keys = [], 0, set()
    for path, label in zip(paths, labels, strict=True):
        grids.append(grid := _read(path, label, options, notes))
        height += len(grid.rows)
        keys |= {words.key(column.name) for column in grid.columns}
        limits.check_cells(height, len(keys))
    if all(len(grid.columns) == 1 for grid in grids):
        for grid in grids:
            grid.columns[0].name = grids[0].columns[0].name
    sizes = [len(grid.rows) for grid in grids]
    files = Column(words.FILE, np.array(labels, dtype=TEXT)[np.repeat(np.arange(len(grids)), sizes)])
    columns = _stack([grid.columns for grid in grids], sizes, labels)
    for column in columns:
        if words.key(column.name) == words.FILE:
            column.name += " (column)"
    return Grid(
        [files, *columns],
        np.concatenate([grid.rows for grid in grids]),
        notes,
        any(grid.has_header for grid in grids),
        all(grid.point_is_decimal for grid in grids),
        _stack([grid.aside for grid in grids], sizes, labels),
        files,
    )


def _read(path: str, label: str, options: Options, notes: Notes) -> Grid:
    own = Notes()
    try:
        grid = read_file(path, options, own)
    except ValueError as error:
        raise ValueError(f"file {quote(label)}: {error}") from None
    for line in own.lines:
        if line in own.warnings:
            notes.warn(f"File {quote(label)}: {line}")
        elif line not in notes.lines:
            notes.add(line)
    return grid


def _labels(paths: Sequence[str]) -> list[str]:
    """Each file's name, with as much of its folders and its ending as tells it from the others."""
    whole = [os.path.abspath(os.path.expanduser(path)) for path in paths]
    if len(set(whole)) < len(whole):
        raise ValueError(f"the file {quote(max(whole, key=whole.count))} is given twice; name each file once")
    shared = os.path.commonpath([os.path.dirname(path) for path in whole])
    relative = [os.path.relpath(path, shared).replace(os.sep, "/") for path in whole]
    short = [_ENDING.sub("", path, count=1) for path in relative]
    stems = [path.rpartition("/")[2] for path in short]
    if all(stems) and len({re.sub(r"\d", "", stem) for stem in stems}) == len(stems):  # more than a timestamp differs
        return stems
    return short if all(short) and len(set(short)) == len(short) else relative


def _stack(tables: list[list[Column]], sizes: list[int], labels: list[str]) -> list[Column]:
    by_key = [{words.key(column.name): column for column in columns} for columns in tables]
    for label, columns, own in zip(labels, tables, by_key, strict=True):
        if len(own) < len(columns):
            raise ValueError(f"file {quote(label)}: two columns have the same name; give each its own")
    titles = {name: column.name for own in by_key for name, column in own.items()}
    return [
        Column.joined([own.get(name) or Column.blank(title, size) for own, size in zip(by_key, sizes, strict=True)])
        for name, title in titles.items()
    ]
