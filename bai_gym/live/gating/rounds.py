"""Running the two sides of a gate in turn, in a random order, until the test of signs has decided."""

import math
import time
from collections.abc import Callable, Iterator
from contextlib import nullcontext
from dataclasses import dataclass, replace
from statistics import fmean, median

import numpy as np

from bai_gym.adapters import Report
from bai_gym.live.gating.assessment import Comparison, GateAssessment
from bai_gym.live.gating.options import GateOptions
from bai_gym.live.gating.sides import Side, report_of_costs
from bai_gym.live.gating.signs import SignTest, fewest_rounds
from bai_gym.live.gating.suite import SIDES, Suite, cost_ratios
from bai_gym.live.gating.wording import amount
from bai_gym.live.processes import INTERRUPTED, TIME_LIMIT, Halted, Processes
from bai_gym.live.running import announce, run_to_verdict, uninterrupted
from bai_gym.live.verdict import Verdict
from bai_gym.support import checks
from bai_gym.support.arrays import Flags, Floats
from bai_gym.support.findings import Finding, Level, option
from bai_gym.support.text import listing, plural

DEFAULT_SECONDS, DEFAULT_SAMPLES, DEFAULT_WARMUP = 600.0, 10_000_000, 1
MAX_SAMPLES = "max samples"
_ENOUGH_ROUNDS = 50  # with fewer than about so many, unchanged code on a noisy machine often stays open


@dataclass(frozen=True)
class Schedule:
    """How long a gate may run, and in which order. The fields are keywords of ``gate``, and ``check`` checks them."""

    time_limit: float = DEFAULT_SECONDS
    max_samples: int = DEFAULT_SAMPLES
    warmup: int = DEFAULT_WARMUP
    seed: int | None = None

    def check(self, options: GateOptions) -> None:
        """Raise an error that names any field which is out of its range."""
        check_seconds(options.name_of("time_limit"), self.time_limit)
        checks.whole(options.name_of("max_samples"), self.max_samples, len(SIDES))
        checks.whole(options.name_of("warmup"), self.warmup, 0)


def check_seconds(name: str, seconds: float | None) -> None:
    """Check that a limit, if there is one, is above 0."""
    if seconds not in (None, math.inf) and not checks.number(name, seconds) > 0:
        raise ValueError(f"{name} must be above 0, got {seconds:g}")


def _warn_if_prominent(finding: Finding) -> None:
    if finding.prominent:
        announce(finding, stacklevel=7)


