"""The shape in which a row holds a total over some number of units, such as a day's revenue and its visitors.

A table that is read as a log of rewards is also checked for being one of these.
"""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.special import fdtrc

from bai_gym.data import words
from bai_gym.data.column import Column, names
from bai_gym.data.grid import Grid
from bai_gym.data.notes import listing, quote
from bai_gym.data.options import OptionNeededError, Options
from bai_gym.data.outcomes import is_determined
from bai_gym.data.shapes.entries import Codes, Entries, Reading, arms_of_rows, data_rows
from bai_gym.data.shapes.numbers import lenient_numbers, read_numbers, refuse, require
from bai_gym.data.shapes.roles import Layout, identify_rows
from bai_gym.support.arrays import Floats
from bai_gym.support.tally import Summary

_ROWS = 2000
_COLUMNS = 30
_MOST_EMPTY = 0.25  # the share of rows that may have had no units
_MANY = 10  # a row with fewer units than this may well be one user, with their sessions
_ONE_ROW = words.TIME | {"reward", "return", "score", "loss"}  # mostly measured once a row, though they can be summed


def read_totals(grid: Grid, layout: Layout, options: Options) -> Reading:
    """Each arm's mean per unit, with a variance that comes from the differences between its rows."""
    totals, units = read_numbers(grid, layout.values, options.decimal, alike=False)
    kept = data_rows(grid, layout.arms, [totals, units])
    refuse(grid, layout.values[1], (units < 0) & kept, "is negative, so not a number of units; correct the cell")
    refuse(
        grid, layout.values[0], (np.abs(totals) > 0) & ~(units > 0) & kept, "is a total over no units; correct the row"
    )
    lacking = np.isnan(totals) & (units > 0) & kept
    require(grid, layout.values[0], lacking, "the total is missing; fill it in (0 for none)")
    arms, codes, rows = arms_of_rows(grid, layout, [totals, units], kept)
    filled = units[rows] > 0
    rows = rows[filled]
    entries = Entries(codes[filled], rows, totals[rows] / units[rows], units[rows], np.full(len(rows), np.nan))
    order = np.argsort(entries.arms, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(entries.arms, minlength=len(arms)))[:-1])
    summaries = {
        arm: per_unit(entries.means[group], units[rows[group]]) for arm, group in zip(arms, groups, strict=False)
    }
    grid.notes.add(f"Means are per unit of {quote(layout.values[1].name)}; a row is at most one sample.")
    if single := [arm for arm, summary in summaries.items() if summary.size == 1]:
        grid.notes.warn(
            f"A lone or outsized total gives no variance, so no verdict can come on {listing(single)}; "
            "give a row for each day, or a count with a mean and an sd."
        )
    return Reading(dict(summaries), entries)


def per_unit(rates: Floats, units: Floats) -> Summary:
    """The rows' weighted mean, with the larger of two estimates of its variance.

    One is exact if the units are independent, so that a row's variance falls with its size. The other is the
    jackknife over rows, which also holds if a row's units share something, such as the day. Both rest on the
    large rows, so the size is Kish's effective number of rows.
    """
    rows, total = len(rates), float(units.sum())
    if rows < 2:
        return Summary(rows, float(rates.sum()), 0.0, total)
    shares = units / total
    mean = rates[0] + shares @ (rates - rates[0])
    independent = shares @ (rates - mean) ** 2 / (rows - 1)
    moves = shares * (rates - mean) / np.maximum(1 - shares, np.finfo(float).eps)  # when a row is left out
    jackknife = (rows - 1) / rows * (moves @ moves)
    size = round(1 / float(shares @ shares))
    return Summary(size, float(mean), float(size * max(independent, jackknife)) if size > 1 else 0.0, total)


class _Severity(IntEnum):
    NONE = 0
    WARN = 1
    CAUTION = 2
    REFUSE = 3


@dataclass(frozen=True)
class _Evidence:
    """What the numbers say about whether the rewards are totals over a column."""

    grows: bool  # a rate per unit fits the rewards far better than a level per row
    flat: bool  # a level per row fits far better
    misleads: bool  # the first or the last arm is another one per unit
    unequal: bool  # the arms differ in their units a row
    varies: bool  # so do the rows of one arm
    whole: bool
    typical: float


def check_not_totals(grid: Grid, layout: Layout, entries: Entries, options: Options) -> None:
    """Refuse rows that are plainly totals; where they may be, caution or warn. ``--per row`` says that they are not."""
    reward = layout.values[0].tokens
    if options.per or options.levels or len(entries.rows) < 2 or (reward & words.RATE and not reward & words.SUM):
        return
    others = grid.without(layout.arms + layout.values).columns
    candidates = [column for column in others if _may_count_units(column)][:_COLUMNS]
    chosen = np.unique(np.linspace(0, len(entries.rows) - 1, _ROWS).astype(int))
    if not candidates or np.isin(entries.means[chosen], (0, 1)).all():
        return
    periods = [column for column in others if column.kind == "date" or column.has_name(words.PERIOD)]
    by_period = any(not identify_rows([period]) and identify_rows([period, *layout.arms]) for period in periods)
    one_row = bool(reward & _ONE_ROW) and not reward & words.SUM
    doubts = {}
    for column in candidates:
        units = lenient_numbers(column, entries.rows[chosen].tolist())
        if evidence := _evidence(units, entries.means[chosen], entries.arms[chosen]):
            doubts[column] = _severity(evidence, _is_named(column), by_period, one_row, asked=bool(options.reward))
    if not any(doubts.values()):
        return
    column = max(doubts, key=lambda other: (doubts[other], _is_named(other)))
    fault = (
        f"totals over the unequal {quote(column.name)}, which favours the arm that had more; pass "
        f"--per {quote(column.name)} to compare the arms per unit and not per row, "
        "or --per row if each row is one reward"
    )
    if doubts[column] == _Severity.REFUSE:
        raise OptionNeededError(f"column {names(layout.values)} looks like {fault}", [{"per": column.handle}])
    say = grid.notes.caution if doubts[column] == _Severity.CAUTION else grid.notes.warn
    say(f"Column {names(layout.values)} may hold {fault}.", "possible-totals")


