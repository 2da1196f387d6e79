"""Checks of a table's other columns for signs that its rows are not independent samples of one reward."""

import re
from collections import Counter

import numpy as np
from scipy.special import stdtrit

from bai_gym.data import limits, words
from bai_gym.data.column import Column, names
from bai_gym.data.grid import Grid, distinct
from bai_gym.data.notes import listing, quote
from bai_gym.data.options import Keywords, OptionNeededError, Options, where_flag
from bai_gym.data.shapes.entries import Entries, Reading
from bai_gym.data.shapes.failures import check_failed_rows, stand_in_times
from bai_gym.data.shapes.roles import Layout, identify_rows, lists_measures, unit_column, unit_headers, with_name
from bai_gym.data.units import caution_of_units, check_scales, header_units, split_unit
from bai_gym.support.arrays import Floats
from bai_gym.support.units import SECONDS

_MOST_COLUMNS = 30
_MOST_WAYS = 5
_ANY_MEASURE = ("value", "score", "result", "measurement")  # headers that do not say what was measured
_TIMES_AND_SIZES = SECONDS.keys() | (words.OTHER_UNITS & words.COST)
_FEWEST_ROWS = 3
_STEEPEST = 4  # so much growth is enough, however many rows it took


def add_cautions(grid: Grid, layout: Layout, reading: Reading, options: Options) -> None:
    """Give a caution for failed rows, mixed units, folds, items that are scored twice, and running totals."""
    others = grid.without([*layout.arms, *layout.values])
    marked = check_failed_rows(others, layout, reading, options)
    arms, entries = list(reading.arms), reading.entries
    if layout.shape != "wide":
        if grid.files or all(arm.endswith((")", "]")) for arm in arms):  # elsewhere 'show_usd' is only a name
            caution_of_units(arms, header_units(arms), grid.notes)
        _check_column_of_units(others, layout, entries)
    means = np.bincount(entries.arms, entries.means, len(arms)) / np.bincount(entries.arms, None, len(arms)).clip(1)
    check_scales(arms, means.tolist(), grid.notes)
    found = {
        "mixed-units": _pooled_columns(layout, entries) if layout.shape == "across" else None,
        "failed-rows": None if marked else stand_in_times(grid, layout, reading),
        "folds": _folds(others, layout),
        "repeated-items": _repeated_items(others, layout, entries, options),
        "running-totals": running_totals(entries),
    }
    for kind, text in found.items():
        if text:
            grid.notes.caution(text, kind)


def _check_column_of_units(others: Grid, layout: Layout, entries: Entries) -> None:
    """Refuse arms that a column such as 'currency' gives different units, and caution where that is in doubt."""
    is_money = any(column.tokens & words.MONEY for column in layout.values)
    headers = unit_headers(layout.values[-1]) | ({"currency"} if is_money else set())
    converted = unit_column(others, [], layout.values[-1])
    for column in [column for column in others.columns if column.kind == "text" and column is not converted]:
        known = {split_unit(f"({text})")[1] for text in column.sample}
        is_named = column.has_name(headers) and (any(known) or column.has_name({"currency"}))
        if not (is_named or (known <= _TIMES_AND_SIZES and known - words.DOUBTFUL_UNITS)):
            continue
        units, codes = distinct(np.strings.lower(column.cells[entries.rows]))
        one_an_arm = len(np.unique(entries.arms * len(units) + codes)) == len(np.unique(entries.arms))
        if is_named and one_an_arm and len(units) > 1:
            raise ValueError(
                f"the arms differ in {quote(column.name)} ({listing(units)}); write all the rewards in one unit"
            )
        if is_named or one_an_arm:
            caution_of_units([f"{column.name}={unit}" for unit in units], units, others.notes)


def _pooled_columns(layout: Layout, entries: Entries) -> str | None:
    """A caution for columns that are pooled as repeats, although their units differ or only some hold 0 or 1."""
    titles = [column.name for column in layout.values]
    if entries.places is None:
        return None
    units = {column.unit or unit for column, unit in zip(layout.values, header_units(titles), strict=True)}
    graded = np.unique(entries.places[(entries.means != 0) & (entries.means != 1)])
    are_numbered = len({re.sub(r"\d+", "", title) for title in titles}) == 1  # a few such may hold 0 or 1 by chance
    if len(units) == 1 and (are_numbered or len(graded) in (0, len(np.unique(entries.places)))):
        return None
    cause = "their units differ" if len(units) > 1 else "only some of them hold just 0 and 1"
    return (
        f"{listing(titles, 4)} were pooled as more samples of one reward, but {cause}. Name one of them with --reward."
    )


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


def check_one_measurement(grid: Grid, layout: Layout, options: Options, labels: list[Column]) -> None:
    """Refuse an arm whose rows measure different things, as two benchmarks or two metrics do; in doubt, caution.

    ``labels`` are the columns by which a tool's export tells its benchmarks apart. ``--where`` may pool the others.
    """
    chosen = grid.given(options.by, options.unit)
    pooled = grid.given(*(condition.column for condition in options.where))
    others = grid.without([*layout.arms, *layout.values, *chosen, *pooled]).columns
    unnamed_rewards = all(not other.named or other.has_name(_ANY_MEASURE) for other in layout.values)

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
    # Arms that the user names, as by a parameter, may pool benchmarks on purpose.
    is_strict = not options.arm or any(arm.name == words.FILE for arm in layout.arms)
    labels = [column for column in labels if is_strict or not set(pooled) & set(labels)]
    for column in [other for other in labels if other not in layout.arms + chosen] + kinds:
        groups = layout.arms + chosen if column in labels else layout.arms
        if _different_rows([*groups, column]) > _different_rows(groups):
            values = [value for value, _ in Counter(column.cells.tolist()).most_common()]
            apart = ",".join(other.handle for other in [*layout.arms, column])
            rows = f"arm has rows for several values of {quote(column.name)} ({listing(values, 5)})"
            keep = f"one, as with {where_flag(column.handle, values[0])}"
            if is_strict if column in labels else _surely_differ(column, options):
                choices: list[Keywords] = [{"where": [f"{column.handle}={value}"]} for value in values[:3]]
                cause = f"an {rows}, which measure different things; keep {keep}"
                if grid.files and column in labels:
                    cause += ", or compare every benchmark of two files with bai-gym gate"
                raise OptionNeededError(cause, [*choices, {"arm": apart}])
            pool = where_flag(column.handle, "*")
            text = f"An {rows}, which may measure different things. Keep {keep}, or pool them with {pool}."
            grid.notes.caution(text, "mixed-measures")


def _surely_differ(column: Column, options: Options) -> bool:
    """Whether a column's values plainly name different measures, and the user has not said which columns to read."""
    if not column.named or column.has_name({"filter"}):  # the exports of trec_eval and lm-evaluation-harness
        return not (options.arm and options.reward)
    return not options.reward and (column.has_name({"metric", "statistic"}) or lists_measures(column))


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
    pooled = others.given(*(condition.column for condition in options.where))
    ways = [column for column in others.columns if column.kind == "text" and len(set(column.sample)) <= _MOST_WAYS]
    items = with_name(others.columns, words.ITEM - {"seed", "dataset", "task"} - words.FOLD)
    for way in ways[:_MOST_COLUMNS]:
        item = _crossed_item(way, others.matching(options.by) if options.by else items, layout)
        if item is None:
            continue
        each = f"Each {quote(item.name)} has a row for each {quote(way.name)}"
        keep = where_flag(way.handle, way.text(0))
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
    """A caution if the figures of every arm with several rows only grow, in the table's order or in reverse."""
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
