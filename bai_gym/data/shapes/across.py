"""The shape in which a row holds an arm and its rewards across columns, such as 'run1', 'run2' and 'run3'."""

import re
from fnmatch import fnmatchcase

from bai_gym.data import words
from bai_gym.data.column import Column
from bai_gym.data.grid import Grid
from bai_gym.data.notes import listing, quote
from bai_gym.data.options import OptionNeededError, Options
from bai_gym.data.shapes.roles import Layout, identify_rows, measured, row_names, with_name
from bai_gym.data.shapes.summaries import statistic
from bai_gym.data.words import is_date

_NUMBER = re.compile(r"\d+(?:[-/.]\d+)*")


def find_across(grid: Grid, options: Options, arms: list[Column]) -> Layout | None:
    """The layout, if ``--reward`` names several columns or the header numbers repeats of one measurement."""
    if options.reward:
        values = _asked_for(grid, options.reward, arms)
        return Layout("across", arms or row_names(grid, values), values) if values else None
    series = _series(grid, arms)
    numbered = {column for columns in series.values() for column in columns}
    rest = grid.without(numbered)
    if not series or not grid.has_header or not (arms or _may_name_arms(rest)):
        return None
    labels = arms or row_names(rest, [])
    others = measured([column for column in rest.columns if column not in labels])
    if not labels or (with_name(others, words.REWARD) and not identify_rows(labels)):
        return None
    if not arms and not with_name(labels, words.ARM | words.LABEL) and _labels_items(labels[0]):
        return None
    is_arm = bool(arms or with_name(labels, words.ARM)) and not others
    repeats = [pattern for pattern, columns in series.items() if _are_repeats(pattern, columns, is_arm)]
    tested = [pattern for pattern in repeats if "train" not in words.tokens(pattern)] or repeats
    if len(tested) > 1:
        if not all(words.FOLD & set(words.tokens(pattern)) for pattern in tested):
            raise OptionNeededError(
                f"the rewards may be in the columns {listing(tested)}; choose with --reward",
                ({"reward": pattern} for pattern in tested),
            )
        grid.notes.warn(f"Took the first of the metrics {listing(tested)}; --reward chooses another.")
    return Layout("across", labels, series[tested[0]]) if tested else None


def _series(grid: Grid, arms: list[Column]) -> dict[str, list[Column]]:
    """Columns of numbers whose names differ only in a number or a date, by their pattern: 'split*_test_f1'."""
    series: dict[str, list[Column]] = {}
    for column in grid.columns:
        pattern, found = _NUMBER.subn("*", column.name, count=1)
        if found and column.named and column not in arms and column.kind in ("number", "empty"):
            series.setdefault(pattern, []).append(column)
    return {pattern: columns for pattern, columns in series.items() if len(columns) > 1}


def _are_repeats(pattern: str, columns: list[Column], is_arm: bool) -> bool:
    """Whether numbered columns repeat one measurement, unlike 'top1, top5', 'p50, p99' or counts of 1 to 5 stars."""
    header_words = set(words.tokens(pattern))
    if header_words & ((words.REPEAT | words.PERIOD) - {"r", "t"}) or all(is_date(column.name) for column in columns):
        return True
    numbers = [_NUMBER.findall(column.name)[0].lstrip("0") or "0" for column in columns]
    if not any(numbers == [str(first + at) for at in range(len(numbers))] for first in (0, 1)):
        return False
    if not header_words or header_words & {"rating", "star", "stars"}:
        return len(columns) > 11 or any(column.whole_numbers is None and column.sample for column in columns)
    if header_words & (words.REWARD | words.TIME | {"r", "t"}):
        return True
    return is_arm and len(columns) >= (3 if len(pattern) == 2 else 5)


def _may_name_arms(grid: Grid) -> bool:
    """Whether some column could name the rows, without which numbered columns are a wide table's arms."""
    texts = [column for column in grid.columns if column.kind == "text" and not column.has_name(words.REMARK)]
    return bool(texts or with_name(grid.columns, {"arm"}))


def _labels_items(column: Column) -> bool:
    return column.kind != "text" or column.has_index_name or column.has_name(words.ITEM | words.PERIOD)


def _asked_for(grid: Grid, reward: str, arms: list[Column]) -> list[Column]:
    """The columns of a pattern, of a list with commas, or of the one series that has these words in its name."""
    if grid.has(reward):  # 'mean_test_score' stands for the scores that it sums up
        kind, subject = statistic(reward)
        summed = [part for name, part in _series(grid, arms).items() if set(words.tokens(name)) - words.FOLD == subject]
        are_folds = summed and words.FOLD & summed[0][0].tokens
        return summed[0] if kind == "mean" and subject and are_folds else []
    if "*" in reward:
        pattern = words.key(reward).replace("[", "[[]")
        found = [column for column in grid.columns if fnmatchcase(words.key(column.name), pattern)]
        if not (
            found := [column for column in found if column not in arms and (pattern != "*" or column.kind != "text")]
        ):
            raise ValueError(f"--reward: no column fits {quote(reward)}; * stands for any text")
        return found
    if "," in reward:
        return [grid.find(name, "--reward") for name in reward.split(",")]
    series, wanted = _series(grid, arms), " ".join(words.tokens(reward))
    fitting = [pattern for pattern in series if f" {wanted} " in f" {' '.join(words.tokens(pattern))} "]
    fitting = [pattern for pattern in fitting if "train" not in words.tokens(pattern)] or fitting
    fitting = [pattern for pattern in fitting if words.key(pattern).endswith(words.key(reward))] or fitting
    if len(fitting) > 1:
        raise ValueError(f"--reward: {quote(reward)} fits the columns {listing(fitting)}; give one of these patterns")
    return series[fitting[0]] if fitting else []
