"""What the user asks of a gate: which benchmarks count, how they are scored, and how much slower each may be."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from bai_gym.support import checks
from bai_gym.support.findings import option, spelled

SCORES = "best", "median", "mean"
EVERY, DEFAULT_WITHIN = "*", "5%"


def matches(pattern: str, name: str) -> bool:
    """Whether a pattern covers the whole of a name. ``*`` stands for any text, and nothing else is special."""
    first, *others = pattern.split("*")
    if not others or not name.startswith(first):
        return name == pattern
    position = len(first)
    for part in others[:-1]:
        if (found := name.find(part, position)) < 0:
            return False
        position = found + len(part)
    return name[position:].endswith(others[-1])


@dataclass
class GateOptions:
    """The checked keywords of ``gate`` that bear on saved files as well as on runs.

    Attributes:
        within: The percentage allowed, by pattern. ``EVERY`` comes first, and a later pattern overrides an earlier one.
        cli: Whether the user types flags, and not keywords.
    """

    within: dict[str, float]
    only: list[str]
    skip: list[str]
    measure: str | None
    score: str
    delta: float
    cli: bool

    def name_of(self, keyword: str) -> str:
        """An option as this user writes it."""
        return spelled(option(keyword), self.cli)


def gate_options(
    within: object, only: object, skip: object, measure: object, score: object, delta: object, cli: bool = False
) -> GateOptions:
    """Check the keywords of ``gate``."""
    dashes = "--" if cli else ""
    if measure is not None and not isinstance(measure, str):
        raise TypeError(f"measure must be a name such as 'B/op', got {checks.short_repr(measure)}")
    margins = {EVERY: DEFAULT_WITHIN, **(within if isinstance(within, Mapping) else {EVERY: within})}
    return GateOptions(
        {pattern: _percentage(f"{dashes}within", margins[pattern]) for pattern in _patterns("within", list(margins))},
        _patterns("only", only),
        _patterns("skip", skip),
        measure,
        checks.choice(f"{dashes}score", score, SCORES),
        checks.probability(f"{dashes}delta", delta),
        cli,
    )


def _patterns(keyword: str, value: Any) -> list[str]:
    many = isinstance(value, Iterable) and not isinstance(value, str)
    patterns: list[Any] = [] if value is None else list(value) if many else [value]
    for pattern in patterns:
        if not isinstance(pattern, str):
            raise TypeError(f"{keyword} takes patterns such as 'parse*', got {checks.short_repr(pattern)}")
    return patterns


def _percentage(name: str, value: object) -> float:
    """The number in a text such as '5%'. Only 0 may do without the sign, since 0.05 could also be meant as a time."""
    if found := re.fullmatch(r"\s*\+?(\d+\.?\d*|\.\d+)\s*(%?)\s*", str(value)):
        percent = float(found[1])
        if math.isfinite(percent) and (found[2] or not percent):
            return percent
    raise ValueError(f"{name} must be a percentage of 0 or more, such as '5%', got {checks.short_repr(value)}")
