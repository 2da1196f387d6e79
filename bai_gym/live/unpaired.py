"""The unpaired test on real results: what it keeps of them, whether they settle the question, and what it finds."""

import math
from collections.abc import Callable, Collection, Hashable, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from bai_gym.data import Blocks
from bai_gym.evidence.intervals import intervals_on
from bai_gym.evidence.problem import Problem
from bai_gym.evidence.questions.base import Contrast
from bai_gym.evidence.updates import new_statistics, record_many
from bai_gym.families.statistics import Statistics
from bai_gym.kernels.jit import HoldsKernels, bind, call
from bai_gym.live.diagnostics import holds, remedies
from bai_gym.live.diagnostics.clusters import grouping_of
from bai_gym.live.diagnostics.observed import Clusters, History, Observed, Order, Sketch
from bai_gym.live.means import MeansAssessment
from bai_gym.live.scaling import scaling_for
from bai_gym.live.verdict import Context, Interval
from bai_gym.live.wording import Batch
from bai_gym.stopping.check import is_significant, settled
from bai_gym.stopping.threshold import ask_threshold
from bai_gym.support.arrays import Floats
from bai_gym.support.findings import Finding, Level
from bai_gym.support.text import labels

_NOTHING = np.zeros(0, np.int64), np.zeros(0), np.zeros(0)
_NO_PROOF = Finding("unproven-rule", Level.UNPROVEN, "the stopping rule has no proof")


def _update(stats: Statistics, stopping: Any, arms: np.ndarray, rewards: Floats, times: Floats) -> None:
    record_many(stats, arms, rewards, times)
    settled(stopping, stats)


def copy_of(stats: Statistics) -> Statistics:
    """Statistics that share no array with these."""
    return Statistics._make([part.copy() if isinstance(part, np.ndarray) else part for part in stats])


def _without_rounding_noise(problem: Problem, stats: Statistics, stopping: Any) -> Statistics:
    """The statistics with 0 for each variance that is only rounding noise; a copy if there is any."""
    if (noise := holds.rounding_noise(problem, stats)).any():
        stats = copy_of(stats)
        stats.variances[noise] = 0.0
        call(_update, stats, stopping, *_NOTHING)
    return stats


def passes(stats: Statistics) -> bool:
    """Whether the stopping rule has fired."""
    ranking = stats.ranking[0]
    return bool(ranking["gllr"] > ranking["threshold"])


def means_in(stats: Statistics) -> Floats:
    """The sample means, with NaN for an arm that has no sample."""
    return np.where(stats.counts > 0, stats.means, np.nan)


def hardest_arms(stats: Statistics) -> list[int]:
    """The arms of the weakest claim, once each arm has a result; against a level, one arm twice."""
    return [int(stats.ranking["leader"][0]), int(stats.ranking["challenger"][0])]


def _hold_on_arms(problem: Problem, stats: Statistics, min_samples: int, sketches: list[Sketch]) -> holds.Hold | None:
    """The hold, if some arm has too few samples for any claim to count."""
    return holds.too_few_samples(stats, min_samples) or holds.nearly_constant_arm(problem, stats, sketches)


