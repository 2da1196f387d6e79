"""CSV, TSV and their relatives."""

import csv
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace
from itertools import accumulate, islice

from bai_gym.data.formats.decoding import open_text
from bai_gym.data.formats.header import HEAD_COLUMNS, HEAD_ROWS, find_header, gather
from bai_gym.data.grid import Grid
from bai_gym.data.notes import Notes, quote
from bai_gym.data.options import Options
from bai_gym.data.spelling import is_number

# In order of preference: a comma is the likeliest to appear inside a cell.
_DELIMITERS = {"\t": "tabs", ";": "semicolons", "|": "vertical bars", ",": "commas", " ": "spaces"}
_HEAD_CHARACTERS = 1_000_000


class _QuoteError(ValueError):
    """Quotes that do not pair up."""


def read_delimited(raw: bytes, encoding: str, options: Options, notes: Notes) -> Grid:
    """The table in a text file, whatever its delimiter."""
    head = list(islice(filter(str.strip, open_text(raw, encoding)), HEAD_ROWS))
    delimiter = options.delimiter or _choose_delimiter(_shortened(head), options)
    between = _DELIMITERS.get(delimiter, quote(delimiter))
    notes.add(f"Format: {'TSV' if between == 'tabs' else 'CSV'}, encoding {encoding}, cells separated by {between}.")
    height = max(raw.count(b"\n"), raw.count(b"\r"))
    before = list(notes.lines), list(notes.warnings)
    try:
        grid = gather(_rows(raw, encoding, delimiter, True, notes), options, notes, height)
    except _QuoteError:
        if delimiter != "\t":
            raise
        notes.lines, notes.warnings = before
        notes.warn("The quotes do not enclose whole cells, so they were read as part of the text.")
        grid = gather(_rows(raw, encoding, delimiter, False, notes), options, notes, height)
    grid.point_is_decimal = delimiter == ","
    return grid


def _shortened(head: list[str]) -> list[str]:
    """Fewer lines where they are very long, since each is split in every way."""
    fitting = sum(size <= _HEAD_CHARACTERS for size in accumulate(map(len, head)))
    return head[: max(fitting, 3)]


def _choose_delimiter(head: list[str], options: Options) -> str:
    """The declared delimiter, else the one that splits a header and sets the most numbers free."""
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0], re.IGNORECASE)) and declared[1] != '"':
        return declared[1]

    def merit(delimiter: str) -> tuple[bool, bool, bool, int]:
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows.extend(csv.reader(head, delimiter=delimiter, skipinitialspace=True))
        split = [row for row in rows if len(row) > 1]
        if not split:
            return False, False, False, delimiter == ","
        top, has_header = find_header(rows, replace(options, wide=False))
        fits = len(rows[top]) > 1 and 2 * sum(len(row) > len(rows[top]) for row in split) < len(split)
        numbers = sum(is_number(cell.strip()) for row in rows for cell in row[:HEAD_COLUMNS])
        return (
            delimiter != " " and (numbers > 0 or len(split) > 1),
            numbers > 0,
            fits and (has_header or top == 0),
            numbers + 2,
        )

    best = max(_DELIMITERS, key=merit)
    if head and best not in head[0] and not any(char.isdigit() for char in head[0]):
        # A mark that the header lacks may lie within lists, such as '1;2;3'.
        even = (mark for mark in "\t;|," if mark in head[0] and len({line.count(mark) for line in head}) == 1)
        return next(even, best)
    return best


def _rows(raw: bytes, encoding: str, delimiter: str, quoted: bool, notes: Notes) -> Iterator[list[str]]:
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
