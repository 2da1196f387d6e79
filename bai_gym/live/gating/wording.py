"""How a gate's verdict reads: the answer, how sure it is, and the benchmarks with the failures first."""

import math
from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass
from typing import NamedTuple

from bai_gym.live.export import Fold, Report
from bai_gym.live.verdict import Terms, Verdict
from bai_gym.live.wording import error_rate, number
from bai_gym.support import units
from bai_gym.support.findings import Level, either, option, spelled, texts_at
from bai_gym.support.text import plural, printable

_ORDER = "failed", "open", "passed"
_SAVED = (
    "No error rate is claimed, since the two sides ran at different times, and a change of load or of process looks "
    f"like a change of code. {either('--run', 'A gate on two functions')} takes turns between the sides, and so "
    "can tell them apart."
)


class Row(NamedTuple):
    """What is shown of a benchmark, besides the verdict's fields. ``allowed`` is in percent."""

    title: str
    unit: str
    is_rate: bool
    allowed: float
    old: float
    new: float


@dataclass(frozen=True)
class GateTerms(Terms):
    """The terms of a gate. It is paired unless it is on saved files.

    Attributes:
        rows: By each benchmark's full name.
        score: What is compared in a round, such as "each run's best time".
        is_timed: Whether all measures are times or rates.
    """

    rows: dict[Hashable, Row]
    score: str
    is_timed: bool

    def ranked(self, verdict: Verdict) -> list[Hashable]:
        """The failed benchmarks, then the open ones and then the rest, each from the greatest slowdown down."""

        def place(name: Hashable) -> tuple[int, float]:
            ratio = verdict.ratios[name]
            return _ORDER.index(verdict.standing[name]), -math.inf if math.isnan(ratio) else -ratio

        return sorted(self.rows, key=place)

    @property
    def margins(self) -> set[float]:
        """The percentages that are allowed."""
        return {row.allowed for row in self.rows.values()}

    def report(self, verdict: Verdict, verbose: bool = False) -> Report:
        names = self.ranked(verdict)
        rows = [self.rows[name] for name in names]
        columns = {
            "old": [amount(row.old, row.unit) for row in rows],
            "new": [amount(row.new, row.unit) for row in rows],
            "change": [_change(verdict.ratios[name], *verdict.ratio_intervals[name]) for name in names],
            **({"allowed": [f"{row.allowed:g}%" for row in rows]} if len(self.margins) > 1 else {}),
            "rounds" if self.paired else "samples": [f"{verdict.counts[name]:,}" for name in names],
            "standing": [verdict.standing[name] for name in names],
        }
        below = texts_at(Level.NOTE, (finding for finding in self.findings if verbose or finding.prominent))
        if any(row.is_rate for row in rows):
            below.insert(0, "For a rate, the change is that of its reciprocal, so a halved rate is +100%.")
        if verbose:
            below.append(verdict.assumptions)
        passed = 0 if verbose or len(names) < 2 else len(verdict.best)
        fold = f"{plural(passed, 'other' if passed < len(names) else 'benchmark')} passed"
        unfold = f"{either('--verbose', 'to_markdown()')} lists {'them' if passed > 1 else 'it'}"
        titles: list[Hashable] = [row.title for row in rows]
        folded = Fold(passed, fold, spelled(unfold, self.context.cli)) if passed else None
        return Report(self.paragraphs(verdict), "benchmark", titles, columns, below, folded)

    def paragraphs(self, verdict: Verdict) -> list[str]:
        """The prose above the table: the answer, whatever else keeps the gate from passing, and how sure it is."""
        holds = texts_at(Level.HOLD, self.findings)
        answer = f"not passed: {holds.pop(0)}" if verdict.held else self._answer(verdict)
        prose = [answer, *(f"Also, {hold}." for hold in holds)]
        if any(finding.kind in ("benchmark-failed", "benchmark-missing", "zero-time") for finding in self.findings):
            prose.append(f"If that is expected, leave such benchmarks out with {option('skip')}.")
        if not self.paired:
            prose.append(_SAVED)
        elif verdict.stopped:
            wrong = "A benchmark is wrongly failed" if verdict.exit_status else "A suite is wrongly passed"
            prose.append(f"{wrong} at most {error_rate(self.settings['delta'])} of the time. {self._blind_spot()}")
        return [spelled(paragraph, self.context.cli) for paragraph in prose]

    def _answer(self, verdict: Verdict) -> str:
        standings, size = Counter(verdict.standing.values()), len(self.rows)
        worse = "slower" if self.is_timed else "worse"
        too_slow = f"over {min(self.margins):g}% {worse}" if len(self.margins) == 1 else f"{worse} than allowed"

        def some(count: int) -> str:
            if size == 1:
                return "the new side is"
            return f"{f'{count:,}' if count else 'none'} of {size:,} benchmarks {'are' if count > 1 else 'is'}"

        if not size or (self.paired and not verdict.samples):
            return "not settled: there is no whole round yet"
        if standings["failed"]:
            return f"failed: {some(standings['failed'])} {too_slow}"
        if verdict.stopped:
            return f"passed: {some(0)} {'not ' if size == 1 else ''}{too_slow}"
        return f"not settled: it is still open whether {some(standings['open'])} {too_slow}"

    def _blind_spot(self) -> str:
        return f"This compares {self.score} in a typical round, so it does not see rare slow calls."

    def assumptions(self, verdict: Verdict) -> str:
        if not self.paired:
            return (
                "The tests take the samples to be independent, and both sides to have met the same conditions. Samples "
                "from one process, or from different times, seldom are so. No error rate is claimed."
            )
        return (
            "A benchmark is too slow if it is over its limit in most rounds. The error rates hold for one whose chance "
            "of that, given the earlier rounds, stays on one side of a half. The timings may have any shape, and the "
            f"load may drift. The margin applies to the scores as measured, with any overhead. {self._blind_spot()}"
        )


def terms_of(verdict: Verdict) -> GateTerms:
    """The terms of a verdict that came from a gate."""
    assert isinstance(verdict._terms, GateTerms)
    return verdict._terms


def amount(value: float, unit: str) -> str:
    """A score with three digits or more, and its unit. A small whole count has no decimals."""
    if math.isnan(value):
        return "–"
    if unit in units.SECONDS:
        readable = units.readable_unit(float(f"{value:.3g}"), unit)
        value, unit = units.convert(value, unit, readable), units.symbol(readable)
    elif value.is_integer() and value < 1e12:
        return f"{value:,.0f} {printable(unit, 12)}".rstrip()
    return f"{number(value, float(f'{value:.3g}') / 10)} {printable(unit, 12)}".rstrip()


def percent_change(ratio: float, sign: str = "") -> str:
    """By how many percent a ratio is above 1."""
    percent = 100 * (ratio - 1)
    return number(percent, max(abs(percent), 1.0), sign)


def _change(ratio: float, low: float, high: float) -> str:
    if math.isnan(ratio):
        return "–"
    change, ends = f"{percent_change(ratio, '+')}%", [percent_change(low), percent_change(high)]
    if low == high or (low, high) == (0, math.inf):
        return change
    return f"{change} [{('; ' if ',' in ''.join(ends) else ', ').join(ends)}]"
