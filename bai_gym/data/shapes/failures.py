"""Rows that a column marks as failed, such as those with an error message, an exit code or an HTTP status of 500."""

import re
from collections import Counter

import numpy as np

from bai_gym.data import words
from bai_gym.data.column import Column
from bai_gym.data.grid import Grid
from bai_gym.data.notes import listing, plural, quote
from bai_gym.data.options import Options, where_flag
from bai_gym.data.shapes.entries import Entries, Reading, distinct_names
from bai_gym.data.shapes.lists import items
from bai_gym.data.shapes.numbers import lenient_numbers
from bai_gym.data.shapes.roles import Layout, is_status, name_columns, with_name
from bai_gym.support.arrays import Flags

_SKIP_FLAGS = {"error occurred": "error message", "skipped": "skip message"}  # a flag counts only beside its message
_FEWEST_TIMES = 5  # a coarse clock gives fewer different times, and 0 among them
_NEARLY_ZERO = 0.2  # as a share of the median time
_HTTP_ERROR = re.compile(r"[45]\d\d\b|non http")
_GOOD_STATUS = re.compile(r"|ok|succe\w+|pass(ed)?|done|completed?|finished|[123]\d\d\b.*")
_MOST_COLUMNS, _SAMPLED_ROWS = 30, 1000
_FEWEST_FAILURES = 3
_MORE_OFTEN = 4  # an arm with unnamed failures has so many times the share of another
_CLEAR = 2  # standard errors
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
    named = others.given(options.by, options.unit, *(condition.column for condition in options.where))
    if found := _unnamed_failures(others.without(named), layout, reading):
        _caution(others, *found, layout, reading, "may show")
    return bool(found)


def stand_in_times(grid: Grid, layout: Layout, reading: Reading) -> str | None:
    """A caution for a time such as 0 or -1 that only some arms have, and that lies far below every real time.

    Under a header that names no time, only -1 counts.
    """
    entries, header = reading.entries, layout.values[0]
    if entries.counts is not None:
        return None
    is_time = header.tokens & words.TIME or header.unit or words.header_unit(header.name)
    odd = entries.means <= 0
    stand_ins, arms, real = np.unique(entries.means[odd]), np.unique(entries.arms[odd]), entries.means[~odd]
    if len(stand_ins) != 1 or len(arms) == len(reading.arms) or len(np.unique(real)) < _FEWEST_TIMES:
        return None
    if not (is_time or stand_ins[0] == -1):
        return None
    if real.min() < np.median(real) * _NEARLY_ZERO:  # a wait may well be 0, if others are nearly so
        return None
    return (
        f"{listing([list(reading.arms)[arm] for arm in arms], 3)} has {plural(int(odd.sum()), 'value')} of "
        f"{stand_ins[0]:g} (first: row {grid.rows[entries.rows[odd][0]]}), which may stand for trials that failed. "
        "Give each failure a score, such as the time limit, or delete those rows."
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
    last = name.rpartition(" ")[2]
    flag = last if last in words.LAST_FLAG else name
    has_status = name in words.HTTP_STATUS or last in words.STATUS_COLUMN or is_status(column)
    if not (has_status or flag in words.EXIT_CODE | words.ERROR_MESSAGE | words.FAILURE_FLAG | words.SUCCESS_FLAG):
        return np.zeros(len(column.cells), dtype=bool)
    texts, codes = distinct_names(column, np.ones(len(column.cells), dtype=bool))
    texts = ["" if words.is_missing(text) else words.key(text).removesuffix(".0") for text in texts]
    if name in words.EXIT_CODE:
        failed = [not set(items(text)) <= {"0"} for text in texts]
    elif flag in words.SUCCESS_FLAG | words.FAILURE_FLAG and set(texts) - {""} <= _TRUTHS:
        is_setting = texts == ["1"]  # as a 'timeout' of one second is
        failed = [text in (_FALSE if flag in words.SUCCESS_FLAG else _TRUE) and not is_setting for text in texts]
    elif name in words.ERROR_MESSAGE and column.kind == "text" and not any(map(_is_margin, column.sample)):
        failed = [text not in ("", *_NO_ERROR) for text in texts]
    elif (last == "status" or name in words.HTTP_STATUS) and {"ok", "success", "200"} & set(texts):
        failed = [not _GOOD_STATUS.fullmatch(text) for text in texts]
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
        is_compound = not column.has_name(words.SUCCESS_FLAG | words.FAILURE_FLAG | words.EXIT_CODE)
        return is_compound or column.has_name({"success", "successful", "is success", "error", "failure"})
    if column.kind != "text" or values & (words.FAILED - words.MISSED) or any(map(_HTTP_ERROR.match, values)):
        return False
    if values & words.MISSED:
        return bool(values & {"pass", "passed"}) or not column.has_name({"status", "state"})
    return "status" in column.tokens and bool(values & {"ok", "success"})


def _is_outcome(failed: Flags, grid: Grid, layout: Layout, reading: Reading) -> bool:
    """Whether the marked rows are misses that the rewards rightly score, rather than trials that broke.

    They broke if the rewards are times or sizes, if some arm has none, or if all have one stand-in reward that other
    rows earned.
    """
    if layout.shape == "wide":  # a row holds every arm, so the mark is no arm's outcome
        return False
    entries, marked = reading.entries, failed[reading.entries.rows]
    of_failed, of_others = np.unique(entries.means[marked]), np.unique(entries.means[~marked])
    if entries.counts is not None or (len(of_failed) == 1 == len(of_others) and of_failed != of_others):
        return True  # the column restates the reward
    spares_an_arm = len(np.unique(entries.arms[marked])) < len(np.unique(entries.arms))
    return not (_is_cost(grid, layout) or spares_an_arm or (len(of_failed) == 1 and of_failed[0] in of_others))


def _is_cost(grid: Grid, layout: Layout) -> bool:
    return bool(grid.notes.reward_unit) or words.names_a_cost(layout.values[0].name)


def _caution(grid: Grid, column: Column, failed: Flags, layout: Layout, reading: Reading, verb: str = "shows") -> None:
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
        f"{quote(column.name)} {verb} a failure in {plural(len(rows), 'row')}"
        f"{f' of {listing(arms, 3)}' if layout.arms else ''} (first: row {grid.rows[rows[0]]}). A trial that fails may "
        f"end early or score nothing. Mend the cause, or {way_out if layout.shape == 'long' else 'remove those runs'}.",
        "failed-rows",
        tuple(arms) if reading.arms.keys() >= set(arms) else None,
    )


