"""The account of how a table was read."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bai_gym.support.text import printable


@dataclass
class Notes:
    """Lines for the user. ``warnings`` holds those of them that tell of skipped data or of a guess.

    ``cautions`` stand apart: each says why a verdict on this table could not claim its guarantee.
    ``reward_unit`` is the unit that the rewards were read in, if their cells or a column of units gave one.
    """

    lines: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    reward_unit: str = ""

    def add(self, line: str) -> None:
        self.lines.append(line)

    def warn(self, line: str) -> None:
        self.lines.append(line)
        self.warnings.append(line)


def quote(text: object) -> str:
    """A user's text, fit for a one-line message."""
    return f"'{printable(text, 60)}'"


def listing(texts: Sequence[object], most: int = 10) -> str:
    """The first few texts in quotes, and how many more there are."""
    shown = ", ".join(map(quote, texts[:most]))
    return shown if len(texts) <= most else f"{shown} and {len(texts) - most:,} more"


def plural(count: int, noun: str) -> str:
    """For example '1 row' or '1,200 rows'."""
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
