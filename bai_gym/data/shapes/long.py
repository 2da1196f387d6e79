"""The long shape, a row for each reward, and telling it from the wide one."""

from bai_gym.data import words
from bai_gym.data.grid import Column, Grid, names
from bai_gym.data.notes import quote
from bai_gym.data.options import Options
from bai_gym.data.shapes.roles import (
    Layout,
    evident_arm,
    identify_rows,
    is_timing_export,
    leaf,
    looks_like_arm_ids,
    measured,
    name_columns,
    repeats,
    whole_numbers,
    with_name,
)
from bai_gym.data.shapes.summaries import count_column, statistic
from bai_gym.data.shapes.wide import plainly_wide, wide_columns


def long_or_wide(grid: Grid, options: Options, given: list[Column]) -> Layout:
    """The layout of a table that holds one reward in a cell; a table that is plainly neither shape is refused."""
    rewards = [grid.find(options.reward, "--reward")] if options.reward else []
    named = [column for column in with_name(grid.columns, words.REWARD) if column not in given]
    timed = is_timing_export(grid)
    arms = given or (timed and name_columns(grid)[:1]) or evident_arm(grid, rewards or named or _measurements(grid))
    free = [column for column in grid.columns if column not in arms]
    numbers = measured(free)
    rewards = rewards or reward_columns(grid, arms)
    if len(rewards) == 1:
        rest = [column for column in free if column is not rewards[0]]
        if not arms and len(rest) == 1 and (options.reward or named) and repeats(rest[0]):
            arms = rest
        # One row an arm beside several numbers is a summary table, whose score is no recorded reward.
        if arms and (options.reward or options.per or timed or len(numbers) <= 1 or repeats(arms[0])):
            return Layout("long", arms, rewards)
    if not (options.reward or options.per or given):
        if not arms and plainly_wide(grid, numbers):
            return Layout("wide", [], wide_columns(grid))
        if with_name(arms, words.ITEM) and identify_rows(arms) and plainly_wide(grid.with_columns(free), numbers):
            return Layout("wide", [], wide_columns(grid.with_columns(free)))
    raise ValueError(_why_not_plain(grid, options, arms, rewards))


def reward_columns(grid: Grid, arms: list[Column]) -> list[Column]:
    """The columns that may hold the rewards; the choice is plain if there is one."""
    free = [column for column in grid.columns if column not in arms]
    named, numbers = with_name(free, words.REWARD), measured(free)
    if found := [column for column in named if column.kind != "text"]:
        return found
    if listed := _listed_metrics(grid, numbers):
        if len(listed) > 1:
            grid.notes.warn(f"Took the first of the metrics {names(listed)}; --reward chooses another.")
        return listed[:1]
    if arms and not numbers:
        numbers = measured(grid.nested)
        numbers = [column for column in numbers if words.stem(leaf(column)) in words.REWARD] or numbers
    if arms and (found := with_name(numbers, words.METRIC)):
        return found
    numeric = [column for column in free if column.kind == "number"]
    numeric = with_name(numeric, {"time"}) or numeric  # a few times may rise by chance
    return numbers or (numeric if arms else []) or named or (free if arms and len(free) == 1 else [])


def _listed_metrics(grid: Grid, numbers: list[Column]) -> list[Column]:
    """The columns that a column 'metrics' lists."""
    lists = [column.text(0) for column in with_name(grid.columns, {"metrics"})]
    return [column for column in numbers for listed in lists if listed.startswith("[") and repr(column.name) in listed]


def _measurements(grid: Grid) -> list[Column]:
    """The numeric columns that do not name arms, whatever their headers: 'treatment' may be one arm of a wide table."""
    numeric = [column for column in grid.columns if column.kind == "number"]
    arms = [] if with_name(numeric, words.CONTROL) else with_name(numeric, words.ARM | words.LABEL)
    ids = [column for column in arms if words.stem(column.name) == "arm" or looks_like_arm_ids(column, numeric)]
    return [column for column in numeric if [column] != ids]


def _why_not_plain(grid: Grid, options: Options, arms: list[Column], rewards: list[Column]) -> str:
    if not grid.has_header and not options.reward:
        return (
            f"row {grid.rows[0]} holds numbers where the header should be; add a header, or pass --wide if they "
            "are the arms' names"
        )
    if not arms and (len(rewards) == 1 or options.per):
        others = [column for column in grid.columns if column not in rewards[:1]]
        choice = f"name it with --arm, one of {names(others)}" if others else "add one"
        return f"no column plainly names the arms; {choice}, or give a file for each arm"
    if options.per:
        return f"name the column of totals with --reward: one of {names(rewards or grid.columns)}"
    numbers = measured([column for column in grid.columns if column not in arms])
    if arms and count_column(numbers) and any(statistic(column.name)[0] == "mean" for column in numbers):
        return "a count and a mean do not say how well the mean is known; add a column 'sd', or pass --reward"
    whole = [column for column in numbers if whole_numbers(column) is not None]
    units = with_name(whole, words.EXPOSURE) or whole
    per = f"--per {quote(units[0].name)}" if arms and len(units) == 1 and len(numbers) > 1 else "--per"
    return (
        f"the shape is not plain from the columns {names(grid.columns)}; pass --arm and --reward (a row for each "
        f"reward), with {per} if each row is a total over so many units; --reward 'run*' (rewards across columns); "
        "--wide (a column for each arm); --successes and --trials (counts); or --levels (counts of ratings)"
    )
