"""The one verdict in which every experiment, race and log ends, and how it is made from what a test has found."""

import math
from abc import ABC, abstractmethod
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, InitVar, dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from bai_gym.display.tables import html_table
from bai_gym.evidence.problem import Problem
from bai_gym.evidence.questions.base import Contrast
from bai_gym.live import wording
from bai_gym.live.diagnostics import findings_on
from bai_gym.live.diagnostics.observed import Observed
from bai_gym.support.arrays import Floats
from bai_gym.support.findings import Finding, Level, spelled
from bai_gym.support.names import QUESTION_KEYWORDS

Interval = tuple[float, float]
_MOST_CLAIMS = 30


@dataclass(frozen=True)
class Context:
    """What the caller of a test knows about its results, and adds to the verdict.

    Attributes:
        unit: What the rewards are measured in: a key of ``support.units.SECONDS``, other text, or "".
        reward_name: What they are called, for an axis.
        noun: What an arm is called.
        cli: Whether the user types flags, and not keywords.
        guess: If the family or the bounds were guessed or are the default, a clause that says how to state them.
        takes_bounds: Whether the user could give bounds.
        unproven: If no proof covers this use of the test, a clause that says why.
        gate: Whether the user asks only if every arm passes, so that one failure settles it.
        reused: As in ``Verdict``, like ``retries``, ``failures`` and ``notes``.
        cautions: Sentences to stand before those of the checks.
        failure_score: What a failed call is scored as, if the user gave that.
    """

    unit: str = ""
    reward_name: str = ""
    noun: str = "arm"
    cli: bool = False
    guess: str = ""
    takes_bounds: bool = True
    unproven: str = ""
    gate: bool = False
    reused: int = 0
    retries: dict[Hashable, int] = field(default_factory=dict)
    failures: dict[Hashable, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    failure_score: float | None = None
    failed_rounds: Mapping[Hashable, Sequence[int]] = field(default_factory=dict)
    findings: Sequence[Finding] = ()

    def adding(self, *findings: Finding) -> "Context":
        """The same context with more findings."""
        return replace(self, findings=(*self.findings, *findings))


@dataclass(frozen=True)
class Scope:
    """The items that a paired test was about.

    Attributes:
        seen: The items that any arm has met.
        items: How many there are; None if they are endless.
        listed: Whether the answer is about these very items, and not about a population.
        column: For a log, the column that pairs the arms.
        averaged: For a log, whether a value of that column holds several rewards of an arm.
    """

    seen: int
    items: int | None = None
    listed: bool = False
    column: str = ""
    averaged: bool = False


@dataclass(frozen=True)
class Terms:
    """What the wording of a verdict needs besides its public fields. It is plain data, like them.

    Attributes:
        settings: The problem's ``family``, ``bounds``, ``delta``, ``epsilon``, ``minimize``, and the questions'
            keywords.
        statement: What a stop says, in the question's words.
        so_far: The answer so far, with no claim that it is right.
        tie_advice: What to do about a near tie.
        unproven: Why no proof covers this verdict, or "".
        ranked: The arms' positions in the order of the table.
        closest: The positions of the two arms that the answer comes nearest to confusing, or of one arm twice.
        closest_means: Their means, on the items that both have if the test is paired; None if they give no size.
        scope: None for the unpaired test.
    """

    settings: dict[str, Any]
    statement: str
    so_far: str
    tie_advice: str
    unproven: str
    ranked: list[int]
    closest: tuple[int, int]
    closest_means: tuple[float, float] | None
    scope: Scope | None
    context: Context


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """What an experiment, a race or a log has shown so far. Print it to read it.

    ``identify``, ``race`` and ``Experiment.verdict`` make it. It is a frozen dataclass, and its dicts go by the arms'
    names.

    Args:
        best: The leader's name; for a question about several arms, a list of names, the best first. None before any
            sample.
        stopped: Whether that is settled.
        counts: The samples of each arm.
        means: Their means; NaN for an arm with no sample. In a race, each is over the arm's own items.
        intervals: For each arm (low, high). With probability 1 − δ all hold their true means at all times.
        samples_to_go: A rough count, as if the sample means were true; None if they give no guide.
        cautions: Sentences, each on an assumption that the data contradict, with a way out.
        held: Why there is no stop, though the evidence has passed the threshold; otherwise None.
        guarantee: "proven" if δ is a theorem for the family or bounds that you stated; "assumed" if they were guessed
            or are the default; "none" if it is not settled, has a caution, or lies outside the proofs.
        reference: The name of the leader, or of the baseline if there is one.
        differences: Each arm's mean less the reference's; in a race, on the items that both have.
        difference_intervals: For each of those (low, high).
        ratios: Under a margin in percent, each other arm's mean over the baseline's, if that is positive.
        ratio_intervals: For each of those (low, high).
        standing: Against a baseline, "passed", "failed" or "open" for each other arm.
        dropped: In a race, for each arm that is beaten, the items that it had by then.
        tied: In a race, the other arms whose mean over the whole list equals the leader's.
        calls_saved: In a race, against scoring every arm on every item: of a list once it is settled, or else so far.
        reused: How many of a race's scores came from its file ``out``.
        retries: The calls of each arm that were tried again.
        failures: The calls of each arm that got the score ``failure``.
        notes: Further sentences on how the results were got.
        unit: What the numbers are measured in, such as "s"; "" if that is not known.

    Example:
        >>> verdict = bai_gym.race({"old": lambda x: x % 2, "new": lambda x: 1}, range(100), bounds=(0, 1), seed=0)
        >>> verdict.best, verdict.stopped, verdict.guarantee
        ('new', True, 'proven')
    """

    best: Any
    stopped: bool
    counts: dict[Hashable, int]
    means: dict[Hashable, float]
    intervals: dict[Hashable, Interval]
    _terms: Terms
    samples_to_go: int | None = None
    cautions: list[str] = field(default_factory=list)
    held: str | None = None
    _: KW_ONLY
    guarantee: str = "none"
    reference: Any = None
    differences: dict[Hashable, float] = field(default_factory=dict)
    difference_intervals: dict[Hashable, Interval] = field(default_factory=dict)
    ratios: dict[Hashable, float] = field(default_factory=dict)
    ratio_intervals: dict[Hashable, Interval] = field(default_factory=dict)
    standing: dict[Hashable, str] = field(default_factory=dict)
    dropped: dict[Hashable, int] = field(default_factory=dict)
    tied: list[Hashable] = field(default_factory=list)
    calls_saved: int = 0
    reused: int = 0
    retries: dict[Hashable, int] = field(default_factory=dict)
    failures: dict[Hashable, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    unit: str = ""
    _findings: InitVar[Any] = None

    def __post_init__(self, _findings: Any) -> None:
        vars(self)["_findings"] = _findings  # so that a copy by dataclasses.replace can be resumed and plotted too

    @property
    def samples(self) -> int:
        """The number of samples so far."""
        return sum(self.counts.values())

    @property
    def findings(self) -> list[Finding]:
        """All that was left out, failed, was reused or contradicts an assumption, each with a kind and a level."""
        return list(vars(self)["_findings"].findings)

    @property
    def paired(self) -> bool:
        """Whether the arms were compared item by item, as in a race."""
        return self._terms.scope is not None

    @property
    def assumptions(self) -> str:
        """What the guarantee rests on, which of that was guessed, and what the samples may have missed."""
        return wording.assumptions(self)

    def __repr__(self) -> str:
        return wording.text(self)

    def _repr_html_(self) -> str:
        return html_table(*wording.columns(self), above=wording.paragraphs(self), below=wording.footnotes(self))


def _on_first_use(name: str) -> property:
    """A field that is taken from the findings when it is first read. Loops read ``stopped`` after every reward."""

    def read(verdict: Any) -> Any:
        if name not in (known := vars(verdict)):
            known[name] = getattr(verdict._findings, name)
        return known[name]

    return property(read, lambda verdict, value: vars(verdict).update({name: value}), doc="A field; see above.")


for _field in fields(Verdict):
    setattr(Verdict, _field.name, _on_first_use(_field.name))


class Findings(ABC):
    """What one of the two tests has found, from which all fields of a verdict follow. It never changes.

    A subclass gives what its mathematics decides, under the names of the fields. The checks on the data, the guarantee
    and the terms are worked out here, for both tests. Arms are positions, but the fields go by name.
    """

    stopped: bool
    held: str | None
    counts: dict[Hashable, int]
    means: dict[Hashable, float]
    difference_intervals: dict[Hashable, Interval]
    standing: dict[Hashable, str]
    scope: Scope | None = None
    calls_saved = 0

    def __init__(self, problem: Problem, context: Context) -> None:
        def texts(level: Level) -> list[str]:
            return [found.text for found in self._given if found.level is level]

        self._given = [
            replace(found, level=Level.CAUTION) if context.gate and found.blocks_a_pass else found
            for found in (found.spelled(context.cli) for found in context.findings)
        ]
        if self._given:
            context = replace(
                context,
                notes=[*context.notes, *texts(Level.NOTE)],
                guess=context.guess or "".join(texts(Level.GUESS)[:1]),
                unproven=context.unproven or "".join(texts(Level.UNPROVEN)[:1]),
            )
        self.problem, self.question, self.context = problem, problem._question, context
        self.unit, self.reused, self.notes = context.unit, context.reused, context.notes
        self.retries, self.failures = context.retries, context.failures
        self.dropped: dict[Hashable, int] = {}
        self.tied: list[Hashable] = []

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
        """The two arms of the claim with the least lead; against a level, one arm twice."""

    @abstractmethod
    def means_of(self, first: int, second: int) -> tuple[float, float]:
        """The means by which two arms are compared."""

    @abstractmethod
    def shows(self, claim: Contrast) -> bool:
        """Whether the test passes this claim about two arms, which need not be one of the question's."""

    @abstractmethod
    def unproven(self) -> str:
        """Why no proof covers this test as it was used; "" if one does."""

    @abstractmethod
    def observed(self) -> Observed:
        """The results, for the checks."""

    def verdict(self) -> Verdict:
        """The verdict, whose fields are worked out as they are read."""
        verdict = object.__new__(Verdict)
        if self.context.gate and "failed" in self.standing.values():
            self.stopped, self.held = True, None
            vars(verdict)["samples_to_go"] = 0
        vars(verdict).update(_findings=self, stopped=self.stopped)
        return verdict

    def closest_claims(self, means: Floats) -> list[Contrast]:
        """The claims that the answer for these means rests on, the least lead first; of many, the closest alone."""
        signed = self.question.sign * np.append(means, self.question.level or 0.0)

        def lead(claim: Contrast) -> float:
            return claim.better_scale * signed[claim.better] - claim.worse_scale * signed[claim.worse] + claim.slack

        return sorted(self.question.claims(means), key=lead)[:_MOST_CLAIMS]

    def by_name(self, values: Iterable[Any]) -> dict[Hashable, Any]:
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
    def best(self) -> Any:
        if not any(self.counts.values()):
            return None
        names = [self.problem.names[arm] for arm in self.answer()]
        if self.stopped and self.context.gate:
            names = [name for name in names if self.standing.get(name) != "open"]
        return names if self.question.asks_for_a_set else names[0]

    def not_ruled_out(self, arm: int, measure: str, middle: float, limits: Interval) -> Interval:
        """The differences (``measure`` "by") or ratios ("scale") to the reference that the test has not ruled out.

        They are sought from ``middle``, the observed one, out to ``limits``.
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

    @property
    def cautions(self) -> list[str]:
        return [found.text for found in self.findings if found.level is Level.CAUTION]

    @cached_property
    def findings(self) -> list[Finding]:
        still_open = {name for name, word in self.standing.items() if word == "open"} if self.stopped else set()
        observed = replace(
            self.observed(),
            answer=self.answer() if self.stopped else (),
            counts=self.counts,
            failures=self.context.failures,
            failure_score=self.context.failure_score,
            failed_rounds=self.context.failed_rounds,
            undecided=[arm for arm, name in enumerate(self.problem.names) if name in still_open],
        )
        found: list[Any] = [*self.context.cautions, *self._given, *findings_on(observed)]
        cli = self.context.cli
        return [
            Finding("", Level.CAUTION, spelled(one, cli)) if isinstance(one, str) else one.spelled(cli) for one in found
        ]

    @property
    def guarantee(self) -> str:
        if not self.stopped or self.cautions or self._terms.unproven:
            return "none"
        return "assumed" if self.context.guess else "proven"

    @cached_property
    def _terms(self) -> Terms:
        problem, question, closest = self.problem, self.question, self.closest()
        statement, so_far = wording.answer_words(question, self.answer(), self.context)
        if self.stopped and self.context.gate and "failed" in self.standing.values():
            failed = [arm for arm, name in enumerate(problem.names) if self.standing.get(name) == "failed"]
            statement = wording.answer_words(question, failed, self.context, question.failure)[0]
        if question.shows_standing and closest[0] == self.reference_arm:
            closest = closest[1], closest[0]
        has_a_size = not question.asks_for_a_set or (question.shows_standing and problem.n_arms == 2)
        return Terms(
            {key: getattr(problem, key) for key in ("family", "bounds", "delta", "epsilon", "minimize")}
            | {key: question.keywords.get(key) for key in QUESTION_KEYWORDS},
            statement,
            so_far,
            question.tie_advice,
            self.context.unproven or self.unproven(),
            self.ranked(),
            closest,
            self.means_of(*closest) if has_a_size else None,
            self.scope,
            self.context,
        )
