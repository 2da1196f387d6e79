"""Noticing that what looks like rewards is totals, beside a column that counts their units."""

from dataclasses import dataclass
from enum import IntEnum

import numpy as np
from scipy.special import fdtrc

from bai_gym.data import words
from bai_gym.data.column import Column, names
from bai_gym.data.grid import Grid
from bai_gym.data.notes import quote
from bai_gym.data.options import Options
from bai_gym.data.shapes.entries import Codes, Entries
from bai_gym.data.shapes.lookalikes import is_index
from bai_gym.data.shapes.numbers import Values, glance
from bai_gym.data.shapes.roles import Layout, called, tell_apart

_ROWS = 2000
_COLUMNS = 30
_MANY = 10  # a row with fewer units than this may well be one user, with their sessions
_ONE_ROW = words.TIME | {"reward", "return", "score", "loss"}  # mostly measured once a row, though they can be summed


class _Doubt(IntEnum):
    NONE = 0
    WARN = 1
    CAUTION = 2
    REFUSE = 3


@dataclass(frozen=True)
class _Signs:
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
    reward = set(words.tokens(layout.values[0].name))
    if options.per or options.levels or len(entries.rows) < 2 or (reward & words.RATE and not reward & words.SUM):
        return
    others = [column for column in grid.columns if column not in layout.arms + layout.values]
    candidates = [column for column in others if _may_count_units(column)][:_COLUMNS]
    chosen = np.unique(np.linspace(0, len(entries.rows) - 1, _ROWS).astype(int))
    if not candidates or np.isin(entries.means[chosen], (0, 1)).all():
        return
    periods = [column for column in others if column.kind == "date" or called([column], words.PERIOD)]
    by_period = any(not tell_apart([period]) and tell_apart([period, *layout.arms]) for period in periods)
    one_row = bool(reward & _ONE_ROW) and not reward & words.SUM
    doubts = {}
    for column in candidates:
        units = glance(column, entries.rows[chosen].tolist())
        if signs := _signs(units, entries.means[chosen], entries.arms[chosen]):
            doubts[column] = _judge(signs, _is_named(column), by_period, one_row, asked=bool(options.reward))
    if not any(doubts.values()):
        return
    column = max(doubts, key=lambda own: (doubts[own], _is_named(own)))
    fault = (
        f"totals over the unequal {quote(column.name)}, which favours the arm that had more; pass "
        f"--per {quote(column.name)} to compare the arms per unit, or --per row if each row is one reward"
    )
    if doubts[column] == _Doubt.REFUSE:
        raise ValueError(f"column {names(layout.values)} looks like {fault}")
    say = grid.notes.cautions.append if doubts[column] == _Doubt.CAUTION else grid.notes.warn
    say(f"Column {names(layout.values)} may hold {fault}.")


def check_not_wide_totals(layout: Layout) -> None:
    """Refuse a wide table in which only some of the columns count units, as in 'visitors_a, revenue_a'."""
    units = [column for column in layout.values if _is_named(column) and words.key(column.name) != "n"]
    if 0 < 2 * len(units) <= len(layout.values) <= 4 * len(units):
        raise ValueError(
            f"{names(units)} look like numbers of units, not arms; write a row for each arm and period and pass "
            "--per, or pass --wide if every column is an arm"
        )


def _may_count_units(column: Column) -> bool:
    own = set(words.tokens(column.name))
    if column.kind != "number" or own & (words.LENGTH | words.RATE | {"id"}):
        return _is_named(column) and column.kind == "number" and "id" not in own
    return not is_index(column) or words.stem(column.name) in ("sample", "number", "obs", "observation")


def _is_named(column: Column) -> bool:
    own = set(words.tokens(column.name))
    named = own & (words.EXPOSURE - {"n", "count"}) or own <= words.EXPOSURE or own == {"sample", "size"}
    return bool(own and named) and not own & words.RATE


def _signs(units: Values, totals: Values, arms: Codes) -> _Signs | None:
    """None if the rewards cannot be totals over these units, or it would not matter."""
    known = ~np.isnan(units)
    if known.mean() < 0.5:
        return None
    units, totals, arms = units[known], totals[known], np.unique(arms[known], return_inverse=True)[1]
    sizes, exposure, sums = np.bincount(arms), np.bincount(arms, units), np.bincount(arms, totals)
    if units.min() < 0 or units.min() == units.max() or totals[units == 0].any() or not exposure.all():
        return None
    rates, means, spare = sums / exposure, sums / sizes, len(units) - len(sizes)
    per_unit, per_row = _squares(totals - rates[arms] * units), _squares(totals - means[arms])
    overall = _squares(totals - sums.sum() / exposure.sum() * units) < _squares(totals - totals.mean()) / 2
    within = _squares(units - (exposure / sizes)[arms])
    between = max(_squares(units - units.mean()) - within, 0) / max(len(sizes) - 1, 1)
    return _Signs(
        grows=overall or (spare >= 4 and per_unit < per_row / 2),
        flat=spare >= 4 and per_unit > per_row * (1 + 12 / spare) and not overall,
        misleads=bool(rates.argmax() != means.argmax() or rates.argmin() != means.argmin()),
        unequal=not within or bool(fdtrc(len(sizes) - 1, spare, between * spare / within) < 1e-3),
        varies=within > 0,
        whole=bool((units % 1 == 0).all()),
        typical=float(np.median(units)),
    )


def _judge(signs: _Signs, named: bool, by_period: bool, one_row: bool, asked: bool) -> _Doubt:
    many = signs.whole and signs.typical >= _MANY
    mild = _Doubt.CAUTION if signs.unequal else _Doubt.WARN
    if one_row and not signs.grows:
        return _Doubt.NONE
    if named and signs.flat:
        return _Doubt.WARN if signs.unequal else _Doubt.NONE
    if named:
        return _Doubt.REFUSE if (by_period or many) and (signs.misleads or not asked) else mild
    if signs.flat or not (signs.whole or by_period):
        return _Doubt.NONE
    if not signs.varies:  # more likely a setting of the arm, such as its number of threads
        return _Doubt.CAUTION if by_period and signs.misleads and signs.typical >= 100 else _Doubt.NONE
    reverses = many and signs.misleads and signs.unequal
    if signs.grows:
        return _Doubt.REFUSE if reverses and (by_period or not one_row) else mild
    if reverses and by_period:
        return _Doubt.CAUTION
    return _Doubt.WARN if reverses or (by_period and many and signs.unequal) else _Doubt.NONE


def _squares(values: Values) -> float:
    return float(values @ values)
