"""Deciding a table's shape and which columns play which part."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from bai_gym.data import words
from bai_gym.data.grid import Column, Grid, names
from bai_gym.data.notes import quote
from bai_gym.data.options import Options
from bai_gym.data.shapes.lookalikes import counts_up, has_index_name, is_index, looks_like_arm_ids, whole_numbers
from bai_gym.data.spelling import is_number


@dataclass(frozen=True)
class Layout:
    """``arms`` name each row's arm. ``values`` are the reward, the wide arms, successes and trials, or the levels."""

    shape: str
    arms: list[Column]
    values: list[Column]


def choose_layout(grid: Grid, options: Options) -> Layout:
    """The layout that the options state or the table makes plain; anything else is refused."""
    arms = _given_arms(grid, options.arm)
    if options.wide:
        layout = Layout("wide", [], arms or _wide_columns(grid))
    elif options.levels and not options.reward:
        levels = [grid.find(name, "--levels") for name in options.levels]
        layout = Layout("ratings", arms or _evident_arm(grid, levels, by_row=True), levels)
    elif not options.reward and (counts := _count_columns(grid, options, arms)):
        layout = Layout("counts", arms or _evident_arm(grid, counts, by_row=True), counts)
    else:
        layout = _long_or_wide(grid, options, arms)
    seen: set[Column] = set()
    for column in [*layout.arms, *layout.values]:
        grid.find(column.name, "header")
        if column in seen:
            raise ValueError(f"column {quote(column.name)} is given twice; each part needs a column of its own")
        seen.add(column)
    return layout


def _given_arms(grid: Grid, arm: str | Sequence[str] | None) -> list[Column]:
    if isinstance(arm, str):
        arm = [arm] if grid.has(arm) else arm.split(",")
    return [grid.find(str(name), "--arm") for name in arm or []]


def _called(columns: Sequence[Column], vocabulary: Collection[str]) -> list[Column]:
    return [column for column in columns if words.stem(column.name) in vocabulary]


def _count_columns(grid: Grid, options: Options, arms: list[Column]) -> list[Column]:
    """Successes and trials, or nothing if the table is not one of counts."""
    free = [column for column in grid.columns if column not in arms and not words.key(column.name).endswith(" id")]
    successes = [grid.find(options.successes, "--successes")] if options.successes else _called(free, words.SUCCESSES)
    trials = [grid.find(options.trials, "--trials")] if options.trials else _called(free, words.TRIALS)
    if not (options.successes or options.trials or (successes and trials and not grid.has("reward"))):
        return []
    for flag, found in (("successes", successes), ("trials", trials)):
        if len(found) != 1:
            raise ValueError(f"name the column of {flag} with --{flag}: one of {names(found or grid.columns)}")
    return successes + trials


def _evident_arm(grid: Grid, used: list[Column], by_row: bool = False) -> list[Column]:
    """The one column that plainly names the arms, if there is one."""
    taken = set(used)
    free = [column for column in grid.columns if column not in taken and column.filled().any()]
    texts = [column for column in free if column.kind in ("text", "empty") and not _called([column], words.REMARK)]
    varied = [column for column in texts if (column.cells != column.cells[0]).any()]
    called = _called(free, words.ARM)
    choices = [
        [column for column in called if (column.cells != column.cells[0]).any()],
        [column for column in varied if not has_index_name(column)],
        _called(varied, words.LABEL),
        called,
        varied if by_row or len(grid.columns) == 2 else [],
        _called(free, words.LABEL),
        texts if len(free) == 1 and (by_row or len(grid.columns) == 2) else [],
    ]
    if len(choices[0]) > 1:
        raise ValueError(f"several columns could name the arms: {names(choices[0])}; choose with --arm")
    return next((choice for choice in choices if len(choice) == 1), [])


