"""Rows that a column marks as failed, such as those with an error message, an exit code or an HTTP status of 500."""

import re

import numpy as np

from bai_gym.data import words
from bai_gym.data.column import Column
from bai_gym.data.grid import Grid
from bai_gym.data.notes import listing, plural, quote
from bai_gym.data.options import Options, where_flag
from bai_gym.data.shapes.entries import Reading, distinct_names
from bai_gym.data.shapes.lists import items
from bai_gym.data.shapes.numbers import lenient_numbers
from bai_gym.data.shapes.roles import Layout, is_status, name_columns, with_name
from bai_gym.support.arrays import Flags

_SKIP_FLAGS = {"error occurred": "error message", "skipped": "skip message"}  # a flag counts only beside its message
_FEWEST_TIMES = 5  # a coarse clock gives fewer different times, and 0 among them
_NEARLY_ZERO = 0.2  # as a share of the median time
_HTTP_ERROR = re.compile(r"[45]\d\d\b|non http")
_TRUE, _FALSE = ("1", "true", "yes"), ("0", "false", "no")
_TRUTHS = frozenset(_TRUE + _FALSE)
_NO_ERROR = (*_FALSE, "ok", "[]", "{}", "nil", "no error", "success")


def without_failures(grid: Grid) -> Grid:
    """The grid without the runs that Google Benchmark flags as failed or skipped, which have no time."""
    for flag, message in _SKIP_FLAGS.items():
        if not (found := with_name(grid.columns, [flag])) or not with_name(grid.columns, [message]):
            continue
        failed, name = lenient_numbers(found[0]) == 1, quote(found[0].name)
        if failed.all():
            raise ValueError(f"every row has {name} set; run the trials again")
        if failed.any():
            first = int(failed.argmax())
            title = "".join(f", {quote(column.text(first))}" for column in name_columns(grid)[:1])
            place = f"row {grid.rows[first]}{title}"
            grid.notes.caution(
                f"Skipped {plural(int(failed.sum()), 'row')} with {name} (first: {place}), so an arm may be missing or "
                "flattered. Mend those runs, or leave them out with --where.",
                "failed-rows",
            )
            grid = grid.take(~failed)
    return grid


def check_failed_rows(others: Grid, layout: Layout, reading: Reading, options: Options) -> bool:
    """Give a caution if one of the unused columns ``others`` marks rows as failed, unless --where asked for them.

    Returns whether any column marks a row as failed, asked for or not.
    """
    asked = others.given(*(condition.column for condition in options.where if not condition.negated))
    for column in dict.fromkeys(asked + with_name(others.columns, words.SUCCESS_FLAG) + others.columns):
        failed = _failed_cells(column)
        if failed.any() and column.has_name({"error"}):  # promptfoo also gives a wrong answer a message, with reason 1
            for reason in others.matching("failureReason"):
                failed &= lenient_numbers(reason) != 1
        if failed.any() and not (_may_be_an_outcome(column) and _is_outcome(failed, others, layout, reading)):
            if column not in asked:
                _caution(others, column, failed, layout, reading)
            return True
    return False


def stand_in_times(grid: Grid, layout: Layout, reading: Reading) -> str | None:
    """A caution for a time such as 0 or -1 that only some arms have, and that lies far below every real time."""
    entries, header = reading.entries, layout.values[0]
    if entries.counts is not None or not (header.tokens & words.TIME or header.unit or words.header_unit(header.name)):
        return None
    odd = entries.means <= 0
    stand_ins, arms, real = np.unique(entries.means[odd]), np.unique(entries.arms[odd]), entries.means[~odd]
    if len(stand_ins) != 1 or len(arms) == len(reading.arms) or len(np.unique(real)) < _FEWEST_TIMES:
        return None
    if real.min() < np.median(real) * _NEARLY_ZERO:  # a wait may well be 0, if others are nearly so
        return None
    return (
        f"{listing([list(reading.arms)[arm] for arm in arms], 3)} has {plural(int(odd.sum()), 'time')} of "
        f"{stand_ins[0]:g} (first: row {grid.rows[entries.rows[odd][0]]}), which may stand for trials that failed. "
        "Give each failure a time, such as the time limit, or delete those rows."
    )


def is_failure_mark(column: Column, others: list[Column]) -> bool:
    """Whether numbers in a wide table are exit codes, HTTP statuses or flags, unlike those in the ``others``."""
    name, values = " ".join(words.tokens(column.name)), set(map(words.key, column.sample))
    if name in words.SUCCESS_FLAG | words.FAILURE_FLAG and values <= _TRUTHS:
        return any(not set(map(words.key, other.sample)) <= _TRUTHS for other in others)
    return name in words.EXIT_CODE or (name in words.HTTP_STATUS and "200" in values)


