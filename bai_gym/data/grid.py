"""Named columns of cells: what every format is read into."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bai_gym.data.column import Column, names
from bai_gym.data.notes import Notes, plural, quote
from bai_gym.data.words import key

_DEEPEST_FIELD = 3


@dataclass
class Grid:
    """Columns of equal length. ``rows`` has each row's number as the user sees it."""

    columns: list[Column]
    rows: NDArray[np.int64]
    notes: Notes
    has_header: bool = True
    point_is_decimal: bool = True  # whether the format settles that 1.234 is not a thousand and more
    aside: list[Column] = field(default_factory=list)  # lists and records that cannot name arms
    files: Column | None = None  # where each row is from, if several files were read

    def __post_init__(self) -> None:
        filled = np.zeros(len(self.rows), dtype=bool)
        kept = []
        for column in self.aside:
            filled |= column.filled()
        for position, column in enumerate(self.columns, 1):
            name, used = column.name.strip(), column.filled()
            column.name, column.named = name or f"column {position}", bool(name)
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
            self.aside = [column.take(filled) for column in self.aside]
        self.columns = kept

    def having(self, columns: Sequence[Column]) -> "Grid":
        """The same rows with other columns."""
        other = copy.copy(self)
        other.columns = list(columns)
        for cached in ("inner", "_by_key"):
            vars(other).pop(cached, None)
        return other

    def take(self, kept: NDArray[Any]) -> "Grid":
        """The same columns with only these rows."""
        other = self.having([column.take(kept) for column in self.columns])
        other.rows, other.aside = self.rows[kept], [column.take(kept) for column in self.aside]
        other.files = self.files and self.files.take(kept)
        return other

    @cached_property
    def inner(self) -> list[Column]:
        """The columns set aside and the fields of records, which are looked at only where the others do not serve."""
        found, level = list(self.aside), [*self.columns, *self.aside]
        for _ in range(_DEEPEST_FIELD):
            level = [part for column in level for part in column.fields()]
            found += level
        return found

    @cached_property
    def _by_key(self) -> dict[str, list[Column]]:
        by_key: dict[str, list[Column]] = {}
        for column in self.columns:
            by_key.setdefault(key(column.name), []).append(column)
        return by_key

    def alike(self, name: str) -> list[Column]:
        """The columns of that name, whatever its case and spacing, or else the fields of records."""
        wanted = key(name)
        return self._by_key.get(wanted) or [
            column for column in self.inner if f".{key(column.name)}".endswith(f".{wanted}")
        ]

    def has(self, name: str) -> bool:
        return bool(self.alike(name))

    def find(self, name: str, flag: str) -> Column:
        """The column of that name; case and spacing count only where they tell two columns apart."""
        alike = self.alike(name)
        found = [column for column in alike if column.name == name.strip()] or alike
        if not found:
            raise ValueError(f"{flag}: there is no column {quote(name)}; the columns are {names(self.columns, 20)}")
        if len(found) > 1:
            raise ValueError(f"the header has {len(found)} columns named {quote(name)}; give each its own name")
        return found[0]

    def place(self, column: Column, index: int) -> str:
        file = f"file {quote(self.files.text(index))}, " if self.files else ""
        return f"{file}row {self.rows[index]}, column {quote(column.name)}"

    def mistake(self, column: Column, index: int, cause: str) -> ValueError:
        """An error that names a cell and its content."""
        return ValueError(f"{self.place(column, index)}: {quote(column.text(index))} {cause}")
