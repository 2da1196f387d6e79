"""The gate on two saved files or folders. They were measured at different times, so no error rate is claimed."""

import math
from collections.abc import Iterator
from statistics import fmean, median, stdev

import numpy as np

from bai_gym.adapters import Benchmark, Report, read_path
from bai_gym.live.gating.assessment import Comparison, GateAssessment
from bai_gym.live.gating.options import GateOptions
from bai_gym.live.gating.suite import Suite, cost_ratios
from bai_gym.live.gating.two_samples import Summary, fewest_samples, rank_interval, welch_interval
from bai_gym.live.verdict import Verdict
from bai_gym.support.files import PathLike
from bai_gym.support.findings import Finding, Level
from bai_gym.support.text import listing, printable

_NOT_INTERLEAVED = Finding("not-interleaved", Level.UNPROVEN, "the two sides ran at different times")


def gate_on_files(old: PathLike, new: PathLike, options: GateOptions) -> Verdict:
    """Compare each benchmark's saved samples, at the level δ/M to fail and δ to pass."""
    reports = _read(old, options.measure), _read(new, options.measure)
    suite = Suite(reports, options)
    suite.scores(reports)  # finds the benchmarks that cannot be compared
    levels, comparisons = (options.delta / len(suite.names), options.delta), []
    score = None if suite.tool.fresh_processes else options.score
    for name, limit, is_sound in zip(suite.names, suite.limits.tolist(), suite.is_sound, strict=True):
        sides = [report.benchmarks[name] for report in reports] if is_sound else []
        comparisons.append(_compare(sides, limit, score, levels) if sides else Comparison())
    findings = [_NOT_INTERLEAVED, *_too_few_samples(suite, comparisons, levels)]
    return GateAssessment(suite, comparisons, options, findings).verdict()


def _read(path: PathLike, measure: str | None) -> Report:
    try:
        return read_path(path, measure)
    except ValueError as error:
        raise ValueError(f"{printable(path)}: {error}") from None


def _samples(benchmark: Benchmark, score: str | None) -> list[float] | Summary:
    """A score for each process; or, with no ``score``, all the values, or their summary if the tool gives no more."""
    runs = benchmark.runs
    if score:
        return [run.score(score, benchmark.higher_is_better) for run in runs]
    if all(run.values for run in runs):
        return [value for run in runs for value in run.values]
    if len(runs) == 1 and runs[0].sd is not None and runs[0].count > 1:
        return Summary(runs[0].count, runs[0].mean, runs[0].sd)
    return [run.mean for run in runs]


def _summary(samples: list[float] | Summary) -> Summary:
    if isinstance(samples, Summary):
        return samples
    return Summary(len(samples), fmean(samples), stdev(samples) if len(samples) > 1 else math.nan)


def _compare(sides: list[Benchmark], limit: float, score: str | None, levels: tuple[float, float]) -> Comparison:
    old, new = sides
    by_process = min(len(old.runs), len(new.runs)) > 1
    before, after = (_samples(side, score if by_process else None) for side in sides)
    order = -1 if old.higher_is_better else 1  # the ratio of two costs is the inverse of that of their rates
    if isinstance(before, Summary) or isinstance(after, Summary):
        summaries = _summary(before), _summary(after)
        typical, count = [side.mean for side in summaries], min(side.size for side in summaries)
        first, second = summaries[::order]
        low, high = welch_interval(first, second, limit, levels) if count > 1 else (0.0, math.inf)
        mean, is_constant = summaries[1].mean, False
    else:
        typical, count = [median(before), median(after)], min(len(before), len(after))
        base, other = (np.array(before), np.array(after))[::order]
        low, high = rank_interval(base, other, levels)
        mean, is_constant = fmean(after), len(set(before)) == len(set(after)) == 1
    ratio = float(cost_ratios(*np.array(typical[::order])))
    if old.exact and new.exact and is_constant:
        low = high = ratio
    standing = "failed" if low > limit else "passed" if high <= limit else "open"
    return Comparison(standing, count, typical[0], typical[1], mean, ratio, (low, high))


def _too_few_samples(suite: Suite, comparisons: list[Comparison], levels: tuple[float, float]) -> Iterator[Finding]:
    to_fail, to_pass = map(fewest_samples, levels)
    few = [
        title
        for title, found in zip(suite.titles, comparisons, strict=True)
        if found.standing == "open" and 0 < found.count < to_fail
    ]
    if few:
        text = (
            f"There are too few samples of {listing(few, 3)}: a pass takes at least {to_pass:,} on each side, and a "
            f"failure at least {to_fail:,}. Where the tool tells processes apart, a sample is a process."
        )
        yield Finding("too-few-samples", Level.NOTE, text, prominent=True)
