"""The user's options for reading a table, and the error that asks for a further option."""

import math
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from bai_gym.data.notes import quote
from bai_gym.data.words import key
from bai_gym.support.text import printable

_COLUMNS = ("arm", "reward", "successes", "trials", "per", "unit", "by")
_MARKS = {".": ".", "point": ".", ",": ",", "comma": ","}
_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


Keywords = Mapping[str, str | list[str]]
"""Keywords of ``read_arms`` that a refusal offers."""


class OptionNeededError(ValueError):
    """A table that cannot be read without another option.

    Attributes:
        cause: The message, without the example.
        choices: Keywords that might settle it, the likeliest first. None has been tried.
        example: Further keywords with which the table was read, or nothing if no choice gave arms to compare.
    """

    def __init__(self, cause: str, choices: Iterable[Keywords] = (), example: Keywords | None = None) -> None:
        self.cause, self.choices, self.example = cause, list(choices), example or {}
        keywords = ", ".join(f"{name}={value!r}" for name, value in self.example.items())
        super().__init__(f"{cause}. For example, add {keywords}" if keywords else cause)


class Condition(NamedTuple):
    """One ``--where``: the rows to keep have this value in this column or, if ``negated``, another."""

    column: str
    value: str
    negated: bool


@dataclass(frozen=True)
class Options:
    """The keywords of ``read_arms``, and ``by``, in the form that the reader uses."""

    arm: str | Sequence[str] | None = None
    reward: str | None = None
    wide: bool = False
    successes: str | None = None
    trials: str | None = None
    levels: dict[str, float] = field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    sheet: str | int | None = None
    per: str | None = None
    unit: str | None = None
    by: str | None = None
    table: str | None = None
    where: tuple[Condition, ...] = ()

    @classmethod
    def of(cls, keywords: Mapping[str, Any]) -> "Options":
        """The options for keywords as a user writes them."""
        parsers = {
            "levels": _parse_levels,
            "decimal": _parse_decimal,
            "delimiter": _parse_delimiter,
            "where": parse_where,
        }
        given = {name: value for name, value in keywords.items() if value is not None}
        given |= {name: str(given[name]) for name in _COLUMNS if type(given.get(name)) is int}
        parsed: dict[str, Any] = {name: parse(given[name]) for name, parse in parsers.items() if name in given}
        return cls(**given | parsed)

    def __post_init__(self) -> None:
        if not isinstance(self.arm, str | list | tuple | None):
            raise TypeError(f"arm must be a column name or a list of names, not {quote(self.arm)}")
        for name in (*_COLUMNS[1:], "encoding", "table"):
            if not isinstance(getattr(self, name), str | None):
                raise TypeError(f"{name} must be one name, as text, not {quote(getattr(self, name))}")
        given = {
            "--wide": self.wide,
            "--successes/--trials": self.successes or self.trials,
            "--reward" if self.reward else "--levels": self.reward or self.levels,
        }
        flags = [flag for flag, value in given.items() if value]
        if len(flags) > 1:
            raise ValueError(f"{' and '.join(flags)} describe different shapes of table; give one of them")
        if self.per and (self.levels or (flags and not self.reward)):
            other = "--levels" if self.levels else flags[0]
            raise ValueError(f"--per and {other} describe different shapes of table; give one of them")

    @property
    def mentioned(self) -> set[str]:
        """The keys of the column names that were given; they mark the header row."""
        arms = [self.arm, *self.arm.split(",")] if isinstance(self.arm, str) else self.arm or []
        levels = [] if self.reward else self.levels
        names = [*arms, self.reward, self.successes, self.trials, self.per, self.unit, self.by, *levels]
        names += [condition.column for condition in self.where]
        return {key(str(name)) for name in names if name}


def where_flag(column: str, value: str, negated: bool = False) -> str:
    """A ``--where`` that can be pasted into a shell."""
    return f"--where {shlex.quote(printable(column + ('!=' if negated else '=') + value, 80))}"


def parse_where(where: str | Sequence[str] | Mapping[Any, Any]) -> tuple[Condition, ...]:
    """The conditions in 'size=10', in a list of such texts, or in a dict of columns and their values."""
    if isinstance(where, Mapping):
        lists = {name: values if isinstance(values, list | tuple | set) else [values] for name, values in where.items()}
        return tuple(Condition(str(name), str(value), False) for name, values in lists.items() for value in values)
    conditions = []
    for text in where if isinstance(where, list | tuple) else [where]:
        if not isinstance(text, str):
            raise TypeError(f"where must be a dict, text such as 'size=10' or a list of such, not {quote(text)}")
        column, equals, value = text.partition("=")
        if not equals or not column.removesuffix("!").strip():
            raise ValueError(f"--where: {quote(text)} is not COLUMN=VALUE; write for example --where size=10")
        conditions.append(Condition(column.removesuffix("!").strip(), value.strip(), column.endswith("!")))
    return tuple(conditions)


def _parse_levels(levels: str | Mapping[str, float]) -> dict[str, float]:
    """Each rating's name and value, from a dict or from 'bad=1,good=2'."""
    if not isinstance(levels, str | Mapping):
        raise TypeError(f"levels must be a dict or text such as 'bad=1,good=2', not {quote(levels)}")
    pairs = [item.rpartition("=")[::2] for item in levels.split(",")] if isinstance(levels, str) else levels.items()
    parsed: dict[str, float] = {}
    for label, value in pairs:
        name = str(label).strip()
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not name or not math.isfinite(number):
            item = f"{name}={value}" if name else value
            raise ValueError(f"--levels: {quote(item)} is not NAME=NUMBER; write for example bad=1,fair=2,good=3")
        if name in parsed:
            raise ValueError(f"--levels names {quote(name)} twice; give each level once")
        parsed[name] = number
    if len(set(parsed.values())) < 2:
        raise ValueError("--levels needs at least two different values, for example bad=1,good=2")
    return parsed


def _parse_decimal(decimal: str) -> str:
    """The decimal mark as a character."""
    if decimal not in _MARKS:
        raise ValueError(f"--decimal must be point (.) or comma (,), not {quote(decimal)}")
    return _MARKS[decimal]


def _parse_delimiter(delimiter: str) -> str:
    """The delimiter as a character."""
    character = _DELIMITERS.get(delimiter, delimiter)
    if not isinstance(character, str) or len(character) != 1 or character in '"\r\n':
        raise ValueError(f"--delimiter must be one character, tab or space, not {quote(delimiter)}")
    return character
