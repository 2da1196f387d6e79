"""The public readers, ``read_table`` and ``read_arms``, and the ``Table`` that the first returns."""

import os
import warnings
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bai_gym.data import limits, words
from bai_gym.data.blocks import Blocks, Grouper
from bai_gym.data.column import names
from bai_gym.data.formats import read_file
from bai_gym.data.formats.frames import read_frame
from bai_gym.data.grid import Grid
from bai_gym.data.notes import Notes, listing, plural, quote
from bai_gym.data.options import Keywords, OptionNeededError, Options, parse_where
from bai_gym.data.shapes import collect
from bai_gym.data.shapes.entries import Reading, Rewards
from bai_gym.data.shapes.exports import Export, describe_export
from bai_gym.data.shapes.roles import Layout, is_timing_export
from bai_gym.data.stacking import read_files
from bai_gym.support.arrays import Floats
from bai_gym.support.findings import Finding, FindingWarning, Level
from bai_gym.support.tally import Summary, Tally
from bai_gym.support.text import printable
from bai_gym.support.units import SECONDS

_MOST_CHOICES = 4  # tried for each refusal, in the search for keywords that work
_MOST_TRIES = 10


@dataclass(frozen=True)
class Table:
    """What ``read_table`` found.

    Attributes:
        arms: Each arm's rewards or their summary, in order of first appearance. An arm with no results has size 0.
        shape: ``"long"``, ``"wide"``, ``"across"``, ``"lists"``, ``"counts"``, ``"ratings"``, ``"summary"`` or
            ``"totals"``.
        findings: Notes on how the table was read and on what was left out, and cautions against a guarantee.
        family: The suggested family.
        bounds: Its bounds, if it is ``"bounded"``.
        family_reason: A clause that says why.
        family_guessed: Whether the family rests on the values so far, and not on what the table counts.
        paired: The results by the column that ``by`` named.
        timed: Whether the rewards are times, of which the smallest is likely to be wanted.
        looks_like_cost: Whether a unit or a header suggests times, sizes or costs. It never sets the direction.
        headline: One line that names the arms' and the rewards' columns.
        reward_name: The rewards' column, or "" if they are in several.
        reward_unit: The rewards' unit, or "" if it is unknown. A unit of time is a key of ``support.units.SECONDS``.
        unit: What ``unit`` named: the column whose values are one sample each.
        export: What is known of the table if a benchmark tool wrote it.
    """

    arms: dict[str, Tally | Summary]
    shape: str
    findings: list[Finding]
    family: str
    bounds: tuple[float, float] | None
    family_reason: str
    family_guessed: bool
    paired: Blocks | None
    timed: bool
    looks_like_cost: bool
    headline: str
    reward_name: str
    reward_unit: str
    unit: str | None
    export: Export | None
    _grouper: Grouper = field(repr=False, compare=False)
    _grouped_by: list[str] = field(repr=False, compare=False)

    @property
    def notes(self) -> list[str]:
        """Printable lines on how the table was read and on everything that was left out."""
        return Notes(self.findings).lines

    @property
    def warnings(self) -> list[str]:
        """The notes that tell of skipped data or of a guess."""
        return Notes(self.findings).warnings

    @property
    def cautions(self) -> list[str]:
        """Sentences, not among the notes, that each say why a verdict on this table has no guarantee."""
        return Notes(self.findings).cautions

    @property
    def sequence(self) -> tuple[NDArray[np.intp], NDArray[np.float64]] | None:
        """The arm and the value of every reward in the table's order, if the table lists them one by one."""
        entries = self._grouper.entries
        return (entries.arms, entries.means) if entries.counts is None else None

    @property
    def entry_arms(self) -> NDArray[np.intp]:
        """The arm of each of the table's entries, in the order of ``paired.codes``."""
        return self._grouper.entries.arms

    @property
    def unit_sizes(self) -> NDArray[np.float64] | None:
        """With ``unit``, the number of rewards of which each entry is the mean."""
        return self._grouper.unit_sizes

    @cached_property
    def blocks(self) -> list[Blocks]:
        """The results by each column that looks like a period, an item or a segment that the arms share."""
        return self._grouper.evident() if len(self._grouper.entries.rows) else []

    @cached_property
    def clusters(self) -> list[Blocks]:
        """The results by each unused column in which at least 20 values repeat, whatever its name."""
        return self._grouper.clusters(self._grouped_by) if len(self._grouper.entries.rows) else []

    @cached_property
    def looks_paired_by(self) -> str | None:
        """What to pass as ``by``, if the arms plainly met the same items."""
        return self._grouper.pairing(self.blocks)