class Rounds:
    """One gate on two sides that can be run.

    Args:
        score: What a round compares, in words; by default the tool's samples, as ``options`` scores them.
        processes: What runs the sides' commands, if they are commands. The time limit can then end a run.
        tell: Is told after the first round how many rounds the limits allow.

    Attributes:
        ended_by: What ended the rounds before the test did, if anything.
    """

    def __init__(
        self,
        sides: tuple[Side, Side],
        options: GateOptions,
        schedule: Schedule,
        score: str = "",
        processes: Processes | None = None,
        tell: Callable[[Finding], None] = _warn_if_prominent,
    ) -> None:
        schedule.check(options)
        self._sides, self._options, self._schedule, self._score = sides, options, schedule, score
        self._processes, self._tell, self._seconds = processes, tell, schedule.time_limit or math.inf
        self._rng = np.random.default_rng(checks.derived_seed("order of sides", checks.seed(schedule.seed)))
        self._most_rounds = int(schedule.max_samples) // len(SIDES)
        self._suite: Suite | None = None
        self._scores: list[Floats] = []
        self._runs = [0, 0]
        self._outlook: list[Finding] = []
        self._progress = 0.0, "warming up" if schedule.warmup else "0 rounds"
        self.ended_by: str | None = None

    def run(self, progress: bool | None) -> Verdict:
        """Run to a verdict. After the time limit or Ctrl-C, it has the standings so far."""
        return run_to_verdict(self._work, self._verdict, lambda: self._progress, progress, "", stacklevel=4)

    def _work(self) -> None:
        self._deadline = time.monotonic() + self._seconds
        try:
            with self._processes.limited(self._seconds) if self._processes else nullcontext():
                self._take_rounds()
        except Halted:
            if self._processes:  # theirs are raised only for a step that failed
                raise
            self.ended_by = TIME_LIMIT
        except KeyboardInterrupt:
            self.ended_by = INTERRUPTED
            raise
        if self._processes and self._processes.reason:
            self.ended_by = self._processes.reason

    def _take_rounds(self) -> None:
        for _ in range(int(self._schedule.warmup)):
            self._scores_of_a_round()
        while not self._suite or not self._is_over(self._suite):
            if len(self._scores) == self._most_rounds:
                self.ended_by = MAX_SAMPLES
                return
            started = time.monotonic()
            suite, scores = self._scores_of_a_round()
            with uninterrupted():
                self._scores.append(scores)
                self._test.add(cost_ratios(*np.where(suite.is_rate, scores[::-1], scores)))
            is_open = self._open(suite)
            words = f"{plural(self._test.rounds, 'round')}, {is_open.sum():,} of {is_open.size:,} open"
            self._progress = float(self._test.evidence.min(where=is_open, initial=1.0)), words
            if self._test.rounds == 1:
                self._outlook = [self._rounds_allowed(suite, time.monotonic() - started)]
                self._tell(self._outlook[0])

    def _scores_of_a_round(self) -> tuple[Suite, Floats]:
        first = int(self._rng.integers(2))
        found = {side: self._run_side(side) for side in (first, 1 - first)}
        reports = found[0], found[1]
        with uninterrupted():
            if self._suite is None:
                self._suite = Suite(reports, self._options)
                self._test = SignTest(self._suite.limits, self._options.delta)
            return self._suite, self._suite.scores(reports)

    def _run_side(self, side: int) -> Report:
        if not self._processes and time.monotonic() > self._deadline:
            raise Halted
        self._runs[side] += 1
        try:
            return self._sides[side]()
        except Exception as error:
            error.add_note(f"({SIDES[side]} side, run {self._runs[side]:,})")
            raise

    def _open(self, suite: Suite) -> Flags:
        """The benchmarks that more rounds could still decide."""
        return suite.is_sound & ~(self._test.failed | self._test.passed)

    def _is_over(self, suite: Suite) -> bool:
        """After the first failure there are at most as many rounds again, to find the other slow benchmarks."""
        return not self._open(suite).any() or 0 < 2 * self._test.first_failure <= self._test.rounds

    def _rounds_allowed(self, suite: Suite, seconds: float) -> Finding:
        """How many rounds like the first the limits allow, and what to do if those are few."""
        in_time = 1 + max(0.0, self._deadline - time.monotonic()) / max(seconds, 1e-9)
        rounds, by_time = int(min(in_time, self._most_rounds)), in_time < self._most_rounds
        limit = option("time_limit" if by_time else "max_samples")
        allows = f"the time limit of {self._seconds:g} s allows about" if by_time else f"{limit} allows"
        text = f"The first round took {amount(seconds, 's')}, and {allows} {plural(rounds, 'round')}."
        to_pass, to_fail = map(fewest_rounds, (self._test.passing_level, self._test.failing_level))
        if rounds < to_fail:
            text += f" A pass takes at least {to_pass:,}, and a failure at least {to_fail:,}."
        if is_short := rounds < max(to_fail, _ENOUGH_ROUNDS if by_time else 0):
            flags = f", with {suite.tool.shorter_runs} if you have not yet" if suite.tool.shorter_runs else ""
            cure = f"Make each run shorter{flags}, or raise {limit}." if by_time else f"Raise {limit}."
            text += f" A noisy machine needs about {_ENOUGH_ROUNDS} or more. {cure}"
        return Finding("rounds-allowed", Level.NOTE, text, prominent=is_short)

    def _verdict(self) -> Verdict:
        suite = self._suite or Suite((report_of_costs({}), report_of_costs({})), self._options)
        comparisons, findings = list(self._comparisons(suite)), [*self._ending(suite)]
        is_open = any(found.standing == "open" for found in comparisons)
        findings += [replace(finding, prominent=finding.prominent and is_open) for finding in self._outlook]
        score = self._score or f"each run's {self._options.score} {'time' if suite.is_timed else 'value'}"
        return GateAssessment(suite, comparisons, self._options, [*findings, *self._reversals(suite)], score).verdict()

    def _comparisons(self, suite: Suite) -> Iterator[Comparison]:
        if not self._scores:
            yield from (Comparison() for _ in suite.names)
            return
        test, scores = self._test, np.array(self._scores)
        ratios, (lows, highs) = test.ratios, test.intervals()
        for row, count in enumerate(test.counts.tolist()):
            passed = test.passed[row] and suite.is_sound[row]
            standing = "failed" if test.failed[row] else "passed" if passed else "open"
            low, high = float(lows[row]), float(highs[row])
            if low > high:  # every ratio has been rejected, so only the end that decided is kept
                low, high = (low, math.inf) if test.failed[row] else (0.0, high)
            old, new = scores[:count, :, row].T.tolist()
            typical = map(median, (old, new, ratios[:count, row].tolist())) if count else [math.nan] * 3
            before, after, ratio = typical
            yield Comparison(standing, count, before, after, fmean(new or [math.nan]), ratio, (low, high))

    def _reversals(self, suite: Suite) -> Iterator[Finding]:
        if not self._scores:
            return
        if titles := [suite.titles[row] for row in np.flatnonzero(self._test.reversed)]:
            text = (
                f"Later rounds speak against the standing of {listing(titles, 3)}. The first decision stands, but the "
                "difference between the sides may have changed during the run."
            )
            yield Finding("later-rounds-differ", Level.NOTE, text, prominent=True)

    def _ending(self, suite: Suite) -> Iterator[Finding]:
        """Why some benchmarks are still open, and the way out."""
        if not self.ended_by or (self._suite and not self._open(suite).any()):
            return
        after = f"after {plural(len(self._scores), 'round')}"
        running = self._processes and self._processes.cut_off
        if running and not self._scores:
            after = f"before its first round was over, {amount(running[1], 's')} into a run of {running[0]}"
        others = (
            f", shorten the runs, or allow more with {option('within')}" if self._scores else ", or shorten the runs"
        )
        text = {
            INTERRUPTED: f"The gate was interrupted {after}.",
            TIME_LIMIT: f"The time limit ended the gate {after}. Raise {option('time_limit')}{others}.",
            MAX_SAMPLES: f"The gate ended {after}, at {option('max_samples')}.",
        }[self.ended_by]
        yield Finding(self.ended_by.replace(" ", "-"), Level.NOTE, text, prominent=True)
