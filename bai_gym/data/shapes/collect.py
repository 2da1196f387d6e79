"""From a grid to arms: the steps in order."""

from bai_gym.data import words
from bai_gym.data.column import names
from bai_gym.data.grid import Grid
from bai_gym.data.notes import plural, quote
from bai_gym.data.options import Options
from bai_gym.data.shapes.aggregates import without_statistics
from bai_gym.data.shapes.cautions import add_cautions
from bai_gym.data.shapes.counts import read_counts
from bai_gym.data.shapes.entries import Reading, read_rows
from bai_gym.data.shapes.exposure import check_not_totals
from bai_gym.data.shapes.failures import without_failures
from bai_gym.data.shapes.layout import choose_layout
from bai_gym.data.shapes.lists import read_lists
from bai_gym.data.shapes.roles import Layout, called, tell_apart
from bai_gym.data.shapes.summaries import read_summary
from bai_gym.data.shapes.summary_rows import find_marks
from bai_gym.data.shapes.totals import read_totals
from bai_gym.data.shapes.wide import read_wide

_READERS = {
    "long": read_rows,
    "across": read_rows,
    "wide": read_wide,
    "lists": read_lists,
    "counts": read_counts,
    "ratings": read_counts,
    "summary": read_summary,
    "totals": read_totals,
}


def collect(grid: Grid, options: Options) -> tuple[Grid, Layout, Reading]:
    """The rows that are data, their layout, and the arms in them."""
    grid, layout = without_failures(grid), None
    if marks := find_marks(grid, options.reward):
        grid, layout = without_statistics(grid, marks, options)
    layout = layout or choose_layout(grid, options)
    _describe(grid, layout, options)
    reading = _READERS[layout.shape](grid, layout, options)
    if not reading.arms:
        raise ValueError("no row names an arm; add at least one row of data")
    if layout.shape == "long":
        check_not_totals(grid, layout, reading.entries, options)
    add_cautions(grid, layout, reading.entries, options)
    return grid, layout, reading


def _describe(grid: Grid, layout: Layout, options: Options) -> None:
    arms = f"arms from {names(layout.arms)}" if layout.arms else "arms named by row"
    if layout.shape == "wide":
        parts = f"an arm in each of the columns {names(layout.values, 6)}"
    elif layout.shape == "ratings":
        levels = zip(layout.values, options.levels.values(), strict=True)
        parts = f"{arms}, counts from " + ", ".join(f"{quote(column.name)} = {value:g}" for column, value in levels)
    elif layout.parts:
        roles = zip(layout.parts, layout.values, strict=True)
        parts = ", ".join([arms, *(f"{part} from {quote(column.name)}" for part, column in roles)])
    else:
        parts = f"{arms}, rewards from {names(layout.values, 3)}"
    grid.notes.add(f"Shape: {layout.shape}, {plural(len(grid.rows), 'row')}; {parts}.")
    used = {*layout.arms, *layout.values, *(grid.alike(options.by) if options.by else [])}
    holders = {column.name.partition(".")[0] for column in layout.values[:3] if column not in grid.columns}
    ignored = [column for column in grid.columns + grid.aside if column not in used and column.name not in holders]
    if ignored:
        grid.notes.add(f"Ignored {plural(len(ignored), 'column')}: {names(ignored)}.")
    outcomes = called(ignored, words.SUCCESSES | words.METRIC)
    if outcomes and not options.reward and layout.shape == "long" and called(layout.values, words.TIME):
        grid.notes.warn(f"Took the times in {names(layout.values)} and not {names(outcomes)}; --reward chooses.")
    if not options.arm and [column.kind for column in layout.arms] == ["date"]:
        grid.notes.warn(f"The dates in {names(layout.arms)} were taken for the arms, since no other column names any.")
    pooled = layout.shape in ("across", "lists", "summary") and not (options.arm or tell_apart(layout.arms))
    if pooled and grid.files is None and not called(layout.arms, words.ARM):
        grid.notes.warn(f"Rows that are alike in {names(layout.arms)} were pooled; --arm chooses more columns.")
    if layout.shape != "wide" and not layout.arms and any(column.kind == "text" for column in ignored):
        grid.notes.warn("No one column plainly names the arms, so each row is an arm; --arm chooses columns.")
