"""Command lines as the arms of a race, and a file's lines as its items."""

import re
import shlex
from collections.abc import Sequence
from pathlib import Path, PurePath

from bai_gym.data.formats.decoding import choose_encoding
from bai_gym.data.notes import Notes, plural, quote
from bai_gym.live.racing.processes import Runner, ending
from bai_gym.support.text import printable

PLACE = "{}"
MAX_ITEM_BYTES = 2**28
_QUOTED = re.compile(r"""\\.|'[^']*'|"(?:\\.|[^"\\])*\"""", re.S)
_SHELL_SYNTAX = re.compile(r"[|<>`]|&&|&(?=\s|$)|;|\$[\w({]|^\s*\w+=|(?<!\S)~/")
_SHELLS = frozenset(("sh", "bash", "dash", "zsh", "ksh", "ash", "fish", "csh", "tcsh"))


def _script_in(words: list[str]) -> str:
    """The text that a command such as ``sh -c`` hands to a shell, if any."""
    for start in (place for place, word in enumerate(words) if PurePath(word).name in _SHELLS):
        for place in range(start + 1, len(words)):
            if re.fullmatch(r"-[a-z]*c[a-z]*", words[place]):
                return next((word for word in words[place + 1 :] if not word.startswith("-")), "")
    return ""


def words_of(command: str, takes_items: bool) -> list[str]:
    """A command line split as a shell would split it. What only a shell could carry out is refused."""
    name = f"the command '{printable(command, 200)}'"
    try:
        words = shlex.split(command)
    except ValueError as error:
        raise ValueError(f"{name} cannot be split into words: {str(error).lower()}") from None
    if not words:
        raise ValueError("a command is empty")
    if syntax := _SHELL_SYNTAX.search(_QUOTED.sub("-", command)):
        raise ValueError(
            f"{name} has {printable(syntax[0].strip())}, but no shell runs it: quote that to pass it on, "
            "or write sh -c '...'"
        )
    if takes_items and not any(PLACE in word for word in words):
        raise ValueError(f"{name} has no {PLACE} to take the item")
    if takes_items and PLACE in _script_in(words):
        raise ValueError(f"{name} would run each item as shell code; write sh -c '... \"$1\" ...' sh {PLACE}")
    return words


def distinct_names(commands: Sequence[str]) -> list[str]:
    """The commands, numbered where one is given twice, as in a test of the noise."""
    repeated = len(set(commands)) < len(commands)
    return [f"{number}: {command}" if repeated else command for number, command in enumerate(commands, 1)]


def time_of(runner: Runner, words: list[str], _item: object = None) -> float:
    """The wall time of one run, in seconds."""
    return runner.run(words).seconds


def score_of(runner: Runner, words: list[str], item: str) -> float:
    """The number on the last line that the command prints for this item."""
    output = runner.run([word.replace(PLACE, item) for word in words]).output.strip()
    try:
        return float(output.splitlines()[-1])
    except (ValueError, IndexError):
        said = f"its output ended: {ending(output)}" if output else "it printed nothing"
        raise ValueError(f"the last line that a command prints must be its score, one number, but {said}.") from None


def read_items(path: str, encoding: str | None = None) -> tuple[list[str], list[str]]:
    """Each line that is not blank, just as it stands, and notes on the reading."""
    notes, name = Notes(), printable(path)
    with Path(path).open("rb") as file:
        raw = file.read(MAX_ITEM_BYTES + 1)
    if len(raw) > MAX_ITEM_BYTES:
        raise ValueError(f"{name} is over the limit of {MAX_ITEM_BYTES >> 20} MB for a file of items")
    try:
        text = raw.decode(choose_encoding(raw, encoding, notes))
    except ValueError as error:
        raise ValueError(f"{name}: {error}") from None
    lines = re.split(r"\r*\n|\r", text.removesuffix("\x1a").rstrip("\r\n"))
    items = [line for line in (line.lstrip("\ufeff") for line in lines) if line.strip()]
    if not items or "\0" in text:
        raise ValueError(f"{name} is {'not text' if items else 'empty'}; it must have an item on each line")
    if padded := [item for item in items if item != item.strip()]:
        notes.add(f"Spaces at either end are part of an item, as in {quote(padded[0])} ({len(padded):,} in all).")
    blank = f"; {plural(len(lines) - len(items), 'blank line')} left out" * (len(lines) > len(items))
    return items, [f"Read {plural(len(items), 'item')} from {name}{blank}", *notes.lines]
