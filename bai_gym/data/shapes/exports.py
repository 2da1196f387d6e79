"""A benchmark tool's export: its adapter gives the rewards and their unit, and says which fields name a benchmark."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import numpy as np

from bai_gym.adapters import Adapter, Run
from bai_gym.adapters.adapter import Result
from bai_gym.adapters.units import parse_unit
from bai_gym.data.column import Column
from bai_gym.data.grid import Grid
from bai_gym.data.notes import listing, plural, quote
from bai_gym.data.options import OptionNeededError, Options
from bai_gym.data.shapes.roles import Layout, row_names, varying_within_files
from bai_gym.data.shapes.selection import benchmark_name
from bai_gym.support.text import printable
from bai_gym.support.units import SECONDS, convert


@dataclass(frozen=True)
class Export:
    """What is known of a table because a benchmark tool wrote it.

    Attributes:
        tool: The tool's name.
        higher_is_better: Which way the measure is better, or None if the tool does not say.
        compares_files: Whether the files tell the arms apart, as an old and a new version's do.
        is_suite: Whether one of those files holds several benchmarks.
        names_differ: Whether those files hold different benchmarks.
    """

    tool: str
    higher_is_better: bool | None
    compares_files: bool
    is_suite: bool
    names_differ: bool


def _results(grid: Grid) -> list[Result]:
    return [] if grid.results is None else grid.results.tolist()


def _is_measured(result: Result) -> bool:
    return bool(result.samples or result.statistics)


def _columns(grid: Grid, fields: Sequence[str]) -> list[Column]:
    """The columns of those fields that the grid has. A field such as 'params.*' stands for all that it holds."""
    found = [(field, column) for field in fields for column in grid.columns if column.name == field.removesuffix(".*")]
    return [part for field, column in found for part in (grid.fields_of(column) if field.endswith("*") else [column])]


def export_labels(grid: Grid) -> list[Column]:
    """The columns that tell benchmarks apart, with any setting such as a commit that changes within a file."""
    if grid.tool is None:
        return []
    settings = dict.fromkeys(key for result in _results(grid) for key in result.context or ())
    changing = varying_within_files(grid, _columns(grid, list(settings)))
    return list(dict.fromkeys(_columns(grid, grid.tool.identity) + changing))


def export_arms(grid: Grid, tool: Adapter, grouping: list[Column]) -> list[Column]:
    """The columns that name the arms unless the user does. ``grouping`` are those of ``--by`` and ``--unit``."""
    names = [column for column in _columns(grid, tool.identity) if column not in grouping]
    if grid.files is None:
        return row_names(grid.with_columns(names), []) or names[:1]
    inner = [column for column in names[:1] if tool.splits_files and column.name == tool.identity[0]]
    return [grid.columns[0], *varying_within_files(grid, inner)]


def without_failed_results(grid: Grid) -> Grid:
    """The grid without the runs that failed and left no samples. Those with samples have a column that marks them."""
    results = _results(grid)
    failed = [row for row, result in enumerate(results) if result.failure and not _is_measured(result)]
    if not failed:
        return grid
    file = f"file {quote(grid.files.text(failed[0]))}, " if grid.files else ""
    first = f"{file}{quote(results[failed[0]].short_name)}: {printable(results[failed[0]].failure, 150)}"
    if len(failed) == len(results):
        raise ValueError(f"every run failed (first: {first}); run the benchmarks again")
    grid.notes.caution(
        f"Skipped {plural(len(failed), 'failed run')} (first: {first}), so an arm may be missing or flattered. Mend "
        "those runs, or leave them out with --where.",
        "failed-rows",
    )
    return grid.take(np.delete(np.arange(len(results)), failed))


def is_measured(grid: Grid, options: Options) -> bool:
    """Whether the adapter gives the rewards. It does not if the user asks for another column or another shape."""
    other_shape = options.wide or options.successes or options.trials or options.levels or options.per
    return not other_shape and any(map(_is_measured, _results(grid)))


def with_rewards(grid: Grid, tool: Adapter) -> tuple[Grid, Layout]:
    """The grid with the adapter's rewards as columns, all in one unit, and its layout as yet without arms."""
    grid = grid.take(np.array([bool(result.name) for result in _results(grid)]))
    results = _results(grid)
    factors = _common_unit(grid, results)
    measure = next(result.measure for result in results if _is_measured(result))
    samples = [
        [value * factor for value in _samples(result, tool)] for result, factor in zip(results, factors, strict=True)
    ]
    if any(result.statistics for result in results):
        rows = np.array(list(map(_summary, results, samples, factors)))
        titles = ("number of samples", measure, f"{measure} sd")
        layout = Layout("summary", [], list(map(Column, titles, rows.T)), ("count", "mean", "sd"), tool)
    elif tool.repeats:
        values = np.array([own[0] if own else np.nan for own in samples])
        layout = Layout("long", [], [Column(measure, values)], tool=tool)
    else:
        layout = Layout("lists", [], [Column.of(measure, list(map(repr, samples)))], tool=tool)
    if tool.tells_processes or any(len(result.samples) > 1 for result in results):
        grid.notes.add(f"The mean of each process is one sample: {plural(sum(map(len, samples)), 'sample')}.")
    others = [column for column in grid.columns if column.name != measure]
    return grid.with_columns(others + layout.values), layout


