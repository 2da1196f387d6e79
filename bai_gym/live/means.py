"""What the two tests of means, unpaired and paired, share on their way to a verdict."""

import math
from abc import abstractmethod
from collections.abc import Collection, Hashable, Iterable
from dataclasses import replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from bai_gym.evidence.problem import Problem
from bai_gym.evidence.questions.base import Contrast
from bai_gym.live.diagnostics import findings_on
from bai_gym.live.diagnostics.observed import Observed
from bai_gym.live.verdict import Assessment, Context, Interval
from bai_gym.live.wording import Batch, MeansTerms, Scope, amount
from bai_gym.support.arrays import Floats
from bai_gym.support.findings import Finding, Level, texts_at
from bai_gym.support.names import QUESTION_KEYWORDS
from bai_gym.support.text import labels
from bai_gym.support.units import SECONDS

Value = TypeVar("Value")
_MOST_CLAIMS = 30


class MeansAssessment(Assessment):
    """An assessment of a ``Problem``. Its methods take arms by position, but the verdict's fields go by name."""

    counts: dict[Hashable, int]
    means: dict[Hashable, float]
    difference_intervals: dict[Hashable, Interval]
    scope: Scope | None = None
    batch: Batch | None = None

    def __init__(self, problem: Problem, settled: bool, context: Context) -> None:
        super().__init__(settled, context)
        self.problem, self.question = problem, problem._question

    @abstractmethod
    def answer(self) -> list[int]:
        """The arms of the answer so far, the best first."""

    @abstractmethod
    def leader(self) -> int:
        """The arm that does best so far."""

    @abstractmethod
    def ranked(self) -> list[int]:
        """All arms, in the order in which to show them."""

    @abstractmethod
    def closest(self) -> tuple[int, int]:
        """The two arms of the claim with the smallest lead; against a level, one arm twice."""

    @abstractmethod
    def means_of(self, first: int, second: int) -> tuple[float, float]:
        """The means by which two arms are compared."""

    @abstractmethod
    def shows(self, claim: Contrast) -> bool:
        """Whether the test passes this claim about two arms, which need not be one of the question's."""

    @abstractmethod
    def observed(self, left_out: Collection[int], at_a_stop: bool) -> Observed:
        """The results for the checks, without the claims about some arms. A stop is worth the costlier checks."""

    def claims(self, means: Floats) -> list[Contrast]:
        """The claims that the answer rests on, given the means by which the arms are compared."""
        return self.question.claims(means)

    def closest_claims(self, means: Floats, left_out: Collection[int] = ()) -> list[Contrast]:
        """The answer's claims with the smallest leads, in that order, without those about the arms ``left_out``."""
        signed = self.question.sign * np.append(means, self.question.level or 0.0)

        def lead(claim: Contrast) -> float:
            return claim.better_scale * signed[claim.better] - claim.worse_scale * signed[claim.worse] + claim.slack

        claims = (claim for claim in self.claims(means) if not any(arm in left_out for arm in claim[:2]))
        return sorted(claims, key=lead)[:_MOST_CLAIMS]

    def by_name(self, values: Iterable[Value]) -> dict[Hashable, Value]:
        """A value for each arm, under its name."""
        return dict(zip(self.problem.names, values, strict=True))

    @cached_property
    def reference_arm(self) -> int:
        """The arm that differences are taken from."""
        return self.question.reference(self.leader())

    @property
    def reference(self) -> Hashable | None:
        return self.problem.names[self.reference_arm] if any(self.counts.values()) else None

    @property
    def best(self) -> Hashable | list[Hashable]:
        if not any(self.counts.values()):
            return None
        names = [self.problem.names[arm] for arm in self.answer()]
        if self.question.shows_standing and self.stopped:
            names = [name for name in names if self.standing.get(name) != "open"]
        return names if self.question.asks_for_a_set else names[0]

    def not_ruled_out(self, arm: int, measure: str, middle: float, limits: Interval) -> Interval:
        """The differences (``measure`` "by") or ratios ("scale") to the reference that the test has not ruled out.

        Each end is found by bisection, between the observed value ``middle`` and one of the ``limits``.
        """

        def end(side: float, limit: float) -> float:
            def is_ruled_out(distance: float) -> bool:
                value = {measure: middle + side * distance}
                return self.shows(self.question.beyond(arm, -side, self.reference_arm, **value))

            far = (1 - 1e-9) * abs(limit - middle) if math.isfinite(limit) else 1e3 * abs(middle) or 1.0
            if not (far > 0 and is_ruled_out(far)):
                return limit
            near = 1e-9 * far
            for _ in range(15):
                between = math.sqrt(near) * math.sqrt(far)
                near, far = (near, between) if is_ruled_out(between) else (between, far)
            return middle + side * far

        return end(-1.0, limits[0]), end(1.0, limits[1])

    @cached_property
    def ratios(self) -> dict[Hashable, float]:
        arms = range(self.problem.n_arms if self.question.compares_ratios else 0)
        means = {arm: self.means_of(arm, self.reference_arm) for arm in arms if arm != self.reference_arm}
        return {self.problem.names[arm]: own / other for arm, (own, other) in means.items() if other > 0}

    @property
    def ratio_intervals(self) -> dict[Hashable, Interval]:
        found = {}
        for arm, name in enumerate(self.problem.names):
            if (ratio := self.ratios.get(name)) is not None:
                low, high = self.difference_intervals[name]
                limits = (ratio, ratio) if low == high else (-math.inf, math.inf)
                found[name] = self.not_ruled_out(arm, "scale", ratio, limits)
        return found

    def _arms_that_are(self, word: str) -> list[int]:
        """The arms with this standing."""
        return [arm for arm, name in enumerate(self.problem.names) if self.standing.get(name) == word]

    def check(self) -> list[Finding]:
        """Run the checks. If some arm's failure is sound on its own results, their cautions do not bear on that arm."""
        failures, failed = self.context.failures, self._arms_that_are("failed")
        found = self._check(self._arms_that_are("open") if self.stopped else [], self.stopped, failures)
        if not failed or (self.stopped and not texts_at(Level.CAUTION, found)):
            return found
        if not failures.get(self.reference):
            failures = {}  # An arm that loses because its own calls fail has truly failed.
        for arm in failed[:_MOST_CLAIMS]:
            others = [other for other in range(self.problem.n_arms) if other not in (arm, self.reference_arm)]
            own = self._check(set(others), True, failures)
            if not texts_at(Level.CAUTION, own):
                return [replace(one, arms=tuple(self.problem.names[other] for other in others)) for one in found]
        return found if texts_at(Level.CAUTION, found) else own

    def _check(self, left_out: Collection[int], at_a_stop: bool, failures: dict[Hashable, int]) -> list[Finding]:
        observed = replace(
            self.observed(left_out, at_a_stop),
            stopped=at_a_stop,
            answer=self.answer() if at_a_stop else (),
            undecided=left_out,
            counts=self.counts,
            failures=failures,
            failure_score=self.context.failure_score,
            failed_rounds=self.context.failed_rounds,
        )
        return findings_on(observed)

    def _answer_in_words(self) -> str:
        """What a stop says; if there is none, the answer so far, with no claim that it is right."""
        question, unit, names = self.question, self.unit, labels(self.problem.names, 200)
        answer = [names[arm] for arm in self.answer()]
        if not (answer or question.asks_for_a_set):
            return ""
        if not self.stopped and question.asks_for_a_set:
            return f"So far, {question.listing(answer)}"
        if not self.stopped:
            return f"So far {answer[0]} leads, with the {'lowest' if question.minimize else 'highest'} mean"
        best = "best" if unit not in SECONDS else "fastest" if question.minimize else "longest"
        if self.context.gate and (failed := self._arms_that_are("failed")):
            return question.failure([names[arm] for arm in failed], partial(amount, unit=unit), best)
        return question.statement(answer, partial(amount, unit=unit), best)

    @cached_property
    def _terms(self) -> MeansTerms:
        problem, question, closest = self.problem, self.question, self.closest()
        if question.shows_standing and closest[0] == self.reference_arm:
            closest = closest[1], closest[0]
        has_a_size = not question.asks_for_a_set or (question.shows_standing and problem.n_arms == 2)
        settings = {key: getattr(problem, key) for key in ("family", "bounds", "delta", "epsilon", "minimize")}
        return MeansTerms(
            self.findings,
            paired=self.scope is not None,
            settings=settings | {key: question.keywords.get(key) for key in QUESTION_KEYWORDS},
            answer=self._answer_in_words(),
            tie_advice=question.tie_advice,
            ranked=self.ranked(),
            closest=closest,
            closest_means=self.means_of(*closest) if has_a_size else None,
            scope=self.scope,
            batch=self.batch,
            context=self.context,
        )