class Record(HoldsKernels):
    """The statistics of the rewards, and the history that the diagnostics read.

    The stopping rule and the agent read ``tested``, which is ``stats`` itself unless a percentage scales the rewards.
    """

    def __init__(self, problem: Problem, min_samples: int) -> None:
        self.problem, self.min_samples, self.scaling = problem, min_samples, scaling_for(problem)
        self.stats, self.history = new_statistics(self.scaling.kept), History([Sketch()] * problem.n_arms)
        self._stopping = self.scaling.rule
        self.tested = self.scaling.judged(self.stats, self._stopping)
        self.hold: holds.Hold | None = None
        self.stopped = False

    def add(self, arm: int, rewards: Floats) -> None:
        """Record checked rewards of one arm, in their order."""
        if len(rewards):
            self.count(np.full(len(rewards), arm, np.int64), rewards, np.ones(len(rewards)))
            self.history.add(arm, rewards)
            self._judge()

    def count(self, arms: np.ndarray, rewards: Floats, times: Floats) -> None:
        """Add rewards, each repeated ``times``, to the statistics but not the history. Call ``restore`` next."""
        if callable(self.problem.stopping):
            total = int(self.stats.ranking["total"][0] + times.sum())
            self._stopping = ask_threshold(self.problem.stopping, total, self.problem.delta)
            self._fast_update(self._stopping, arms, rewards, times)
        else:
            self._fast_update(arms, rewards, times)

    def restore(self, stats: Statistics, sketches: list[Sketch]) -> None:
        """Go on from these statistics, and the sketches of the same rewards."""
        self.stats, self.history = copy_of(stats), History(sketches)
        vars(self).pop("_fast_update", None)  # it is bound to the old arrays
        if stats.counts.any():
            self.count(*_NOTHING)
        self._judge()

    def answer(self) -> list[int]:
        """The arms of the answer so far, the best first."""
        return self.problem._question.answer(means_in(self.stats))

    def prepare(self) -> None:
        """Compile now, and not on the first reward."""
        _ = self._fast_update

    def _judge(self) -> None:
        self.tested = self.scaling.judged(self.stats, self._stopping)
        fired = passes(self.tested)
        self.hold = self._hold() if fired else None
        self.stopped = fired and self.hold is None

    def _hold(self) -> holds.Hold | None:
        if hold := _hold_on_arms(self.problem, self.stats, self.min_samples, self.history.sketches()):
            return hold
        exact = _without_rounding_noise(self.problem, self.tested, self._stopping)
        return None if passes(exact) else holds.evidence_from_rounding(self.stats)

    @cached_property
    def _fast_update(self) -> Callable[..., None]:
        if callable(self.problem.stopping):  # its threshold changes with every reward
            return bind(_update, [self.stats], self._stopping, *_NOTHING)
        return bind(_update, [self.stats, self._stopping], *_NOTHING)


def _samples_to_settle(problem: Problem, stats: Statistics) -> int | None:
    """About how many more samples the stopping rule needs, if the sample means are true and they are spent well."""
    ranking, counts = stats.ranking[0], stats.counts
    if ranking["gllr"] > ranking["threshold"]:
        return 0
    if not (ranking["gllr"] > 0 and math.isfinite(ranking["threshold"])):
        return None
    more = counts.sum() * (ranking["threshold"] / ranking["gllr"] - 1)  # carrying on in today's shares
    with suppress(ValueError):  # too many arms to plan for
        plan = problem._question.plan(stats)
        more = np.fmin(
            more, np.maximum(plan.weights * plan.characteristic_time * ranking["threshold"] - counts, 0).sum()
        )
    return max(1, math.ceil(more)) if math.isfinite(more) else None


