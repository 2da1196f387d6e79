"""JSON Lines, an object a row, or one JSON document with the rows somewhere in it."""

import json
from collections.abc import Iterable, Iterator
from itertools import islice, zip_longest
from typing import Any

import numpy as np

from bai_gym.data import limits
from bai_gym.data.column import Column, Numeral
from bai_gym.data.formats.decoding import open_text
from bai_gym.data.grid import Grid
from bai_gym.data.notes import Notes, listing, plural, quote
from bai_gym.data.options import OptionNeededError
from bai_gym.data.words import SAMPLES, SETTINGS, TIME, key

# Numbers stay as written, so that an arm 1e3 keeps its name; objects stay pairs, so that a repeated key is seen.
_DECODER = json.JSONDecoder(parse_float=Numeral, parse_int=Numeral, parse_constant=Numeral, object_pairs_hook=tuple)
_CHUNK = 512
_NESTED = frozenset({tuple, list})
_ROWS_KEYS = ("results", "benchmarks", "rows", "records", "data", "runs", "trials", "items")
_ByPath = dict[str, Any]


def read_lines(raw: bytes, encoding: str, table: str | None, notes: Notes) -> Grid:
    """JSON Lines, with the records' keys as columns. ``table`` is as for ``read_document``."""
    if table is None:
        return grid_of_records(_lines(raw, encoding, notes), raw.count(b"\n"), notes)
    return read_document([record for _, record in _lines(raw, encoding, notes)], table, notes)


def decode_document(raw: bytes, encoding: str) -> Any:
    """One JSON document, with its numbers as they were written."""
    document = _decode(raw.decode(encoding), 1)
    if type(document) is list and set(map(type, document)) == {tuple}:
        return [_record(pairs, number) for number, pairs in enumerate(document, 1)]
    return _as_dicts(document, "the file")


def read_document(document: Any, table: str | None, notes: Notes) -> Grid:
    """The records' keys as columns. ``table`` is the key that the records lie under, if the user gave it."""
    rows = rows_in(document, notes) if table is None else _rows_under(document, table, notes)
    for number, row in enumerate(rows, 1):
        if type(row) is not dict:
            raise _no_object(number)
    return grid_of_records(enumerate(rows, 1), len(rows), notes)


def is_lines(raw: bytes, encoding: str) -> bool:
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


def grid_of_records(records: Iterable[tuple[int, dict[str, Any]]], height: int, notes: Notes) -> Grid:
    """A grid from about ``height`` records, each with its row's number. A key that a record lacks is an empty cell."""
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


def _record(pairs: object, number: int) -> dict[str, Any]:
    if type(pairs) is not tuple:
        raise _no_object(number)
    record = dict(pairs)
    if len(record) == len(pairs) and _NESTED.isdisjoint(map(type, record.values())):
        return record
    return dict(_as_dicts(pairs, f"row {number}"))


def _as_dicts(value: Any, where: str, depth: int = 0) -> Any:
    """A decoded value with each object as a dict. A key that appears twice is refused."""
    if type(value) not in _NESTED:
        return value
    if depth > limits.MAX_DEPTH:
        raise _too_deep(where)
    if type(value) is list:
        return value if _NESTED.isdisjoint(map(type, value)) else [_as_dicts(part, where, depth + 1) for part in value]
    record = {}
    for name, part in value:
        if name in record:
            raise ValueError(f"{where} has the key {quote(name)} twice; keep one")
        record[name] = _as_dicts(part, where, depth + 1)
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


def rows_in(document: Any, notes: Notes) -> list[Any]:
    """The rows of the table that lies nearest the top. A document without one is a single row."""
    if type(document) is list:
        return _flattened(document, notes) if _is_rows(document) else [_as_row(value) for value in document]
    level: _ByPath = {"": document} if type(document) is dict else {}
    while level:
        tables = {path: rows for path, value in level.items() if (rows := _rows_of(value))}
        below = {
            f"{path}.{name}" if path else name: part for path, value in level.items() for name, part in value.items()
        }
        if tables := tables or {path: part for path, part in below.items() if _is_rows(part)}:
            return _flattened(_choose_table(tables, notes), notes)
        level = {path: part for path, part in below.items() if type(part) is dict}
    empty = type(document) is dict and any(document.get(name) == [] for name in _ROWS_KEYS)
    return [] if empty else [document]


def _rows_under(document: Any, table: str, notes: Notes) -> list[Any]:
    """The rows under the key or dotted path ``table``. If every row of a list has such rows, they are joined."""
    level: _ByPath = {"": document}
    seen: list[str] = []
    while level:
        below: _ByPath = {}
        for path, value in level.items():
            if type(value) is dict:
                below |= {f"{path}.{name}".lstrip("."): part for name, part in value.items()}
            elif _is_rows(value) and all(type(row) is dict for row in value):
                for name in [name for name in value[0] if _is_rows(value[0][name])]:
                    below[f"{path}.{name}".lstrip(".")] = _inner_rows(value, name)
        level = {path: part for path, part in below.items() if type(part) in (dict, list)}
        if found := {path: part for path, part in level.items() if f".{key(path)}".endswith(f".{key(table)}")}:
            return _choose_table({path: rows_in(part, Notes()) for path, part in found.items()}, notes)
        seen += [path for path, part in level.items() if _is_rows(part) or (type(part) is dict and _rows_of(part))]
    there = f"the tables are under {listing(seen)}" if seen else "leave it out"
    raise ValueError(f"--table: there is no table under {quote(table)}; {there}")