def _failed_cells(column: Column) -> Flags:
    """Which cells tell of a failure, going by the column's name and its values."""
    name = " ".join(words.tokens(column.name))
    has_status = name in words.HTTP_STATUS or name.rpartition(" ")[2] in words.STATUS_COLUMN or is_status(column)
    if not (has_status or name in words.EXIT_CODE | words.ERROR_MESSAGE | words.FAILURE_FLAG | words.SUCCESS_FLAG):
        return np.zeros(len(column.cells), dtype=bool)
    texts, codes = distinct_names(column, np.ones(len(column.cells), dtype=bool))
    texts = ["" if words.is_missing(text) else words.key(text) for text in texts]
    if name in words.EXIT_CODE:
        failed = [not set(items(text)) <= {"0"} for text in texts]
    elif name in words.SUCCESS_FLAG | words.FAILURE_FLAG and set(texts) - {""} <= _TRUTHS:
        is_setting = texts == ["1"]  # as a 'timeout' of one second is
        failed = [text in (_FALSE if name in words.SUCCESS_FLAG else _TRUE) and not is_setting for text in texts]
    elif name in words.ERROR_MESSAGE and column.kind == "text" and not any(map(_is_margin, column.sample)):
        failed = [text not in ("", *_NO_ERROR) for text in texts]
    else:
        failed = [text in words.FAILED or bool(name in words.HTTP_STATUS and _HTTP_ERROR.match(text)) for text in texts]
    return np.array(failed)[codes]


def _is_margin(text: str) -> bool:
    """Whether a cell under 'Error' is a margin of error, such as '± 0.3' or '0.02 ns'."""
    return text.startswith(("±", "+/-")) or words.time_parts(text) is not None


def _may_be_an_outcome(column: Column) -> bool:
    """Whether the column may tell a success from a miss, as of a sale or an answer, in trials that all ran."""
    values = set(map(words.key, column.sample))
    if values <= _TRUTHS:
        return column.has_name({"success", "successful", "is success", "error", "failure"})
    is_verdict = values & {"pass", "passed"} or not column.has_name({"status", "state"})
    return bool(is_verdict and values & words.MISSED and not values & (words.FAILED - words.MISSED))


def _is_outcome(failed: Flags, grid: Grid, layout: Layout, reading: Reading) -> bool:
    """Whether the marked rows are misses that the rewards rightly score, rather than trials that broke.

    They broke if the rewards are times or sizes, if some arm has none, or if all have one stand-in reward that other
    rows earned.
    """
    entries, marked = reading.entries, failed[reading.entries.rows]
    of_failed, of_others = np.unique(entries.means[marked]), np.unique(entries.means[~marked])
    if entries.counts is not None or (len(of_failed) == 1 == len(of_others) and of_failed != of_others):
        return True  # the column restates the reward
    is_cost = grid.notes.reward_unit or words.names_a_cost(layout.values[0].name)
    spares_an_arm = len(np.unique(entries.arms[marked])) < len(np.unique(entries.arms))
    return not (is_cost or spares_an_arm or (len(of_failed) == 1 and of_failed[0] in of_others))


def _caution(grid: Grid, column: Column, failed: Flags, layout: Layout, reading: Reading) -> None:
    rows = np.flatnonzero(failed).tolist()
    arms = list(dict.fromkeys(" ".join(part.text(row) for part in layout.arms) for row in rows))
    good = distinct_names(column, ~failed)[0]
    keep = (
        where_flag(column.handle, good[0]) if len(good) == 1 else where_flag(column.handle, column.text(rows[0]), True)
    )
    way_out = (
        f"compare only the rows that did not fail, as with {keep}. "
        f"To count the failed rows as they are, pass {where_flag(column.handle, '*')}"
    )
    grid.notes.caution(
        f"{quote(column.name)} shows a failure in {plural(len(rows), 'row')}"
        f"{f' of {listing(arms, 3)}' if layout.arms else ''} (first: row {grid.rows[rows[0]]}). A trial that fails may "
        f"end early or score nothing. Mend the cause, or {way_out if layout.shape == 'long' else 'remove those runs'}.",
        "failed-rows",
        tuple(arms) if reading.arms.keys() >= set(arms) else None,
    )
