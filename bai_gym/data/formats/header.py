"""Finding a table's header among its first rows, below any title or details of the export."""

from collections import Counter
from collections.abc import Sequence
from itertools import pairwise

from bai_gym.data import words
from bai_gym.data.options import Options

HEAD_COLUMNS = 200
_KNOWN = words.ARM | words.LABEL | words.REWARD | words.SUCCESSES | words.TRIALS


def find_header(head: Sequence[Sequence[str]], options: Options) -> tuple[int, bool]:
    """The index of the table's first row, and whether that row is a header rather than data."""
    stripped = ([cell.strip() for cell in row[:HEAD_COLUMNS]] for row in head)
    rows = {index: row for index, row in enumerate(stripped) if any(row)}
    return _HeaderSearch(rows, options).best() if rows else (0, True)


class _HeaderSearch:
    """Scores the first rows that are not blank, which ``rows`` has by their index."""

    def __init__(self, rows: dict[int, list[str]], options: Options) -> None:
        self.rows, self.options, self.mentioned = rows, options, options.mentioned
        self.numbers = _places_of_numbers(rows)
        body = [index for index in rows if self.numbers[index]]
        votes = Counter(at for index in body for at in self.numbers[index])
        filled = Counter(at for index in body for at, cell in enumerate(rows[index]) if not words.is_missing(cell))
        self.numeric_columns = {at for at in votes if 2 * votes[at] > filled[at]}
        self.width = Counter(span(rows[index]) for index in reversed(body)).most_common(1)[0][0] if body else 0
        self.data_start = self._data_start()

    def best(self) -> tuple[int, bool]:
        """The row that looks most like a header or, if none does, the first row of data."""
        above = [index for index in self.rows if index <= self.data_start]
        candidates = [index for index in above if sum(map(bool, self.rows[index])) > 1 or span(self.rows[index]) == 2]
        best = max(candidates or above[:1], key=self._score)
        if any(self._score(best)[:2]):
            return best, True
        best = next((index for index in candidates if span(self.rows[index]) >= min(self.width, 2)), best)
        return best, self.options.wide or _numbers_its_columns(self.rows[best])

    def _data_start(self) -> int:
        """The first of two rows that hold numbers, if it has full width. A detail of the export may hold one too."""
        order = list(self.rows)
        for index, following in pairwise(order):
            if self.numbers[index] and self.numbers[following] and span(self.rows[index]) >= self.width:
                return index
        return order[-1]

    def _columns_go_by_number(self) -> bool:
        """Whether every column that the user gave, if any, may be a column's number and not its name."""
        if self.options.wide or (self.options.levels and not self.options.reward):
            return False
        return all(name.isdecimal() and 0 < float(name) <= self.width for name in self.mentioned - {words.FILE})

    def _score(self, index: int) -> tuple[int, ...]:
        """How much a row looks like the header: by the user's column names first, and then by not being data."""
        row, by_number = self.rows[index], self._columns_go_by_number()
        named = len(self.mentioned & {words.key(cell) for cell in row if cell})
        recurs = any(other[0] == row[0] for later, other in self.rows.items() if later > index)
        # Where columns go by number, a first cell that recurs shows data even if another cell is unreadable.
        if not (self._is_data(index) or (by_number and self.mentioned - {words.FILE} and recurs and row[0])):
            return named, 1, *self._signs_of_a_header(index, recurs)
        if by_number and (named < len(self.mentioned) or recurs or not _may_be_labels(row)):
            named = 0  # a 3 among the cells does not make a header of the row, if 3 can be a column's number
        return named if span(row) >= self.width and index == self.data_start else 0, 0, index == self.data_start

    def _is_data(self, index: int) -> bool:
        """Whether the row has a number, or no value, in every column of numbers."""
        places = self.numeric_columns - self.numbers[index]
        others = [cell for at, cell in enumerate(self.rows[index]) if at in places]
        return bool(self.numeric_columns) and all(map(words.is_missing, others))

    def _signs_of_a_header(self, index: int, recurs: bool) -> tuple[int, ...]:
        """What speaks for a row of text, the strongest sign first. ``recurs`` is said of its first cell."""
        row, top = self.rows[index], min(self.rows)
        filled = {at for at, cell in enumerate(row) if cell}
        known = sum(words.stem(cell) in _KNOWN for cell in row)
        titles_the_numbers = self.numeric_columns <= filled - self.numbers[index]
        after_gap = next((later for count, later in enumerate(self.rows) if later != top + count), None)
        set_apart = index == after_gap and index + 1 in self.rows and titles_the_numbers and not recurs
        has_index = not row[0] and all(row[1:]) and len(filled) > 2  # as a data frame writes it
        return known > 1, set_apart, len(filled) + has_index, titles_the_numbers, known


def _places_of_numbers(rows: dict[int, list[str]]) -> dict[int, set[int]]:
    """Which cells of each row are numbers or, if no row has any, times with units."""
    for holds in words.is_number, words.time_parts:
        places = {index: {at for at, cell in enumerate(row) if holds(cell)} for index, row in rows.items()}
        if any(places.values()):
            break
    return places


def _may_be_labels(row: Sequence[str]) -> bool:
    """Whether a row's numbers are whole and rise, as in the header 'size,1,2,4'."""
    numbers = [cell for cell in row if words.is_number(cell)]
    return len(numbers) > 1 and all(map(str.isdecimal, numbers)) and numbers == sorted(set(numbers), key=int)


def _numbers_its_columns(row: list[str]) -> bool:
    """Whether a row is a header such as 'arm,1,2,3'."""
    counted = [[str(first + at) for at in range(len(row) - 1)] for first in (0, 1)]
    return len(row) > 2 and words.stem(row[0]) in words.ARM - {"treatment"} and row[1:] in counted


def span(row: Sequence[str]) -> int:
    """The number of cells up to the last one with content."""
    return max((at + 1 for at, cell in enumerate(row) if cell.strip()), default=0)
