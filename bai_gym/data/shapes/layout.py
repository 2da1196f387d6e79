"""Deciding a table's shape."""

from dataclasses import replace

from bai_gym.data import words
from bai_gym.data.column import Column, names
from bai_gym.data.grid import Grid
from bai_gym.data.notes import quote
from bai_gym.data.options import Options
from bai_gym.data.shapes.across import find_across
from bai_gym.data.shapes.counts import count_columns
from bai_gym.data.shapes.exposure import check_not_wide_totals
from bai_gym.data.shapes.lists import find_lists
from bai_gym.data.shapes.long import long_or_wide
from bai_gym.data.shapes.roles import Layout, called, evident_arm, given_arms, name_columns
from bai_gym.data.shapes.summaries import find_summary
from bai_gym.data.shapes.units import is_timing_export
from bai_gym.data.shapes.wide import wide_columns


def choose_layout(grid: Grid, options: Options) -> Layout:
    """The layout that the options state or the table makes plain; anything else is refused."""
    arms = given_arms(grid, options.arm) or ([] if options.wide else _file_arms(grid))
    per = [] if options.per is None or words.key(options.per) == words.ROW else [grid.find(options.per, "--per")]
    is_place = options.by and words.key(options.by) in words.PLACE and not grid.has(options.by)
    by = [grid.find(options.by, "--by")] if options.by and not is_place else []
    stated = [
        column for name in (options.reward, options.successes, options.trials) if name for column in grid.alike(name)
    ]
    _check_distinct([*per, *by, *dict.fromkeys(arms + stated)])
    rest = grid.having([column for column in grid.columns if column not in per + by]) if per or by else grid
    if per:
        layout = long_or_wide(rest, options, arms)
        layout = replace(layout, shape="totals", values=layout.values + per, parts=("totals", "units"))
    else:
        layout = _layout(rest, options, arms)
    for column in [*layout.arms, *layout.values]:
        grid.find(column.name, "header")
    _check_distinct([*layout.arms, *layout.values])
    return layout


def _layout(grid: Grid, options: Options, arms: list[Column]) -> Layout:
    if options.wide:
        return Layout("wide", [], arms or wide_columns(grid))
    if options.levels and not options.reward:
        levels = [grid.find(name, "--levels") for name in options.levels]
        return Layout("ratings", arms or evident_arm(grid, levels, by_row=True), levels)
    if not (options.reward or options.per) and (counts := count_columns(grid, options, arms)):
        return Layout("counts", arms or evident_arm(grid, counts, by_row=True), counts, ("successes", "trials"))
    for find in () if options.levels or options.per else (find_lists, find_across, find_summary):
        if layout := find(grid, options, arms):
            return layout
    layout = long_or_wide(grid, options, arms)
    if layout.shape == "wide":
        check_not_wide_totals(layout)
    return layout


def _file_arms(grid: Grid) -> list[Column]:
    """With several files, each is an arm; or each of its benchmarks is, if it is an export of several."""
    if grid.files is None:
        return []
    file, same = grid.columns[0], grid.files.cells[1:] == grid.files.cells[:-1]

    def within(columns: list[Column]) -> list[Column]:
        return [column for column in columns if (same & (column.cells[1:] != column.cells[:-1])).any()]

    if is_timing_export(grid) or called(grid.columns, ("command", "fullname", "params")):
        return [file, *within(name_columns(grid))[:1]]
    if inside := within(called(grid.columns, words.ARM)):
        name = inside[0].name
        raise ValueError(
            f"the files have arms of their own, in {names(inside[:1])}; pass --arm {quote(name)} to pool the files, "
            f"--arm {quote(f'file,{name}')} to keep them apart, or --arm file for an arm a file"
        )
    return [file]


def _check_distinct(columns: list[Column]) -> None:
    seen: set[Column] = set()
    for column in columns:
        if column in seen:
            raise ValueError(f"column {quote(column.name)} is given twice; each part needs a column of its own")
        seen.add(column)
