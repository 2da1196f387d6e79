"""Rows that an export flags as failed, whose time of 0 would win."""

from bai_gym.data.grid import Grid
from bai_gym.data.notes import plural, quote
from bai_gym.data.shapes.numbers import glance
from bai_gym.data.shapes.roles import called, name_columns

_FLAGS = {"error occurred": "error message", "skipped": "skip message"}  # a flag counts only beside its message


def without_failures(grid: Grid) -> Grid:
    """The other rows."""
    for flag, message in _FLAGS.items():
        if not (found := called(grid.columns, [flag])) or not called(grid.columns, [message]):
            continue
        failed, name = glance(found[0]) == 1, quote(found[0].name)
        if failed.all():
            raise ValueError(f"every row has {name} set; run the trials again")
        if failed.any():
            first = int(failed.argmax())
            place = ", ".join([f"row {grid.rows[first]}", *(quote(own.text(first)) for own in name_columns(grid)[:1])])
            grid.notes.warn(f"Skipped {plural(int(failed.sum()), 'row')} with {name} (first: {place}).")
            grid = grid.take(~failed)
    return grid
