"""The notes and cautions on how a table was read, and the wording that they share."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bai_gym.support.findings import Finding, Level
from bai_gym.support.text import printable


@dataclass
class Notes:
    """Collects the findings while a table is read.

    ``reward_unit`` is the unit that the rewards were read in, if their cells, headers or a column of units gave one.
    """

    findings: list[Finding] = field(default_factory=list)
    reward_unit: str = ""

    def add(self, text: str) -> None:
        """Note how the table was read."""
        self.findings.append(Finding("how-read", Level.NOTE, text))

    def warn(self, text: str, kind: str = "guess") -> None:
        """Note a guess or skipped data, which the user should see without asking."""
        self.findings.append(Finding(kind, Level.NOTE, text, prominent=True))

    def caution(self, text: str, kind: str, arms: tuple[str, ...] | None = None) -> None:
        """Say why a verdict on this table cannot claim its error rate, and which arms that is about, if not all."""
        self.findings.append(Finding(kind, Level.CAUTION, text, arms=arms))

    @property
    def lines(self) -> list[str]:
        """The text of every note."""
        return [finding.text for finding in self.findings if finding.level is Level.NOTE]

    @property
    def warnings(self) -> list[str]:
        """The text of the prominent notes."""
        return [finding.text for finding in self.findings if finding.prominent]

    @property
    def cautions(self) -> list[str]:
        """The text of every caution."""
        return [finding.text for finding in self.findings if finding.level is Level.CAUTION]


def quote(text: object) -> str:
    """A user's text in quotes, escaped and shortened for a one-line message."""
    return f"'{printable(text, 60)}'"


def listing(texts: Sequence[object], most: int = 10) -> str:
    """The first few texts in quotes, and how many more there are."""
    shown = ", ".join(map(quote, texts[:most]))
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def plural(count: int, noun: str) -> str:
    """For example '1 row' or '1,200 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
