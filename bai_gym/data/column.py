"""A named column of cells."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bai_gym.data.notes import listing
from bai_gym.data.spelling import is_date, is_identifier, is_missing, is_number
from bai_gym.data.words import DATE, key

TEXT = np.dtypes.StringDType()
_SAMPLE = 50
_MOST_FIELDS = 100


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
    """

    name: str
    cells: NDArray[Any]
    numerals: NDArray[np.bool_] | None = None
    named: bool = True
    records: NDArray[np.object_] | None = None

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
        whole.numerals = np.concatenate([part.stored() for part in parts])
        if any(part.records is not None for part in parts):
            whole.records = np.concatenate(
                [np.full(len(part.cells), None) if part.records is None else part.records for part in parts]
            )
        return whole

    @property
    def is_text(self) -> bool:
        return self.cells.dtype.kind == "T"

    def text(self, index: int) -> str:
        return as_text(self.cells[index])

    def filled(self) -> NDArray[np.bool_]:
        return np.asarray(self.cells != "" if self.is_text else ~np.isnan(self.cells))

    def stored(self) -> NDArray[np.bool_]:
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