def _long_or_wide(grid: Grid, options: Options, arms: list[Column]) -> Layout:
    rewards = [grid.find(options.reward, "--reward")] if options.reward else []
    named = [column for column in _called(grid.columns, words.REWARD) if column not in arms]
    arms = arms or _evident_arm(grid, rewards or named or _measurements(grid))
    free = [column for column in grid.columns if column not in arms]
    numeric = [column for column in free if column.kind == "number"]
    measured = [column for column in numeric if not is_index(column)]
    if not rewards:
        rewards = [column for column in named if column.kind != "text"] or measured or (numeric if arms else [])
        rewards = rewards or named or (free if arms and len(free) == 1 else [])
    if len(rewards) == 1:
        rest = [column for column in free if column is not rewards[0]]
        if not arms and len(rest) == 1 and (options.reward or named) and _repeats(rest[0]):
            arms = rest
        # One row an arm beside several numbers is a summary table, whose score is no recorded reward.
        if arms and (options.reward or len(measured) <= 1 or _repeats(arms[0])):
            return Layout("long", arms, rewards)
    if options.reward:
        raise ValueError(f"name the column of arms with --arm: one of {names(free)}")
    if not arms and _plainly_wide(grid, measured):
        return Layout("wide", [], _wide_columns(grid))
    if not grid.has_header:
        raise ValueError(
            f"row {grid.rows[0]} holds numbers where the header should be; add a header, or pass --wide if they "
            "are the arms' names"
        )
    raise ValueError(
        f"the shape is not plain from the columns {names(grid.columns)}; pass --arm and --reward (a row for each "
        "reward), --wide (a column for each arm), --successes and --trials (counts), or --levels (counts of ratings)"
    )


def _measurements(grid: Grid) -> list[Column]:
    """The numeric columns that do not name arms, whatever their headers: 'treatment' may be one arm of a wide table."""
    numeric = [column for column in grid.columns if column.kind == "number"]
    called = [] if _called(numeric, words.CONTROL) else _called(numeric, words.ARM | words.LABEL)
    ids = [column for column in called if words.stem(column.name) == "arm" or looks_like_arm_ids(column, numeric)]
    return [column for column in numeric if [column] != ids]


def _repeats(column: Column) -> bool:
    cells = column.cells[:200_000].tolist()
    return 4 * len(set(cells)) <= 3 * len(cells)


def _plainly_wide(grid: Grid, measured: list[Column]) -> bool:
    arms = [column for column in grid.columns if column.kind in ("number", "empty") and not is_index(column)]
    telling = words.REWARD | words.SUCCESSES | (words.TRIALS - {"total", "n"}) | {"count", "votes", "rank"}
    if not grid.has_header or len(arms) < 2 or not measured or _called(grid.columns, telling):
        return False
    called = [] if _called(arms, words.CONTROL) else _called(grid.columns, words.ARM)
    if len(called) == 1 and (called[0].kind != "number" or whole_numbers(called[0]) is not None):
        return False
    texts = [column for column in grid.columns if column.kind == "text" and not is_index(column)]
    if len(texts) > len(_called(texts, words.REMARK)):
        return False
    ends = [measured[0], measured[-1]] if len(measured) > 1 else []
    return not any(looks_like_arm_ids(column, measured) for column in ends)


def _wide_columns(grid: Grid) -> list[Column]:
    arms = []
    for column in grid.columns:
        if column.kind == "empty":
            if not _called([column], words.REMARK | words.DATE):
                arms.append(column)
        elif is_index(column):
            if column.named and column.kind == "number" and not has_index_name(column):
                grid.notes.warn(f"Column {quote(column.name)} counts the rows; to read it, list the arms with --arm.")
        elif column.kind == "number" and column.named:
            arms.append(column)
            if counts_up(column, 3) and column is grid.columns[0]:
                grid.notes.warn(f"Column {quote(column.name)} may count the rows; if so, list the arms with --arm.")
        elif any(is_number(text) or text[0].isdigit() for text in column.sample):
            cause = "most of its cells are not numbers" if column.named else "it has no name"
            grid.notes.warn(f"Column {quote(column.name)} is not read as an arm: {cause}.")
    if not arms:
        raise ValueError(f"--wide needs a column of numbers for each arm, and {names(grid.columns)} are not")
    return arms
