"""Users' text, made safe to show in a terminal, a plot, a spreadsheet or LaTeX."""

import codecs
import re
import sys
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

_DIRECTION_CONTROLS = frozenset("\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069")
_GREEK = {"α": "alpha", "β": "beta", "δ": "delta", "ε": "epsilon", "σ": "sigma", "µ": "u"}
_SIGNS = {"±": "+/-", "–": "-", "−": "-", "…": "...", "→": "->", "≤": "<=", "≥": ">=", "≈": "~", "×": "x", "∞": "inf"}
_LATEX = {
    **{char: "\\" + char for char in "#$%&_{}"},
    **{"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "|": r"\textbar{}"},
    **{"<": r"\textless{}", ">": r"\textgreater{}", '"': r'\texttt{"}', "`": r"\textasciigrave{}", "–": "--"},
    **{"±": r"$\pm$", "−": "$-$", "≤": r"$\leq$", "≥": r"$\geq$", "≈": r"$\approx$", "∞": r"$\infty$", "√": r"$\surd$"},
    **{"ε": r"$\varepsilon$", "µ": r"$\mu$", "λ": r"$\lambda$", "Λ": r"$\Lambda$"},  # Unicode spells it "lamda"
    **{char: f"$\\{unicodedata.name(char).split()[-1].lower()}$" for char in "αβγδζηθικμνξπρστυφχψω"},
    **{char: f"$\\{unicodedata.name(char).split()[-1].title()}$" for char in "ΓΔΘΞΠΣΥΦΨΩ"},
}
_MAX_EXCERPTS = 3
SPELLED_OUT = "bai-gym-spelled-out"
"""The name of a codec error handler, which spells out in ASCII any character that a stream's encoding lacks."""


def _spell_out(error: Any) -> tuple[str, int]:
    char = error.object[error.start]
    return (_GREEK | _SIGNS).get(char) or char.encode("ascii", "backslashreplace").decode(), error.start + 1


codecs.register_error(SPELLED_OUT, _spell_out)


def encodable(text: str) -> str:
    """Make text printable on standard output. If its encoding is cp1252, for example, δ becomes delta."""
    encoding = getattr(sys.stdout, "encoding", None)
    try:
        return text.encode(encoding, SPELLED_OUT).decode(encoding) if isinstance(encoding, str) else text
    except (LookupError, UnicodeError):
        return text


def printable(text: object, width: int | None = None) -> str:
    """Make one line with control characters escaped. A line longer than ``width`` is shortened in the middle."""
    line = str(text)
    if not line.isprintable():
        line = "".join(
            char.encode("unicode_escape").decode()
            if unicodedata.category(char) in ("Cc", "Cs", "Zl", "Zp") or char in _DIRECTION_CONTROLS
            else char
            for char in line
        )
    if width is None or len(line) <= width:
        return line
    return line[: width - 1 - width // 4] + "…" + line[len(line) - width // 4 :]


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


def _excerpts(line: str, marks: list[int], width: int) -> str:
    """Shorten a line to its start and the text around each position in ``marks``, cutting at spaces where possible."""
    size = max(2, (width - 1) // (len(marks) + 1) - 1)
    text, end = line[:size], size
    for mark in marks:
        start = max(0, min(mark - 2 * size // 3, len(line) - size))
        start = max(end, line.find(" ", start, max(start, mark - 1)) + 1 or start)
        stop = max(end, min(start, mark) + size)
        text, end = text + ("…" if start > end else "") + line[start:stop], stop
    return text + ("…" if end < len(line) else "")


def _colliding_names(short: dict[str, str]) -> list[list[str]]:
    """Group the names that were shortened to the same label."""
    by_label: dict[str, list[str]] = {}
    for name, label in short.items():
        by_label.setdefault(label, []).append(name)
    return [names for names in by_label.values() if len(names) > 1]


def labels(names: Iterable[object], width: int = 60) -> list[str]:
    """Shorten names to printable labels of at most ``width`` characters. Similar names keep the parts that differ."""
    texts = [str(name) for name in names]
    whole = {text: printable(text) for text in texts}
    short = {text: printable(line, width) for text, line in whole.items()}
    marks: dict[str, list[int]] = {}
    for _round in range(_MAX_EXCERPTS):
        for group in _colliding_names(short):
            first, *_, last = sorted(whole[text] for text in group)
            mark = next((i for i, pair in enumerate(zip(first, last, strict=False)) if pair[0] != pair[1]), len(first))
            for text in (text for text in group if len(whole[text]) > width):
                marks[text] = sorted({*marks.get(text, ()), mark})
                short[text] = _excerpts(whole[text], marks[text], width)
    taken = Counter(short.values())
    for number, text in enumerate(short, 1):
        if taken[short[text]] > 1:
            short[text] = f"{printable(whole[text], width - len(str(number)) - 2)} #{number}"
    return [short[text] for text in texts]


def spreadsheet_cell(text: str) -> str:
    """Escape text so that a spreadsheet does not run it as a formula, and a terminal sees no control characters."""
    first = unicodedata.normalize("NFKC", text.lstrip()[:1])
    return ("'" if first.startswith(("=", "+", "-", "@")) else "") + printable(text)


def latex_text(text: str, math: bool = False) -> str:
    """Escape text for LaTeX, using no package. With ``math``, text between dollar signs is left as it is."""
    parts = re.split(r"(\$[^$]+\$)", printable(text)) if math else [printable(text)]
    escapes = str.maketrans(_LATEX | {"\0": "{}"})  # an empty group keeps two hyphens from becoming a dash
    parts[::2] = [re.sub("-(?=-)", "-\0", part).translate(escapes) for part in parts[::2]]
    return "".join(parts)
