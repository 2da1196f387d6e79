"""What either test of a gate has made of a suite, on its way to the one verdict."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

from bai_gym.live.gating.options import GateOptions
from bai_gym.live.gating.suite import Suite
from bai_gym.live.gating.wording import GateTerms, Row
from bai_gym.live.verdict import Assessment, Context, Interval
from bai_gym.support.findings import Finding


@dataclass(frozen=True)
class Comparison:
    """One benchmark's result. The defaults are those of a benchmark that has none.

    Attributes:
        count: Its rounds; or the samples of the side that has fewer.
        old: The old side's typical score, and likewise ``new``.
        mean: The new side's mean score.
        ratio: The typical ratio of the new cost to the old.
        interval: The ratios that neither test has rejected.
    """

    standing: str = "open"
    count: int = 0
    old: float = math.nan
    new: float = math.nan
    mean: float = math.nan
    ratio: float = math.nan
    interval: Interval = (0.0, math.inf)


class GateAssessment(Assessment):
    """The standings of a suite, by the benchmarks' full names. ``score`` says what a run gave; "" for saved files."""

    reference = "old"

    def __init__(
        self,
        suite: Suite,
        comparisons: Sequence[Comparison],
        options: GateOptions,
        findings: Iterable[Finding],
        score: str = "",
    ) -> None:
        self._results: dict[Hashable, Comparison] = dict(zip(suite.names, comparisons, strict=True))
        self._options, self._score, self._is_timed = options, score, suite.is_timed
        columns = suite.titles, suite.units, suite.is_rate.tolist(), suite.allowed.tolist(), comparisons
        self._rows: dict[Hashable, Row] = {
            name: Row(title, unit, is_rate, allowed, found.old, found.new)
            for name, title, unit, is_rate, allowed, found in zip(suite.names, *columns, strict=True)
        }
        self.counts = {name: found.count for name, found in self._results.items()}
        self.means = {name: found.mean for name, found in self._results.items()}
        self.ratios = {name: found.ratio for name, found in self._results.items()}
        self.ratio_intervals = {name: found.interval for name, found in self._results.items()}
        self.intervals: dict[Hashable, Interval] = {}
        self.differences: dict[Hashable, float] = {}
        self.difference_intervals: dict[Hashable, Interval] = {}
        unit = suite.units[0] if len(set(suite.units)) == 1 else ""
        context = Context((*suite.findings(), *findings), unit, noun="benchmark", cli=options.cli, gate=True)
        super().__init__(bool(comparisons) and all(found.standing != "open" for found in comparisons), context)

    @property
    def best(self) -> list[Hashable]:
        return [name for name, standing in self.standing.items() if standing == "passed"]

    def tested_standing(self) -> dict[Hashable, str]:
        return {name: found.standing for name, found in self._results.items()}

    def check(self) -> list[Finding]:
        return []  # The test of signs assumes nothing that the results could contradict.

    def samples_needed(self) -> None:
        return None

    @cached_property
    def _terms(self) -> GateTerms:
        options = self._options
        within = {pattern: f"{percent:g}%" for pattern, percent in options.within.items()}
        settings = {"delta": options.delta, "within": within, "measure": options.measure, "score": options.score}
        return GateTerms(
            self.findings, bool(self._score), settings, self.context, self._rows, self._score, self._is_timed
        )