def check_not_wide_totals(layout: Layout) -> None:
    """Refuse a wide table in which only some of the columns count units, as in 'visitors_a, revenue_a'."""
    units = [column for column in layout.values if _is_named(column) and words.key(column.name) != "n"]
    if 0 < 2 * len(units) <= len(layout.values) <= 4 * len(units):
        raise ValueError(
            f"{names(units)} look like numbers of units, not arms; write a row for each arm and period and pass "
            "--per, or pass --wide if every column is an arm"
        )


def _may_count_units(column: Column) -> bool:
    header_words = column.tokens
    if column.kind != "number" or header_words & (words.LENGTH | words.RATE | {"id"}):
        return _is_named(column) and column.kind == "number" and "id" not in header_words
    return column.role != "index" or column.stem in ("sample", "number", "obs", "observation")


def _is_named(column: Column) -> bool:
    """Whether the header is one for a number of units, such as 'visitors'."""
    header_words = column.tokens
    named = (
        header_words & (words.EXPOSURE - {"n", "count"})
        or header_words <= words.EXPOSURE
        or header_words == {"sample", "size"}
    )
    return bool(header_words and named) and not header_words & words.RATE


def _evidence(units: Floats, totals: Floats, arms: Codes) -> _Evidence | None:
    """Compare a rate per unit with a level per row, as models of ``totals``. None if these cannot be their units."""
    known = ~np.isnan(units)
    if known.mean() < 0.5:
        return None
    units, totals, arms = units[known], totals[known], np.unique(arms[known], return_inverse=True)[1]
    sizes, exposure, sums = np.bincount(arms), np.bincount(arms, units), np.bincount(arms, totals)
    if units.min() < 0 or units.min() == units.max() or totals[units == 0].any() or not exposure.all():
        return None
    if (units == 0).mean() > _MOST_EMPTY or is_determined(units, totals):
        return None  # an outcome, such as whether a visitor bought or how many orders they placed
    rates, means, spare = sums / exposure, sums / sizes, len(units) - len(sizes)
    per_unit, per_row = _squares(totals - rates[arms] * units), _squares(totals - means[arms])
    overall = _squares(totals - sums.sum() / exposure.sum() * units) < _squares(totals - totals.mean()) / 2
    within = _squares(units - (exposure / sizes)[arms])
    between = max(_squares(units - units.mean()) - within, 0) / max(len(sizes) - 1, 1)
    return _Evidence(
        grows=overall or (spare >= 4 and per_unit < per_row / 2),
        flat=spare >= 4 and per_unit > per_row * (1 + 12 / spare) and not overall,
        misleads=bool(rates.argmax() != means.argmax() or rates.argmin() != means.argmin()),
        unequal=not within or bool(fdtrc(len(sizes) - 1, spare, between * spare / within) < 1e-3),
        varies=within > 0,
        whole=bool((units % 1 == 0).all()),
        typical=float(np.median(units)),
    )


def _severity(evidence: _Evidence, named: bool, by_period: bool, one_row: bool, asked: bool) -> _Severity:
    """How to answer the evidence that the rewards are totals over a column.

    Args:
        evidence: What the numbers say.
        named: The column's name is one for units, such as 'visitors'.
        by_period: The table has one row for each arm and period.
        one_row: The rewards' name is one that is mostly measured once a row, such as 'latency'.
        asked: The user chose the rewards' column.
    """
    many = evidence.whole and evidence.typical >= _MANY
    mild = _Severity.CAUTION if evidence.unequal else _Severity.WARN
    if one_row and not evidence.grows:
        return _Severity.NONE
    if named and evidence.flat:
        return _Severity.WARN if evidence.unequal else _Severity.NONE
    if named:
        return _Severity.REFUSE if (by_period or many) and (evidence.misleads or not asked) else mild
    if evidence.flat or not (evidence.whole or by_period):
        return _Severity.NONE
    if not evidence.varies:  # more likely a setting of the arm, such as its number of threads
        return _Severity.CAUTION if by_period and evidence.misleads and evidence.typical >= 100 else _Severity.NONE
    reverses = many and evidence.misleads and evidence.unequal
    if evidence.grows:
        if reverses and (by_period or not one_row):
            return _Severity.REFUSE
        return mild if many or by_period else _Severity.WARN  # a few units a row may be an outcome, as a basket's items
    if reverses and by_period:
        return _Severity.CAUTION
    return _Severity.WARN if reverses or (by_period and many and evidence.unequal) else _Severity.NONE


def _squares(values: Floats) -> float:
    return float(values @ values)
