"""What the reader, the calls, the store and the checks report to the one function that decides a verdict."""

import re
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import Self

# Control characters mark the two spellings. Users' text cannot hold them, since it is escaped before it is quoted.
_TWO_SPELLINGS = re.compile("\x02(.*?)\x1f(.*?)\x03", re.DOTALL)


def either(cli: str, python: str) -> str:
    """Words that differ between the command line and Python. ``spelled`` picks one of the two when they are shown."""
    return f"\x02{cli}\x1f{python}\x03"


def option(name: str, value: str = "") -> str:
    """An option in both spellings: ``option("population", "=True")`` is ``--population`` or ``population=True``."""
    return either(f"--{name.replace('_', '-')}", name + value)


def spelled(text: str, cli: bool) -> str:
    """The text for a user of the command line, or for a user of Python."""
    return _TWO_SPELLINGS.sub(r"\1" if cli else r"\2", text)


class Level(StrEnum):
    """What a finding does to a verdict. Guesses and missing proofs are notes that limit the guarantee."""

    NOTE = "note"  # It is told, and changes nothing.
    GUESS = "guess"  # The guarantee is "assumed" at best.
    UNPROVEN = "unproven"  # The verdict claims no error rate, but nothing speaks against its answer.
    CAUTION = "caution"  # The verdict claims no error rate, and a gate gives no answer.
    HOLD = "hold"  # There is no stop.


@dataclass(frozen=True)
class Finding:
    """Something that was left out, that failed, that was reused, or that contradicts an assumption.

    Attributes:
        kind: A short fixed name, such as "failed-rows". Code and tests look at this, and never at the text.
        level: What it does to a verdict.
        text: For a note or a caution, whole sentences, with a way out if there is one. For the other levels, a clause
            that gives the reason. It may hold the results of ``option`` and ``either``.
        prominent: Whether a note is shown without ``--verbose``, as one that tells of skipped data is.
        blocks_a_pass: Whether a note counts as a caution when the user asks for a pass or a failure.
        arms: The names of the arms whose standing it puts in doubt; None for all. Another arm's failure stands.
    """

    kind: str
    level: Level
    text: str
    prominent: bool = False
    blocks_a_pass: bool = False
    arms: tuple[Hashable, ...] | None = None

    def spelled(self, cli: bool) -> Self:
        """The same finding, with its options written as flags or as keywords."""
        return replace(self, text=spelled(self.text, cli))


def texts_at(level: Level, findings: Iterable[Finding]) -> list[str]:
    """The texts of the findings of one level."""
    return [finding.text for finding in findings if finding.level is level]


class BAIWarning(UserWarning):
    """The base class of every warning that bai-gym gives."""


class FindingWarning(BAIWarning):
    """A finding, given as a warning. Unless it has been spelled already, its options are written as keywords."""

    def __init__(self, finding: Finding) -> None:
        super().__init__(finding)
        self.finding = finding

    def __str__(self) -> str:
        return spelled(self.finding.text, cli=False)


class CautionWarning(FindingWarning):
    """A caution that the verdict also holds, so that a program which prints the verdict may ignore the warning."""
