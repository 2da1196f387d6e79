"""The one verdict in which every test ends, and the interface through which a test supplies it.

Nothing here knows how a test works, and importing it loads neither numba nor SciPy.
"""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, InitVar, dataclass, field, fields, replace
from functools import cached_property
from typing import Any, Self

from bai_gym.live.decision import decide
from bai_gym.live.export import Report, as_html, as_markdown, as_text
from bai_gym.support.findings import Finding, Level, spelled, texts_at

Interval = tuple[float, float]
_LAZY = ...  # The value of a field that has not been read yet. It is still the same object after pickling.


@dataclass(frozen=True)
class Context:
    """What the caller of a test knows about its results, and adds to the verdict.

    Attributes:
        findings: What the reader, the calls or the store have found.
        unit: What the rewards are measured in: a key of ``support.units.SECONDS``, other text, or "".
        reward_name: What the rewards are called, for an axis.
        noun: What an arm is called.
        sample_is: What one sample is, such as "a whole 'day'", if it is more than one trial.
        cli: Whether the user types flags, and not keywords.
        takes_bounds: Whether the user could give bounds.
        gate: Whether the user asks only if every arm passes, so that one failure settles it.
        reused: As in ``Verdict``, like ``retries`` and ``failures``.
        failure_score: What a failed call is scored as, if the user gave that.
        failed_rounds: In a race, the rounds in which each arm's call failed.
    """

    findings: Sequence[Finding] = ()
    unit: str = ""
    reward_name: str = ""
    noun: str = "arm"
    sample_is: str = ""
    cli: bool = False
    takes_bounds: bool = True
    gate: bool = False
    reused: int = 0
    retries: dict[Hashable, int] = field(default_factory=dict)
    failures: dict[Hashable, int] = field(default_factory=dict)
    failure_score: float | None = None
    failed_rounds: Mapping[Hashable, Sequence[int]] = field(default_factory=dict)

    def adding(self, *findings: Finding) -> Self:
        """The same context with more findings."""
        return replace(self, findings=(*self.findings, *findings))


