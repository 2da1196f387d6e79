"""From files to a grid: each file's format is told by its content, and several files are stacked."""

import gzip
import io
import os
import re
import zlib
from collections.abc import Sequence
from dataclasses import replace
from typing import IO

import numpy as np

from bai_gym.data import limits, words
from bai_gym.data.column import TEXT, Column
from bai_gym.data.formats.decoding import choose_encoding, open_text
from bai_gym.data.formats.delimited import read_delimited
from bai_gym.data.formats.frames import read_parquet
from bai_gym.data.formats.go_benchmarks import holds_go_benchmarks, read_go_benchmarks
from bai_gym.data.formats.json_records import read_json
from bai_gym.data.formats.workbook import read_workbook
from bai_gym.data.grid import Grid
from bai_gym.data.notes import Notes, quote
from bai_gym.data.options import OptionNeededError, Options
from bai_gym.support.findings import Level

_OTHER_FORMATS = {
    (b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd"): "the file is compressed, and not by gzip; unpack it first",
    (b"\xd0\xcf\x11\xe0",): "this is an old or password-protected Excel file; save it as plain xlsx or CSV",
    (b"%PDF", b"\x89PNG", b"\x93NUMPY", b"ARROW1", b"SQLite format", b"\x80\x04\x95", b"\x80\x05\x95"): (
        "this format is not read; save the table as CSV, TSV, JSON Lines, xlsx or Parquet"
    ),
}
_NOT_JSON = "--table is for JSON, and this file is not; leave it out. In a workbook, --sheet chooses the table"
_ENDING = re.compile(r"(?i)(\.(csv|tsv|txt|log|dat|json|jsonl|ndjson|xlsx|parquet))?(\.gz)?$")


def read_file(path: str, options: Options, notes: Notes) -> Grid:
    """The table in a file, whatever its extension."""
    with open(os.path.expanduser(path), "rb") as file:
        limits.check_bytes(os.fstat(file.fileno()).st_size)
        raw = _read_bytes(file, "the file")
    if raw.startswith(b"\x1f\x8b"):
        raw, path = _unpack(raw), re.sub(r"(?i)\.gz$", "", path)
        notes.add("Unpacked from gzip.")
        if raw.startswith(b"\x1f\x8b") or raw[257:263] in (b"ustar\0", b"ustar "):
            raise ValueError("the gzip file holds an archive; unpack it, and name the files in it")
    if options.table is not None and raw.startswith((b"PK\x03\x04", b"PAR1")):
        raise ValueError(_NOT_JSON)
    if raw.startswith(b"PK\x03\x04"):
        return read_workbook(raw, options, notes)
    if options.sheet is not None:
        raise ValueError("--sheet is for xlsx workbooks, and this file is not one; leave it out")
    if raw.startswith(b"PAR1") and (raw.endswith(b"PAR1") or b"\0" in raw[:100]):
        return read_parquet(raw, notes)
    for signatures, refusal in _OTHER_FORMATS.items():
        if raw.startswith(signatures):
            raise ValueError(refusal)
    encoding = choose_encoding(raw, options.encoding, notes)
    start = open_text(raw, encoding).read(4096).lstrip()
    is_json = path.lower().endswith((".json", ".jsonl", ".ndjson")) or re.match(r'(\[\s*)?\{\s*"', start)
    if is_json and not options.delimiter:
        return read_json(raw, encoding, options.table, notes)
    if options.table is not None:
        raise ValueError(_NOT_JSON)
    if not options.delimiter and holds_go_benchmarks(raw, encoding):
        return read_go_benchmarks(raw, encoding, notes)
    return read_delimited(raw, encoding, options, notes)


def _unpack(raw: bytes) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(raw)) as file:
            return _read_bytes(file, "the unpacked file")
    except (OSError, EOFError, zlib.error) as error:
        raise ValueError(f"the gzip file is damaged or cut short ({quote(error)}); compress it again") from None


def _read_bytes(file: IO[bytes] | gzip.GzipFile, what: str) -> bytes:
    blocks, size = [], 0
    while block := file.read(1 << 24):  # a pipe or a packed file has no size to check in advance
        blocks.append(block)
        size += len(block)
        limits.check_bytes(size, what)
    return b"".join(blocks)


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
        _stack([grid.list_columns for grid in grids], sizes, labels),
        files,
    )


def _read(path: str, label: str, options: Options, notes: Notes) -> Grid:
    own = Notes()
    try:
        grid = read_file(path, options, own)
    except OptionNeededError as error:
        raise OptionNeededError(f"file {quote(label)}: {error}", error.choices) from None
    except ValueError as error:
        raise ValueError(f"file {quote(label)}: {error}") from None
    for finding in own.findings:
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
    for label, columns, own in zip(labels, tables, by_key, strict=True):
        if len(own) < len(columns):
            raise ValueError(f"file {quote(label)}: two columns have the same name; give each its own")
    titles = {name: column.name for own in by_key for name, column in own.items()}
    return [
        Column.joined([own.get(name) or Column.blank(title, size) for own, size in zip(by_key, sizes, strict=True)])
        for name, title in titles.items()
    ]
