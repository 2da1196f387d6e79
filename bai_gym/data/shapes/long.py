"""The long shape, a row for each reward, and telling it from the wide one."""

from bai_gym.data import words
from bai_gym.data.column import Column, names
from bai_gym.data.grid import Grid
from bai_gym.data.options import Options
from bai_gym.data.shapes.numbers import level_choices
from bai_gym.data.shapes.refusals import tuner_refusal, unclear_shape
from bai_gym.data.shapes.roles import (
    Layout,
    evident_arm,
    field_name,
    identify_rows,
    is_status,
    is_timing_export,
    looks_like_arm_ids,
    measured,
    name_columns,
    tuned_settings,
    with_name,
)
from bai_gym.data.shapes.wide import find_wide


def long_or_wide(grid: Grid, options: Options, given: list[Column]) -> Layout:
    """The layout of a table that holds one reward in a cell: long if it fits, or else wide, or else a refusal."""
    stated = [grid.find(options.reward, "--reward")] if options.reward else []
    named = stated or with_name(grid.without(given).columns, words.REWARD)
    arms = given or _arm_column(grid, named)
    rewards = stated or reward_columns(grid, arms)
    if not arms and named and len(rewards) == 1:
        arms = _only_other_column(grid, rewards)
    if arms and len(rewards) == 1 and (options.reward or options.per or _is_log(grid, arms)):
        return Layout("long", arms, rewards)
    if not (options.reward or options.per or given) and (layout := find_wide(grid, arms)):
        return layout
    if not given and (settings := tuned_settings(grid)) and (not arms or identify_rows(arms)):
        raise tuner_refusal(settings)
    raise unclear_shape(grid, options, arms, rewards)


def _arm_column(grid: Grid, rewards: list[Column]) -> list[Column]:
    """The column that plainly names the arms, if any. A tuner's setting or the name of its trial is refused."""
    arms = (is_timing_export(grid) and name_columns(grid)[:1]) or evident_arm(grid, rewards or _measurements(grid))
    if arms and (settings := tuned_settings(grid)):
        tried_once = identify_rows(settings) and not with_name(arms, words.ARM | words.LABEL)
        if tried_once or arms[0] in settings:
            raise tuner_refusal(settings)
    return arms


def _only_other_column(grid: Grid, rewards: list[Column]) -> list[Column]:
    """The one column beside the rewards, if its values repeat as the names of arms do."""
    rest = grid.without(rewards).columns
    return rest if len(rest) == 1 and rest[0].repeats and not is_status(rest[0]) else []


def _is_log(grid: Grid, arms: list[Column]) -> bool:
    """Whether each row is a result. One row an arm beside several numbers is a table of statistics instead."""
    return is_timing_export(grid) or len(measured(grid.without(arms).columns)) <= 1 or arms[0].repeats


def reward_columns(grid: Grid, arms: list[Column]) -> list[Column]:
    """The columns that may hold the rewards; the choice is plain if there is one."""
    free = grid.without(arms).columns
    named, numbers = with_name(free, words.REWARD), measured(free)
    if found := [column for column in named if column.kind != "text"]:
        return found
    if listed := _listed_metrics(grid, numbers):
        if len(listed) > 1:
            grid.notes.warn(f"Took the first of the metrics {names(listed)}; --reward chooses another.")
        return listed[:1]
    if arms and not numbers:
        numbers = measured(grid.nested)
        numbers = [column for column in numbers if words.stem(field_name(column)) in words.REWARD] or numbers
    if arms and (found := with_name(numbers, words.METRIC)):
        return found
    if arms and numbers and all(words.LENGTH & column.tokens for column in numbers):
        numbers += [column for column in free if level_choices(column) and not is_status(column)]  # such as a grade
    numeric = [column for column in free if column.kind == "number"]
    numeric = with_name(numeric, {"time"}) or numeric  # a few times may rise by chance
    if len(numeric) == 1 < len(free) and (numeric[0].counts_up(3) or words.tokens(numeric[0].name)[-1:] == ["id"]):
        numeric = []
    return numbers or (numeric if arms else []) or named or (free if arms and len(free) == 1 else [])


def _listed_metrics(grid: Grid, numbers: list[Column]) -> list[Column]:
    """The columns that a column 'metrics' lists."""
    lists = [column.text(0) for column in with_name(grid.columns, {"metrics"})]
    return [column for column in numbers for listed in lists if listed.startswith("[") and repr(column.name) in listed]


def _measurements(grid: Grid) -> list[Column]:
    """The numeric columns that do not name arms, whatever their headers: 'treatment' may be one arm of a wide table."""
    numeric = [column for column in grid.columns if column.kind == "number"]
    arms = [] if with_name(numeric, words.CONTROL) else with_name(numeric, words.ARM | words.LABEL)
    ids = [column for column in arms if column.stem == "arm" or looks_like_arm_ids(column, numeric)]
    return [column for column in numeric if [column] != ids]
