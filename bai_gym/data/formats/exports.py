"""A benchmark tool's export as a grid: a row for each of the adapter's results, with the tool's fields as columns."""

import numpy as np

from bai_gym.adapters.adapter import Adapter, Measure
from bai_gym.adapters.tools import results_of
from bai_gym.data.formats.json_records import grid_of_records
from bai_gym.data.grid import Grid
from bai_gym.data.notes import Notes, plural
from bai_gym.data.options import Options
from bai_gym.support.text import printable


def read_export(tool: Adapter, document: object, options: Options, notes: Notes) -> Grid:
    """The grid, with the results of the measure that ``--reward`` names. The rows of a text are numbered by line."""
    results = results_of(tool, document, Measure(options.reward))
    rows = [(result.line or number, result) for number, result in enumerate(results, 1) if result.fields]
    if failed := [result for result in results if result.failure and not result.fields]:
        first = f"line {failed[0].line}, {printable(failed[0].failure, 150)}"
        if not rows:
            raise ValueError(f"no line is a whole result of a benchmark; the first failure is in {first}")
        notes.caution(
            f"Skipped {plural(len(failed), 'line')} of a failed or garbled run (first: {first}). Mend the benchmark "
            "and run it again, or delete those lines.",
            "failed-rows",
        )
    if not rows:
        raise ValueError(f"there are no rows of data in this output of {tool.name}; check which benchmarks it selects")
    grid = grid_of_records(((number, dict(result.fields)) for number, result in rows), len(rows), notes)
    grid.tool, grid.results = tool, np.array([result for _, result in rows], dtype=object)
    notes.add(f"This is the output of {tool.name}.")
    return grid
