"""Rows of text, as in CSV and TSV: finding the delimiter, and gathering the columns."""

import csv
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, chain, islice

import numpy as np

from bai_gym.data import limits, words
from bai_gym.data.column import TEXT, Column, Numeral
from bai_gym.data.formats.decoding import open_text
from bai_gym.data.formats.header import HEAD_COLUMNS, find_header, span
from bai_gym.data.grid import Grid
from bai_gym.data.notes import Notes, plural, quote
from bai_gym.data.options import Options
from bai_gym.data.words import is_number

# In order of preference: a comma is the likeliest to appear inside a cell.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "vertical bars", ",": "commas", " ": "spaces"}
_HEAD_CHARACTERS = 1_000_000
HEAD_ROWS = 60
_CHUNK = 256


class _QuoteError(ValueError):
    """Quotes that do not pair up."""


def read_delimited(raw: bytes, encoding: str, options: Options, notes: Notes) -> Grid:
    """The table in a text file, whatever its delimiter."""
    head = list(islice(filter(str.strip, open_text(raw, encoding)), HEAD_ROWS))
    delimiter = options.delimiter or _choose_delimiter(_shortened(head), options)
    between = _DELIMITERS.get(delimiter, quote(delimiter))
    notes.add(f"Format: {'TSV' if between == 'tabs' else 'CSV'}, encoding {encoding}, cells separated by {between}.")
    height = max(raw.count(b"\n"), raw.count(b"\r"))
    before = len(notes.findings)
    try:
        grid = gather(_split_lines(raw, encoding, delimiter, True, notes), options, notes, height)
    except _QuoteError:
        if delimiter != "\t":
            raise
        del notes.findings[before:]
        notes.warn("The quotes do not enclose whole cells, so they were read as part of the text.")
        grid = gather(_split_lines(raw, encoding, delimiter, False, notes), options, notes, height)
    grid.point_is_decimal = delimiter == ","
    return grid


def _shortened(head: list[str]) -> list[str]:
    """The first lines only, if they are very long, since each is split once for every possible delimiter."""
    fitting = sum(size <= _HEAD_CHARACTERS for size in accumulate(map(len, head)))
    return head[: max(fitting, 3)]


def _choose_delimiter(head: list[str], options: Options) -> str:
    """The delimiter of a 'sep=' line, or else the one that splits the header and gives the most cells of numbers."""
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.IGNORECASE)) and declared[1] != '"':
        return declared[1]

    def score(delimiter: str) -> tuple[bool, bool, bool, int]:
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows.extend(csv.reader(head, delimiter=delimiter, skipinitialspace=True))
        split = [row for row in rows if len(row) > 1]
        if not split:
            return False, False, False, delimiter == ","
        top, has_header = find_header(rows, replace(options, wide=False))
        fits = len(rows[top]) > 1 and 2 * sum(len(row) > len(rows[top]) for row in split) < len(split)
        cells = [cell.strip() for row in rows for cell in row[:HEAD_COLUMNS]]
        numbers = sum(is_number(cell) or words.time_parts(cell) is not None for cell in cells)
        return (
            delimiter != " " and (numbers > 0 or len(split) > 1),
            numbers > 0,
            fits and (has_header or top == 0),
            numbers + 2,
        )

    best = max(_DELIMITERS, key=score)
    if best == " " and _is_one_column(head):
        return "\t"
    if head and best not in head[0] and not any(char.isdigit() for char in head[0]):
        # A mark that the header lacks may lie within lists, such as '1;2;3'.
        even = (mark for mark in "\t;|," if mark in head[0] and len({line.count(mark) for line in head}) == 1)
        return next(even, best)
    return best


def _is_one_column(head: list[str]) -> bool:
    """Whether the only spaces lie in times such as '1.5 ms', or in a header such as 'elapsed [ms]'."""
    if all(words.time_parts(line.strip()) for line in head[1:] or head):
        return True
    return not any(is_number(cell) for cells in map(str.split, head[1:]) if len(cells) > 1 for cell in cells)


