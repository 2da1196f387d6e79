"""The flags that say how to read a data file, shared by the commands that take one."""

import argparse
import shlex
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from bai_gym.data import Table
    from bai_gym.data.options import Keywords

_FLAGS: dict[str, dict[str, Any]] = {
    "arm": {"metavar": "COLUMN[,...]", "help": "the columns that name the arm; with --wide, the columns to read"},
    "reward": {"metavar": "COLUMN", "help": "the column of rewards; or several, as a,b or 'run*'"},
    "where": {
        "metavar": "COLUMN=VALUE",
        "action": "append",
        "help": "keep these rows; give it again for more values or columns; != leaves rows out",
    },
    "table": {"metavar": "KEY", "help": "the table to read, in a JSON file with several"},
    "unit": {"metavar": "COLUMN", "help": "the rows that share a value of this column are one sample: their mean"},
    "per": {"metavar": "COLUMN", "help": "rows are totals over this column, such as visitors; 'row' if they are not"},
    "wide": {"action": "store_true", "help": "each column holds the rewards of one arm"},
    "successes": {"metavar": "COLUMN", "help": "the column that counts successes"},
    "trials": {"metavar": "COLUMN", "help": "the column that counts trials"},
    "levels": {"metavar": "NAME=VALUE,...", "help": "the columns that count each rating, such as bad=1,fair=2,good=3"},
    "encoding": {"metavar": "NAME", "help": "the encoding of a file that is not Unicode, such as cp1251"},
    "decimal": {"metavar": "MARK", "help": "the decimal mark: point or comma"},
    "delimiter": {"metavar": "CHARACTER", "help": "what separates the cells: a character, tab or space"},
    "sheet": {"metavar": "NAME", "help": "the sheet of a workbook, by name or by number from 1"},
}
"""Each is also a keyword of ``read_arms``."""


def add_data_options(parser: argparse.ArgumentParser, keywords: Sequence[str] = tuple(_FLAGS)) -> None:
    """Add the column and format flags, or those with these keywords."""
    group = parser.add_argument_group(
        "reading a data file",
        "Needed only where the file does not make it plain. A COLUMN is a name, or a number from 1.",
    )
    for keyword in keywords:
        group.add_argument(f"--{keyword}", **_FLAGS[keyword])


def read_data(paths: str | Sequence[str], args: argparse.Namespace) -> "Table":
    """Read the file, or a file an arm, as the flags say. If a flag is missing, the refusal ends with a command."""
    from bai_gym.data import read_table
    from bai_gym.data.options import OptionNeededError

    try:
        return read_table(
            paths, by=getattr(args, "by", None), **{keyword: getattr(args, keyword) for keyword in _FLAGS}
        )
    except OptionNeededError as error:
        if not error.example:
            raise
        given = getattr(args, "command_line", [])
        end = given.index("--") if "--" in given else len(given)
        command = shlex.join([*given[:end], *_as_flags(error.example), *given[end:]])
        raise ValueError(f"{error.cause}. For example: {command}") from None


def _as_flags(keywords: "Keywords") -> list[str]:
    flags = []
    for keyword, given in keywords.items():
        for value in given if isinstance(given, list) else [given]:
            flags += [f"--{keyword}={value}"] if value.startswith("-") else [f"--{keyword}", value]
    return flags


def given_data_options(args: argparse.Namespace) -> list[str]:
    """The flags of this group that the user set."""
    return [f"--{keyword}" for keyword in _FLAGS if getattr(args, keyword)]
