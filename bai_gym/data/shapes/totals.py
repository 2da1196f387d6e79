"""The shape in which a row holds a total over some number of units, such as a day's revenue and its visitors."""

import numpy as np

from bai_gym.data.grid import Grid
from bai_gym.data.notes import listing, quote
from bai_gym.data.options import Options
from bai_gym.data.shapes.entries import Entries, Reading, arms_of_rows
from bai_gym.data.shapes.lookalikes import data_rows
from bai_gym.data.shapes.numbers import Values, read_numbers, refuse
from bai_gym.data.shapes.roles import Layout
from bai_gym.support.tally import Summary


def read_totals(grid: Grid, layout: Layout, options: Options) -> Reading:
    """Each arm's mean per unit, with a variance that comes from the differences between its rows."""
    totals, units = read_numbers(grid, layout.values, options.decimal, alike=False)
    kept = data_rows(grid, layout.arms, [totals, units])
    refuse(grid, layout.values[1], (units < 0) & kept, "is negative, so not a number of units; correct the cell")
    refuse(
        grid, layout.values[0], (np.abs(totals) > 0) & ~(units > 0) & kept, "is a total over no units; correct the row"
    )
    if (lone := np.isnan(totals) & (units > 0) & kept).any():
        place = grid.place(layout.values[0], int(lone.argmax()))
        raise ValueError(f"{place}: the total is missing; fill it in (0 for none), or delete the row")
    arms, codes, rows = arms_of_rows(grid, layout, [totals, units], kept)
    filled = units[rows] > 0
    rows = rows[filled]
    entries = Entries(codes[filled], rows, totals[rows] / units[rows], units[rows], np.full(len(rows), np.nan))
    order = np.argsort(entries.arms, kind="stable")
    groups = np.split(order, np.cumsum(np.bincount(entries.arms, minlength=len(arms)))[:-1])
    summaries = {arm: per_unit(entries.means[own], units[rows[own]]) for arm, own in zip(arms, groups, strict=False)}
    grid.notes.add(f"Means are per unit of {quote(layout.values[1].name)}; a row is at most one sample.")
    if single := [arm for arm, summary in summaries.items() if summary.size == 1]:
        grid.notes.warn(
            f"A lone or outsized total gives no variance, so no verdict can come on {listing(single)}; "
            "give a row for each day, or a count with a mean and an sd."
        )
    return Reading(dict(summaries), entries)


def per_unit(rates: Values, units: Values) -> Summary:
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
    return Summary(size, float(mean), float(size * max(independent, jackknife)) * (size > 1), total)
