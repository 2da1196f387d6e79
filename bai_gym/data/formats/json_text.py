"""JSON Lines, an object a row, or one JSON document with the rows somewhere in it."""

import json
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import Any

import numpy as np

from bai_gym.data import limits
from bai_gym.data.column import Column, Numeral
from bai_gym.data.formats.decoding import open_text
from bai_gym.data.formats.json_rows import rows_in
from bai_gym.data.grid import Grid
from bai_gym.data.notes import Notes, plural, quote

# Numbers stay as written, so that an arm 1e3 keeps its name; objects stay pairs, so that a repeated key is seen.
_DECODER = json.JSONDecoder(parse_float=Numeral, parse_int=Numeral, parse_constant=Numeral, object_pairs_hook=tuple)
_CHUNK = 512
_NESTED = frozenset({tuple, list})


def read_json(raw: bytes, encoding: str, notes: Notes) -> Grid:
    """The records' keys as columns. A key that a record lacks is an empty cell."""
    if _is_lines(raw, encoding):
        notes.add(f"Format: JSON Lines, encoding {encoding}.")
        return _gather(_lines(raw, encoding, notes), raw.count(b"\n"), notes)
    notes.add(f"Format: JSON, encoding {encoding}.")
    document = _decode(raw.decode(encoding), 1)
    if type(document) is list and set(map(type, document)) == {tuple}:
        document = [_record(pairs, number) for number, pairs in enumerate(document, 1)]
    else:
        document = _plain(document, "the file")
    rows = rows_in(document, notes)
    for number, row in enumerate(rows, 1):
        if type(row) is not dict:
            raise _no_object(number)
    return _gather(enumerate(rows, 1), len(rows), notes)


def _is_lines(raw: bytes, encoding: str) -> bool:
    """Whether there are several lines, and the first is a whole object or the second starts another."""
    lines = [line.strip() for line in islice(filter(str.strip, open_text(raw, encoding)), 2)]
    if len(lines) < 2 or not lines[0].startswith("{"):
        return not lines
    try:
        _DECODER.decode(lines[0])
    except (json.JSONDecodeError, RecursionError):
        return lines[1].startswith("{") and not lines[0].endswith(("[", ":", ","))
    return True


def _lines(raw: bytes, encoding: str, notes: Notes) -> Iterator[tuple[int, dict[str, Any]]]:
    blank = 0
    for number, line in enumerate(open_text(raw, encoding), 1):
        if line.isspace():
            blank += 1
        else:
            yield number, _record(_decode(line.rstrip(), number), number)
    if blank:
        notes.add(f"Skipped {plural(blank, 'blank line')}.")


def _gather(records: Iterable[tuple[int, dict[str, Any]]], height: int, notes: Notes) -> Grid:
    parts: dict[str, list[Column]] = {}
    rows: list[int] = []
    values, records = 0, iter(records)
    while numbered := list(islice(records, _CHUNK)):
        stored, chunk = len(rows), [record for _, record in numbered]
        rows += [number for number, _ in numbered]
        values += sum(map(len, chunk))
        keys = dict.fromkeys([*parts, *(name for record in chunk for name in record)])
        limits.check_cells(max(height, len(rows)), len(keys))
        if len(rows) * len(keys) > max(limits.MAX_SPARSE_CELLS, 200 * values):
            raise ValueError(
                f"the first {len(rows):,} rows have {len(keys):,} different keys, which is over the limit of "
                f'{limits.MAX_SPARSE_CELLS:,} nearly all empty cells; write each row as {{"arm": "A", "reward": 1}}'
            )
        for name in keys:
            if name not in parts:
                parts[name] = [Column.blank(name, stored)]
            parts[name].append(Column.of(name, [record.get(name, "") for record in chunk]))
    return Grid([Column.joined(run) for run in parts.values()], np.array(rows, dtype=np.int64), notes)


def _record(pairs: Any, number: int) -> dict[str, Any]:
    if type(pairs) is not tuple:
        raise _no_object(number)
    record = dict(pairs)
    if len(record) == len(pairs) and _NESTED.isdisjoint(map(type, record.values())):
        return record
    return dict(_plain(pairs, f"row {number}"))


def _plain(value: Any, where: str, depth: int = 0) -> Any:
    """Dicts in place of pairs."""
    if type(value) not in _NESTED:
        return value
    if depth > limits.MAX_DEPTH:
        raise _too_deep(where)
    if type(value) is list:
        return value if _NESTED.isdisjoint(map(type, value)) else [_plain(part, where, depth + 1) for part in value]
    record = {}
    for name, part in value:
        if name in record:
            raise ValueError(f"{where} has the key {quote(name)} twice; keep one")
        record[name] = _plain(part, where, depth + 1)
    return record


def _decode(text: str, number: int) -> Any:
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"line {number + error.lineno - 1}, character {error.colno}: this is not valid JSON ({error.msg}); "
            "write one JSON document, or one whole object on each line"
        ) from None
    except RecursionError:
        raise _too_deep(f"line {number}") from None


def _too_deep(where: str) -> ValueError:
    return ValueError(f"{where} is nested deeper than the limit of {limits.MAX_DEPTH} levels; remove the deep value")


def _no_object(number: int) -> ValueError:
    return ValueError(f'row {number} is not a JSON object; write each row as {{"arm": "A", "reward": 1}}')
