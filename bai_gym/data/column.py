"""One column of cells, and its classification: what the cells hold and which role the column can play."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from bai_gym.data import words
from bai_gym.data.notes import listing
from bai_gym.support.arrays import Flags, Integers

TEXT = np.dtypes.StringDType()
FIRST_ROWS = 200_000  # repeated cells are looked for in this many rows
FIRST_CELLS = 200  # a pattern of whole numbers is looked for in this many
FEWEST_ROWS = 6  # fewer rows than this may count up or repeat by chance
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
    ``number`` is the column's place in its file, from 1, and ``unit`` the unit of time that its cells were written in.
    """

    name: str
    cells: NDArray[Any]
    numerals: Flags | None = None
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

    @cached_property
    def stem(self) -> str:
        return words.stem(self.name)

    @cached_property
    def tokens(self) -> frozenset[str]:
        return frozenset(words.tokens(self.name))

    @property
    def has_index_name(self) -> bool:
        return self.has_name(words.INDEX) or words.key(self.name).endswith(" id")

    def has_name(self, vocabulary: Collection[str]) -> bool:
        """Whether the name is one of these words, whatever its case, spacing and unit."""
        return self.stem in vocabulary

    def text(self, index: int) -> str:
        return as_text(self.cells[index])

    def filled(self) -> Flags:
        return np.asarray(self.cells != "" if self.is_text else ~np.isnan(self.cells))

    def stored(self) -> Flags:
        """Which cells their format stored as numbers."""
        return np.zeros(len(self.cells), dtype=bool) if self.numerals is None else self.numerals

    def take(self, kept: Flags | NDArray[np.intp]) -> "Column":
        numerals = None if self.numerals is None else self.numerals[kept]
        records = None if self.records is None else self.records[kept]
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
        return [text for text in map(self.text, places.tolist()) if not words.is_missing(text)]

    @cached_property
    def kind(self) -> Literal["empty", "date", "number", "text"]:
        """What most cells hold."""
        if not self.sample:
            return "empty"
        if words.key(self.name) in words.DATE:
            return "date"
        mostly_numbers = 2 * sum(map(words.is_number, self.sample)) >= len(self.sample)
        if mostly_numbers and not any(map(words.is_identifier, self.sample)):
            return "number"
        return "date" if 2 * sum(map(words.is_date, self.sample)) > len(self.sample) else "text"

    @cached_property
    def role(self) -> Literal["index", "measurement", "text", "empty"]:
        """What the column can be used for. An index dates, numbers or labels the rows, and holds no rewards."""
        if self.kind == "number":
            return "index" if self._numbers_the_rows() else "measurement"
        return "index" if self.kind == "date" or self.has_index_name else self.kind

    def _numbers_the_rows(self) -> bool:
        if self.counts_up(FEWEST_ROWS if self.named else 2) or self._is_shuffled_count():
            return not self.has_name(words.REWARD)
        if not self.has_index_name:
            return False
        if (values := self.whole_numbers) is None:
            steps = np.diff([parsed[0] for parsed in map(words.parse_either, self.sample) if parsed])
            return self.stem == "time" and len(steps) > 1 and bool((steps > 0).all())
        steps = np.diff(values)
        restarts = self.stem != "time" and len(values) > 3 and values[0] <= 1 and (steps == 1).mean() >= 0.5
        if restarts and ((steps == 1) | (values[1:] == values[0])).all():
            return True
        # 'day' beside 'night' is an arm and 'time' may be a reward, unless they rise.
        return self.stem not in ("day", "time", "run", "number") or bool((steps >= 0).all())

    def _is_shuffled_count(self) -> bool:
        """Whether the cells are the rows' numbers in another order, as in a sheet that was sorted by its results."""
        values, size = self.whole_numbers, len(self.cells)
        fits = values is not None and size >= 2 * FEWEST_ROWS and values.max() <= size
        return bool(fits and len(set(self.cells.tolist())) == size)

    @cached_property
    def whole_numbers(self) -> Integers | None:
        """The first cells as integers, if they all are. The last cell may be a label such as 'Total'."""
        texts = [self.text(index) for index in range(min(FIRST_CELLS, len(self.cells)))]
        if not texts[-1].isdecimal():
            texts.pop()
        if not texts or not all(text.isdecimal() and len(text) < 19 for text in texts):
            return None
        return np.array([int(text) for text in texts], dtype=np.int64)

    def counts_up(self, least: int) -> bool:
        """Whether at least ``least`` cells rise by one from row to row."""
        values = self.whole_numbers
        return values is not None and len(values) >= least and bool((np.diff(values) == 1).all())

    @cached_property
    def repeats(self) -> bool:
        """Whether many cells are alike, as the arms of a log are."""
        cells = self.cells[:FIRST_ROWS].tolist()
        return 4 * len(set(cells)) <= 3 * len(cells)

    @cached_property
    def holds_times(self) -> bool:
        """Whether most cells are times with units, such as '1.5 ms'."""
        return self.is_text and 2 * sum(words.time_parts(text) is not None for text in self.sample) > len(self.sample)


def names(columns: Sequence[Column], most: int = 10) -> str:
    """The columns' names, for a message."""
    return listing([column.name for column in columns], most)