def _is_timed(grid: Grid, layout: Layout) -> bool:
    """Whether the rewards are times with units, or lists of times."""
    if grid.notes.reward_unit in SECONDS or _tool_unit(grid, layout) in SECONDS:
        return True
    is_listed = layout.values[0].tokens & words.TIME and layout.shape in ("lists", "across")
    return not layout.tool and bool(is_listed or is_timing_export(grid))


def _tool_unit(grid: Grid, layout: Layout) -> str:
    """The unit of a benchmark tool's field that the user took for the rewards."""
    return grid.tool.field_units.get(_reward_name(layout), "") if grid.tool else ""


def _looks_like_cost(grid: Grid, layout: Layout, arms: Collection[str]) -> bool:
    """Whether the rewards seem to be times, sizes or other costs. A wide table's arms are its headers."""
    headers = [_reward_name(layout)] if _reward_name(layout) else [column.name for column in layout.values]
    is_named_so = any(map(words.names_a_cost, headers)) or all(map(words.names_a_cost, arms))
    return is_named_so or _is_timed(grid, layout) or words.names_a_cost(_reward_unit(grid, layout))


def _reward_unit(grid: Grid, layout: Layout) -> str:
    """The unit that the cells or a column of units give, that ends the header, or that the benchmark tool uses."""
    if layout.shape in ("counts", "ratings") or grid.notes.reward_unit:
        return grid.notes.reward_unit
    return words.header_unit(_reward_name(layout)) or _tool_unit(grid, layout)


def _reward_name(layout: Layout) -> str:
    if layout.shape in ("wide", "across", "ratings"):
        return ""
    return layout.values[1 if layout.shape == "summary" else 0].name


def _headline(grid: Grid, layout: Layout, options: Options) -> str:
    """One line that says which columns were read."""
    if layout.shape == "wide":
        read = f"an arm in each of the columns {names(layout.values, 3)}"
    else:
        arms = "a file" if grid.files and layout.arms == grid.columns[:1] else "a row" if not layout.arms else ""
        arms = f"an arm {arms}" if arms else f"arms from {names(layout.arms, 3)}"
        joint = {"counts": " out of ", "totals": " per "}.get(layout.shape)
        rewards = joint.join(quote(column.name) for column in layout.values) if joint else names(layout.values, 3)
        read = f"{arms}, rewards from {rewards}"
    if options.where:
        conditions = (f"{column}{'!=' if negated else '='}{value}" for column, value, negated in options.where)
        read += f", where {printable(' and '.join(conditions), 80)}"
    if options.unit:
        read += f", a sample for each {quote(options.unit)}"
    return f"Read {read}."


def suggest_family(
    grid: Grid, layout: Layout, arms: Collection[Tally | Summary], levels: Collection[float]
) -> tuple[str, tuple[float, float] | None, str]:
    """The family, its bounds and the reason."""
    if layout.shape in ("summary", "totals"):
        return "gaussian-unknown", None, "the table gives only means and variances"
    if layout.shape == "counts":
        return "bernoulli", None, "the table counts successes in trials"
    if levels and set(levels) != {0, 1}:
        return "bounded", (min(levels), max(levels)), f"the ratings run from {min(levels):g} to {max(levels):g}"
    if layout.tool:
        return "gaussian-unknown", None, "a benchmark's measures have no upper bound"
    values = np.concatenate([tally.values for tally in arms if isinstance(tally, Tally)])
    if levels or (len(values) and ((values == 0) | (values == 1)).all() and not layout.values[0].unit):
        return "bernoulli", None, "every reward is 0 or 1"
    if not len(values):
        return "gaussian-unknown", None, "there are no rewards yet"
    if _is_timed(grid, layout):
        return "gaussian-unknown", None, "times have no upper bound"
    if values.min() >= 0 and values.max() <= 1:
        return "bounded", (0.0, 1.0), "every reward lies between 0 and 1"
    if values.min() >= 1 and values.max() <= 5 and (values % 1 == 0).all():
        return "bounded", (1.0, 5.0), "every reward is a whole number from 1 to 5"
    return "gaussian-unknown", None, "the rewards have no evident bounds"


def read_table(source: object, **keywords: Any) -> Table:
    """Read arms as tallies or summaries, with notes on how they were read and a suggested family.

    The keywords are those of ``read_arms``, and ``by``: the column of items or blocks that pairs the arms, or
    ``"row"``. An arm with no results is kept, and nothing is printed or warned.
    """
    options = Options.of(keywords)
    with _with_clear_errors(source, keywords):
        return _table(*collect(_grid(source, options), options), options)


