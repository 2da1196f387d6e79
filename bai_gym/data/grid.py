"""Named columns of cells: what every format is read into."""

import copy
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bai_gym.adapters import Adapter
from bai_gym.data.column import Column, names
from bai_gym.data.notes import Notes, plural, quote
from bai_gym.data.words import key
from bai_gym.support.arrays import Flags

_BLOCK = 65_536
_DEEPEST_FIELD = 3


@dataclass
class Grid:
    """Columns of equal length. ``rows`` has each row's number as the user sees it."""

    columns: list[Column]
    rows: NDArray[np.int64]
    notes: Notes
    has_header: bool = True
    point_is_decimal: bool = True  # whether the format settles that 1.234 is not a thousand and more
    list_columns: list[Column] = field(default_factory=list)  # lists and records that cannot name arms
    files: Column | None = None  # where each row is from, if several files were read
    tool: Adapter | None = None  # the benchmark tool that wrote the table
    results: NDArray[np.object_] | None = None  # what its adapter found in each row

    def __post_init__(self) -> None:
        filled = np.zeros(len(self.rows), dtype=bool)
        kept = []
        for column in self.list_columns:
            filled |= column.filled()
        for position, column in enumerate(self.columns, 1):
            name, used = column.name.strip(), column.filled()
            if self.files is None:  # the columns of several files keep the names and numbers that they had there
                column.name, column.named, column.number = name or f"column {position}", bool(name), position
            filled |= used
            if name or used.any():
                kept.append(column)
        if not filled.any():
            raise ValueError("there are no rows of data; the table needs a header and at least one row below it")
        if len(kept) < len(self.columns):
            self.notes.add(f"Ignored {plural(len(self.columns) - len(kept), 'blank column')}.")
        if not filled.all():
            blank = self.rows[~filled]
            self.notes.add(f"Skipped {plural(len(blank), 'blank row')} (first: row {blank[0]}).")
            kept, self.rows = [column.take(filled) for column in kept], self.rows[filled]
            self.list_columns = [column.take(filled) for column in self.list_columns]
        self.columns = kept

    def with_columns(self, columns: Sequence[Column]) -> "Grid":
        """The same rows with other columns."""
        other = copy.copy(self)
        other.columns = list(columns)
        for cached in ("nested", "_by_key"):
            vars(other).pop(cached, None)
        return other

    def without(self, columns: Collection[Column]) -> "Grid":
        """The same rows without these columns."""
        unwanted = set(columns)
        return self.with_columns([column for column in self.columns if column not in unwanted]) if unwanted else self

    def take(self, kept: Flags | NDArray[np.intp]) -> "Grid":
        """The same columns with only these rows."""
        other = self.with_columns([column.take(kept) for column in self.columns])
        other.rows, other.list_columns = self.rows[kept], [column.take(kept) for column in self.list_columns]
        other.files = self.files and self.files.take(kept)
        other.results = None if self.results is None else self.results[kept]
        return other

    @cached_property
    def nested(self) -> list[Column]:
        """The ``list_columns`` and the fields of records. They are searched only if no plain column fits."""
        found, level = list(self.list_columns), [*self.columns, *self.list_columns]
        for _ in range(_DEEPEST_FIELD):
            level = [part for column in level for part in column.fields()]
            found += level
        return found

    def fields_of(self, column: Column) -> list[Column]:
        """The fields of the records in a column, at any depth."""
        return [inner for inner in self.nested if inner.name.startswith(f"{column.name}.")]

    @cached_property
    def _by_key(self) -> dict[str, list[Column]]:
        by_key: dict[str, list[Column]] = {}
        for column in self.columns:
            by_key.setdefault(key(column.name), []).append(column)
        return by_key

    def matching(self, name: str) -> list[Column]:
        """The columns of that name, whatever its case and spacing; or else the fields of records, or by number."""
        wanted = key(name)
        if wanted.isdecimal() and wanted not in self._by_key:
            return [column for column in self.columns if str(column.number) == wanted]
        return self._by_key.get(wanted) or [
            column for column in self.nested if f".{key(column.name)}".endswith(f".{wanted}")
        ]

    def given(self, *handles: str | None) -> list[Column]:
        """The columns that match any of these options, of which some may be unset."""
        return [column for handle in handles if handle for column in self.matching(handle)]

    def has(self, name: str) -> bool:
        return bool(self.matching(name))

    def find(self, name: str, flag: str) -> Column:
        """The column of that name; case and spacing count only where they tell two columns apart."""
        alike = self.matching(name)
        found = [column for column in alike if column.name == name.strip()] or alike
        if not found:
            raise ValueError(f"{flag}: there is no column {quote(name)}; the columns are {names(self.columns, 20)}")
        if len({key(column.name) for column in found}) > 1:
            raise ValueError(f"{flag}: {quote(name)} may be any of {names(found)}; give the whole name")
        if len(found) > 1:
            raise ValueError(
                f"the header has {len(found)} columns named {quote(name)}; give each its own name, or use its number"
            )
        return found[0]

    def place(self, column: Column, index: int) -> str:
        file = f"file {quote(self.files.text(index))}, " if self.files else ""
        return f"{file}row {self.rows[index]}, column {quote(column.name)}"

    def cell_error(self, column: Column, index: int, cause: str) -> ValueError:
        """An error that names a cell and its content."""
        return ValueError(f"{self.place(column, index)}: {quote(column.text(index))} {cause}")


def distinct(cells: NDArray[Any], check: Callable[[int], object] = bool) -> tuple[list[Any], NDArray[np.intp]]:
    """The distinct cells in order of first appearance, and each cell's place among them.

    ``check`` is called now and then with the number found so far, so that it can refuse too many early.
    """
    places: dict[Any, int] = defaultdict(count().__next__)
    codes = np.empty(len(cells), dtype=np.intp)
    for start in range(0, len(cells), _BLOCK):
        codes[start : start + _BLOCK] = list(map(places.__getitem__, cells[start : start + _BLOCK].tolist()))
        check(len(places))
    return list(places), codes
