"""Noticing that what looks like rewards is totals, beside a column that counts their units."""

import numpy as np
from scipy.special import fdtrc

from bai_gym.data import words
from bai_gym.data.column import Column, names
from bai_gym.data.grid import Grid
from bai_gym.data.notes import quote
from bai_gym.data.options import Options
from bai_gym.data.shapes.entries import Codes, Entries
from bai_gym.data.shapes.numbers import Values, glance
from bai_gym.data.shapes.roles import Layout, called, measured, tell_apart

_ROWS = 2000
_COLUMNS = 30
_MANY = 10  # a row with fewer units than this may well be one user, with their sessions


def check_not_totals(grid: Grid, layout: Layout, entries: Entries, options: Options) -> None:
    """Refuse rows that are plainly totals; where they may be, caution or warn. ``--per row`` says that they are not."""
    own = set(words.tokens(layout.values[0].name))
    if options.per or options.levels or len(entries.rows) < 2 or (own & words.RATE and not own & words.SUM):
        return
    others = [column for column in grid.columns if column not in layout.arms + layout.values]
    chosen = np.unique(np.linspace(0, len(entries.rows) - 1, _ROWS).astype(int))
    if not (candidates := measured(others)[:_COLUMNS]) or np.isin(entries.means[chosen], (0, 1)).all():
        return
    periods = [column for column in others if column.kind == "date" or called([column], words.PERIOD)]
    by_period = any(_shared_once(column, layout.arms) for column in periods)
    findings: list[tuple[int, bool, int, Column]] = []
    for column in candidates:
        units = glance(column, entries.rows[chosen].tolist())
        known = ~np.isnan(units)
        if known.sum() >= 0.9 * len(units):
            rows = chosen[known]
            arms = np.unique(entries.arms[rows], return_inverse=True)[1]
            level = _doubt(column, units[known], entries.means[rows], arms, by_period, own, bool(options.reward))
            findings.append((level, _is_named(column), -len(findings), column))
    level, _, _, column = max(findings, default=(0, False, 0, layout.values[0]))
    fix = f"pass --per {quote(column.name)} to compare the arms per unit, or --per row if each row is one reward"
    cause = f"totals over the unequal {quote(column.name)}, which favours the arm that had more"
    if level == 3:
        raise ValueError(f"column {names(layout.values)} looks like {cause}; {fix}")
    if level:
        (grid.notes.warn, grid.notes.cautions.append)[level - 1](
            f"Column {names(layout.values)} may hold {cause}; {fix}."
        )


def check_not_wide_totals(layout: Layout) -> None:
    """Refuse a wide table in which only some of the columns count units, as in 'visitors_a, revenue_a'."""
    units = [column for column in layout.values if (words.EXPOSURE - {"n"}) & set(words.tokens(column.name))]
    if 0 < len(units) < len(layout.values):
        raise ValueError(
            f"{names(units)} look like numbers of units, not arms; write a row for each arm and period and pass "
            "--per, or pass --wide if every column is an arm"
        )


def _is_named(column: Column) -> bool:
    found = set(words.tokens(column.name))
    return bool(found & (words.EXPOSURE - {"n", "count"}) or found <= words.EXPOSURE) and not found & words.RATE


def _shared_once(period: Column, arms: list[Column]) -> bool:
    """Whether the arms share periods, with at most one row each in a period."""
    return not tell_apart([period]) and tell_apart([period, *arms])


def _doubt(
    column: Column, units: Values, totals: Values, arms: Codes, by_period: bool, reward: set[str], asked: bool
) -> int:
    """0 if the rewards are not totals over these units; else 1 to warn, 2 to caution, 3 to refuse."""
    if units.min() < 0 or units.min() == units.max() or (totals[units == 0] != 0).any():
        return 0
    named, whole, sizes = _is_named(column), bool((units % 1 == 0).all()), np.bincount(arms)
    if not np.bincount(arms, units).all():
        return 0
    rates, means = np.bincount(arms, totals) / np.bincount(arms, units), np.bincount(arms, totals) / sizes
    typical, spare = np.bincount(arms, units) / sizes, len(units) - len(sizes)
    # Which fits better: a rate per unit, or a level per row?
    per_unit, per_row = _squares(totals - rates[arms] * units), _squares(totals - means[arms])
    within = _squares(units - typical[arms])
    grows = spare >= 4 and per_unit < per_row / 2
    if within or by_period:
        grows |= _squares(totals - totals.sum() / units.sum() * units) < _squares(totals - totals.mean()) / 2 > 0
    if spare >= 6 and per_unit > 2 * per_row + 1e-6 * _squares(totals):
        return 0
    misleads = rates.argmax() != means.argmax() or rates.argmin() != means.argmin()
    between = _squares(units - units.mean()) - within
    unequal = not within or fdtrc(len(sizes) - 1, spare, between * spare / max(len(sizes) - 1, 1) / within) < 1e-3
    many = whole and np.median(units) >= _MANY
    if (by_period or (named and many)) and (named or grows):
        return 3 if misleads or not asked else 2 if unequal else 1
    if by_period and many and misleads and unequal:
        return 2 if asked else 3
    # An episode's return grows with its length, and is still one reward.
    if named or (grows and whole and not reward & {"reward", "return"}):
        return 2 if unequal else 1
    return 0


def _squares(values: Values) -> float:
    return float(values @ values)