def _table(grid: Grid, layout: Layout, rows: Reading, options: Options) -> Table:
    """The table for the rewards that were read from the rows, after they are paired and averaged by unit."""
    grouper = Grouper(grid, layout, rows.entries, len(rows.arms))
    paired = grouper.by(options.by) if options.by else None
    arms = _tallied(rows.arms)
    family, bounds, reason = suggest_family(grid, layout, arms.values(), options.levels.values())
    if options.unit:
        grouper, paired = grouper.by_unit(options.unit, paired)
        arms = _tallied(Reading.listed(list(arms), grouper.entries).arms)
        if family == "bernoulli":
            family, bounds, reason = "bounded", (0.0, 1.0), "a unit's mean of rewards of 0 or 1 lies between them"
    if empty := _empty_arms(arms):
        grid.notes.add(f"No results yet for {plural(len(empty), 'arm')}: {listing(empty)}.")
    export = describe_export(grid, layout)
    is_higher_better = export.higher_is_better if export else None
    return Table(
        arms=arms,
        shape="long" if options.unit else layout.shape,
        findings=grid.notes.findings,
        family=family,
        bounds=bounds,
        family_reason=reason,
        family_guessed=layout.shape != "counts" and not options.levels,
        paired=paired,
        timed=_is_timed(grid, layout),
        looks_like_cost=_looks_like_cost(grid, layout, arms) if is_higher_better is None else not is_higher_better,
        headline=_headline(grid, layout, options),
        reward_name=_reward_name(layout),
        reward_unit=_reward_unit(grid, layout),
        unit=options.unit,
        export=export,
        _grouper=grouper,
        _grouped_by=[column.name for column in grid.given(options.by, options.unit)],
    )


def _tallied(arms: Rewards) -> dict[str, Tally | Summary]:
    return {name: Tally.of(arm) if isinstance(arm, np.ndarray) else arm for name, arm in arms.items()}


def read_arms(
    source: object,
    *,
    arm: str | int | Sequence[str | int] | None = None,
    reward: str | int | None = None,
    wide: bool = False,
    successes: str | None = None,
    trials: str | None = None,
    levels: str | Mapping[str, float] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    delimiter: str | None = None,
    sheet: str | int | None = None,
    per: str | None = None,
    unit: str | int | None = None,
    where: str | Sequence[str] | Mapping[Any, Any] | None = None,
    table: str | None = None,
) -> dict[str, Any]:
    """Read recorded rewards, ready for ``BAIEnv(arms=...)``. Where the shape is plain, no keyword is needed.

    A column is given by its name, or by its number from 1. Skipped cells, guesses and cautions are reported as
    ``FindingWarning``, a kind of ``UserWarning``.

    Args:
        source: The path of a CSV, TSV, JSON, xlsx or Parquet file or of Go's benchmark output, which may be gzipped;
            a list of paths, a file for each arm; a pandas or Polars data frame; or a dict of columns.
        arm: The column that names the arms, or several as a list or ``"a,b"``. With ``wide``, the columns to read.
        reward: The column of rewards, or several as ``"a,b"`` or ``"run*"``.
        wide: Each column holds the rewards of one arm.
        successes: The column that counts successes.
        trials: The column that counts trials.
        levels: The value of each rating, as a dict or ``"bad=1,good=2"``. The names are columns of counts or,
            with ``reward``, the words in that column.
        encoding: The encoding of a text file that is not UTF-8 and has no byte-order mark.
        decimal: ``"."`` or ``","``, where the numbers do not settle it.
        delimiter: The character between cells, where it is not detected.
        sheet: A worksheet's name, or its number from 1.
        per: The column that counts the units in each row's total, or ``"row"`` if rows are not totals.
        unit: The column, such as a customer's, whose rows are one sample: each arm gets its mean in each unit.
        where: The rows to keep: ``{"size": 10}``, ``"size=10"``, ``"state!=failed"`` or a list of such texts. Several
            values of one column are alternatives, and ``*`` stands for any text.
        table: The key that the rows lie under, in a JSON file with several tables.

    Returns:
        A float64 array of rewards for each arm, by name. Times such as ``1.5 ms`` are in the smallest of their units.
        Counts of more than 100 million rewards in all stay
        ``Tally`` objects, which the environment takes as arms too. A summary or totals cannot be resampled:
        each arm is then a SciPy normal distribution with its mean and variance, and a warning says so.

    Raises:
        ValueError: A cell is unreadable, an arm has no rewards, or the table is ambiguous. The message then names
            the candidates, and keywords that work.

    Example:
        >>> from bai_gym import read_arms
        >>> read_arms({"variant": ["old", "new", "old", "new"], "score": [1.0, 2.5, 1.5, 2.0]})
        {'old': array([1. , 1.5]), 'new': array([2.5, 2. ])}
    """
    keywords = {name: value for name, value in locals().items() if name != "source"}
    options = Options.of(keywords)
    with _with_clear_errors(source, keywords):
        grid, layout, reading = collect(_grid(source, options), options)
        if options.unit:
            units, _ = Grouper(grid, layout, reading.entries, len(reading.arms)).by_unit(options.unit, None)
            reading = Reading.listed(list(reading.arms), units.entries)
    if empty := _empty_arms(reading.arms):
        raise ValueError(f"there are no rewards for {listing(empty)}; add some, or remove the arm from the table")
    rewards, said = simulated(reading.arms)
    for line in said:
        grid.notes.warn(line, "simulated-summary")
    for finding in grid.notes.findings:
        if finding.prominent or finding.level is Level.CAUTION:
            warnings.warn(FindingWarning(finding), stacklevel=2)
    if sum(arm.size for arm in reading.arms.values()) > limits.MAX_EXPANDED:
        return rewards
    return {name: np.repeat(arm.values, arm.counts) if isinstance(arm, Tally) else arm for name, arm in rewards.items()}


