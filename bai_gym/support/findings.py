"""What the reader, the calls, the store and the checks report to the one function that decides a verdict."""

from dataclasses import dataclass
from enum import StrEnum


class Level(StrEnum):
    """What a finding does to a verdict."""

    NOTE = "note"  # It is told, and changes nothing.
    CAUTION = "caution"  # The verdict claims no error rate, and a gate does not pass.
    HOLD = "hold"  # There is no stop.


@dataclass(frozen=True)
class Finding:
    """Something that was left out, that failed, that was reused, or that contradicts an assumption.

    Attributes:
        kind: A short fixed name, such as "failed-rows". Code and tests look at this, and never at the text.
        level: What it does to a verdict.
        text: Whole sentences for the user, with a way out if there is one.
        prominent: Whether a note is shown without ``--verbose``, as one that tells of skipped data or a guess is.
        blocks_a_pass: Whether a note counts as a caution when the user asks for a pass or a failure.
    """

    kind: str
    level: Level
    text: str
    prominent: bool = False
    blocks_a_pass: bool = False


class BAIWarning(UserWarning):
    """The base class of every warning that bai-gym gives."""


class FindingWarning(BAIWarning):
    """A finding, given as a warning."""

    def __init__(self, finding: Finding) -> None:
        super().__init__(finding)
        self.finding = finding

    def __str__(self) -> str:
        return self.finding.text
