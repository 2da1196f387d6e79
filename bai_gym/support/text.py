"""Users' text, made safe to show in a terminal, a plot or a spreadsheet."""

import unicodedata
from collections.abc import Iterable

_DIRECTION_CONTROLS = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")


def printable(text: object, width: int | None = None) -> str:
    """One line with control characters spelled out, cut to ``width`` characters."""
    line = "".join(
        char.encode("unicode_escape").decode()
        if unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp") or char in _DIRECTION_CONTROLS
        else char
        for char in str(text)
    )
    return line if width is None or len(line) <= width else line[: width - 1] + "…"


def labels(names: Iterable[object], width: int = 60) -> list[str]:
    """Printable names, shortened unless that would make two of them look alike."""
    whole = [printable(name) for name in names]
    short = [printable(name, width) for name in whole]
    return short if len(set(short)) == len(set(whole)) else whole


def spreadsheet_cell(text: str) -> str:
    """Text that a spreadsheet will not run as a formula."""
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) or text.startswith(("\t", "\r")) else text