def _paths(source: object) -> list[str]:
    """The paths that a source names; none if it is a table in memory."""
    parts = source if isinstance(source, list | tuple) else [source]
    paths = [os.fsdecode(part) for part in parts if isinstance(part, str | os.PathLike)]
    return paths if len(paths) == len(parts) else []


def _grid(source: object, options: Options) -> Grid:
    paths, notes = _paths(source), Notes()
    if not paths and options.table is not None:
        raise ValueError("table= is for JSON files; pass the table itself")
    if not paths:
        return read_frame(source, notes)
    return read_file(paths[0], options, notes) if len(paths) == 1 else read_files(paths, options, notes)


@contextmanager
def _with_clear_errors(source: object, keywords: dict[str, Any]) -> Iterator[None]:
    """Make a refusal one printable line that starts with the file's name, with an example where an option is needed."""
    try:
        yield
    except ValueError as error:
        paths = _paths(source)
        start = f"{printable(os.path.basename(paths[0]), 80)}: " if len(paths) == 1 else ""
        if isinstance(error, OptionNeededError) and all(os.path.isfile(os.path.expanduser(path)) for path in paths):
            example = _working_example(source, keywords, error.choices)
            raise OptionNeededError(start + printable(error), example=example) from None
        raise ValueError(start + printable(error)) from None


def _working_example(source: object, keywords: dict[str, Any], choices: list[Keywords]) -> Keywords:
    """Try the offered keywords, and any that their refusals offer. Return the first that give arms to compare."""
    waiting = choices[:_MOST_CHOICES]
    for _ in range(_MOST_TRIES):
        if not waiting:
            break
        choice = waiting.pop(0)
        try:
            options = Options.of(keywords | {name: value for name, value in choice.items() if name != "where"})
            options = replace(options, where=options.where + parse_where(choice.get("where", [])))
            table = _table(*collect(_grid(source, options), options), options)
        except OptionNeededError as error:
            waiting[:0] = [_joined(choice, further) for further in error.choices[:_MOST_CHOICES]]
        except ValueError:
            continue
        else:
            sizes = [arm.size for arm in table.arms.values()]
            if len(sizes) > 1 and np.median(sizes) > 1:
                return {name: value for name, value in choice.items() if name != "reward" or not keywords.get(name)}
    return {}


def _joined(choice: Keywords, further: Keywords) -> Keywords:
    conditions = [*choice.get("where", []), *further.get("where", [])]
    return {**choice, **further, **({"where": conditions} if conditions else {})}


def _empty_arms(rewards: Mapping[str, Floats | Tally | Summary]) -> list[str]:
    return [name for name, arm in rewards.items() if not arm.size]


def simulated(arms: Mapping[str, Floats | Tally | Summary]) -> tuple[dict[str, Any], list[str]]:
    """The arms with a normal distribution for each summary, and the line that says so if there is any."""
    summaries = {name: arm for name, arm in arms.items() if isinstance(arm, Summary)}
    if not summaries:
        return dict(arms), []
    if few := [name for name, summary in summaries.items() if summary.size < 2]:
        raise ValueError(
            f"{listing(few)} cannot be simulated: a variance takes at least two samples, or rows of totals"
        )
    from scipy.stats import norm  # slow to import, and needed only here

    laws = {
        name: norm(summary.mean, np.sqrt(summary.variance)) if summary.variance else np.array([summary.mean])
        for name, summary in summaries.items()
    }
    line = "A summary cannot be resampled, so each arm is simulated as Gaussian with its mean and variance."
    if any(summary.units is not None for summary in summaries.values()):
        line += " A sample stands for one row of totals, not for one unit."
    return laws, [line]