@dataclass(frozen=True)
class Terms(ABC):
    """What a verdict needs in order to be shown, besides its public fields. Each test extends it with plain data.

    Attributes:
        findings: As in ``Verdict``, like ``paired``.
        settings: The test's settings, such as ``delta`` and ``minimize``, under their keys in JSON.
        context: What the caller knew about the results.
    """

    findings: list[Finding]
    paired: bool
    settings: dict[str, Any]
    context: Context

    @abstractmethod
    def report(self, verdict: "Verdict", verbose: bool = False) -> Report:
        """The verdict's prose and table. With ``verbose``, they leave out no note, assumption or interval."""

    @abstractmethod
    def assumptions(self, verdict: "Verdict") -> str:
        """All that the guarantee rests on."""


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """What an experiment, a race, a gate or a log has shown so far. Print it to read it.

    ``identify``, ``race``, ``gate`` and ``Experiment.verdict`` make it. It is a frozen dataclass, and its dicts go by
    the arms' names. A gate's arms are its benchmarks, each set against its old self.

    Args:
        best: The leader's name; for a question about several arms, a list of names, the best first. None before any
            sample.
        stopped: Whether that is settled.
        counts: The samples of each arm.
        means: Their means; NaN for an arm with no sample. In a race, each is over the arm's own items.
        intervals: For each arm (low, high). With probability 1 − δ all hold their true means at all times.
        samples_to_go: A rough count, as if the sample means were true; None if they give no guide.
        cautions: Sentences, each on a reason to doubt the answer, with a way out.
        held: Why the stop must wait, whatever the evidence; otherwise None.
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
        costs: What a call of each arm costs, if you gave that.
        cost_saved: With ``costs``, the share that was saved of the cost of scoring every arm on every item, as above.
        reasons: With ``costs`` and no baseline, a few words for each arm that is out of the running, on why it is.
        reused: How many of a race's scores came from its file ``out``.
        retries: The calls of each arm that were tried again.
        failures: The calls of each arm that got the score ``failure``.
        notes: Further sentences on how the results were obtained.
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
    costs: dict[Hashable, float] = field(default_factory=dict)
    cost_saved: float | None = None
    reasons: dict[Hashable, str] = field(default_factory=dict)
    reused: int = 0
    retries: dict[Hashable, int] = field(default_factory=dict)
    failures: dict[Hashable, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    unit: str = ""
    _findings: InitVar["Assessment | None"] = None

    def __post_init__(self, _findings: "Assessment | None") -> None:
        vars(self)["_findings"] = _findings  # so that a copy by dataclasses.replace can be resumed and plotted too

    def __getattribute__(self, name: str) -> Any:
        """Work out a field when it is first read. Loops read ``stopped`` alone, after every reward."""
        value = object.__getattribute__(self, name)
        if value is _LAZY:
            value = vars(self)[name] = getattr(vars(self)["_findings"], name)
        return value

    @property
    def samples(self) -> int:
        """The number of samples so far."""
        return sum(self.counts.values())

    @property
    def paired(self) -> bool:
        """Whether the arms were compared item by item, as in a race."""
        return self._terms.paired

    @property
    def assumptions(self) -> str:
        """What the guarantee rests on, which of that was guessed, and what the samples may have missed."""
        return self._terms.assumptions(self)

    @property
    def findings(self) -> list[Finding]:
        """All that lies behind ``notes``, ``cautions``, ``held`` and ``guarantee``: each a kind, a level and a text."""
        return list(self._terms.findings)

    @property
    def exit_status(self) -> int:
        """What ``--gate`` would exit with: 0 if no arm fails, 1 if one does, and 3 if that is open or in doubt."""
        return decide(self.stopped, self.standing, self.findings, gate=True).exit_status

    def to_markdown(self) -> str:
        """Write the verdict as Markdown, for a pull request or a report.

        Returns:
            The text and the table that ``print`` shows. Names are escaped, so that none is read as markup.
        """
        return as_markdown(self._terms.report(self))

    def __repr__(self) -> str:
        return as_text(self._terms.report(self))

    def _repr_html_(self) -> str:
        return as_html(self._terms.report(self))


_LAZY_FIELDS: dict[str, Any] = {field.name: _LAZY for field in fields(Verdict) if field.name != "stopped"}


class Assessment(ABC):
    """What a test has made of its results at one moment. It never changes, and a verdict reads its fields from it.

    A subclass gives the abstract members, and the estimates under the names of the verdict's fields: ``best``,
    ``counts``, ``means``, ``intervals``, ``reference``, ``differences``, ``ratios`` and the intervals of those two.

    Args:
        settled: Whether the test has answered the whole question.
        context: The caller's context, with the test's own holds, guesses and missing proofs among its findings.
    """

    calls_saved = 0
    cost_saved: float | None = None

    def __init__(self, settled: bool, context: Context) -> None:
        self.settled, self.context, self.unit, self.reused = settled, context, context.unit, context.reused
        self.retries, self.failures = context.retries, context.failures
        self.dropped: dict[Hashable, int] = {}
        self.tied: list[Hashable] = []
        self.costs: dict[Hashable, float] = {}
        self.reasons: dict[Hashable, str] = {}

    @abstractmethod
    def tested_standing(self) -> dict[Hashable, str]:
        """The standing of each arm that passes or fails on its own, by the test alone."""

    @abstractmethod
    def check(self) -> list[Finding]:
        """The cautions and notes of the checks on the results. They may be costly, so they never hold a stop."""

    @abstractmethod
    def samples_needed(self) -> int | None:
        """Roughly how many more samples would settle the test; None if the results give no guide."""

    @property
    @abstractmethod
    def _terms(self) -> Terms:
        """How to show the verdict."""

    def verdict(self) -> Verdict:
        """The verdict. All fields but ``stopped`` are worked out as they are read."""
        return Verdict(stopped=self.stopped, **_LAZY_FIELDS, _findings=self)

    @property
    def stopped(self) -> bool:
        gate = self.context.gate  # Only a gate can stop on the standings, which are costly.
        return decide(self.settled, self.standing if gate else {}, self.context.findings, gate).stopped

    @cached_property
    def standing(self) -> dict[Hashable, str]:
        return decide(self.settled, self.tested_standing(), self.context.findings, self.context.gate).standing

    @property
    def guarantee(self) -> str:
        return decide(self.settled, self.standing, self.findings, self.context.gate).guarantee

    @cached_property
    def findings(self) -> list[Finding]:
        """Every finding as the user reads it: with flags or with keywords, and as strict as a gate needs."""
        context = self.context
        found = (finding.spelled(context.cli) for finding in (*context.findings, *self.check()))
        return [replace(one, level=Level.CAUTION) if context.gate and one.blocks_a_pass else one for one in found]

    @property
    def notes(self) -> list[str]:
        return texts_at(Level.NOTE, self.findings)

    @property
    def cautions(self) -> list[str]:
        return texts_at(Level.CAUTION, self.findings)

    @property
    def held(self) -> str | None:
        holds = texts_at(Level.HOLD, self.context.findings)
        return spelled(holds[0], self.context.cli) if holds and not self.stopped else None

    @property
    def samples_to_go(self) -> int | None:
        return 0 if self.stopped else self.samples_needed()
