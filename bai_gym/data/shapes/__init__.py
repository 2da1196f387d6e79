"""From a grid to arms: deciding the table's shape, and the steps of reading it in order."""

from dataclasses import replace

from bai_gym.data import words
from bai_gym.data.column import Column, names
from bai_gym.data.grid import Grid
from bai_gym.data.notes import plural, quote
from bai_gym.data.options import OptionNeededError, Options
from bai_gym.data.shapes.across import find_across
from bai_gym.data.shapes.charts import without_chart_parts
from bai_gym.data.shapes.checks import add_cautions, check_one_measurement
from bai_gym.data.shapes.counts import count_columns, read_counts
from bai_gym.data.shapes.entries import Reading, read_rows
from bai_gym.data.shapes.exports import export_arms, export_labels, is_measured, with_rewards, without_failed_results
from bai_gym.data.shapes.failures import without_failures
from bai_gym.data.shapes.harness import harness_scores
from bai_gym.data.shapes.lists import find_lists, read_lists
from bai_gym.data.shapes.long import long_or_wide
from bai_gym.data.shapes.numbers import read_times
from bai_gym.data.shapes.roles import (
    Layout,
    evident_arm,
    given_arms,
    identify_rows,
    is_timing_export,
    measured,
    name_columns,
    varying_within_files,
    with_name,
)
from bai_gym.data.shapes.selection import find_statistic_rows, last_round, rows_where, without_statistics
from bai_gym.data.shapes.summaries import find_summary, read_summary
from bai_gym.data.shapes.totals import check_not_totals, check_not_wide_totals, read_totals
from bai_gym.data.shapes.wide import read_wide, wide_columns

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
    grid = rows_where(grid, options)
    if is_measured(grid, options) or not options.reward:  # another column may have a value in a failed run's row
        grid = without_failed_results(grid)
    grid = without_failures(grid)
    if grid.tool and is_measured(grid, options):
        grid, layout = with_rewards(grid, grid.tool)
        layout = replace(layout, arms=_stated_arms(grid, options))
        _check_distinct([*layout.arms, *layout.values, *_grouping_columns(grid, options)])
    else:
        grid, layout = _find_layout(grid, options)
    check_one_measurement(grid, layout, options, export_labels(grid))
    _describe(grid, layout, options)
    reading = _READERS[layout.shape](grid, layout, options)
    if not reading.arms:
        raise ValueError("no row names an arm; add at least one row of data")
    if layout.shape == "long" and not grid.tool:
        check_not_totals(grid, layout, reading.entries, options)
    add_cautions(grid, layout, reading, options)
    return grid, layout, reading


def _find_layout(grid: Grid, options: Options) -> tuple[Grid, Layout]:
    """The rows that are data and their layout, going by the table's own columns."""
    grid, layout = _with_times(harness_scores(last_round(grid, options), options), options), None
    if statistics := find_statistic_rows(grid, options.reward):
        grid, layout = without_statistics(grid, statistics, options)
    return grid, layout or choose_layout(grid, options)


def _with_times(grid: Grid, options: Options) -> Grid:
    """The grid with its measured times, such as '1.5 ms', as numbers. Times that are settings stay text."""
    labels = ([] if options.wide else given_arms(grid, options.arm)) + _grouping_columns(grid, options)
    labels += grid.columns[:1] if grid.files else []
    times = [column for column in grid.columns if column not in labels and column.holds_times]
    if options.reward and grid.has(options.reward):
        times = [column for column in grid.matching(options.reward) if column.holds_times]
    elif not (options.reward or options.wide):
        times = [column for column in times if _is_measured_time(grid, column, labels)]
    if not times:
        return grid
    numbers = dict(zip(times, read_times(grid, times, options.decimal), strict=True))
    return grid.with_columns([numbers.pop(column, column) for column in grid.columns] + list(numbers.values()))


def _is_measured_time(grid: Grid, times: Column, labels: list[Column]) -> bool:
    """Whether a column of times may hold the rewards: no other column plainly does, and it need not name the arms."""
    numbers = measured(grid.without(labels).columns)
    if times.has_name(words.ARM | words.LABEL):
        return False
    is_setting = times.repeats and not times.has_name(words.TIME | words.REWARD | words.METRIC)
    if not numbers:
        return True
    if any(map(_may_hold_rewards, numbers)):
        return False
    texts = [column for column in grid.columns if column.kind == "text" and not column.holds_times]
    return not is_setting and any(not column.has_index_name for column in texts)


def _may_hold_rewards(column: Column) -> bool:
    """Whether numbers look like results, by their values or their header, and not like a setting or a count."""
    if column.whole_numbers is None or column.whole_numbers.max() <= 1:
        return True
    return words.names_a_result(column.name) and not column.tokens & words.LENGTH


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
    used = {*layout.arms, *layout.values, *_grouping_columns(grid, options)}
    holders = {column.name.partition(".")[0] for column in layout.values[:3] if column not in grid.columns}
    ignored = [
        column for column in grid.columns + grid.list_columns if column not in used and column.name not in holders
    ]
    if ignored:
        grid.notes.add(f"Ignored {plural(len(ignored), 'column')}: {names(ignored)}.")
    _warn_of_guesses(grid, layout, options, ignored)


