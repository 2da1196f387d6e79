"""The notes and cautions on how a table was read, and the wording that they share."""

from dataclasses import dataclass, field

from bai_gym.support.findings import Finding, Level
from bai_gym.support.text import listing, plural, quote

__all__ = ["Notes", "listing", "plural", "quote"]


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
