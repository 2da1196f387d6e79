"""The long shape, a row for each reward, and telling it from the wide one."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import permutations
from typing import Any

from bai_gym.data import words
from bai_gym.data.grid import Column, Grid, names
from bai_gym.data.notes import listing, quote
from bai_gym.data.options import OptionNeededError, Options
from bai_gym.data.shapes.lists import holds_lists
from bai_gym.data.shapes.numbers import level_choices
from bai_gym.data.shapes.roles import (
    Layout,
    counts_up,
    evident_arm,
    identify_rows,
    is_index,
    is_status,
    is_timing_export,
    leaf,
    lists_measures,
    looks_like_arm_ids,
    measured,
    name_columns,
    only_rises,
    repeats,
    tuned_settings,
    whole_numbers,
    with_name,
)
from bai_gym.data.shapes.summaries import count_column, statistic
from bai_gym.data.shapes.wide import plainly_wide, wide_columns

_MOST_CANDIDATES = 30
_MOST_ROWS = 100_000


def long_or_wide(grid: Grid, options: Options, given: list[Column]) -> Layout:
    """The layout of a table that holds one reward in a cell; a table that is plainly neither shape is refused."""
    rewards = [grid.find(options.reward, "--reward")] if options.reward else []
    named = [column for column in with_name(grid.columns, words.REWARD) if column not in given]
    timed = is_timing_export(grid)
    arms = given or (timed and name_columns(grid)[:1]) or evident_arm(grid, rewards or named or _measurements(grid))
    settings = [] if given else tuned_settings(grid)
    tried_once = settings and identify_rows(settings) and not with_name(arms, words.ARM | words.LABEL)
    if settings and arms and (tried_once or arms[0] in settings):
        raise _tuner_refusal(settings)
    free = [column for column in grid.columns if column not in arms]
    numbers = measured(free)
    rewards = rewards or reward_columns(grid, arms)
    if len(rewards) == 1:
        rest = [column for column in free if column is not rewards[0]]
        if not arms and len(rest) == 1 and (options.reward or named) and repeats(rest[0]) and not is_status(rest[0]):
            arms = rest
        # One row an arm beside several numbers is a summary table, whose score is no recorded reward.
        if arms and (options.reward or options.per or timed or len(numbers) <= 1 or repeats(arms[0])):
            return Layout("long", arms, rewards)
    if not (options.reward or options.per or given):
        if not arms and plainly_wide(grid, numbers):
            return Layout("wide", [], wide_columns(grid))
        if with_name(arms, words.ITEM) and identify_rows(arms) and plainly_wide(grid.with_columns(free), numbers):
            return Layout("wide", [], wide_columns(grid.with_columns(free)))
    if settings and (not arms or identify_rows(arms)):
        raise _tuner_refusal(settings)
    raise _not_plain(grid, options, arms, rewards)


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
    if arms and numbers and all(words.LENGTH & set(words.tokens(column.name)) for column in numbers):
        numbers += [column for column in free if level_choices(column) and not is_status(column)]  # such as a grade
    numeric = [column for column in free if column.kind == "number"]
    numeric = with_name(numeric, {"time"}) or numeric  # a few times may rise by chance
    if len(numeric) == 1 < len(free) and (counts_up(numeric[0], 3) or words.tokens(numeric[0].name)[-1:] == ["id"]):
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
    ids = [column for column in arms if words.stem(column.name) == "arm" or looks_like_arm_ids(column, numeric)]
    return [column for column in numeric if [column] != ids]


def _not_plain(grid: Grid, options: Options, arms: list[Column], rewards: list[Column]) -> OptionNeededError:
    """The refusal for a table that does not show its arms or its rewards, with the columns that could be them."""
    free = [column for column in grid.columns if column not in arms]
    numbers = measured(free)
    if not any(column.kind == "number" for column in grid.columns) and not _reward_candidates(grid, free):
        cells = listing([column.text(0) for column in grid.columns], 5)
        return OptionNeededError(
            f"no column holds numbers, and only times may have units; row {grid.rows[0]} has {cells}. If the rewards "
            "are words, give each its value with --reward and --levels"
        )
    if not arms:
        found = _arm_candidates(free, rewards)
        choices: list[dict[str, Any]] = [{"arm": column.handle} for column in found]
        cause = "no column plainly names the arms; "
        cause += f"name one with --arm, such as {_shown(found)}" if found else "add one, or give a file for each arm"
        if not found and len(rewards) == 1 and len(free) > 1:
            cause += "; one setting tried once is no arm"
        if with_name(free, words.TRIALS | {"count", "votes"}):
            cause += _other_shapes(numbers, arms)
        elif not (options.reward or options.per) and len(numbers) > 1 and all(own.kind != "text" for own in free):
            cause += "; if each column is an arm, " + ("pass --wide" if grid.has_header else "name them in a header")
    elif count_column(numbers) and any(statistic(own.name)[0] == "mean" for own in numbers) and not options.per:
        return OptionNeededError("a count and a mean do not say how well the mean is known; add a column 'sd'")
    else:
        found = [column for column in _reward_candidates(grid, free) if not _is_shared(column, arms)]
        choices = [choice for column in found for choice in level_choices(column) or [{"reward": column.handle}]]
        choices = [*_count_choices(numbers, options), *choices]
        cause = f"no column plainly holds the {'totals' if options.per else 'rewards'}; "
        if identify_rows(arms) and len(grid.rows) > 1:
            cause += f"each arm has one row, and one result of {_shown(found or free)} would be one sample"
        else:
            cause += f"name one with --reward, such as {_shown(found)}" if found else "add a column of numbers"
        cause += _other_shapes(numbers, arms) if grid.has_header and not options.per else ""
    headless = "there is no header" if options.where else f"row {grid.rows[0]} holds numbers where the header should be"
    start = "the shape is not plain" if grid.has_header else headless
    return OptionNeededError(f"{start}: {cause}", choices)


def _tuner_refusal(settings: list[Column]) -> OptionNeededError:
    return OptionNeededError(
        f"no column plainly names the arms. The rows look like a tuner's trials of {names(settings, 3)}, and one "
        "setting tried once is no arm; run the best few settings several times each, and name them with --arm",
        [{"arm": ",".join(column.handle for column in settings)}],
    )


def _shown(columns: list[Column]) -> str:
    """Columns as a flag would name them. One without a header is told by its first cell."""
    if all(column.named for column in columns):
        return names(columns)
    return ", ".join(f"{column.handle} (which starts with {quote(column.text(0))})" for column in columns[:5])


def _arm_candidates(columns: list[Column], rewards: list[Column]) -> list[Column]:
    """The columns of names that repeat, the fewest values first.

    Failing those, the numbers that repeat, unless several columns do not: the rows are then trials of many settings.
    """
    labels = words.REMARK | words.REWARD | words.MEASURE
    free = [own for own in columns[:_MOST_CANDIDATES] if own.varies() and repeats(own) and [own] != rewards]
    free = [own for own in free if not (own.has_name(labels) or is_index(own) or is_status(own) or lists_measures(own))]
    found = [column for column in free if column.kind == "text"]
    if not found and len([column for column in measured(columns) if column not in free]) == 1:
        found = free
    return sorted(found, key=lambda column: len(set(column.sample)))


def _reward_candidates(grid: Grid, free: list[Column]) -> list[Column]:
    """The columns that vary as results do: first by their names, and whole numbers last."""
    found = [
        column
        for column in [*free, *grid.nested][: 10 * _MOST_CANDIDATES]
        if column.varies()
        and (not is_index(column) or column.kind == "text" or column.has_name(words.TIME))
        and (column.kind == "number" or holds_lists(column) or level_choices(column))
        and not (only_rises(column) or counts_up(column, 3) or column.has_name(words.ITEM | words.PLACE | {"id"}))
    ]
    likely = words.REWARD | words.METRIC | words.TIME | words.SUCCESSES

    def rank(column: Column) -> tuple[bool, bool]:
        is_whole = column.kind == "number" and whole_numbers(column) is not None
        return not likely & set(words.tokens(column.name)), is_whole

    return sorted(found, key=rank)


def _is_shared(column: Column, arms: list[Column]) -> bool:
    """Whether every arm has the very same cells, as it has the same items or settings but not the same results."""
    by_arm = defaultdict(list)
    for cell, *arm in zip(*(own.cells[:_MOST_ROWS].tolist() for own in [column, *arms]), strict=True):
        by_arm[tuple(arm)].append(cell)
    return len(by_arm) > 1 == len(set(map(tuple, by_arm.values())))


def _count_choices(numbers: list[Column], options: Options) -> Iterator[dict[str, Any]]:
    """Successes and trials, if one of two columns of whole numbers is named as trials and is never the smaller."""
    whole = {column: own for column in numbers[:_MOST_CANDIDATES] if (own := whole_numbers(column)) is not None}
    for part, total in permutations(whole, 2) if len(whole) == 2 == len(numbers) and not options.per else ():
        pairs = zip(whole[part], whole[total], strict=False)
        if total.has_name(words.TRIALS) and all(count <= size for count, size in pairs):
            yield {"successes": part.handle, "trials": total.handle}


def _other_shapes(numbers: list[Column], arms: list[Column]) -> str:
    """The flags of the other shapes that these columns of numbers could have."""
    whole = [column for column in numbers if whole_numbers(column) is not None]
    units, one_row = with_name(whole, words.EXPOSURE), identify_rows(arms)
    hints = []
    if units and len(numbers) > 1 and not one_row:
        hints.append(f"if each row is a total over so many units, add --per {quote(units[0].name)}")
    if (
        len(whole) > 1
        and any(column.varies() for column in whole)
        and (units or one_row or with_name(whole, words.TRIALS))
    ):
        hints.append("counts need --successes and --trials, or --levels for ratings")
    if one_row and sum(column.varies() for column in numbers) > 2:
        hints.append("repeats of one measurement need --reward a,b,c")
    return "".join(f"; {hint}" for hint in hints)
