"""Where a live experiment stands: a record of findings, and how it reads."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import Any

from bai_gym.display.tables import mean_and_interval, table
from bai_gym.support.text import encodable, labels

_NAMED = 20


@dataclass(frozen=True)
class Terms:
    """What a settled verdict claims, and what the claim rests on."""

    delta: float | None
    """The chance of a wrong verdict; None if the stopping rule has no proof."""
    epsilon: float
    premises: str
    """A clause that goes after "if" or "assumes that", and that says which part is a guess."""
    blind_spot: str = ""
    """A sentence on what the samples cannot have shown."""
    asked: str = ""
    """Where the answer is a list of names, what it stands for, such as "the top 3"."""


@dataclass(frozen=True, eq=False, repr=False)
class Verdict:
    """What an experiment or a race has found so far.

    Attributes:
        best: The leader's name; under ``top`` or ``above``, a list of names, the best first. None before any sample.
        stopped: Whether that is settled.
        counts: The samples of each arm, by name.
        means: Their means; NaN for an arm with no sample.
        intervals: For each arm (low, high). With probability 1 − δ all hold their true means at all times.
        samples_to_go: A rough count, as if the sample means were true; None if they give no guide.
        cautions: Sentences, each on an assumption that the data contradict. With any, δ is not claimed.
        held: Why there is no stop, though the evidence has passed the threshold; otherwise None.
    """

    best: Any
    stopped: bool
    counts: dict[Hashable, int]
    means: dict[Hashable, float]
    intervals: dict[Hashable, tuple[float, float]]
    _terms: Terms
    samples_to_go: int | None = None
    cautions: list[str] = field(default_factory=list)
    held: str | None = None

    @property
    def samples(self) -> int:
        """The number of samples so far."""
        return sum(self.counts.values())

    @property
    def assumptions(self) -> str:
        """What the guarantee rests on, which of that was guessed, and what the samples may have missed."""
        return f"{self._assumed()} {self._terms.blind_spot}".rstrip()

    def _assumed(self) -> str:
        return f"This assumes that {self._terms.premises}."

    def _answer(self) -> str:
        """``best`` as text."""
        if not isinstance(self.best, list):
            return labels(self.counts, 200)[list(self.counts).index(self.best)]
        more = f" and {len(self.best) - _NAMED:,} more" * (len(self.best) > _NAMED)
        return f"{self._terms.asked}: {', '.join(labels(self.best)[:_NAMED]) or '(none)'}{more}"

    def _claim(self) -> str:
        """What a stop says of the answer."""
        if self._terms.asked:
            return f"(to within {self._terms.epsilon:g})" if self._terms.epsilon else ""
        return f"is within {self._terms.epsilon:g} of the best" if self._terms.epsilon else "is best"

    def _headline(self) -> str:
        if self.stopped:
            return f"stop: {self._answer()} {self._claim()}".rstrip() + ", but see the caution" * bool(self.cautions)
        if not self.samples:
            return "go on: there is no sample yet"
        to_go = f"; roughly {float(f'{self.samples_to_go:.2g}'):,.0f} samples to go" if self.samples_to_go else ""
        so_far = "So far," if self._terms.asked else "The leader so far:"
        return f"go on: not settled{to_go}. {so_far} {self._answer()}"

    def _guarantee(self) -> str:
        if self.cautions:
            return "No error rate is claimed, since the data contradict an assumption."
        if self._terms.delta is None:
            return f"No error rate is claimed, since the stopping rule has no proof. {self._assumed()}"
        return (
            f"The chance of a wrong verdict is at most δ = {self._terms.delta:g}, however often it was checked, "
            f"if {self._terms.premises}."
        )

    def _summary(self) -> list[str]:
        """The lines above the table."""
        lines = [self._headline(), *(f"Caution: {caution}" for caution in self.cautions)]
        if self.stopped:
            lines += [self._guarantee(), self._terms.blind_spot]
        elif self.held:
            lines.append(f"The stop is held: {self.held}.")
        return list(filter(None, lines))

    def _columns(self) -> tuple[list[str], list[list[str]]]:
        """The table's headers, and a row for each arm."""
        rows = []
        for label, (name, count) in zip(labels(self.counts), self.counts.items(), strict=True):
            figures = mean_and_interval(self.means[name], *self.intervals[name]) if count else ["–", "–"]
            rows.append([label, f"{count:,}", *figures])
        return ["arm", "count", "mean", "interval"], rows

    def __repr__(self) -> str:
        return encodable("\n".join([*self._summary(), "", table(*self._columns())]))
