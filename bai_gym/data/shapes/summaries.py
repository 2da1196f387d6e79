"""The shape in which a row sums up many rewards: a count with a mean and a spread, or with sums and squares."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import fdtrc

from bai_gym.data import words
from bai_gym.data.column import Column, names
from bai_gym.data.grid import Grid
from bai_gym.data.notes import plural, quote
from bai_gym.data.options import OptionNeededError, Options
from bai_gym.data.shapes.entries import Entries, Reading, arms_of_rows, data_rows
from bai_gym.data.shapes.numbers import read_numbers, refuse, require, unit_factors
from bai_gym.data.shapes.roles import Layout, identify_rows, row_names, with_name
from bai_gym.support.arrays import Flags, Floats
from bai_gym.support.tally import Summary

_ROUNDING = 1e-12
_PHRASES = [(kind, f" {phrase} ") for kind, phrases in words.STATISTICS.items() for phrase in sorted(phrases)]
_PHRASES.sort(key=lambda pair: -pair[1].count(" "))  # 'std error' before 'std'
_FILLERS = frozenset({"of", "num", "number", "no", "n", "total", "sample"})


@dataclass(frozen=True)
class Measure:
    """The two columns that sum up one quantity, and which statistics they are."""

    subject: frozenset[str]
    centre: Column
    spread: Column
    kinds: tuple[str, str]

    def answers_to(self, name: str) -> bool:
        """Whether ``--reward name`` means this quantity."""
        return words.key(name) == words.key(self.centre.name) or (
            bool(self.subject) and self.subject == frozenset(words.tokens(name))
        )


def find_summary(grid: Grid, options: Options, arms: list[Column]) -> Layout | None:
    """The layout, unless the table is a log of rewards with some statistics beside them."""
    free = grid.without(arms).columns
    named = [column for column in with_name(free, words.REWARD) if column.kind == "number"]
    found = measures(free, named) or ([] if named else measures(grid.nested, []))
    if options.reward:
        found = [measure for measure in found if measure.answers_to(options.reward)]
    if not found:
        return None
    used = [column for measure in found for column in (measure.centre, measure.spread)]
    count = count_column([*free, *grid.nested], found[0])
    arms = arms or row_names(grid, [*used, *filter(None, [count])])
    is_log = bool(arms) and not identify_rows(arms)
    if is_log and (named or (options.reward and grid.has(options.reward))):
        return None
    if count is None and (found[0].centre in named or (not arms and len(grid.rows) > 1 and len(free) > 2)):
        return None
    if len(found) > 1:
        raise OptionNeededError(
            f"there are several summaries: {names(used[::2])}; choose with --reward",
            ({"reward": column.handle} for column in used[::2]),
        )
    if count is None:
        raise _uncounted(found[0], is_log)
    if found[0].centre in named:
        grid.notes.warn(f"Column {quote(found[0].centre.name)} was taken for the {found[0].kinds[0]} of its row.")
    return Layout("summary", arms, [count, found[0].centre, found[0].spread], ("count", *found[0].kinds))


def _uncounted(measure: Measure, is_log: bool) -> ValueError:
    other = f", or pass --reward {quote(measure.centre.name)} to take each row for one sample" if is_log else ""
    return ValueError(
        f"{names([measure.centre, measure.spread])} are a summary with no count, and so do not say how well a mean is "
        f"known; add a column 'n' with the number of samples{other}"
    )


def read_summary(grid: Grid, layout: Layout, options: Options) -> Reading:
    """Each arm's count, mean and variance, pooled over its rows."""
    counts, centres, spreads = read_numbers(grid, layout.values, options.decimal, counts=1)
    kept = data_rows(grid, layout.arms, [counts])
    _check_cells(grid, layout, counts, centres, spreads, kept)
    arms, codes, rows = arms_of_rows(grid, layout, [counts, centres], kept)
    counts, centres, spreads = np.nan_to_num([counts, centres, spreads])
    means = centres / np.maximum(counts, 1) if layout.parts[1] == "sum" else centres
    if layout.parts[2] == "squares":
        squares = spreads - counts * means**2
        lost = (counts > 1) & (squares != 0) & (squares < _ROUNDING * spreads) & kept
        cause = "is less than the sum allows, or too close to it to give a variance; check it, or give mean and sd"
        refuse(grid, layout.values[2], lost, cause)
    else:
        variances = {"sd": spreads**2, "variance": spreads, "se": counts * spreads**2}[layout.parts[2]]
        squares = (counts - 1) * variances
    scale, filled = unit_factors(grid, layout), counts[rows] > 0
    means, squares, rows = means * scale, np.where(counts > 1, squares, 0) * scale**2, rows[filled]
    entries = Entries(codes[filled], rows, means[rows], counts[rows], squares[rows])
    sizes, sums, pooled = entries.pooled(entries.arms, len(arms))
    if len(rows) > len(arms):
        grid.notes.add(f"Pooled {plural(len(rows), 'row')} into {plural(len(arms), 'arm')}.")
        _check_rows_agree(grid, entries, float(pooled.sum()), int((sizes > 0).sum()))
    summaries = map(
        Summary,
        sizes.astype(int).tolist(),
        (sums / np.maximum(sizes, 1)).tolist(),
        (pooled / np.maximum(sizes - 1, 1)).tolist(),
    )
    return Reading(dict(zip(arms, summaries, strict=True)), entries)