def _split_lines(raw: bytes, encoding: str, delimiter: str, quoted: bool, notes: Notes) -> Iterator[list[str]]:
    reader = csv.reader(
        open_text(raw, encoding),
        delimiter=delimiter,
        skipinitialspace=True,
        strict=True,
        quoting=csv.QUOTE_MINIMAL if quoted else csv.QUOTE_NONE,
    )
    number = folded = 0
    plain = b'"' not in raw and b"`" not in raw  # each line is a row, and none needs a look
    try:
        if plain:
            yield from reader
        for number, row in enumerate(reader, 1):
            if not folded and reader.line_num != number:
                folded = number
            if len(row) == 1 and row[0].strip() == "```":
                notes.add(f"Row {number} is a code fence and was taken as blank.")
                row = []
            yield row
    except csv.Error as error:
        if "field limit" in str(error):
            cause = f"a quote is never closed, or a cell is longer than {csv.field_size_limit():,} characters"
        elif "end of data" in str(error):
            cause = "a quote is never closed"
        else:
            cause = "a quote is not closed at the end of its cell"
        failed = reader.line_num if plain else number + 1
        raise _QuoteError(f'row {failed}: {cause}; close it, and write a quote inside a cell as ""') from None
    if folded:
        notes.warn(f"A quoted cell in row {folded} runs over several lines; check that no row is caught inside it.")


def gather(rows: Iterator[list[str]], options: Options, notes: Notes, height: int, stored: bool = False) -> Grid:
    """A grid from about ``height`` rows of text. With ``stored``, cells of type Numeral are known to be numbers."""
    skipped = 0
    for first in rows:
        if any(map(str.strip, first)):
            break
        skipped += 1
    else:
        raise ValueError("the table is empty; it needs a header and at least one row below it")
    head = [first, *islice(rows, HEAD_ROWS - 1)]
    top, has_header = find_header(head, options)
    titles = [" ".join(filter(None, row)).strip() for row in head[:top]]
    if skipped + top:
        shown = next((f", starting with {quote(title)}" for title in titles if title), "")
        say = notes.warn if any(span(row) > 1 for row in head[:top]) else notes.add
        say(f"Skipped {plural(skipped + top, 'row')} above the table{shown}.")
    width = len(head[top])
    limits.check_cells(height, width)
    if width > limits.MAX_ARMS and not options.mentioned - {words.key(options.by or "")}:
        limits.check_arms(_wide_arms(head[top], head[-1]))
    if not has_header:
        notes.add(f"No header: row {skipped + top + 1} holds numbers and was read as data.")
    start = skipped + top + has_header + 1
    body = chain(head[top + has_header :], rows)
    blocks, marks, count = [np.empty((0, width), dtype=TEXT)], [np.empty((0, width), dtype=bool)], 0
    while chunk := list(islice(body, _CHUNK)):
        if set(map(len, chunk)) != {width}:
            chunk = [_fit(row, width, number) for number, row in enumerate(chunk, start + count)]
        blocks.append(np.strings.strip(np.array(list(chain.from_iterable(chunk)), dtype=TEXT)).reshape(-1, width))
        if stored:
            marks.append(np.array([[type(cell) is Numeral for cell in row] for row in chunk]))
        count += len(chunk)
    numerals = np.concatenate(marks)
    columns = [
        Column(
            str(name) if has_header else "",
            np.concatenate([block[:, at] for block in blocks]),
            numerals[:, at] if stored else None,
        )
        for at, name in enumerate(head[top])
    ]
    del blocks
    return Grid(columns, np.arange(start, start + count), notes, has_header)


def _wide_arms(header: Sequence[str], row: Sequence[str]) -> int:
    """How many arms a wide table has at least, told before its columns are built."""
    first = list(zip(header, row, strict=False))[:HEAD_COLUMNS]
    labels = sum(
        not name or words.stem(name) in words.INDEX | words.BLOCK or not is_number(cell) for name, cell in first
    )
    return sum(map(bool, header)) - labels


def _fit(row: list[str], width: int, number: int) -> list[str]:
    if len(row) > width and (last := span(row)) > width:
        raise ValueError(
            f"row {number}, column {last}: {quote(row[last - 1])} lies beyond the table's {plural(width, 'column')}; "
            "put quotes around a cell that contains the delimiter, or add the column to the header"
        )
    return row[:width] + [""] * (width - len(row))
