"""A tool's results, gathered by benchmark, checked, and brought to common units."""

import math
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from bai_gym.adapters.adapter import Adapter, Result, Statistics, with_settings
from bai_gym.adapters.units import parse_unit
from bai_gym.support.text import printable


@dataclass(slots=True)
class Run:
    """One process's samples of a benchmark, or their ``statistics`` if the tool kept no ``values``."""

    values: list[float]
    statistics: Statistics | None = None

    @property
    def count(self) -> int:
        """The number of samples."""
        return self.statistics.size if self.statistics else len(self.values)

    @property
    def mean(self) -> float:
        """The mean of the samples."""
        return self.statistics.mean if self.statistics else math.fsum(self.values) / len(self.values)

    @property
    def sd(self) -> float | None:
        """The standard deviation of the samples, or None if it is unknown."""
        if self.statistics:
            return self.statistics.sd
        mean, size = self.mean, len(self.values)
        return math.sqrt(math.fsum((value - mean) ** 2 for value in self.values) / (size - 1)) if size > 1 else None

    def score(self, kind: str, higher_is_better: bool | None = False) -> float:
        """The "best", "median" or "mean" sample. The mean stands in for a statistic that the tool left out."""
        if kind == "mean":
            return self.mean
        if self.statistics:
            best = None if higher_is_better else self.statistics.least
            score = best if kind == "best" else self.statistics.median
            return self.mean if score is None else score
        if kind == "best":
            return max(self.values) if higher_is_better else min(self.values)
        ordered = sorted(self.values)
        return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


@dataclass(slots=True)
class Benchmark:
    """One benchmark's samples.

    Attributes:
        name: Its full identity: file or package, parameters, mode and job.
        short_name: What the user calls it, which may not be unique.
        measure: The tool's name for what was measured.
        unit: "s" for a time, "B" for a size, a rate such as "ops/s", another unit as the tool wrote it, or "".
        is_time: Whether it is a time or a rate, so that 0 means that nothing was measured.
        higher_is_better: None if neither the tool nor the unit tells.
        exact: Whether it is a count that does not vary with the machine's load.
        runs: The samples of each process that the tool tells apart, or of each file. There is at least one.
    """

    name: str
    short_name: str
    measure: str
    unit: str
    is_time: bool
    higher_is_better: bool | None
    exact: bool
    runs: list[Run]

    def score(self, kind: str) -> float:
        """The "best", "median" or "mean" of the runs' own scores of that kind."""
        if len(self.runs) == 1:
            return self.runs[0].score(kind, self.higher_is_better)
        return Run([run.score(kind, self.higher_is_better) for run in self.runs]).score(kind, self.higher_is_better)


class Failure(NamedTuple):
    """A run that failed. ``benchmark`` is a full name, or "" if the failure is not that of one benchmark."""

    benchmark: str
    message: str


@dataclass
class Report:
    """All that one output, file or folder holds.

    Attributes:
        tool: The adapter that read it.
        benchmarks: Those with samples, by full name. One that also failed is among the ``failures`` too.
        failures: The runs that failed.
        unmeasured: The full names of benchmarks that were skipped or lack the measure.
        passed_over: What was not read but might hold results: lines with a figure under the plain form, and files.
    """

    tool: Adapter
    benchmarks: dict[str, Benchmark] = field(default_factory=dict)
    failures: list[Failure] = field(default_factory=list)
    unmeasured: list[str] = field(default_factory=list)
    passed_over: list[str] = field(default_factory=list)


def gather(tool: Adapter, documents: Sequence[Sequence[Result]]) -> Report:
    """The report on the results of one or more documents, such as the files of a folder."""
    report = Report(tool)
    _tell_apart([result for results in documents for result in results if result.context])
    for results in documents:
        own: dict[str, Benchmark] = {}
        for result in results:
            if result.failure:
                report.failures.append(Failure(result.name, result.failure))
            elif result.samples or result.statistics:
                _add(own, _benchmark(result), tool)
            elif result.name:
                report.unmeasured.append(result.name)
        for name, benchmark in own.items():
            if (earlier := report.benchmarks.setdefault(name, benchmark)) is not benchmark:
                _check_units(earlier, benchmark)
                # A tool may export one process's samples in several files.
                earlier.runs += [run for run in benchmark.runs if run.count == 1 or run not in earlier.runs]
    report.failures = list(dict.fromkeys(report.failures))
    report.unmeasured = [name for name in dict.fromkeys(report.unmeasured) if name not in report.benchmarks]
    return report


def _tell_apart(results: Sequence[Result]) -> None:
    """Add to the names the settings that differ between results of one name."""
    first: dict[str, Mapping[str, str]] = {}
    differing: dict[str, set[str]] = defaultdict(set)
    for result in results:
        context = result.context or {}
        if (other := first.setdefault(result.name, context)) is not context and other != context:
            differing[result.name] |= {key for key in {*other, *context} if other.get(key) != context.get(key)}
    for result in results if differing else ():
        settings = {key: (result.context or {}).get(key, "") for key in differing.get(result.name, ())}
        result.name, result.short_name = (with_settings(name, settings) for name in (result.name, result.short_name))


def _benchmark(result: Result) -> Benchmark:
    unit, factor, is_time, _ = parse_unit(result.unit)
    if statistics := result.statistics:
        _check_values(result, filter(None, statistics))
        if factor != 1:
            mean, others = statistics.mean * factor, (figure and figure * factor for figure in statistics[2:])
            statistics = Statistics(statistics.size, mean, *others)
        runs = [Run([], statistics)]
    else:
        runs = []
        for values in result.samples:
            _check_values(result, values)
            runs.append(Run([value * factor for value in values]))
    direction = result.higher_is_better
    return Benchmark(result.name, result.short_name, result.measure, unit, is_time, direction, result.exact, runs)


def _check_values(result: Result, values: Iterable[float]) -> None:
    for value in values:
        if not 0 <= value < math.inf:
            fault = "negative" if value < 0 else "not a finite number"
            raise ValueError(
                f"{f'line {result.line}: ' if result.line else ''}'{printable(result.name, 100)}' has the result "
                f"{printable(f'{value:g} {result.unit}'.strip(), 40)}, which is {fault}; mend the benchmark"
            )


def _add(benchmarks: dict[str, Benchmark], benchmark: Benchmark, tool: Adapter) -> None:
    """Add a result to those of its document."""
    if (earlier := benchmarks.setdefault(benchmark.name, benchmark)) is benchmark:
        return
    if not tool.repeats or earlier.runs[0].statistics or benchmark.runs[0].statistics:
        raise ValueError(f"two benchmarks are called '{printable(benchmark.name, 100)}'; give each its own name")
    _check_units(earlier, benchmark)
    earlier.runs[0].values += benchmark.runs[0].values


def _check_units(one: Benchmark, other: Benchmark) -> None:
    if one.unit != other.unit:
        units = " and ".join(f"'{printable(benchmark.unit or 'no unit', 40)}'" for benchmark in (one, other))
        raise ValueError(f"'{printable(one.name, 100)}' has results in {units}; give each measure its own name")