def _check_cells(grid: Grid, layout: Layout, counts: Floats, centres: Floats, spreads: Floats, kept: Flags) -> None:
    needed = (~np.isnan(centres), counts > 0, counts > 1)
    for column, values, need in zip(layout.values, (counts, centres, spreads), needed, strict=True):
        require(grid, column, np.isnan(values) & need & kept, "the summary lacks this value; fill it in")
    refuse(grid, layout.values[2], (spreads < 0) & kept, "is negative, which no spread can be; correct the cell")


def _check_rows_agree(grid: Grid, entries: Entries, squares: float, arms: int) -> None:
    """Caution where an arm's rows differ by more than their own spreads allow: a one-way F test at 0.001."""
    assert entries.counts is not None and entries.squares is not None
    several = entries.counts > 1
    between, within = len(entries.rows) - arms, float(entries.counts.sum()) - len(entries.rows)
    inner = float(entries.squares.sum())
    if several.all() and between and inner and fdtrc(between, within, (squares / inner - 1) * within / between) < 1e-3:
        grid.notes.caution(
            "An arm's rows differ by more than their own spreads allow, so the samples within a row share something "
            "and are not independent. Pair the rows with --by, or give each row's mean as one reward with --reward. "
            "Either way, every row then counts alike, whatever its number of samples.",
            "rows-disagree",
        )


def statistic(name: str) -> tuple[str, frozenset[str]]:
    """Which statistic a name holds, if any, and its other words: 'Latency SD' gives 'sd' and {'latency'}."""
    text = f" {' '.join(words.tokens(name))} "
    kind, phrase = next((pair for pair in _PHRASES if pair[1] in text), ("", "  "))
    subject = frozenset(text.replace(phrase, " ", 1).split()) - {"of"}
    if kind == "sum" and text.endswith(" 2 ") and len(subject) > 1:  # 'sum_x2'
        return "squares", subject - {"2"}
    return kind, subject - {"sum", "total"} if kind == "squares" else subject


def measures(columns: Sequence[Column], named: Sequence[Column]) -> list[Measure]:
    """Each quantity with a centre and a spread. A ``named`` column is a mean, or beside squares a sum."""
    found: dict[frozenset[str], dict[str, Column]] = {}
    for column in columns:
        kind, subject = statistic(column.name)
        if kind and column.kind in ("number", "empty"):
            found.setdefault(subject, {}).setdefault(kind, column)
    for column in named:
        by_kind = found.setdefault(column.tokens, {})
        by_kind.setdefault("sum" if "squares" in by_kind or "squares" in found.get(frozenset(), {}) else "mean", column)
    centred = [subject for subject, by_kind in found.items() if by_kind.keys() & {"mean", "sum"}]
    result = []
    for subject in centred:
        by_kind = found[subject]
        if len(centred) == 1:  # a bare 'sd' belongs to the only mean
            by_kind = found.get(frozenset(), {}) | by_kind
        centre = "mean" if "mean" in by_kind else "sum"
        spreads = (
            [*words.SPREADS, "squares"] if "sum" in by_kind else words.SPREADS
        )  # beside a mean, squares may be centred
        if spread := next((kind for kind in spreads if kind in by_kind), None):
            centre = "sum" if spread == "squares" else centre
            result.append(Measure(subject, by_kind[centre], by_kind[spread], (centre, spread)))
    return result


def count_column(columns: Sequence[Column], measure: Measure | None = None) -> Column | None:
    """The column that counts the samples, such as 'n', 'num_runs' or 'latency_count'."""
    ranked: list[tuple[bool, int, int, Column]] = []
    for column in columns:
        every = words.tokens(column.name)
        rest = [word for word in every if not measure or word not in measure.subject]
        name = " ".join([word for word in rest if word not in _FILLERS] or rest[:1])
        if len(rest) == 2 and rest[1] == "count" and f"{rest[0]}s" in words.COUNT:
            name = f"{rest[0]}s"
        if name in words.COUNT and column.kind == "number":
            ranked.append((len(rest) == len(every), words.COUNT.index(name), len(ranked), column))
    return min(ranked)[-1] if ranked else None
