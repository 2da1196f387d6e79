"""The columns of a wide table that belong to a chart, and are no arms: its x axis, and the bands around its curves."""

import numpy as np

from bai_gym.data import words
from bai_gym.data.column import FIRST_CELLS, Column, names
from bai_gym.data.grid import Grid
from bai_gym.data.notes import quote
from bai_gym.data.options import OptionNeededError
from bai_gym.data.shapes.numbers import lenient_numbers, only_rises
from bai_gym.data.shapes.roles import identify_rows, with_name
from bai_gym.data.units import split_unit
from bai_gym.support.arrays import Floats

_MOST_COLUMNS = 100
_OTHER_SCALE = 10  # an axis is mostly this many times larger than every reward, or as many times smaller


def without_chart_parts(grid: Grid, arms: list[Column], by: list[Column], stated: bool) -> list[Column]:
    """The arms of a wide table, without an x axis and bands. ``stated`` says that the user called the table wide.

    A column that only rises may be an arm by which the rows were sorted, or one that leaks memory. So it stays, unless
    its header or its values suggest an axis. It is left out without a caution only if both do.
    """
    arms = _without_bands(grid, arms)
    items = [column for column in by + with_name(grid.columns, words.ITEM | {"item", "id"}) if column not in arms]
    if any(column.kind != "date" and identify_rows([column]) and not only_rises(column) for column in items):
        return arms  # the rows are items, and not the points of a curve
    rising = [column for column in arms if only_rises(column)]
    level = [column for column in arms if column not in rising][:_MOST_COLUMNS]
    suspects = [column for column in rising if _looks_like_an_axis(column, level)]
    loads = with_name(suspects, words.LOAD)
    named = [column for column in rising if column in loads or _names_an_axis(column, arms)]
    axes = named or (suspects if suspects == rising else [])
    others = [column for column in arms if column not in axes]
    if len(others) < 2:
        if named and (len(arms) > 2 or not stated):
            raise OptionNeededError(
                f"the values of {names(named)} only rise, as the x axis of a chart does, and such a column is no arm; "
                f"if they are sorted rewards, pass --wide --arm {quote(','.join(column.handle for column in arms))}"
            )
        return arms
    if doubtful := [column for column in axes if column not in named or column not in suspects]:
        caution_of_lost_arm(grid, doubtful, "it only rises, as the x axis of a chart does")
    elif axes:
        grid.notes.warn(f"Left out {names(axes)} as the x axis of a chart; --wide --arm lists the arms.", "chart-part")
    return others


def caution_of_lost_arm(grid: Grid, columns: list[Column], cause: str) -> None:
    """Say that columns which could be arms were left out."""
    grid.notes.caution(
        f"Left out {names(columns, 3)}, since {cause}. It may be an arm all the same; list the arms with --wide --arm.",
        "possible-arm",
    )


def _names_an_axis(column: Column, arms: list[Column]) -> bool:
    """Whether a header has a word such as 'step' that the arms do not share, as 'old_time' and 'new_time' do."""
    shared = {word for other in arms if other is not column and not other.tokens <= words.AXIS for word in other.tokens}
    return bool(column.tokens & words.AXIS - shared)


def _looks_like_an_axis(column: Column, arms: list[Column]) -> bool:
    """Whether a rising column has equal steps or equal ratios, or lies on another scale than the arms."""
    first = lenient_numbers(column, range(min(len(column.cells), FIRST_CELLS)))
    with np.errstate(all="ignore"):
        is_even = any(np.allclose(steps, steps[0], 0.01, 0) for steps in (np.diff(first), first[2:] / first[1:-1]))
    unit = split_unit(column.name)[1]
    peers = [arm for arm in arms if not unit or split_unit(arm.name)[1] in ("", unit)]
    others = np.abs(np.concatenate([np.empty(0), *map(_sampled, peers)]))
    size = np.median(np.abs(_sampled(column)))
    return is_even or (len(others) > 0 and not others.min() / _OTHER_SCALE <= size <= others.max() * _OTHER_SCALE)


def _sampled(column: Column) -> Floats:
    values = lenient_numbers(Column.of("", column.sample))
    return values[~np.isnan(values)]


def _without_bands(grid: Grid, arms: list[Column]) -> list[Column]:
    """The columns without those that enclose an arm in every row, as 'a__MIN' and 'a__MAX' enclose 'a'."""
    by_key = {words.key(column.name): column for column in arms}
    bands = []
    for name, column in by_key.items():
        low, high = by_key.get(f"{name} min"), by_key.get(f"{name} max")
        if low and high and not (np.diff([lenient_numbers(other) for other in (low, column, high)], axis=0) < 0).any():
            bands += [low, high]
    if bands:
        grid.notes.warn(f"Left out {names(bands, 2)}: they are the range around an arm.", "chart-part")
    return [column for column in arms if column not in bands]
