"""Matching the benchmarks of the old and the new side, and keeping track of those that cannot be compared."""

from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np

from bai_gym.adapters import Benchmark, Report
from bai_gym.live.gating.options import EVERY, GateOptions, matches
from bai_gym.support.arrays import Floats
from bai_gym.support.findings import Finding, Level, option
from bai_gym.support.text import listing, printable, quote

SIDES = "old", "new"
Pair = tuple[Report, Report]
_ROUNDING = 1e-12  # 21 ns is not over 5% more than 20 ns, however the two are rounded
_MOST_NAMED = 5
_FAULTS = {
    "benchmark-failed": "the {side} side failed to run {names}",
    "benchmark-missing": "the {side} side has no result for {names}",
    "zero-time": "the {side} side gave 0 for {names}, which means that nothing was measured",
}


class Suite:
    """The benchmarks that count, as the first results of the two sides give them. Each has a row in every array.

    Attributes:
        names: Their full names.
        titles: Their short names, where those tell them apart.
        units: The unit of each.
        is_rate: Whether more of it is better.
        allowed: The slowdown that is allowed, in percent.
        limits: The greatest ratio of the new cost to the old that is allowed.
        is_sound: Whether both sides have measured it every time. No other benchmark can pass.
        is_timed: Whether all are times, rates, or costs with no unit.
        tool: The tool that measured the new side.
    """

    def __init__(self, reports: Pair, options: GateOptions) -> None:
        old, new = reports
        self._options, self.tool = options, new.tool
        known = new.benchmarks | old.benchmarks
        self._short_names = {name: benchmark.short_name for name, benchmark in known.items()}
        failed = [failure.benchmark for report in reports for failure in report.failures if failure.benchmark]
        self.names = [name for name in old.benchmarks if self._counts(name)]
        self._rows = {name: row for row, name in enumerate(self.names)}
        self._idle_skips: list[str] = []
        if known or old.failures or new.failures:  # both reports are empty if the gate ended before any run did
            self._refuse_if_nothing_is_shared(reports, [*known, *failed])

        short = [self._short_names[name] for name in self.names]
        taken = Counter(short)
        self.titles = [title if taken[title] == 1 else name for title, name in zip(short, self.names, strict=True)]
        measured = [known[name] for name in self.names]
        self.units = [benchmark.unit for benchmark in measured]
        self.is_rate = np.array([_is_rate(benchmark) for benchmark in measured], bool)
        self.is_timed = all(benchmark.is_time or not benchmark.unit for benchmark in measured)
        self.allowed = np.array([self._allowed(name) for name in self.names])
        self.limits = (1 + self.allowed / 100) * (1 + _ROUNDING)
        self.is_sound = np.ones(len(self.names), bool)

        self._faults: defaultdict[tuple[str, str], dict[str, str]] = defaultdict(dict)
        self._failed_runs: dict[str, str] = {}
        self._seen, self._late = set(old.benchmarks), list[str]()
        self._has_no_unit = np.array([not unit for unit in self.units], bool)
        self._passed_over = [*old.passed_over, *new.passed_over][:1]
        self._added = [name for name in new.benchmarks if name not in self._rows and self._counts(name)]
        self._unmeasured = [name for name in old.unmeasured if name not in known and self._counts(name)]

    def _matches(self, pattern: str, name: str) -> bool:
        return matches(pattern, name) or matches(pattern, self._short_names.get(name, name))

    def _counts(self, name: str) -> bool:
        only = self._options.only
        return (not only or any(self._matches(pattern, name) for pattern in only)) and not self._is_skipped(name)

    def _is_skipped(self, name: str) -> bool:
        return any(self._matches(pattern, name) for pattern in self._options.skip)

    def _allowed(self, name: str) -> float:
        return next(
            percent for pattern, percent in reversed(self._options.within.items()) if self._matches(pattern, name)
        )

    def _check_patterns(self, names: list[str]) -> None:
        """Refuse a pattern that matches nothing, since a typing error there would loosen the gate unseen."""
        options = self._options

        def idle(patterns: list[str]) -> list[str]:
            return [pattern for pattern in patterns if not any(self._matches(pattern, name) for name in names)]

        self._idle_skips = idle(options.skip)
        for keyword, patterns in ("only", options.only), ("within", [key for key in options.within if key != EVERY]):
            if unmatched := idle(patterns):
                raise ValueError(
                    f"{options.name_of(keyword)} {quote(unmatched[0])} matches no benchmark. A pattern must cover a "
                    f"whole name, with * for any text; the names are {listing(names, _MOST_NAMED)}"
                )

    def _refuse_if_nothing_is_shared(self, reports: Pair, names: list[str]) -> None:
        old, new = reports
        if names:
            self._check_patterns(names)
        failures = [failure for report in reports for failure in report.failures]
        if self.names and (failures or any(name in new.benchmarks for name in self.names)):
            return
        if old.benchmarks.keys() & new.benchmarks.keys():
            keywords = [self._options.name_of(key) for key in ("only", "skip") if getattr(self._options, key)]
            raise ValueError(f"no benchmark that both sides have is left by {' and '.join(keywords)}")
        has = [listing(list(report.benchmarks), 3) or "none" for report in reports]
        cause = f"; a run failed: {printable(failures[0].message, 200)}" if failures else ""
        raise ValueError(f"no benchmark in common: the old side has {has[0]}, and the new side has {has[1]}{cause}")

    def scores(self, reports: Pair) -> Floats:
        """Each side's score of each benchmark, in two rows. They are NaN for one that is no longer sound."""
        for name in reports[0].benchmarks.keys() - self._seen:
            self._seen.add(name)
            self._short_names[name] = reports[0].benchmarks[name].short_name
            if self._counts(name):
                self._late.append(name)
        for side, report in zip(SIDES, reports, strict=True):
            for failure in report.failures:
                self._take_failure(side, *failure)
        scores = np.array([self._scores_of(side, report) for side, report in zip(SIDES, reports, strict=True)])
        # A cost with no unit is taken for a time, and not for a count, if the other side's is not a whole number.
        for position, row in np.argwhere(self._has_no_unit & (scores == 0) & (scores[::-1] % 1 > 0)).tolist():
            self._spoil(self.names[row], "zero-time", SIDES[position])
        return np.where(self.is_sound, scores, np.nan)

    def _take_failure(self, side: str, name: str, message: str) -> None:
        """A tool may name a failure otherwise than its result, so only ``skip`` leaves out one of an unknown name."""
        if not name:
            self._failed_runs.setdefault(side, message)
        elif name in self._rows:
            self._spoil(name, "benchmark-failed", side, message)
        elif self._counts(name) if name in self._short_names else not self._is_skipped(name):
            self._faults["benchmark-failed", side].setdefault(name, message)

    def _scores_of(self, side: str, report: Report) -> list[float]:
        scores, kind = [], self._options.score
        for name, unit in zip(self.names, self.units, strict=True):
            benchmark = report.benchmarks.get(name)
            scores.append(benchmark.score(kind) if benchmark else np.nan)
            if benchmark is None:
                self._spoil(name, "benchmark-missing", side)
            elif benchmark.unit != unit and self.is_sound[self._rows[name]]:
                raise ValueError(
                    f"{quote(name)} cannot be compared: the {side} side has it in {quote(benchmark.unit)}, but it was "
                    f"first given in {quote(unit)}"
                )
            elif benchmark.is_time and not scores[-1]:
                self._spoil(name, "zero-time", side)
        return scores

    def _spoil(self, name: str, kind: str, side: str, message: str = "") -> None:
        if self.is_sound[row := self._rows[name]]:
            self.is_sound[row], self._faults[kind, side][name] = False, message

    def _listed(self, names: list[str]) -> str:
        return listing([self.titles[self._rows[name]] if name in self._rows else name for name in names], _MOST_NAMED)

    def findings(self) -> Iterator[Finding]:
        """What keeps the gate from passing, and what was left out. None of it puts a failure in doubt."""
        for side, message in self._failed_runs.items():
            text = f"the {side} side's run failed: {printable(message, 200).rstrip('.')}"
            yield Finding("run-failed", Level.HOLD, text, arms=())
        for (kind, side), messages in self._faults.items():
            text = _FAULTS[kind].format(side=side, names=self._listed(list(messages)))
            cause = printable(next(iter(messages.values())), 200).rstrip(".")
            yield Finding(kind, Level.HOLD, f"{text}: {cause}" if cause else text, arms=())
        if self._late:
            text = f"the old side gave {self._listed(sorted(self._late))} only after its first run"
            yield Finding("benchmark-late", Level.HOLD, text, arms=())
        for kind, names, text in (
            ("benchmark-added", self._added, "Not compared, since only the new side has a result for"),
            ("benchmark-unmeasured", self._unmeasured, "Not compared, since neither side has a result for"),
            ("line-not-read", self._passed_over, "Some lines or files were not read as results, such as"),
            ("idle-pattern", self._idle_skips, f"No benchmark matches {option('skip')}"),
        ):
            if names:
                yield Finding(kind, Level.NOTE, f"{text} {self._listed(names)}.", prominent=True)


def _is_rate(benchmark: Benchmark) -> bool:
    if benchmark.higher_is_better is None:
        raise ValueError(
            f"the measure {quote(benchmark.measure)} does not say whether more or less is better; "
            "have a harness of your own print it as a cost"
        )
    return benchmark.higher_is_better


def cost_ratios(old: Floats, new: Floats) -> Floats:
    """New over old. A count of 0 on both sides is unchanged, and any rise from 0 is infinite."""
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        return np.where(new == old, 1.0, new / old)
