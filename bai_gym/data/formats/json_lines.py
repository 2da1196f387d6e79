"""JSON Lines: one object a row. A JSON array of objects is read too."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from bai_gym.data.formats.decoding import open_text
from bai_gym.data.grid import Column, Grid, Numeral
from bai_gym.data.limits import check_cells
from bai_gym.data.notes import Notes, plural, quote

# Numbers stay as written, so that an arm 1e3 keeps its name; objects stay pairs, so that a repeated key is seen.
_DECODER = json.JSONDecoder(parse_float=Numeral, parse_int=Numeral, parse_constant=Numeral, object_pairs_hook=tuple)
_CHUNK = 512


def read_json_lines(raw: bytes, encoding: str, is_array: bool, notes: Notes) -> Grid:
    """The records' keys as columns. A key that a record lacks is an empty cell."""
    notes.add(f"Format: {'JSON' if is_array else 'JSON Lines'}, encoding {encoding}.")
    height = 0 if is_array else raw.count(b"\n")
    parts: dict[str, list[Column]] = {}
    rows: list[int] = []
    chunk: list[dict[str, Any]] = []

    def store() -> None:
        stored = len(rows) - len(chunk)
        keys = dict.fromkeys([*parts, *(name for record in chunk for name in record)])
        check_cells(max(height, len(rows)), len(keys))
        for name in keys:
            if name not in parts:
                parts[name] = [Column.of(name, [""] * stored)]
            parts[name].append(Column.of(name, [record.get(name, "") for record in chunk]))
        chunk.clear()

    for number, pairs in _records(raw, encoding, is_array, notes):
        if type(pairs) is not tuple:
            raise ValueError(f'row {number} is not a JSON object; write each row as {{"arm": "A", "reward": 1}}')
        record = dict(pairs)
        if len(record) < len(pairs):
            keys = [name for name, _ in pairs]
            raise ValueError(f"row {number} has the key {quote(max(keys, key=keys.count))} twice; keep one")
        rows.append(number)
        chunk.append(record)
        if len(chunk) == _CHUNK:
            store()
    store()
    columns = [
        Column(name, np.concatenate([part.cells for part in run]), np.concatenate([part.stored() for part in run]))
        for name, run in parts.items()
    ]
    return Grid(columns, np.array(rows, dtype=np.int64), notes)


def _records(raw: bytes, encoding: str, is_array: bool, notes: Notes) -> Iterator[tuple[int, Any]]:
    if is_array:
        yield from enumerate(_decode(raw.decode(encoding), 1), 1)
        return
    blank = 0
    for number, line in enumerate(open_text(raw, encoding), 1):
        if line.isspace():
            blank += 1
        else:
            yield number, _decode(line.rstrip(), number)
    if blank:
        notes.add(f"Skipped {plural(blank, 'blank line')}.")


def _decode(text: str, number: int) -> Any:
    try:
        return _DECODER.decode(text)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"line {number + error.lineno - 1}, character {error.colno}: this is not valid JSON ({error.msg}); "
            "write one whole object on each line"
        ) from None
    except RecursionError:
        raise ValueError(f"line {number}: the JSON is nested too deeply; write one flat object on each line") from None