def _samples(result: Result, tool: Adapter) -> list[float]:
    """A sample is a process where the tool tells them apart, since the values within one are not independent."""
    if tool.tells_processes or len(result.samples) > 1:
        return list(map(fmean, result.samples))
    return result.samples[0] if result.samples else []


def _summary(result: Result, samples: list[float], factor: float) -> tuple[float, float, float]:
    if not _is_measured(result):
        return 0, np.nan, np.nan
    run, scale = (Run([], result.statistics), factor) if result.statistics else (Run(samples), 1)
    return run.count, run.mean * scale, np.nan if run.sd is None else run.sd * scale


def _common_unit(grid: Grid, results: list[Result]) -> list[float]:
    """Each row's factor to the smallest of the rows' units. A time and a rate, for example, are refused."""
    units = {result.unit: parse_unit(result.unit) for result in results if _is_measured(result)}
    if len({unit.base for unit in units.values()}) > 1:
        labels = [column for column in export_labels(grid) if column.varies()]
        raise OptionNeededError(
            f"the results are in {listing(list(units))}, which measure different things; keep one with --where",
            ({"where": [f"{column.name}={column.text(0)}"]} for column in reversed(labels)),
        )
    smallest = min(units, key=lambda name: units[name].factor)
    if units[smallest].base == "s":
        keys = {factor: key for key, factor in SECONDS.items()}
        grid.notes.reward_unit = keys[units[smallest].factor]
        factors = {name: convert(1.0, keys[unit.factor], grid.notes.reward_unit) for name, unit in units.items()}
    else:
        grid.notes.reward_unit = smallest
        factors = {name: unit.factor / units[smallest].factor for name, unit in units.items()}
    if len(units) > 1:
        grid.notes.add(f"Converted every row to {quote(grid.notes.reward_unit)}.")
    return [factors.get(result.unit, 1.0) for result in results]


def describe_export(grid: Grid, layout: Layout) -> Export | None:
    """The facts that a verdict on the table needs, if a benchmark tool wrote it."""
    if grid.tool is None:
        return None
    results = _results(grid)
    compares_files = grid.files is not None and grid.columns[0] in layout.arms
    files = grid.files.cells.tolist() if grid.files and compares_files else []
    benchmarks = {(file, result.name) for file, result in zip(files, results, strict=False) if result.name}
    titles = {benchmark_name(result.short_name) for result in results if result.name}
    return Export(
        tool=grid.tool.name,
        higher_is_better=next(filter(_is_measured, results)).higher_is_better if layout.tool else None,
        compares_files=compares_files,
        is_suite=len(benchmarks) > len(set(files)),
        names_differ=compares_files and len(titles) > 1 and not grid.tool.fresh_processes,  # commands may differ
    )
