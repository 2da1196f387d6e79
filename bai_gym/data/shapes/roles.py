"""Which columns play which part."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from bai_gym.data import words
from bai_gym.data.column import Column, names
from bai_gym.data.grid import Grid
from bai_gym.data.shapes.lookalikes import has_index_name, is_index

_HEAD = 200_000


@dataclass(frozen=True)
class Layout:
    """A shape and its columns: ``arms`` name each row's arm, and ``parts`` says what the ``values`` are."""

    shape: str
    arms: list[Column]
    values: list[Column]
    parts: tuple[str, ...] = ()


def given_arms(grid: Grid, arm: str | Sequence[str] | None) -> list[Column]:
    """The columns that ``--arm`` names."""
    if isinstance(arm, str):
        arm = [arm] if grid.has(arm) else arm.split(",")
    return [grid.find(str(name), "--arm") for name in arm or []]


def called(columns: Sequence[Column], vocabulary: Collection[str]) -> list[Column]:
    """The columns whose names are among these words."""
    return [column for column in columns if words.stem(column.name) in vocabulary]


def leaf(column: Column) -> str:
    """A column's name without the records that it lies in: 'mean' for 'stats.mean'."""
    return column.name.rpartition(".")[2]


def measured(columns: Sequence[Column]) -> list[Column]:
    """The columns of numbers that do not count or label the rows."""
    return [column for column in columns if column.kind == "number" and not is_index(column)]


def repeats(column: Column) -> bool:
    """Whether many cells are alike, as the arms of a log are."""
    cells = column.cells[:_HEAD].tolist()
    return 4 * len(set(cells)) <= 3 * len(cells)


def tell_apart(columns: Sequence[Column]) -> bool:
    """Whether no two rows are alike in all these columns."""
    rows = list(zip(*(column.cells[:_HEAD].tolist() for column in columns), strict=True))
    return len(set(rows)) == len(rows)


def name_columns(grid: Grid) -> list[Column]:
    """The full columns of text that have names such as 'command', the likeliest first."""
    found = [column for name in words.NAMES for column in grid.columns if words.key(column.name) == name]
    texts = [column for column in found if column.kind == "text" or called([column], {"command"})]  # even 'true'
    return [column for column in texts if column.filled().all()]


def evident_arm(grid: Grid, used: list[Column], by_row: bool = False) -> list[Column]:
    """The one column that plainly names the arms, if there is one."""
    taken = set(used)
    free = [column for column in grid.columns if column not in taken and column.filled().any()]
    texts = [column for column in free if column.kind in ("text", "empty") and not called([column], words.REMARK)]
    varied = [column for column in texts if column.varies()]
    arms = called(free, words.ARM)
    choices = [
        [column for column in arms if column.varies()],
        [column for column in varied if not has_index_name(column)],
        called(varied, words.LABEL),
        arms,
        varied if by_row or len(grid.columns) == 2 else [],
        called(free, words.LABEL),
        texts if len(free) == 1 and (by_row or len(grid.columns) == 2) else [],
    ]
    if len(choices[0]) > 1:
        raise ValueError(f"several columns could name the arms: {names(choices[0])}; choose with --arm")
    return next((choice for choice in choices if len(choice) == 1), [])


def row_names(grid: Grid, used: list[Column]) -> list[Column]:
    """The columns that name the arms of a table whose rows hold many rewards each."""
    free = [column for column in grid.columns if column not in used]
    # In a benchmark's export, 'group' gathers arms and 'system' is a time.
    plain = [column for column in called(free, words.ARM - {"group", "system"}) if column.varies()]
    choices = plain if len(plain) == 1 and plain[0].filled().all() else []
    titles = name_columns(grid)
    choices = choices or [column for column in titles if not called([column], words.SETTINGS)] or titles
    settings = [column for column in called(free, words.SETTINGS) if column.filled().all() and column.varies()]
    apart = [[column] for column in choices] + [[own, other] for own in choices for other in settings]
    if not choices and (parameters := [column for column in free if words.key(column.name).startswith("param ")]):
        apart = [[column for column in parameters if column.filled().all()]]
    if found := next((columns for columns in apart if columns and tell_apart(columns)), choices[:1]):
        return found
    labels = [column for column in free if column.kind != "number" or called([column], words.ARM | words.LABEL)]
    labels = [column for column in labels if not (column.sample and column.sample[0].startswith("["))]
    if found := evident_arm(grid.having(labels), [], by_row=True):
        return found
    return [free[0]] if free[:1] == grid.columns[:1] and len(measured(free)) == 1 and measured(free[:1]) else []
