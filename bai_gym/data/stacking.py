"""Several files as one grid: their rows one below the other, with a column that names each row's file."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from bai_gym.data import limits, words
from bai_gym.data.column import FIRST_CELLS, TEXT, Column
from bai_gym.data.formats import read_file
from bai_gym.data.grid import Grid
from bai_gym.data.notes import Notes, quote
from bai_gym.data.options import OptionNeededError, Options
from bai_gym.data.shapes.numbers import lenient_numbers, read_numbers
from bai_gym.data.units import check_scales, common_unit, header_units, split_unit
from bai_gym.support.findings import Level
from bai_gym.support.units import SECONDS, time_unit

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
        _merge_columns(grids, [grid.columns[0] for grid in grids], options, notes)
        grids = list(map(_with_blank_rows, grids))
    else:
        for columns in _times_in_several_units(grids):
            _merge_columns(grids, columns, options, notes)
    sizes = [len(grid.rows) for grid in grids]
    files = Column(words.FILE, np.array(labels, dtype=TEXT)[np.repeat(np.arange(len(grids)), sizes)])
    columns = _stack([grid.columns for grid in grids], sizes, labels)
    for column in columns:
        if words.key(column.name) == words.FILE:
            column.name += " (column)"
    exported = [grid.results for grid in grids if grid.results is not None]
    is_one_tool = len({grid.tool and grid.tool.name for grid in grids}) == 1
    return Grid(
        [files, *columns],
        np.concatenate([grid.rows for grid in grids]),
        notes,
        any(grid.has_header for grid in grids),
        all(grid.point_is_decimal for grid in grids),
        _stack([grid.list_columns for grid in grids], sizes, labels),
        files,
        grids[0].tool if is_one_tool else None,
        np.concatenate(exported) if is_one_tool and exported else None,
    )


def _times_in_several_units(grids: list[Grid]) -> Iterator[list[Column]]:
    """Columns, one in each file, whose headers differ only in a unit of time, as 'time_ms' and 'time_s' do."""
    by_stem = defaultdict(list)
    for place, grid in enumerate(grids):
        for column in grid.columns:
            if not column.tokens & (words.STATISTICS["variance"] | words.STATISTICS["squares"]):
                by_stem[split_unit(column.name)[0]].append((place, column))
    for found in by_stem.values():
        columns = [column for _, column in found]
        units = set(header_units([column.name for column in columns]))
        if [place for place, _ in found] == list(range(len(grids))) and len(units) > 1 and units <= SECONDS.keys():
            yield columns


def _merge_columns(grids: list[Grid], columns: list[Column], options: Options, notes: Notes) -> None:
    """Give one column of each file the same unit and the same name, so that they are stacked as one."""
    titles, merging = [column.name for column in columns], Notes()
    bare = [time_unit(title) or "" for title in titles]  # a header may be nothing but a unit
    factors = [1.0] * len(titles)
    if len(set(titles)) > 1 and not any(column.holds_times for column in columns):
        factors = common_unit(titles, bare if all(bare) else header_units(titles), merging)
        first = [lenient_numbers(column, range(min(len(column.cells), FIRST_CELLS))) for column in columns]
        check_scales(titles, [float(np.nan_to_num(values).mean()) for values in first], merging)
    notes.findings += merging.findings
    asked = [at for at, title in enumerate(titles) if words.key(title) in options.mentioned]
    chosen = asked[0] if asked else factors.index(1.0)
    for grid, column, factor in zip(grids, columns, factors, strict=True):
        if factor != factors[chosen]:
            (values,) = read_numbers(grid, [column], options.decimal)
            column.cells, column.numerals = values * factor / factors[chosen], None
        column.name = titles[chosen]


def _with_blank_rows(grid: Grid) -> Grid:
    """A file of one column with the blank rows between its values put back, since they are results that are missing."""
    rows, (column,) = np.arange(grid.rows[0], grid.rows[-1] + 1), grid.columns
    if len(rows) == len(grid.rows) or (np.diff(grid.rows) > 1).all():  # a blank after every row is only spacing
        return grid
    places = np.full(len(rows), -1)
    places[grid.rows - rows[0]] = np.arange(len(grid.rows))
    padded = grid.with_columns([Column.joined([column, Column.blank(column.name, 1)]).take(places)])
    padded.rows, padded.columns[0].number = rows, column.number
    return padded


def _read(path: str, label: str, options: Options, notes: Notes) -> Grid:
    of_file = Notes()
    try:
        grid = read_file(path, options, of_file)
    except OptionNeededError as error:
        raise OptionNeededError(f"file {quote(label)}: {error}", error.choices) from None
    except ValueError as error:
        raise ValueError(f"file {quote(label)}: {error}") from None
    for finding in of_file.findings:
        if finding.prominent or finding.level is Level.CAUTION:
            notes.findings.append(replace(finding, text=f"File {quote(label)}: {finding.text}"))
        elif finding not in notes.findings:
            notes.findings.append(finding)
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
    for label, columns, keyed in zip(labels, tables, by_key, strict=True):
        if len(keyed) < len(columns):
            raise ValueError(f"file {quote(label)}: two columns have the same name; give each its own")
    titles = {name: column.name for keyed in by_key for name, column in keyed.items()}
    return [
        Column.joined([keyed.get(name) or Column.blank(title, size) for keyed, size in zip(by_key, sizes, strict=True)])
        for name, title in titles.items()
    ]