def _is_rows(value: object) -> bool:
    return type(value) is list and bool(value) and type(value[0]) is dict


def _as_row(value: object) -> object:
    return {"value": value} if type(value) is Numeral or value is None else value


def _rows_of(record: dict[str, Any]) -> list[Any]:
    """The rows of an object that is itself a table: its values are columns, or rows named by their keys."""
    parts = list(record.values())
    if type(record.get("columns")) is list and type(data := record.get("data")) is list:
        if all(type(row) is list and len(row) == len(record["columns"]) for row in data):
            return [dict(zip(map(str, record["columns"]), row, strict=True)) for row in data]
        return []
    if parts and all(type(part) is list for part in parts):
        if any(_is_rows(part) and key(name) not in SETTINGS for name, part in record.items()):
            return []
        if all(part and all(type(inner) is list for inner in part) for part in parts):  # nested lists of rewards
            return [record] if len(parts) == 1 else [{"arm": name, "samples": part} for name, part in record.items()]
        limits.check_cells(max(map(len, parts)), len(parts))
        return [dict(zip(record, row, strict=True)) for row in zip_longest(*parts)]
    lists = {name: part for name, part in record.items() if type(part) is list and part and type(part[0]) is Numeral}
    scalars = all(type(part) not in (list, dict) for name, part in record.items() if name not in lists)
    if len(lists) > 1 and scalars and not set(map(key, lists)) & (SAMPLES | TIME):
        return _rows_of(lists)
    if len(parts) < 2 or not all(type(part) is dict and part for part in parts):
        return []
    if any(2 * len(part.keys() & parts[0].keys()) <= len(parts[0]) for part in parts):
        return []
    if all(name.isdecimal() for name in parts[0]) and all(part.keys() == parts[0].keys() for part in parts):
        return [{name: part[index] for name, part in record.items()} for index in parts[0]]
    return [{"name": name} | part for name, part in record.items()]


def _choose_table(tables: _ByPath, notes: Notes) -> list[Any]:
    """The one table, the one under a usual key, or all of them if they are alike and their keys may name arms."""
    usual = [path for path in tables if key(path.rpartition(".")[2]) in _ROWS_KEYS]
    if len(tables) > 1 and len(usual) != 1:
        first, *others = (list(rows[0]) if _is_rows(rows) else [] for rows in tables.values())
        if "arm" in first or not first or any(set(keys) != set(first) for keys in others):
            longest = sorted(tables, key=lambda path: -len(tables[path]))
            raise OptionNeededError(
                f"there are several tables, under {listing(list(tables))}; choose one, as with --table {longest[0]}",
                ({"table": path} for path in longest),
            )
        notes.add(f"Rows from under {listing(list(tables))}, with that key as the column 'arm'.")
        return [{"arm": path} | row if type(row) is dict else row for path, rows in _unprefixed(tables) for row in rows]
    path = (usual or list(tables))[0]
    if path:
        notes.add(f"Rows from under {quote(path)}.")
    if ignored := [other for other in tables if other != path]:
        notes.warn(f"Ignored the tables under {listing(ignored)}; --table chooses one.")
    return list(tables[path])


def _unprefixed(tables: _ByPath) -> list[tuple[str, Any]]:
    """Each table with its path, less the start that all the paths share."""
    while len({path.partition(".")[0] for path in tables}) == 1 and all("." in path for path in tables):
        tables = {path.partition(".")[2]: rows for path, rows in tables.items()}
    return list(tables.items())


def _flattened(rows: list[Any], notes: Notes) -> list[Any]:
    """If every row has one list of rows and no number, those inner rows, each with its outer row's keys."""
    if any(type(row) is not dict or Numeral in map(type, row.values()) for row in rows):
        return rows
    nested = [name for name in rows[0] if all(_is_rows(row.get(name)) for row in rows)]
    if len(nested) != 1 or any(type(part) is not dict for row in rows for part in row[nested[0]]):
        return rows
    notes.add(f"Rows from under each {quote(nested[0])}.")
    return _inner_rows(rows, nested[0])


def _inner_rows(rows: list[Any], inner: str) -> list[Any]:
    """The rows that each row holds under ``inner``, each with the other keys of its outer row."""
    joined = []
    for row in rows:
        outer = {name: value for name, value in row.items() if name != inner}
        for part in row[inner] if type(row.get(inner)) is list else []:
            if type(part) is dict:
                part = outer | {f"{inner}.{name}" if name in outer else name: part[name] for name in part}
            joined.append(part)
    return joined