def _unnamed_failures(others: Grid, layout: Layout, reading: Reading) -> tuple[Column, Flags] | None:
    """A column whose commonest value, or whose other values, mark rows that behave as failures, whatever its header."""
    entries = reading.entries
    if layout.shape != "long" or not len(entries.rows):
        return None
    is_cost = _is_cost(others, layout)
    for column in [column for column in others.columns if column.records is None][:_MOST_COLUMNS]:
        cells = column.cells if column.is_text else np.nan_to_num(column.cells)
        usual = cells == Counter(cells[:: 1 + len(cells) // _SAMPLED_ROWS].tolist()).most_common(1)[0][0]
        for rows in (~usual, usual):
            if _behave_as_failures(rows[entries.rows], entries, is_cost):
                return column, rows
    return None


def _behave_as_failures(marked: Flags, entries: Entries, is_cost: bool) -> bool:
    """Whether the marked entries fall mostly on one arm, end early or score nothing, and change that arm's place.

    Without them, the arm must be clearly higher than another which, with them, it is below.
    """
    totals = np.bincount(entries.arms)
    shares = np.bincount(entries.arms, marked) / np.maximum(totals, 1)
    arm = int((shares * (shares < 1)).argmax())
    rivals, own = (totals > 0) & (shares * _MORE_OFTEN <= shares[arm]), entries.arms == arm
    if not (0 < shares[arm] < 1 and rivals.any()):
        return False
    sound = Entries(entries.arms[~marked], entries.rows[~marked], entries.means[~marked])
    low, rest = entries.means[own & marked], entries.means[own & ~marked]
    score_nothing = low.max() == sound.means.min()
    if len(low) < _FEWEST_FAILURES or not (score_nothing or (is_cost and 2 * np.median(low) < np.median(rest))):
        return False
    means = np.bincount(entries.arms, entries.means) / np.maximum(totals, 1)
    sizes, sums, squares = sound.pooled(sound.arms, len(totals))
    sizes = np.maximum(sizes, 1)
    leads, variances = rest.mean() - sums / sizes, squares / sizes**2
    return bool((rivals & (means > means[arm]) & (leads > _CLEAR * np.sqrt(variances + variances[arm]))).any())
