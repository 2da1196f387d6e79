"""Named columns of cells: what every format is read into."""

import copy
from collections import defaultdict
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bai_gym.data.notes import Notes, listing, plural, quote
from bai_gym.data.words import DATE, is_date, is_identifier, is_missing, is_number, key, stem

TEXT = np.dtypes.StringDType()
_SAMPLE = 50
_BLOCK = 65_536
_MOST_FIELDS = 100
_DEEPEST_FIELD = 3


class Numeral(str):
    """The text of a number that its format stores as a number, so that its decimal mark is not in doubt."""

    __slots__ = ()
    __repr__ = str.__str__  # so that it has no quotes inside a list


def as_text(value: object) -> str:
    """A cell of a worksheet, a JSON record or a data frame, as text."""
    if isinstance(value, str):
        return value
    if value is None:
        return ""
    if isinstance(value, bool | np.bool_):
        return str(value)
    if isinstance(value, float | np.floating):
        return "" if value != value else Numeral(str(value).removesuffix(".0"))
    if isinstance(value, np.ndarray):
        return str(value.tolist())  # an array would leave out its middle
    return Numeral(value) if hasattr(value, "as_integer_ratio") else str(value)


@dataclass(eq=False)
class Column:
    """Cells of a numeric dtype, or trimmed text in which ``numerals`` marks the cells stored as numbers.

    A list or a record in a cell is text as Python writes it; ``records`` also keeps the records themselves.
    ``number`` is the column's place in its file, from 1, and ``unit`` the unit of time that its cells were written in.
    """

    name: str
    cells: NDArray[Any]
    numerals: NDArray[np.bool_] | None = None
    named: bool = True
    records: NDArray[np.object_] | None = None
    number: int | None = None
    unit: str = ""

    @classmethod
    def of(cls, name: str, values: Sequence[object] | NDArray[Any]) -> "Column":
        """A column from an array or from Python objects."""
        if isinstance(values, np.ndarray):
            if values.dtype.kind in "fiub":
                return cls(name, values)
            values = values.tolist() if values.dtype.kind == "O" else values.astype(str).tolist()
        types = set(map(type, values))
        texts: Sequence[Any] = values if types <= {str, Numeral} else list(map(as_text, values))
        numerals = np.array([type(text) is Numeral for text in texts], dtype=bool)
        records = np.array([value if type(value) is dict else None for value in values]) if dict in types else None
        return cls(name, np.strings.strip(np.array(texts, dtype=TEXT)), numerals, records=records)

    @classmethod
    def blank(cls, name: str, size: int) -> "Column":
        return cls(name, np.zeros(size, dtype=TEXT), np.zeros(size, dtype=bool))

    @classmethod
    def joined(cls, parts: Sequence["Column"]) -> "Column":
        """The parts one below the other, under the first one's name."""
        first = parts[0]
        if not all(part.is_text for part in parts):
            parts = [part if part.is_text else cls.of(part.name, part.cells.tolist()) for part in parts]
        whole = cls(first.name, np.concatenate([part.cells for part in parts]), named=first.named)
        numbers = {part.number for part in parts} - {None}
        whole.number = numbers.pop() if len(numbers) == 1 else None
        whole.numerals = np.concatenate([part.stored() for part in parts])
        if any(part.records is not None for part in parts):
            whole.records = np.concatenate(
                [np.full(len(part.cells), None) if part.records is None else part.records for part in parts]
            )
        return whole

    @property
    def is_text(self) -> bool:
        return self.cells.dtype.kind == "T"

    @property
    def handle(self) -> str:
        """What a flag should call the column: its name, or its number if it has none."""
        return self.name if self.named or self.number is None else str(self.number)

    def has_name(self, vocabulary: Collection[str]) -> bool:
        """Whether the name is one of these words, whatever its case, spacing and unit."""
        return stem(self.name) in vocabulary

    def text(self, index: int) -> str:
        return as_text(self.cells[index])

    def filled(self) -> NDArray[np.bool_]:
        return np.asarray(self.cells != "" if self.is_text else ~np.isnan(self.cells))

    def stored(self) -> NDArray[np.bool_]:
        """Which cells their format stored as numbers."""
        return np.zeros(len(self.cells), dtype=bool) if self.numerals is None else self.numerals

    def take(self, kept: NDArray[Any]) -> "Column":
        numerals, records = (None if part is None else part[kept] for part in (self.numerals, self.records))
        return replace(self, cells=self.cells[kept], numerals=numerals, records=records)

    def varies(self) -> bool:
        return bool((self.cells != self.cells[0]).any())

    def fields(self) -> list["Column"]:
        """A column for each field of the records in the cells, named such as 'stats.mean'; none if they are many."""
        if self.records is None:
            return []
        records = [record or {} for record in self.records]
        keys = dict.fromkeys(name for record in records for name in record)
        if len(keys) > _MOST_FIELDS:
            return []
        return [Column.of(f"{self.name}.{name}", [record.get(name) for record in records]) for name in keys]

    @cached_property
    def sample(self) -> list[str]:
        """Cells with a value, from all along the column."""
        places = np.flatnonzero(self.filled())
        if len(places) > _SAMPLE:
            places = places[np.linspace(0, len(places) - 1, _SAMPLE).astype(int)]
        return [text for text in map(self.text, places.tolist()) if not is_missing(text)]

    @cached_property
    def kind(self) -> str:
        """What most cells hold: 'empty', 'date', 'number' or 'text'."""
        if not self.sample:
            return "empty"
        if key(self.name) in DATE:
            return "date"
        if 2 * sum(map(is_number, self.sample)) >= len(self.sample) and not any(map(is_identifier, self.sample)):
            return "number"
        return "date" if 2 * sum(map(is_date, self.sample)) > len(self.sample) else "text"


def names(columns: Sequence[Column], most: int = 10) -> str:
    """The columns' names, for a message."""
    return listing([column.name for column in columns], most)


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

    def take(self, kept: NDArray[Any]) -> "Grid":
        """The same columns with only these rows."""
        other = self.with_columns([column.take(kept) for column in self.columns])
        other.rows, other.list_columns = self.rows[kept], [column.take(kept) for column in self.list_columns]
        other.files = self.files and self.files.take(kept)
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
        return [own for own in self.nested if own.name.startswith(f"{column.name}.")]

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