def _warn_of_guesses(grid: Grid, layout: Layout, options: Options, ignored: list[Column]) -> None:
    """Tell of each choice of columns that could well have gone another way."""
    if not (options.reward or layout.tool) and layout.shape == "long":
        _check_choice_of_reward(grid, layout.values[0], ignored)
    if not options.arm and [column.kind for column in layout.arms] == ["date"]:
        grid.notes.warn(f"The dates in {names(layout.arms)} were taken for the arms, since no other column names any.")
    is_alike = not (options.arm or identify_rows(layout.arms) or (layout.tool and layout.tool.repeats))
    pooled = layout.shape in ("across", "lists", "summary") and is_alike
    if pooled and grid.files is None and not with_name(layout.arms, words.ARM):
        grid.notes.warn(f"Rows that are alike in {names(layout.arms)} were pooled; --arm chooses more columns.")
    if layout.shape != "wide" and not layout.arms and any(column.kind == "text" for column in ignored):
        grid.notes.warn("No one column plainly names the arms, so each row is an arm; --arm chooses columns.")


def _check_choice_of_reward(grid: Grid, reward: Column, ignored: list[Column]) -> None:
    """Say if times were taken over other results, or were passed over for another column."""
    times = [
        column for column in ignored if column.holds_times and (not column.repeats or words.names_a_cost(column.name))
    ]
    if not words.names_a_result(reward.name):  # rising times are a clock if they come first, or else may be sorted
        clocks = [column for column in with_name(ignored, {"time"}) if column.kind == "number" and column.varies()]
        times += [column for column in clocks if column.number != 1]
    is_time = bool(reward.unit) or reward.has_name(words.TIME)
    rivals = with_name(ignored, words.SUCCESSES | words.METRIC) if is_time else []
    rivals += measured(ignored) + with_name(ignored, {"time"}) if reward.unit else []
    if rivals := list(dict.fromkeys(rivals + times)):
        text = f"Took {'the times in ' * is_time}{quote(reward.name)} and not {names(rivals)}; --reward chooses."
        is_doubtful = times and not (is_time or words.names_a_result(reward.name))
        (grid.notes.caution if is_doubtful else grid.notes.warn)(text, "guessed-reward")


def choose_layout(grid: Grid, options: Options) -> Layout:
    """The layout that the options state or the table makes plain; anything else is refused."""
    arms = _stated_arms(grid, options)
    per = [] if options.per is None or words.key(options.per) == words.ROW else [grid.find(options.per, "--per")]
    by = _grouping_columns(grid, options)
    stated = grid.given(options.reward, options.successes, options.trials)
    _check_distinct([*per, *by, *dict.fromkeys(arms + stated)])
    rest = grid.without(per + by)
    if per:
        layout = long_or_wide(rest, options, arms)
        layout = replace(layout, shape="totals", values=layout.values + per, parts=("totals", "units"))
    else:
        layout = _layout(rest, options, arms)
    if layout.shape == "wide" and not options.arm:
        layout = replace(layout, values=without_chart_parts(grid, layout.values, by, options.wide))
    for column in [*layout.arms, *layout.values]:
        if str(column.number) not in options.mentioned or layout.shape == "wide":
            grid.find(column.name, "header")  # refuses a name that appears twice
    _check_distinct([*layout.arms, *layout.values])
    return layout


def _grouping_columns(grid: Grid, options: Options) -> list[Column]:
    """The columns of ``--by`` and ``--unit``. A word such as 'row' need not be a column."""
    given = {"--by": options.by, "--unit": options.unit}
    found = [
        grid.find(name, flag)
        for flag, name in given.items()
        if name and (grid.has(name) or words.key(name) not in words.PLACE)
    ]
    return list(dict.fromkeys(found))


def _layout(grid: Grid, options: Options, arms: list[Column]) -> Layout:
    """The first shape that fits. One that the options state comes first: wide, ratings or counts.

    Otherwise the order is counts, lists, across, summary, long and wide, from the most telling signs to the least.
    """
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


def _stated_arms(grid: Grid, options: Options) -> list[Column]:
    """The columns of arms that the user, a tool's adapter or a list of files gives. Otherwise the shape will tell."""
    if options.arm or options.wide:
        return given_arms(grid, options.arm)
    return export_arms(grid, grid.tool, _grouping_columns(grid, options)) if grid.tool else _file_arms(grid)


def _file_arms(grid: Grid) -> list[Column]:
    """With several files, each is an arm; or each of its rows' names is, if they are timings or settings."""
    if grid.files is None:
        return []
    file = grid.columns[0]
    if is_timing_export(grid) or with_name(grid.columns, ("command", "fullname", "params")):
        return [file, *varying_within_files(grid, name_columns(grid))[:1]]
    if inside := varying_within_files(grid, with_name(grid.columns, words.ARM)):
        name = inside[0].name
        raise OptionNeededError(
            f"the files have arms of their own, in {names(inside[:1])}; pass --arm {quote(name)} to pool the files, "
            f"--arm {quote(f'file,{name}')} to keep them apart, or --arm file for an arm a file",
            [{"arm": name}],
        )
    return [file]


def _check_distinct(columns: list[Column]) -> None:
    seen: set[Column] = set()
    for column in columns:
        if column in seen:
            raise ValueError(f"column {quote(column.name)} is given twice; each part needs a column of its own")
        seen.add(column)