class UnpairedAssessment(MeansAssessment, HoldsKernels):
    """What a record shows at one moment. Later rewards do not change it.

    ``columns`` has the rewards of a log by each column that they might cluster by, and ``batch`` its next samples.
    """

    def __init__(
        self, record: Record, context: Context, columns: Sequence[Blocks] = (), batch: Batch | None = None
    ) -> None:
        stopping = record.problem.stopping
        self._is_proven = not (callable(stopping) or stopping in ("heuristic", "never"))
        if not self._is_proven:
            context = context.adding(_NO_PROOF)
        if record.hold:
            context = context.adding(record.hold.finding)
        super().__init__(record.problem, record.stopped, context)
        self._columns, self.batch = columns, batch
        self.stats, self.sketches = copy_of(record.stats), record.history.sketches()
        self._min_samples, self._hold, self._stopping = record.min_samples, record.hold, record._stopping
        self._scaling = record.scaling

    @cached_property
    def _exact(self) -> Statistics:
        return _without_rounding_noise(self.problem, self.stats, self._stopping)

    @cached_property
    def _means(self) -> Floats:
        return means_in(self.stats)

    def answer(self) -> list[int]:
        return self.question.answer(self._means)

    def leader(self) -> int:
        return next(iter(self.question.best_first(self._means)), 0)

    def ranked(self) -> list[int]:
        return self.question.best_first(self._means) + np.flatnonzero(self.stats.counts == 0).tolist()

    def closest(self) -> tuple[int, int]:
        pair = self.closest_claims(self._means)[0][:2] if self.stats.counts.all() else self.ranked()[:2]
        arms = [arm for arm in pair if arm < self.problem.n_arms]
        return arms[0], arms[-1]

    def means_of(self, first: int, second: int) -> tuple[float, float]:
        return float(self._means[first]), float(self._means[second])

    def observed(self, left_out: Collection[int], at_a_stop: bool) -> Observed:
        names = labels(map(repr, self.problem.names))  # distinct even for the names 1 and "1"
        series = {f"arm {name}": sketch for name, sketch in zip(names, self.sketches, strict=True)}
        claims = self.closest_claims(self._means, left_out) if self._columns and at_a_stop else []
        return Observed(
            self.problem,
            self._means,
            series,
            [Order(series, remedies.for_drift(self.question.paired))],
            [
                Clusters.of_rewards(grouping_of(blocks), blocks, claim, self.problem)
                for blocks, claim in product(self._columns, claims)
            ],
            resolution=holds.resolution_on(self.problem, self.stats),
            bounds_help=self.context.takes_bounds,
        )

    @cached_property
    def counts(self) -> dict[Hashable, int]:  # type: ignore[override]
        return self.by_name(map(round, self.stats.counts.tolist()))

    @property
    def means(self) -> dict[Hashable, float]:  # type: ignore[override]
        return self.by_name(self._means.tolist())

    @cached_property
    def intervals(self) -> dict[Hashable, Interval]:
        return self.by_name(map(tuple, intervals_on(self.problem, self._exact).tolist()))

    @property
    def differences(self) -> dict[Hashable, float]:
        return self.by_name((self._means - self._means[self.reference_arm]).tolist())

    def shows(self, claim: Contrast) -> bool:
        stats = self._scaling.stating(self._exact, claim)
        return bool(stats.counts.all() and self._fast_is_significant(stats, claim.better, claim.worse))

    @cached_property
    def _fast_is_significant(self) -> Callable[..., bool]:
        return bind(is_significant, [self._stopping], self._scaling.stating(self._exact, Contrast(0, 1, 0.0)), 0, 1)

    def not_ruled_out(self, arm: int, measure: str, middle: float, limits: Interval) -> Interval:
        """A stopping rule with no proof narrows no interval. Rewards that are never negative have no such ratio."""
        if measure == "scale" and self.problem.mean_range[0] >= 0:
            limits = max(limits[0], 0.0), limits[1]
        return super().not_ruled_out(arm, measure, middle, limits) if self._is_proven else limits

    @cached_property
    def difference_intervals(self) -> dict[Hashable, Interval]:  # type: ignore[override]
        """They follow from the intervals of the means. Where each arm has a test of its own, that narrows them."""
        reference = self.reference_arm
        least, most = self.intervals[self.problem.names[reference]]
        found = [(low - most, high - least) for low, high in self.intervals.values()]
        for arm, middle in enumerate(self.differences.values() if self.question.shows_standing else ()):
            if arm != reference:
                found[arm] = self.not_ruled_out(arm, "by", middle, found[arm])
        found[reference] = 0.0, 0.0
        return self.by_name(found)

    def tested_standing(self) -> dict[Hashable, str]:
        """A stop stands for every claim, even if later results have weakened one."""
        if not self.question.shows_standing:
            return {}
        names, reference = self.problem.names, self.reference_arm
        found = {name: "open" for arm, name in enumerate(names) if arm != reference}
        if not self.stats.counts.all():
            return found
        if self.settled or not _hold_on_arms(self.problem, self.stats, self._min_samples, self.sketches):
            for claim in self.question.claims(self._means):
                arm, word = (claim.worse, "failed") if claim.better == reference else (claim.better, "passed")
                found[names[arm]] = word if self.settled or self.shows(claim) else "open"
        return found

    def samples_needed(self) -> int | None:
        if self.held and not self._hold:  # The pooled results, which the estimate rests on, are in doubt.
            return None
        needs = np.maximum(self._min_samples, self._hold.needs if self._hold else 0)
        owed = int(np.maximum(needs - self.stats.counts, 0).sum())
        guess = _samples_to_settle(self._scaling.tested, self._scaling.judged(self._exact, self._stopping))
        return None if guess is None else max(guess, owed) or None
