"""The refusal of a table whose shape is not plain, with the columns that could be its arms or its rewards."""

from collections import defaultdict
from collections.abc import Iterator
from itertools import permutations

from bai_gym.data import words
from bai_gym.data.column import Column, names
from bai_gym.data.grid import Grid
from bai_gym.data.notes import listing, quote
from bai_gym.data.options import Keywords, OptionNeededError, Options
from bai_gym.data.shapes.lists import holds_lists
from bai_gym.data.shapes.numbers import level_choices, only_rises
from bai_gym.data.shapes.roles import identify_rows, is_status, lists_measures, measured, with_name
from bai_gym.data.shapes.summaries import count_column, statistic

_MOST_CANDIDATES = 30
_MOST_ROWS = 100_000


def unclear_shape(grid: Grid, options: Options, arms: list[Column], rewards: list[Column]) -> OptionNeededError:
    """The error for a table that does not show its arms or its rewards."""
    free = grid.without(arms).columns
    numbers = measured(free)
    if not any(column.kind == "number" for column in grid.columns) and not _reward_candidates(grid, free):
        cells = listing([column.text(0) for column in grid.columns], 5)
        return OptionNeededError(
            f"no column holds numbers, and only times may have units; row {grid.rows[0]} has {cells}. If the rewards "
            "are words, give each its value with --reward and --levels"
        )
    has_mean = any(statistic(column.name)[0] == "mean" for column in numbers)
    if arms and has_mean and count_column(numbers) and not options.per:
        return OptionNeededError("a count and a mean do not say how well the mean is known; add a column 'sd'")
    cause, choices = _unclear_rewards(grid, options, arms) if arms else _unclear_arms(grid, options, rewards)
    headless = "there is no header" if options.where else f"row {grid.rows[0]} holds numbers where the header should be"
    return OptionNeededError(f"{'the shape is not plain' if grid.has_header else headless}: {cause}", choices)


def _unclear_arms(grid: Grid, options: Options, rewards: list[Column]) -> tuple[str, list[Keywords]]:
    columns, numbers = grid.columns, measured(grid.columns)
    found = _arm_candidates(columns, rewards)
    cause = "no column plainly names the arms; "
    cause += f"name one with --arm, such as {_listed(found)}" if found else "add one, or give a file for each arm"
    if not found and len(rewards) == 1 and len(columns) > 1:
        cause += "; one setting tried once is no arm"
    if with_name(columns, words.TRIALS | {"count", "votes"}):
        cause += _other_shapes(numbers, [])
    elif not (options.reward or options.per) and len(numbers) > 1 and all(column.kind != "text" for column in columns):
        cause += "; if each column is an arm, " + ("pass --wide" if grid.has_header else "name them in a header")
    return cause, [{"arm": column.handle} for column in found]


def _unclear_rewards(grid: Grid, options: Options, arms: list[Column]) -> tuple[str, list[Keywords]]:
    free = grid.without(arms).columns
    found = [column for column in _reward_candidates(grid, free) if not _is_shared(column, arms)]
    choices = [choice for column in found for choice in level_choices(column) or [{"reward": column.handle}]]
    cause = f"no column plainly holds the {'totals' if options.per else 'rewards'}; "
    if identify_rows(arms) and len(grid.rows) > 1:
        cause += f"each arm has one row, and one result of {_listed(found or free)} would be one sample"
    else:
        cause += f"name one with --reward, such as {_listed(found)}" if found else "add a column of numbers"
    cause += _other_shapes(measured(free), arms) if grid.has_header and not options.per else ""
    return cause, [*_count_choices(measured(free), options), *choices]


def tuner_refusal(settings: list[Column]) -> OptionNeededError:
    return OptionNeededError(
        f"no column plainly names the arms. The rows look like a tuner's trials of {names(settings, 3)}, and one "
        "setting tried once is no arm; run the best few settings several times each, and name them with --arm",
        [{"arm": ",".join(column.handle for column in settings)}],
    )


def _listed(columns: list[Column]) -> str:
    """Columns as a flag would name them. One without a header is told by its first cell."""
    if all(column.named for column in columns):
        return names(columns)
    return ", ".join(f"{column.handle} (which starts with {quote(column.text(0))})" for column in columns[:5])


def _arm_candidates(columns: list[Column], rewards: list[Column]) -> list[Column]:
    """The columns of names that repeat, the fewest values first.

    Failing those, the numbers that repeat, unless several columns do not: the rows are then trials of many settings.
    """
    free = [column for column in columns[:_MOST_CANDIDATES] if [column] != rewards and _may_name_arms(column)]
    found = [column for column in free if column.kind == "text"]
    if not found and len([column for column in measured(columns) if column not in free]) == 1:
        found = free
    return sorted(found, key=lambda column: len(set(column.sample)))


def _may_name_arms(column: Column) -> bool:
    if column.has_name(words.REMARK | words.REWARD | words.MEASURE) or column.role == "index":
        return False
    return column.varies() and column.repeats and not (is_status(column) or lists_measures(column))


def _reward_candidates(grid: Grid, free: list[Column]) -> list[Column]:
    """The columns that vary as results do: first by their names, and whole numbers last."""
    found = [
        column
        for column in [*free, *grid.nested][: 10 * _MOST_CANDIDATES]
        if column.varies()
        and (column.role != "index" or column.kind == "text" or column.has_name(words.TIME))
        and (column.kind == "number" or holds_lists(column) or level_choices(column))
        and not (only_rises(column) or column.counts_up(3) or column.has_name(words.ITEM | words.PLACE | {"id"}))
    ]
    likely = words.REWARD | words.METRIC | words.TIME | words.SUCCESSES

    def rank(column: Column) -> tuple[bool, bool]:
        is_whole = column.kind == "number" and column.whole_numbers is not None
        return not likely & column.tokens, is_whole

    return sorted(found, key=rank)


def _is_shared(column: Column, arms: list[Column]) -> bool:
    """Whether every arm has the very same cells, as it has the same items or settings but not the same results."""
    by_arm = defaultdict(list)
    for cell, *arm in zip(*(other.cells[:_MOST_ROWS].tolist() for other in [column, *arms]), strict=True):
        by_arm[tuple(arm)].append(cell)
    return len(by_arm) > 1 == len(set(map(tuple, by_arm.values())))


def _count_choices(numbers: list[Column], options: Options) -> Iterator[Keywords]:
    """Successes and trials, if one of two columns of whole numbers is named as trials and is never the smaller."""
    whole = {column: values for column in numbers[:_MOST_CANDIDATES] if (values := column.whole_numbers) is not None}
    for part, total in permutations(whole, 2) if len(whole) == 2 == len(numbers) and not options.per else ():
        pairs = zip(whole[part], whole[total], strict=False)
        if total.has_name(words.TRIALS) and all(count <= size for count, size in pairs):
            yield {"successes": part.handle, "trials": total.handle}


def _other_shapes(numbers: list[Column], arms: list[Column]) -> str:
    """The flags of the other shapes that these columns of numbers could have."""
    whole = [column for column in numbers if column.whole_numbers is not None]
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
