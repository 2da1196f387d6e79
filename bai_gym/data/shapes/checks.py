"""What a table's own columns say against a guarantee."""

import shlex
from collections import Counter

import numpy as np
from scipy.special import stdtrit

from bai_gym.data import limits, words
from bai_gym.data.column import Column, names
from bai_gym.data.grid import Grid, distinct
from bai_gym.data.notes import listing, quote
from bai_gym.data.options import OptionNeededError, Options
from bai_gym.data.shapes.entries import Entries
from bai_gym.data.shapes.lists import items
from bai_gym.data.shapes.roles import Layout, identify_rows, lists_measures, unit_column, with_name
from bai_gym.support.arrays import Floats
from bai_gym.support.text import printable

_MOST_COLUMNS = 30
_MOST_WAYS = 5
_ANY_MEASURE = ("value", "score", "result", "measurement")  # headers that do not say what was measured
_FEWEST_ROWS = 3
_STEEPEST = 4  # so much growth is enough, however many rows it took


def add_cautions(grid: Grid, layout: Layout, entries: Entries, options: Options) -> None:
    """Note folds, failed runs, items that are scored twice, and running totals."""
    used = {*layout.arms, *layout.values}
    others = grid.with_columns(grid.without(used).columns)
    found = {
        "folds": _folds(others, layout),
        "failed-rows": _failed_runs(others, layout),
        "repeated-items": _repeated_items(others, layout, entries, options),
        "running-totals": running_totals(entries),
    }
    for kind, text in found.items():
        if text:
            grid.notes.caution(text, kind)


def _folds(others: Grid, layout: Layout) -> str | None:
    numbered = [
        column for column in with_name(others.columns, words.FOLD) if column.kind == "number" and column.varies()
    ]
    if layout.shape in ("across", "lists"):
        numbered += [column for column in layout.values if words.FOLD & column.tokens]
    if not numbered:
        return None
    return (
        f"Cross-validation folds ({names(numbered, 1)}) share their training data, so their scores are not independent "
        "and vary too little. Confirm the choice on fresh data, such as held-out items with bai_gym.race."
    )


def _failed_runs(others: Grid, layout: Layout) -> str | None:
    for column in with_name(others.columns, ("exit code", "exit codes", "exit status", "returncode", "return code")):
        cells = [column.text(row) for row in range(len(others.rows))]
        clean = {cell for cell in set(cells) if set(items(cell)) <= {"0"}}
        if failed := [row for row, cell in enumerate(cells) if cell not in clean]:
            arms = list(dict.fromkeys(" ".join(part.text(row) for part in layout.arms) for row in failed))
            return (
                f"Some runs{f' of {listing(arms, 3)}' if layout.arms else ''} failed, by {quote(column.name)}, and a "
                "run that fails may end early. Mend the command, or remove those runs."
            )
    return None


def check_one_measurement(grid: Grid, layout: Layout, options: Options, labels: list[Column]) -> None:
    """Refuse an arm whose rows measure different things, as two benchmarks or two metrics do.

    ``labels`` are the columns by which a tool's export tells its benchmarks apart. ``--where`` may pool the others.
    """
    chosen = [own for name in (options.by, options.unit) if name for own in grid.matching(name)]
    pooled = [own for condition in options.where for own in grid.matching(condition.column)]
    others = [column for column in grid.columns if column not in [*layout.arms, *layout.values, *chosen, *pooled]]
    unnamed_rewards = all(not own.named or own.has_name(_ANY_MEASURE) for own in layout.values)

    def tells_measures(column: Column) -> bool:
        if column.kind != "text" or column is unit_column(grid, layout.arms, layout.values[0]):
            return False
        named = column.has_name(words.MEASURE) or lists_measures(column)
        if named and unnamed_rewards:
            return True
        if named or column.has_name({"filter"}):  # how lm-evaluation-harness took the answer from each response
            return _crossed_item(column, chosen + with_name(others, words.ITEM), layout) is not None
        return not column.named and _crossed_item(column, chosen + others, layout) is not None

    kinds = list(filter(tells_measures, others)) if layout.arms else []
    for column in [own for own in labels if own not in layout.arms + chosen] + kinds:
        if _different_rows([*layout.arms, column]) > _different_rows(layout.arms):
            values = [value for value, _ in Counter(column.cells.tolist()).most_common()]
            apart = ",".join(own.handle for own in [*layout.arms, column])
            raise OptionNeededError(
                f"an arm has rows for several values of {quote(column.name)} ({listing(values, 5)}), which measure "
                f"different things; keep one, as with --where {shlex.quote(f'{column.handle}={values[0]}')}",
                [*({"where": [f"{column.handle}={value}"]} for value in values[:3]), {"arm": apart}],
            )


def _different_rows(columns: list[Column]) -> int:
    return len(set(zip(*(column.cells.tolist() for column in columns), strict=True)))


def _crossed_item(way: Column, columns: list[Column], layout: Layout) -> Column | None:
    """The column of items, if an arm has one row for each item and each value of ``way``."""
    for item in columns[:_MOST_COLUMNS]:
        plain = item is not way and item.records is None and not identify_rows([*layout.arms, item])
        if plain and identify_rows([*layout.arms, item, way]) and not identify_rows([*layout.arms, way]):
            return item
    return None


def _repeated_items(others: Grid, layout: Layout, entries: Entries, options: Options) -> str | None:
    """A caution for items that are scored in several ways, as by two judges.

    Unpaired, in a file an arm, such rows are not independent. Paired, they are averaged, which hides it if the ways
    disagree.
    """
    if layout.shape != "long" or options.unit or not (others.files or options.by):
        return None
    pooled = [own for condition in options.where for own in others.matching(condition.column)]
    ways = [column for column in others.columns if column.kind == "text" and len(set(column.sample)) <= _MOST_WAYS]
    items = with_name(others.columns, words.ITEM - {"seed", "dataset", "task"} - words.FOLD)
    for way in ways[:_MOST_COLUMNS]:
        item = _crossed_item(way, others.matching(options.by) if options.by else items, layout)
        if item is None:
            continue
        each = f"Each {quote(item.name)} has a row for each {quote(way.name)}"
        keep = f"--where {shlex.quote(printable(f'{way.handle}={way.text(0)}', 80))}"
        if not options.by:
            return (
                f"{each}, so the rows are not independent. Keep one, as with {keep}, or pass --by {quote(item.name)}."
            )
        if way not in pooled and not way.has_name(words.REPEAT) and _disagree(item, way, entries):
            return f"{each}, and these disagree on which arm is better. They were averaged; keep one, as with {keep}."
    return None


def _disagree(item: Column, way: Column, entries: Entries) -> bool:
    """Whether, in some way of scoring, another arm clearly passes the first or the last: paired t-tests at 0.005."""
    (_, items), (ways, of_way) = distinct(item.cells[entries.rows]), distinct(way.cells[entries.rows])
    shape = (int(entries.arms.max(initial=0)) + 1, len(ways), int(items.max(initial=0)) + 1)
    if shape[0] < 2 or np.prod(shape, dtype=float) > limits.MAX_BLOCK_CELLS:
        return False
    scores = np.full(shape, np.nan)
    scores[entries.arms, of_way, items] = entries.means
    order = np.argsort(np.bincount(entries.arms, entries.means) / np.maximum(np.bincount(entries.arms), 1))
    for lower, higher in {(order[0], order[1]), (order[-2], order[-1])}:
        for leads in scores[lower] - scores[higher]:
            leads = leads[~np.isnan(leads)]
            level = -stdtrit(max(len(leads) - 1, 1), 0.005 / len(ways))
            if len(leads) > 2 and leads.mean() > level * leads.std(ddof=1) / np.sqrt(len(leads)):
                return True
    return False


def _is_cumulative(counts: Floats, sums: Floats) -> bool:
    """Whether the counts grow about as a sum of like rows would, and the sums never fall back."""
    steps = np.diff(np.abs(sums)) + 1e-9 * np.abs(sums[1:])
    grown = counts[-1] >= counts[0] * min((len(counts) + 1) / 2, _STEEPEST)
    return bool(grown and (np.diff(counts) >= 0).all() and (steps >= 0).all())


def running_totals(entries: Entries) -> str | None:
    """A caution if every arm with several rows runs up, from the top of the table or from its foot."""
    if entries.counts is None or len(entries.rows) == 0:
        return None
    size = int(entries.rows.max()) + 1
    cells, groups = np.unique(entries.arms * size + entries.rows, return_inverse=True)
    counts, sums, _ = entries.pooled(groups, len(cells))
    ends = np.bincount(cells // size).cumsum()
    spans = [slice(start, end) for start, end in zip([0, *ends], ends, strict=False) if end - start >= _FEWEST_ROWS]
    for way in (1, -1) if spans else ():
        if all(_is_cumulative(counts[span][::way], sums[span][::way]) for span in spans):
            return (
                "Every arm's figures only grow from row to row, as running totals do. Rows are taken as separate "
                "results, so running totals count each result many times: if that is what they are, keep each arm's "
                "latest row, or give the differences between rows."
            )
    return None
